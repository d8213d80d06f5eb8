"""Lone snapshots, foreign and defective references, bent crystals and grains."""

import numpy as np
import pytest
from builders import BONDS, LATTICES, F, crystal, oriented, turn, volterra, wavy
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from ovito_dld import DLDWarning, Status, local_deformation

IDENTITY = np.eye(3)


@pytest.mark.parametrize("name", LATTICES)
def test_a_turned_crystal_is_its_own_ideal(name):
    positions, cell, types = crystal(name, (3, 3, 3), a=3.7)
    Q = turn(71)
    result = local_deformation(positions @ Q.T, cell=cell @ Q.T, types=types, order=3)
    assert result.attributes["correspondence"] == "ideal"
    assert result.attributes["lattice"] == name
    assert result.attributes["lattice_constant"] == pytest.approx(3.7, rel=1e-12)
    assert_array_equal(result["DLD Neighbors"], BONDS[name])
    assert_allclose(result["F1 Minus"] - IDENTITY, 0, atol=1e-10)
    assert_allclose(result["F3 Plus"], 0, atol=1e-10)


@pytest.mark.parametrize("c_over_a", [1.5, 1.568, 1.624, 1.7, 1.856, 1.886])
def test_hcp_of_any_axial_ratio(c_over_a):
    positions, cell, _ = crystal("hcp", (4, 3, 3), a=2.7, c_over_a=c_over_a)
    result = local_deformation(positions @ turn(50).T, cell=cell @ turn(50).T)
    assert result.attributes["c_over_a"] == pytest.approx(c_over_a, rel=1e-10)
    assert_array_equal(result["DLD Neighbors"], 12)
    assert_allclose(result["F1 Plus"] - IDENTITY, 0, atol=1e-10)


def test_a_random_alloy_is_its_lattice():
    positions, cell, _ = crystal("bcc", (5, 5, 5))
    types = np.random.default_rng(0).integers(1, 4, len(positions))
    assert local_deformation(positions, cell=cell, types=types).attributes["lattice"] == "bcc"


def test_a_given_lattice_shows_the_whole_deformation():
    axes = [[1, -1, 0], [1, 1, 1], [-1, -1, 2]]
    result = local_deformation(
        oriented("fcc", axes, (20, 20, 20)) @ F.T,
        lattice="fcc", lattice_constant=4, orientation="[1-10] [1 1 1] [-1,-1,2]",
    )  # fmt: skip
    good = result["DLD Status"] == 0
    assert good.mean() > 0.98
    assert_allclose(result["F1 Plus"][good] - F, 0, atol=1e-10)


def test_a_given_hexagonal_lattice():
    positions, cell, _ = crystal("hcp", (4, 3, 3), a=3.2, c_over_a=1.6)
    result = local_deformation(
        positions @ F.T, cell=cell @ F.T,
        lattice_constant=3.2, c_over_a=1.6, orientation="[2-1-10] [01-10] [0001]",
    )  # fmt: skip
    assert_allclose(result["F1 Plus"] - F, 0, atol=1e-10)


@pytest.mark.parametrize("repeats", [(1, 1, 1), (3, 2, 2)])
@pytest.mark.parametrize("name", ["fcc", "hcp", "diamond", "B2"])
def test_a_block_of_other_atoms_in_any_orientation(name, repeats):
    positions, cell, _ = crystal(name, (4, 3, 3))
    block, block_cell, _ = crystal(name, repeats)
    stretch, Q = (F + F.T) / 2, turn(33)
    result = local_deformation(
        positions @ stretch, block @ Q.T, cell=cell @ stretch, reference_cell=block_cell @ Q.T
    )
    assert result.attributes["correspondence"] == "ideal"
    assert_allclose(result["F1 Plus"] - stretch, 0, atol=1e-10)


@pytest.mark.parametrize(
    ("sites", "sides"),
    [
        ([[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]], [4, 4, 4.2]),  # tetragonal
        ([[0, 0, 0], [0.5, 0.5, 0.5], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]], [3.9] * 3),
    ],
)
@pytest.mark.filterwarnings("ignore:The crystal is taken as tetragonal")
def test_a_unit_cell_that_the_catalogue_lacks(sites, sides):
    cells = np.indices((4, 4, 4)).reshape(3, -1).T
    positions, Q = (cells[:, None] + sites).reshape(-1, 3) * sides, turn(100)
    result = local_deformation(
        1.01 * positions @ Q.T, np.multiply(sites, sides),
        cell=4.04 * np.diag(sides) @ Q.T, reference_cell=np.diag(sides),
    )  # fmt: skip
    assert_allclose(result["F1 Plus"] - 1.01 * IDENTITY, 0, atol=1e-10)


