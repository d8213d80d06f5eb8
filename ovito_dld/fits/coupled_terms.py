"""The terms of the coupled objective, and the points that they determine.

Each row of F1 and F2 is a problem of its own. A point has twelve unknowns in it, ordered as
(F1_j, F2_jx, F2_jy, F2_jz) for j = x, y, z.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.fits.least_squares import COPLANAR, Weight, bond_weights
from ovito_dld.fits.moments import moments
from ovito_dld.neighborhoods.bonds import offsets_of
from ovito_dld.pairing.paired import PairedBonds
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.types import Array, Steps

POINTS_PER_CHUNK = 2048
MAX_INFLATION = 300.0  # of the variance of F1, over that of a fit which need not find F2 too

FIRST = np.arange(0, 12, 4)
SECOND = np.setdiff1d(np.arange(12), FIRST)
# A part of F2 that a point's own bonds leave free is harmless if it hardly moves F1, as in a
# slightly bent grid. This ridge bounds such parts, so that only those that matter fail the test.
_RIDGE = np.diag(np.tile([1e-12, 1e-4, 1e-4, 1e-4], 3))


class Terms(NamedTuple):
    """One row per bond, with lengths in units of the neighbour distance."""

    offsets: Array
    neighbors: Array
    x: Array  # in a sheet, projected on its plane
    y: Array
    first: Array  # the weight in the first sum; 0 for an unpaired bond
    second: Array  # the weight in the second sum
    normals: Array  # per point; zero in a solid

    def among(self, known: Array) -> "Terms":
        """These terms, less those that hold the unknowns of other points than `known`."""
        own = np.repeat(known, np.diff(self.offsets))
        return self._replace(
            first=self.first * own, second=self.second * (own & known[self.neighbors])
        )

    def of(self, points: Array) -> "Terms":
        counts = self.offsets[points + 1] - self.offsets[points]
        offsets = offsets_of(counts)
        rows = np.arange(offsets[-1]) + np.repeat(self.offsets[points] - offsets[:-1], counts)
        per_bond = (self.neighbors, self.x, self.y, self.first, self.second)
        neighbors, x, y, first, second = (values[rows] for values in per_bond)
        return Terms(offsets, neighbors, x, y, first, second, self.normals[points])

    def matrices(self, stiffness: float) -> Array:
        """The (n, 12, 12) normal matrices of the points, each with its neighbours held fixed."""
        lifted = np.column_stack([np.ones(len(self.x)), self.x])
        slopes = (self.x[:, :, None] * (lifted * [1, 0.5, 0.5, 0.5])[:, None]).reshape(-1, 12)
        matrices = moments(self.offsets, self.first, slopes, slopes)
        block = stiffness * moments(self.offsets, self.second, lifted, lifted)
        # Nothing varies across a sheet. These entries only keep its matrices regular.
        across = self.normals[:, :, None] * self.normals[:, None, :]
        across *= np.einsum("nii->n", matrices)[:, None, None]
        block[:, 1:, 1:] += across
        matrices[:, ::4, ::4] += across
        for j in FIRST:
            matrices[:, j : j + 4, j : j + 4] += block
        return matrices


def collect_terms(paired: PairedBonds, weight: Weight, F1: Array) -> Steps[tuple[Terms, float]]:
    """The terms, and their unit: the median distance to the nearest neighbour."""
    bonds = paired.bonds
    size = len(bonds.links)
    normals = np.zeros((len(F1), 3)) if paired.normals is None else np.nan_to_num(paired.normals[0])
    x, y, first, second = np.empty((size, 3)), np.empty((size, 3)), np.empty(size), np.empty(size)
    terms = Terms(bonds.offsets, bonds.neighbors(), x, y, first, second, normals)
    nearest = np.full(len(F1), np.inf)

    def collect(start: int, stop: int) -> None:
        span, owners = bonds.span(start, stop), bonds.owners(start, stop)
        own, other = paired.vectors(start, stop)
        np.fmin.at(nearest, owners, np.linalg.norm(own, axis=1))
        weights = 1.0 if weight is None else bond_weights(weight, own)
        if paired.normals is not None:
            rise = normals[owners] * np.einsum("bk,bk->b", own, normals[owners])[:, None]
            own, other = own - rise, other - np.einsum("bik,bk->bi", F1[owners], rise)
        second[span] = weights * ~np.isnan(own[:, 0])
        first[span] = second[span] * ~np.isnan(other[:, 0])
        x[span], y[span] = np.nan_to_num(own), np.nan_to_num(other)

    yield from map_chunks(collect, len(F1), bonds.chunk_size)
    nearest = nearest[np.isfinite(nearest)]
    unit = float(np.median(nearest)) if len(nearest) else 1.0
    x /= unit
    y /= unit
    return terms, unit


def determined_points(terms: Terms, known: Array) -> Steps[Array]:
    """Those of `known` whose F1 and F2 the objective fixes, once the others are left out.

    Inside a body a point's own bonds fix its F1. From there the second sum carries that out to
    faces, edges and corners. A film of two layers has no such inside.
    """
    while True:
        fixed, waiting = np.zeros_like(known), np.flatnonzero(known)
        while len(waiting):
            found = waiting[(yield from _fixes_first(terms, waiting, fixed))]
            fixed[found] = True
            news = np.zeros_like(known)
            news[found] = True
            touched = np.diff(offsets_of(news[terms.neighbors])[terms.offsets]) > 0
            waiting = np.flatnonzero(known & ~fixed & touched)
            yield 0.0
        fixed &= yield from _fixes_second(terms.among(fixed))
        if np.array_equal(fixed, known):
            return known
        known = fixed


def _fixes_first(terms: Terms, points: Array, fixed: Array) -> Steps[Array]:
    def test(start: int, stop: int) -> Array:
        part = terms.of(points[start:stop])
        matrices = part._replace(second=part.second * fixed[part.neighbors]).matrices(1.0)
        plain = moments(part.offsets, part.first, part.x, part.x)
        size = np.einsum("nii->n", plain)[:, None, None] / 3
        matrices = matrices / np.where(size > 0, size, 1.0) + _RIDGE
        variances = np.linalg.solve(matrices, np.eye(12)[None, :, FIRST])[:, FIRST]
        return np.einsum("nij,nij->n", variances, plain) < MAX_INFLATION * size[:, 0, 0]

    return np.concatenate((yield from map_chunks(test, len(points), POINTS_PER_CHUNK)))


def _fixes_second(terms: Terms) -> Steps[Array]:
    """F2 needs differences of F1 along bonds that span space."""

    def test(start: int, stop: int) -> Array:
        span, normals = slice(terms.offsets[start], terms.offsets[stop]), terms.normals[start:stop]
        x = terms.x[span]
        spread = moments(terms.offsets[start : stop + 1], terms.second[span], x, x)
        mean = np.einsum("nii->n", spread) / (3 - normals.any(axis=1))
        spread /= np.where(mean > 0, mean, 1.0)[:, None, None]
        return np.linalg.det(spread + normals[:, :, None] * normals[:, None, :]) > COPLANAR

    return np.concatenate((yield from map_chunks(test, len(terms.normals), POINTS_PER_CHUNK)))
