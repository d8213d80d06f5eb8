"""A frame in tiles gives what the whole frame gives, whoever works on them."""

import io
import json
import os
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest
from builders import DATA, F, collection, crystal, turn, wavy
from numpy.testing import assert_allclose, assert_array_equal
from ovito.io import export_file

from ovito_dld.batch import tile_tasks as tiles
from ovito_dld.cli import main

COLUMNS = ["Particle Identifier", "Particle Type", "Position.X", "Position.Y", "Position.Z"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """perfect.dump, and two frames in another order: wavy.dump, and grains.dump of two grains."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ovito_dld.neighborhoods.bonds.BONDS_PER_CHUNK", 2048)
    for module in ("runtime.storage", "frames.frame", "neighborhoods.tiled_search"):
        monkeypatch.setattr(f"ovito_dld.{module}.ROWS_PER_BLOCK", 700)
    for module in ("density", "good_crystal", "grid"):
        monkeypatch.setattr(f"ovito_dld.topology.{module}.ATOMS_PER_CHUNK", 900)
    monkeypatch.setattr("ovito_dld.analysis.tiled_fits.ATOMS_PER_PART", 100)
    positions, cell, types = crystal("fcc", (14, 7, 6))
    random = np.random.default_rng(4)
    order = random.permutation(len(types))[5:]  # with five vacancies
    noise = random.normal(0, 0.05, positions.shape)
    write("perfect.dump", positions, cell, np.arange(len(types)))
    write("wavy.dump", ((wavy(positions, cell) + noise) @ F.T)[order], cell @ F.T, order)
    block = crystal("fcc", (20, 20, 20))[0] - 40
    halves = [block + 0.1, block @ turn(33).T]
    halves = [
        h[np.all(np.abs(h - [15 * s, 0, 0]) < 14.2, axis=1)]
        for h, s in zip(halves, (-1, 1), strict=True)
    ]
    both = np.vstack(halves)
    both = random.permutation(both + random.normal(0, 0.05, both.shape))
    write("grains.dump", both, 80 * np.eye(3), np.arange(len(both)), pbc=False)


def write(name, positions, cell, order, pbc=True):
    upper = np.linalg.qr(cell.T)[0]  # LAMMPS wants the first cell vector along x.
    upper *= np.sign(np.diag(cell @ upper))
    types = np.ones(len(order), dtype=int)
    data = collection(positions @ upper, np.tril(cell @ upper), pbc, order + 1, types)
    export_file(data, name, "lammps/dump", columns=COLUMNS, precision=15)


def computed(line, *more):
    assert main(["compute", "-q", "-o", "out.npz", *line.split(), *more]) == 0
    with np.load("out.npz") as arrays:
        return dict(arrays)


def assert_alike(found, expected):
    assert list(found) == list(expected)
    for name, values in expected.items():
        if values.dtype.kind == "f":
            assert_allclose(found[name], values, rtol=0, atol=1e-12, err_msg=name)
        else:
            assert_array_equal(found[name], values, err_msg=name)


@pytest.mark.parametrize(
    "line",
    [
        "wavy.dump --reference perfect.dump --output-strain --output-slip-vector",
        "wavy.dump --reference perfect.dump --order 3 --output-residuals",
        "wavy.dump --reference perfect.dump --correspondence identity --order 3",
        "wavy.dump --reference perfect.dump --output-s2",
        "wavy.dump --weighting gaussian --suffix A",
        "wavy.dump --reference perfect.dump --single-precision --output-plastic",
        "wavy.dump --reference perfect.dump --fit coupled --pbc 1 0 1",
        "grains.dump",
    ],
)
def test_tiles_give_the_values_of_the_whole_frame(line):
    whole = computed(line)
    assert np.isfinite(next(v for k, v in whole.items() if k.startswith("G Minus"))).mean() > 0.8
    assert_alike(computed(line, "--tile-size", "200"), whole)
    assert not list(Path().glob(".*"))


def test_grains_are_joined_across_tiles():
    table = computed("grains.dump --table grains --tile-size 200")
    assert len(table["Grain"]) == 2
    assert_alike(table, computed("grains.dump --table grains"))


@pytest.mark.parametrize(
    ("name", "more"), [("cu_edge", ""), ("fe_screw", ""), ("fe_screw", "--output-s2")]
)
def test_lines_are_joined_across_tiles(name, more, capsys):
    def found(*flags):
        file = str(DATA / "cores" / f"{name}.dump.gz")
        assert main(["cores", "-q", "--json", file, *more.split(), *flags]) == 0
        return json.loads(capsys.readouterr().out, parse_float=lambda text: round(float(text), 7))

    whole = found()
    assert len(whole[0]["dislocations"]) >= 1
    assert found("--tile-size", "150") == whole
    assert not list(Path().glob(".*"))


def test_the_file_does_not_depend_on_the_workers():
    line = "wavy.dump --reference perfect.dump --tile-size 500"
    computed(line, "-p", "G Minus")
    alone = Path("out.npz").read_bytes()
    computed(line, "-p", "G Minus", "--jobs", "2")
    assert Path("out.npz").read_bytes() == alone


@pytest.mark.parametrize("kind", ["dump", "xyz"])
def test_a_frame_that_a_worker_reads_keeps_its_columns_types_and_cell(kind):
    positions, cell, types = crystal("B2", (9, 8, 7))
    random = np.random.default_rng(5)
    data = collection(
        positions + random.normal(0, 0.03, positions.shape), cell, (1, 0, 1), None, types,
        Force=random.random(positions.shape), Selection=positions[:, 0] > 5,
    )  # fmt: skip
    for number, name in enumerate(["Ni", "Al"], types.min()):
        data.particles_.particle_types_.add_type_id(number, data.particles_, name)
    columns = [*COLUMNS[1:], "Force.X", "Force.Y", "Force.Z", "Selection"]
    export_file(data, "alloy.xyz", "xyz", columns=columns)
    line = "compute -q alloy.xyz --only-selected --order 1 --pbc 1 0 0 -o"
    assert main([*line.split(), f"whole.{kind}"]) == 0
    assert main([*line.split(), f"tiled.{kind}", "--tile-size", "300", "--jobs", "2"]) == 0
    assert Path(f"tiled.{kind}").read_bytes() == Path(f"whole.{kind}").read_bytes()


def test_a_cluster_gives_the_whole_frames_lines_though_a_worker_is_killed(capsys):
    distributed = pytest.importorskip("distributed")
    line = ["cores", "-q", "--json", str(DATA / "cores" / "cu_edge.dump.gz")]
    assert main(line) == 0
    whole, killed = capsys.readouterr().out, []

    def kill(victim):
        while not list(Path().glob(".*/tiles-*/bonds-*")) and not killed:
            time.sleep(0.01)
        victim.kill()
        killed.append(victim)

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(host="127.0.0.1", **options) as own, own.get_client() as client:
        victim = psutil.Process(min(client.run(os.getpid).values()))
        threading.Thread(target=kill, args=[victim], daemon=True).start()
        ended = main([*line, "--tile-size", "1000", "--scheduler", own.scheduler_address])
        killed.append(None)
    assert ended == 0 and killed[0] is victim
    assert capsys.readouterr().out == whole
    assert not list(Path().glob(".*"))


def test_work_that_does_not_arrive_is_refused(monkeypatch, capsys):
    @contextmanager
    def stale(path, low, high):
        yield io.BytesIO(path.read_bytes())

    monkeypatch.setattr(tiles, "locked", stale)
    assert main(["compute", "wavy.dump", "-o", "out.npz", "--tile-size", "500"]) != 0
    assert "does not show on this machine" in capsys.readouterr().err


def test_grains_do_not_depend_on_the_blocks_of_the_flood(monkeypatch):
    whole = computed("grains.dump")
    monkeypatch.setattr("ovito_dld.grains.domains.BLOCK_BITS", 6)
    assert set(whole["DLD Grain"]) >= {1, 2}
    assert_alike(computed("grains.dump"), whole)


def test_an_interrupted_run_resumes_at_the_next_tile(monkeypatch):
    line, saved, save = "wavy.dump --reference perfect.dump --tile-size 300", [], tiles.save_arrays

    def interrupted(path, arrays):
        if sum(name.startswith("fits") for name in saved) == 3 and "stop" not in saved:
            saved.append("stop")
            raise KeyboardInterrupt
        saved.append(path.name)
        save(path, arrays)

    monkeypatch.setattr(tiles, "save_arrays", interrupted)
    assert main(["compute", "-q", "-o", "out.npz", *line.split()]) != 0
    assert saved[-1] == "stop" and not Path("out.npz").exists()
    assert_alike(computed(line), computed(line, "--tile-size", "0"))
    kept = [name for name in saved if name.startswith(("fits", "bonds"))]
    assert saved.index(kept[-1]) > saved.index("stop") and len(kept) == len(set(kept))


def test_a_large_frame_is_tiled_unasked(monkeypatch):
    saved, save = [], tiles.save_arrays
    monkeypatch.setattr(
        tiles, "save_arrays", lambda path, arrays: (saved.append(path), save(path, arrays))
    )
    monkeypatch.setattr("ovito_dld.batch.memory_plan.TILE_SIZE", 500)
    whole = computed("wavy.dump")
    assert not saved
    monkeypatch.setattr("ovito_dld.batch.memory_plan.memory_limit", lambda: 2e6)
    assert_alike(computed("wavy.dump"), whole)
    assert len(saved) > 4


def test_only_what_is_written_is_stored(monkeypatch):
    stored, save = [], tiles.save_arrays
    monkeypatch.setattr(
        tiles, "save_arrays", lambda path, arrays: (stored.append(arrays), save(path, arrays))
    )
    computed("wavy.dump --tile-size 500 -p", "G Minus.XZ")
    status, G = stored[-1]  # as bytes
    assert len(G) / 8 == 9 * len(status) / 4


@pytest.mark.parametrize("name", ["DLD Status", "DLD Neighbors"])
def test_a_column_does_not_depend_on_the_others_that_are_written(name):
    line = "wavy.dump --reference perfect.dump --correspondence identity --cutoff 2.9"
    assert_array_equal(computed(line, "-p", "F1 Plus", name)[name], computed(line)[name])


def test_a_missing_scratch_folder_is_named(monkeypatch, capsys):
    monkeypatch.setenv("OVITO_DLD_SCRATCH", "nowhere")
    assert main(["compute", "wavy.dump", "-o", "out.npz", "--tile-size", "500"]) != 0
    assert "work file cannot be written in nowhere" in capsys.readouterr().err