def test_atoms_that_changed_sublattice():
    positions, cell, _ = crystal("hcp", (4, 3, 3))
    after = positions @ F.T
    after[[0, 2]] = after[[2, 0]]
    result = local_deformation(after, positions, cell=cell @ F.T, reference_cell=cell)
    assert_allclose(result["F1 Plus"] - F, 0, atol=1e-10)


def test_a_dislocation_in_the_reference_leaves_no_ghost():
    period = 4 * 3**0.5 / 2
    perfect = oriented("bcc", [[1, 1, -2], [-1, 1, 0], [1, 1, 1]], (60, 60, period))
    cell, pbc = np.diag([1, 1, period]), [False, False, True]
    before, after = (volterra(perfect, [0, 0, period], (x, 0.4)) for x in (-12, 12))
    with pytest.warns(DLDWarning, match="reference holds defects"):
        result = local_deformation(after, before, cell=cell, pbc=pbc)
    expected = local_deformation(after, perfect, cell=cell, pbc=pbc)["G Minus"]
    good = result["DLD Status"] == 0
    assert np.abs(expected[good]).max() > 0.03
    assert_allclose(result["G Minus"][good], expected[good], atol=1e-3)


def bent(name, degrees):
    positions, cell, _ = crystal(name, (60, 3, 2))
    x, y, z = (positions - [0, cell[1, 1] / 2, 0]).T
    radius = cell[0, 0] / np.radians(degrees)
    angles = x / radius
    after = np.transpose([(radius - y) * np.sin(angles), radius - (radius - y) * np.cos(angles), z])
    return positions, after, {"cell": cell, "pbc": [False, False, True]}


@pytest.mark.parametrize("name", ["fcc", "bcc", "diamond"])
def test_pairing_follows_a_crystal_bent_through_half_a_turn(name):
    before, after, box = bent(name, 150 if name != "diamond" else 100)
    lattice = local_deformation(after, before, **box)
    identity = local_deformation(
        after, before, correspondence="identity", cutoff=lattice.attributes["cutoff"], **box
    )
    assert lattice.attributes["grains"] == 1
    assert not lattice["DLD Status"].any()
    assert_allclose(lattice["F1 Minus"], identity["F1 Minus"], atol=1e-10)


def test_no_jumps_between_variants_in_a_bent_snapshot():
    before, after, box = bent("fcc", 150)
    result = local_deformation(after, **box)
    assert not result["DLD Status"].any()
    angles = np.unwrap(np.arctan2(result["F1 Plus"][:, 1, 0], result["F1 Plus"][:, 0, 0]))
    assert np.ptp(np.degrees(angles) - 150 * before[:, 0] / 240) < 3


@pytest.mark.parametrize("name", ["fcc", "bcc", "hcp", "diamond"])
def test_a_polycrystal(name):
    block = crystal(name, (16, 16, 16), a=5.4 if name == "diamond" else 3.3)[0]
    block -= block.mean(axis=0)
    block = block[np.abs(block).max(axis=1) < 45]
    centers = np.array([[-8, -8, 0], [9, -6, 2], [0, 9, -3]])
    turns = [turn(0), turn(35, (1, 0, 2)), turn(45, (-2, 3, 1))]
    grains = []
    for k, Q in enumerate(turns):
        points = block @ Q.T
        gaps = np.linalg.norm(points[:, None] - centers, axis=2)
        inside = np.delete(gaps, k, axis=1).min(axis=1) - gaps[:, k] > 1.0
        grains.append(points[inside & (np.linalg.norm(points, axis=1) < 25)])
    truth = np.repeat([0, 1, 2], [len(grain) for grain in grains])
    result = local_deformation(np.vstack(grains))
    status, labels = result["DLD Status"], result["DLD Grain"]
    assert result.attributes["grains"] == 3
    assert 0.02 < np.mean(status == Status.GRAIN_BOUNDARY) < 0.35
    assert np.mean(status == 0) > 0.6
    assert len(set(zip(truth[status == 0], labels[status == 0], strict=True))) == 3
    exact = np.abs(result["F1 Plus"][status == 0] - IDENTITY).max(axis=(1, 2)) < 1e-3
    assert exact.mean() > 0.9


