"""Between frames and OVITO's data collections."""

from dataclasses import replace
from typing import Any

import numpy as np
from ovito.data import DataCollection

from ovito_dld.frames.frame import Frame, make_frame
from ovito_dld.ovito_tools.forks import require_own_threads
from ovito_dld.ovito_tools.versions import view_of
from ovito_dld.runtime.storage import large_full, mapping_of
from ovito_dld.runtime.tiling import TiledProperty, Tiling
from ovito_dld.runtime.types import Array

TILING = ".dld-tiling"  # the attribute in which a batch run hands its `Tiling` down the pipeline
TILED_INPUT = ".dld-input"  # and that with the properties of a frame that a worker has read


def tiling_of(data: DataCollection) -> Tiling | None:
    return data.attributes.get(TILING)  # type: ignore[no-any-return]


def tiled_properties(data: DataCollection) -> dict[str, TiledProperty]:
    """The particle properties that lie in work files, and which OVITO does not hold."""
    tiling = tiling_of(data)
    return {**data.attributes.get(TILED_INPUT, {}), **({} if tiling is None else tiling.outputs)}


def particle_values(data: DataCollection, name: str) -> Array | None:
    if (tiled := tiled_properties(data).get(name)) is not None:
        return tiled.values  # type: ignore[no-any-return]
    values = None if data.particles is None else data.particles.get(name)
    return None if values is None else view_of(values)


def type_names(data: DataCollection, name: str) -> dict[int, str] | None:
    """The names that the numbers of a particle property stand for."""
    if (tiled := tiled_properties(data).get(name)) is not None:
        return tiled.type_names
    values = data.particles.get(name)
    return None if values is None else {kind.id: name_of_type(kind) for kind in values.types}


def frame_of(
    data: DataCollection, name: str = "current frame", tiling: Tiling | None = None
) -> Frame:
    """`tiling` stands in for that of `data`."""
    require_own_threads()
    positions, cell = particle_values(data, "Position"), data.cell
    if positions is None:
        return make_frame([], name=name)
    tiling = tiling or tiling_of(data)
    tiling = tiling if tiling is not None and len(positions) > tiling.size else None
    matrix = np.zeros((3, 4)) if cell is None else view_of(cell)
    frame = make_frame(
        positions,
        matrix[:, :3].T,
        cell is not None and cell.pbc,
        origin=matrix[:, 3],
        identifiers=_copied(particle_values(data, "Particle Identifier"), tiling),
        types=_copied(particle_values(data, "Particle Type"), tiling),
        two_dimensional=cell is not None and cell.is2D,
        name=name,
        beside=tiling,
    )
    return replace(frame, type_names=type_names(data, "Particle Type"))


def name_of_type(kind: Any) -> str:
    """OVITO reads a UTF-8 name in an XYZ file as Latin-1, which turns ε into Îµ."""
    try:
        return str(kind.name.encode("latin-1").decode())
    except UnicodeError:
        return str(kind.name)


def collection_of(positions: Array, cell: Array, pbc: Array, origin: Array) -> DataCollection:
    require_own_threads()
    data = DataCollection()
    data.create_cell(np.column_stack([cell.T, origin]), pbc=tuple(map(bool, pbc)))
    # OVITO aborts if a Ctrl-C arrives while it creates a property, so that step is kept brief.
    particles = data.create_particles(count=1)
    particles.create_property("Position")
    particles.count = len(positions)
    particles.positions_[...] = positions
    return data


def _copied(values: Array | None, tiling: Tiling | None) -> Array | None:
    """Frames outlive an evaluation, after which OVITO may reuse its memory."""
    if values is None or mapping_of(values) is not None:
        return values
    return large_full(values.shape, values, values.dtype, tiling)
