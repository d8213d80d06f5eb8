"""Whether a Burgers circuit through good crystal encloses a piece of line, and gives its vector.

Closure also fails across a crack, along a surface and within disorder. No circuit fits there.
Each bond of a circuit has an end in good crystal, which knows its ideal vector.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.cores.closure import LEAST_BURGERS
from ovito_dld.cores.graph import Graph, components
from ovito_dld.cores.ideal_vectors import LocalLattices, Pools, ideal_vector
from ovito_dld.cores.specimen import Specimen
from ovito_dld.fits.moments import tangents
from ovito_dld.frames.frame import unit
from ovito_dld.neighborhoods.bonds import HOME_IMAGE, NEIGHBOR_SHIFT, Bonds, link_vector, places_of
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import inlined, kernel
from ovito_dld.runtime.types import Array, Indices, Mask, Steps, Vectors

# In spacings.
NARROWEST = (0.3, 1.0)  # radii of a circuit, tried in turn, since a bond in the core may be misread
HALF_THICKNESS = 1.5  # of the disc that holds a circuit
SHORTEST_LINE = 1.5  # that ends on both sides

MOST_ATOMS = 2048  # in one disc; a power of two
EDGES_PER_CHUNK = 512


class Demand(NamedTuple):
    """What a circuit must fulfil, in spacings."""

    widest: float  # radius
    tolerance: float  # between Σ p and the line's vector


EXACT, ANY = Demand(3.0, LEAST_BURGERS), Demand(4.5, np.inf)
_NO_CYCLE, _OTHER_VECTOR, _CONFIRMED = range(3)


def enclosed_edges(
    graph: Graph, specimen: Specimen, local: LocalLattices, pools: Pools, good: Mask
) -> Steps[Mask]:
    """(m,): the edges that circuits confirm, and the gaps between those.

    The others lie at surfaces, at boundaries and in disorder.
    """
    spacing, count, tails = specimen.spacing, len(graph.positions), graph.ends[:, 0]
    lengths = np.linalg.norm(graph.spans, axis=1) / spacing
    enclosed = yield from _enclosed(graph, specimen, local, pools, good, EXACT)
    gaps = components(graph.ends[~enclosed], count)
    outside = np.bincount(gaps, graph.loose_ends(spacing), count) > 0
    # A gap that leads to no surface or boundary must carry its vector on, and stays. It may be a
    # whole small loop, or a line in a small cell. Any circuit then shows that it lies in crystal.
    inner = ~enclosed & ~outside[gaps[tails]]
    enclosed[inner] = yield from _enclosed(
        graph.where(inner), specimen, local, pools, specimen.recognised, ANY
    )
    keep = enclosed | ~outside[gaps[tails]]
    pieces = components(graph.ends[keep], count)
    open_ended = np.bincount(pieces, graph.where(keep).loose_ends(spacing), count) > 0
    sure, whole = (np.bincount(pieces[tails], lengths * part, count) for part in (enclosed, keep))
    real = (sure > whole / 2) & ~(open_ended & (sure < SHORTEST_LINE))
    return keep & real[pieces[tails]]


def nearest_images(specimen: Specimen, atoms: Indices, points: Vectors) -> Vectors:
    """The offsets of `atoms` from the `points` that they are close to."""
    frame = specimen.frame
    offsets = frame.positions[atoms] - points
    return offsets - np.rint(offsets @ np.linalg.inv(frame.cell) * frame.pbc) @ frame.cell


class _Disc(NamedTuple):
    """Scratch space for the atoms around one edge, and a forest of the bonds between them."""

    slots: Indices  # a hash table from links to rows
    links: Indices
    places: Vectors  # in the edge's axes
    parents: Indices
    sums: Array  # (n, 4): Σ p and the turns about the line, on the way from the parent


def _enclosed(
    graph: Graph, specimen: Specimen, local: LocalLattices, pools: Pools, trusted: Mask,
    demand: Demand,
) -> Steps[Mask]:  # fmt: skip
    spans, atoms = graph.spans, graph.atoms[graph.ends[:, 0]]
    offsets = nearest_images(specimen, atoms, graph.positions[graph.ends[:, 0]] + spans / 2)
    along = unit(spans)  # the third of right-handed axes, which are rows
    axes = np.concatenate([tangents(along), along[:, None]], axis=1) / specimen.spacing
    out = np.zeros(len(spans), dtype=bool)

    def test(start: int, stop: int) -> None:
        disc = _Disc(
            np.empty(2 * MOST_ATOMS, np.int16), np.empty(MOST_ATOMS, np.int64),
            np.empty((MOST_ATOMS, 3)), np.empty(MOST_ATOMS, np.int64), np.empty((MOST_ATOMS, 4)),
        )  # fmt: skip
        _test_edges(
            specimen.bonds, local, pools, trusted, atoms, offsets, axes, graph.burgers, demand,
            start, stop, disc, out,
        )  # fmt: skip

    yield from map_chunks(test, len(spans), EDGES_PER_CHUNK)
    return out


@inlined
def _root(disc: _Disc, row: int) -> tuple[int, float, float, float, float]:
    """The root of a row's tree, and the sums on the way from there."""
    x = y = z = turns = 0.0
    while disc.parents[row] != row:
        x, y, z = x + disc.sums[row, 0], y + disc.sums[row, 1], z + disc.sums[row, 2]
        row, turns = disc.parents[row], turns + disc.sums[row, 3]
    return row, x, y, z, turns


