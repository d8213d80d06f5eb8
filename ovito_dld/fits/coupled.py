"""The coupled fit: F1 and F2 of all points together minimise

    Σ w |y − F1 x − ½ (F2 x) x|² + L² Σ w |F1 at the neighbour − F1 − F2 x|²

over the bonds of order 2. A point's F2 occurs in its own terms only, so it is eliminated point by
point. That leaves a well-conditioned system for F1, which is solved without its matrix.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.fits.coupled_terms import (
    POINTS_PER_CHUNK,
    SECOND,
    Terms,
    collect_terms,
    determined_points,
)
from ovito_dld.fits.least_squares import Weight
from ovito_dld.fits.moments import with_own_normals
from ovito_dld.pairing.paired import Family, Pairing
from ovito_dld.runtime.chunks import map_chunks, run
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.memory import require_memory
from ovito_dld.runtime.types import Array, Steps
from ovito_dld.status import Status

TOLERANCE = 1e-10
MAX_ITERATIONS = 2000
MAX_RATIO = 1e4  # between L and the neighbour distance; beyond it one sum is lost in rounding
BYTES_PER_BOND, BYTES_PER_POINT = 110, 1700
BONDS_PER_CHUNK = 400_000
# Points add to their neighbours' entries, so chunks that run together need an array each.
LANES = 4

_NO_TENSORS = np.empty((0, 3, 3, 3))


class Convergence(NamedTuple):
    converged: bool
    iterations: int
    residual: float  # the largest misfit of the normal equations, as a fraction of F1


def fit_coupled(
    pairing: Pairing,
    family: Family,
    weight: Weight,
    length: float,
    F1: Array,
    F2: Array,
    status: Array,
) -> Steps[Convergence]:
    """Replace the hierarchical F1 and F2. `length` is L, or 0 for the neighbour distance."""
    paired = yield from pairing.paired(family, 2)
    require_memory(
        BYTES_PER_BOND * len(paired.bonds.links) + BYTES_PER_POINT * len(F1),
        f"The coupled fit of {len(F1)} particles",
        "Lower the cutoff, analyse fewer particles, or choose the hierarchical fit.",
    )
    terms, spacing = yield from collect_terms(paired, weight, F1)
    ratio = length / spacing or 1.0
    if not 1 / MAX_RATIO <= ratio <= MAX_RATIO:
        raise DLDError(
            f"The coupling length is {length:g}, but neighbours lie {spacing:.4g} apart. "
            "Give it in the unit of the positions, or 0 for the neighbour distance."
        )
    known = yield from determined_points(terms, ~np.isnan(F1[:, 0, 0]))
    system = yield from _system(terms.among(known), known, ratio**2)
    F1[~known] = 0.0
    outcome = yield from _minimize(system, F1)
    if paired.normals is not None and family == "Plus":
        F1[known] = with_own_normals(F1[known], terms.normals[known])
    yield from system.descent(F1, np.empty_like(F1), F2=F2)
    F2 /= spacing
    inverted = known & (np.linalg.det(F1) <= 0)
    for cause, lost in ((Status.TOO_FEW_NEIGHBORS, ~known), (Status.INVERTED, inverted)):
        F1[lost] = F2[lost] = np.nan
        status[lost & (status == 0)] = cause
    return outcome


class _System(NamedTuple):
    terms: Terms
    stiffness: float  # L²
    inverses: Array  # (N, 9, 9), of the normal matrices of F2
    own: Array  # (N, 1, 1): the mean diagonal of F1's normal matrix, from the first sum
    diagonal: Array  # and from both
    chunk_size: int
    lanes: Array  # (LANES or fewer, N, 3, 3)

    def descent(
        self, F1: Array, out: Array, data: bool = True, F2: Array = _NO_TENSORS, done: float = 0.0
    ) -> Steps[None]:
        """Write −½ of the objective's gradient, at F1 and the best F2 for it, to `out`.

        Without `data`, y is 0.
        """
        count, size = len(F1), self.chunk_size
        self.lanes[:] = 0.0

        def add(first: int, start: int, stop: int) -> None:
            _descend(
                self.terms, self.stiffness, self.inverses, data, first + start, first + stop,
                F1, F2, self.lanes[start // size], np.empty((2, 9)),
            )  # fmt: skip

        for first in range(0, count, LANES * size):
            run(map_chunks(partial(add, first), min(LANES * size, count - first), size))
            yield done
        self.lanes.sum(axis=0, out=out)
        normals = self.terms.normals
        if normals.any():  # What F1 does with a sheet's normal is not for the bonds to say.
            out -= np.einsum("nij,nj->ni", out, normals)[:, :, None] * normals[:, None, :]


def _system(terms: Terms, known: Array, stiffness: float) -> Steps[_System]:
    count = len(known)
    inverses, own, diagonal = np.zeros((count, 9, 9)), np.ones(count), np.ones(count)
    points = np.flatnonzero(known)

    def prepare(start: int, stop: int) -> None:
        rows = points[start:stop]
        part = terms.of(rows)
        inverses[rows] = np.linalg.inv(part.matrices(stiffness)[:, SECOND[:, None], SECOND])
        owners = np.repeat(np.arange(len(rows)), np.diff(part.offsets))
        own[rows] = np.bincount(owners, part.first * np.square(part.x).mean(axis=1), len(rows))
        diagonal[rows] = own[rows] + stiffness * np.bincount(owners, part.second, len(rows))

    yield from map_chunks(prepare, len(points), POINTS_PER_CHUNK)
    diagonal += stiffness * np.bincount(terms.neighbors, terms.second, count)
    size = max(1, BONDS_PER_CHUNK * count // max(1, len(terms.x)))
    lanes = np.empty((min(LANES, math.ceil(count / size)), count, 3, 3))
    own, diagonal = own[:, None, None], diagonal[:, None, None]
    return _System(terms, stiffness, inverses, own, diagonal, size, lanes)


def _minimize(system: _System, F1: Array) -> Steps[Convergence]:
    """Conjugate gradients. SciPy's cannot pause for progress, and its sums depend on threads."""
    # The weaker of the two sums decides how well a small misfit bounds the error.
    scale = system.own * min(1.0, system.stiffness) * (np.abs(F1).max() or 1.0)
    residual, direction, change, work = np.zeros((4, *F1.shape))

    def largest_misfit() -> float:
        return float(np.abs(np.divide(residual, scale, out=work), out=work).max())

    yield from system.descent(F1, residual)
    initial = misfit = largest_misfit()
    iterations, done, previous = 0, 0.0, 1.0
    while misfit > TOLERANCE and iterations < MAX_ITERATIONS:
        product = _dot(residual, np.divide(residual, system.diagonal, out=work))
        direction *= product / previous
        direction += work
        yield from system.descent(direction, change, data=False, done=done)
        distance = -product / _dot(direction, change)
        F1 += np.multiply(distance, direction, out=work)
        residual += np.multiply(distance, change, out=work)
        misfit, previous = largest_misfit(), product
        iterations += 1
        done = max(done, math.log(initial / max(misfit, TOLERANCE), initial / TOLERANCE))
    return Convergence(misfit <= TOLERANCE, iterations, misfit)


