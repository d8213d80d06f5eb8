"""Loops, glide planes and line densities, against what the tests put in."""

import json

import numpy as np
import pytest
from builders import DATA, collection, oriented, rows, turn, volterra
from line_builders import B, ball, crossed_screws, found, glide_loop, screw_dipole
from model_crystals.atoms import Atoms, write_dump
from model_crystals.defects import relaxed_disc
from model_crystals.lattices import box
from model_crystals.loops import circle, polygon_displacements, with_loop
from numpy.testing import assert_allclose
from ovito.io import import_file

from ovito_dld.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*no line was sought")


def label(data, table, name, row=0):
    column = data.tables[table][name]
    return column.type_by_id(column[row]).name


def test_a_glide_loop_is_a_third_screw_and_a_third_edge():
    Q = turn(40)
    data = found(collection(glide_loop(18, (62, 30, 62)) @ Q.T))
    (system,), (loop,) = rows(data, "dld-slip-systems"), rows(data, "dld-loops")
    assert system["Length"] == pytest.approx(2 * np.pi * 18, rel=0.05)
    for name in ("Screw Length", "Edge Length"):
        assert system[name] == pytest.approx(system["Length"] / 3, rel=0.15)
    for normals in (data.lines["dld-lines"], data.tables["dld-segments"], system):
        assert_allclose(np.abs(normals["Glide Plane"] @ Q[:, 1]), 1, atol=1e-3)
    assert sorted(np.abs(system["Plane Indices"])) == [0, 1, 1]
    assert system["Plane Indices"] @ system["Lattice Indices"] == pytest.approx(0)
    assert (label(data, "dld-loops", "Nature"), loop["Point Defects"]) == ("glide", 0)
    assert loop["Diameter"] == pytest.approx(36, rel=0.05)
    (grain,) = rows(data, "dld-grains")
    assert grain["Line Density"] == pytest.approx(system["Length"] / (13.5 * grain["Atoms"]), 0.01)
    assert grain["Necessary Density"] < 1e-6 * grain["Line Density"]


def test_screw_and_edge_lengths_are_told_apart():
    (system,) = rows(found(collection(*screw_dipole(8, 7))), "dld-slip-systems")
    assert (system["Screw Length"], system["Edge Length"]) == pytest.approx((2 * B, 0))


@pytest.mark.parametrize(("signs", "share"), [((1, 1, 1), 1), ((1, -1), 0)])
def test_a_tilt_wall_is_all_necessary_and_a_dipole_not_at_all(signs, share):
    size = (70, 120, 2 * 3 * 6**0.5)
    perfect = oriented("bcc", [[1, 1, 1], [-1, 1, 0], [-1, -1, 2]], size, a=3)
    positions = perfect.copy()
    for sign, y in zip(signs, np.array([-14, 14, 0]) * 3 / 2**0.5 + 1.5, strict=False):
        positions += volterra(perfect, [sign * B, 0, 0], (0.1, y)) - perfect
    data = found(collection(positions, np.diag(size), [0, 0, 1]))
    (grain,) = rows(data, "dld-grains")
    expected = len(signs) * size[2] / (13.5 * len(positions))
    assert grain["Line Density"] == pytest.approx(expected, rel=0.03)
    assert grain["Necessary Density"] == pytest.approx(share * expected, abs=0.03 * expected)
    assert sum(row["Edge Length"] for row in rows(data, "dld-slip-systems")) == pytest.approx(
        len(signs) * size[2], rel=0.03
    )


def test_crossed_screws_as_in_a_twist_boundary_are_all_necessary():
    data = found(crossed_screws((1.0, -8.6), (9.9, 0.2)))
    (grain,) = rows(data, "dld-grains")
    assert data.attributes["DLD.segments"] == 2
    assert grain["Necessary Density"] == pytest.approx(grain["Line Density"], rel=0.02)


