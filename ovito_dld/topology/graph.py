"""The pierced faces as a graph of few edges. Each step keeps the vectors' sum at every node."""

from typing import Any, NamedTuple

import numpy as np

from ovito_dld.frames.cell import Cell
from ovito_dld.frames.frame import Frame, make_frame
from ovito_dld.neighborhoods.bond_search import find_bonds
from ovito_dld.neighborhoods.bonds import (
    HOME_IMAGE,
    IMAGE_STEPS,
    NEIGHBOR_SHIFT,
    Bonds,
    images_of,
    link_vector,
    neighbor_of,
    offsets_of,
    places_of,
)
from ovito_dld.runtime.graphs import components, sum_by
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.types import Array, Indices, Mask, Scalars, Steps, Vectors
from ovito_dld.topology.closure import LEAST_BURGERS, PiercedFaces
from ovito_dld.topology.grid import Grid
from ovito_dld.topology.lattice_field import LatticeField

# In spacings.
BLOB_RADII = (0.8, 1.0)  # of two rounds of merging; lines closer than the last become one
BUNDLE = 2.5  # the same, for lines too close for a circuit to pass between them
WIDEST_CORE = 1.3  # the most by which a long Burgers vector, as in a compound, widens those
SHORT_CYCLES = (4.0, 6.0)  # perimeters, cancelled in turn
SMALLEST_LOOP = 7.0  # its perimeter, if it stands alone; a smaller one is a point defect
THIN = 4.0  # along a shorter period a line has no shape

MOST_PATHS = 4096  # that the search for one cycle tries


class Adjacency(NamedTuple):
    """Half-edge 2 k runs along edge k, and 2 k + 1 against it."""

    spans: Vectors  # per edge
    tails: Indices  # per half-edge, the node that it leaves
    offsets: Indices  # per node, where its half-edges start in `leaving`
    leaving: Indices


class Graph(NamedTuple):
    positions: Vectors  # of the nodes
    weights: Scalars  # per node: how much line it stands for
    atoms: Indices  # per node: an atom close by
    ends: Indices  # (m, 2): the nodes that each edge leads from and to
    images: Indices  # (m, 3): the periods that it crosses
    burgers: Vectors  # for that sense, in the axes of p
    radii: Scalars  # of each edge's Burgers circuit; NaN where none is known
    cell: Cell

    @property
    def spans(self) -> Vectors:
        start, stop = self.positions[self.ends.T]
        return stop - start + self.images @ self.cell.vectors

    @property
    def adjacency(self) -> Adjacency:
        tails = self.ends.ravel()
        offsets = offsets_of(np.bincount(tails))
        return Adjacency(self.spans, tails, offsets, np.argsort(tails, kind="stable"))

    def where(self, keep: Mask) -> "Graph":
        """These edges only."""
        return self._replace(
            ends=self.ends[keep], images=self.images[keep], burgers=self.burgers[keep],
            radii=self.radii[keep],
        )  # fmt: skip

    def joined(self, other: "Graph") -> "Graph":
        other = other._replace(ends=other.ends + len(self.positions))
        names = set(self._fields) - {"cell"}
        both: Any = {n: np.concatenate([getattr(g, n) for g in (self, other)]) for n in names}
        return self._replace(**both)

    def loose_ends(self, spacing: float) -> Mask:
        """The nodes at which the vectors do not add to zero."""
        count = len(self.positions)
        sums = sum_by(self.ends[:, 0], self.burgers, count)
        sums -= sum_by(self.ends[:, 1], self.burgers, count)
        return np.linalg.norm(sums, axis=1) > LEAST_BURGERS * spacing


def no_lines(cell: Cell) -> Graph:
    none = np.empty((0, 3), dtype=np.int64)
    return Graph(
        0.0 * none, np.empty(0), none[:, 0], none[:, :2], none, 0.0 * none, np.empty(0), cell
    )


def simplified_graph(faces: PiercedFaces, grid: Grid, lattice: LatticeField) -> Steps[Graph]:
    """Errors in a core only add small closed loops, which cancel here."""
    frame, spacing = lattice.frame, lattice.spacing
    thin = grid.flat | (grid.pbc & (np.linalg.norm(frame.cell.vectors, axis=1) < THIN * spacing))
    graph = _between_cubes(faces, grid, lattice.cell, thin)
    scale = np.clip(lattice.crystals[0].shortest_translation, spacing, WIDEST_CORE * spacing)
    for radius in BLOB_RADII:
        if len(graph.ends):
            graph = yield from _merged(graph, frame, frame.pbc & ~thin, radius * scale)
        graph = _summed(graph, spacing)
    for perimeter in SHORT_CYCLES:
        graph = _summed(without_short_cycles(graph, perimeter * spacing, spacing), spacing)
    pieces = components(graph.ends, len(graph.positions))[graph.ends[:, 0]]
    lengths = np.bincount(pieces, np.linalg.norm(graph.spans, axis=1))[pieces]
    small = lengths < SMALLEST_LOOP * spacing
    burgers = graph.burgers.copy()
    burgers[small] = without_short_cycles(
        graph.where(small), SMALLEST_LOOP * spacing, spacing
    ).burgers
    return _summed(graph._replace(burgers=burgers), spacing)


