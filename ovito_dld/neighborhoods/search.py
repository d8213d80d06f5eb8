"""Bonds from a neighbour search."""

from collections.abc import Iterator

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.frames.compact import compact_frame
from ovito_dld.frames.frame import Frame
from ovito_dld.frames.slabs import Slab, slabs_of
from ovito_dld.neighborhoods.bonds import HOME_IMAGE, MAX_IMAGE, NEIGHBOR_SHIFT, Bonds, offsets_of
from ovito_dld.ovito_tools.finder import Finder
from ovito_dld.runtime.kernel import kernel, unsigned
from ovito_dld.runtime.types import Array, Steps

BONDS_PER_QUERY = 1_000_000  # OVITO spreads a smaller query over fewer threads


def find_bonds(frame: Frame, radius: float, centers: Array | None = None) -> Steps[Bonds]:
    """The bonds up to about `radius` of all points, or of the ascending indices `centers`."""
    if np.any(radius > MAX_IMAGE * frame.heights[frame.pbc]):
        raise DLDError(
            f"A neighbourhood of radius {radius:.4g} spans more than {MAX_IMAGE} periods of the "
            "cell. Lower the cutoff, or switch periodicity off across the thin direction."
        )
    counts = np.zeros(len(frame), dtype=np.int64)
    parts: list[tuple[Array, Array]] = []  # points, and their links
    if frame.finite.any():
        yield 0.0
        compact = compact_frame(frame, radius)
        if centers is None:
            points = np.arange(len(compact.atoms))
        else:
            points = np.searchsorted(compact.atoms, centers[frame.finite[centers]])
        done = 0
        yield 0.0
        for slab in slabs_of(compact, points):
            yield done / max(1, len(points))
            for part in _search(slab, np.linalg.inv(compact.cell), counts):
                parts.append(part)
                done += len(part[0])
                yield done / len(points)
    bonds = Bonds(frame.positions, frame.cell, offsets_of(counts), np.empty(counts.sum(), np.int64))
    while parts:
        atoms, links = parts.pop()
        in_a_row = bonds.span(atoms[0], atoms[-1] + 1)
        whole = in_a_row.stop - in_a_row.start == len(links)
        bonds.links[in_a_row if whole else bonds.places(atoms)[1]] = links
        yield 1.0
    return bonds


def _search(slab: Slab, to_periods: Array, counts: Array) -> Iterator[tuple[Array, Array]]:
    """Batches of points with their links. It fills their `counts`."""
    finder, atoms = Finder(slab.frame), slab.frame.atoms
    cursor, done, size = np.empty(len(atoms), dtype=np.int64), 0, 64
    while done < len(slab.centers):
        batch = slab.centers[done : done + size]
        pairs, vectors = finder.pairs(batch)
        links = np.empty(len(pairs), dtype=np.int64)
        _group(batch, pairs, vectors, slab.unshifted, to_periods, atoms, cursor, counts, links)
        yield atoms[batch], links
        done += size
        size = max(1, BONDS_PER_QUERY * len(batch) // max(len(pairs), 8 * len(batch)))


@kernel
def _group(
    batch: Array,
    pairs: Array,
    vectors: Array,
    positions: Array,
    to_periods: Array,
    atoms: Array,
    cursor: Array,
    counts: Array,
    links: Array,
) -> None:
    """Turn the finder's pairs into links, grouped by their first point."""
    for b in range(len(pairs)):
        counts[unsigned(atoms[unsigned(pairs[b, 0])])] += 1
    total = 0
    for k in range(len(batch)):
        cursor[batch[k]] = total
        total += counts[atoms[batch[k]]]
    for b in range(len(pairs)):
        i, j = unsigned(pairs[b, 0]), unsigned(pairs[b, 1])
        x = vectors[b, 0] - positions[j, 0] + positions[i, 0]
        y = vectors[b, 1] - positions[j, 1] + positions[i, 1]
        z = vectors[b, 2] - positions[j, 2] + positions[i, 2]
        link = (atoms[j] << NEIGHBOR_SHIFT) + HOME_IMAGE
        if x * x + y * y + z * z > 1e-8:
            for k in range(3):
                periods = x * to_periods[0, k] + y * to_periods[1, k] + z * to_periods[2, k]
                link += int(np.rint(periods)) << (16 - 8 * k)
        links[unsigned(cursor[i])] = link
        cursor[i] += 1
