"""The core of each line: its atoms, and from G− on them the line's place and width."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ovito_dld.frames.cell import unit
from ovito_dld.neighborhoods.bonds import Bonds, link_vector, neighbor_of, places_of
from ovito_dld.runtime.graphs import sum_by
from ovito_dld.runtime.kernel import inlined, kernel
from ovito_dld.runtime.quads import lanes, load, load_row, quad, scalar_product, store
from ovito_dld.runtime.types import Array, Indices, Mask, Scalars, Steps, Tensors, Vectors
from ovito_dld.topology.graph import Adjacency, Graph
from ovito_dld.topology.lattice_field import LatticeField

# In spacings.
INNER_RADIUS = 1.5  # within it every atom belongs to the core
OUTER_RADIUS = 5.0  # within it those do whose density stands out
LONGEST_MOVE = 0.3  # of a point towards the centre of G−, in one round; other lines bias G−
POINT_DISTANCE = 1.2  # at most, along a line

CENTERING_ROUNDS = 2
AVERAGING_ROUNDS = 4  # along a line, which then spans a period of any usual core
# Taubin's pair of steps removes zigzags, but does not shrink a loop.
SMOOTHING_STEPS = (0.5, -0.53) * 6
FAINT = 1e-9
FULL_WIDTH = np.sqrt(8 * np.log(2))  # at half maximum, of a Gaussian with unit variance


class CoreAtoms(NamedTuple):
    atoms: Indices  # ascending
    edges: Indices  # the nearest edge of the graph
    offsets: Vectors  # from that edge's first node


class _Cores(NamedTuple):
    """The core atoms found so far, in rows that count from 1."""

    rows: Indices  # per atom of the frame; 0 outside the cores
    atoms: Indices
    edges: Indices
    places: Array  # (n, 4): the offset, and the squared distance from the edge
    queue: Indices
    waiting: Mask


class Profiles(NamedTuple):
    graph: Graph
    cores: CoreAtoms
    widths: Scalars  # per node
    moves: Vectors  # per node: what is left of the way to the centroid


def centered_lines(graph: Graph, lattice: LatticeField, dense: Mask) -> Steps[Profiles]:
    """Move each point across its line, to the centroid of w = max(0, b · G− ξ) over the core.

    The width is that of a Gaussian with the largest second moment of w. `dense` marks the atoms
    whose density stands out.
    """
    graph = _smoothed(_subdivided(graph, POINT_DISTANCE * lattice.spacing))
    cores = core_atoms(graph, lattice, dense)
    for _ in range(CENTERING_ROUNDS):
        yield 0.0
        moves = _moments(graph, cores, lattice, dense)[0]
        sizes = np.linalg.norm(moves, axis=1, keepdims=True) / (LONGEST_MOVE * lattice.spacing)
        before = graph.positions
        graph = _smoothed(graph._replace(positions=before + moves / np.maximum(1, sizes)))
        moved = (graph.positions - before)[graph.ends[cores.edges, 0]]
        cores = cores._replace(offsets=cores.offsets - moved)
    moves, moments, known = _moments(graph, cores, lattice, dense)
    widths = FULL_WIDTH * np.sqrt(np.maximum(np.linalg.eigvalsh(moments)[:, -1], 0))
    return Profiles(graph, cores, np.where(known, widths, np.nan), moves)


def _subdivided(graph: Graph, longest: float) -> Graph:
    """With a node in the middle of each long edge. One that is a whole period stays."""
    spans, (start, stop) = graph.spans, graph.ends.T
    cut = np.flatnonzero((np.linalg.norm(spans, axis=1) > longest) & (start != stop))
    middles, ends = len(graph.positions) + np.arange(len(cut)), graph.ends.copy()
    ends[cut, 0] = middles
    return graph._replace(
        positions=np.vstack([graph.positions, graph.positions[start[cut]] + spans[cut] / 2]),
        weights=np.append(graph.weights, graph.weights[start[cut]]),
        atoms=np.append(graph.atoms, graph.atoms[start[cut]]),
        ends=np.vstack([ends, np.column_stack([start[cut], middles])]),
        images=np.vstack([graph.images, 0 * graph.images[cut]]),
        burgers=np.vstack([graph.burgers, graph.burgers[cut]]),
        radii=np.append(graph.radii, graph.radii[cut]),
    )


def _smoothed(graph: Graph) -> Graph:
    """Junctions and ends stay where they are."""
    tails, count = graph.ends.ravel(), len(graph.positions)
    free = (np.bincount(tails, minlength=count) == 2)[:, None]
    edges = np.repeat(np.arange(len(graph.ends)), 2)
    signs = np.tile([-1.0, 1.0], len(graph.ends))
    spanning = csr_array((signs, (edges, tails)), (len(graph.ends), count))
    pulling, periods, positions = -spanning.T, graph.images @ graph.cell.vectors, graph.positions
    for step in SMOOTHING_STEPS:
        positions = positions + step / 2 * free * (pulling @ (spanning @ positions + periods))
    return graph._replace(positions=positions)


def _moments(
    graph: Graph, cores: CoreAtoms, lattice: LatticeField, dense: Mask
) -> tuple[Vectors, Tensors, Mask]:
    """Per node, the offset of the centroid, the second moments about it, and if it has any."""
    count, sums = len(graph.positions), np.zeros((len(graph.ends), 4, 4))
    _add_moments(
        cores, np.asarray(lattice.G.take(cores.atoms, axis=0), dtype=float), dense,
        unit(graph.spans), unit(graph.burgers), sums,
    )  # fmt: skip
    sums = sum_by(graph.ends[:, 0], sums, count) + sum_by(graph.ends[:, 1], sums, count)
    heads, tails = graph.ends[:, ::-1].ravel(), graph.ends.ravel()
    within = np.bincount(tails, minlength=count)[heads] <= 2  # Nothing passes a junction.
    for _ in range(AVERAGING_ROUNDS):
        sums = sums + sum_by(tails[within], sums[heads[within]], count)
    known = sums[:, 0, 0] > 0
    sums /= np.where(known, sums[:, 0, 0], 1)[:, None, None]
    means = sums[:, 0, 1:]
    return means, sums[:, 1:, 1:] - means[:, :, None] * means[:, None], known


@kernel
def _add_moments(
    cores: CoreAtoms, G: Tensors, dense: Mask, tangents: Vectors, burgers: Vectors, sums: Array
) -> None:
    """Per edge, Σ w (1, r) ⊗ (1, r) over its atoms, which lie at r across the line."""
    for n in range(len(G)):
        edge, weight = cores.edges[n], 0.0
        for k in range(9):
            weight += burgers[edge, k // 3] * G[n, k // 3, k % 3] * tangents[edge, k % 3]
        if weight > 0:
            # Which other atoms are in a core depends on the grid, so they count if none is dense.
            weight *= 1.0 if dense[cores.atoms[n]] else FAINT
            offset, tangent = load_row(cores.offsets, n), load_row(tangents, edge)
            x, y, z = lanes(offset - scalar_product(offset, tangent) * tangent)
            for k, factor in enumerate((1.0, x, y, z)):
                row = 4 * edge + k
                store(sums, row, load(sums, row) + weight * factor * quad(1.0, x, y, z))


def core_atoms(graph: Graph, lattice: LatticeField, dense: Mask) -> CoreAtoms:
    seeds, size = graph.atoms[graph.ends[:, 0]], len(lattice.frame) + 1
    starts = lattice.frame.positions[seeds] - graph.positions[graph.ends[:, 0]]
    # The wall of a hollow core is its core. Circuits pass just outside it.
    inner = np.fmax(INNER_RADIUS * lattice.spacing, graph.radii - lattice.spacing / 4)
    atoms, edges, queue = np.empty((3, size), dtype=np.int64)  # Untouched pages take no memory.
    cores = _Cores(
        np.zeros(size, np.int32), atoms, edges, np.empty((size, 4)), queue, np.zeros(size, bool)
    )
    found = _grow_cores(
        lattice.bonds, dense, OUTER_RADIUS * lattice.spacing, inner, seeds,
        lattice.cell.shortest(starts), graph.adjacency, cores,
    )  # fmt: skip
    order = 1 + np.argsort(atoms[1 : found + 1])
    return CoreAtoms(atoms[order], edges[order], np.ascontiguousarray(cores.places[order, :3]))


@inlined
def _squared_distance(spans: Vectors, edge: int, x: float, y: float, z: float) -> float:
    u, v, w = spans[edge, 0], spans[edge, 1], spans[edge, 2]
    share = min(1.0, max(0.0, (x * u + y * v + z * w) / (u * u + v * v + w * w)))
    return (x - share * u) ** 2 + (y - share * v) ** 2 + (z - share * w) ** 2  # type: ignore[no-any-return]


@kernel
def _slid(
    lines: Adjacency, edge: int, x: float, y: float, z: float
) -> tuple[int, float, float, float, float]:
    """From `edge` along the lines to the edge nearest to a point: it, the offset and the square."""
    spans, tails, offsets, leaving = lines
    least, before = _squared_distance(spans, edge, x, y, z), np.inf
    while least < before:
        before, here, hx, hy, hz = least, edge, x, y, z
        for side in range(2):
            for place in places_of(offsets, tails[2 * here + side]):
                other, back = leaving[place] >> 1, leaving[place] & 1
                u = hx - side * spans[here, 0] + back * spans[other, 0]
                v = hy - side * spans[here, 1] + back * spans[other, 1]
                w = hz - side * spans[here, 2] + back * spans[other, 2]
                square = _squared_distance(spans, other, u, v, w)
                if square < least * (1 - 1e-9):
                    edge, x, y, z, least = other, u, v, w, square
    return edge, x, y, z, least


@kernel
def _grow_cores(
    bonds: Bonds, dense: Mask, outer: float, inner: Scalars, seeds: Indices, starts: Vectors,
    lines: Adjacency, cores: _Cores,
) -> int:  # fmt: skip
    """Each atom offers its edge to its neighbours, until none finds a nearer one."""
    (rows, atoms, edges, places, queue, waiting), found, first, last = cores, 0, 0, 0
    for seed in range(len(seeds)):
        if not rows[seeds[seed]]:
            found += 1
            rows[seeds[seed]], atoms[found], queue[last] = found, seeds[seed], found
            x, y, z = starts[seed, 0], starts[seed, 1], starts[seed, 2]
            edges[found], places[found, 0], places[found, 1], places[found, 2], places[found, 3] = (
                _slid(lines, seed, x, y, z)
            )
            waiting[found], last = True, last + 1
    while first < last:
        row = queue[first % len(queue)]
        waiting[row], first, i = False, first + 1, atoms[row]
        for b in places_of(bonds.offsets, i):
            j = neighbor_of(bonds.links[b])
            other = rows[j]
            if other and edges[other] == edges[row]:
                continue
            x, y, z = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
            x, y, z = x + places[row, 0], y + places[row, 1], z + places[row, 2]
            edge, x, y, z, square = _slid(lines, edges[row], x, y, z)
            reach = max(outer * dense[j], inner[edge])
            if square >= (places[other, 3] * (1 - 1e-9) if other else reach * reach):
                continue
            if not other:
                found += 1
                other, rows[j], atoms[found] = found, found, j
            edges[other], places[other, 3] = edge, square
            places[other, 0], places[other, 1], places[other, 2] = x, y, z
            if not waiting[other]:
                queue[last % len(queue)], waiting[other], last = other, True, last + 1
    return found


CORE_KERNEL = _grow_cores  # Every search for lines ends with it.