def test_cross_slip_shows_as_a_change_of_plane():
    """A loop on (1-10) whose half beyond its screw diameter is folded onto (10-1)."""
    positions, _, cell = ball("bcc", 30000)
    b, normals = np.full(3, 0.5) @ cell, np.array([[1, -1, 0], [1, 0, -1]]) / 2**0.5
    along, angles = b / np.linalg.norm(b), np.linspace(0, np.pi, 25)[:-1, None]
    corners = 26 * np.vstack([
        sign * (np.cos(angles) * along + np.sin(angles) * np.cross(normal, along))
        for sign, normal in zip((1, -1), normals, strict=True)
    ])  # fmt: skip
    data = found(collection(positions + polygon_displacements(positions, corners, b)))
    lines = data.lines["dld-lines"]
    sides = lines["Position"][...] @ (np.cross(normals, along).T * [1, -1])
    for normal, side in zip(normals, sides.T, strict=True):
        assert np.mean(np.abs(lines["Glide Plane"][side > 10] @ normal) > 0.999) >= 0.95
    assert_allclose(data.tables["dld-slip-systems"]["Length"][:2], 26 * np.pi, rtol=0.2)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_prismatic_loop_across_the_periodic_boundary(sense):
    perfect, b = box("bcc", (22, 22, 22), 3), np.full(3, 1.5)
    loop = circle([33.1, 33.3, 33.6], sense * b, 15, b)
    positions = with_loop(perfect.positions, loop)[0]
    data = found(collection(np.add(positions, [30, 27, 0]), perfect.cell))
    (row,), added = rows(data, "dld-loops"), len(positions) - len(perfect.positions)
    assert label(data, "dld-loops", "Nature") == ("interstitial" if added > 0 else "vacancy")
    assert label(data, "dld-loops", "Family") == "1/2<111>"
    assert row["Point Defects"] == pytest.approx(added, abs=1 + 0.04 * abs(added))
    assert_allclose(row["Center"], [63.1, 60.3, 33.6], atol=1.5)
    assert_allclose(np.abs(row["Plane Indices"]), 1)
    assert_allclose(
        row["Habit Plane"] * np.sign(row["Burgers Vector"] @ b), sense / 3**0.5, atol=0.06
    )
    assert row["Burgers Vector"] @ row["Area"] / 13.5 == pytest.approx(added, rel=0.2)


@pytest.mark.lammps
@pytest.mark.parametrize("count", [19, -61, 127])
def test_the_defects_of_a_relaxed_loop_are_counted(count):
    atoms = relaxed_disc(count)
    (loop,) = rows(found(collection(atoms.positions, atoms.cell)), "dld-loops")
    assert loop["Counted"]
    assert loop["Point Defects"] == pytest.approx(count, abs=1 + 0.04 * abs(count))


def test_a_faulted_loop_is_one_row_and_a_tetrahedron_none():
    positions, _, cell = ball("fcc", 20000)
    b = np.full(3, 1 / 3) @ cell
    closed = with_loop(positions, circle([0.61, 0.47, 0.53], -b, 17, b))[0]
    data = found(collection(closed))
    (loop,), lost = rows(data, "dld-loops"), len(positions) - len(closed)
    assert label(data, "dld-loops", "Family") == "1/3<111>"
    assert loop["Point Defects"] == pytest.approx(-lost, abs=1 + 0.04 * lost)
    assert_allclose(loop["Lattice Indices"], 1 / 3, atol=1e-9)
    tetrahedron = import_file(DATA / "cores" / "cu_tetrahedron.xyz.gz").compute()
    assert found(tetrahedron).attributes["DLD.loops"] == 0


def test_the_command_lists_few_loops_and_sums_up_many(tmp_path, capsys):
    perfect, b = box("bcc", (15, 15, 15), 3), np.full(3, 1.5)
    positions = with_loop(perfect.positions, circle([22.6, 22.8, 23.1], b, 9, b))[0]
    one, added = Atoms(perfect.cell, positions, np.ones(len(positions), int)), len(positions) - 6750
    path, chart = str(tmp_path / "loops.dump"), tmp_path / "sizes.svg"
    write_dump(path, [one])
    assert main(["cores", path]) == 0
    words = capsys.readouterr().out.splitlines()[-1].split()
    assert words[1] == "interstitial"
    assert int(words[-1]) == pytest.approx(added, abs=2)
    write_dump(path, [one.repeat([3, 2, 2])])
    assert main(["cores", path, "--histogram", str(chart)]) == 0
    census = capsys.readouterr().out.splitlines()[-1].split()
    assert census[:3] == ["interstitial", "1/2<111>", "12"]
    assert float(census[3]) == pytest.approx(45.0**-3, rel=1e-3)
    assert int(census[-1]) == pytest.approx(12 * added, rel=0.05)
    assert "1/2&lt;111&gt; interstitial" in chart.read_text(encoding="utf-8").replace(
        "<111>", "&lt;111&gt;"
    )
    assert main(["cores", path, "--json"]) == 0
    (record,) = json.loads(capsys.readouterr().out)
    assert [loop["Nature"] for loop in record["loops"]] == ["interstitial"] * 12
