"""The commands that write lines and follow them."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from builders import DATA, SAMPLE, collection, pipeline
from line_builders import B, gliding_screw, screw_dipole
from numpy.testing import assert_allclose
from ovito.io import export_file, import_file

from ovito_dld.cli import main

TETRAHEDRON = str(DATA / "cores" / "cu_tetrahedron.xyz.gz")
VALLEY = 6**0.5  # between equal places of a screw in bcc with a = 3


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def segments(capsys, *arguments):
    assert main(["cores", "--json", *arguments]) == 0
    return json.loads(capsys.readouterr().out)[0]["segments"]


def tracks_of(frames, *flags):
    for k, frame in enumerate(frames):
        frame.attributes["Timestep"] = 500 * k
    columns = ["Position.X", "Position.Y", "Position.Z"]
    export_file(pipeline(frames), "run.dump", "lammps/dump", columns=columns, multiple_frames=True)
    assert main(["track", "run.dump", "-o", "t.csv", "--correspondence", "ideal", *flags]) == 0
    tracks = {}
    for row in csv.DictReader(Path("t.csv").read_text(encoding="utf-8").splitlines()):
        tracks.setdefault(row["Track"], []).append(row)
    return list(tracks.values())


def column(track, name):
    return np.array([float(row[name]) for row in track])


def test_a_network_is_summed_up_by_family(capsys):
    assert main(["cores", TETRAHEDRON]) == 0
    assert capsys.readouterr().out.splitlines()[-2].split()[:2] == ["1/6<110>", "6"]


def test_ovito_reads_the_ca_file(capsys):
    ours = segments(capsys, TETRAHEDRON, "-o", "lines.ca")
    lines = import_file("lines.ca").compute().dislocations.lines
    assert len(lines) == 6
    for line, segment in zip(lines, ours, strict=True):
        assert_allclose(line.spatial_burgers_vector, segment["Burgers Vector"], atol=1e-6)
        assert_allclose(np.sort(np.abs(line.true_burgers_vector)), [0, 1 / 6, 1 / 6], atol=1e-6)
        assert line.length == pytest.approx(segment["Length"])


def test_vtk_reads_every_array_of_the_lines(capsys):
    vtk = pytest.importorskip("vtkmodules.vtkIOLegacy")
    ours, reader = segments(capsys, TETRAHEDRON, "-o", "lines.vtk"), vtk.vtkUnstructuredGridReader()
    reader.SetFileName("lines.vtk")
    reader.Update()
    grid = reader.GetOutput()
    cells, points = grid.GetCellData(), grid.GetPointData()
    assert grid.GetNumberOfCells() == 6
    for k, segment in enumerate(ours):
        cell = grid.GetCell(k)
        places = [grid.GetPoint(cell.GetPointId(n)) for n in range(cell.GetNumberOfPoints())]
        length = np.linalg.norm(np.diff(places, axis=0), axis=1).sum()
        assert length == pytest.approx(segment["Length"])
        expected = {"length": length, "segment": k + 1, "dislocation": 1, "family": 3}
        assert {n: cells.GetArray(n).GetValue(k) for n in expected} == pytest.approx(expected)
        assert_allclose(cells.GetVectors().GetTuple(k), segment["Burgers Vector"], atol=1e-9)
    assert points.GetArray("character_angle").GetRange()[1] > 85  # Stair rods are edges.
    assert points.GetArray("core_width").GetRange()[1] > 1


def test_vtk_reads_the_nye_grid_whose_integral_is_the_burgers_vector():
    vtk = pytest.importorskip("vtkmodules.vtkIOXML")
    assert main(["cores", SAMPLE, "--voxel-size", "3", "-o", "grid.vti"]) == 0
    reader = vtk.vtkXMLImageDataReader()
    reader.SetFileName("grid.vti")
    reader.Update()
    image, cell = reader.GetOutput(), import_file(SAMPLE, multiple_frames=True).compute(1).cell
    counts, corner = np.array(image.GetDimensions()) - 1, [0.0] * 3
    image.TransformIndexToPhysicalPoint(counts.tolist(), corner)
    assert_allclose(corner, np.sum(cell[...], axis=1), atol=1e-6)
    values = np.array(memoryview(image.GetCellData().GetArray("G Minus"))).reshape(
        *counts[::-1], 3, 3
    )
    left = values[:, :, : counts[0] // 2].sum(axis=(0, 1, 2)) * cell.volume / counts.prod()
    assert_allclose(left[:, 2] / cell[2, 2], [-2.556, 0, 0], atol=0.08)


def test_ca_files_hold_a_frame_each_and_all_the_usual_families(capsys):
    assert main(["cores", SAMPLE, "--frames", ":", "-o", "lines.*.ca"]) == 0
    source = import_file("lines.*.ca")
    assert [len(source.compute(k).dislocations.lines) for k in (0, 1)] == [0, 4]
    first, second = (Path(f"lines.{k}.ca").read_text(encoding="utf-8") for k in (0, 1))
    assert first.partition("SIMULATION")[0] == second.partition("SIMULATION")[0]
    assert "1/3<111>\n0.333333333333 0.333333333333 0.333333333333" in first
    assert main(["cores", SAMPLE, "--frames", ":", "-o", "all.ca"]) == 0
    assert "OVITO shows only the first" in capsys.readouterr().err
    assert Path("all.ca").read_text(encoding="utf-8") == first + second


def test_a_glide_of_known_speed(capsys):
    places = -12 + 3.1 * np.arange(8)
    (track,) = tracks_of([gliding_screw(x) for x in places])
    assert_allclose(column(track, "Position.X"), places, atol=0.6)
    assert_allclose(column(track, "Timestep"), 500 * np.arange(8))
    speed = float(capsys.readouterr().out.splitlines()[-1].split()[2])
    assert speed == pytest.approx(3.1 / 500, rel=0.02)


def test_tracks_run_on_through_the_periodic_boundary():
    positions, cell = screw_dipole(8, 7)
    cell[1, 2], positions = (
        0,
        positions - np.outer(positions[:, 1], [0, 0, cell[1, 2] / cell[1, 1]]),
    )
    step = np.array([3 * VALLEY, 0, 0])
    frames = [collection(positions + k * step, cell) for k in range(10)]
    tracks = tracks_of(frames)
    assert len(tracks) == 2
    for track in tracks:
        assert_allclose(np.diff(column(track, "Position.X")), step[0], atol=0.2)
        assert abs(column(track, "Burgers Vector.Z").mean()) == pytest.approx(B, rel=0.01)


def test_a_jump_beyond_the_limit_starts_a_new_track():
    tracks = tracks_of([gliding_screw(x) for x in (-12, -11, 10, 11)], "--max-jump", "8")
    assert [column(track, "Frame").tolist() for track in tracks] == [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("cores -o lines.txt", ".vtk"), ("track -o t.csv --max-jump 0", "above 0")],
)
def test_a_wrong_request_is_refused(flags, cause, capsys):
    assert main([*flags.split(), TETRAHEDRON]) == 1
    assert cause in capsys.readouterr().err
    assert not list(Path().iterdir())
