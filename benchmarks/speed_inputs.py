"""Frames in memory, for the speed and scaling benchmarks."""

import sys
from pathlib import Path

import numpy as np
from ovito.data import DataCollection
from ovito.io import import_file
from ovito.modifiers import ReplicateModifier
from ovito.pipeline import Pipeline, PipelineSourceInterface, PythonSource
from traits.api import Any

from ovito_dld.ovito_tools.data import collection_of

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))

from crystal_blocks import unit_cell
from lammps_dislocations import FCC_AXES, build_dipole

JIGGLE = 0.02  # Å, along each axis


class _Frames(PipelineSourceInterface):
    frames = Any()

    def compute_trajectory_length(self, **kwargs: object) -> int:
        return len(self.frames)

    def create(self, data: DataCollection, *, frame: int, **kwargs: object) -> None:
        data.objects = list(self.frames[frame].objects)


def pipeline_of(frames: list[DataCollection], *modifiers: object) -> Pipeline:
    pipeline = Pipeline(source=PythonSource(delegate=_Frames(frames=frames)))
    for modifier in modifiers:
        pipeline.modifiers.append(modifier)
    return pipeline


def collection(positions: np.ndarray, cell: np.ndarray, pbc: tuple = (True,) * 3) -> DataCollection:
    data = collection_of(positions, cell, np.array(pbc), np.zeros(3))
    data.particles_.create_property("Particle Identifier", data=np.arange(1, len(positions) + 1))
    return data


def read_pair(file: str | None) -> list[DataCollection]:
    """The first and last frames of `file`; without one, an unrelaxed dipole in the paper's cell."""
    if file is not None:
        source = import_file(file)
        return [source.compute(0), source.compute(source.num_frames - 1)]
    dipole = build_dipole(unit_cell("fcc", 4.0701), FCC_AXES["edge"], "edge", (691, 423), 3)
    return [
        collection(atoms.positions, atoms.cell) for atoms in (dipole.perfect, dipole.dislocated)
    ]


def replicated(data: DataCollection, count: int) -> DataCollection:
    data = data.clone()
    data.apply(ReplicateModifier(num_z=count))
    return data


def jiggled(data: DataCollection, seed: int, width: float = JIGGLE) -> DataCollection:
    data = data.clone()
    noise = np.random.default_rng(seed).normal(0, width, (data.particles.count, 3))
    data.particles_.positions_[...] += noise
    return data
