"""OVITO's neighbour finder."""

from ovito.data import CutoffNeighborFinder

from ovito_dld.frames.compact import CompactFrame
from ovito_dld.ovito_tools.data import collection_of
from ovito_dld.runtime.types import Array


class Finder:
    """Finds the pairs of a compact frame that are at most one unit apart.

    Use it on the calling thread only: OVITO crashes on threads that it did not start.
    """

    def __init__(self, frame: CompactFrame) -> None:
        self._data = collection_of(frame.positions, frame.cell, frame.pbc, frame.origin)
        # The margin covers rounding; callers that need a sharp cutoff apply it themselves.
        self._finder = CutoffNeighborFinder(1 + 1e-7, self._data)

    def pairs(self, points: Array) -> tuple[Array, Array]:
        """The (M, 2) indices and (M, 3) vectors of the bonds of `points`, in no order."""
        indices, vectors = self._finder.find_all(points)
        return indices, vectors
