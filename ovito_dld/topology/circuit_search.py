"""The tightest Burgers circuit round a piece of line, among the atoms of a disc across it."""

from typing import Any, NamedTuple

import numpy as np

from ovito_dld.fits.moments import tangents
from ovito_dld.frames.cell import unit
from ovito_dld.neighborhoods.bonds import (
    HOME_IMAGE,
    NEIGHBOR_SHIFT,
    Bonds,
    link_vector,
    neighbor_of,
    offsets_of,
    places_of,
)
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import inlined, kernel, unsigned
from ovito_dld.runtime.types import Array, Indices, Labels, Mask, Scalars, Steps, Vectors
from ovito_dld.topology.closure import LEAST_BURGERS
from ovito_dld.topology.clusters import hashed
from ovito_dld.topology.graph import Graph
from ovito_dld.topology.ideal_vectors import LocalLattices, Pools, ideal_vector
from ovito_dld.topology.lattice_field import LatticeField

# In spacings.
NARROWEST = (0.3, 1.0)  # radii of a circuit, tried in turn, since a line's place is that uncertain
SLACK = 1.5  # how far a search goes on once it has met another line, a surface or a boundary
HALF_THICKNESS = 1.5  # of the disc that holds a circuit

MOST_ATOMS = 8192  # in one disc
EDGES_PER_CHUNK = 64

# A sum along bonds is one integer: 10 bits for its turns about the line, and 18 for each component
# of Σ p. A component may overflow on the way, but comes back when the circuit closes.
UNITS = 2**14  # per spacing
_TURNS, _NONE, _BARRED = 2**10 - 1, 2, -1


class _Edges(NamedTuple):
    """The pieces of line to test."""

    atoms: Indices  # one close to each
    offsets: Vectors  # of that atom from the middle
    axes: Array  # (m, 3, 3): right-handed rows over the spacing, the third along the line
    burgers: Vectors
    widest: float  # radius
    limits: Mask  # per atom: whether it lies on the outer surface or at a grain boundary


class _Disc(NamedTuple):
    """Scratch space for the atoms around one edge, and a forest of the bonds between them."""

    slots: Indices  # a hash table from links to rows
    hashes: Indices  # per row, its slot
    heap: Indices  # the rows that wait, nearest to the line first
    links: Indices
    places: Array  # (n, 4): in the edge's axes, and the distance from the line
    trust: Labels  # `_BARRED` while the row waits, and if it lies too near the line
    parents: Indices
    sums: Indices  # on the way from the parent


class _Known(NamedTuple):
    """The ideal vectors of the zone's bonds, each found when a circuit first needs it."""

    starts: Indices  # per row of the zone, what leads from the place of a bond to that in `sums`
    sums: Indices  # 1 + the packed vector; `_NONE` if it has none, and 0 if that is not known yet


class CircuitSearch:
    """No circuit is sought far beyond an atom among the `limits`."""

    def __init__(
        self, lattice: LatticeField, zone: Indices, local: LocalLattices, pools: Pools, limits: Mask
    ) -> None:
        self.lattice, self.local, self._pools, self._limits = lattice, local, pools, limits
        firsts = lattice.bonds.offsets[zone]
        starts = offsets_of(lattice.bonds.offsets[zone + 1] - firsts)
        self._known = _Known(starts[:-1] - firsts, np.zeros(starts[-1], dtype=np.int64))

    def radii(self, graph: Graph, trust: Labels, widest: float) -> Steps[Scalars]:
        """Per edge, NaN unless it has a circuit of at most `widest` spacings.

        A circuit may use a bond if the `trust` in its two atoms adds up to 2.
        """
        lattice, spans, atoms = self.lattice, graph.spans, graph.atoms[graph.ends[:, 0]]
        middles = graph.positions[graph.ends[:, 0]] + spans / 2
        offsets = lattice.cell.shortest(lattice.frame.positions[atoms] - middles)
        along, out = unit(spans), np.empty(len(spans))
        # A buckled sheet leaves any disc, so its heights do not count.
        height = along[:, None] * (not lattice.across_sheet.any())
        axes = np.concatenate([tangents(along), height], axis=1) / lattice.spacing
        edges = _Edges(atoms, offsets, axes, graph.burgers, float(widest), self._limits)

        def test(start: int, stop: int) -> None:
            hashes, heap, links, trusts, parents, sums = np.empty((6, MOST_ATOMS), np.int64)
            slots, places = np.full(2 * MOST_ATOMS, -1, np.int16), np.empty((MOST_ATOMS, 4))
            _test_edges(
                lattice.bonds, self.local, self._pools, trust, edges, start, stop, self._known,
                _Disc(slots, hashes, heap, links, places, trusts, parents, sums), out,
            )  # fmt: skip

        yield from map_chunks(test, len(spans), EDGES_PER_CHUNK)
        return out * lattice.spacing