def bundled(graph: Graph, lattice: LatticeField) -> Steps[Graph]:
    """The edges merged more widely, since only their sum may have a circuit."""
    thick = np.linalg.norm(lattice.cell.vectors, axis=1) >= THIN * lattice.spacing
    graph = yield from _merged(
        graph, lattice.frame, lattice.frame.pbc & thick, BUNDLE * lattice.spacing
    )
    return _summed(graph, lattice.spacing)


def _between_cubes(faces: PiercedFaces, grid: Grid, cell: Cell, thin: Mask) -> Graph:
    """A node for each cube; along a `thin` axis, one for each column of cubes."""
    cubes = np.stack([faces.cubes - np.eye(3, dtype=int)[faces.axes], faces.cubes], axis=1)
    wraps = (cubes[:, 0] < 0) & (grid.pbc | grid.flat)
    cubes[:, 0] += wraps * grid.counts
    cubes = np.where(thin, 0, cubes).reshape(-1, 3)
    keys = (cubes + 1) @ np.cumprod([1, *grid.counts[:2] + 1])
    order = np.argsort(keys, kind="stable")
    new = np.diff(keys[order], prepend=-1) > 0
    ends = np.empty(len(cubes), dtype=np.int64)
    ends[order] = new.cumsum() - 1
    first = order[new]
    positions = grid.origin + (cubes[first] + 0.5 * ~grid.flat) @ grid.steps
    weights = np.bincount(ends, np.repeat(np.linalg.norm(faces.burgers, axis=1), 2))
    atoms = faces.atoms[first // 2]
    return Graph(
        positions, weights, atoms, ends.reshape(-1, 2), wraps.astype(np.int64), faces.burgers,
        np.full(len(wraps), np.nan), cell,
    )  # fmt: skip


def _merged(graph: Graph, frame: Frame, pbc: Mask, radius: float) -> Steps[Graph]:
    """The nodes gathered into blobs, around those where the lines are densest."""
    nodes = make_frame(graph.positions, frame.cell.vectors, pbc, origin=frame.cell.origin)
    bonds = yield from find_bonds(nodes, radius)
    owners, count = bonds.owners(), len(nodes)
    nearness = 1 - np.einsum("ij,ij->i", *[bonds.vectors()] * 2) / radius**2
    density = graph.weights + np.bincount(
        owners, graph.weights[bonds.neighbors()] * nearness, count
    )
    leaders, offsets = np.full(count, -1), np.zeros((count, 3))
    order = np.argsort(-(density / density.max()).round(9), kind="stable")
    _gather(bonds, order, np.full(count, np.inf), leaders, offsets)
    leaders, blobs = np.unique(leaders, return_inverse=True)
    weights = np.bincount(blobs, graph.weights)
    centers = sum_by(blobs, offsets * graph.weights[:, None], len(leaders)) / weights[:, None]
    positions = graph.positions[leaders] + centers
    moves = graph.positions - graph.positions[leaders][blobs] - offsets
    periods = graph.cell.images(moves).astype(np.int64)[graph.ends]
    return graph._replace(
        positions=positions,
        weights=weights,
        atoms=graph.atoms[leaders],
        ends=blobs[graph.ends],
        images=graph.images + periods[:, 1] - periods[:, 0],
    )


@kernel
def _gather(
    bonds: Bonds, order: Indices, distances: Scalars, leaders: Indices, offsets: Vectors
) -> None:
    """A node that is near no leader becomes one. The others join the nearest."""
    for i in order:
        if leaders[i] < 0:
            leaders[i], distances[i] = i, 0.0
            for b in places_of(bonds.offsets, i):
                j = neighbor_of(bonds.links[b])
                x, y, z = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
                if x * x + y * y + z * z < distances[j]:
                    leaders[j], distances[j] = i, x * x + y * y + z * z
                    offsets[j, 0], offsets[j, 1], offsets[j, 2] = x, y, z


def _summed(graph: Graph, spacing: float) -> Graph:
    """One edge for all that join the same nodes; no edge without a vector, no node without edge."""
    start, stop = graph.ends.T
    crossed = graph.images @ IMAGE_STEPS
    sense = np.where(start == stop, np.sign(crossed), np.sign(stop - start))
    start, stop = np.minimum(start, stop), np.maximum(start, stop)
    pairs, pair = np.unique(start * len(graph.positions) + stop, return_inverse=True)
    links, edge = np.unique(
        (pair << NEIGHBOR_SHIFT) + HOME_IMAGE + sense * crossed, return_inverse=True
    )
    burgers = sum_by(edge, graph.burgers * sense[:, None], len(links))
    ends = np.divmod(pairs[links >> NEIGHBOR_SHIFT], max(1, len(graph.positions)))
    graph = graph._replace(
        ends=np.transpose(ends), images=images_of(links), burgers=burgers,
        radii=np.full(len(links), np.nan),
    )  # fmt: skip
    return without_unused_nodes(
        graph.where(np.linalg.norm(burgers, axis=1) > LEAST_BURGERS * spacing)
    )


def without_unused_nodes(graph: Graph) -> Graph:
    used = np.bincount(graph.ends.ravel(), minlength=len(graph.positions)) > 0
    return graph._replace(
        positions=graph.positions[used],
        weights=graph.weights[used],
        atoms=graph.atoms[used],
        ends=np.ascontiguousarray((used.cumsum() - 1)[graph.ends]),
    )


def without_short_cycles(graph: Graph, perimeter: float, spacing: float) -> Graph:
    lengths, burgers = np.linalg.norm(graph.spans, axis=1), graph.burgers.copy()
    _cancel_cycles(
        graph.adjacency, lengths, np.argsort(-lengths, kind="stable"), perimeter,
        LEAST_BURGERS * spacing, np.empty((MOST_PATHS, 2), dtype=np.int64),
        np.empty((MOST_PATHS, 4)), burgers,
    )  # fmt: skip
    return graph._replace(burgers=burgers)


@kernel
def _cancel_cycles(
    adjacency: Adjacency, lengths: Scalars, order: Indices, perimeter: float, least: float,
    paths: Indices, reached: Array, burgers: Vectors,
) -> None:  # fmt: skip
    """Break each short cycle, by taking from all its edges the vector of one of them.

    `paths` holds a half-edge and the row before it, and `reached` the offset and length so far.
    """
    spans, tails, offsets, leaving = adjacency
    for edge in order:
        if abs(burgers[edge, 0]) + abs(burgers[edge, 1]) + abs(burgers[edge, 2]) < least:
            continue
        paths[0, 0], paths[0, 1], reached[0, 3] = 2 * edge, -1, lengths[edge]
        for k in range(3):
            reached[0, k] = spans[edge, k]
        row, count, last = 0, 1, -1
        while row < count and last < 0:
            for place in places_of(offsets, tails[paths[row, 0] ^ 1]):
                half = leaving[place]
                e, sense, square = half >> 1, 1 - 2 * (half & 1), 0.0
                if half == paths[row, 0] ^ 1 or e == edge or count == len(paths):
                    continue
                if abs(burgers[e, 0]) + abs(burgers[e, 1]) + abs(burgers[e, 2]) < least:
                    continue
                for k in range(3):
                    reached[count, k] = reached[row, k] + sense * spans[e, k]
                    square += reached[count, k] ** 2
                reached[count, 3] = reached[row, 3] + lengths[e]
                if reached[count, 3] + np.sqrt(square) < perimeter:
                    paths[count, 0], paths[count, 1] = half, row
                    count += 1
                    if square < least * least and tails[half ^ 1] == tails[2 * edge]:
                        last = count - 1
                        break
            row += 1
        if last >= 0:
            _break_cycle(paths, last, lengths, burgers)


@kernel
def _break_cycle(paths: Indices, last: int, lengths: Scalars, burgers: Vectors) -> None:
    """Of the choices, the one that leaves the least Σ length × |b|."""
    best, bx, by, bz, choice = np.inf, 0.0, 0.0, 0.0, last
    while choice >= 0:
        e, sense = paths[choice, 0] >> 1, 1 - 2 * (paths[choice, 0] & 1)
        x, y, z = sense * burgers[e, 0], sense * burgers[e, 1], sense * burgers[e, 2]
        cost, row = 0.0, last
        while row >= 0:
            e, sense = paths[row, 0] >> 1, 1 - 2 * (paths[row, 0] & 1)
            u, v, w = (
                burgers[e, 0] - sense * x,
                burgers[e, 1] - sense * y,
                burgers[e, 2] - sense * z,
            )
            cost += lengths[e] * np.sqrt(u * u + v * v + w * w)
            row = paths[row, 1]
        if cost < best:
            best, bx, by, bz = cost, x, y, z
        choice = paths[choice, 1]
    while last >= 0:
        e, sense = paths[last, 0] >> 1, 1 - 2 * (paths[last, 0] & 1)
        burgers[e, 0] -= sense * bx
        burgers[e, 1] -= sense * by
        burgers[e, 2] -= sense * bz
        last = paths[last, 1]
