"""The files that we write, as the programs around us read them."""

import csv
import io
import subprocess
import tracemalloc
from pathlib import Path

import ase.io
import numpy as np
import pandas
import pytest
from builders import SAMPLE, F, collection, crystal, turn
from numpy.testing import assert_allclose, assert_array_equal
from ovito.io import import_file

from ovito_dld import DiscreteLocalDeformationModifier, DLDWarning
from ovito_dld.batch.columns import Column, FrameColumns, columns_of, frame_columns, properties_of
from ovito_dld.batch.decimals import as_lines
from ovito_dld.batch.export import Export
from ovito_dld.batch.job import Job
from ovito_dld.cli import main

POSITIONS, CUBE, _ = crystal(repeats=(3, 3, 3))
TILTED = np.array([[12.5, 0, 0], [-1.25, 11.75, 0], [2.5, -0.75, 12.25]])
ORIGIN = np.array([-3.0, 1.5, 0.25])
VALUES = np.random.default_rng(1).normal(size=len(POSITIONS))
ODD_TYPES = ["=1+1", "$x_{$", "<b>Cu</b>", "a,b"]
COLLIDING = ["id", "ID", "id_2", "type", "x", "xu", "vx", "Z", "pos", "species", "element", "Frame"]
ODD_NAMES = ["=1+1", "$e_{", "$e_{$", "its", "it's", "a,b", 'say "hi"', "Dehnung ε [%]", "@SUM(A1)"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, *frames):
    export = Export(str(Path(name).absolute()), [])
    export.begin(Job([], None, {}, {}), range(len(frames)))
    for k, data in enumerate(frames):
        if not isinstance(data, FrameColumns):
            data = frame_columns(data, k, columns_of(properties_of(data.particles)))
        export.write_columns(data)
    export.finish(range(len(frames)))
    return name


def atoms_in(cell, **more):
    positions = (POSITIONS + 0.5) @ np.linalg.inv(CUBE) @ cell + ORIGIN
    return collection(positions, cell, [1, 0, 1], origin=ORIGIN, **more), positions


def with_names(names):
    data = collection(POSITIONS, CUBE, types=np.arange(len(POSITIONS)) % len(names) + 1)
    for number, name in enumerate(names, 1):
        data.particles_.particle_types_.add_type_id(number, data.particles_, name=name)
    return data, np.resize(names, len(POSITIONS)).tolist()


def type_names(particles):
    return [particles.particle_types.type_by_id(k).name for k in particles.particle_types[...]]


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_every_number_comes_back_exactly(kind):
    size = np.dtype(kind).itemsize
    anything = np.frombuffer(np.random.default_rng(2).bytes(size * 50_000), kind)
    powers = np.ldexp(kind(1), np.arange(np.finfo(kind).minexp - 20, np.finfo(kind).maxexp))
    edges = np.array([0, np.inf, -np.inf, np.nan, np.finfo(kind).max], kind)
    values = np.concatenate(
        [anything[np.isfinite(anything)], powers, np.nextafter(powers, 0), edges]
    )
    read = np.array([float(word) for word in as_lines([values], " ", str).split()])
    assert_array_equal(read.astype(kind), values)


def test_numbers_are_as_short_as_pythons():
    values = [0.0, 0.1, -10.8, 100.0, 0.0001, 5.23678, 1e15, 1 / 3, 0.1 + 0.2]
    assert as_lines([np.array(values)], " ", str).decode().split() == list(map(repr, values))
    row = [np.array([v]) for v in (-(2**63), 2**63 - 1, 0, 1e22, -2.5e-300, np.float32(1.2), "é")]
    expected = "-9223372036854775808,9223372036854775807,0,1.0e22,-2.5e-300,1.2,é\n"
    assert as_lines(row, ",", str).decode() == expected


@pytest.mark.parametrize("cell", [CUBE, TILTED])
@pytest.mark.parametrize("name", ["out.dump", "out.xyz"])
def test_ase_and_ovito_read_the_cell_and_the_atoms(name, cell):
    data, positions = atoms_in(cell, value=VALUES)
    atoms = ase.io.read(write(name, data), format="lammps-dump-text" if "dump" in name else None)
    assert_array_equal(atoms.positions, positions)
    assert_allclose(atoms.cell[:], cell, atol=1e-14)
    assert list(atoms.pbc) == [True, False, True]
    back = import_file(name).compute()
    assert_allclose(back.cell[...], np.column_stack([cell.T, ORIGIN]), atol=1e-14)
    assert back.cell.pbc == (True, False, True)
    assert_allclose(back.particles["value"], VALUES, rtol=1e-15)


