"""A large frame in slabs, so that no single step of its search takes long."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ovito_dld.frames.compact import CompactFrame
from ovito_dld.runtime.types import Array

POINTS_PER_SLAB = 1_500_000
LEAST_THICKNESS = 4  # radii


class Slab(NamedTuple):
    frame: CompactFrame  # with a rim of one radius
    unshifted: Array  # where its points lie in the whole; a rim may hold their images
    centers: Array  # ascending indices into `frame` of the points whose bonds are wanted


def slabs_of(whole: CompactFrame, centers: Array) -> Iterator[Slab]:
    """Each of the ascending indices `centers` is a centre of exactly one slab."""
    reciprocal = np.linalg.inv(whole.cell)
    rims = 1.001 * np.linalg.norm(reciprocal, axis=0)
    axis, size = int(rims.argmin()), len(whole.positions)
    count = min(-(-size // POINTS_PER_SLAB), int(1 / (LEAST_THICKNESS * rims[axis])))
    if count < 2:
        yield Slab(whole, whole.positions, centers)
        return
    rim, edge = rims[axis], whole.cell[axis]
    heights = np.einsum("ij,j->i", whole.positions, reciprocal[:, axis])
    heights -= whole.origin @ reciprocal[:, axis]
    homes = np.full(size, -1, dtype=np.int16)
    homes[centers] = np.clip(heights[centers] * count, 0, count - 1)
    cell, pbc = whole.cell.copy(), whole.pbc & (np.arange(3) != axis)
    cell[axis] *= 1 / count + 2 * rim
    for slab in range(count):
        low, high = slab / count - rim, (slab + 1) / count + rim
        shifts = (0, -1, 1) if whole.pbc[axis] and slab in (0, count - 1) else (0,)
        found = [np.flatnonzero((heights >= low - n) & (heights <= high - n)) for n in shifts]
        if len(own := np.flatnonzero(homes[found[0]] == slab)):
            members = np.concatenate(found)
            unshifted = whole.positions.take(members, axis=0)
            positions = unshifted + np.repeat(shifts, list(map(len, found)))[:, None] * edge
            origin = whole.origin + low * edge
            yield Slab(
                CompactFrame(whole.atoms[members], positions, cell, pbc, origin), unshifted, own
            )
