"""Whether a Burgers circuit through recognised crystal encloses a piece of line.

Closure also fails across a crack, along a surface and within disorder. No circuit fits there.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ovito_dld.cores.graph import Graph
from ovito_dld.cores.specimen import Specimen
from ovito_dld.neighborhoods.bonds import HOME_IMAGE, NEIGHBOR_SHIFT, Bonds, link_vector, places_of
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import inlined, kernel
from ovito_dld.runtime.types import Array, Indices, Labels, Mask, Steps, Vectors

# In spacings.
WIDEST_CIRCUIT = 4.0  # its radius
NARROWEST_CIRCUIT = 0.6
HALF_THICKNESS = 1.5  # of the disc that holds it
LONGEST_GAP = 12.0  # of line without a circuit, as in a junction, that is still no disorder
SHORTEST_LINE = 3.0  # that ends on both sides

MOST_ATOMS = 1024  # in one disc; a power of two
EDGES_PER_CHUNK = 512


def enclosed_part(graph: Graph, specimen: Specimen) -> Steps[Graph]:
    """`graph` without what lies at surfaces, at boundaries and in disorder."""
    spacing, lengths = specimen.spacing, np.linalg.norm(graph.spans, axis=1)
    enclosed = yield from _enclosed(graph, specimen)
    gaps = graph.where(~enclosed)
    labels = components(gaps.ends, len(graph.positions))
    outside = np.bincount(labels, graph.loose_ends(spacing)) > 0
    outside |= np.bincount(labels[gaps.ends[:, 0]], lengths[~enclosed], len(outside)) > (
        LONGEST_GAP * spacing
    )
    keep = enclosed | ~outside[labels[graph.ends[:, 0]]]
    graph, lengths, enclosed = graph.where(keep), lengths[keep], enclosed[keep]
    pieces = components(graph.ends, len(graph.positions))
    open_ended = np.bincount(pieces, graph.loose_ends(spacing)) > 0
    pieces = pieces[graph.ends[:, 0]]
    sure, whole = (np.bincount(pieces, w, len(open_ended)) for w in (lengths * enclosed, lengths))
    real = (sure > whole / 2) & ~(open_ended & (sure < SHORTEST_LINE * spacing))
    return graph.where(real[pieces])


def components(pairs: Indices, count: int) -> Labels:
    """For each of `count` things, the number of the set that `pairs` (m, 2) connect it to."""
    matrix = coo_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), (count, count))
    return connected_components(matrix, directed=False)[1].astype(np.int64)


def nearest_images(specimen: Specimen, atoms: Indices, points: Vectors) -> Vectors:
    """The offsets of `atoms` from the `points` that they are close to."""
    frame = specimen.frame
    offsets = frame.positions[atoms] - points
    return offsets - np.rint(offsets @ np.linalg.inv(frame.cell) * frame.pbc) @ frame.cell


def _enclosed(graph: Graph, specimen: Specimen) -> Steps[Mask]:
    spans, atoms = graph.spans, graph.atoms[graph.ends[:, 0]]
    offsets = nearest_images(specimen, atoms, graph.positions[graph.ends[:, 0]] + spans / 2)
    axes = axes_around(spans) / specimen.spacing
    groups = np.where(specimen.recognised, specimen.groups[specimen.grains] + 1, 0).astype(np.int32)
    out = np.zeros(len(spans), dtype=bool)

    def test(start: int, stop: int) -> None:
        slots, visits = np.empty(2 * MOST_ATOMS, np.int64), np.empty((MOST_ATOMS, 3), np.int64)
        places = np.empty((MOST_ATOMS, 3))
        for k in range(start, stop):
            out[k] = _encircles(
                specimen.bonds, groups, atoms[k], offsets[k], axes[k], slots, visits, places
            )

    yield from map_chunks(test, len(spans), EDGES_PER_CHUNK)
    return out


def axes_around(directions: Vectors) -> Array:
    """(n, 3, 3): right-handed axes as rows, the third along each direction."""
    third = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    first = np.cross(third, np.eye(3)[np.abs(third).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(third, first), third], axis=1)


@inlined
def _root(visits: Indices, row: int) -> tuple[int, int]:
    """The root of a row's tree, and the turns about the line on the way there."""
    turns = 0
    while visits[row, 1] != row:
        row, turns = visits[row, 1], turns + visits[row, 2]
    return row, turns


@kernel
def _encircles(
    bonds: Bonds, groups: Labels, atom: int, offset: Vectors, axes: Array, slots: Indices,
    visits: Indices, places: Vectors,
) -> bool:  # fmt: skip
    """Whether the bonds of recognised atoms hold a cycle that winds about the third axis.

    The atoms are visited outwards. `visits` holds each one's link, and its parent and turns in a
    forest of those bonds; `slots` is a hash table from links to its rows.
    """
    slots[:] = -1
    visits[0, 0], visits[0, 1], visits[0, 2] = (atom << NEIGHBOR_SHIFT) + HOME_IMAGE, 0, 0
    for k in range(3):
        places[0, k] = axes[k, 0] * offset[0] + axes[k, 1] * offset[1] + axes[k, 2] * offset[2]
    row, count = 0, 1
    while row < count:
        i, u, v = visits[row, 0] >> NEIGHBOR_SHIFT, places[row, 0], places[row, 1]
        for b in places_of(bonds.offsets, i):
            x, y, z = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
            s = u + axes[0, 0] * x + axes[0, 1] * y + axes[0, 2] * z
            t = v + axes[1, 0] * x + axes[1, 1] * y + axes[1, 2] * z
            h = places[row, 2] + axes[2, 0] * x + axes[2, 1] * y + axes[2, 2] * z
            if s * s + t * t > WIDEST_CIRCUIT**2 or abs(h) > max(
                HALF_THICKNESS, abs(places[row, 2])
            ):
                continue
            link = bonds.links[b] + (visits[row, 0] & 0xFFFFFF) - HOME_IMAGE
            slot = ((link >> NEIGHBOR_SHIFT) * 40503 + link % 8191 * 31) & (len(slots) - 1)
            while slots[slot] >= 0 and visits[slots[slot], 0] != link:
                slot = (slot + 1) & (len(slots) - 1)
            if slots[slot] < 0 and count < len(visits):
                slots[slot], visits[count, 0], visits[count, 1] = count, link, count
                places[count, 0], places[count, 1], places[count, 2] = s, t, h
                count += 1
            own, other = groups[i], groups[link >> NEIGHBOR_SHIFT]
            if slots[slot] < row or not (own or other) or (own and other and own != other):
                continue
            if min(u * u + v * v, s * s + t * t) < NARROWEST_CIRCUIT**2:
                continue
            turn = 0
            if (v < 0) != (t < 0) and (u * t - v * s > 0) == (v < 0):  # across the positive x axis
                turn = 1 if v < 0 else -1
            first, before = _root(visits, row)
            second, after = _root(visits, slots[slot])
            if first != second:
                visits[second, 1], visits[second, 2] = first, before + turn - after
            elif before + turn != after:
                return True
        row += 1
    return False
