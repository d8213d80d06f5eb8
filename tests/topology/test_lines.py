"""Loops, networks, thin cells and other crystals as lines, and the steps between the modifiers."""

import numpy as np
import pytest
from builders import DATA, collection, crystal, rows, tensor, turn, volterra
from line_builders import (
    B,
    along_z,
    crossed_screws,
    found,
    glide_loop,
    gliding_screw,
    lines_of,
    node_sums,
    screw_along_c,
    screw_dipole,
)
from numpy.testing import assert_allclose
from ovito.io import import_file
from ovito.modifiers import (
    AffineTransformationModifier,
    CommonNeighborAnalysisModifier,
    DeleteSelectedModifier,
    ExpressionSelectionModifier,
)

from ovito_dld import DLDWarning

STRAIGHT, CURVED, NETWORK, CROWDED = range(4)
WINDOW, CIRCUIT = 1, 2


def families(data):
    column = data.tables["dld-segments"]["Family"]
    return [column.type_by_id(family).name for family in column[...]]


def moved(matrix, shift=(0, 0, 0)):
    return AffineTransformationModifier(transformation=np.column_stack([matrix, shift]))


@pytest.fixture(scope="module")
def tetrahedron():
    return import_file(DATA / "cores" / "cu_tetrahedron.xyz.gz").compute()


@pytest.mark.parametrize(("degrees", "unit"), [(0, 1), (73, 1e-10)])
def test_a_glide_loop_is_one_closed_line(degrees, unit):
    Q = turn(degrees)
    data = found(collection(unit * glide_loop() @ Q.T))
    (segment,), (whole,) = rows(data, "dld-segments"), rows(data, "dld-dislocations")
    assert families(data) == ["1/2<111>"]
    assert (whole["Shape"], whole["Method"], segment["Start Node"]) == (CURVED, CIRCUIT, 0)
    assert_allclose(np.abs(segment["Lattice Indices"]), 0.5, atol=1e-9)
    assert segment["Length"] / unit == pytest.approx(2 * np.pi * 14, rel=0.05)
    lines = data.lines["dld-lines"]
    points = lines["Position"][...] @ Q / unit
    assert_allclose(points[0], points[-1], atol=1e-6)
    sense = np.sign(np.cross(points[:-1], points[1:]).sum(axis=0)[1])  # The side y > 0 moved by +B.
    assert_allclose(sense * segment["Burgers Vector"] @ Q / unit, [0, 0, B], atol=0.02)
    assert_allclose(np.linalg.norm(points, axis=1), 14, atol=1.2)
    screwness = np.abs(points[:, 0]) / np.linalg.norm(points, axis=1)
    assert_allclose(lines["Character Angle"], np.degrees(np.arccos(screwness)), atol=20)
    length, volume = data.attributes["DLD.line_length"], data.particles.count * 13.5 * unit**3
    assert data.attributes["DLD.line_length.1/2<111>"] == length == segment["Length"]
    assert data.attributes["DLD.line_density"] == pytest.approx(length / volume, rel=0.02)
    core = data.particles["DLD Core"][...] > 0
    assert_allclose(data.particles["DLD Burgers Vector"][core] - segment["Burgers Vector"], 0)
    assert np.array_equal(np.isfinite(data.particles["DLD Character Angle"][...]), core)


def test_a_stacking_fault_tetrahedron_has_six_stair_rods(tetrahedron):
    data = found(tetrahedron)
    assert families(data) == ["1/6<110>"] * 6
    assert data.tables["dld-nodes"]["Segments"][...].tolist() == [3] * 4
    assert_allclose(node_sums(data), 0, atol=1e-12)
    assert_allclose(data.tables["dld-segments"]["Character Angle"], 90, atol=12)
    assert data.tables["dld-dislocations"]["Shape"][...].tolist() == [NETWORK]


def test_the_order_of_the_atoms_does_not_matter(tetrahedron):
    positions = tetrahedron.particles.positions[...]
    first, second = (
        found(collection(order)).tables["dld-segments"]["Length"][...]
        for order in (positions, np.random.default_rng(1).permutation(positions))
    )
    assert_allclose(np.sort(first), np.sort(second), atol=0.05)