@pytest.mark.parametrize("cell", [CUBE, TILTED])
def test_atomman_reads_a_dump(cell):
    import atomman

    data, positions = atoms_in(cell, value=VALUES, x=VALUES + 1, vx=VALUES + 2)
    system = atomman.load("atom_dump", write("out.dump", data))
    assert_allclose([*system.box.vects, system.box.origin], [*cell, ORIGIN], atol=1e-13)
    assert_allclose(system.atoms.pos, positions, atol=1e-13)
    assert_allclose([system.atoms.value, system.atoms.x_2 - 1], [VALUES] * 2, atol=1e-13)


@pytest.mark.lammps
@pytest.mark.parametrize("cell", [CUBE, TILTED, None])
def test_lammps_reads_a_dump(cell):
    data, positions = (collection(POSITIONS), POSITIONS) if cell is None else atoms_in(cell)
    data.particles_.create_property("G Minus", data=np.where(VALUES > 1, np.nan, VALUES))
    write("out.dump", data)
    script = f"""
        boundary {"f f f" if cell is None else "p f p"}
        region box {"prism 0 1 0 1 0 1 0 0 0" if cell is TILTED else "block 0 1 0 1 0 1"}
        create_box 1 box
        mass 1 1
        read_dump out.dump 0 x y z add keep box yes
        write_dump all custom back.dump id x y z modify sort id format float %.17g
    """
    subprocess.run(["lmp", "-log", "none"], input=script, text=True, check=True, timeout=120)
    assert_allclose(np.loadtxt("back.dump", skiprows=9)[:, 1:], positions, atol=1e-12)
    if cell is not None:
        assert_allclose(import_file("back.dump").compute().cell[...], data.cell[...], atol=1e-12)


def test_a_turned_cell_keeps_its_axes_and_is_noted():
    data, positions = atoms_in(TILTED @ turn(40).T)
    with pytest.warns(DLDWarning, match="abc origin"):
        back = import_file(write("out.dump", data)).compute()
    assert_allclose(back.cell[...], data.cell[...], atol=1e-14)
    assert_allclose(back.particles.positions, positions, atol=1e-14)


def test_the_sample_as_xyz_for_ase_and_as_csv_for_pandas():
    source = import_file(SAMPLE)
    source.modifiers.append(DiscreteLocalDeformationModifier())
    expected = source.compute(1).particles["G Minus"][:, 2]
    for name in ("out.xyz", "out.csv"):
        assert main(["compute", SAMPLE, "--frame", "1", "-p", "G Minus.XZ", "-o", name]) == 0
    atoms = ase.io.read("out.xyz")
    assert_array_equal(atoms.arrays["GMinus_XZ"], expected)
    assert (set(atoms.arrays["type"]), atoms.info) == ({1}, {})
    table = pandas.read_csv("out.csv")
    assert_allclose(table["G Minus.XZ"], expected, rtol=1e-11)


@pytest.mark.parametrize("names", [["Cu", "Ni"], ["Cu", "Cu2"], ODD_TYPES])
def test_type_names_stay_in_xyz(names):
    data, expected = with_names(names)
    atoms = ase.io.read(write("out.xyz", data))
    assert list(atoms.symbols if names[1] == "Ni" else atoms.arrays["type"]) == expected
    assert type_names(import_file("out.xyz").compute().particles) == expected


def test_text_in_a_csv_is_one_field_and_no_formula():
    data, expected = with_names(ODD_TYPES)
    for k, name in enumerate([*ODD_NAMES, "Frame"]):
        data.particles_.create_property(name, data=VALUES + k)
    table = pandas.read_csv(write("out.csv", data, data))
    assert [name.lstrip("'") for name in table["Particle Type"]] == 2 * expected
    assert [name.lstrip("'") for name in table.columns[5:]] == [*ODD_NAMES, "Frame_2"]
    assert_allclose(table.iloc[0, 5:].to_numpy(float), VALUES[0] + np.arange(10))
    assert set(table["Frame"]) == {0, 1}
    rows = csv.reader(io.StringIO(Path("out.csv").read_text(encoding="utf-8")))
    assert not [field for row in rows for field in row if field[0] in "=+@"]


