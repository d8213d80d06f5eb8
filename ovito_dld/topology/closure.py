"""Where circuits fail to close.

An edge of the grid carries the ideal vector between the atoms at its ends, and a line pierces each
face whose four edges do not add to zero. Every edge is in two faces of a cube, with opposite signs,
so what enters a cube leaves it.

In a core or a hole an edge has no ideal vector. It takes the one that closes a face, from the rim
inwards, until the fronts meet. What they cannot close there is the Burgers vector of the circuits
in the crystal around, however wide the core is and whatever it holds.
"""

from typing import Any, NamedTuple

import numpy as np

from ovito_dld.neighborhoods.bonds import HOME_IMAGE, NEIGHBOR_SHIFT, Bonds
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import inlined, kernel
from ovito_dld.runtime.types import Array, Indices, Labels, Steps, Vectors
from ovito_dld.topology.grid import Grid
from ovito_dld.topology.grid_points import NO_OWNER, GridPoints
from ovito_dld.topology.ideal_vectors import LocalLattices, Pools, ideal_vector

LEAST_BURGERS = 0.02  # spacings: below it a sum is rounding
POINTS_PER_CHUNK = 32768

_KNOWN, _UNKNOWN, _QUEUED, _ABSENT = range(4)


class PiercedFaces(NamedTuple):
    """Face k is the lower side of `cubes[k]` across `axes[k]`."""

    cubes: Indices  # (n, 3)
    axes: Indices
    burgers: Vectors  # in the axes of p, for a line that enters the cube
    atoms: Indices  # one close by, or on the rim of the hole that the face lies in


class _Edges(NamedTuple):
    """Edge 3 n + k leads from point n along axis k."""

    vectors: Vectors
    states: Labels
    following: Indices  # (n, 3), as in `GridPoints`
    preceding: Indices


def pierced_faces(
    bonds: Bonds, local: LocalLattices, pools: Pools, grid: Grid, points: GridPoints
) -> Steps[PiercedFaces]:
    """b = Σ p around each face, counterclockwise as seen from the side that the line runs to."""
    count = len(points.owners)
    edges = _Edges(
        np.empty((3 * count, 3)), np.empty(3 * count, np.int8), points.following,
        np.full((count, 3), -1, dtype=np.int32),
    )  # fmt: skip

    def assign(start: int, stop: int) -> None:
        _assign_edges(bonds, local, pools, points, start, stop, edges)

    def search(start: int, stop: int) -> Array:
        faces = np.empty((3 * (stop - start), 5))
        return faces[: _open_faces(edges, LEAST_BURGERS * local.spacing, start, stop, faces)].copy()

    yield from map_chunks(assign, count, POINTS_PER_CHUNK)
    atoms, queue = points.owners >> NEIGHBOR_SHIFT, np.empty(3 * count + 1, dtype=np.int64)
    _close_faces(edges, np.arange(count), queue, atoms)
    found = np.vstack((yield from map_chunks(search, count, POINTS_PER_CHUNK)))
    at, axes = found[:, :2].T.astype(np.int64)
    burgers = np.sign(np.linalg.det(grid.steps)) * found[:, 2:]
    return PiercedFaces(points.places[at].astype(np.int64), axes, burgers, atoms[at])


@kernel
def _assign_edges(
    bonds: Bonds, local: LocalLattices, pools: Pools, points: GridPoints, start: int, stop: int,
    out: _Edges,
) -> None:  # fmt: skip
    for n in range(start, stop):
        for axis in range(3):
            own, m, x, y, z = points.owners[n], points.following[n, axis], np.inf, 0.0, 0.0
            if m >= 0:
                out.preceding[m, axis], x = n, np.nan
                if own != NO_OWNER and points.owners[m] != NO_OWNER:
                    link = points.owners[m] - (own & 0xFFFFFF) + HOME_IMAGE
                    link += (points.places[m, axis] <= points.places[n, axis]) << (16 - 8 * axis)
                    i, x = own >> NEIGHBOR_SHIFT, 0.0
                    if link != (i << NEIGHBOR_SHIFT) + HOME_IMAGE:
                        x, y, z = ideal_vector(bonds, local, pools, i, link)
            e = 3 * n + axis
            out.vectors[e, 0], out.vectors[e, 1], out.vectors[e, 2] = x, y, z
            out.states[e] = _UNKNOWN if np.isnan(x) else _ABSENT if np.isinf(x) else _KNOWN


