"""No line is missed and none invented, whatever its core and its crystal."""

import numpy as np
import pytest
from builders import DATA, collection, crystal, oriented, rows, turn, volterra
from line_builders import BCC_SCREW, B, along_z, ball, found, lines_of, matched, node_sums, sheet
from model_crystals.loops import circle, with_loop
from model_crystals.prototypes import prototype
from numpy.testing import assert_allclose
from ovito.io import import_file
from ovito.modifiers import DislocationAnalysisModifier
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ovito_dld import DLDWarning, local_deformation

pytestmark = pytest.mark.filterwarnings("ignore:.*no line was sought")

# A Burgers vector and a plane that holds it, in the conventional cell; and the crystal's name.
SLIP = {
    "fcc": ([0.5, -0.5, 0], [1, 1, 1], "fcc"),
    "bcc": ([0.5, 0.5, -0.5], [1, 1, 2], "bcc"),
    "hcp": ([1, 0, 0], [0, 1, 0], "hcp"),
    "wurtzite": ([0, 0, 1], [1, 0, 0], "wurtzite"),
    "C14": ([1, 0, 0], [0, 0, 1], "hexagonal P6_3/mmc"),
    "corundum": ([1, 0, 0], [0, 1, 0], "trigonal R-3c"),
    "4H-SiC": ([1, 0, 0], [0, 1, 0], "hexagonal P6_3mc"),
    "molybdenite": ([1, 0, 0], [0, 1, 0], "hexagonal P6_3/mmc"),
}


def crystal_with_loop(name, kind, random, noise=0.0, count=18000):
    positions, types, cell = ball(name, count, Rotation.random(random_state=random).as_matrix())
    burgers, glide = SLIP[name][0] @ cell, np.linalg.solve(cell, SLIP[name][1])
    normal = {"glide": glide, "interstitial": burgers, "vacancy": -burgers}[kind]
    loop = circle(random.normal(0, 1, 3), normal, 0.55 * np.abs(positions).max(), burgers)
    bond = KDTree(positions).query(positions, 2)[0][:, 1].min()
    positions, sources = with_loop(positions, loop)
    return positions + random.normal(0, noise * bond, positions.shape), types[sources], loop


def screw_cylinder(radius=45):
    positions = oriented("bcc", BCC_SCREW, (2 * radius, 2 * radius, 3 * B), a=3)
    return positions[np.hypot(*positions[:, :2].T) < radius]


def along_its_axis(positions):
    return found(collection(positions, np.diag([1, 1, 3 * B]), [0, 0, 1]))


def test_the_builder_has_the_sign_of_dxa():
    positions, _, loop = crystal_with_loop("bcc", "interstitial", np.random.default_rng(0))
    data = collection(positions, 100 * np.eye(3), False, origin=[-50] * 3)
    data.apply(DislocationAnalysisModifier(
        input_crystal_structure=DislocationAnalysisModifier.Lattice.BCC
    ))  # fmt: skip
    lines = [(line.points, line.spatial_burgers_vector) for line in data.dislocations.lines]
    assert matched([(loop.points, loop.burgers)], lines, 6) > 0.97


@pytest.mark.parametrize(
    ("kind", "noise"), [("glide", 0.05), ("interstitial", 0), ("vacancy", 0.02)]
)
@pytest.mark.parametrize("name", SLIP)
def test_a_loop_is_found_whole_in_any_crystal(name, kind, noise):
    positions, types, loop = crystal_with_loop(name, kind, np.random.default_rng(1), noise)
    data, true = found(collection(positions, types=types)), [(loop.points, loop.burgers)]
    assert data.attributes["DLD.phases"] == SLIP[name][2]
    assert min(matched(true, lines_of(data), 6), matched(lines_of(data), true, 6)) >= 0.97


@pytest.mark.parametrize("hole", [0, 4, 10, 27])
def test_the_circuit_of_a_hollow_core_runs_along_its_wall(hole):
    positions = volterra(screw_cylinder(), [0, 0, B], (1.5, 1.2))
    data = along_its_axis(positions[np.hypot(*(positions[:, :2] - [1.5, 1.2]).T) > hole])
    assert_allclose(along_z(data), [[0, 0, B]], atol=0.01)
    (segment,) = rows(data, "dld-segments")
    assert hole < segment["Circuit Radius"] < 1.1 * hole + 7
    assert_allclose(
        data.tables["dld-dislocations"]["Position"][0, :2], [1.5, 1.2], atol=1 + hole / 5
    )


def test_lines_end_on_a_void_as_those_of_dxa_do():
    positions = import_file(DATA / "cores" / "cu_void.xyz.gz").compute().particles.positions[...]
    ours = found(collection(positions)).attributes["DLD.line_length"]
    data = collection(positions, 80 * np.eye(3), False, origin=[-40] * 3)
    data.apply(DislocationAnalysisModifier())
    assert ours == pytest.approx(data.attributes["DislocationAnalysis.total_line_length"], rel=0.25)


