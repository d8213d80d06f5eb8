"""The kernels against the plain statement of the method, and against closed forms."""

import numpy as np
import pytest
import statement
from builders import BONDS, LATTICES, F, crystal, turn, wavy
from numpy.testing import assert_allclose, assert_array_equal

from ovito_dld import DLDError, local_deformation


@pytest.mark.parametrize("repeats", [(3, 3, 3), (4, 3, 1)])
def test_identity_equals_the_statement_to_order_three(repeats):
    before, cell, _ = crystal("fcc", repeats)
    after = wavy(before, cell, 0.04) @ F.T
    result = local_deformation(
        after, before, cell=cell @ F.T, reference_cell=cell, correspondence="identity", order=3
    )
    cutoffs = [result.attributes["cutoff"]] * 2 + [4 * (1.5**0.5 + 2**0.5) / 2]
    plus = statement.identity(before, cell, after, cell @ F.T, cutoffs)
    minus = statement.identity(after, cell @ F.T, before, cell, cutoffs)
    for order in (1, 2, 3):
        assert_allclose(result[f"F{order} Plus"], plus[order - 1], atol=1e-12)
        assert_allclose(result[f"F{order} Minus"], minus[order - 1], atol=1e-12)
    assert_allclose(result["G Minus"], statement.g_tensor(minus[1]), atol=1e-12)


@pytest.mark.parametrize("settings", [{}, {"cutoff": 3.6, "max_angle": 21}])
def test_lattice_equals_the_statement_with_dropped_and_contested_pairs(settings):
    before, cell, _ = crystal("fcc", (4, 4, 2))
    after = wavy(before, cell) + np.random.default_rng(1).normal(0, 0.05, before.shape)
    after[[5, 60, 100]] += [[1.0, 0.3, 0], [0, -0.8, 0.7], [0.6, 0.6, 0.5]]
    result = local_deformation(after, before, cell=cell, **settings)
    cutoff, angle = result.attributes["cutoff"], result.attributes["max_angle"]
    expected = statement.hartley_mishin(
        after, cell, statement.bonds(before, cell, cutoff)[0][2], cutoff, angle
    )
    assert len(np.unique(expected["DLD Neighbors"])) > 2
    for name, values in expected.items():
        assert_allclose(result[name], values, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("correspondence", ["lattice", "identity"])
@pytest.mark.parametrize("name", LATTICES)
def test_affine_map_of_every_lattice(name, correspondence):
    before, cell, types = crystal(name, (3, 2, 3))
    result = local_deformation(
        before @ F.T, before, cell=cell @ F.T, reference_cell=cell, types=types, order=3,
        correspondence=correspondence,
    )  # fmt: skip
    assert result.attributes["lattice"] == name
    assert_array_equal(result["DLD Neighbors"], BONDS[name])
    assert_allclose(result["F1 Plus"] - F, 0, atol=1e-12)
    assert_allclose(result["F1 Minus"] - np.linalg.inv(F), 0, atol=1e-12)
    for higher in ("F2 Plus", "F2 Minus", "F3 Plus", "F3 Minus", "G Minus"):
        assert_allclose(result[higher], 0, atol=1e-12)


def test_a_cutoff_that_holds_two_bonds_along_one_line():
    before, cell, _ = crystal("fcc", (4, 4, 4))
    before = before + np.random.default_rng(0).normal(0, 1e-5, before.shape)  # a file's rounding
    result = local_deformation(before @ F.T, before, cell=cell @ F.T, reference_cell=cell, cutoff=6)
    assert_allclose(result["F1 Plus"] - F, 0, atol=1e-12)


def test_outer_shells_pair_as_the_particles_do_in_an_elastic_field():
    before, cell, _ = crystal("fcc", (4, 4, 4))
    lattice, identity = (
        local_deformation(wavy(before, cell, 0.08), before, cell=cell, order=4, correspondence=c)
        for c in ("lattice", "identity")
    )
    for name in ("F3 Plus", "F3 Minus"):
        assert np.abs(identity[name]).max() > 1e-3
        assert_allclose(lattice[name], identity[name], atol=1e-12)


@pytest.mark.parametrize(
    ("settings", "weight"),
    [
        ({"weighting": "gaussian", "weight_length": 2.0}, lambda r: np.exp(-(r**2) / 8)),
        ({"weighting": lambda r: r**-2.0}, lambda r: r**-2.0),
    ],
)
def test_weights(settings, weight):
    before, cell, _ = crystal("bcc", (3, 3, 3))
    after = wavy(before, cell)
    result = local_deformation(after, before, cell=cell, correspondence="identity", **settings)
    expected = statement.identity(
        after, cell, before, cell, [result.attributes["cutoff"]] * 2, weight
    )
    assert_allclose(result["F1 Minus"], expected[0], atol=1e-12)
    assert_allclose(result["F2 Minus"], expected[1], atol=1e-12)


def test_a_negative_weight_is_refused():
    before = crystal()[0]
    with pytest.raises(DLDError, match="weight"):
        local_deformation(before @ F.T, before, weighting=lambda r: -r)


def test_residual_of_a_lone_displaced_atom():
    """Its twelve bonds all change by the same vector, which no F can explain."""
    before, cell, _ = crystal()
    after = before.copy()
    after[7] += [0.1, -0.2, 0.05]
    result = local_deformation(after, before, cell=cell, output_residuals=True)
    assert result["Residual F1 Plus"][7] == pytest.approx(12 * 0.0525)
    assert np.count_nonzero(result["Residual F1 Plus"] > 1e-20) == 13


def test_planar_points_in_a_tilted_plane():
    flat = np.indices((7, 7, 1)).reshape(3, -1).T * 1.0
    stretch = np.array([[1.1, 0.2, 0], [-0.05, 0.9, 0], [0, 0, 1]])
    first, second = turn(40), turn(75, (3, -1, 1))
    result = local_deformation(flat @ stretch.T @ second.T, flat @ first.T)
    assert_allclose(result["F1 Plus"] - second @ stretch @ first.T, 0, atol=1e-10)
    assert_allclose(result["F1 Minus"] - first @ np.linalg.inv(second @ stretch), 0, atol=1e-10)
    assert_allclose(result["F2 Minus"], 0, atol=1e-10)


def test_a_sheet_rolled_up_is_a_pure_rotation():
    x, y, _ = flat = np.indices((20, 6, 1)).reshape(3, -1) * 1.0
    rolled = np.transpose([40 * np.sin(x / 40), y, 40 * (1 - np.cos(x / 40))])
    result = local_deformation(rolled, flat.T, output_strain=True)
    assert not result["DLD Status"].any()
    assert np.abs(result["Green Strain Plus"]).max() < 1e-3
    inside = (x > 0) & (x < 19)
    assert_allclose(result["F1 Plus"][inside, 0, 2], -np.sin(x[inside] / 40), atol=1e-9)
