"""The fields that F1, …, Fm induce around each point, and their assembly over a region."""

import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ovito_dld.errors import DLDError
from ovito_dld.frames.frame import make_frame
from ovito_dld.measures.tensors import as_tensors, reduced_form, sym_difference
from ovito_dld.neighborhoods.point_tree import as_places, cell_change, nearest_points
from ovito_dld.runtime.chunks import map_chunks, run
from ovito_dld.runtime.types import Indices, Tensors, Vectors

VALUES_PER_CHUNK = 500_000


class InducedFields:
    """The polynomials χ, F, D and Γ of order m about each of N centres.

    Every field takes `points` of shape (…, 3) or (…, 2). A point uses the polynomial of its
    nearest centre, which assembles the field piece by piece, as subset DIC does. With `center`,
    an index or one index per point, it uses that centre's instead. Below, s = x − c.

    Args:
        centers: (N, 3) or (N, 2). The reference positions for the plus family, and the current
            ones for the minus family.
        mapped: The positions of the same points in the other frame.
        tensors: F1, …, Fm of one family, with shapes (N, 3, 3), (N, 3, 3, 3), ….
        coefficients: "taylor" weights Fd by 1/d! in χ, 1/(d − 1)! in F and 1/(d − 2)! in Γ.
            "paper" weights it by 1/d, 1 and 1, as Khorrami et al. do.
        cell, mapped_cell, pbc: The cell vectors of the two frames as rows, and the periodic flags.

    >>> shear = np.array([[1, 0.1, 0], [0, 1, 0], [0, 0, 1]])
    >>> InducedFields([[0, 0, 0]], [[5, 0, 0]], [[shear]]).chi([0, 2, 0])
    array([5.2, 2. , 0. ])
    """

    def __init__(
        self,
        centers: ArrayLike,
        mapped: ArrayLike,
        tensors: Sequence[ArrayLike],
        *,
        coefficients: Literal["taylor", "paper"] = "taylor",
        cell: ArrayLike | None = None,
        mapped_cell: ArrayLike | None = None,
        pbc: ArrayLike | None = None,
    ) -> None:
        if coefficients not in ("taylor", "paper"):
            raise DLDError(f"coefficients cannot be {coefficients!r}. Choose from: taylor, paper.")
        self._frame = make_frame(centers, cell, pbc, name="frame of the centers")
        other = make_frame(
            mapped, cell if mapped_cell is None else mapped_cell, pbc, name="mapped frame"
        )
        self._change = cell_change(self._frame, other)
        self._centers, self._mapped = as_places(centers, "centers"), as_places(mapped, "mapped")
        self._tensors = [as_tensors(Fd, d + 1, f"F{d}") for d, Fd in enumerate(tensors, 1)]
        count = len(self._centers)
        shapes = [Fd.shape[: -d - 1] for d, Fd in enumerate(self._tensors, 1)]
        if len(other) != count or set(shapes) != {(count,)}:
            raise DLDError(
                f"There are {count} centers. Give one mapped position for each, and a list of "
                "F1, F2, … in this order, with one tensor for each."
            )
        self._taylor = coefficients == "taylor"

    def chi(self, points: ArrayLike, center: ArrayLike | None = None) -> Vectors:
        """χ = χ(c) + F1 s + ½ (F2 s) s + …: the (…, 3) positions in the other frame."""

        def field(indices: Indices, s: Vectors, periods: Vectors) -> Vectors:
            terms = (self._term(Fd, d - 1, s) / d for d, Fd in self._at(indices))
            return self._mapped[indices] + periods @ self._change + _applied(sum(terms), s)

        return self._evaluate(field, 1, points, center)

    def F(self, points: ArrayLike, center: ArrayLike | None = None) -> Tensors:
        """F = F1 + F2 s + …, of shape (…, 3, 3). Its curl at c is G."""
        return self._evaluate(lambda indices, s, _: self._F(indices, s), 2, points, center)

    def D(self, points: ArrayLike, center: ArrayLike | None = None) -> Tensors:
        """D = I + Γ2 s + … = F1⁻¹ F, of shape (…, 3, 3)."""

        def field(indices: Indices, s: Vectors, _: Vectors) -> Tensors:
            return reduced_form(self._tensors[0][indices], self._F(indices, s))

        return self._evaluate(field, 2, points, center)

    def gamma(self, points: ArrayLike, center: ArrayLike | None = None) -> Tensors:
        """The connection Γ = Γ2 + Γ3 s + …, of shape (…, 3, 3, 3)."""
        if len(self._tensors) < 2:
            raise DLDError("The connection needs F2. Give the tensors F1 and F2 at least.")

        def field(indices: Indices, s: Vectors, _: Vectors) -> Tensors:
            terms = (self._term(Fd, d - 2, s) for d, Fd in self._at(indices)[1:])
            return reduced_form(self._tensors[0][indices], sum(terms))

        return self._evaluate(field, 3, points, center)

    def remainder(self, points: ArrayLike, center: ArrayLike | None = None) -> Tensors:
        """F − ∇χ = (skw F2) s + …, of shape (…, 3, 3): the incompatible part, which χ loses."""

        def field(indices: Indices, s: Vectors, _: Vectors) -> Tensors:
            first, *higher = self._at(indices)
            return sum(
                (self._term(sym_difference(Fd, d), d - 1, s) for d, Fd in higher), 0 * first[1]
            )

        return self._evaluate(field, 2, points, center)

    def _F(self, indices: Indices, s: Vectors) -> Tensors:
        return np.sum([self._term(Fd, d - 1, s) for d, Fd in self._at(indices)], axis=0)

    def _at(self, indices: Indices) -> list[tuple[int, Tensors]]:
        return [(d, Fd[indices]) for d, Fd in enumerate(self._tensors, 1)]

    def _term(self, tensors: Tensors, power: int, s: Vectors) -> Tensors:
        for _ in range(power):
            tensors = _applied(tensors, s)
        return tensors / math.factorial(power) if self._taylor else tensors

    def _evaluate(
        self,
        field: Callable[[Indices, Vectors, Vectors], Tensors],
        rank: int,
        points: ArrayLike,
        center: ArrayLike | None,
    ) -> Tensors:
        """`field` takes centres, s, and the periods by which each centre's image is shifted."""
        places = as_places(points, "points")
        shape, places = places.shape[:-1], places.reshape(-1, 3)
        out = np.full((len(places), *[3] * rank), np.nan)
        finite = np.flatnonzero(np.isfinite(places).all(axis=1))
        places = places[finite]
        if center is None:
            indices, vectors = nearest_points(self._frame, places)
        else:
            indices = self._indices(center, shape)[finite]
            vectors = self._centers[indices] - places
        periods = places + vectors - self._centers[indices]

        def fill(start: int, stop: int) -> None:
            rows = slice(start, stop)
            out[finite[rows]] = field(indices[rows], -vectors[rows], periods[rows])

        run(map_chunks(fill, len(finite), max(1, VALUES_PER_CHUNK // self._tensors[-1][0].size)))
        return out.reshape(*shape, *out.shape[1:])

    def _indices(self, center: ArrayLike, shape: tuple[int, ...]) -> Indices:
        try:
            return np.broadcast_to(np.arange(len(self._centers))[np.asarray(center)], shape).ravel()
        except (IndexError, ValueError):
            raise DLDError(
                f"center does not select from the {len(self._centers)} centers. "
                "Give one whole index, or one for each point."
            ) from None


def _applied(tensors: ArrayLike, s: Vectors) -> Tensors:
    return np.einsum("n...k,nk->n...", np.asarray(tensors), s)