@pytest.mark.parametrize("name", ["out.dump", "out.xyz", "out.npy", "out.npz"])
def test_a_users_columns_displace_none_of_ours(name):
    ids, own = np.arange(len(POSITIONS)) + 7, COLLIDING + ODD_NAMES
    data = collection(POSITIONS, CUBE, ids=ids, **{n: VALUES + k for k, n in enumerate(own)})
    write(name, data, data)
    if "np" in name:
        arrays = np.load(name)
        assert set(arrays["Frame"]) == {0, 1}
        others = [arrays["Frame_2" if n == "Frame" else n] for n in own]
    else:
        particles = import_file(name).compute().particles
        assert_array_equal(particles.identifiers, ids)
        assert_array_equal(particles.positions, POSITIONS)
        others = [v for v in particles.values() if v.dtype == float and v.ndim == 1]
        atoms = ase.io.read(name, format="lammps-dump-text" if "dump" in name else None)
        assert_array_equal(atoms.positions, POSITIONS)
        assert len(set(atoms.numbers)) == 1
    assert_allclose(sorted(values[0] for values in others), VALUES[0] + np.arange(len(own)))


@pytest.mark.parametrize("name", ["out.csv", "out.npy", "out.npz"])
def test_a_column_that_a_frame_lacks_is_nan_there(name):
    count = np.arange(len(POSITIONS))
    write(name, collection(POSITIONS, a=VALUES), collection(POSITIONS[:50], count=count[:50]))
    table = pandas.read_csv(name) if "csv" in name else np.load(name)
    assert_allclose(table["a"], [*VALUES, *[np.nan] * 50])
    assert_array_equal(table["count"], [*[np.nan] * len(count), *range(50)])


def test_a_column_of_text():
    words = np.resize(["core", "far, far"], len(POSITIONS))
    axes = [Column(f"Position.{a}", POSITIONS[:, k], True) for k, a in enumerate("XYZ")]
    content = FrameColumns(0, [*axes, Column("region", words)])
    assert list(pandas.read_csv(write("out.csv", content))["region"]) == list(words)
    assert_array_equal(np.load(write("out.npz", content))["region"], words)
    assert ase.io.read(write("out.xyz", content)).arrays["region"][1] == "far,_far"
    with pytest.warns(DLDWarning, match="lacks region"):
        write("out.dump", content)


@pytest.mark.parametrize("name", ["out.dump", "out.xyz", "out.csv.gz", "out.npy", "out.npz"])
def test_columns_on_disk_are_written_in_blocks(name, monkeypatch):
    values = np.lib.format.open_memmap("columns.npy", "w+", float, (100_000, 3))
    values[:] = np.arange(values.size).reshape(values.shape) / 8
    axes = [Column(f"Position.{a}", values[:, k], True) for k, a in enumerate("XYZ")]
    frames = FrameColumns(0, axes), FrameColumns(1, axes)
    whole = Path(write(name, *frames)).read_bytes()
    monkeypatch.setattr("ovito_dld.batch.columns.BLOCK_VALUES", 5000)
    tracemalloc.start()
    write(name, *frames)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert Path(name).read_bytes() == whole
    assert peak < values.nbytes / 3


@pytest.mark.parametrize("reference", ["same atoms", "unit cell"])
def test_periodic_flags_for_a_format_without_any(reference):
    def save(name, positions, cell):
        lattice = " ".join(map(str, cell.ravel()))
        rows = "".join(f"Cu {x} {y} {z}\n" for x, y, z in positions)
        Path(name).write_text(f'{len(positions)}\nLattice="{lattice}"\n{rows}')

    save(
        "reference.xyz",
        *((POSITIONS, CUBE) if reference == "same atoms" else (POSITIONS[:4], CUBE / 3)),
    )
    save("strained.xyz", POSITIONS @ F.T, CUBE @ F.T)
    job = Job(["strained.xyz"], "reference.xyz", {}, {}, pbc=[False, False, True])
    source = job.pipeline()
    data = source.compute()
    assert data.cell.pbc == (False, False, True)
    assert source.modifiers[1].delegate.reference.compute(0).cell.pbc[0] == (
        reference == "unit cell"
    )
    assert data.particles["DLD Neighbors"][0] == 5  # at an edge of the open block
    assert_allclose(data.particles["F1 Plus"][0], F.ravel(), atol=1e-12)
