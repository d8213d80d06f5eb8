"""A large frame in slabs, so that no single step of its search takes long."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ovito_dld.frames.cell import Cell
from ovito_dld.frames.compact import CompactFrame
from ovito_dld.runtime.types import Indices, Tensors, Vectors

POINTS_PER_SLAB = 600_000
LEAST_THICKNESS = 4  # radii


class Slab(NamedTuple):
    frame: CompactFrame  # with a rim of one radius
    unshifted: Vectors  # where its points lie in the whole; a rim may hold their images
    to_periods: Tensors  # the inverse of the whole cell
    centers: Indices  # ascending, into `frame`: the points whose bonds are wanted


def slabs_of(whole: CompactFrame, centers: Indices | None) -> Iterator[Slab]:
    """Each of the ascending indices `centers`, or each point, is a centre of exactly one slab."""
    reciprocal, rims = whole.cell.inverse, 1.001 / whole.cell.heights
    axis, size = int(rims.argmin()), len(whole.positions)
    count = min(-(-size // POINTS_PER_SLAB), int(1 / (LEAST_THICKNESS * rims[axis])))
    if count < 2:
        yield Slab(
            whole, whole.positions, reciprocal, np.arange(size) if centers is None else centers
        )
        return
    rim, edge = rims[axis], whole.cell.vectors[axis]
    heights = whole.cell.reduced_along(whole.positions, axis)
    homes = np.clip(heights * count, 0, count - 1).astype(np.int16)
    by_home = np.split(
        np.argsort(homes, kind="stable"), np.bincount(homes, minlength=count).cumsum()
    )
    wanted = np.full(size, centers is None)
    wanted[[] if centers is None else centers] = True
    cell, pbc = whole.cell.vectors.copy(), whole.cell.pbc & (np.arange(3) != axis)
    cell[axis] *= 1 / count + 2 * rim
    for slab in range(count):
        own = np.flatnonzero(wanted[by_home[slab]])
        if not len(own):
            continue
        low, high = slab / count - rim, (slab + 1) / count + rim
        found, shifts = [by_home[slab]], [0]
        for shift, beside in (divmod(slab - 1, count), divmod(slab + 1, count)):
            if whole.cell.pbc[axis] or not shift:
                levels = heights[by_home[beside]] + shift
                found.append(by_home[beside][(levels >= low) & (levels <= high)])
                shifts.append(shift)
        members = np.concatenate(found)
        unshifted = whole.positions.take(members, axis=0)
        positions = unshifted + np.repeat(shifts, list(map(len, found)))[:, None] * edge
        own_cell = Cell(cell, pbc, whole.cell.origin + low * edge)
        part = CompactFrame(whole.atoms[members], positions, own_cell)
        yield Slab(part, unshifted, reciprocal, own)