def test_crossing_lines_conserve_their_vectors_and_end_at_the_surface():
    data = found(crossed_screws((1.0, 0.4), (0.9, 0.2)))
    nodes = data.tables["dld-nodes"]
    ends = nodes["Kind"][...] == 1
    assert ends.sum() == 4 < len(ends)
    assert_allclose(node_sums(data)[~ends], 0, atol=1e-12)
    assert_allclose(np.linalg.norm(node_sums(data)[ends], axis=1), 3, atol=0.02)
    assert np.all(np.abs(nodes["Position"][ends]).max(axis=1) > 24 - 7)
    for row, (points, _) in zip(rows(data, "dld-segments"), lines_of(data), strict=True):
        places = nodes["Position"][[row["Start Node"] - 1, row["End Node"] - 1]]
        assert_allclose(points[[0, -1]], places, atol=1e-6)


@pytest.mark.parametrize("shape", [(3, 3), (3, 5), (5, 7)])
def test_a_dipole_in_a_small_cell_one_period_thick(shape):
    positions, cell = screw_dipole(*shape)
    data = found(collection(positions, cell, origin=-cell[0] / 4 - cell[1] / 2))
    vectors = along_z(data)
    assert_allclose(np.sort(vectors[:, 2]), [-B, B], rtol=0.02)
    assert_allclose(data.tables["dld-segments"]["Length"], B, rtol=1e-6)


@pytest.mark.parametrize("name", ["rock salt", "fluorite"])
def test_a_screw_in_a_compound(name):
    positions, cell, types = crystal("rock salt", (10, 10, 1), 5.5)
    if name == "fluorite":
        sites = positions[types == 1]
        positions = np.vstack([sites, sites + 1.375, sites - 1.375])
        types = np.repeat([1, 2, 2], len(sites))
    positions = volterra(positions, [0, 0, 5.5], (28.2, 27.8))
    data = found(collection(positions, cell, [0, 0, 1], types=types))
    assert_allclose(along_z(data), [[0, 0, 5.5]], atol=0.03)
    assert families(data) == ["<100>"]


def test_interstitial_solutes_change_nothing():
    positions, cell, types = screw_along_c("bcc", (16, 16, 2), 3.0)
    hosts = np.random.default_rng(2).choice(len(positions), 20, replace=False)
    dirty = np.vstack([positions, positions[hosts] + [1.5, 0.75, 0]])
    data = found(collection(dirty, cell, [0, 0, 1], types=[*types, *[2] * 20]))
    assert_allclose(along_z(data), [[0, 0, 3]], atol=0.01)


def test_an_edge_in_a_two_dimensional_crystal():
    i, j = np.indices((41, 41)).reshape(2, -1) - 20
    sites = 2.5 * np.column_stack([i + j % 2 / 2, j * 0.75**0.5, 0 * i])
    positions = volterra(sites, [-2.5, 0, 0], (0.6, 1.1))
    data = found(collection(positions, types=np.ones(len(i), dtype=int)))
    assert_allclose(along_z(data), [[-2.5, 0, 0]], atol=0.02)
    assert_allclose(data.tables["dld-dislocations"]["Position"][0, :2], [0.6, 1.1], atol=1.5)


@pytest.mark.parametrize("name", ["fcc", "bcc"])
def test_a_crack_and_a_void_are_no_dislocations(name):
    positions, cell, _ = crystal(name, (14, 12, 4), 3.4)
    x, y = (positions[:, :2] - [20.3, 19.6]).T
    radius, angle = np.hypot(x, y), np.arctan2(y, x)
    opening = 0.3 * radius**0.5 * (1.8 - np.cos(angle)) * [np.cos(angle / 2), np.sin(angle / 2)]
    void = np.linalg.norm(positions - [36, 20, 7], axis=1) < 4.5
    positions = positions + np.column_stack([*opening, 0 * x])
    assert found(collection(positions[~void], cell, [0, 0, 1])).tables["dld-segments"].count == 0


