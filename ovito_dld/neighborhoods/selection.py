"""The sorted bonds within a cutoff, picked from the candidates of a wider search."""

from typing import NamedTuple

import numpy as np

from ovito_dld.neighborhoods.bonds import (
    NEIGHBOR_SHIFT,
    Bonds,
    link_vector,
    neighbor_of,
    offsets_of,
    places_of,
)
from ovito_dld.runtime.chunks import joined, map_chunks
from ovito_dld.runtime.kernel import inlined, kernel, unsigned
from ovito_dld.runtime.types import Array, Steps

COINCIDENT = 1e-5  # of the cutoff


class Neighborhoods(NamedTuple):
    bonds: Bonds
    coincident: Array  # points that share a position; they have no bonds and are in none


class Carried(NamedTuple):
    """How an anchor's bonds carry over to a frame. Points that moved far are -1."""

    to_anchor: Array
    from_anchor: Array
    rewrap: Array  # per point, the change of image since the anchor, packed like a link


class Selection(NamedTuple):
    """It holds for every cutoff from its `longest` bond up to the `nearest` pair left out."""

    found: Neighborhoods
    longest: float
    nearest: float

    def holds_for(self, positions: Array, cutoff: float) -> bool:
        return self.found.bonds.positions is positions and self.longest < cutoff < self.nearest


def select_bonds(
    candidates: Bonds, carried: Carried, fresh: Bonds, cutoff: float
) -> Steps[Selection]:
    count = len(fresh.positions)
    counts = np.empty(count, dtype=np.int64)
    coincident = np.zeros(count, dtype=bool)

    def select(start: int, stop: int) -> tuple[Array, float, float]:
        rows = carried.to_anchor[start:stop]
        room = np.where(rows >= 0, candidates.offsets[rows + 1] - candidates.offsets[rows], 0)
        room += np.diff(fresh.offsets[start : stop + 1])
        found, links = np.empty(room.max(), np.int64), np.empty(room.sum(), np.int64)
        used, longest, nearest = _keep_within(
            candidates, carried, fresh, cutoff, start, stop, counts, coincident, found, links
        )
        return links[:used].copy(), longest, nearest

    chunks = yield from map_chunks(select, count, 2 * candidates.chunk_size)
    parts, longest, nearest = map(list, zip(*chunks, strict=True))
    del chunks
    links = yield from joined(parts)
    bonds = fresh._replace(offsets=offsets_of(counts), links=links)
    if coincident.any():
        bonds = bonds.where(~coincident[bonds.owners()] & ~coincident[bonds.neighbors()])
    return Selection(Neighborhoods(bonds, coincident), max(longest), min(nearest))


@kernel
def _keep_within(
    candidates: Bonds,
    carried: Carried,
    fresh: Bonds,
    cutoff: float,
    start: int,
    stop: int,
    counts: Array,
    coincident: Array,
    found: Array,
    links: Array,
) -> tuple[np.int64, float, float]:
    """The number of links written, the longest of them, and the shortest left out."""
    used, longest, nearest = np.int64(0), 0.0, np.inf
    for i in range(start, stop):
        total, row, rewrap = 0, carried.to_anchor[i], carried.rewrap[i]
        if row >= 0:
            for b in places_of(candidates.offsets, row):
                j = carried.from_anchor[neighbor_of(candidates.links[b])]
                if j >= 0:
                    image = (candidates.links[b] & 0xFFFFFF) + rewrap - carried.rewrap[unsigned(j)]
                    found[unsigned(total)] = (j << NEIGHBOR_SHIFT) + image
                    total += 1
        for b in places_of(fresh.offsets, i):
            found[total] = fresh.links[b]
            total += 1
        count, least = np.int64(0), np.inf
        for k in range(total):
            x, y, z = link_vector(fresh.positions, fresh.cell, i, found[k])
            squared = x * x + y * y + z * z
            least = min(least, squared)
            found[unsigned(count)] = found[k]
            kept = squared <= cutoff * cutoff
            count += kept
            longest = max(longest, squared if kept else 0.0)
            nearest = min(nearest, np.inf if kept else squared)
        _copy_sorted(found, count, links, used)
        counts[i], coincident[i] = count, least < (COINCIDENT * cutoff) ** 2
        used += count
    return used, np.sqrt(longest), np.sqrt(nearest)


@inlined
def _copy_sorted(distinct: Array, count: int, out: Array, at: int) -> None:
    """By counting the smaller values: for short rows that beats any sort that branches."""
    for k in range(count):
        place = at
        for m in range(count):
            place += distinct[m] < distinct[k]
        out[unsigned(place)] = distinct[k]
