"""Frames in memory as OVITO's data."""

import numpy as np
from numpy.typing import ArrayLike
from ovito.data import DataCollection
from ovito.pipeline import Pipeline, PipelineSourceInterface, PythonSource
from traits.api import Any


def collection(
    positions: ArrayLike,
    cell: ArrayLike | None = None,
    pbc: ArrayLike = True,
    ids: ArrayLike | None = None,
    types: ArrayLike | None = None,
    origin: ArrayLike = (0, 0, 0),
    **properties: ArrayLike,
) -> DataCollection:
    """The rows of `cell` are its edges."""
    data = DataCollection()
    if cell is not None:
        flags = tuple(bool(flag) for flag in np.broadcast_to(pbc, 3))
        data.create_cell(np.column_stack([np.transpose(cell), origin]), pbc=flags)
    particles = data.create_particles(count=len(positions))
    particles.create_property("Position", data=positions)
    if ids is not None:
        particles.create_property("Particle Identifier", data=ids)
    if types is not None:
        particles.create_property("Particle Type", data=types)
    for name, values in properties.items():
        particles.create_property(name, data=values)
    return data


class _Frames(PipelineSourceInterface):
    frames = Any()

    def compute_trajectory_length(self, **kwargs: object) -> int:
        return len(self.frames)

    def create(self, data: DataCollection, *, frame: int, **kwargs: object) -> None:
        data.objects = list(self.frames[frame].objects)


def pipeline(frames: list[DataCollection], *modifiers: object) -> Pipeline:
    result = Pipeline(source=PythonSource(delegate=_Frames(frames=frames)))
    for modifier in modifiers:
        result.modifiers.append(modifier)
    return result
