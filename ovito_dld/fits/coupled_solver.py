"""Conjugate gradients for the coupled fit. SciPy's cannot pause, and its sums depend on threads.

The three rows of F1 share one matrix, so they are solved together: a point's unknowns are three
quads, each a column of F1 and a zero. Arrays of such columns have the shape (N, 3, 4).
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ovito_dld.fits.coupled_terms import PACKED, UNKNOWNS, Terms, eliminated
from ovito_dld.neighborhoods.bonds import places_of
from ovito_dld.runtime.chunks import map_chunks, run
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.quads import WIDTH, load, prefetch, quad, scalar_product, store
from ovito_dld.runtime.types import Array, Indices, Labels, Mask, Scalars, Steps, Tensors, Vectors

TOLERANCE = 1e-10  # of the largest entry of F1
MAX_ITERATIONS = 2000
BONDS_PER_CHUNK = 400_000
POINTS_PER_CHUNK = 32768
# Points add to their neighbours' entries, so chunks that run together need an array each.
LANES = 4
AHEAD = 32  # bonds; asking for their neighbours' entries this early saves a third of the time
# Around cores the first guess is far worse than elsewhere. Solving there first halves the work.
ROUGH = 10.0  # times the median misfit
MARGIN = 3  # bonds, around such points
MAX_ROUGH = 0.25  # of all points; beyond it nothing is saved

_NO_TENSORS = np.empty((0, 3, 3, 3))


class Convergence(NamedTuple):
    converged: bool
    iterations: int
    residual: float  # the largest misfit of the normal equations, as a fraction of F1


def minimize(
    terms: Terms, known: Mask, stiffness: float, F1: Tensors, F2: Tensors
) -> Steps[Convergence]:
    """Move F1 (N, 3, 3) to the minimum, and fill F2 (N, 3, 3, 3). `stiffness` is L²."""
    matrices = yield from eliminated(terms, stiffness, known)
    solver, everywhere = _Solver(terms, known, stiffness, matrices, F1), np.arange(len(known))
    yield from solver.restart()
    level = max(ROUGH * float(np.median(solver.misfits)), TOLERANCE)
    rough = solver.misfits > level
    for _ in range(MARGIN if rough.any() else 0):
        rough = terms.touching(rough) | rough
    if 0 < rough.mean() < MAX_ROUGH:
        sources = np.flatnonzero(terms.touching(rough) | rough)
        yield from solver.iterate(np.flatnonzero(rough), sources, level / ROUGH)
        yield from solver.restart()
    misfit = yield from solver.iterate(everywhere, everywhere, TOLERANCE)
    yield from solver.descend(solver.columns, everywhere, True, F2)
    F1[:] = solver.columns[..., :3].swapaxes(1, 2)
    return Convergence(misfit <= TOLERANCE, solver.iterations, misfit)


class _Solver:
    def __init__(
        self, terms: Terms, known: Mask, stiffness: float, matrices: Array, F1: Tensors
    ) -> None:
        count = len(known)
        self.system = terms, stiffness, matrices
        own, self.diagonal = _diagonals(terms, known, stiffness)
        # The weaker of the two sums decides how well a small misfit bounds the error.
        self.scale = own * min(1.0, stiffness) * (np.abs(F1).max() or 1.0)
        self.size = max(1, BONDS_PER_CHUNK * count // max(1, len(terms.x)))
        self.lanes = np.zeros((min(LANES, math.ceil(count / self.size)), count, 3, WIDTH))
        self.columns, self.residual, self.direction = np.zeros((3, count, 3, WIDTH))
        self.columns[..., :3] = F1.swapaxes(1, 2)
        self.reached = np.zeros(count, dtype=np.uint8)  # per point, a bit for each lane in use
        self.misfits, self.iterations, self.done = np.zeros(count), 0, 0.0

    def restart(self) -> Steps[None]:
        """Find the residual and the misfit of every point."""
        points, used = np.arange(len(self.columns)), np.flatnonzero(self.reached)
        self.lanes[:, used] = self.direction[used] = self.residual[:] = 0.0
        self._assign_lanes(points)
        yield from self.descend(self.columns, points, True)
        self._advance(points, 1.0)

    def iterate(self, points: Indices, sources: Indices, tolerance: float) -> Steps[float]:
        """Minimise over F1 of `points`, which the terms of `sources` hold. Returns the misfit."""
        self._assign_lanes(sources)
        product, previous, distance = self._advance(points, 0.0), 1.0, 0.0
        initial = misfit = float(self.misfits[points].max())
        state = self.residual, self.diagonal, self.columns, self.direction
        while misfit > tolerance and self.iterations < MAX_ITERATIONS:
            _over(points, _move_and_turn, distance, product / previous, *state)
            distance = -product / (yield from self.descend(self.direction, sources, False))
            product, previous = self._advance(points, distance), product
            misfit = float(self.misfits[points].max())
            self.iterations += 1
            if len(points) == len(self.misfits):
                gained = initial / max(misfit, tolerance)
                self.done = max(self.done, math.log(gained, initial / tolerance))
        _over(points, _move_and_turn, distance, 0.0, *state)
        return misfit

    def descend(
        self, columns: Array, points: Indices, data: bool, F2: Tensors = _NO_TENSORS
    ) -> Steps[float]:
        """Add the terms of `points` to the lanes. Returns their product with `columns`."""

        def add(batch: Indices, start: int, stop: int) -> Any:
            lane, scratch = self.lanes[start // self.size], np.zeros((2 * UNKNOWNS + 1, WIDTH))
            return _descend(*self.system, data, batch[start:stop], columns, F2, lane, scratch)

        product = 0.0
        for first in range(0, len(points), LANES * self.size):
            batch = points[first : first + LANES * self.size]
            product += sum(run(map_chunks(partial(add, batch), len(batch), self.size)))
            yield self.done
        return product

    def _assign_lanes(self, sources: Indices) -> None:
        """Memory sets the pace, so a point reads only the lanes that `sources` write to it."""
        self.reached[:] = 0
        _mark_lanes(self.system[0], sources, self.size, self.reached)

    def _advance(self, points: Indices, distance: float) -> float:
        given = distance, self.lanes, self.reached, self.system[0].normals, self.diagonal
        return sum(_over(points, _advance, *given, self.scale, self.residual, self.misfits))


def _over(points: Indices, step: Any, *arguments: Any) -> list[float]:
    def work(start: int, stop: int) -> Any:
        return step(points[start:stop], *arguments)

    return run(map_chunks(work, len(points), POINTS_PER_CHUNK))


def _diagonals(terms: Terms, known: Mask, stiffness: float) -> tuple[Scalars, Scalars]:
    """The mean diagonal of each point's normal matrix for F1: of the first sum, and of both."""
    own, differences = np.zeros((2, len(known)))
    _add_diagonals(terms, own, differences)
    own[~known] = 1.0
    return own, own + stiffness * differences


