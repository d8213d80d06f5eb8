"""The glide plane at each point of the lines.

Of the lattice planes that hold a segment's vector, each stretch takes the one that it lies in best.
A change of plane has a price, so a screw stretch keeps the plane of the line on either side.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.planes import GLIDE_PLANES, glide_planes, lattice_planes
from ovito_dld.frames.cell import unit
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.types import Array, Indices, Labels, Tensors, Vectors
from ovito_dld.topology.lattice_field import LatticeField
from ovito_dld.topology.segments import NO_NODE, Segments

# Costs, per spacing of line, beside the squared sine between the line and the plane.
PER_CLOSENESS = 0.004  # of a plane that is twice as closely spaced as the widest
CHANGE = 0.4  # of one change of plane
SCREW = np.sin(np.radians(12))  # a segment that stays this close to its vector shows no plane
CHORD = 2  # points to either side, over which a line's direction is taken


class Glide(NamedTuple):
    """Unit normals in the axes of p, or NaN."""

    points: Vectors
    segments: Vectors  # the plane of the most length


def find_glide_planes(
    segments: Segments, grains: Labels, to_cell: Tensors, given: Vectors, lattice: LatticeField
) -> Glide:
    """Per segment: its grain, the rotation from the axes of p, and a plane that is known or NaN."""
    owners, starts = segments.owners, segments.starts
    normals, costs = _candidates(segments.burgers, grains, lattice)
    known = ~np.isnan(given[:, 0])
    normals[known, 0], costs[known] = given[known], np.append(0, [np.inf] * (GLIDE_PLANES - 1))
    rows = np.arange(len(owners))
    chords = segments.points[np.minimum(rows + CHORD, starts[owners + 1] - 1)]
    chords = chords - segments.points[np.maximum(rows - CHORD, starts[owners])]
    ways = unit(np.einsum("ni,nij->nj", chords + 1e-9 * segments.tangents, to_cell[owners]))
    across = np.cross(unit(segments.burgers)[owners], ways)
    edge = np.sqrt(segments.means(np.square(across).sum(axis=1)))
    # A twin's vector may lie in no simple plane of the grain that it is indexed in.
    odd = np.isinf(costs[:, 0])
    normals[odd, 0], costs[odd, 0] = unit(across[(starts[:-1] + starts[1:]) // 2][odd] + 1e-12), 0
    misfits = np.square(np.einsum("nkj,nj->nk", normals[owners], ways)) + costs[owners]
    misfits *= np.maximum(segments.shares, 1e-9)[:, None] / lattice.spacing
    chosen = np.empty(len(owners), dtype=np.int64)
    _cheapest_paths(starts, misfits, chosen)
    lengths = np.bincount(owners * GLIDE_PLANES + chosen, segments.shares, costs.size)
    usual = normals[np.arange(len(normals)), lengths.reshape(costs.shape).argmax(axis=1)]
    points = normals[owners, chosen]
    screws = (edge < SCREW) & (odd | np.isfinite(costs[:, 1]))
    for k in np.flatnonzero(screws):
        usual[k] = points[starts[k] : starts[k + 1]] = _from_nodes(int(k), segments, points, screws)
    return Glide(points, usual)


def _candidates(burgers: Vectors, grains: Labels, lattice: LatticeField) -> tuple[Array, Array]:
    """Per segment, the normals (GLIDE_PLANES, 3) and their costs, which are infinite for none."""
    vectors = np.einsum("ni,nij->nj", burgers, lattice.axes[grains])
    keys = np.column_stack([lattice.phases[grains], np.rint(vectors / lattice.spacing * 1e4)])
    _, firsts, which = np.unique(keys, True, True, axis=0)
    normals, costs = (
        np.zeros((len(firsts), GLIDE_PLANES, 3)),
        np.full((len(firsts), GLIDE_PLANES), np.inf),
    )
    planes = [lattice_planes(crystal) for crystal in lattice.crystals] if len(firsts) else []
    for row, k in enumerate(firsts):
        phase = lattice.phases[grains[k]]
        own, closeness = glide_planes(vectors[k], planes[phase], lattice.crystals[phase])
        normals[row, : len(own)], costs[row, : len(own)] = own, PER_CLOSENESS * closeness
    return normals[which.ravel()] @ lattice.axes[grains].mT, costs[which.ravel()]


def _from_nodes(k: int, segments: Segments, planes: Vectors, screws: Array) -> Vectors:
    """The one plane that holds screw k and the lines that meet it, or NaN."""
    meeting = np.isin(segments.nodes, segments.nodes[k]) & (segments.nodes != NO_NODE)
    ends = np.column_stack([segments.starts[:-1], segments.starts[1:] - 1])
    found = planes[ends[meeting & ~screws[:, None]]]
    found = found[np.abs(found @ unit(segments.burgers[k])) < 1e-3]
    return found[0] if len(found) and np.abs(found @ found[0]).min() > 0.999 else np.full(3, np.nan)


@kernel
def _cheapest_paths(starts: Indices, costs: Array, chosen: Indices) -> None:
    """Viterbi's algorithm along each segment. It overwrites `costs` (points, planes) with sums."""
    for k in range(len(starts) - 1):
        least = 0.0
        for n in range(starts[k], starts[k + 1]):
            before, least = least, np.inf
            for plane in range(costs.shape[1]):
                if n > starts[k]:
                    costs[n, plane] += min(costs[n - 1, plane], before + CHANGE)
                if costs[n, plane] < least:
                    least, chosen[n] = costs[n, plane], plane
        for n in range(starts[k + 1] - 2, starts[k] - 1, -1):
            if costs[n, chosen[n + 1]] <= costs[n, chosen[n]] + CHANGE:
                chosen[n] = chosen[n + 1]
