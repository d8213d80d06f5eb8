"""A grid finer than the bonds, whose points near defects are given to the nearest atoms.

Unlike a tessellation, a grid has no degenerate case and fits a cell of any thickness.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ovito_dld.neighborhoods.bonds import HOME_IMAGE, NEIGHBOR_SHIFT
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.types import Array, Indices, Mask, Steps, Vectors
from ovito_dld.topology.lattice_field import LatticeField

# In spacings.
GRID_STEP = 0.55  # neighbouring points then belong to first or second neighbours
ATOM_RADIUS = 1.25  # beyond it lies a void; it fills a vacancy

MOST_VOXELS = 8  # per atom, so that a box which is mostly vacuum takes little memory
BLOCK = 16  # points along an edge
BLOCKS_PER_CHUNK = 16
ATOMS_PER_CHUNK = 65536
NO_OWNER = -1
# Of a step, so that no point is equally near two ideal sites.
_OFF_SITE = np.array([0.3183, 0.2718, 0.1414])


class Grid(NamedTuple):
    origin: Vectors
    steps: Vectors  # (3, 3), as rows
    counts: Indices  # of points along each axis
    pbc: Mask
    flat: Mask  # the axis across a sheet, along which nothing varies

    def places(self, positions: Vectors) -> Vectors:
        """`positions` in units of the steps."""
        to_grid = np.linalg.inv(self.steps) * ~self.flat
        return np.einsum("ij,jk->ik", positions - self.origin, to_grid)


class GridPoints(NamedTuple):
    """The points in use."""

    places: Indices  # (n, 3)
    owners: Indices  # the link to the nearest atom, in the image that lies there; or `NO_OWNER`
    following: Indices  # (n, 3): the next point along each axis, or -1


def grid_over(lattice: LatticeField) -> Grid:
    """It spans a periodic axis whole, and an open one as far as the crystal reaches."""
    frame, cell, spacing = lattice.frame, lattice.cell.vectors, lattice.spacing
    flat = lattice.across_sheet
    lengths, low, high = np.linalg.norm(cell, axis=1), np.zeros(3), np.ones(3)
    margin = (ATOM_RADIUS + 2 * GRID_STEP) * spacing
    for axis in np.flatnonzero(~frame.pbc).tolist():
        heights = lattice.cell.reduced_along(frame.positions, axis)[lattice.grains > 0]
        heights = heights if len(heights) else np.zeros(1)
        low[axis], high[axis] = heights.min() - margin, heights.max() + margin
        if flat[axis]:
            low[axis], high[axis] = heights.mean() + np.array([-0.5, 0.5])
    counts = np.where(flat, 1, np.ceil((high - low) * lengths / (GRID_STEP * spacing)))
    steps = cell * ((high - low) / counts)[:, None]
    corner = low @ cell + (_OFF_SITE * ~flat) @ steps
    return Grid(frame.cell.origin + corner, steps, counts.astype(np.int64), frame.pbc, flat)


class Body:
    """The crystal with its holes filled, on voxels of a few grid steps.

    A hole is any place without recognised atoms that a cube of side `widest` cannot reach:
    a hollow or melted core, a void, a crack.
    """

    def __init__(self, lattice: LatticeField, grid: Grid, widest: float) -> None:
        self._grid, self._atoms = grid, np.flatnonzero(lattice.recognised)
        room = grid.counts.prod(dtype=float) / (MOST_VOXELS * max(1, len(self._atoms)))
        self._size = max(2, int(np.ceil(room ** (1 / np.count_nonzero(~grid.flat)))))
        self._shape = -(-grid.counts // self._size)
        self._voxels = np.zeros(len(lattice.frame), dtype=np.int64)
        for start in range(0, len(self._atoms), ATOMS_PER_CHUNK):
            atoms = self._atoms[start : start + ATOMS_PER_CHUNK]
            places = np.floor(grid.places(lattice.frame.positions[atoms])).astype(np.int64)
            self._voxels[atoms] = self._voxels_at(places % grid.counts)
        self._filled = self._holding(self._atoms)
        width = 1 + 2 * round(widest / (2 * GRID_STEP * self._size))
        self._filled = self._closed(self._filled, width)

    def deep(self, atoms: Indices) -> Mask:
        """Which of these recognised atoms lie away from the outer surface."""
        return self._filtered(ndimage.minimum_filter, self._filled).take(self._voxels[atoms])

    def holes(self, searched: Mask) -> Indices:
        """The grid points (n, 3) in the body, except those near crystal that is not `searched`."""
        others = self._holding(self._atoms[~searched[self._atoms]])
        voxels = np.argwhere(self._filled & ~self._filtered(ndimage.maximum_filter, others))
        within = np.argwhere(np.ones(np.minimum(self._size, self._grid.counts)))
        places = (self._size * voxels[:, None] + within).reshape(-1, 3)
        return places[(places < self._grid.counts).all(axis=1)]

    def _voxels_at(self, places: Indices) -> Indices:
        return np.ravel_multi_index(tuple(places.T // self._size), tuple(self._shape))

    def _holding(self, atoms: Indices) -> Mask:
        held = np.zeros(self._shape, dtype=bool)
        held.reshape(-1)[self._voxels[atoms]] = True
        return held

    def _filtered(self, extreme: Array, voxels: Mask) -> Mask:
        modes = ["wrap" if wraps else "constant" for wraps in self._grid.pbc | self._grid.flat]
        return extreme(voxels, 3, mode=modes)  # type: ignore[operator]

    def _closed(self, held: Mask, width: int) -> Mask:
        """A morphological closing. A gap that parts a body from its periodic image stays open."""
        layers = [held.any(axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
        gaps = [~(own | np.roll(own, 1)) for own in layers]
        wraps = (self._grid.pbc | self._grid.flat) & [not gap.any() for gap in gaps]
        turns = self._grid.pbc * [gap.argmax() for gap in gaps]
        margins = np.where(wraps, 0, width // 2)
        closed = np.pad(np.roll(held, -turns, (0, 1, 2)), np.transpose([margins, margins]))
        modes = ["wrap" if own else "constant" for own in wraps]
        closed = ndimage.maximum_filter(closed, width, mode=modes)
        closed = ndimage.minimum_filter(closed, width, mode=modes)
        inner = tuple(map(slice, margins, margins + self._shape))
        return np.roll(closed[inner], turns, (0, 1, 2))


def grid_points(
    lattice: LatticeField, grid: Grid, atoms: Indices, searched: Mask, holes: Indices
) -> Steps[GridPoints]:
    """The points whose nearest of `atoms` is `searched`, and those in `holes` that have none."""
    places = grid.places(lattice.frame.positions.take(atoms, axis=0))
    radius = ATOM_RADIUS * lattice.spacing
    reach = radius * np.linalg.norm(np.linalg.inv(grid.steps) * ~grid.flat, axis=0)
    rows, blocks, images = _blocks_reached(places, reach, grid)
    starts = np.append(np.flatnonzero(np.diff(blocks, axis=0, prepend=-1).any(axis=1)), len(rows))
    links = (atoms[rows] << NEIGHBOR_SHIFT) + HOME_IMAGE + images @ [1 << 16, 1 << 8, 1]
    strides = np.array([grid.counts[1] * grid.counts[2], grid.counts[2], 1])
    within = np.indices((BLOCK,) * 3).reshape(3, -1).T @ strides

    def give(first: int, last: int) -> Indices:
        owners, distances = np.empty((BLOCK,) * 3, np.int64), np.empty((BLOCK,) * 3)
        found = [np.empty((2, 0), dtype=np.int64)]
        for k in range(first, last):
            own, corner = slice(starts[k], starts[k + 1]), blocks[starts[k]] * BLOCK
            _give_to_atoms(
                places[rows[own]], corner - images[own] * grid.counts, links[own], grid.steps,
                reach, radius, np.minimum(BLOCK, grid.counts - corner), owners, distances,
            )  # fmt: skip
            owned = np.flatnonzero(owners != NO_OWNER)
            found.append(np.array([corner @ strides + within[owned], owners.take(owned)]))
        return np.hstack(found)

    keys, owners = np.hstack((yield from map_chunks(give, len(starts) - 1, BLOCKS_PER_CHUNK)))
    keys = np.append(keys, holes @ strides)
    owners = np.append(owners, np.full(len(holes), NO_OWNER))
    order = np.argsort(keys, kind="stable")
    order = order[np.diff(keys[order], prepend=-1) > 0]
    order = order[(owners[order] == NO_OWNER) | searched[owners[order] >> NEIGHBOR_SHIFT]]
    keys, owners = keys[order], owners[order]
    at, following = np.empty((2, len(keys), 3), dtype=np.int32)
    _link_points(keys, grid.counts, grid.pbc, at, following)
    return GridPoints(at, owners, following)


def _blocks_reached(places: Vectors, reach: Vectors, grid: Grid) -> tuple[Indices, ...]:
    """Each block that an atom's image reaches: the atom's row, the block (n, 3) and the image."""
    rows = np.arange(len(places))
    columns: list[Array] = []
    per_axis = -(-grid.counts // BLOCK)
    for axis, count in enumerate(grid.counts):
        low, high = np.ceil(places[:, axis] - reach[axis]), places[:, axis] + reach[axis]
        points = np.floor([low, high]).astype(np.int64)
        points = points if grid.pbc[axis] else points.clip(0, count - 1)
        first, last = (points // count * per_axis[axis] + points % count // BLOCK)[:, rows]
        copies = np.repeat(np.arange(len(rows)), last - first + 1)
        unrolled = np.arange(len(copies)) + (last + 1 - (last - first + 1).cumsum())[copies]
        rows, columns = rows[copies], [*(column[copies] for column in columns), unrolled]
    periods, blocks = np.divmod(np.transpose(columns), per_axis)
    order = np.lexsort(blocks.T.astype(np.min_scalar_type(per_axis.max())))  # a radix sort
    return rows[order], blocks[order], -periods[order]


@kernel
def _give_to_atoms(
    places: Vectors, shifts: Indices, links: Indices, steps: Vectors, reach: Vectors, radius: float,
    points: Indices, owners: Array, distances: Array,
) -> None:  # fmt: skip
    owners[:], distances[:] = NO_OWNER, radius * radius
    for n in range(len(places)):
        u, v, w = places[n, 0], places[n, 1], places[n, 2]
        su, sv, sw = shifts[n, 0], shifts[n, 1], shifts[n, 2]
        a0, a1 = int(np.ceil(u - reach[0])) - su, int(np.floor(u + reach[0])) + 1 - su
        b0, b1 = int(np.ceil(v - reach[1])) - sv, int(np.floor(v + reach[1])) + 1 - sv
        c0, c1 = int(np.ceil(w - reach[2])) - sw, int(np.floor(w + reach[2])) + 1 - sw
        for a in range(max(0, a0), min(points[0], a1)):
            for b in range(max(0, b0), min(points[1], b1)):
                du, dv = (a + su) - u, (b + sv) - v
                x = du * steps[0, 0] + dv * steps[1, 0]
                y = du * steps[0, 1] + dv * steps[1, 1]
                z = du * steps[0, 2] + dv * steps[1, 2]
                for c in range(max(0, c0), min(points[2], c1)):
                    dw = (c + sw) - w
                    square = (x + dw * steps[2, 0]) ** 2 + (y + dw * steps[2, 1]) ** 2
                    square += (z + dw * steps[2, 2]) ** 2
                    if square < distances[a, b, c]:
                        owners[a, b, c], distances[a, b, c] = links[n], square


@kernel
def _link_points(
    keys: Indices, counts: Indices, pbc: Mask, places: Indices, following: Indices
) -> None:
    """`keys` number the points row by row and ascend, so each search goes on from the last."""
    stride = 1
    for axis in range(2, -1, -1):
        ahead = behind = 0
        for n in range(len(keys)):
            places[n, axis] = keys[n] // stride % counts[axis]
            if places[n, axis] + 1 < counts[axis]:
                wanted = keys[n] + stride
                while ahead + 1 < len(keys) and keys[ahead] < wanted:
                    ahead += 1
                following[n, axis] = ahead if keys[ahead] == wanted else -1
            else:
                wanted = keys[n] - (counts[axis] - 1) * stride
                while keys[behind] < wanted:
                    behind += 1
                following[n, axis] = behind if pbc[axis] and keys[behind] == wanted else -1
        stride *= counts[axis]
