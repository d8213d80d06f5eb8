"""A frame without its empty space, so that a search by bins costs the same for any shape."""

from typing import NamedTuple

import numpy as np

from ovito_dld.frames.cell import Cell
from ovito_dld.frames.frame import Frame
from ovito_dld.runtime.types import Indices, Vectors

ELONGATED = 4.0  # the ratio of variances from which a body has axes better than the cell's
SPARSE = 2.0  # cubes of one radius per point, from which gaps are looked for
LEAST_SLABS = 8  # across a cell that is worth shortening
PROBES = 2000


class CompactFrame(NamedTuple):
    """The finite points of a frame, in units of a radius, within a tight cell."""

    atoms: Indices  # the index of each point in the frame
    positions: Vectors
    cell: Cell


def compact_frame(frame: Frame, atoms: Indices, radius: float) -> CompactFrame:
    """Close up the gaps between the finite `atoms`, keeping every bond and making no new one."""
    points = frame.positions if len(atoms) == len(frame) else frame.positions[atoms]
    points = points / radius
    cell, origin = frame.cell.vectors / radius, frame.cell.origin / radius
    if not frame.pbc.all():
        cell, origin = _enclose(points, frame, cell, origin)
    if abs(np.linalg.det(cell)) > SPARSE * len(points):
        for axis in range(3):
            _close_gaps(points, Cell(cell, frame.pbc, origin), axis)
    return CompactFrame(atoms, points, Cell(cell, frame.pbc, origin))


def _enclose(
    points: Vectors, frame: Frame, cell: Vectors, origin: Vectors
) -> tuple[Vectors, Vectors]:
    """Fit the open directions of the cell to the points, along their principal axes."""
    axes = frame.cell.vectors[~frame.pbc]
    thinned = points[:: max(1, len(points) // PROBES)] @ axes.T
    thinned -= thinned.mean(axis=0)
    variances, principal = np.linalg.eigh(thinned.T @ thinned)
    if variances[-1] > ELONGATED * variances[0]:
        axes = principal.T @ axes
    for row, axis in zip(np.flatnonzero(~frame.pbc), axes, strict=True):
        along = np.einsum("ij,j->i", points, axis)
        cell[row] = axis * (np.ptp(along) + 1)
        origin = origin + axis * (along.min() - 0.5 - origin @ axis)
    return cell, origin


def _close_gaps(points: Vectors, cell: Cell, axis: int) -> None:
    """Shorten every run of empty slabs across `axis` to one slab, in place."""
    slabs = np.floor(cell.heights[axis] / 1.01)
    if slabs < LEAST_SLABS:
        return
    slab = np.clip(np.floor(cell.reduced_along(points, axis) * slabs), 0, slabs - 1)
    occupied = np.unique(slab)
    removed = np.cumsum(np.maximum(np.diff(occupied, prepend=-1, append=slabs) - 2, 0))
    if removed[-1]:
        step = cell.vectors[axis] / slabs
        points -= removed[np.searchsorted(occupied, slab), None] * step
        cell.vectors[axis] -= removed[-1] * step
