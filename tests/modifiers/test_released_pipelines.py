"""Pipelines and stored results of the releases keep working."""

import numpy as np
import ovito
import pytest
from builders import DATA, SAMPLE, collection, crystal, pipeline, rows
from line_builders import B, along_z, found, gliding_screw
from numpy.testing import assert_allclose
from ovito.io import export_file, import_file
from ovito.modifiers import (
    AffineTransformationModifier,
    DeleteSelectedModifier,
    ExpressionSelectionModifier,
    TimeAveragingModifier,
)

from ovito_dld import (
    DiscreteLocalDeformationModifier,
    DislocationCoresModifier,
    DLDWarning,
    core_map,
    core_view,
    local_deformation,
)

CU = 3.615 / 2**0.5


def sample(*modifiers):
    source = import_file(SAMPLE)
    for modifier in modifiers:
        source.modifiers.append(modifier)
    return source


def shifted(vector):
    def shift(frame, data):
        data.particles_.positions_[...] += np.multiply(vector, frame)

    return shift


def strongest_value(figure):
    return max(
        np.abs(axes.collections[0].get_array()).max() for axes in figure.axes if axes.get_title()
    )


@pytest.mark.parametrize("cores", [[], [DislocationCoresModifier]])
def test_pictures_after_the_perfect_atoms_are_deleted(cores):
    first = DiscreteLocalDeformationModifier(), *(kind() for kind in cores)
    perfect = ExpressionSelectionModifier(expression="abs(GMinus.XZ) + abs(GMinus.ZZ) < 0.002")
    whole, thinned = sample(*first), sample(*first, perfect, DeleteSelectedModifier())
    assert thinned.compute(1).particles.count < 0.05 * whole.compute(1).particles.count
    drawn = [core_map(source.compute(1), None, "G Minus.XZ") for source in (whole, thinned)]
    assert strongest_value(drawn[1]) == pytest.approx(strongest_value(drawn[0]), rel=0.1)
    assert core_view(thinned).pipeline.compute(1).particles.count > 20


@pytest.mark.parametrize("cores", [[], [DislocationCoresModifier]])
def test_pictures_after_scaling_to_nanometres(cores):
    first = DiscreteLocalDeformationModifier(), *(kind() for kind in cores)
    scaled = sample(*first, AffineTransformationModifier(transformation=0.1 * np.eye(3, 4)))
    before = core_map(sample(*first).compute(1), None, "G Minus.XZ")
    with pytest.warns(DLDWarning, match="scaled by 0.1"):
        after, view = core_map(scaled.compute(1), None, "G Minus.XZ"), core_view(scaled)
    assert np.ptp(after.axes[0].get_xlim()) == pytest.approx(
        0.1 * np.ptp(before.axes[0].get_xlim()), rel=0.02
    )
    assert strongest_value(after) == pytest.approx(strongest_value(before))
    assert view.viewport.fov == pytest.approx(
        0.1 * core_view(sample(*first)).viewport.fov, rel=0.02
    )


@pytest.mark.filterwarnings("ignore:These tensors were stored by release 1.0")
@pytest.mark.parametrize("release", ["1.0", "1.1", "1.2"])
def test_a_scene_that_holds_computed_tensors_gives_its_lines(release):
    if ovito.version < (3, 17):
        pytest.skip("The scene is of OVITO 3.17.")
    ovito.scene.load(str(DATA / "scenes" / f"computed_{release}.ovito"))
    (stored,) = ovito.scene.pipelines
    stored.remove_from_scene()
    assert strongest_value(core_map(stored.compute(), None, "G Minus.ZZ")) > 0.05
    stored.modifiers.append(DislocationCoresModifier())
    assert_allclose(along_z(stored.compute()), [[0, 0, B]], atol=0.02)


def test_plain_names_serve_netcdf_and_time_averaging(tmp_path):
    name = "DLD.line_length.1/6<112>"
    usual = sample(DiscreteLocalDeformationModifier(), DislocationCoresModifier())
    plain = sample(DiscreteLocalDeformationModifier(), DislocationCoresModifier(plain_names=True))
    length, name = usual.compute(1).attributes[name], name.replace("/", "_")
    assert (
        plain.compute(1).attributes[name]
        == length
        == pytest.approx(4 * usual.compute(1).cell[2, 2], rel=0.02)
    )
    columns = ["Position.X", "Position.Y", "Position.Z", "DLD Core"]
    export_file(plain, str(tmp_path / "out.nc"), "netcdf/amber", columns=columns, frame=1)
    assert (
        import_file(tmp_path / "out.nc").compute().particles.count
        == usual.compute(1).particles.count
    )
    plain.modifiers.append(TimeAveragingModifier(operate_on=f"attribute:{name}"))
    assert plain.compute(1).attributes[f"{name} (Average)"] == pytest.approx(length / 2)


@pytest.mark.parametrize("drift", [(0, 0, 2), (31, 17, -1.3)])
def test_the_disregistry_and_the_splitting_do_not_depend_on_a_drift(drift):
    still, moved = (
        sample(
            shifted(vector), DiscreteLocalDeformationModifier(output_disregistry=True),
            DislocationCoresModifier(),
        ).compute(1)
        for vector in ((0, 0, 0), drift)
    )  # fmt: skip
    profile = still.tables["dld-disregistry"]["Disregistry"][...]
    assert np.ptp(profile[:, 0]) == pytest.approx(CU, rel=0.05)
    assert_allclose(moved.tables["dld-disregistry"]["Disregistry"], profile, atol=1e-9)
    for name in ("Splitting Distance", "Core Width"):
        before, after = (np.sort(d.tables["dld-dislocations"][name][...]) for d in (still, moved))
        assert_allclose(after, before, atol=0.02)


def test_the_lines_of_a_selection_keep_the_settings():
    near = ExpressionSelectionModifier(expression="Position.X^2 + Position.Y^2 < 100")
    with pytest.warns(DLDWarning, match="not selected"):
        data = found(gliding_screw(1.5), before=[near], only_selected=True, lattice_constant=3.09)
    (segment,) = rows(data, "dld-segments")
    assert np.linalg.norm(segment["Burgers Vector"]) == pytest.approx(1.03 * B)


def test_the_reference_takes_the_types_of_the_same_identifiers():
    positions, cell, types = crystal("B2")
    ids, order = np.arange(len(types)), np.random.default_rng(0).permutation(len(types))
    result = local_deformation(
        positions[order], positions, cell=cell, types=types[order], identifiers=order,
        reference_identifiers=ids,
    )  # fmt: skip
    assert result.attributes["lattice"] == "B2"


@pytest.mark.filterwarnings("error")
def test_a_second_modifier_brings_no_warning_about_its_reference():
    positions, cell, _ = crystal()
    frames = [collection(scale * positions, scale * cell) for scale in (1, 1.01)]
    both = pipeline(frames, DiscreteLocalDeformationModifier(), DiscreteLocalDeformationModifier())
    assert_allclose(both.compute(1).particles["F1 Plus 2"][:, 0], 1.01)
