"""Crystals outside the catalogue, learnt from a snapshot, a reference or a unit cell."""

import numpy as np
import pytest
from builders import F, crystal, turn, volterra
from model_crystals.prototypes import PROTOTYPES, SHEETS, prototype
from numpy.testing import assert_allclose
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ovito_dld import local_deformation

pytestmark = pytest.mark.filterwarnings("ignore:The crystal is taken as")

# A unit cell tells no rotation beyond 2°, and that of F is just that.
STRAIN = np.eye(3) + 0.8 * (F - np.eye(3))
NAMES = {
    "fluorite": "fluorite", "perovskite": "perovskite", "rutile": "tetragonal P4_2/mnm",
    "corundum": "trigonal R-3c", "indium": "tetragonal I4/mmm", "white tin": "tetragonal I4_1/amd",
    "α-uranium": "orthorhombic Cmcm", "gallium": "orthorhombic Cmce", "bismuth": "trigonal R-3m",
    "B19'": "monoclinic P2_1/m", "L10": "tetragonal P4/mmm", "D019": "hcp", "A15": "cubic Pm-3n",
    "C15": "cubic Fd-3m", "C14": "hexagonal P6_3/mmc", "cementite": "orthorhombic Pnma",
    "σ phase": "tetragonal P4_2/mnm", "graphite": "graphite", "molybdenite": "hexagonal P6_3/mmc",
    "triangular": "triangular", "graphene": "honeycomb", "silicene": "buckled honeycomb",
    "MoS2 sheet": "hexagonal sheet", "4H-SiC": "hexagonal P6_3mc",
    "lanthanum": "hexagonal P6_3/mmc",
}  # fmt: skip
SOME = ["fluorite", "α-uranium", "B19'", "C14", "molybdenite", "graphene", "silicene"]


def block(name, size=20):
    unit = prototype(name)
    return unit.repeat(np.ceil(size / np.linalg.norm(unit.cell, axis=1)).astype(int))


@pytest.mark.parametrize("name", PROTOTYPES)
def test_a_perfect_snapshot_is_perfect_and_has_its_own_name(name):
    atoms, R = block(name), turn(25)
    result = local_deformation(atoms.positions @ R.T, cell=atoms.cell @ R.T, types=atoms.types)
    assert (result.attributes["lattice"], result.attributes["grains"]) == (NAMES[name], 1)
    assert np.all(result["DLD Environment"] == 1)
    assert_allclose(result["F1 Plus"] - np.eye(3), 0, atol=1e-10)


@pytest.mark.parametrize("source", ["same atoms", "unit cell"])
@pytest.mark.parametrize("name", SOME)
def test_a_reference_gives_the_strain(name, source):
    atoms, strain = block(name), STRAIN.copy()
    if name in SHEETS:
        strain[2] = strain[:, 2] = [0, 0, 1]
    before = atoms if source == "same atoms" else prototype(name)
    result = local_deformation(
        atoms.positions @ strain.T, before.positions, cell=atoms.cell @ strain.T,
        reference_cell=before.cell, types=atoms.types, reference_types=before.types,
    )  # fmt: skip
    assert result.attributes["correspondence"] == ("lattice" if before is atoms else "ideal")
    assert_allclose(result["F1 Plus"] - strain, 0, atol=1e-10)


@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize("name", ["fluorite", "perovskite", "α-uranium", "C15", "graphite"])
def test_a_screw_has_its_elastic_distortion_and_no_blank_core(name, alone):
    unit = prototype(name)
    atoms = unit.repeat([*np.ceil(60 / np.linalg.norm(unit.cell[:2], axis=1)).astype(int), 1])
    before = atoms.positions - atoms.cell.sum(axis=0) / 2 + [0.37, 0.21, 0]
    radii, b = np.hypot(*before[:, :2].T), unit.cell[2, 2]
    before, types, radii = (values[radii < 25] for values in (before, atoms.types, radii))
    result = local_deformation(
        volterra(before, (0, 0, b)), None if alone else before,
        cell=atoms.cell, pbc=[False, False, True], types=types,
    )  # fmt: skip
    expected = b / (2 * np.pi) * before[:, 1::-1] * [-1, 1] / radii[:, None] ** 2
    ring = (radii > 12) & (radii < 19)
    assert_allclose(result["F1 Minus"][ring, 2, :2], expected[ring], atol=3e-3)
    assert np.isfinite(result["G Minus"][radii < 20]).all()


def test_noisy_columns_of_a_micrograph_are_a_crystal():
    atoms = prototype("triangular").repeat([30, 30, 1])
    noise = np.random.default_rng(0).normal(0, 0.03 * 2.5, (900, 2))
    pixels = 17.3 * (atoms.positions @ turn(11, (0, 0, 1)).T)[:, :2] + 17.3 * noise
    result = local_deformation(pixels)
    assert result.attributes["lattice"] == "triangular"
    assert result.attributes["lattice_constant"] == pytest.approx(17.3 * 2.5, rel=3e-3)
    assert np.mean(result["DLD Status"] == 0) > 0.99


def test_each_phase_has_its_own_crystal():
    fcc, bcc = crystal("fcc", (8, 8, 5), 3.6)[0], crystal("bcc", (10, 10, 6), 2.88)[0]
    positions = np.vstack([fcc, bcc + np.array([0.4, 0.7, 18.1])])
    result = local_deformation(positions, cell=np.diag([28.8, 28.8, 60]), pbc=[True, True, False])
    inside = np.abs(positions[:, 2] - 17.2) > 4
    names = np.array(result.attributes["phases"].split(", "))[result["DLD Phase"][inside] - 1]
    assert np.array_equal(names == "fcc", positions[inside, 2] < 17) and {*names} == {"fcc", "bcc"}
    assert_allclose(result["F1 Plus"][inside] - np.eye(3), 0, atol=1e-3)


def test_a_learnt_precipitate_is_found_in_a_matrix():
    matrix, laves = crystal("bcc", (16, 16, 16), 2.87)[0] - 22, block("C15", 40).positions - 21
    parts = matrix[np.linalg.norm(matrix, axis=1) > 17], laves[np.linalg.norm(laves, axis=1) < 15]
    positions = np.vstack(parts)
    result = local_deformation(positions)
    assert result.attributes["phases"] == "bcc, cubic Fd-3m"
    inside = np.linalg.norm(positions, axis=1) < 10
    assert np.all(result["DLD Phase"][inside] == 2)
    assert_allclose(result["F1 Plus"][inside] - np.eye(3), 0, atol=1e-3)


def test_a_grid_without_types_is_a_measurement():
    grid = np.indices((12, 12)).reshape(2, -1).T
    assert local_deformation(grid @ F[:2, :2].T, grid).attributes["correspondence"] == "identity"


def test_a_nearly_cubic_polycrystal_has_its_own_name_wherever_it_lies():
    random, side = np.random.default_rng(1), 90
    seeds, cloud = KDTree(random.random((8, 3)) * side), block("indium", 1.8 * side).positions
    grains = []
    for k in range(8):
        points = Rotation.random(random_state=k).apply(cloud - cloud.mean(axis=0)) + side / 2
        points = points[np.all((points > 0) & (points < side), axis=1)]
        distances, nearest = seeds.query(points, 2)
        grains.append(points[(nearest[:, 0] == k) & (np.diff(distances)[:, 0] > 2)])
    positions = np.vstack(grains)
    positions += random.normal(0, 0.05, positions.shape)
    names = {local_deformation(positions + shift).attributes["lattice"] for shift in range(6)}
    assert names == {NAMES["indium"]}