def _dot(a: Array, b: Array) -> float:
    return float(np.einsum("i,i", a.ravel(), b.ravel()))


@kernel
def _descend(
    terms: Terms,
    stiffness: float,
    inverses: Array,
    data: bool,
    start: int,
    stop: int,
    F1: Array,
    F2: Array,
    out: Array,
    scratch: Array,
) -> None:
    offsets, neighbors, vectors, targets, first, second, _ = terms
    for n in range(start, stop):
        for i in range(3):  # Written out in scalars, which stay in registers.
            fx, fy, fz = F1[n, i, 0], F1[n, i, 1], F1[n, i, 2]
            xx = xy = xz = yx = yy = yz = zx = zy = zz = 0.0
            for b in range(offsets[n], offsets[n + 1]):
                x, y, z, m = vectors[b, 0], vectors[b, 1], vectors[b, 2], neighbors[b]
                miss = (
                    0.5 * first[b] * ((targets[b, i] if data else 0.0) - fx * x - fy * y - fz * z)
                )
                w = stiffness * second[b]
                u = miss * x + w * (F1[m, i, 0] - fx)
                v = miss * y + w * (F1[m, i, 1] - fy)
                t = miss * z + w * (F1[m, i, 2] - fz)
                xx, xy, xz = xx + u * x, xy + u * y, xz + u * z
                yx, yy, yz = yx + v * x, yy + v * y, yz + v * z
                zx, zy, zz = zx + t * x, zy + t * y, zz + t * z
            for k, value in enumerate((xx, xy, xz, yx, yy, yz, zx, zy, zz)):
                scratch[0, k] = value
            for k in range(9):
                total = 0.0
                for j in range(9):
                    total += inverses[n, k, j] * scratch[0, j]
                scratch[1, k] = total
                if len(F2):
                    F2[n, i, k // 3, k % 3] = total
            xx, xy, xz = scratch[1, 0], scratch[1, 1], scratch[1, 2]
            yx, yy, yz = scratch[1, 3], scratch[1, 4], scratch[1, 5]
            zx, zy, zz = scratch[1, 6], scratch[1, 7], scratch[1, 8]
            ox = oy = oz = 0.0
            for b in range(offsets[n], offsets[n + 1]):
                x, y, z, m = vectors[b, 0], vectors[b, 1], vectors[b, 2], neighbors[b]
                u, v, t = (
                    xx * x + xy * y + xz * z,
                    yx * x + yy * y + yz * z,
                    zx * x + zy * y + zz * z,
                )
                fitted = (fx + 0.5 * u) * x + (fy + 0.5 * v) * y + (fz + 0.5 * t) * z
                miss = first[b] * ((targets[b, i] if data else 0.0) - fitted)
                w = stiffness * second[b]
                u = w * (F1[m, i, 0] - fx - u)
                v = w * (F1[m, i, 1] - fy - v)
                t = w * (F1[m, i, 2] - fz - t)
                ox, oy, oz = ox + miss * x + u, oy + miss * y + v, oz + miss * z + t
                out[m, i, 0] -= u
                out[m, i, 1] -= v
                out[m, i, 2] -= t
            out[n, i, 0] += ox
            out[n, i, 1] += oy
            out[n, i, 2] += oz
