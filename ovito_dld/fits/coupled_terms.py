"""The terms of the coupled objective, and the points that they determine.

Each row of F1 and F2 is a problem of its own. A point has twelve unknowns in it: F1_j at j,
and F2_jk at 3 + 3 j + k.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.fits.least_squares import COPLANAR, Weight, bond_weights, volumes_of
from ovito_dld.fits.moments import moments
from ovito_dld.neighborhoods.bonds import offsets_of, places_of
from ovito_dld.pairing.paired import PairedBonds
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import inlined, kernel
from ovito_dld.runtime.quads import load, store
from ovito_dld.runtime.types import Array, Indices, Mask, Scalars, Steps, Tensors, Vectors

POINTS_PER_CHUNK = 2048
MAX_INFLATION = 300.0  # of the variance of F1, over that of a fit which need not find F2 too

UNKNOWNS = 12
# Where entry (k, m) of a symmetric matrix of the unknowns lies in its packed lower triangle.
PACKED = np.array(
    [
        [max(k, m) * (max(k, m) + 1) // 2 + min(k, m) for m in range(UNKNOWNS)]
        for k in range(UNKNOWNS)
    ],
    dtype=np.uint8,
)
ENTRIES = UNKNOWNS * (UNKNOWNS + 1) // 2
# A part of F2 that a point's own bonds leave free is harmless if it hardly moves F1, as in a
# slightly bent grid. This ridge bounds such parts, so that only those that matter fail the test.
RIDGE_F1, RIDGE_F2 = 1e-12, 1e-4


class Terms(NamedTuple):
    """One row per bond, with lengths in units of the neighbour distance."""

    offsets: Indices
    neighbors: Indices
    x: Vectors  # in a sheet, projected on its plane
    y: Vectors
    first: Scalars  # the weight in the first sum; 0 for an unpaired bond
    second: Scalars  # the weight in the second sum
    normals: Vectors  # per point; zero in a solid

    def touching(self, points: Mask) -> Mask:
        """The points with a bond to one of `points`."""
        return np.diff(offsets_of(points[self.neighbors])[self.offsets]) > 0

    def among(self, known: Mask) -> "Terms":
        """These terms, less those that hold the unknowns of other points than `known`."""
        if known.all():
            return self
        own = np.repeat(known, np.diff(self.offsets))
        return self._replace(
            first=self.first * own, second=self.second * (own & known[self.neighbors])
        )


def collect_terms(paired: PairedBonds, weight: Weight, F1: Tensors) -> Steps[tuple[Terms, float]]:
    """The terms, and their unit: the median distance to the nearest neighbour."""
    bonds = paired.bonds
    size = len(bonds.links)
    normals = np.zeros((len(F1), 3)) if paired.normals is None else np.nan_to_num(paired.normals[0])
    x, y, first, second = np.empty((size, 3)), np.empty((size, 3)), np.empty(size), np.empty(size)
    terms = Terms(bonds.offsets, bonds.neighbors().astype(np.uint32), x, y, first, second, normals)
    nearest = np.full(len(F1), np.inf)

    def collect(start: int, stop: int) -> None:
        own, other = paired.vectors(start, stop)
        span, owners = bonds.span(start, stop), bonds.owners(start, stop)
        np.fmin.at(nearest, owners, np.sqrt(np.einsum("bk,bk->b", own, own)))
        weights = 1.0 if weight is None else bond_weights(weight, own)
        if paired.normals is not None:
            rise = normals[owners] * np.einsum("bk,bk->b", own, normals[owners])[:, None]
            own, other = own - rise, other - np.einsum("bik,bk->bi", F1[owners], rise)
        second[span] = weights * ~np.isnan(own[:, 0])
        first[span] = second[span] * ~np.isnan(other[:, 0])
        x[span], y[span] = np.where(np.isnan(own), 0, own), np.where(np.isnan(other), 0, other)

    yield from map_chunks(collect, len(F1), bonds.chunk_size)
    nearest = nearest[np.isfinite(nearest)]
    unit = float(np.median(nearest)) if len(nearest) else 1.0
    x /= unit
    y /= unit
    return terms, unit


def eliminated(terms: Terms, stiffness: float, known: Mask) -> Steps[Array]:
    """Per point, the packed matrix [[−S, −Wᵀ], [−W, B]] that is left when F2 is eliminated.

    B is the inverse of the normal matrix of F2, W is B times its coupling to F1 in the first sum,
    and S is the Schur complement of F1 in that sum. Points that are not `known` get zeros.
    """
    out, points = np.zeros((len(known), ENTRIES)), np.flatnonzero(known)

    def eliminate(start: int, stop: int) -> None:
        _eliminate(terms, stiffness, points[start:stop], *_scratch(), out)

    yield from map_chunks(eliminate, len(points), POINTS_PER_CHUNK)
    return out


def determined_points(terms: Terms, known: Mask) -> Steps[Mask]:
    """Those of `known` whose F1 and F2 the objective fixes, once the others are left out.

    Inside a body a point's own bonds fix its F1. From there the second sum carries that out to
    faces, edges and corners. A film of two layers has no such inside.
    """
    while True:
        fixed, waiting = np.zeros_like(known), np.flatnonzero(known)
        while len(waiting):
            found = waiting[(yield from _fixes_first(terms, waiting, fixed))]
            fixed[found] = True
            if np.array_equal(fixed, known):
                break
            news = np.zeros_like(known)
            news[found] = True
            waiting = np.flatnonzero(known & ~fixed & terms.touching(news))
            yield 0.0
        fixed &= yield from _fixes_second(terms.among(fixed))
        if np.array_equal(fixed, known):
            return known
        known = fixed


def _fixes_first(terms: Terms, points: Indices, fixed: Mask) -> Steps[Mask]:
    inflations = np.empty(len(points))

    def test(start: int, stop: int) -> None:
        _inflations(terms, fixed, points[start:stop], *_scratch(), inflations[start:stop])

    yield from map_chunks(test, len(points), POINTS_PER_CHUNK)
    return (inflations > 0) & (inflations < MAX_INFLATION)


def _fixes_second(terms: Terms) -> Steps[Mask]:
    """F2 needs differences of F1 along bonds that span space."""

    def test(start: int, stop: int) -> Mask:
        span, normals = slice(terms.offsets[start], terms.offsets[stop]), terms.normals[start:stop]
        x = terms.x[span]
        matrices = moments(terms.offsets[start : stop + 1], terms.second[span], x, x)
        mean = np.einsum("nii->n", matrices) / (3 - normals.any(axis=1))
        matrices /= np.where(mean > 0, mean, 1.0)[:, None, None]
        return volumes_of(matrices + normals[:, :, None] * normals[:, None, :]) > COPLANAR

    return np.concatenate((yield from map_chunks(test, len(terms.normals), POINTS_PER_CHUNK)))


def _scratch() -> tuple[Array, Array]:
    """A normal matrix K, and one row."""
    return np.empty((UNKNOWNS, UNKNOWNS)), np.empty(UNKNOWNS)


@kernel
def _eliminate(
    terms: Terms, stiffness: float, points: Indices, K: Array, row: Array, out: Array
) -> None:
    for n in points:
        _set_first_sum(terms, n, K, row)
        for b in places_of(terms.offsets, n):
            _add_difference(terms.x, b, stiffness * terms.second[b], K)
        for pivot in range(3, UNKNOWNS):
            _sweep(K, pivot, row)
        for k in range(UNKNOWNS):
            for m in range(k + 1):
                out[n, PACKED[k, m]] = -K[k, m]


@kernel
def _inflations(
    terms: Terms, fixed: Mask, points: Indices, K: Array, row: Array, out: Scalars
) -> None:
    """The variance of F1, from a point's bonds and its `fixed` neighbours, over a plain fit's."""
    x = terms.x
    for i, n in enumerate(points):
        size = _set_first_sum(terms, n, K, row)
        for k in range(UNKNOWNS):
            K[k, k] += size * (RIDGE_F1 if k < 3 else RIDGE_F2)
        for b in places_of(terms.offsets, n):
            if fixed[terms.neighbors[b]]:
                _add_difference(x, b, terms.second[b], K)
                for j in range(3):
                    K[j, j] += terms.second[b]
                    for k in range(3):
                        K[3 + 3 * j + k, j] += terms.second[b] * x[b, k]
                        K[j, 3 + 3 * j + k] += terms.second[b] * x[b, k]
        for pivot in range(UNKNOWNS - 1, -1, -1):
            _sweep(K, pivot, row)
        total = 0.0
        for b in places_of(terms.offsets, n):
            for k in range(3):
                for m in range(3):
                    total -= terms.first[b] * K[k, m] * x[b, k] * x[b, m]
        out[i] = total


@inlined
def _set_first_sum(terms: Terms, n: int, K: Array, row: Array) -> float:
    """Set K to the first sum's normal matrix of point n. Returns its mean diagonal for F1."""
    x, normal = terms.x, terms.normals[n]
    K[:] = 0.0
    for b in places_of(terms.offsets, n):
        for j in range(3):
            row[j] = x[b, j]
            for k in range(3):
                row[3 + 3 * j + k] = 0.5 * x[b, j] * x[b, k]
        _add_square(K, terms.first[b], row)
    size, trace = (K[0, 0] + K[1, 1] + K[2, 2]) / 3, 0.0
    for k in range(UNKNOWNS):
        trace += K[k, k]
    # Nothing varies across a sheet. These entries only keep its matrices regular.
    for block in range(0, UNKNOWNS, 3):
        for k in range(3):
            for m in range(3):
                K[block + k, block + m] += trace * normal[k] * normal[m]
    return size  # type: ignore[no-any-return]


@inlined
def _add_difference(x: Vectors, b: int, weight: float, K: Array) -> None:
    """Add to the block of F2 what bond b has in the second sum."""
    for k in range(3):
        for m in range(3):
            product = weight * x[b, k] * x[b, m]
            for block in range(3, UNKNOWNS, 3):
                K[block + k, block + m] += product


@inlined
def _sweep(K: Array, pivot: int, row: Array) -> None:
    """One step of Gauss and Jordan that keeps K symmetric. Sweeping every pivot leaves −K⁻¹."""
    inverse = 1 / K[pivot, pivot]
    for k in range(UNKNOWNS):
        row[k] = K[pivot, k]
    _add_square(K, -inverse, row)
    for k in range(UNKNOWNS):
        K[k, pivot] = K[pivot, k] = row[k] * inverse
    K[pivot, pivot] = -inverse


@inlined
def _add_square(K: Array, factor: float, row: Array) -> None:
    """K += factor row ⊗ row, where a row is three quads."""
    quads = load(row, 0), load(row, 1), load(row, 2)
    for k in range(UNKNOWNS):
        for m in range(3):
            store(K, 3 * k + m, load(K, 3 * k + m) + factor * row[k] * quads[m])