@kernel
def _test_edges(
    bonds: Bonds, local: LocalLattices, pools: Pools, trusted: Mask, atoms: Indices,
    offsets: Vectors, axes: Array, burgers: Vectors, demand: Demand, start: int, stop: int,
    disc: _Disc, out: Mask,
) -> None:  # fmt: skip
    for k in range(start, stop):
        for narrowest in NARROWEST:
            found = _circuit(
                bonds, local, pools, trusted, atoms[k], offsets[k], axes[k], burgers[k], demand,
                narrowest, disc,
            )  # fmt: skip
            if found != _OTHER_VECTOR:
                out[k] = found == _CONFIRMED
                break


@inlined
def _circuit(
    bonds: Bonds, local: LocalLattices, pools: Pools, trusted: Mask, atom: int, offset: Vectors,
    axes: Array, burgers: Vectors, demand: Demand, narrowest: float, disc: _Disc,
) -> int:  # fmt: skip
    """Whether a cycle of bonds winds once about the third axis, with Σ p = `burgers`.

    The atoms are visited outwards. Each bond that does not join two trees closes a cycle.
    """
    slots, links, places = disc.slots, disc.links, disc.places
    slots[:] = -1
    links[0], disc.parents[0] = (atom << NEIGHBOR_SHIFT) + HOME_IMAGE, 0
    for k in range(3):
        places[0, k] = axes[k, 0] * offset[0] + axes[k, 1] * offset[1] + axes[k, 2] * offset[2]
    row, count, found = 0, 1, _NO_CYCLE
    while row < count:
        i, u, v = links[row] >> NEIGHBOR_SHIFT, places[row, 0], places[row, 1]
        for b in places_of(bonds.offsets, i):
            j = bonds.links[b] >> NEIGHBOR_SHIFT
            if local.rows[j] < 0:
                continue
            x, y, z = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
            s = u + axes[0, 0] * x + axes[0, 1] * y + axes[0, 2] * z
            t = v + axes[1, 0] * x + axes[1, 1] * y + axes[1, 2] * z
            h = places[row, 2] + axes[2, 0] * x + axes[2, 1] * y + axes[2, 2] * z
            if s * s + t * t > demand.widest**2:
                continue
            if abs(h) > max(HALF_THICKNESS, abs(places[row, 2])):
                continue
            link = bonds.links[b] + (links[row] & 0xFFFFFF) - HOME_IMAGE
            slot = (link * 0x9E3779B1 >> 28) & (len(slots) - 1)
            while slots[slot] >= 0 and links[slots[slot]] != link:
                slot = (slot + 1) & (len(slots) - 1)
            if slots[slot] < 0 and count < len(links):
                slots[slot], links[count], disc.parents[count] = count, link, count
                places[count, 0], places[count, 1], places[count, 2] = s, t, h
                count += 1
            if slots[slot] < row or not (trusted[i] or trusted[j]):
                continue
            if min(u * u + v * v, s * s + t * t) < narrowest**2:
                continue
            x, y, z = ideal_vector(bonds, local, pools, i, bonds.links[b])
            if not np.isfinite(x):
                continue
            turns = 0.0
            if (v < 0) != (t < 0) and (u * t - v * s > 0) == (v < 0):  # across the positive x axis
                turns = 1.0 if v < 0 else -1.0
            first, ax, ay, az, before = _root(disc, row)
            second, bx, by, bz, after = _root(disc, np.int64(slots[slot]))
            x, y, z, turns = ax + x - bx, ay + y - by, az + z - bz, before + turns - after
            if first != second:
                disc.parents[second] = first
                disc.sums[second, 0], disc.sums[second, 1], disc.sums[second, 2] = x, y, z
                disc.sums[second, 3] = turns
            elif abs(turns) == 1:
                x, y, z = turns * x - burgers[0], turns * y - burgers[1], turns * z - burgers[2]
                if x * x + y * y + z * z < (demand.tolerance * local.spacing) ** 2:
                    return _CONFIRMED
                found = _OTHER_VECTOR
        row += 1
    return found