@kernel
def _add_diagonals(terms: Terms, own: Scalars, differences: Scalars) -> None:
    for n in range(len(own)):
        for b in places_of(terms.offsets, n):
            own[n] += (
                terms.first[b] * (terms.x[b, 0] ** 2 + terms.x[b, 1] ** 2 + terms.x[b, 2] ** 2) / 3
            )
            differences[n] += terms.second[b]
            differences[terms.neighbors[b]] += terms.second[b]


@kernel
def _mark_lanes(terms: Terms, sources: Indices, size: int, reached: Labels) -> None:
    for k, n in enumerate(sources):
        bit = 1 << (k // size % LANES)
        reached[n] |= bit
        for b in places_of(terms.offsets, n):
            reached[terms.neighbors[b]] |= bit


@kernel
def _advance(
    points: Indices,
    distance: float,
    lanes: Array,
    reached: Labels,
    normals: Vectors,
    diagonal: Scalars,
    scale: Scalars,
    residual: Array,
    misfits: Scalars,
) -> float:
    """Empty the lanes into the residual r. A misfit is max |r|/scale. Returns Σ r²/diagonal."""
    product = 0.0
    for n in points:
        x = y = z = zero = 0.0 * load(residual, 3 * n)
        for lane in range(len(lanes)):
            if reached[n] >> lane & 1:
                at = 3 * (lane * len(residual) + n)
                x, y, z = x + load(lanes, at), y + load(lanes, at + 1), z + load(lanes, at + 2)
                for j in range(3):
                    store(lanes, at + j, zero)
        # What F1 does with a sheet's normal is not for the bonds to say.
        height = normals[n, 0] * x + normals[n, 1] * y + normals[n, 2] * z
        for j, column in enumerate((x, y, z)):
            change = distance * (column - normals[n, j] * height)
            store(residual, 3 * n + j, load(residual, 3 * n + j) + change)
        square = largest = 0.0
        for j in range(3):
            for i in range(3):
                square += residual[n, j, i] ** 2
                largest = max(largest, abs(residual[n, j, i]))
        product, misfits[n] = product + square / diagonal[n], largest / scale[n]
    return product


@kernel
def _move_and_turn(
    points: Indices,
    distance: float,
    kept: float,
    residual: Array,
    diagonal: Scalars,
    columns: Array,
    direction: Array,
) -> None:
    """Move F1 along the last direction, and find the next."""
    for n in points:
        for k in range(3 * n, 3 * n + 3):
            last = load(direction, k)
            store(columns, k, load(columns, k) + distance * last)
            store(direction, k, kept * last + 1 / diagonal[n] * load(residual, k))


@kernel
def _descend(
    terms: Terms,
    stiffness: float,
    matrices: Array,
    data: bool,
    points: Indices,
    columns: Array,
    F2: Tensors,
    out: Array,
    scratch: Array,
) -> float:
    """Add to `out` −½ of the objective's gradient, at F1 and its best F2. Without `data`, y is 0.

    A point's matrix takes its F1 and the right side for F2 to the first sum's pull on F1, and F2.
    Returns the product of `columns` with what was added.
    """
    offsets, neighbors, vectors, targets, first, second, _ = terms
    spare = 2 * UNKNOWNS
    product = quad(0.0, 0.0, 0.0, 0.0)
    for n in points:  # Written out, so that the quads stay in registers.
        fx, fy, fz = load(columns, 3 * n), load(columns, 3 * n + 1), load(columns, 3 * n + 2)
        ox = oy = oz = xx = xy = xz = yx = yy = yz = zx = zy = zz = zero = fx - fx
        for b in places_of(offsets, n):
            x, y, z, m = vectors[b, 0], vectors[b, 1], vectors[b, 2], 3 * np.int64(neighbors[b])
            w = stiffness * second[b]
            later = np.minimum(np.int64(b) + AHEAD, len(neighbors) - 1)
            soon = 3 * WIDTH * np.int64(neighbors[later])
            for entry in (soon, soon + 3 * WIDTH - 1):
                prefetch(columns, entry)
                prefetch(out, entry)
            u, v = w * (load(columns, m) - fx), w * (load(columns, m + 1) - fy)
            t = w * (load(columns, m + 2) - fz)
            if data:
                for i in range(3):
                    scratch[spare, i] = targets[b, i]
                pull = first[b] * load(scratch, spare)
                u, v, t = u + 0.5 * x * pull, v + 0.5 * y * pull, t + 0.5 * z * pull
                ox, oy, oz = ox + x * pull, oy + y * pull, oz + z * pull
            xx, xy, xz = xx + x * u, xy + y * u, xz + z * u
            yx, yy, yz = yx + x * v, yy + y * v, yz + z * v
            zx, zy, zz = zx + x * t, zy + y * t, zz + z * t
        given, matrix = (fx, fy, fz, xx, xy, xz, yx, yy, yz, zx, zy, zz), matrices[n]
        for k in range(UNKNOWNS):
            store(scratch, k, given[k])
        for k in range(UNKNOWNS):
            total = zero
            for j in range(UNKNOWNS):
                total = total + matrix[PACKED[k, j]] * load(scratch, j)
            store(scratch, UNKNOWNS + k, total)
        at = UNKNOWNS
        ox, oy, oz = ox + load(scratch, at), oy + load(scratch, at + 1), oz + load(scratch, at + 2)
        xx, xy, xz = load(scratch, at + 3), load(scratch, at + 4), load(scratch, at + 5)
        yx, yy, yz = load(scratch, at + 6), load(scratch, at + 7), load(scratch, at + 8)
        zx, zy, zz = load(scratch, at + 9), load(scratch, at + 10), load(scratch, at + 11)
        for b in places_of(offsets, n):
            x, y, z, m = vectors[b, 0], vectors[b, 1], vectors[b, 2], 3 * np.int64(neighbors[b])
            w = stiffness * second[b]
            u = w * (load(columns, m) - fx - x * xx - y * xy - z * xz)
            v = w * (load(columns, m + 1) - fy - x * yx - y * yy - z * yz)
            t = w * (load(columns, m + 2) - fz - x * zx - y * zy - z * zz)
            ox, oy, oz = ox + u, oy + v, oz + t
            product = product - (
                u * load(columns, m) + v * load(columns, m + 1) + t * load(columns, m + 2)
            )
            store(out, m, load(out, m) - u)
            store(out, m + 1, load(out, m + 1) - v)
            store(out, m + 2, load(out, m + 2) - t)
        product = product + (ox * fx + oy * fy + oz * fz)
        store(out, 3 * n, load(out, 3 * n) + ox)
        store(out, 3 * n + 1, load(out, 3 * n + 1) + oy)
        store(out, 3 * n + 2, load(out, 3 * n + 2) + oz)
        for k in range(9 if len(F2) else 0):
            for i in range(3):
                F2[n, i, k // 3, k % 3] = scratch[at + 3 + k, i]
    return scalar_product(product, quad(1.0, 1.0, 1.0, 0.0))  # type: ignore[no-any-return]
