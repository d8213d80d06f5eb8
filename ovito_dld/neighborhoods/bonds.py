"""Bonds in flat arrays.

A bond is a neighbour and its periodic image, packed into one integer, the link. Vectors are
recomputed from the positions where they are needed, which takes a quarter of the memory and
gives the same bits however the bond was found.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ovito_dld.frames.matching import in_matched_order
from ovito_dld.runtime.kernel import inlined, kernel, read_only, unsigned
from ovito_dld.runtime.quads import Quad, combined, lanes, load_row, quad, store, store_row
from ovito_dld.runtime.storage import Place, blocks_of, files_of, large_empty
from ovito_dld.runtime.tiling import PerBond, map_points
from ovito_dld.runtime.types import Array, Indices, Labels, Links, Mask, Steps, Vectors

# A link is neighbour << 24, plus three bytes that hold 128 + the image along each cell vector.
NEIGHBOR_SHIFT = 24
HOME_IMAGE = 0x808080
IMAGE_STEPS = np.array([1 << 16, 1 << 8, 1])
MAX_IMAGE = 120

BONDS_PER_CHUNK = 65536  # keeps a chunk's vectors in the processor's cache


class Bonds(NamedTuple):
    """The bonds of point i are `links[offsets[i]:offsets[i + 1]]`."""

    positions: Vectors
    cell: Vectors
    offsets: Indices
    links: Links

    @property
    def counts(self) -> Indices:
        return np.diff(self.offsets)

    @property
    def chunk_size(self) -> int:
        """How many points to work on at a time."""
        per_point = max(6, len(self.links) // max(1, len(self.positions)))
        return max(1, BONDS_PER_CHUNK // per_point)

    def widest(self, start: int = 0, stop: int | None = None) -> int:
        """The most bonds that any point from `start` to `stop` has."""
        own = self.offsets[start:][: None if stop is None else stop - start + 1]
        return max(int(np.diff(own[b.start : b.stop + 1]).max()) for b in blocks_of(len(own) - 1))

    def span(self, start: int = 0, stop: int | None = None) -> slice:
        """Where the bonds of the points from `start` to `stop` lie."""
        return slice(int(self.offsets[start]), int(self.offsets[-1 if stop is None else stop]))

    def owners(self, start: int = 0, stop: int | None = None) -> Indices:
        """The point that each bond starts from."""
        stop = len(self.positions) if stop is None else stop
        return np.repeat(np.arange(start, stop), np.diff(self.offsets[start : stop + 1]))

    def neighbors(self, start: int = 0, stop: int | None = None) -> Indices:
        """The point that each bond leads to."""
        return self.links[self.span(start, stop)] >> NEIGHBOR_SHIFT

    def vectors(self, start: int = 0, stop: int | None = None) -> Vectors:
        stop = len(self.positions) if stop is None else stop
        out = np.empty((self.offsets[stop] - self.offsets[start], 3))
        _fill_vectors(self, start, stop, out)
        return out

    def places(self, points: Indices) -> tuple[Indices, Indices]:
        """For all bonds of `points`: the index into `points`, and the index into `links`."""
        counts = self.offsets[points + 1] - self.offsets[points]
        rows = np.repeat(np.arange(len(points)), counts)
        return rows, np.arange(len(rows)) + (self.offsets[points] - counts.cumsum() + counts)[rows]

    def reached(self, points: Indices) -> tuple[Indices, Indices]:
        """For all bonds of `points`: the index into `points`, and the neighbour."""
        rows, places = self.places(points)
        return rows, self.links[places] >> NEIGHBOR_SHIFT

    def across(self, points: Indices, labels: Labels) -> tuple[Indices, Indices]:
        """As `reached`, for only those bonds whose ends have different `labels`."""
        out = np.empty((1 + (self.offsets[points + 1] - self.offsets[points]).sum(), 2), np.int64)
        labels = read_only(labels.astype(np.int32, copy=False))
        rows, neighbors = out[: _list_unlike(self, points, labels, out)].T
        return rows, neighbors

    def by_distance(self, points: Indices) -> tuple[Indices, Vectors]:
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

    def where(self, keep: Mask) -> "Bonds":
        """The bonds for which `keep` is true."""
        return self._replace(offsets=offsets_of(keep)[self.offsets], links=self.links[keep])

    def renumbered(self, match: Indices, inverse: Indices) -> "Bonds":
        """These bonds, with point `match[i]` as point i. All their ends must have a match."""
        counts = np.where(match >= 0, self.offsets[match + 1] - self.offsets[match], 0)
        offsets, positions = offsets_of(counts, self.links), in_matched_order(self.positions, match)
        out = Bonds(
            positions, self.cell, offsets, large_empty(int(offsets[-1]), np.int64, self.links)
        )
        _renumber(self, match, inverse, out)
        return out

    def grown(self, points: Indices) -> Indices:
        """The distinct `points` and their neighbours, ascending."""
        # Only the pages in use are touched, so a few points cost little in a large frame.
        seen, out = (
            np.zeros(len(self.positions), dtype=bool),
            np.empty(len(self.positions), np.int64),
        )
        seen[points], out[: len(points)] = True, points
        return np.sort(out[: _add_neighbors(self, len(points), seen, out)])

    def rows_of(self, values: Array, points: Indices) -> Array:
        """Of `values`, which has an entry per bond, those of the bonds of `points`."""
        out = np.empty((self.offsets[points + 1] - self.offsets[points]).sum(), values.dtype)
        _copy_rows(self.offsets, values, points, out)
        return out

    def part(self, members: Indices, inner: Mask) -> "Bonds":
        """The ascending `members` alone. Those that are `inner` keep their bonds, which must lead
        to members; the others have none."""
        links = self.rows_of(self.links, members[inner])
        for own in (links[rows] for rows in blocks_of(len(links))):
            own[:] = (
                np.searchsorted(members, own >> NEIGHBOR_SHIFT) << NEIGHBOR_SHIFT | own & 0xFFFFFF
            )
        counts = inner * (self.offsets[members + 1] - self.offsets[members])
        return Bonds(self.positions[members], self.cell, offsets_of(counts), links)

    def extended(self, owners: Indices, links: Links) -> "Bonds":
        """These bonds and more, each at the end of its owner's."""
        order = np.argsort(owners, kind="stable")
        added = offsets_of(np.bincount(owners, minlength=len(self.positions)))
        merged = np.insert(self.links, self.offsets[owners[order] + 1], links[order])
        return self._replace(offsets=self.offsets + added, links=merged)


