"""Series of displacement tables whose steps lose rows, or list them in another order."""

import numpy as np
import pytest
from ovito.io import import_file
from ovito.modifiers import AffineTransformationModifier
from tables import GRID, SCATTERED, H, analyzed, assert_gradient, values_of, write

from ovito_dld import DiscreteLocalDeformationModifier
from ovito_dld.cli import main

EYE = np.eye(3)


def series(folder, header="x,y,u,v", letters="xyuv", meshes=(GRID,) * 3):
    """Step k has k times the gradient, and its rows are shuffled. Later steps have lost one."""
    for step, points in enumerate(meshes, 1):
        rows = np.random.default_rng(step).permutation(np.delete(range(42), [17] * (step > 1)))
        write(folder / f"step{step}.csv", header, letters, values_of(points, step), rows)
    return str(folder / "step*.csv")


@pytest.mark.parametrize("meshes", [(GRID,) * 3, (GRID, SCATTERED, GRID / 2)])
@pytest.mark.parametrize(("per_step", "frames"), [(False, (5, 1, 3)), (True, (2, 0, 1))])
def test_each_step_is_compared_with_its_own_points(tmp_path, meshes, per_step, frames):
    pipeline = import_file(series(tmp_path, meshes=meshes), frame_per_step=per_step)
    pipeline.modifiers.append(DiscreteLocalDeformationModifier())
    for step, frame in zip((3, 1, 2), frames, strict=True):
        data = pipeline.compute(frame)
        assert_gradient(data, EYE + step * H)
        assert data.attributes["DLD.reference_frame"] == frame - (not per_step)


@pytest.mark.parametrize(("header", "letters"), [("x,y,u,v", "xyuv"), ("id,x,y,u,v", "ixyuv")])
def test_an_increment_follows_the_same_points(tmp_path, header, letters):
    steps, increment = series(tmp_path, header, letters), (EYE + 2 * H) @ np.linalg.inv(EYE + H)
    assert_gradient(analyzed(steps, 3, reference_frame=1), increment)
    per_step = {"frame_per_step": True}
    assert_gradient(analyzed(steps, 1, per_step, use_frame_offset=True), increment)


@pytest.mark.parametrize("per_step", [False, True])
def test_a_step_may_be_scaled_and_turned_upstream(tmp_path, per_step):
    pipeline = import_file(series(tmp_path), frame_per_step=per_step)
    change = np.array([[0, -0.1, 0, 5], [0.1, 0, 0, 7], [0, 0, 0.1, 0]])
    pipeline.modifiers.append(AffineTransformationModifier(transformation=change))
    pipeline.modifiers.append(DiscreteLocalDeformationModifier())
    expected = change[:, :3] @ (EYE + 3 * H) @ np.linalg.inv(change[:, :3])
    assert_gradient(pipeline.compute(pipeline.num_frames - 1), expected)


def test_a_series_goes_into_one_table(tmp_path):
    for step in (1, 2):
        values = values_of(step=step) | {"e": np.full(len(GRID), np.nan if step == 1 else 0.5)}
        write(tmp_path / f"step{step}.csv", "x,y,u,v,exx", "xyuve", values, slice(step, None))
    assert main(["compute", str(tmp_path / "step*.csv"), "-o", str(tmp_path / "out.csv")]) == 0
    table = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["F1_PlusXY"][table["Frame"] == 3], [2 * H[0, 1]] * 40)
