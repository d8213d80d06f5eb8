"""Bonds from a neighbour search."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.frames.compact import compact_frame
from ovito_dld.frames.frame import Frame
from ovito_dld.frames.slabs import Slab, slabs_of
from ovito_dld.frames.vicinity import points_near
from ovito_dld.neighborhoods.bonds import (
    HOME_IMAGE,
    MAX_IMAGE,
    NEIGHBOR_SHIFT,
    Bonds,
    offsets_of,
    places_of,
)
from ovito_dld.ovito_tools.finder import Finder
from ovito_dld.runtime.kernel import kernel, read_only, unsigned
from ovito_dld.runtime.types import Array, Indices, Links, Steps, Tensors, Vectors

BONDS_PER_QUERY = 1_000_000  # OVITO spreads a smaller query over fewer threads
FIRST_QUERY = 64  # points, which tell how many bonds each has
LEAST_BONDS = 8  # per point, assumed when sizing a query
SAME_IMAGE = 1e-8  # squared radii between a bond and the difference of its ends
SPARSE = 1000  # points per centre, from which those far from every centre are left out first


class Batch(NamedTuple):
    """The links of some ascending points, end to end."""

    points: Indices
    counts: Indices
    links: Links


def find_bonds(frame: Frame, radius: float, centers: Indices | None = None) -> Steps[Bonds]:
    """The bonds up to about `radius` of all points, or of the ascending indices `centers`."""
    if np.any(radius > MAX_IMAGE * frame.cell.heights[frame.pbc]):
        raise DLDError(
            f"A neighbourhood of radius {radius:.4g} spans more than {MAX_IMAGE} periods of the "
            "cell. Lower the cutoff, or switch periodicity off across the thin direction."
        )
    yield 0.0
    if centers is not None:
        centers = centers[~np.isnan(frame.positions[centers, 0])]
    if centers is not None and SPARSE * len(centers) < len(frame):
        atoms = yield from points_near(frame, centers, radius)
    else:
        atoms = np.flatnonzero(frame.finite)
    batches, wanted, done = [], len(atoms if centers is None else centers), 0
    centers = None if centers is None else np.searchsorted(atoms, centers)
    for slab in slabs_of(compact_frame(frame, atoms, radius), centers) if len(atoms) else ():
        for batch in _search_slab(slab):
            batches.append(batch)
            done += len(batch.points)
            yield done / wanted
    counts = np.zeros(len(frame), dtype=np.int32)
    for batch in batches:
        counts[batch.points] = batch.counts
    offsets = offsets_of(counts)
    links = np.empty(offsets[-1], dtype=np.int64)
    while batches:  # Each is freed as it is copied.
        place_links(offsets, batches[-1].points, batches.pop().links, links)
        yield 1.0
    return Bonds(frame.positions, frame.cell.vectors, offsets, links)


def _search_slab(slab: Slab) -> Iterator[Batch]:
    finder, atoms = Finder(slab.frame), slab.frame.atoms
    cursor, done, size = np.empty(len(atoms), dtype=np.int64), 0, FIRST_QUERY
    while done < len(slab.centers):
        batch = slab.centers[done : done + size]
        pairs, vectors = finder.pairs(batch)
        counts, links = np.empty(len(batch), np.int32), np.empty(len(pairs), np.int64)
        _group(batch, pairs, vectors, slab.unshifted, slab.to_periods, atoms, cursor, counts, links)
        yield Batch(atoms[batch], counts, links)
        done += size
        size = max(1, BONDS_PER_QUERY * len(batch) // max(len(pairs), LEAST_BONDS * len(batch)))


def place_links(offsets: Indices, points: Indices, links: Links, out: Links) -> None:
    """Copy the `links` of `points`, which lie end to end, to their places in `out`."""
    _place(offsets, read_only(points), read_only(links), out)


@kernel
def _place(offsets: Indices, points: Indices, links: Links, out: Array) -> int:
    at = 0
    for k in range(len(points)):
        for b in places_of(offsets, points[k]):
            out[b] = links[unsigned(at)]
            at += 1
    return at


@kernel
def _group(
    batch: Indices,
    pairs: Indices,
    vectors: Vectors,
    positions: Vectors,
    to_periods: Tensors,
    atoms: Indices,
    cursor: Indices,
    counts: Indices,
    links: Links,
) -> None:
    """Turn the finder's pairs into links, grouped by their first point."""
    for k in range(len(batch)):
        cursor[batch[k]] = 0
    for b in range(len(pairs)):
        cursor[unsigned(pairs[b, 0])] += 1
    total = 0
    for k in range(len(batch)):
        counts[k], cursor[batch[k]] = cursor[batch[k]], total
        total += counts[k]
    for b in range(len(pairs)):
        i, j = unsigned(pairs[b, 0]), unsigned(pairs[b, 1])
        x = vectors[b, 0] - positions[j, 0] + positions[i, 0]
        y = vectors[b, 1] - positions[j, 1] + positions[i, 1]
        z = vectors[b, 2] - positions[j, 2] + positions[i, 2]
        link = (atoms[j] << NEIGHBOR_SHIFT) + HOME_IMAGE
        if x * x + y * y + z * z > SAME_IMAGE:
            for k in range(3):
                periods = x * to_periods[0, k] + y * to_periods[1, k] + z * to_periods[2, k]
                link += int(np.rint(periods)) << (16 - 8 * k)
        links[unsigned(cursor[i])] = link
        cursor[i] += 1
