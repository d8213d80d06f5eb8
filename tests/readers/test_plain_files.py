"""Tables of points, odd encodings of atoms, and files that must be refused with their cause."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from builders import SAMPLE, F, crystal, tensor, volterra
from line_builders import sheet
from numpy.testing import assert_allclose
from ovito.io import export_file, import_file

from ovito_dld import DiscreteLocalDeformationModifier, DLDWarning, core_map
from ovito_dld.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*no line was sought")
GRID = np.indices((12, 12)).reshape(2, -1).T.astype(float)
SCATTERED = GRID + np.random.default_rng(0).uniform(-0.2, 0.2, GRID.shape)
SAVED_AS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CR": lambda text: text.replace("\n", "\r").encode(),
}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, header, *columns, delimiter=","):
    rows = np.column_stack(columns)
    np.savetxt(name, rows, "%.12g", delimiter, header=header, comments="", encoding="utf-8")
    return name


def analyzed(name, frame=1):
    source = import_file(name)
    source.modifiers.append(DiscreteLocalDeformationModifier())
    return source.compute(frame)


@pytest.mark.parametrize(
    ("header", "delimiter", "more"),
    [("", ",", 0), ("", " ", 0), ("# x y", "\t", 0), ("Columns\nx (nm);y (nm)", ";", 0),
     ("x_position,y_position,sigma_x,amplitude", ",", 2)],
)  # fmt: skip
def test_atom_columns_are_a_lone_crystal(header, delimiter, more, capsys):
    positions = sheet("triangular", 45)[0]
    b = np.sort(np.linalg.norm(positions - positions[500], axis=1))[1]
    positions = volterra(positions, [b, 0, 0], (0.2, 1.2))[:, :2]
    save("columns.txt", header, positions, np.ones((len(positions), more)), delimiter=delimiter)
    assert_allclose(import_file("columns.txt").compute().particles.positions[:, :2], positions)
    assert main(["cores", "columns.txt", "--json"]) == 0
    (line,) = json.loads(capsys.readouterr().out)[0]["dislocations"]
    assert_allclose(line["Burgers Vector"], [b, 0, 0], atol=0.03)


def test_three_bare_columns_are_a_solid_and_types_keep_their_names(capsys):
    positions, _, types = crystal("B2", (6, 6, 6), 3)
    assert main(["cores", save("solid.txt", "", positions, delimiter=" ")]) == 0
    assert "bcc lattice" in capsys.readouterr().out
    rows = [
        f"{'ζAl'[t - 1 : 2 * t - 1]},{x},{y},{z}"
        for t, (x, y, z) in zip(types, positions, strict=True)
    ]
    Path("b2.csv").write_text("\n".join(["element,x,y,z", *rows]), encoding="utf-8")
    data = analyzed("b2.csv", 0)
    assert data.attributes["DLD.lattice"] == "B2"
    assert {kind.name for kind in data.particles.particle_types.types} == {"ζ", "Al"}


def test_tracked_particles_are_a_trajectory():
    order = np.random.default_rng(1).permutation(144)[:-1]  # One particle is lost.
    moved = (SCATTERED @ F[:2, :2].T)[order]
    points, numbers = np.vstack([SCATTERED, moved]), np.append(np.arange(144), order)
    save(
        "t.csv",
        ",y,x,frame,particle",
        np.arange(287),
        points[:, ::-1],
        np.repeat([3, 7], [144, 143]),
        numbers,
    )
    data = analyzed("t.csv")
    assert data.attributes["Timestep"] == 7
    assert_allclose(tensor(data, "F1 Plus")[:, :2, :2], [F[:2, :2]] * 143, atol=1e-9)


@pytest.mark.parametrize("saved", SAVED_AS)
@pytest.mark.parametrize("kind", ["dump", "xyz", "data"])
def test_atoms_open_however_their_text_was_saved(kind, saved, tmp_path):
    original = str(tmp_path / f"clean.{kind}")
    if kind == "dump":
        Path(original).write_bytes(gzip.decompress(Path(SAMPLE).read_bytes()))
    else:
        columns = {"columns": ["Particle Type", "Position.X", "Position.Y", "Position.Z"]}
        export_file(
            import_file(SAMPLE),
            original,
            *{"xyz": ["xyz"], "data": ["lammps/data"]}[kind],
            **columns if kind == "xyz" else {},
        )
    Path(f"odd.{kind}").write_bytes(SAVED_AS[saved](Path(original).read_text(encoding="utf-8")))
    clean, odd = import_file(original), import_file(tmp_path / f"odd.{kind}")
    assert odd.num_frames == clean.num_frames
    clean, odd = (source.compute(source.num_frames - 1) for source in (clean, odd))
    assert_allclose(odd.particles.positions, clean.particles.positions)
    assert_allclose(odd.cell, clean.cell)
    assert odd.attributes["SourceFile"].endswith(f"odd.{kind}")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_type_keeps_its_letters(encoding):
    positions, _, _ = crystal()
    rows = [f"Kupferε {x} {y} {z}" for x, y, z in positions]
    Path("a.xyz").write_text("\n".join([str(len(rows)), "", *rows, ""]), encoding=encoding)
    assert main(["compute", "a.xyz", "-o", "a.csv", "-p", "DLD Status"]) == 0
    assert Path("a.csv").read_text(encoding="utf-8").count("Kupferε") == len(rows)


@pytest.mark.parametrize(
    ("content", "said", "unsaid"),
    [
        (b"", "empty", "detect"),
        (b"PK\3\4 and so on", "zip archive", "detect"),
        (b"Dear colleague,\nthe data follow.", "begins with 'Dear colleague,'", "detect"),
        (b"16 16 0.1 0.2 51\n32 16 0.1 0.3 46\n", "5 is 51", "detect"),
        (b"x,y,vx,vy\n0,0,1,1\n0,1,1,1\n", "no velocity, such as 'vx'", "u=vx"),
        (b'VARIABLES="X mm","Y mm","U m/s","V m/s"\n0,0,1,1\n', "not velocities", "u=3"),
        (b"x,y,frame\n0,0,0\n0,1,1\n", "Link the points", "detect"),
    ],
)
def test_a_refusal_says_what_the_file_looked_like(content, said, unsaid, capsys):
    Path("a.txt").write_bytes(content)
    assert main(["compute", "a.txt", "-o", "out.csv"]) == 1
    error = capsys.readouterr().err
    assert said in error
    assert unsaid not in error


def test_matchid_2024_lists_deformed_positions():
    names = "coor.X,coor.Y,disp.Horizontal Displacement U,disp.Vertical Displacement V"
    with pytest.warns(DLDWarning, match="MatchID 2024 lists those"):
        data = analyzed(save("m.csv", names, SCATTERED * [1, 1.2], SCATTERED * [0, 0.2]))
    assert_allclose(tensor(data, "F1 Plus")[:, 1, 1], 1.2)


def test_a_large_strain_of_unknown_positions_gets_a_note():
    with pytest.warns(DLDWarning, match="matters at a strain of 0.2"):
        import_file(save("m.csv", "x,y,u,v", SCATTERED, SCATTERED * [0, 0.2]))


@pytest.mark.parametrize("mark", [3.4028235e38, -1e10])
def test_an_absurd_vector_is_a_failed_point(mark):
    moves = GRID @ (F[:2, :2] - np.eye(2)).T
    moves[77] = mark
    with pytest.warns(DLDWarning, match="line 79.*failed"):
        F1 = tensor(analyzed(save("m.csv", "x,y,u,v", GRID, moves)), "F1 Plus")
    assert np.isnan(F1[77]).all()
    assert_allclose(np.delete(F1, 77, axis=0)[:, :2, :2], [F[:2, :2]] * 143, atol=1e-9)


def test_ncorr_has_the_header_of_davis():
    header = '#nCorr 1.2 2D-vector 4 12 12 "" "pixel" "" "pixel" "displacement" "pixel"'
    data = analyzed(save("n.txt", header, GRID, 0.01 * GRID + 1, delimiter="\t"))
    assert_allclose(tensor(data, "F1 Plus")[:, 0, 0], 1.01)


def test_one_far_point_does_not_blank_a_map():
    points = np.vstack([GRID, [1e9, 1e9]])
    figure = core_map(analyzed(save("m.csv", "x,y,u,v", points, np.minimum(points, 99) / 100)))
    assert 11 < np.ptp(figure.axes[0].get_xlim()) < 15


@pytest.mark.parametrize(
    "flags", ["cores --ramp-width 1e6", "cores --cutoff 1e6", "map -o a.png --size 1e4 1e4"]
)
def test_a_length_out_of_all_proportion_is_refused(flags, capsys):
    assert main([flags.split()[0], SAMPLE, *flags.split()[1:]]) == 1
    assert "the whole frame is only 265 across" in capsys.readouterr().err


def test_the_columns_of_points_are_brought_to_one_unit():
    data = import_file(save("p.csv", "x [nm],y [pm]", SCATTERED * [1, 1000])).compute()
    assert_allclose(data.particles.positions[:, :2], SCATTERED, atol=1e-9)
    assert data.attributes["PointTable.unit"] == "nm"


def test_titles_are_skipped_and_a_damaged_first_row_is_no_header(capsys):
    name = save("p.csv", "Run 7,\nx [nm],y [nm]", SCATTERED)
    assert_allclose(
        import_file(Path(name).absolute()).compute().particles.positions[:, :2], SCATTERED
    )
    assert main(["cores", save("q.csv", "x,y\nca. 0.3,0.1", SCATTERED)]) == 1
    assert "line 2: 'ca. 0.3'" in capsys.readouterr().err


def test_blank_lines_may_end_an_xyz_file(capsys):
    rows = [f"Cu {x} {y} {z}" for x, y, z in crystal()[0]]
    Path("b.xyz").write_text("\n".join(["256", "", *rows, "", "  ", ""]), encoding="utf-8")
    assert main(["cores", "b.xyz"]) == 0
    assert "fcc lattice" in capsys.readouterr().out
