"""The lines of a frame, from plain arrays."""

from dataclasses import dataclass, replace

import numpy as np

from ovito_dld.runtime.graphs import components, sum_by
from ovito_dld.runtime.types import Indices, Labels, Mask, Scalars, Steps, Tensors, Vectors
from ovito_dld.topology.circuit_search import CircuitSearch
from ovito_dld.topology.circuits import confirmed_lines
from ovito_dld.topology.closure import pierced_faces
from ovito_dld.topology.clusters import dilated
from ovito_dld.topology.graph import (
    Graph,
    bundled,
    no_lines,
    simplified_graph,
    without_unused_nodes,
)
from ovito_dld.topology.grid import Body, Grid, grid_over
from ovito_dld.topology.grid_points import grid_points
from ovito_dld.topology.ideal_vectors import MOST_MISFIT, LocalLattices, local_lattices
from ovito_dld.topology.lattice_field import LatticeField
from ovito_dld.topology.open_circuits import OpenCircuit, open_circuit
from ovito_dld.topology.profiles import centered_lines, core_atoms
from ovito_dld.topology.screening import Screening
from ovito_dld.topology.segments import NO_NODE, Segments, segments_of

# Spacings: the side of a hole, and the radius of a circuit, within which a line is first sought.
WIDEST_CORE = 14.0


@dataclass(frozen=True)
class Lines:
    segments: Segments
    widths: Scalars  # per point
    moves: Vectors  # per point: on to the centroid of G−, which it nears only so far
    F1: Tensors  # per segment: the sum, over its core, of F1− of the crystal nearby
    grains: Labels  # per point
    atoms: Indices  # of the cores, ascending
    nearest: Indices  # per core atom: a point next to it
    offsets: Vectors  # per core atom: from that point
    unconfirmed: Indices  # atoms at which closure fails, but around which no circuit passes
    at_twins: Indices  # the atoms beside twin boundaries that have terraces
    on_terraces: Mask  # per such atom
    missed: OpenCircuit | None  # where there are no lines, a circuit that shows one all the same

    @property
    def segment_of_atoms(self) -> Indices:
        return self.segments.owners[self.nearest]


def find_lines(
    lattice: LatticeField, screening: Screening, selected: Mask | None = None
) -> Steps[Lines]:
    """The lines that run among the suspect atoms.

    With the ideal vector p of each edge, a line with b = Σ p pierces each circuit that does not
    close. Beyond a few masks and one index per atom, memory goes with the atoms searched.
    `lattice.bonds` is read for the atoms within five spacings of those only.
    """
    dense, grid, missed = screening.dense, grid_over(lattice), None
    graph, unconfirmed, local = yield from _traced(
        lattice, screening, screening.suspect, grid, WIDEST_CORE
    )
    if not len(graph.ends):
        yield "Checking circuits"
        doubtful = (screening.suspect | screening.exposed | ~screening.good) & lattice.frame.finite
        zone = np.flatnonzero(dilated(lattice.bonds, dilated(lattice.bonds, doubtful)))
        around = yield from local_lattices(lattice, zone, screening.good)
        if missed := open_circuit(lattice, zone, *around):
            whole = np.linalg.norm(grid.steps * grid.counts[:, None], axis=1).max()
            graph, unconfirmed, local = yield from _traced(
                lattice, screening, doubtful, grid, whole / lattice.spacing
            )
            missed = None if len(graph.ends) else missed
    if selected is not None and not selected.all():
        graph = _touching(graph, lattice, dense, selected)
    graph, cores, widths, moves = yield from centered_lines(graph, lattice, dense)
    segments = segments_of(graph, lattice.spacing)
    # A line that repeats for ever has no junction whose other lines would draw G− aside.
    moves = moves[segments.sources]
    free = (segments.is_open & (segments.nodes[:, 0] == NO_NODE))[segments.owners, None]
    moves[local.beside_twin[local.rows[graph.atoms[segments.sources]]]] = (
        0  # G hardly shows a step.
    )
    segments, moves = replace(segments, points=segments.points + free * moves), ~free * moves
    grains, nearest = local.grains[local.rows[graph.atoms]], segments.pieces[cores.edges]
    rows = local.rows[cores.atoms]
    alike = (rows >= 0) & (local.grains[rows] > 0)
    alike &= local.groups[local.grains[rows]] == local.groups[grains[segments.sources[nearest]]]
    F1 = sum_by(segments.owners[nearest[alike]], local.F1[rows[alike]], len(segments))
    at_twins = np.flatnonzero(local.rows >= 0)[local.beside_twin]
    return Lines(
        segments, widths[segments.sources], moves, F1,
         grains[segments.sources],
        cores.atoms, nearest, cores.offsets, unconfirmed, at_twins,
        (np.diff(local.crossings.offsets) > 0)[local.beside_twin], missed,
    )  # fmt: skip