@inlined
def _root(parents: Indices, n: int) -> int:
    while parents[n] != n:
        parents[n] = parents[parents[n]]
        n = parents[n]
    return n


@inlined
def _face_beside(edges: _Edges, e: int, side: int) -> tuple[Any, Any, Any, float]:
    """The other edges of one of the four faces at edge e: the far one, and those at its two ends.

    The face closes if e = far + sense × (first − last). The far one is -1 if there is no such face.
    """
    n, axis = e // 3, e % 3
    m, across = edges.following[n, axis], (axis + 1 + (side >> 1)) % 3
    steps = edges.preceding if side & 1 else edges.following
    a, b = np.int64(steps[n, across]), np.int64(steps[m, across])
    if a < 0 or b < 0:
        return -1, -1, -1, 0.0
    if side & 1:
        return 3 * a + axis, 3 * a + across, 3 * b + across, -1.0
    return 3 * a + axis, 3 * n + across, 3 * np.int64(m) + across, 1.0


@kernel
def _close_faces(edges: _Edges, parents: Indices, queue: Indices, atoms: Indices) -> None:
    """Give each unknown edge the vector that closes a face, in the order of a flood.

    An edge between two sets of points that no path joins yet closes no circuit, so any vector will
    do for it. `parents` holds those sets. A point in a hole takes on the `atoms` entry of the rim.
    """
    vectors, states, head, tail = edges.vectors, edges.states, 0, 0
    for e in range(len(states)):
        n, m = e // 3, np.int64(edges.following[e // 3, e % 3])
        if states[e] == _KNOWN:
            parents[_root(parents, m)] = _root(parents, n)
        elif states[e] == _UNKNOWN and max(atoms[n], atoms[m]) >= 0:
            queue[tail], states[e], tail = e, _QUEUED, tail + 1
    while head != tail:
        e, head = queue[head], (head + 1) % len(queue)
        n, m = e // 3, np.int64(edges.following[e // 3, e % 3])
        states[e] = _UNKNOWN
        for side in range(4):
            far, first, last, sense = _face_beside(edges, e, side)
            if far >= 0 and states[far] | states[first] | states[last] == _KNOWN:
                for k in range(3):
                    vectors[e, k] = vectors[far, k] + sense * (vectors[first, k] - vectors[last, k])
                states[e] = _KNOWN
                break
        if states[e] != _KNOWN:
            if max(atoms[n], atoms[m]) < 0 or _root(parents, n) == _root(parents, m):
                continue
            vectors[e, 0], vectors[e, 1], vectors[e, 2], states[e] = 0.0, 0.0, 0.0, _KNOWN
            parents[_root(parents, m)] = _root(parents, n)
            if min(atoms[n], atoms[m]) < 0:
                atoms[n] = atoms[m] = max(atoms[n], atoms[m])
        for side in range(4):
            far, first, last, _ = _face_beside(edges, e, side)
            for other in (first, last, far):
                if far >= 0 and states[other] == _UNKNOWN:
                    queue[tail], states[other], tail = other, _QUEUED, (tail + 1) % len(queue)


@kernel
def _open_faces(edges: _Edges, least: float, start: int, stop: int, out: Array) -> int:
    """Rows of point, axis and sum, for the faces whose edges are all known."""
    count, vectors, states = 0, edges.vectors, edges.states
    for n in range(start, stop):
        for axis in range(3):
            e = 3 * n + (axis + 1) % 3
            if states[e] != _KNOWN:
                continue
            far, first, last, _ = _face_beside(edges, e, 0)
            if far < 0 or states[far] | states[first] | states[last] != _KNOWN:
                continue
            square = 0.0
            for k in range(3):
                total = vectors[e, k] + vectors[last, k] - vectors[far, k] - vectors[first, k]
                out[count, 2 + k], square = total, square + total * total
            if square > least * least:
                out[count, 0], out[count, 1] = n, axis
                count += 1
    return count