def offsets_of(counts: Indices, beside: Place = None) -> Indices:
    offsets = large_empty(len(counts) + 1, np.int64, beside)
    offsets[0] = 0
    for rows in blocks_of(len(counts)):
        offsets[1:][rows] = offsets[rows.start] + np.cumsum(counts[rows])
    return offsets


def gathered(
    bonds: Bonds, links_of: Callable[[int, int], Sequence[Array]], size: int, thinned: bool
) -> Steps[tuple[Bonds, list[Array]]]:
    """New bonds for the points of `bonds`, from chunks of `size`.

    `links_of` a chunk gives each point's count, the links, and arrays that are also returned.
    If it has only `thinned` the bonds, and kept them all, they are not copied.
    """
    positions = bonds.positions
    counts, parts = large_empty(len(positions), np.int32, positions), {}
    in_memory = files_of(positions) is None  # Else the links are found again, once they have room.

    def count(start: int, stop: int) -> Sequence[Array]:
        counts[start:stop], links, *others = links_of(start, stop)
        if in_memory:
            parts[start] = links
        return others

    def fill(start: int, stop: int) -> None:
        found = parts.pop(start) if in_memory else links_of(start, stop)[1]
        new.links[new.span(start, stop)] = found

    others = yield from map_points(count, positions, size, [counts])
    if thinned and counts.sum() == len(bonds.links):
        return bonds, others
    offsets = offsets_of(counts, positions)
    new = bonds._replace(offsets=offsets, links=large_empty(int(offsets[-1]), np.int64, positions))
    yield from map_points(fill, positions, size, [PerBond(new.links, offsets)])
    return new, others


