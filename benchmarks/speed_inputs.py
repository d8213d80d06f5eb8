"""Frames in memory, for the speed and scaling benchmarks."""

import sys
from pathlib import Path

import numpy as np
from ovito.data import DataCollection
from ovito.io import import_file
from ovito.modifiers import ReplicateModifier

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))

from model_crystals.dislocations import FCC_AXES, Dipole, build_dipole
from model_crystals.lattices import box as box
from model_crystals.lattices import unit_cell
from model_crystals.pipelines import collection
from model_crystals.pipelines import pipeline as pipeline

JIGGLE = 0.02  # Å, along each axis


def numbered(positions: np.ndarray, cell: np.ndarray, pbc: tuple = (True,) * 3) -> DataCollection:
    return collection(positions, cell, pbc, ids=np.arange(1, len(positions) + 1))


def gold_dipole() -> Dipole:
    """An unrelaxed edge dipole in the paper's cell, of 259,200 atoms."""
    return build_dipole(unit_cell("fcc", 4.0701), FCC_AXES["edge"], "edge", (691, 423), 3)


def read_pair(file: str | None) -> list[DataCollection]:
    """The first and last frames of `file`; without one, an unrelaxed dipole in the paper's cell."""
    if file is not None:
        source = import_file(file)
        return [source.compute(0), source.compute(source.num_frames - 1)]
    dipole = gold_dipole()
    return [numbered(atoms.positions, atoms.cell) for atoms in (dipole.perfect, dipole.dislocated)]


def replicated(data: DataCollection, x: int = 1, y: int = 1, z: int = 1) -> DataCollection:
    data = data.clone()
    data.apply(ReplicateModifier(num_x=x, num_y=y, num_z=z))
    return data


def copies_for(data: DataCollection, atoms: int) -> list[int]:
    """How often to repeat `data` along each periodic edge, for the count nearest to `atoms`."""
    edges, copies = np.linalg.norm(data.cell[:, :3], axis=0), np.ones(3, dtype=int)
    while True:
        more = (
            copies + np.eye(3, dtype=int)[np.where(data.cell.pbc, edges * copies, np.inf).argmin()]
        )
        if data.particles.count * (copies.prod() + more.prod()) > 2 * atoms:
            return copies.tolist()
        copies = more


def jiggled(data: DataCollection, seed: int, width: float = JIGGLE) -> DataCollection:
    data = data.clone()
    noise = np.random.default_rng(seed).normal(0, width, (data.particles.count, 3))
    data.particles_.positions_[...] += noise
    return data
