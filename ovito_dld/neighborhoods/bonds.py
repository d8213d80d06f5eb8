"""Bonds in flat arrays.

A bond is a neighbour and its periodic image, packed into one integer, the link. Vectors are
recomputed from the positions where they are needed, which takes a quarter of the memory and
gives the same bits however the bond was found.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.frames.matching import in_matched_order
from ovito_dld.runtime.kernel import inlined, kernel, unsigned
from ovito_dld.runtime.types import Array

# A link is neighbour << 24, plus three bytes that hold 128 + the image along each cell vector.
NEIGHBOR_SHIFT = 24
HOME_IMAGE = 0x808080
MAX_IMAGE = 120

BONDS_PER_CHUNK = 65536  # keeps a chunk's vectors in the processor's cache


class Bonds(NamedTuple):
    """The bonds of point i are `links[offsets[i]:offsets[i + 1]]`."""

    positions: Array
    cell: Array
    offsets: Array
    links: Array

    @property
    def counts(self) -> Array:
        return np.diff(self.offsets)

    @property
    def chunk_size(self) -> int:
        """How many points to work on at a time."""
        per_point = max(6, len(self.links) // len(self.positions))
        return max(1, BONDS_PER_CHUNK // per_point)

    def widest(self, start: int = 0, stop: int | None = None) -> int:
        """The most bonds that any point from `start` to `stop` has."""
        return int(
            np.diff(self.offsets[start:][: None if stop is None else stop - start + 1]).max()
        )

    def span(self, start: int = 0, stop: int | None = None) -> slice:
        """Where the bonds of the points from `start` to `stop` lie."""
        return slice(int(self.offsets[start]), int(self.offsets[-1 if stop is None else stop]))

    def owners(self, start: int = 0, stop: int | None = None) -> Array:
        """The point that each bond starts from."""
        stop = len(self.positions) if stop is None else stop
        return np.repeat(np.arange(start, stop), np.diff(self.offsets[start : stop + 1]))

    def neighbors(self, start: int = 0, stop: int | None = None) -> Array:
        """The point that each bond leads to."""
        return self.links[self.span(start, stop)] >> NEIGHBOR_SHIFT

    def vectors(self, start: int = 0, stop: int | None = None) -> Array:
        stop = len(self.positions) if stop is None else stop
        out = np.empty((self.offsets[stop] - self.offsets[start], 3))
        _fill_vectors(self, start, stop, out)
        return out

    def places(self, points: Array) -> tuple[Array, Array]:
        """For all bonds of `points`: the index into `points`, and the index into `links`."""
        counts = self.offsets[points + 1] - self.offsets[points]
        rows = np.repeat(np.arange(len(points)), counts)
        return rows, np.arange(len(rows)) + (self.offsets[points] - counts.cumsum() + counts)[rows]

    def reached(self, points: Array) -> tuple[Array, Array]:
        """For all bonds of `points`: the index into `points`, and the neighbour."""
        rows, places = self.places(points)
        return rows, self.links[places] >> NEIGHBOR_SHIFT

    def by_distance(self, points: Array) -> tuple[Array, Array]:
        """Neighbours (n, k) and vectors (n, k, 3) of `points`, nearest first.

        Rows are padded with -1 and NaN, and end in at least one such entry.
        """
        rows, places = self.places(points)
        columns = places - self.offsets[points][rows]
        neighbors = np.full((len(points), columns.max(initial=0) + 2), -1)
        neighbors[rows, columns] = self.links[places] >> NEIGHBOR_SHIFT
        vectors = np.full((*neighbors.shape, 3), np.nan)
        vectors[rows, columns] = (
            self.positions[neighbors[rows, columns]]
            - self.positions[points[rows]]
            + np.einsum("ij,jk->ik", images_of(self.links[places]), self.cell)
        )
        order = np.argsort(np.einsum("ijk,ijk->ij", vectors, vectors), axis=1, kind="stable")
        row = np.arange(len(points))[:, None]
        return neighbors[row, order], vectors[row, order]

    def where(self, keep: Array) -> "Bonds":
        """The bonds for which `keep` is true."""
        return self._replace(offsets=offsets_of(keep)[self.offsets], links=self.links[keep])

    def renumbered(self, match: Array, inverse: Array) -> "Bonds":
        """These bonds, with point `match[i]` as point i. All their ends must have a match."""
        counts = np.append(self.counts, 0)[match]
        out = Bonds(
            in_matched_order(self.positions, match), self.cell, offsets_of(counts), self.links
        )
        out = out._replace(links=np.empty(out.offsets[-1], dtype=np.int64))
        _renumber(self, match, inverse, out)
        return out

    def extended(self, owners: Array, links: Array) -> "Bonds":
        """These bonds and more, each at the end of its owner's."""
        order = np.argsort(owners, kind="stable")
        added = offsets_of(np.bincount(owners, minlength=len(self.positions)))
        merged = np.insert(self.links, self.offsets[owners[order] + 1], links[order])
        return self._replace(offsets=self.offsets + added, links=merged)


