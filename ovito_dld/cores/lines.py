"""The lines of a frame, from plain arrays."""

from dataclasses import dataclass

import numpy as np

from ovito_dld.cores.circuits import enclosed_edges
from ovito_dld.cores.closure import pierced_faces
from ovito_dld.cores.clusters import dilated
from ovito_dld.cores.graph import Graph, components, simplified_graph, sum_by, without_unused_nodes
from ovito_dld.cores.grid import Body, grid_over, grid_points
from ovito_dld.cores.ideal_vectors import MOST_MISFIT, local_lattices
from ovito_dld.cores.profiles import centered_lines, core_atoms
from ovito_dld.cores.screening import Screening
from ovito_dld.cores.segments import Segments, segments_of
from ovito_dld.cores.specimen import Specimen
from ovito_dld.runtime.types import Indices, Labels, Mask, Scalars, Steps, Tensors, Vectors


@dataclass(frozen=True)
class Lines:
    segments: Segments
    widths: Scalars  # per point
    F1: Tensors  # per segment: the sum, over its core, of F1− of the crystal nearby
    grains: Labels  # per point
    atoms: Indices  # of the cores, ascending
    nearest: Indices  # per core atom: a point next to it
    offsets: Vectors  # per core atom: from that point
    unconfirmed: Indices  # atoms at which closure fails, but around which no circuit passes

    @property
    def segment_of_atoms(self) -> Indices:
        return self.segments.owners[self.nearest]


def find_lines(
    specimen: Specimen, screening: Screening, selected: Mask | None = None
) -> Steps[Lines]:
    """The lines that run among the suspect atoms.

    With the ideal vector p of each edge, a line with b = Σ p pierces each circuit that does not
    close. Beyond a few masks and one index per atom, memory goes with the atoms searched.
    `specimen.bonds` is read for the atoms within five spacings of those only.
    """
    bonds, dense, searched = specimen.bonds, screening.dense, screening.suspect
    grid = grid_over(specimen)
    body, walls = Body(specimen, grid), np.flatnonzero(screening.exposed & specimen.recognised)
    searched = searched.copy()
    searched[walls[body.deep(walls)]] = True
    searched = dilated(bonds, searched)
    zone = np.flatnonzero(dilated(bonds, searched))
    local, pools = yield from local_lattices(specimen, zone, screening.good)
    none = np.empty((0, 3), dtype=np.int64)
    graph = Graph(0.0 * none, np.empty(0), none[:, 0], none[:, :2], none, 0.0 * none, specimen.cell)
    unconfirmed = graph.atoms
    if len(zone):
        yield "Closing circuits"
        # The zone's outer layer only keeps the others from reaching beyond their neighbours.
        owners = zone[local.misfits < MOST_MISFIT]
        points = yield from grid_points(specimen, grid, owners, searched, body.holes(searched))
        faces = yield from pierced_faces(bonds, local, pools, grid, points)
        yield "Tracing lines"
        graph = yield from simplified_graph(faces, grid, specimen)
        confirmed = yield from enclosed_edges(graph, specimen, local, pools, screening.good)
        unconfirmed = graph.atoms[graph.ends[~confirmed]].ravel()
        graph = without_unused_nodes(graph.where(confirmed))
    if selected is not None and not selected.all():
        graph = _touching(graph, specimen, dense, selected)
    graph, cores, widths = yield from centered_lines(graph, specimen, dense)
    segments = segments_of(graph, specimen.frame, specimen.spacing)
    grains, nearest = local.grains[local.rows[graph.atoms]], segments.pieces[cores.edges]
    rows = local.rows[cores.atoms]
    alike = (rows >= 0) & (local.grains[rows] > 0)
    alike &= local.groups[local.grains[rows]] == local.groups[grains[segments.sources[nearest]]]
    F1 = sum_by(segments.owners[nearest[alike]], local.F1[rows[alike]], len(segments))
    return Lines(
        segments, widths[segments.sources], F1, grains[segments.sources],
        cores.atoms, nearest, cores.offsets, unconfirmed,
    )  # fmt: skip


def _touching(graph: Graph, specimen: Specimen, dense: Mask, selected: Mask) -> Graph:
    """Whole connected pieces, so that no line ends at the selection's edge."""
    cores = core_atoms(graph, specimen, dense)
    pieces = components(graph.ends, len(graph.positions))[graph.ends[:, 0]]
    touched = pieces[cores.edges[selected[cores.atoms]]]
    return without_unused_nodes(graph.where(np.isin(pieces, touched)))
