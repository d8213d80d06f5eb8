"""The audit that nothing is invented: each line has a Burgers circuit in good crystal.

Closure also fails across a crack, along a surface and within disorder. No circuit fits there.
"""

from typing import Any, NamedTuple

import numpy as np

from ovito_dld.fits.moments import tangents
from ovito_dld.frames.cell import unit
from ovito_dld.neighborhoods.bonds import HOME_IMAGE, NEIGHBOR_SHIFT, Bonds, link_vector, places_of
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.graphs import components
from ovito_dld.runtime.kernel import inlined, kernel
from ovito_dld.runtime.types import Array, Indices, Labels, Mask, Scalars, Steps, Vectors
from ovito_dld.topology.closure import LEAST_BURGERS
from ovito_dld.topology.clusters import dilated
from ovito_dld.topology.graph import Graph, without_short_cycles
from ovito_dld.topology.ideal_vectors import DEFECT_COST, LocalLattices, Pools, ideal_vector
from ovito_dld.topology.lattice_field import FAULT_SITE, LatticeField, least_multiples

# In spacings.
USUAL_RADIUS = 3.0  # within which the circuits of most lines lie
NARROWEST = (0.3, 1.0)  # radii of a circuit, tried in turn, since a line's place is that uncertain
SLACK = 1.5  # how far a search goes on once it has met another line, a surface or a boundary
HALF_THICKNESS = 1.5  # of the disc that holds a circuit
LONGEST_CYCLE = 12.0  # of edges without circuits that is opened; a longer one is dropped

TRUSTED_MISFIT = 0.045  # of an atom through which a circuit may pass
LEAST_FAULT = 2  # neighbours in the fault, of the six or nine that an atom amid one has
LEAST_GUESSED_FAULT = 5  # the same in a learnt crystal, whose faults no catalogue vouches for
PROBED = 8  # one edge in so many is tried with a wide circuit, before all are
MOST_ATOMS = 8192  # in one disc
EDGES_PER_CHUNK = 64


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
    parents: Indices  # -1 while the row waits
    sums: Array  # (n, 4): Σ p and the turns about the line, on the way from the parent


