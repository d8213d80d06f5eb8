"""OVITO's neighbour finder."""

import numpy as np
from ovito.data import CutoffNeighborFinder

from ovito_dld.frames.compact import CompactFrame
from ovito_dld.ovito_tools.data import collection_of
from ovito_dld.runtime.types import Array

MOST_PERIODS = 3


class Finder:
    """Finds the pairs of a compact frame that are at most one unit apart.

    Use it on the calling thread only: OVITO crashes on threads that it did not start.
    """

    def __init__(self, frame: CompactFrame) -> None:
        positions, cell, self._count = frame.positions, frame.cell, len(frame.positions)
        # OVITO refuses a cutoff of many periods, so a very thin cell is replicated for it.
        self._copies = np.where(cell.pbc, np.ceil(1 / cell.heights / MOST_PERIODS), 1).astype(int)
        if self._copies.max() > 1:
            shifts = np.indices(tuple(self._copies)).reshape(3, -1).T @ cell.vectors
            positions = (shifts[:, None] + positions).reshape(-1, 3)
        vectors = self._copies[:, None] * cell.vectors
        self._data = collection_of(positions, vectors, cell.pbc, cell.origin)
        # The margin covers rounding; callers that need a sharp cutoff apply it themselves.
        self._finder = CutoffNeighborFinder(1 + 1e-7, self._data)

    def pairs(self, points: Array) -> tuple[Array, Array]:
        """The (M, 2) indices and (M, 3) vectors of the bonds of `points`, in no order."""
        indices, vectors = self._finder.find_all(points)
        return indices % self._count if self._copies.max() > 1 else indices, vectors