@kernel
def _test_edges(
    bonds: Bonds, local: LocalLattices, pools: Pools, trusted: Mask, edges: _Edges, start: int,
    stop: int, known: _Known, disc: _Disc, out: Scalars,
) -> None:  # fmt: skip
    for k in range(start, stop):
        for narrowest in NARROWEST:
            out[k], again, count = _circuit(
                bonds, local, pools, trusted, edges, k, narrowest, known, disc
            )
            for row in range(count):
                disc.slots[disc.hashes[row]] = -1
            if not again:
                break


# These take only the arrays that they use: each further one lengthens Numba's compiling.
@inlined
def _slot(slots: Indices, links: Indices, link: int) -> int:
    slot = unsigned(hashed((link >> NEIGHBOR_SHIFT) + (link << 8 & 0xFFFFFFFF), slots))
    while slots[slot] >= 0 and links[unsigned(slots[slot])] != link:
        slot = unsigned(np.int64(slot) + 1 & len(slots) - 1)
    return slot  # type: ignore[no-any-return]


@inlined
def _push(heap: Indices, places: Array, size: int, row: int) -> None:
    while size and places[heap[(size - 1) >> 1], 3] > places[row, 3]:
        heap[size], size = heap[(size - 1) >> 1], (size - 1) >> 1
    heap[size] = row


@inlined
def _pop(heap: Indices, places: Array, size: int) -> int:
    """The nearest row. `size` is that of the heap without it."""
    top, at = heap[0], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and places[heap[child + 1], 3] < places[heap[child], 3]:
            child += 1
        if places[heap[child], 3] >= places[heap[size], 3]:
            break
        heap[at], at = heap[child], child
    heap[at] = heap[size]
    return top  # type: ignore[no-any-return]


@inlined
def _root(parents: Indices, sums: Indices, row: int) -> tuple[int, int]:
    """The root of a row's tree, and the sum on the way from there. A root's own sum is zero."""
    root, total = unsigned(parents[row]), sums[row]
    while parents[root] != root:
        root, total = unsigned(parents[root]), total + sums[root]
    parents[row], sums[row] = root, total
    return np.int64(root), total  # type: ignore[return-value]


@inlined
def _packed(x: float, y: float, z: float, spacing: float) -> int:
    scale = UNITS / spacing
    a, b, c = int(np.rint(scale * x)), int(np.rint(scale * y)), int(np.rint(scale * z))
    return (a << 10) + (b << 28) + (c << 46)


@inlined
def _square(total: int) -> int:
    """|Σ p|² of a packed sum."""
    rest, square = (total + 2**9) >> 10, 0
    for _ in range(3):
        component = rest << 46 >> 46
        rest, square = (rest - component) >> 18, square + component * component
    return square