def stacked(sequence):
    """Close-packed layers along z, with a spacing of 2.5."""
    net = np.indices((6, 6)).reshape(2, -1).T
    plane = 2.5 * np.array([[1, 0, 0], [0.5, 0.75**0.5, 0]])
    height = 2.5 * (2 / 3) ** 0.5
    layers = [
        (net + "ABC".index(c) / 3) @ plane + [0, 0, k * height] for k, c in enumerate(sequence)
    ]
    return np.vstack(layers), np.vstack([6 * plane, [0, 0, len(sequence) * height]])


def test_twins_are_grains_with_one_continuous_field():
    positions, cell = stacked("ABCABCABCACBACBACB")
    result = local_deformation(positions, cell=cell)
    layers = np.arange(len(positions)) // 36
    assert_array_equal(result["DLD Environment"], np.where(layers % 9 == 0, 2, 1))
    assert_array_equal(result["DLD Neighbors"], 12)
    assert_allclose(result["F1 Plus"] - IDENTITY, 0, atol=1e-10)
    assert_array_equal(result.tables["dld-grains"]["Twin Group"], [1, 1])
    first, second = Rotation.from_quat(result.tables["dld-grains"]["Orientation"])
    assert np.degrees(
        (first.inv() * second).reduce(Rotation.create_group("O")).magnitude()
    ) == pytest.approx(60)


@pytest.mark.parametrize("sequence", ["ABCABCABCBCABCABC", "ABCABCABACABCABCABC"])
def test_a_stacking_fault_does_not_split_a_grain(sequence):
    positions, cell = stacked(sequence)
    result = local_deformation(positions, cell=cell, pbc=[True, True, False])
    assert result.attributes["grains"] == 1
    assert not result["DLD Status"].any()
    assert_allclose(result["G Minus"], 0, atol=1e-10)


@pytest.mark.parametrize("name", LATTICES)
def test_thermal_noise_as_at_half_the_melting_point(name):
    positions, cell, types = crystal(name, (5, 4, 4))
    spacing = np.sort(np.linalg.norm(positions - positions[0], axis=1))[1]
    noise = np.random.default_rng(3).normal(0, 0.045 * spacing, positions.shape)
    result = local_deformation(
        (wavy(positions, cell) + noise) @ turn(40).T, cell=cell @ turn(40).T, types=types
    )
    assert (result.attributes["lattice"], result.attributes["grains"]) == (name, 1)
    assert result.attributes["lattice_constant"] == pytest.approx(4, rel=5e-3)
    assert not result["DLD Status"].any()
    assert np.abs(result["F1 Plus"] - IDENTITY).max() < 0.25


def test_the_constants_of_a_perfect_crystal_are_exact():
    positions, cell, _ = crystal("hcp", (5, 3, 3), a=3.2, c_over_a=1.587)
    result = local_deformation(positions @ turn(33).T, cell=cell @ turn(33).T)
    assert result.attributes["lattice_constant"] == pytest.approx(3.2, abs=1e-12)
    assert result.attributes["c_over_a"] == pytest.approx(1.587, abs=1e-12)
    assert np.abs(result["F1 Plus"] - np.eye(3)).max() < 1e-12


@pytest.mark.filterwarnings("ignore:The crystal is taken as tetragonal")
@pytest.mark.parametrize(("twinned", "name"), [(False, "tetragonal I4/mmm"), (True, "bcc")])
def test_a_warm_metal_that_has_twinned_under_load_keeps_its_name(twinned, name):
    positions = oriented("bcc", np.eye(3), (60, 60, 60), a=3) * [1, 1, 1.08]
    if twinned:  # The part beyond a {112} plane is replaced by the mirror image of the rest.
        normal = np.array([1, 1, 2 / 1.08]) / np.linalg.norm([1, 1, 2 / 1.08])
        heights = positions @ normal
        heights -= heights[np.abs(heights - 8).argmin()]
        mirrored = (positions - 2 * np.outer(heights, normal))[(heights < -0.1) & (heights > -12)]
        positions = np.vstack([positions[heights < 0.1], mirrored])
    positions = positions + np.random.default_rng(0).normal(0, 0.04, positions.shape)
    assert local_deformation(positions).attributes["lattice"] == name