def images_of(links: Links) -> Indices:
    """The (n, 3) periods that the bonds cross."""
    return (links[:, None] >> np.array([16, 8, 0]) & 255) - 128


def reversed_links(owners: Indices, links: Links) -> Links:
    """The links of the same bonds, seen from their other ends."""
    return (owners << NEIGHBOR_SHIFT) + 2 * HOME_IMAGE - (links & 0xFFFFFF)


@inlined
def places_of(offsets: Indices, i: int) -> range:
    """Where the bonds of point i lie."""
    return range(unsigned(offsets[unsigned(i)]), unsigned(offsets[unsigned(i + 1)]))


@inlined
def neighbor_of(link: int) -> int:
    return unsigned(link >> NEIGHBOR_SHIFT)  # type: ignore[no-any-return]


@inlined
def link_quad(positions: Vectors, cell: Vectors, i: int, link: int) -> Quad:
    """The vector of a bond of point i."""
    vector = load_row(positions, neighbor_of(link)) - load_row(positions, i)
    if link & 0xFFFFFF != HOME_IMAGE:
        image = (link >> 16 & 255) - 128.0, (link >> 8 & 255) - 128.0, (link & 255) - 128.0
        vector = vector + combined(image, (_row(cell, 0), _row(cell, 1), _row(cell, 2)))
    return vector


@inlined
def _row(cell: Vectors, k: int) -> Quad:
    return quad(cell[k, 0], cell[k, 1], cell[k, 2], 0.0)


@inlined
def link_vector(positions: Vectors, cell: Vectors, i: int, link: int) -> tuple[float, float, float]:
    return lanes(link_quad(positions, cell, i, link))  # type: ignore[no-any-return]


@inlined
def load_vectors(bonds: Bonds, i: int, out: Array) -> int:
    """Write the vectors of point i to `out`, which has four columns, and return their number."""
    count = np.int64(0)
    for b in places_of(bonds.offsets, i):
        store(out, count, link_quad(bonds.positions, bonds.cell, i, bonds.links[b]))
        count += 1
    return count  # type: ignore[return-value]


@kernel
def _fill_vectors(bonds: Bonds, start: int, stop: int, out: Vectors) -> None:
    at = 0
    for i in range(start, stop):
        for b in places_of(bonds.offsets, i):
            store_row(out, at, link_quad(bonds.positions, bonds.cell, i, bonds.links[b]))
            at += 1


@kernel
def _renumber(bonds: Bonds, match: Indices, inverse: Indices, out: Bonds) -> None:
    for i in range(len(match)):
        for b in range(out.offsets[i], out.offsets[i + 1]):
            link = bonds.links[bonds.offsets[match[i]] + b - out.offsets[i]]
            out.links[b] = (inverse[link >> NEIGHBOR_SHIFT] << NEIGHBOR_SHIFT) + (link & 0xFFFFFF)


@kernel
def _add_neighbors(bonds: Bonds, count: int, seen: Mask, points: Indices) -> int:
    for k in range(count):
        for b in places_of(bonds.offsets, points[k]):
            j = neighbor_of(bonds.links[b])
            if not seen[j]:
                seen[j], points[count] = True, j
                count += 1
    return count


@kernel
def _list_unlike(bonds: Bonds, points: Indices, labels: Labels, out: Indices) -> int:
    count = unsigned(0)
    for k in range(len(points)):
        own = labels[points[k]]
        for b in places_of(bonds.offsets, points[k]):
            j = neighbor_of(bonds.links[b])
            out[count, 0], out[count, 1] = k, j
            count += unsigned(labels[j] != own)
    return count  # type: ignore[no-any-return]


@kernel
def _copy_rows(offsets: Indices, values: Array, points: Indices, out: Array) -> None:
    at = 0
    for k in range(len(points)):
        for b in places_of(offsets, points[k]):
            out[unsigned(at)] = values[b]
            at += 1
