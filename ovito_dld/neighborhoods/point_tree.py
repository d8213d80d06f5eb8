"""The points around arbitrary places, periodic images included."""

import itertools

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ovito_dld.errors import DLDError
from ovito_dld.frames.frame import Frame
from ovito_dld.runtime.memory import require_memory
from ovito_dld.runtime.types import Array, Vectors

ROUNDING = 1e-6  # of a period, so that a point on a face counts as inside
BYTES_PER_POINT = 100.0


class PointTree:
    """The finite points of `frame`, and their images up to `reach` beyond the cell."""

    def __init__(self, frame: Frame, reach: float) -> None:
        self._cell = frame.cell
        margins = np.where(frame.pbc, reach / frame.cell.heights, 0.0)
        require_memory(
            BYTES_PER_POINT * len(frame) * np.prod(1 + 2 * margins),
            f"The periodic images within {reach:.4g}",
            "Lower the radius.",
        )
        points = np.flatnonzero(frame.finite)
        fractions = frame.cell.reduced(frame.positions[points]) * frame.pbc
        spans = (range(-n, n + 1) for n in np.ceil(margins).astype(int))
        indices, images = [], []
        for shift in itertools.product(*spans):
            near = points[
                np.all(np.abs(fractions + shift - 0.5) <= 0.5 + ROUNDING + margins, axis=1)
            ]
            indices.append(near)
            images.append(frame.positions[near] + shift @ frame.cell.vectors)
        self._indices, self._tree = np.concatenate(indices), KDTree(np.concatenate(images))

    def nearest(self, places: Vectors) -> tuple[Array, Array]:
        """Per finite place, the nearest point and the vector to it."""
        inside = self._cell.wrapped(places)
        found = self._tree.query(inside)[1]
        return self._indices[found], self._tree.data[found] - inside

    def counts(self, places: Vectors, radius: float) -> Array:
        return self._tree.query_ball_point(self._cell.wrapped(places), radius, return_length=True)

    def within(self, places: Vectors, radius: float) -> tuple[Array, Array, Array]:
        """For all pairs of a finite place and a point: the place, the point and the vector."""
        inside = self._cell.wrapped(places)
        pairs = KDTree(inside).sparse_distance_matrix(self._tree, radius, output_type="ndarray")
        pairs = pairs[np.lexsort((pairs["j"], pairs["i"]))]
        rows, found = pairs["i"], pairs["j"]
        return rows, self._indices[found], self._tree.data[found] - inside[rows]


def nearest_points(frame: Frame, places: Vectors) -> tuple[Array, Array]:
    """Per finite place, the nearest point of `frame` and the vector to it or to its image."""
    if not frame.pbc.any():
        return PointTree(frame, 0.0).nearest(places)
    # A first search bounds the distances, and with them the images that can be nearer.
    periods = np.linalg.norm(frame.cell.periods, axis=1)
    reach = float(min(periods.min(), periods.max() / len(frame) ** (1 / 3)))
    indices, vectors = PointTree(frame, reach).nearest(places)
    needed = min(np.linalg.norm(vectors, axis=1).max(initial=0), periods.sum() / 2)
    return (indices, vectors) if needed <= reach else PointTree(frame, needed).nearest(places)


def as_places(values: ArrayLike, name: str) -> Array:
    """Coordinates (…, 3) from (…, 3) or (…, 2)."""
    places = np.asarray(values, dtype=float)
    if places.shape[-1:] not in ((2,), (3,)):
        raise DLDError(f"The {name} have shape {places.shape}. Pass (…, 3) or (…, 2).")
    return np.pad(places, [(0, 0)] * (places.ndim - 1) + [(0, 3 - places.shape[-1])])


def cell_change(frame: Frame, other: Frame) -> Array:
    """The matrix that takes a period of `frame`, as a row, to the same period of `other`."""
    rows = np.where(frame.pbc[:, None], other.cell.vectors, frame.cell.vectors)
    return np.linalg.solve(frame.cell.vectors, rows)
