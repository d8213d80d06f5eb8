"""A grid finer than the bonds, and the part of it that the crystal fills.

Unlike a tessellation, a grid has no degenerate case and fits a cell of any thickness.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ovito_dld.runtime.chunks import run
from ovito_dld.runtime.storage import blocks_of, large_empty
from ovito_dld.runtime.tiling import map_points
from ovito_dld.runtime.types import Array, Indices, Mask, Vectors
from ovito_dld.topology.lattice_field import LatticeField

# In spacings.
GRID_STEP = 0.55  # neighbouring points then belong to first or second neighbours
ATOM_RADIUS = 1.25  # beyond it lies a void; it fills a vacancy

MOST_VOXELS = 8  # per atom, so that a box which is mostly vacuum takes little memory
ATOMS_PER_CHUNK = 16384  # few enough for BLAS to start no threads, which would slow ours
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
        blocks = np.split(positions, range(ATOMS_PER_CHUNK, len(positions), ATOMS_PER_CHUNK))
        return np.vstack([block @ to_grid for block in blocks]) - self.origin @ to_grid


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
        self._grid, self._recognised, positions = grid, lattice.recognised, lattice.frame.positions
        atoms = int(np.count_nonzero(lattice.recognised))
        room = grid.counts.prod(dtype=float) / (MOST_VOXELS * max(1, atoms))
        size = self._size = max(2, int(np.ceil(room ** (1 / np.count_nonzero(~grid.flat)))))
        shape = self._shape = -(-grid.counts // size)
        voxels = self._voxels = large_empty(len(positions), np.int64, positions)

        def place(start: int, stop: int) -> None:
            own, places = voxels[start:stop], grid.places(positions[start:stop])
            own[:] = 0
            with np.errstate(invalid="ignore"):  # Only those of recognised atoms are used.
                for along, count, side in zip(places.T, grid.counts, shape, strict=True):
                    own[:] = side * own + ((along + count * (along < 0)) / size).astype(np.int64)

        run(map_points(place, positions, ATOMS_PER_CHUNK, [voxels]))
        width = 1 + 2 * round(widest / (2 * GRID_STEP * size))
        self._filled = self._closed(self._holding(lattice.recognised), width)

    def deep(self, atoms: Indices) -> Mask:
        """Which of these recognised atoms lie away from the outer surface."""
        return self._filtered(ndimage.minimum_filter, self._filled).take(self._voxels[atoms])

    def holes(self, searched: Mask) -> Indices:
        """The grid points (n, 3) in the body, except those near crystal that is not `searched`."""
        others = self._holding(self._recognised & ~searched)
        voxels = np.argwhere(self._filled & ~self._filtered(ndimage.maximum_filter, others))
        within = np.argwhere(np.ones(np.minimum(self._size, self._grid.counts)))
        places = (self._size * voxels[:, None] + within).reshape(-1, 3)
        return places[np.all([places[:, k] < self._grid.counts[k] for k in range(3)], axis=0)]

    def _holding(self, atoms: Mask) -> Mask:
        held = np.zeros(self._shape, dtype=bool)
        for rows in blocks_of(len(atoms)):
            held.reshape(-1)[self._voxels[rows][atoms[rows]]] = True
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