def test_a_melted_core_keeps_its_vector():
    positions = volterra(screw_cylinder(), [0, 0, B], (1.5, 1.2))
    melt = np.hypot(*positions[:, :2].T) < 12
    positions[melt] += np.random.default_rng(2).normal(0, 0.6, (melt.sum(), 3))
    assert_allclose(along_z(along_its_axis(positions)), [[0, 0, B]], atol=0.02)


@pytest.mark.parametrize("half_width", [2, 5, 10])
def test_a_core_spread_over_its_plane_is_one_line(half_width):
    positions = screw_cylinder(70)
    x, y = positions[:, 0] - 1.5, positions[:, 1] - 1.5
    positions[:, 2] += B / (2 * np.pi) * np.sign(y) * np.arctan2(x, abs(y) + half_width * B)
    positions[:, 2] -= B / 4 * np.sign(y)
    assert_allclose(along_z(along_its_axis(positions)), [[0, 0, B]], atol=0.03)


@pytest.mark.parametrize("height", [0, 1, 3])
def test_a_buckled_honeycomb_has_no_partials(height):
    positions, types = sheet("graphene", 30)
    positions = volterra(positions, [2.46, 0, 0], (0.2, 0.6))
    positions[:, 2] = height * np.exp(-np.square(positions[:, :2] / 9).sum(axis=1))
    data = found(collection(positions, types=types))
    assert data.attributes["DLD.lattice"] == "honeycomb"
    assert_allclose(along_z(data), [[2.46, 0, 0]], atol=0.1)


def test_a_lone_pentagon_has_no_burgers_vector():
    block = prototype("graphene").repeat([40, 40, 1])
    x, y, _ = (block.positions - block.cell.sum(axis=0) / 2).T
    angles, radii = np.arctan2(y, x) % (2 * np.pi), np.hypot(x, y)
    keep = (radii < 25) & (angles < 5 * np.pi / 3)
    angles, radii = 1.2 * angles[keep], radii[keep]
    cone = radii[:, None] * np.column_stack(
        [np.cos(angles), np.sin(angles), 0 * angles + 0.44**0.5]
    )
    assert not found(collection(cone / 1.2, types=block.types[keep])).attributes["DLD.segments"]


def test_a_five_fold_twin_has_no_line():
    sites = oriented("fcc", [[0, 0, 1], [1, -1, 0], [1, 1, 0]], (60, 60, 3 * 8**0.5), a=4)
    sites -= sites[np.linalg.norm(sites, axis=1).argmin()]
    wedge, (x, y, z) = np.arccos(1 / 3), sites.T
    angles, radii = np.arctan2(y, x) / wedge + 0.5, np.hypot(x, y)
    keep = (angles > -1e-6) & (angles < 1 - 1e-6) & (radii < 25) & (radii > 0)
    angles = 2 * np.pi / 5 * (angles[keep] + np.arange(5)[:, None])
    arms = np.stack(
        [radii[keep] * np.cos(angles), radii[keep] * np.sin(angles), z[keep] + 0 * angles]
    )
    positions = np.vstack([arms.reshape(3, -1).T, sites[radii == 0]])
    data = found(collection(positions, np.diag([1, 1, 3 * 8**0.5]), [0, 0, 1]))
    assert (data.attributes["DLD.lattice"], data.attributes["DLD.segments"]) == ("fcc", 0)


def test_a_seam_holds_no_line_and_a_narrow_gap_is_no_seam():
    sides = np.array([3 * 6**0.5 * 8, 3 * 2**0.5 * 12, 3 * B])
    positions, corner = oriented("bcc", BCC_SCREW, sides, a=3), -sides / 2
    with pytest.warns(DLDWarning, match="holds no listed line"):
        data = found(
            collection(volterra(positions, [0, 0, B], (1.5, 1.2)), np.diag(sides), origin=corner)
        )
    assert_allclose(along_z(data), [[0, 0, B]], atol=0.01)
    data = found(collection(positions, np.diag(sides + np.array([0.5, 0.5, 0])), origin=corner))
    assert data.attributes["DLD.seams"] == "none"
    assert data.attributes["DLD.lines_summary"] == "No dislocations."


def test_the_summary_says_where_nothing_could_be_checked():
    positions, cell, _ = crystal("fcc", (12, 5, 5))
    melt = (positions[:, 0] > 19) & (positions[:, 0] < 37)
    positions[melt] += np.random.default_rng(3).normal(0, 0.55, (melt.sum(), 3))
    summary = found(collection(positions, cell)).attributes["DLD.lines_summary"]
    low, high = (float(part.split(",")[0]) for part in summary.split("(")[1:3])
    assert_allclose([low, high], [20, 36], atol=4)


