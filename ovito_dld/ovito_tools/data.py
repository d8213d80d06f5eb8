"""Between frames and OVITO's data collections."""

from dataclasses import replace
from typing import Any

import numpy as np
from ovito.data import DataCollection, Property

from ovito_dld.frames.frame import Frame, make_frame
from ovito_dld.ovito_tools.forks import require_own_threads
from ovito_dld.ovito_tools.versions import view_of
from ovito_dld.runtime.storage import large_full
from ovito_dld.runtime.tiling import Tiling
from ovito_dld.runtime.types import Array

TILING = ".dld-tiling"  # the attribute in which a batch run hands its `Tiling` down the pipeline


def tiling_of(data: DataCollection) -> Tiling | None:
    return data.attributes.get(TILING)  # type: ignore[no-any-return]


def frame_of(
    data: DataCollection, name: str = "current frame", tiling: Tiling | None = None
) -> Frame:
    """`tiling` stands in for that of `data`."""
    tiling = tiling or tiling_of(data)
    require_own_threads()
    particles, cell = data.particles, data.cell
    if particles is None or particles.positions is None:
        return make_frame([], name=name)
    matrix = np.zeros((3, 4)) if cell is None else view_of(cell)
    types = particles.particle_types
    frame = make_frame(
        view_of(particles.positions),
        matrix[:, :3].T,
        cell is not None and cell.pbc,
        origin=matrix[:, 3],
        identifiers=_copied(particles.identifiers, tiling),
        types=_copied(types, tiling),
        two_dimensional=cell is not None and cell.is2D,
        name=name,
        tiling=tiling,
    )
    return (
        frame
        if types is None
        else replace(frame, type_names={t.id: name_of_type(t) for t in types.types})
    )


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


def _copied(values: Property | None, tiling: Tiling | None) -> Array | None:
    """Frames outlive an evaluation, after which OVITO may reuse its memory."""
    if values is None:
        return None
    return large_full(values.shape, view_of(values), values.dtype, tiling.files if tiling else None)
