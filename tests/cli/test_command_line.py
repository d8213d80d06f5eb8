"""`ovito-dld`, on files that the tests write."""

import csv
import gzip
import io
import json
import os
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from builders import SAMPLE, F, collection, crystal, write_dump
from numpy.testing import assert_allclose
from ovito.io import export_file, import_file

from ovito_dld import DiscreteLocalDeformationModifier
from ovito_dld.cli import main
from ovito_dld.cli.arguments import build_parser
from ovito_dld.cli.inputs import settings_in
from ovito_dld.ovito_tools.versions import headless_renderer
from ovito_dld.parameters import CoreParameters, Parameters, PipelineParameters

COMMAND = [sys.executable, "-m", "ovito_dld"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """perfect.lmp, and strained.dump with the same atoms under F."""
    monkeypatch.chdir(tmp_path)
    positions, cell, types = crystal()
    ids = np.arange(1, len(types) + 1)
    export_file(collection(positions, cell, ids=ids, types=types), "perfect.lmp", "lammps/data")
    write_dump("strained.dump", positions @ F.T, cell @ F.T)
    return tmp_path


def run(line, *more):
    return main([*line.split(), *map(str, more)])


def f1_in(name):
    labels = [i + j for i in "XYZ" for j in "XYZ"]
    if name.endswith(".npz"):
        with np.load(name) as arrays:
            assert list(arrays["F1 Plus.components"]) == labels
            return arrays["F1 Plus"]
    if name.endswith(".npy"):
        return np.transpose([np.load(name)[f"F1 Plus.{label}"] for label in labels])
    if ".csv" in name:
        with (gzip.open if name.endswith(".gz") else open)(name, "rt") as text:
            return [[float(row[f"F1 Plus.{k}"]) for k in labels] for row in csv.DictReader(text)]
    particles = import_file(name).compute().particles
    by_name = {key.lower(): values for key, values in particles.items()}
    return np.transpose([by_name[f"f1plus_{label.lower()}"] for label in labels])


@pytest.mark.parametrize("kind", ["dump", "xyz", "csv", "npy", "npz", "dump.gz", "csv.gz"])
def test_every_format_holds_the_map_under_its_component_names(kind, folder):
    assert run(f"compute strained.dump --reference perfect.lmp -o out.{kind}") == 0
    assert_allclose(f1_in(f"out.{kind}"), np.tile(F.ravel(), (256, 1)), atol=1e-12)
    assert {path.name for path in folder.iterdir()} == {
        "perfect.lmp",
        "strained.dump",
        f"out.{kind}",
    }


def test_text_keeps_double_precision():
    source = import_file(SAMPLE)
    source.modifiers.append(DiscreteLocalDeformationModifier())
    assert run("compute -o out.csv --frames -1", SAMPLE, "-p", "g minus.xz") == 0
    table = np.loadtxt("out.csv", delimiter=",", skiprows=1)
    assert table.shape[1] == 7
    assert_allclose(table[:, -1], source.compute(1).particles["G Minus"][:, 2], atol=1e-16, rtol=0)


def test_an_output_as_the_input_keeps_its_columns():
    assert run("compute strained.dump --reference perfect.lmp -o first.xyz") == 0
    assert run("compute first.xyz --reference strained.dump -o second.xyz") == 0
    particles = import_file("second.xyz").compute().particles
    assert_allclose(particles["F1Plus_XY"], F[0, 1], atol=1e-12)
    assert_allclose(particles["F1Plus_XY_2"], 0, atol=1e-12)


def test_a_displacement_table_with_the_users_columns():
    x, y = np.indices((8, 7)).reshape(2, -1)
    rows = np.transpose([x, y, 0.02 * y, -0.01 * x])
    np.savetxt("field.csv", rows, delimiter=",", header="east,north,a,b", comments="")
    assert run("compute field.csv --columns x=east,y=north,u=a,v=b --frame 1 -o out.npz") == 0
    assert_allclose(f1_in("out.npz"), [[1, 0.02, 0, -0.01, 1, 0, 0, 0, 1]] * 56, atol=1e-12)


def test_cores_as_json_and_as_text(capsys):
    assert run("cores --json", SAMPLE) == 0
    (record,) = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    b = 3.615 / 2**0.5
    vectors = [row["Burgers Vector"] for row in record["dislocations"]]
    assert_allclose(vectors, [[-b, 0, 0], [b, 0, 0]], atol=0.005)
    assert (record["frame"], len(record["partials"])) == (1, 4)
    assert run("cores", SAMPLE) == 0
    told = capsys.readouterr().out
    assert (told.count("straight"), told.count("partial ")) == (2, 4)


def test_a_table_instead_of_the_atoms():
    assert run("compute --table partials -o out.npy", SAMPLE) == 0
    assert_allclose(np.load("out.npy")["Character Angle"], [60] * 4, atol=0.5)


def test_the_demo_draws_a_core(capsys):
    assert run("demo") == 0
    assert Path("core.png").read_bytes().startswith(b"\x89PNG")
    assert capsys.readouterr().out.count("partial ") == 4


def test_map_shows_the_last_frame(capsys):
    assert run("map -o core.svg --arrows --scale-d111", SAMPLE) == 0
    assert "Frame 1:" in capsys.readouterr().err
    assert "G Minus.XZ" in Path("core.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("command", ["compute", "cores", "map", "render"])
def test_every_parameter_has_its_flag(command):
    definitions = Parameters, PipelineParameters, CoreParameters
    line, expected = [command, "in"] + ["-o", "out"] * (command != "cores"), {}
    for entry in (entry for definition in definitions for entry in fields(definition)):
        flag = entry.name.replace("_", "-")
        if isinstance(entry.default, bool):
            expected[entry.name] = not entry.default
            line.append(f"--no-{flag}" if entry.default else f"--{flag}")
        else:
            expected[entry.name] = entry.metadata.get("choices", [type(entry.default)(3)])[-1]
            line += [f"--{flag}", str(expected[entry.name])]
    assert settings_in(build_parser().parse_args(line), *definitions) == expected


def test_help_has_examples_and_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "map", "--help"],
        capture_output=True,
        text=True,
    )
    assert "ovito-dld map dipole.dump.gz -o core.png" in done.stdout
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded
    assert not loaded & {"numpy", "ovito", "numba"}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("compute absent.dump -o out.xyz", "no file absent.dump"),
        ("compute absent*.dump -o out.xyz", "No file matches"),
        ("compute junk.txt -o out.xyz", "cannot be read"),
        ("compute strained.dump --reference junk.txt -o out.xyz", "junk.txt cannot be read"),
        ("compute strained.dump -o out.docx", "no known format"),
        ("compute strained.dump -o nowhere/out.xyz", "cannot be written"),
        ("compute strained.dump -o strained.dump", "overwrite the input"),
        ("compute perfect.lmp --reference strained.dump -o ./strained.dump", "overwrite the input"),
        ("compute strained.dump -o out.xyz --frames 3", "selects nothing"),
        ("compute strained.dump -o out.xyz --frames a:b", "cannot be a:b"),
        ("compute strained.dump -o out.xyz --frames ::0", "cannot be ::0"),
        ("compute strained.dump -o out.xyz --order 9", "from 1 to 5"),
        ("compute strained.dump -o out.xyz --reference-frame 4", "frame 4 does not exist"),
        ("compute strained.dump -o out.xyz -p Nothing", "no property Nothing"),
        ("compute strained.dump -o out.xyz --jobs 0", "1 or more"),
        ("compute strained.dump -o out.xyz --table grains", "no particles"),
        ("compute strained.dump -o out.xyz --input-option what=1", "what"),
        ("cores strained.dump --reference perfect.lmp --correspondence identity", "integrates"),
        ("map strained.dump -o out.png --dislocation 2", "no dislocation 2"),
        ("render strained.dump -o out.pdf", "no known format"),
        ("render strained.dump -o out.mp4 --fps 0", "fps cannot be 0"),
        ("render strained.dump -o out.png --pixels 0 10", "too small"),
    ],
)
def test_an_error_is_one_line_and_leaves_nothing(line, cause, folder, capfd):
    Path("junk.txt").write_text("Dear reader,\nthis is no simulation.\n")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert run(line) == 1
    (told,) = capfd.readouterr().err.splitlines()
    assert cause in told
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_help_and_results_in_an_encoding_that_lacks_our_symbols(encoding, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    for command in ("compute", "cores", "map", "render", "demo"):
        with pytest.raises(SystemExit, match="0"):
            run(f"{command} --help")
    assert run("cores", SAMPLE) == 0
    told = stream.buffer.getvalue().decode(encoding)
    assert "torsion of Gamma2" in " ".join(told.split())
    assert "partial" in told and "?" not in told


@pytest.mark.parametrize("line", ["cores --frame 0", "map --frame 0 -o out.png"])
def test_each_note_is_told_once(line, capfd):
    assert run(line, SAMPLE) == 0
    assert "".join(capfd.readouterr()).count("compared with itself") == 1


def test_many_frames_share_a_note_and_pass_their_reference_in_silence(capfd):
    assert run("compute -o out.npy -j 2 --output-surface-strain", SAMPLE) == 0
    told = "".join(capfd.readouterr())
    assert told.count("surface strain is NaN") == 1 and "compared with itself" not in told


def test_a_wrong_flag_is_one_line(capsys):
    with pytest.raises(SystemExit, match="2"):
        run("cores strained.dump --ordr 2")
    assert len(capsys.readouterr().err.splitlines()) == 1


@pytest.mark.skipif(headless_renderer() is not None, reason="this OVITO needs no Vulkan")
@pytest.mark.skipif(sys.platform != "linux", reason="relies on Vulkan's Linux loader")
def test_without_vulkan_the_packages_are_named():
    done = subprocess.run(
        [*COMMAND, "render", "strained.dump", "-o", "out.png"],
        env=os.environ | {"VK_ICD_FILENAMES": "absent.json", "VK_DRIVER_FILES": "absent.json"},
        capture_output=True,
        text=True,
    )
    (told,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert "libvulkan1 mesa-vulkan-drivers" in told
    assert not Path("out.png").exists()


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar(monkeypatch):
    screen, terminal = os.openpty()
    monkeypatch.setattr("ovito_dld.cli.progress.PATIENCE", 0)
    with os.fdopen(terminal, "w") as stream:
        monkeypatch.setattr(sys, "stderr", stream)
        assert run("compute -o out.npy", SAMPLE) == 0
        assert b"0/2 frames" in os.read(screen, 4096)
    os.close(screen)
