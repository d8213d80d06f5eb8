"""The slip vector, the disregistry and differential displacements."""

import numpy as np
import pytest
from builders import SAMPLE, collection, oriented, pipeline, volterra
from numpy.testing import assert_allclose
from ovito.io import import_file

from ovito_dld import DiscreteLocalDeformationModifier, local_deformation


def test_rigid_slip():
    periods = 4 * np.array([2**0.5 * 2, 3**0.5 * 3, 6**0.5])
    before = oriented("fcc", [[1, -1, 0], [1, 1, 1], [-1, -1, 2]], periods)
    slip, above = np.array([0.7, 0, -0.3]), before[:, 1] > 1
    result = local_deformation(
        before + np.outer(above, slip), before, cell=np.diag(periods), pbc=[True, False, True],
        output_slip_vector=True, output_disregistry=True,
    )  # fmt: skip
    plane = result.attributes["glide_plane"]
    assert plane == pytest.approx(0.47 + 2 / 3**0.5)
    beside = np.abs(before[:, 1] - plane) < 2
    expected = np.outer(3 * beside * np.where(above, 1, -1), slip)  # three bonds cross the plane
    assert_allclose(result["Slip Vector"], expected, atol=1e-12)
    assert_allclose(result.tables["dld-disregistry"]["Disregistry"] - slip, 0, atol=1e-12)


def test_disregistry_of_a_dipole_steps_by_the_burgers_vector():
    source = import_file(SAMPLE)
    source.modifiers.append(DiscreteLocalDeformationModifier(output_disregistry=True))
    table = source.compute(1).tables["dld-disregistry"]
    assert np.ptp(table["Disregistry"][:, 0]) == pytest.approx(
        3.615 / 2**0.5, rel=0.05
    )  # The cores have long tails.


@pytest.mark.parametrize("with_reference", [True, False])
def test_arrows_around_a_bcc_screw_core_are_a_third_of_b(with_reference):
    b = 2 * 3**0.5
    before = oriented("bcc", [[1, 1, -2], [-1, 1, 0], [1, 1, 1]], (50, 50, b))
    center = np.add([0.31, 0.47], [2 * (2 / 3) ** 0.5, 2 * 2**0.5 / 3])
    frames = [before, volterra(before, [0, 0, b], center)][not with_reference :]
    frames = [collection(frame, np.diag([60, 60, b]), [False, False, True]) for frame in frames]
    data = pipeline(frames, DiscreteLocalDeformationModifier(output_arrows=True)).compute(
        len(frames) - 1
    )
    arrows = data.vectors["dld-arrows"]
    assert data.attributes["DLD.arrow_component"] == "z"
    inner = np.linalg.norm(arrows["Position"][:, :2] - center, axis=1) < 1
    assert inner.sum() >= 3
    bonds = np.linalg.norm(arrows["Bond"][inner, :2], axis=1)
    assert_allclose(np.linalg.norm(arrows["Direction"][inner], axis=1) / bonds, 2 / 3, atol=0.01)
    circling = np.cross(arrows["Position"][inner] - [*center, 0], arrows["Direction"][inner])[:, 2]
    assert np.all(circling < 0)