def test_a_melt_beside_the_crystal_is_reported_as_unsearched():
    positions, cell, _ = crystal("fcc", (12, 5, 5))
    melt = positions[:, 0] > 30
    positions[melt] += np.random.default_rng(3).normal(0, 0.55, (melt.sum(), 3))
    with pytest.warns(DLDWarning, match="no line was sought"):
        data = found(collection(positions, cell))
    assert data.attributes["DLD.lines_summary"].endswith("in the part that could be searched.")
    assert data.attributes["DLD.unsearched"] == pytest.approx(melt.sum(), rel=0.35)


def test_the_density_shows_a_core_through_heat():
    positions = glide_loop()
    data = found(collection(positions + np.random.default_rng(5).normal(0, 0.11, positions.shape)))
    distances = np.hypot(np.hypot(positions[:, 0], positions[:, 2]) - 14, positions[:, 1])
    inside = np.all(np.abs(positions) < [21, 9, 21], axis=1)
    density = data.particles["DLD Density"][...]
    assert density[distances < 2].min() > 2 * density[inside & (distances > 9)].max()
    assert families(data) == ["1/2<111>"]


def test_the_voxel_grid_integrates_to_the_burgers_vector():
    data = found(gliding_screw(1.0), cores={"voxel_size": 4.0})
    grid = data.grids["dld-nye"]
    area = data.cell.volume / grid.count / data.cell[2, 2]
    total = area * grid["G Minus"][:, 2::3].sum(axis=0)
    of_atoms = np.nansum(data.particles["G Minus"][:, 2::3], axis=0) * 13.5 / data.cell[2, 2]
    assert_allclose(total, of_atoms, atol=0.01)
    assert_allclose(total, [0, 0, B], atol=0.08 * B)
    peak = np.unravel_index(grid["G Minus"][:, 8].argmax(), grid.shape[::-1])
    assert peak[1:] == (5, 9)  # the voxel that holds (1.0, 1.2)


@pytest.mark.parametrize("matrix", [turn(90, (1, 0, 0)), turn(2), turn(120, (0, 0, 1)), 0.1, 1e-10])
def test_a_transformation_between_the_modifiers_gives_the_moved_vector(matrix):
    matrix = matrix * np.eye(3) if np.isscalar(matrix) else matrix
    with pytest.warns(DLDWarning, match="turned, scaled"):
        (row,) = rows(found(gliding_screw(1.5), moved(matrix)), "dld-dislocations")
    vector = np.sign(row["Line Direction"] @ matrix[:, 2]) * row["Burgers Vector"]
    assert_allclose(vector, B * matrix[:, 2], atol=2e-3 * np.linalg.norm(vector))


@pytest.mark.filterwarnings("error")
def test_a_shift_between_the_modifiers_needs_no_new_analysis():
    (row,) = rows(found(gliding_screw(1.5), moved(np.eye(3), [7, 3, 1])), "dld-dislocations")
    assert_allclose(row["Position"][:2], [8.5, 4.2], atol=0.5)


def test_only_the_selected_defect_atoms_give_the_lines(tetrahedron):
    select = CommonNeighborAnalysisModifier(), ExpressionSelectionModifier(
        expression="StructureType != 1"
    )  # fmt: skip
    with pytest.warns(DLDWarning, match="not selected"):
        data = found(tetrahedron, before=select, only_selected=True)
    assert families(data) == ["1/6<110>"] * 6
    assert np.isnan(tensor(data, "G Minus")).any()


def test_a_margin_of_five_bonds_around_the_core_is_enough():
    whole = found(collection(glide_loop(size=(64, 40, 64))))
    far = ExpressionSelectionModifier(
        expression="(sqrt(Position.X^2 + Position.Z^2) - 14)^2 + Position.Y^2 > 15^2"
    )
    part = found(collection(glide_loop(size=(64, 40, 64))), far, DeleteSelectedModifier())
    assert part.particles.count < 0.5 * whole.particles.count
    (first,), (second,) = rows(whole, "dld-segments"), rows(part, "dld-segments")
    assert_allclose(second["Lattice Indices"], first["Lattice Indices"], atol=1e-9)
    assert second["Length"] == pytest.approx(first["Length"], rel=0.02)