def test_protons_without_order_are_left_out():
    oxygen, cell, _ = crystal("hexagonal diamond", (5, 3, 3), 4.5)
    pairs = KDTree(oxygen, boxsize=np.diag(cell)).query_pairs(2.9, output_type="ndarray")
    pairs = np.random.default_rng(0).permuted(pairs, axis=1)
    bonds = (np.diff(oxygen[pairs], axis=1)[:, 0] + np.diag(cell) / 2) % np.diag(cell)
    protons = oxygen[pairs[:, 0]] + 0.35 * (bonds - np.diag(cell) / 2)
    types = ["O"] * len(oxygen) + ["H"] * len(protons)
    with pytest.warns(DLDWarning, match="type H have no order"):
        result = local_deformation(np.vstack([oxygen, protons]), cell=cell, types=types)
    assert result.attributes["lattice"] == "hexagonal diamond"
    assert_allclose(result["F1 Plus"][: len(oxygen)] - np.eye(3), 0, atol=1e-9)


@pytest.mark.parametrize("distance", [0, 0.03])
def test_the_shells_of_a_core_shell_model_are_left_out(distance):
    atoms = prototype("perovskite").repeat([5, 5, 5])
    shells = atoms.positions + np.random.default_rng(0).normal(0, distance, atoms.positions.shape)
    both, types = np.vstack([atoms.positions, shells]), np.tile(atoms.types, 2)
    with pytest.warns(DLDWarning, match="shells"):
        result = local_deformation(1.01 * both, both, cell=1.01 * atoms.cell,
                                   reference_cell=atoms.cell, types=types)  # fmt: skip
    assert result.attributes["lattice"] == "perovskite"
    assert result["DLD Status"].tolist() == [0] * len(shells) + [10] * len(shells)
    assert_allclose(result["F1 Plus"][: len(shells)] - 1.01 * np.eye(3), 0, atol=1e-9)


def test_a_nucleus_in_a_melt_is_a_crystal():
    positions, cell, _ = crystal("fcc", (14, 14, 14))
    melt = np.linalg.norm(positions - 28, axis=1) > 13
    positions[melt] += np.random.default_rng(0).normal(0, 0.6, (melt.sum(), 3))
    data = found(collection(positions, cell))
    assert (data.attributes["DLD.lattice"], data.attributes["DLD.segments"]) == ("fcc", 0)


def test_atom_columns_keep_their_six_neighbours():
    i, j = np.indices((12, 12)).reshape(2, -1)
    columns = np.column_stack([2.0 * i, 2.77 * (j + i % 2 / 2)])  # fcc, seen along <110>
    result = local_deformation(columns + np.random.default_rng(0).normal(0, 0.06, columns.shape))
    inner = (np.minimum(i, j) > 0) & (np.maximum(i, j) < 11)
    assert np.all(result["DLD Neighbors"][inner] == 6)
    assert np.abs(result["F1 Minus"][inner] - np.eye(3)).max() < 0.1


@pytest.mark.parametrize("seed", range(12))
def test_random_defective_crystals_pass_both_audits_wherever_they_lie(seed):
    """The builder knows what every circuit encloses, so its lines are the audits' answer."""
    random = np.random.default_rng(100 + seed)
    if seed % 3:
        name, kind = random.choice(list(SLIP)), random.choice(["glide", "interstitial", "vacancy"])
        positions, types, loop = crystal_with_loop(name, kind, random, 0.02)
        true = [(loop.points, loop.burgers)]
    else:
        name, center = random.choice(["graphene", "triangular"]), random.normal(0, 3, 2)
        (positions, types), b = sheet(name, 28), prototype(name).cell[0]
        positions = volterra(positions, b, center) + random.normal(0, 0.02, positions.shape)
        true = [(np.array([[*center, -1], [*center, 1]]), b)]
    kept = random.random(len(positions)) > 0.005
    positions, types = positions[kept], types[kept]
    Q, shift = turn(random.uniform(0, 180), random.normal(size=3)), random.normal(0, 50, 3)
    order = random.permutation(len(positions))
    for data, back in (
        (found(collection(positions, types=types)), lambda x, b: (x, b)),
        (
            found(collection(positions[order] @ Q.T + shift, types=types[order])),
            lambda x, b: ((x - shift) @ Q, b @ Q),
        ),
    ):
        lines = [back(*line) for line in lines_of(data)]
        assert min(matched(true, lines, 6), matched(lines, true, 6)) > 0.95
        assert_allclose(node_sums(data), 0, atol=1e-9)
        radii = data.tables["dld-segments"]["Circuit Radius"][...]
        assert np.all(data.tables["dld-segments"]["Start Node"][...][np.isnan(radii)] > 0)
