"""What the tests share. Crystals and dislocations come from examples/model_crystals."""

from importlib.resources import files
from pathlib import Path

import numpy as np
from model_crystals.dislocations import volterra as volterra
from model_crystals.lattices import IDEAL_C_OVER_A, box, open_block
from model_crystals.pipelines import collection as collection
from model_crystals.pipelines import pipeline as pipeline
from scipy.spatial.transform import Rotation

SAMPLE = str(files("ovito_dld") / "samples" / "cu_edge.dump.gz")
DATA = Path(__file__).parent / "data"
F = np.array([[1.02, 0.035, -0.01], [-0.015, 0.985, 0.025], [0.005, -0.02, 1.01]])

# The neighbours of an atom in each lattice, within the default cutoff.
BONDS = {
    "fcc": 12, "bcc": 14, "hcp": 12, "diamond": 16, "hexagonal diamond": 17,
    "B2": 14, "L12": 12, "rock salt": 18, "zincblende": 16, "wurtzite": 17,
}  # fmt: skip
LATTICES = list(BONDS)


def crystal(name="fcc", repeats=(4, 4, 4), a=4.0, c_over_a=IDEAL_C_OVER_A):
    """Positions, cell rows and types."""
    atoms = box(name, repeats, a, c_over_a)
    return atoms.positions, atoms.cell, atoms.types


def oriented(name, axes, size, a=4.0):
    return open_block(name, axes, size, a)


def turn(degrees, axis=(1, 2, 3)):
    return Rotation.from_rotvec(
        np.radians(degrees) * np.divide(axis, np.linalg.norm(axis))
    ).as_matrix()


def wavy(positions, cell, amplitude=0.12):
    """A smooth periodic displacement with no symmetry, added to `positions`."""
    s = 2 * np.pi * positions @ np.linalg.inv(cell)
    waves = [
        np.sin(s[:, 1] + 0.3) + np.cos(s[:, 2]),
        np.sin(s[:, 0] + s[:, 2]),
        np.cos(s[:, 0] - 1),
    ]
    return positions + amplitude * np.transpose(waves)


def write_dump(path, positions, cell):
    """With any cell, which OVITO 3.12 reads but does not write."""
    header = ["ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS", str(len(positions))]
    header += ["ITEM: BOX BOUNDS abc origin pp pp pp", *(f"{x} {y} {z} 0" for x, y, z in cell)]
    rows = np.column_stack([np.arange(len(positions)) + 1, np.ones(len(positions)), positions])
    header = "\n".join([*header, "ITEM: ATOMS id type x y z"])
    np.savetxt(path, rows, "%.17g", header=header, comments="")


def tensor(data, name):
    values = np.asarray(data.particles[name])
    return values.reshape(len(values), *[3] * round(np.log(values[0].size) / np.log(3)))


def rows(data, identifier):
    """A data table as one dict per row."""
    table = data.tables[identifier]
    return [{name: np.array(table[name][k]) for name in table.keys()} for k in range(table.count)]  # noqa: SIM118
