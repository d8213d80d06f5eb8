"""Measured points on a regular grid, and the square windows of DIC programs."""

import itertools

import numpy as np

from ovito_dld.neighborhoods.bonds import HOME_IMAGE, NEIGHBOR_SHIFT, Bonds, offsets_of
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.types import Indices, Scalars, Steps, Vectors

OFF_LINE = 0.05  # of the spacing: how far a file's rounding may move a point from its grid line
MAX_NODES = 50  # per point; a thin lattice may lie aslant in its grid
LEAST_ADJACENT = 0.5  # the share of points with a next node; a staggered grid has none
BONDS_PER_CHUNK = 1 << 18


def grid_nodes(points: Vectors, dimensions: int, spacing: float) -> Indices | None:
    """Per point (N, 3) its node (N, dimensions), or −1 if it is NaN; None if there is no grid.

    The grid runs along the file's axes, with any pitch along each. A sheet may have any height
    above its grid.
    """
    if not (known := ~np.isnan(points[:, 0])).any():
        return None
    lines = [_line_numbers(values, OFF_LINE * spacing) for values in points[known].T]
    for numbers in itertools.combinations([own for own in lines if own is not None], dimensions):
        if _fill_a_grid(np.array(numbers)):
            nodes = np.full((len(points), dimensions), -1)
            nodes[known] = np.transpose(numbers)
            return nodes
    return None


def square_windows(nodes: Indices, width: int, sparse: Bonds) -> Steps[Bonds]:
    """Bonds from each point to the others in the square or cube of `width` nodes around it.

    A point whose window has too few others to fix a fit keeps its bonds from `sparse`.
    """
    reach, dimensions = width // 2, nodes.shape[1]
    known = nodes[:, 0] >= 0
    table = np.full(nodes.max(axis=0) + width, -1)
    table[tuple(nodes[known].T + reach)] = np.flatnonzero(known)
    stencil = np.indices([width] * dimensions).reshape(dimensions, -1).T - reach
    stencil = stencil[stencil.any(axis=1)]
    squares = (stencil[:, :, None] * stencil[:, None]).reshape(len(stencil), -1).astype(float)
    strides = np.array(table.strides) // table.itemsize
    centers = (np.maximum(nodes, 0) + reach) @ strides

    def collect(start: int, stop: int) -> tuple[Indices, Indices]:
        neighbors = table.ravel()[centers[start:stop, None] + stencil @ strides]
        used = (neighbors >= 0) & known[start:stop, None]
        volumes = np.linalg.det((used @ squares).reshape(-1, dimensions, dimensions))
        used[(np.rint(volumes) == 0) | (used.sum(axis=1) <= dimensions)] = False
        return used.sum(axis=1), (neighbors[used] << NEIGHBOR_SHIFT) + HOME_IMAGE

    parts = yield from map_chunks(collect, len(nodes), BONDS_PER_CHUNK // len(stencil) + 1)
    counts, links = map(np.concatenate, zip(*parts, strict=True))
    lacking = np.flatnonzero(counts == 0)
    rows, places = sparse.places(lacking)
    windows = sparse._replace(offsets=offsets_of(counts), links=links)
    return windows.extended(lacking[rows], sparse.links[places])


def _line_numbers(values: Scalars, tolerance: float) -> Indices | None:
    """Which of some evenly spaced lines each value lies on, if all do. Lines may be missing."""
    ordered = np.sort(values)
    lines = ordered[np.append(True, np.diff(ordered) > tolerance)]
    if len(lines) < 2:
        return None
    own, gaps = np.searchsorted(lines, values, side="right") - 1, np.diff(lines)
    pitch = float(np.quantile(gaps, 0.5, method="lower"))
    steps = np.rint(gaps / pitch)
    miss = max((values - lines[own]).max(), np.abs(gaps - steps * pitch).max())
    return offsets_of(steps.astype(int))[own] if miss <= tolerance else None


def _fill_a_grid(numbers: Indices) -> bool:
    """Whether the points, with line `numbers` (d, n), have a node each, next to one another."""
    shape, count = numbers.max(axis=1) + 2, numbers.shape[1]
    if np.prod(shape, dtype=float) > MAX_NODES * count:
        return False
    taken = np.zeros(shape, dtype=bool)
    taken[tuple(numbers)] = True
    adjacent = [
        taken[tuple(numbers + step[:, None])].mean() for step in np.eye(len(shape), dtype=int)
    ]
    return bool(taken.sum() == count and min(adjacent) >= LEAST_ADJACENT)
