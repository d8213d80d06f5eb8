"""The one owner of periodic geometry: wrapping, images, reduced coordinates, heights and volume."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ovito_dld.errors import DLDError
from ovito_dld.runtime.kernel import inlined
from ovito_dld.runtime.types import Indices, Mask, Scalars, Tensors, Vectors

PARALLEL = 1e-9  # the least singular value of the directions of the periodic cell vectors
LEAST_REACH = 0.1  # the squared sine between an axis and the other cell vectors, for it to serve


@dataclass(frozen=True, eq=False)
class Cell:
    vectors: Vectors  # rows; in a frame's cell, those of open directions are unit normals
    pbc: Mask
    origin: Vectors = field(default_factory=lambda: np.zeros(3))

    @cached_property
    def inverse(self) -> Tensors:
        """A vector times this is in units of the cell's vectors."""
        return np.linalg.inv(self.vectors)

    @cached_property
    def to_periods(self) -> Tensors:
        """The same, but zero along the open directions."""
        return self.inverse * self.pbc

    @cached_property
    def heights(self) -> Scalars:
        """The thickness across each pair of faces."""
        return 1 / np.linalg.norm(self.inverse, axis=0)

    @property
    def periods(self) -> Vectors:
        return self.vectors[self.pbc]

    @property
    def volume(self) -> float:
        return abs(float(np.linalg.det(self.vectors)))

    @property
    def center(self) -> Vectors:
        return self.origin + self.vectors.sum(axis=0) / 2

    def reduced(self, positions: Vectors) -> Vectors:
        """Coordinates that run from 0 to 1 across the cell."""
        return (positions - self.origin) @ self.inverse

    def reduced_along(self, positions: Vectors, axis: int) -> Scalars:
        """One of those, for a whole frame. BLAS would start threads that slow ours."""
        across = self.inverse[:, axis]
        return np.einsum("ij,j->i", positions, across) - self.origin @ across

    def wrapped(self, positions: Vectors) -> Vectors:
        return positions - np.floor((positions - self.origin) @ self.to_periods) @ self.vectors

    def images(self, offsets: Vectors) -> Indices:
        """The whole periods in `offsets`, as floats so that NaN stays."""
        return np.rint(offsets @ self.to_periods)

    def shortest(self, offsets: Vectors) -> Vectors:
        """`offsets` less their whole periods: the minimum image. No bond may be found this way."""
        return offsets - self.images(offsets) @ self.vectors

    def with_pbc(self, pbc: Mask) -> "Cell":
        """The cell that keeps only these of its periods."""
        return Cell(completed_cell(self.vectors, pbc), pbc, self.origin)

    def scaled(self, factor: float) -> "Cell":
        vectors = np.where(self.pbc[:, None], factor * self.vectors, self.vectors)
        return replace(self, vectors=vectors, origin=factor * self.origin)


def completed_cell(cell: Vectors, periodic: Mask) -> Vectors:
    """The periodic rows of `cell`, with unit vectors normal to them in the other rows."""
    completed = np.where(periodic[:, None], cell, 0.0)
    for row in np.flatnonzero(~periodic):
        known = completed[completed.any(axis=1)]
        remainder = np.eye(3) - np.linalg.pinv(unit(known)) @ unit(known)
        reach = np.diag(remainder)
        completed[row] = unit(remainder[row if reach[row] > LEAST_REACH else reach.argmax()])
    return completed


def unit(vectors: Vectors) -> Vectors:
    """`vectors` scaled to length one along the last axis."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def checked_cell(
    cell: ArrayLike | None, pbc: ArrayLike | None, two_dimensional: bool, name: str
) -> Cell:
    given = np.zeros((3, 3)) if cell is None else np.asarray(cell, dtype=float)
    if given.shape not in ((3, 3), (2, 2)):
        raise DLDError(
            f"The cell of the {name} has shape {given.shape}. Pass its vectors as the rows of a "
            "(3, 3) or (2, 2) array."
        )
    flags = np.asarray(cell is not None if pbc is None else pbc, dtype=bool)
    if flags.shape not in ((), (2,), (3,)):
        raise DLDError(f"pbc has shape {flags.shape}. Pass one flag, or one per cell vector.")
    vectors = np.zeros((3, 3))
    vectors[: len(given), : len(given)] = given
    periodic = np.zeros(3, dtype=bool)
    periodic[: flags.size if flags.ndim else len(given)] = flags
    if two_dimensional:
        periodic[2] = False
        vectors[:, 2] = 0
    rows = vectors[periodic]
    if len(rows) and not (
        np.isfinite(rows).all()
        and rows.any(axis=1).all()
        and np.linalg.svd(unit(rows), compute_uv=False)[-1] > PARALLEL
    ):
        raise DLDError(
            f"The periodic cell vectors of the {name} are missing, zero or parallel. "
            "Correct the cell, or switch periodicity off in those directions."
        )
    return Cell(completed_cell(vectors, periodic), periodic)


@inlined
def nearest_image(
    x: float, y: float, z: float, cell: Vectors, to_periods: Tensors
) -> tuple[float, float, float, float, float, float]:
    """For kernels: a vector less the whole periods nearest to it, and those periods."""
    a = np.rint(x * to_periods[0, 0] + y * to_periods[1, 0] + z * to_periods[2, 0])
    b = np.rint(x * to_periods[0, 1] + y * to_periods[1, 1] + z * to_periods[2, 1])
    c = np.rint(x * to_periods[0, 2] + y * to_periods[1, 2] + z * to_periods[2, 2])
    x -= a * cell[0, 0] + b * cell[1, 0] + c * cell[2, 0]
    y -= a * cell[0, 1] + b * cell[1, 1] + c * cell[2, 1]
    z -= a * cell[0, 2] + b * cell[1, 2] + c * cell[2, 2]
    return x, y, z, a, b, c
