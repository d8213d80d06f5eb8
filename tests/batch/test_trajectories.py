"""Many frames: ranges, patterns, resuming, and workers on this machine."""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from builders import F, crystal, write_dump
from numpy.testing import assert_allclose

from ovito_dld import DLDError
from ovito_dld.batch.export import Export
from ovito_dld.batch.remote import Task
from ovito_dld.batch.scheduling import on_processes
from ovito_dld.cli import main

FRAMES = 24


def strain_of(frame):
    return np.eye(3) + (F - np.eye(3)) * frame / FRAMES


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """md.0.dump to md.23.dump, and run.dump with all of them."""
    monkeypatch.chdir(tmp_path)
    positions, cell, _ = crystal()
    for frame in range(FRAMES):
        write_dump(f"md.{frame}.dump", positions @ strain_of(frame).T, cell @ strain_of(frame).T)
    Path("run.dump").write_text("".join(Path(f"md.{k}.dump").read_text() for k in range(FRAMES)))
    return tmp_path


def run(line, *more):
    return main([*line.split(), *more])


def assert_holds(name, frames, expected=strain_of):
    with np.load(name) as arrays:
        assert list(arrays["Frame"][::256]) == list(frames)
        assert_allclose(arrays["F1 Plus"][::256], [expected(k).ravel() for k in frames], atol=1e-12)


def finished(name):
    return list(Path(f".{name}.parts").glob("frame-*"))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.mark.parametrize("inputs", ["run.dump", "md.*.dump", "shell"])
def test_a_range_of_a_file_a_pattern_or_a_shells_list(inputs):
    names = sorted(map(str, Path().glob("md.*.dump"))) if inputs == "shell" else [inputs]
    assert run("compute --frames 2:-8:4 -o out.npz", *names) == 0
    assert_holds("out.npz", [2, 6, 10, 14])


def test_a_file_per_frame():
    assert run("compute run.dump --frames -2: -o out.*.npz") == 0
    assert sorted(path.name for path in Path().glob("*out*")) == ["out.22.npz", "out.23.npz"]
    assert_holds("out.23.npz", [23])


def test_a_frame_offset_starts_where_there_is_a_reference():
    assert run("compute run.dump --frame-offset -20 -o out.npz") == 0
    assert_holds(
        "out.npz", range(20, 24), lambda k: strain_of(k) @ np.linalg.inv(strain_of(k - 20))
    )


@pytest.mark.parametrize(
    ("change", "again"), [("nothing", range(5, 9)), ("flag", range(9)), ("input", range(9))]
)
def test_a_run_resumes_unless_something_changed(change, again, monkeypatch):
    write, written, stop = Export.write, [], [5]

    def interrupted(self, data, frame):
        if frame in stop:
            stop.clear()
            written.clear()
            raise KeyboardInterrupt
        written.append(frame)
        write(self, data, frame)

    monkeypatch.setattr(Export, "write", interrupted)
    line = "compute run.dump --frames :9 -o out.npz"
    assert run(line) == 130
    assert not Path("out.npz").exists()
    if change == "input":
        os.utime("run.dump", (1, 1))
    assert run(line + " --order 1" * (change == "flag")) == 0
    assert written == list(again)
    assert_holds("out.npz", range(9))


def test_a_killed_run_resumes_to_the_same_bytes():
    line = "compute run.dump --order 3 -o out.xyz"
    with subprocess.Popen([sys.executable, "-m", "ovito_dld", *line.split(), "-q"]) as process:
        wait_for(lambda: len(finished("out.xyz")) > 1)
        process.kill()
    assert not Path("out.xyz").exists()
    assert run(line) == run("compute run.dump --order 3 -o whole.xyz") == 0
    assert Path("out.xyz").read_bytes() == Path("whole.xyz").read_bytes()
    assert not list(Path().glob(".*"))


def test_local_processes_give_the_same_bytes():
    assert run("compute run.dump -o serial.csv") == run("compute run.dump -o out.csv -j 2") == 0
    assert Path("out.csv").read_bytes() == Path("serial.csv").read_bytes()


def test_a_workers_error_is_one_line(capfd):
    assert run("compute run.dump -o out.csv -j 2 --reference-frame 99") == 1
    (told,) = capfd.readouterr().err.splitlines()
    assert "Reference frame 99 does not exist" in told


def test_a_dask_cluster_gives_the_same_bytes_though_a_worker_is_killed():
    from distributed import Client, LocalCluster

    line = "compute run.dump --order 3 -o"
    assert run(line, "serial.dump") == 0
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())
        remote = [*line.split(), "out.dump", "--scheduler", cluster.scheduler_address]
        with subprocess.Popen([sys.executable, "-m", "ovito_dld", *remote]) as process:
            wait_for(lambda: finished("out.dump") or process.poll() is not None)
            psutil.Process(victim).kill()
            assert 0 < len(finished("out.dump")) < FRAMES
            assert process.wait(120) == 0
    assert Path("out.dump").read_bytes() == Path("serial.dump").read_bytes()


def test_a_task_whose_process_dies_is_tried_again():
    Path("mortal.py").write_text(
        "import os, pathlib\n"
        "def work(name, deaths):\n"
        "    with open(name, 'a') as log: log.write('x')\n"
        "    return name if pathlib.Path(name).stat().st_size > deaths else os._exit(9)\n"
    )
    tasks = [
        Task(name, "mortal:work", {"name": name, "deaths": n}) for n, name in enumerate("abcd")
    ]
    with on_processes(2) as runner:
        assert sorted(runner(tasks[:3])) == list(enumerate("abc"))
        with pytest.raises(DLDError, match="worked on d has died 3 times"):
            list(runner(tasks[3:]))


def test_an_empty_cluster_and_a_lost_scheduler_are_told():
    scheduler = (
        "from distributed import LocalCluster\n"
        "c = LocalCluster(n_workers=0, host='127.0.0.1', dashboard_address='127.0.0.1:0')\n"
        "print(c.scheduler_address, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", scheduler], **pipes) as cluster:
        line = f"compute run.dump -o out.csv --scheduler {cluster.stdout.readline()}"
        command = [sys.executable, "-m", "ovito_dld", *line.split()]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            first = process.stderr.readline()
            cluster.kill()
            (told,) = process.communicate(timeout=120)[1].splitlines()
    assert "has no workers" in first
    assert process.returncode == 1
    assert "was lost" in told and "it resumes" in told


def test_a_scheduler_that_does_not_answer(monkeypatch, capsys):
    monkeypatch.setattr("ovito_dld.batch.scheduling.CONNECT_TIMEOUT", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert run("compute run.dump -o out.csv --scheduler", address) == 1
    assert "No Dask scheduler answers" in capsys.readouterr().err
