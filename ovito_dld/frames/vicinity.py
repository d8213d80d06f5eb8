"""The points near a few others, so that a search for those need not sort the whole frame."""

import itertools

import numpy as np

from ovito_dld.frames.frame import Frame
from ovito_dld.runtime.kernel import kernel, unsigned
from ovito_dld.runtime.tiling import map_points
from ovito_dld.runtime.types import Indices, Mask, Scalars, Steps, Tensors, Vectors

TABLE_SIZE = 1 << 20  # flags; bins that share one only add some far points
MOST_BINS = 1e12  # along an edge, which keeps their numbers exact
POINTS_PER_CHUNK = 65536
_STRIDES = (1, 1021, 1_046_527)  # primes


def points_near(frame: Frame, centers: Indices, radius: float) -> Steps[Indices]:
    """All finite points that lie, or have an image, within `radius` of `centers`; and some more."""
    bins = np.minimum(frame.cell.heights / (1.001 * radius), MOST_BINS)
    periods = np.where(frame.pbc, np.maximum(np.floor(bins), 1), 0)
    to_bins = frame.cell.inverse * np.where(frame.pbc, periods, bins)
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
    adjacent = np.floor((frame.positions[centers] - frame.cell.origin) @ to_bins)[:, None] + steps
    adjacent = np.where(frame.pbc, adjacent % np.maximum(periods, 1), adjacent).clip(
        -MOST_BINS, MOST_BINS
    )
    marked = np.zeros(TABLE_SIZE, dtype=bool)
    marked[adjacent.astype(np.int64) @ _STRIDES % TABLE_SIZE] = True
    positions, origin, to_bins = frame.positions, frame.cell.origin, np.ascontiguousarray(to_bins)

    def look_up(start: int, stop: int) -> list[Indices]:
        near = np.empty(stop - start, dtype=bool)
        _look_up(positions[start:stop], origin, to_bins, periods, marked, near)
        return [start + np.flatnonzero(near)]

    return (yield from map_points(look_up, positions, POINTS_PER_CHUNK))[0]


@kernel
def _look_up(
    points: Vectors, origin: Vectors, to_bins: Tensors, periods: Scalars, marked: Mask, out: Mask
) -> None:
    for i in range(len(points)):
        x, y, z = points[i, 0] - origin[0], points[i, 1] - origin[1], points[i, 2] - origin[2]
        key = 0
        for k in range(3):
            place = np.floor(x * to_bins[0, k] + y * to_bins[1, k] + z * to_bins[2, k])
            if periods[k] and not 0 <= place < periods[k]:  # Wrapping may leave one a hair outside.
                place += periods[k] if place < 0 else -periods[k]
            key += int(min(max(place, -MOST_BINS), MOST_BINS)) * _STRIDES[k]
        out[i] = not np.isnan(x) and marked[unsigned(key & (TABLE_SIZE - 1))]