def confirmed_lines(
    graph: Graph, lattice: LatticeField, local: LocalLattices, pools: Pools, widest: float,
    limits: Mask, walls: Mask,
) -> Steps[tuple[Graph, Mask]]:  # fmt: skip
    """The graph, and which of its edges have a circuit or follow from such edges.

    The edges gain their `radii`, which are at most `widest` spacings. No circuit is sought far
    beyond an atom among the `limits`. A line may end at one among the `walls`, as on a void.
    """
    spacing, count, tails = lattice.spacing, len(graph.positions), graph.ends[:, 0]
    radii, loose, burgers = graph.radii.copy(), graph.loose_ends(spacing), graph.burgers.copy()
    # A cycle of vectors that no line can have is an error of any length.
    multiples = _multiples(graph, lattice, local)
    impossible = multiples == 0
    burgers[impossible] = without_short_cycles(graph.where(impossible), np.inf, spacing).burgers

    def changed_to(burgers: Vectors) -> Graph:
        changed, new = (burgers != graph.burgers).any(axis=1), graph._replace(burgers=burgers)
        radii[changed], multiples[changed] = np.nan, _multiples(new.where(changed), lattice, local)
        return new

    graph = changed_to(burgers)._replace(radii=radii)
    # A circuit may use a bond if the trust in its two atoms adds up to 2.
    fitting = local.misfits - DEFECT_COST * ~local.good < TRUSTED_MISFIT
    trust = np.where(fitting, 2 * local.good, -1).astype(np.int8)
    possible = (multiples > 0) & (np.linalg.norm(burgers, axis=1) > LEAST_BURGERS * spacing)

    def search(edges: Mask, trust: Labels, radius: float) -> Steps[None]:
        radii[edges & possible] = yield from _circuit_radii(
            graph.where(edges & possible), lattice, local, pools, trust, radius, limits
        )

    def gaps_with(marked: Indices) -> Mask:
        """The edges without a circuit that such edges join to one of the `marked` nodes."""
        gaps = components(graph.ends[np.isnan(radii)], count)
        return np.isnan(radii) & np.isin(gaps[tails], gaps[marked])

    yield from search(np.isnan(radii), trust, USUAL_RADIUS)
    probed = _probes(np.isnan(radii), components(graph.ends[np.isnan(radii)], count)[tails])
    yield from search(probed, trust, widest)
    tried = probed.copy()
    while (probed := probed & ~np.isnan(radii)).any():  # Go on along the lines from each success.
        for _ in range(PROBED // 2):
            reached = np.bincount(graph.ends[probed].ravel(), minlength=count) > 0
            probed = reached[tails] | reached[graph.ends[:, 1]]
        probed &= ~tried & np.isnan(radii)
        tried |= probed
        yield from search(probed, trust, widest)
    # No good crystal threads a small loop, but atoms that lie close to their sites do.
    inner = np.isnan(radii) & ~gaps_with(np.flatnonzero(loose | walls[graph.atoms]))
    yield from search(inner, fitting.astype(np.int8), widest)
    # The vectors of the other inner edges follow from their nodes, unless they form a cycle.
    # Partials that part for a short way, with no fault between them, are one line too.
    faulted = dilated(lattice.bonds, _in_faults(lattice))[graph.atoms]
    unfaulted = (multiples == 2) | ((multiples > 2) & ~faulted[graph.ends].any(axis=1))
    doubtful = np.where(np.isnan(radii), inner, unfaulted)
    burgers = graph.burgers.copy()
    burgers[doubtful] = without_short_cycles(
        graph.where(doubtful), LONGEST_CYCLE * spacing, spacing
    ).burgers
    graph = changed_to(burgers)
    inner = doubtful & np.isnan(radii) & (multiples > 0)
    inner &= np.linalg.norm(burgers, axis=1) > LEAST_BURGERS * spacing
    gaps = components(graph.ends[inner], count)
    trees = np.bincount(gaps[tails], inner, count) < np.bincount(gaps, minlength=count)
    keep = ~np.isnan(radii) | (inner & trees[gaps[tails]])
    return graph, keep


def _in_faults(lattice: LatticeField) -> Mask:
    """The fault sites that lie among others. A few alone may be misread atoms of a core."""
    faulted = lattice.environments == FAULT_SITE
    atoms = np.flatnonzero(faulted)
    rows, neighbors = lattice.bonds.reached(atoms)
    least = LEAST_FAULT if lattice.crystals[0].structure else LEAST_GUESSED_FAULT
    faulted[atoms] = np.bincount(rows, faulted[neighbors], len(atoms)) >= least
    return faulted


def _multiples(graph: Graph, lattice: LatticeField, local: LocalLattices) -> Labels:
    grains = local.grains[local.rows[graph.atoms[graph.ends[:, 0]]]]
    return least_multiples(graph.burgers, grains, lattice)


def _probes(edges: Mask, sets: Labels) -> Mask:
    """Some of the `edges` of each set, the middle one among them."""
    order = np.flatnonzero(edges)[np.argsort(sets[edges], kind="stable")]
    sets, probed = sets[order], np.zeros(len(edges), dtype=bool)
    middles = (np.searchsorted(sets, sets) + np.searchsorted(sets, sets, "right")) // 2
    probed[order] = (np.arange(len(order)) - middles) % PROBED == 0
    return probed


def _circuit_radii(
    graph: Graph, lattice: LatticeField, local: LocalLattices, pools: Pools, trusted: Labels,
    widest: float, limits: Mask,
) -> Steps[Scalars]:  # fmt: skip
    spans, atoms = graph.spans, graph.atoms[graph.ends[:, 0]]
    middles = graph.positions[graph.ends[:, 0]] + spans / 2
    offsets = lattice.cell.shortest(lattice.frame.positions[atoms] - middles)
    along = unit(spans)
    # A buckled sheet leaves any disc, so its heights do not count.
    height = along[:, None] * (not lattice.across_sheet.any())
    axes = np.concatenate([tangents(along), height], axis=1) / lattice.spacing
    edges, out = (
        _Edges(atoms, offsets, axes, graph.burgers, float(widest), limits),
        np.empty(len(spans)),
    )

    def test(start: int, stop: int) -> None:
        hashes, heap, links, parents = np.empty((4, MOST_ATOMS), np.int64)
        places, sums = np.empty((2, MOST_ATOMS, 4))
        disc = _Disc(np.full(2 * MOST_ATOMS, -1), hashes, heap, links, places, parents, sums)
        _test_edges(lattice.bonds, local, pools, trusted, edges, start, stop, disc, out)

    yield from map_chunks(test, len(spans), EDGES_PER_CHUNK)
    return out * lattice.spacing


@kernel
def _test_edges(
    bonds: Bonds, local: LocalLattices, pools: Pools, trusted: Mask, edges: _Edges, start: int,
    stop: int, disc: _Disc, out: Scalars,
) -> None:  # fmt: skip
    for k in range(start, stop):
        for narrowest in NARROWEST:
            out[k], again, count = _circuit(bonds, local, pools, trusted, edges, k, narrowest, disc)
            for row in range(count):
                disc.slots[disc.hashes[row]] = -1
            if not again:
                break


# These take only the arrays that they use: each further one lengthens Numba's compiling.
@inlined
def _slot(slots: Indices, links: Indices, link: int) -> int:
    slot = (link * 0x9E3779B1 >> 28) & (len(slots) - 1)
    while slots[slot] >= 0 and links[slots[slot]] != link:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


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
def _root(parents: Indices, sums: Array, row: int) -> tuple[int, float, float, float, float]:
    """The root of a row's tree, and the sums on the way from there."""
    x = y = z = turns = 0.0
    while parents[row] != row:
        x, y, z = x + sums[row, 0], y + sums[row, 1], z + sums[row, 2]
        row, turns = parents[row], turns + sums[row, 3]
    return row, x, y, z, turns


@inlined
def _circuit(
    bonds: Bonds, local: LocalLattices, pools: Pools, trusted: Mask, edges: _Edges, k: int,
    narrowest: float, disc: _Disc,
) -> tuple[float, bool, Any]:  # fmt: skip
    """The radius of the tightest cycle of bonds that winds once about edge k, with its vector.

    With it come whether only cycles with other vectors were found, and the number of rows used.
    The atoms are visited outwards. Each bond that does not join two trees closes a cycle.
    """
    slots, hashes, heap, links, places, parents, sums = disc
    A = edges.axes
    link, x, y, z = edges.atoms[k], edges.offsets[k, 0], edges.offsets[k, 1], edges.offsets[k, 2]
    links[0], parents[0], heap[0] = (link << NEIGHBOR_SHIFT) + HOME_IMAGE, -1, 0
    hashes[0] = _slot(slots, links, links[0])
    slots[hashes[0]] = 0
    for m in range(3):
        places[0, m] = A[k, m, 0] * x + A[k, m, 1] * y + A[k, m, 2] * z
    places[0, 3] = np.sqrt(places[0, 0] ** 2 + places[0, 1] ** 2)
    count, waiting, widest, other = np.int64(1), np.int64(1), edges.widest, False
    while waiting:
        waiting -= 1
        row = _pop(heap, places, waiting)
        i, u, v, radius = (
            links[row] >> NEIGHBOR_SHIFT,
            places[row, 0],
            places[row, 1],
            places[row, 3],
        )
        if radius > widest:
            break
        parents[row] = row
        if edges.limits[i]:
            widest = min(widest, radius + SLACK)
        for b in places_of(bonds.offsets, i):
            j = bonds.links[b] >> NEIGHBOR_SHIFT
            if local.rows[j] < 0:
                continue
            link = bonds.links[b] + (links[row] & 0xFFFFFF) - HOME_IMAGE
            slot = _slot(slots, links, link)
            end = slots[slot]
            if end < 0:
                x, y, z = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
                h = places[row, 2] + A[k, 2, 0] * x + A[k, 2, 1] * y + A[k, 2, 2] * z
                if count < len(links) and abs(h) <= max(HALF_THICKNESS, abs(places[row, 2])):
                    s = u + A[k, 0, 0] * x + A[k, 0, 1] * y + A[k, 0, 2] * z
                    t = v + A[k, 1, 0] * x + A[k, 1, 1] * y + A[k, 1, 2] * z
                    slots[slot], hashes[count], links[count] = count, slot, link
                    places[count, 0], places[count, 1], places[count, 2] = s, t, h
                    places[count, 3], parents[count] = np.sqrt(s * s + t * t), -1
                    _push(heap, places, waiting, count)
                    count, waiting = count + 1, waiting + 1
                continue
            if parents[end] < 0 or min(radius, places[end, 3]) < narrowest:
                continue
            if trusted[local.rows[i]] + trusted[local.rows[j]] < 2:
                continue
            x, y, z = ideal_vector(bonds, local, pools, i, bonds.links[b])
            if not np.isfinite(x):
                continue
            s, t, turns = places[end, 0], places[end, 1], 0.0
            if (v < 0) != (t < 0) and (u * t - v * s > 0) == (v < 0):  # across the positive x axis
                turns = 1.0 if v < 0 else -1.0
            first, ax, ay, az, before = _root(parents, sums, row)
            second, bx, by, bz, after = _root(parents, sums, end)
            x, y, z, turns = bx - x - ax, by - y - ay, bz - z - az, after - turns - before
            if first != second:
                parents[first] = second
                sums[first, 0], sums[first, 1], sums[first, 2] = x, y, z
                sums[first, 3] = turns
                continue
            x, y = x - turns * edges.burgers[k, 0], y - turns * edges.burgers[k, 1]
            z -= turns * edges.burgers[k, 2]
            if x * x + y * y + z * z > (LEAST_BURGERS * local.spacing) ** 2:
                widest, other = min(widest, radius + SLACK), other or turns != 0
            elif turns:
                return max(radius, places[end, 3]), False, count
    return np.nan, other, count