@inlined
def _circuit(
    bonds: Bonds, local: LocalLattices, pools: Pools, trusted: Mask, edges: _Edges, k: int,
    narrowest: float, known: _Known, disc: _Disc,
) -> tuple[float, bool, Any]:  # fmt: skip
    """The radius of the tightest cycle of bonds that winds once about edge k, with its vector.

    With it come whether only cycles with other vectors were found, and the number of rows used.
    The atoms are visited outwards. Each bond that does not join two trees closes a cycle.
    """
    slots, hashes, heap, links, places, trust, parents, sums = disc
    A, B = edges.axes, edges.burgers
    # Each turn takes b away, so that the right cycle adds to its turns alone.
    turn = 1 - _packed(B[k, 0], B[k, 1], B[k, 2], local.spacing)
    link, x, y, z = edges.atoms[k], edges.offsets[k, 0], edges.offsets[k, 1], edges.offsets[k, 2]
    links[0], trust[0], heap[0] = (link << NEIGHBOR_SHIFT) + HOME_IMAGE, _BARRED, 0
    hashes[0] = _slot(slots, links, links[0])
    slots[hashes[0]] = 0
    for m in range(3):
        places[0, m] = A[k, m, 0] * x + A[k, m, 1] * y + A[k, m, 2] * z
    places[0, 3] = np.sqrt(places[0, 0] ** 2 + places[0, 1] ** 2)
    count, waiting, widest, other = np.int64(1), np.int64(1), edges.widest, False
    while waiting:
        waiting -= 1
        row = unsigned(_pop(heap, places, waiting))
        i, u, v, radius = (
            links[row] >> NEIGHBOR_SHIFT,
            places[row, 0],
            places[row, 1],
            places[row, 3],
        )
        if radius > widest:
            break
        root, before, zone_row = np.int64(row), 0, local.rows[i]
        own = trusted[zone_row] if radius >= narrowest else _BARRED
        parents[row], sums[row], trust[row] = root, 0, own
        if edges.limits[i]:
            widest = min(widest, radius + SLACK)
        for b in places_of(bonds.offsets, i):
            link = bonds.links[b] + (links[row] & 0xFFFFFF) - HOME_IMAGE
            slot = _slot(slots, links, link)
            if slots[slot] < 0:
                if local.rows[neighbor_of(link)] < 0 or count == len(links):
                    continue
                x, y, z = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
                h = places[row, 2] + A[k, 2, 0] * x + A[k, 2, 1] * y + A[k, 2, 2] * z
                if abs(h) <= max(HALF_THICKNESS, abs(places[row, 2])):
                    s = u + A[k, 0, 0] * x + A[k, 0, 1] * y + A[k, 0, 2] * z
                    t = v + A[k, 1, 0] * x + A[k, 1, 1] * y + A[k, 1, 2] * z
                    new, count = unsigned(count), count + 1
                    slots[slot], hashes[new], links[new], trust[new] = new, slot, link, _BARRED
                    places[new, 0], places[new, 1], places[new, 2] = s, t, h
                    places[new, 3] = np.sqrt(s * s + t * t)
                    if places[new, 3] <= widest:
                        _push(heap, places, waiting, count - 1)
                        waiting += 1
                continue
            end = unsigned(slots[slot])
            if own + trust[end] < 2:
                continue
            at = unsigned(known.starts[zone_row] + np.int64(b))
            if not known.sums[at]:  # Threads that fill the same entry write the same number.
                x, y, z = ideal_vector(bonds, local, pools, i, bonds.links[b])
                known.sums[at] = _packed(x, y, z, local.spacing) + 1 if np.isfinite(x) else _NONE
            if known.sums[at] == _NONE:
                continue
            s, t, total = places[end, 0], places[end, 1], known.sums[at] - 1
            if (v < 0) != (t < 0) and (u * t - v * s > 0) == (v < 0):  # across the positive x axis
                total += turn if v < 0 else -turn
            second, after = _root(parents, sums, end)
            total = after - total - before
            if root != second:
                parents[root], sums[root] = second, total
                root, before = second, before + total
            elif _square(total) > (LEAST_BURGERS * UNITS) ** 2:
                widest, other = min(widest, radius + SLACK), other or total & _TURNS != 0
            elif total & _TURNS:
                return max(radius, places[end, 3]), False, count
    return np.nan, other, count