def _traced(
    lattice: LatticeField, screening: Screening, suspect: Mask, grid: Grid, widest: float
) -> Steps[tuple[Graph, Indices, LocalLattices]]:
    """The confirmed lines among the `suspect` atoms, and in holes `widest` spacings across."""
    bonds, body = lattice.bonds, Body(lattice, grid, widest)
    walls = np.flatnonzero(screening.exposed & lattice.recognised)
    deep, searched, limits = body.deep(walls), suspect.copy(), np.zeros(len(suspect), dtype=bool)
    searched[walls[deep]] = limits[walls[~deep]] = True
    searched = dilated(bonds, searched)
    # The zone's outer layer only keeps the others from reaching beyond their neighbours.
    zone = np.flatnonzero(dilated(bonds, searched))
    local, pools = yield from local_lattices(lattice, zone, screening.good)
    if not len(zone):
        return no_lines(lattice.cell), zone, local
    yield "Closing circuits"
    owners = zone[local.misfits < MOST_MISFIT]
    points = yield from grid_points(lattice, grid, owners, searched, body.holes(searched))
    faces = yield from pierced_faces(bonds, local, pools, grid, points)
    yield "Tracing lines"
    graph = yield from simplified_graph(faces, grid, lattice)
    if lattice.groups.max() > 1:
        rows, neighbors = bonds.across(zone, lattice.grains)
        own, other = (lattice.groups[lattice.grains[atoms]] for atoms in (zone[rows], neighbors))
        limits[zone[rows[(own != other) & (own * other > 0)]]] = True
    voids = np.zeros(len(suspect), dtype=bool)
    voids[bonds.grown(walls[deep])] = True
    voids[zone[local.beside_twin]] = False
    voids &= screening.surface
    circuits = CircuitSearch(lattice, zone, local, pools, limits)
    graph, sure = yield from confirmed_lines(graph, circuits, widest, voids)
    # Lines that stand apart from all confirmed ones may be a bundle with a circuit of its own.
    pieces = components(graph.ends, len(graph.positions))[graph.ends[:, 0]]
    if (apart := ~np.isin(pieces, pieces[sure])).any():
        rest = yield from bundled(without_unused_nodes(graph.where(apart)), lattice)
        rest, also = yield from confirmed_lines(rest, circuits, widest, voids)
        graph, sure = graph.where(~apart).joined(rest), np.append(sure[~apart], also)
    return without_unused_nodes(graph.where(sure)), graph.atoms[graph.ends[~sure]].ravel(), local


def _touching(graph: Graph, lattice: LatticeField, dense: Mask, selected: Mask) -> Graph:
    """Whole connected pieces, so that no line ends at the selection's edge."""
    cores = core_atoms(graph, lattice, dense)
    pieces = components(graph.ends, len(graph.positions))[graph.ends[:, 0]]
    touched = pieces[cores.edges[selected[cores.atoms]]]
    return without_unused_nodes(graph.where(np.isin(pieces, touched)))