def offsets_of(counts: Array) -> Array:
    offsets = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def images_of(links: Array) -> Array:
    """The (n, 3) periods that the bonds cross."""
    return (links[:, None] >> np.array([16, 8, 0]) & 255) - 128


def reversed_links(owners: Array, links: Array) -> Array:
    """The links of the same bonds, seen from their other ends."""
    return (owners << NEIGHBOR_SHIFT) + 2 * HOME_IMAGE - (links & 0xFFFFFF)


@inlined
def places_of(offsets: Array, i: int) -> range:
    """Where the bonds of point i lie."""
    return range(unsigned(offsets[unsigned(i)]), unsigned(offsets[unsigned(i + 1)]))


@inlined
def neighbor_of(link: int) -> int:
    return unsigned(link >> NEIGHBOR_SHIFT)  # type: ignore[no-any-return]


@inlined
def link_vector(positions: Array, cell: Array, i: int, link: int) -> tuple[float, float, float]:
    own, j = unsigned(i), neighbor_of(link)
    x = positions[j, 0] - positions[own, 0]
    y = positions[j, 1] - positions[own, 1]
    z = positions[j, 2] - positions[own, 2]
    if link & 0xFFFFFF != HOME_IMAGE:
        a, b, c = (link >> 16 & 255) - 128.0, (link >> 8 & 255) - 128.0, (link & 255) - 128.0
        x += a * cell[0, 0] + b * cell[1, 0] + c * cell[2, 0]
        y += a * cell[0, 1] + b * cell[1, 1] + c * cell[2, 1]
        z += a * cell[0, 2] + b * cell[1, 2] + c * cell[2, 2]
    return x, y, z


@inlined
def load_vectors(bonds: Bonds, i: int, out: Array, at: int) -> int:
    """Write the vectors of point i to `out` from row `at` on, and return the next free row."""
    for b in places_of(bonds.offsets, i):
        row = unsigned(at)
        out[row, 0], out[row, 1], out[row, 2] = link_vector(
            bonds.positions, bonds.cell, i, bonds.links[b]
        )
        at += 1
    return at


@kernel
def _fill_vectors(bonds: Bonds, start: int, stop: int, out: Array) -> None:
    at = np.int64(0)  # A plain 0 would have Numba compile `load_vectors` twice.
    for i in range(start, stop):
        at = load_vectors(bonds, i, out, at)


@kernel
def _renumber(bonds: Bonds, match: Array, inverse: Array, out: Bonds) -> None:
    for i in range(len(match)):
        for b in range(out.offsets[i], out.offsets[i + 1]):
            link = bonds.links[bonds.offsets[match[i]] + b - out.offsets[i]]
            out.links[b] = (inverse[link >> NEIGHBOR_SHIFT] << NEIGHBOR_SHIFT) + (link & 0xFFFFFF)
