"""The sorted bonds within a cutoff, picked from the candidates of a wider search."""

from typing import NamedTuple

import numpy as np

from ovito_dld.frames.frame import Frame
from ovito_dld.neighborhoods.bonds import (
    NEIGHBOR_SHIFT,
    Bonds,
    gathered,
    link_quad,
    neighbor_of,
    places_of,
)
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import inlined, kernel, unsigned
from ovito_dld.runtime.quads import scalar_product
from ovito_dld.runtime.storage import large_zeros
from ovito_dld.runtime.types import Array, Indices, Links, Mask, Steps

COINCIDENT = 1e-5  # of the cutoff


class Neighborhoods(NamedTuple):
    bonds: Bonds
    coincident: Mask  # points that share a position; they have no bonds and are in none


class Carried(NamedTuple):
    """How an anchor's bonds carry over to a frame. Points that moved far are -1."""

    to_anchor: Indices
    from_anchor: Indices
    rewrap: Links  # per point, the change of image since the anchor, packed like a link


class Selection(NamedTuple):
    """It holds for every cutoff from its `longest` bond up to the `nearest` pair left out."""

    frame: Frame
    found: Neighborhoods
    longest: float
    nearest: float

    def holds_for(self, frame: Frame, cutoff: float) -> bool:
        return self.longest < cutoff < self.nearest and self.frame.has_points_of(frame)


UNMOVED = Carried(*np.empty((3, 0), dtype=np.int64))  # The frame is the anchor.


def select_bonds(
    frame: Frame, candidates: Bonds, carried: Carried, fresh: Bonds, cutoff: float, ordered: bool
) -> Steps[Selection]:
    """From the `candidates` that are carried over, and all `fresh` ones, which may be `ordered`."""
    moved = carried is not UNMOVED

    def select(start: int, stop: int) -> list[Array]:
        room = np.diff(fresh.offsets[start : stop + 1])
        if moved:
            rows = carried.to_anchor[start:stop]
            room += np.where(rows >= 0, candidates.offsets[rows + 1] - candidates.offsets[rows], 0)
        found, links = np.empty(room.max(), np.int64), np.empty(room.sum(), np.int64)
        counts, coincident = np.empty(stop - start, np.int32), np.empty(stop - start, bool)
        used, *lengths = _keep_within(
            candidates, carried, fresh, cutoff, start, stop, found, (counts, coincident, links)
        )
        return [counts, links[:used], start + np.flatnonzero(coincident), np.array([lengths])]

    size, coincident = 2 * candidates.chunk_size, large_zeros(len(frame), bool, frame.positions)
    bonds, (shared, lengths) = yield from gathered(fresh, select, size, ordered and not moved)
    coincident[shared] = True
    if len(shared):
        bonds = bonds.where(~coincident[bonds.owners()] & ~coincident[bonds.neighbors()])
    return Selection(
        frame, Neighborhoods(bonds, coincident), lengths[:, 0].max(), lengths[:, 1].min()
    )


@kernel
def _keep_within(
    candidates: Bonds,
    carried: Carried,
    fresh: Bonds,
    cutoff: float,
    start: int,
    stop: int,
    found: Links,
    out: tuple[Indices, Mask, Links],
) -> tuple[np.int64, float, float]:
    """The number of links written, the longest of them, and the shortest left out."""
    counts, coincident, links = out
    used, longest, nearest = np.int64(0), 0.0, np.inf
    for i in range(start, stop):
        count, least, total = np.int64(0), np.inf, 0
        if len(carried.to_anchor) and carried.to_anchor[unsigned(i)] >= 0:
            row, rewrap = carried.to_anchor[unsigned(i)], carried.rewrap[unsigned(i)]
            for b in places_of(candidates.offsets, row):
                j = np.int64(carried.from_anchor[neighbor_of(candidates.links[b])])
                if j >= 0:
                    image = (candidates.links[b] & 0xFFFFFF) + rewrap - carried.rewrap[unsigned(j)]
                    found[unsigned(total)] = (j << NEIGHBOR_SHIFT) + image
                    total += 1
        for b in places_of(fresh.offsets, i):
            found[unsigned(total)] = fresh.links[b]
            total += 1
        for k in range(total):
            link = found[unsigned(k)]
            vector = link_quad(fresh.positions, fresh.cell, i, link)
            squared = scalar_product(vector, vector)
            least = min(least, squared)
            found[unsigned(count)] = link
            kept = squared <= cutoff * cutoff
            count += kept
            longest = max(longest, squared if kept else 0.0)
            nearest = min(nearest, np.inf if kept else squared)
        _copy_sorted(found, count, links, used)
        counts[i - start], coincident[i - start] = count, least < (COINCIDENT * cutoff) ** 2
        used += count
    return used, np.sqrt(longest), np.sqrt(nearest)


def sort_bonds(bonds: Bonds) -> Steps[None]:
    """Sort the links of each point in place, so that selections from them need not."""

    def sort(start: int, stop: int) -> None:
        _sort(bonds, start, stop, np.empty(bonds.widest(start, stop), dtype=np.int64))

    yield from map_chunks(sort, len(bonds.positions), 2 * bonds.chunk_size)


@kernel
def _sort(bonds: Bonds, start: int, stop: int, found: Links) -> None:
    for i in range(start, stop):
        count = np.int64(0)
        for b in places_of(bonds.offsets, i):
            found[unsigned(count)] = bonds.links[b]
            count += 1
        _copy_sorted(found, count, bonds.links, bonds.offsets[i])


@inlined
def _copy_sorted(distinct: Links, count: int, out: Array, at: int) -> None:
    """By counting the smaller values: for short rows that beats any sort that branches."""
    ordered, last = True, -1
    for k in range(count):
        value = out[unsigned(at + k)] = distinct[unsigned(k)]
        ordered, last = ordered & (value > last), value
    for k in range(0 if ordered else count):
        place = at
        for m in range(count):
            place += distinct[unsigned(m)] < distinct[unsigned(k)]
        out[unsigned(place)] = distinct[unsigned(k)]
