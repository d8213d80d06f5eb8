"""Whether a cluster of core atoms is a straight line, and which way it runs."""

from enum import IntEnum

import numpy as np

from ovito_dld.cores.clusters import Cluster, connected
from ovito_dld.cores.marks import Field, Marks
from ovito_dld.frames.frame import completed_cell, unit
from ovito_dld.runtime.types import Array

# In bond lengths.
POINT_DEFECT = 7.0  # the size up to which a closed cluster is no loop
SLICE = 3.0
MOST_BOW = 2.0


class Shape(IntEnum):
    """The `Shape` column. Only a straight line has a Burgers vector."""

    STRAIGHT = 0
    CURVED = 1
    NETWORK = 2
    CROWDED = 3  # straight, but with no ring of good crystal around it


def classify(field: Field, marks: Marks, cluster: Cluster) -> tuple[Shape | None, Array]:
    """The shape, or None for a point defect; and for a straight line its direction."""
    bonds, nowhere = field.bonds, np.full(3, np.nan)
    in_core = marks.core[cluster.atoms]
    atoms, points = cluster.atoms[in_core], cluster.positions(bonds)[in_core]
    weights = marks.density[atoms].astype(float) ** 2
    periods = np.linalg.matrix_rank(cluster.windings) if len(cluster.windings) else 0
    if periods > 1:
        return Shape.NETWORK, nowhere
    rim = np.unique(bonds.reached(cluster.atoms)[1])
    rows, neighbors = bonds.reached(rim)
    ends = len(connected(bonds, np.unique(rim[rows[marks.blocked[neighbors]]])))
    if periods:
        period = cluster.windings[0] @ bonds.cell
        direction = unit(period)
        points = points - np.outer(np.floor(points @ period / (period @ period)), period)
    else:
        _, strengths, axes = np.linalg.svd(np.nansum(field.G[atoms], axis=0))
        # Along a line G adds up. Around a loop or a point defect it cancels.
        adds_up = strengths[0] > 0.2 * np.nansum(np.linalg.norm(field.G[atoms], axis=(1, 2)))
        if not (ends and adds_up):
            tangled = Shape.NETWORK if ends > 2 else Shape.CURVED
            return None if is_compact(field, cluster) else tangled, nowhere
        direction = axes[0]
        centers = _slice_centers(points, weights, direction, field.length)
        if len(centers) >= 5:  # The end slices are cut askew.
            direction = np.linalg.svd(
                centers[1:-1] - centers[1:-1].mean(axis=0), full_matrices=False
            )[2][0]
    centers = _slice_centers(points, weights, direction, field.length)
    centers = centers if periods or len(centers) < 3 else centers[1:-1]
    bow = np.linalg.norm(np.cross(centers - centers.mean(axis=0), direction), axis=1).max()
    if bow > MOST_BOW * field.length or (ends > 2 and not periods):
        return Shape.NETWORK if ends > (0 if periods else 2) else Shape.CURVED, nowhere
    return Shape.STRAIGHT, direction * np.sign(direction[np.abs(direction).round(6).argmax()]) + 0.0


def is_compact(field: Field, cluster: Cluster) -> bool:
    """Whether the cluster is no larger than the averaging makes a point defect."""
    points = cluster.positions(field.bonds)
    points -= points.mean(axis=0)
    size = np.ptp(points @ np.linalg.svd(points, full_matrices=False)[2][0])
    return bool(not len(cluster.windings) and size <= POINT_DEFECT * field.length)


def line_axes(direction: Array) -> Array:
    """A right-handed frame, as rows, whose third axis is `direction`."""
    first = completed_cell(np.array([direction] * 3), np.array([False, False, True]))[0]
    return np.array([first, np.cross(direction, first), direction])


def _slice_centers(points: Array, weights: Array, direction: Array, length: float) -> Array:
    along = points @ direction
    count = max(1, int(np.ptp(along) / (SLICE * length)))
    slices = np.digitize(along, np.linspace(along.min(), along.max(), count + 1)[1:-1])
    totals = np.bincount(slices, weights)
    sums = np.transpose([np.bincount(slices, weights * part) for part in points.T])
    return sums[totals > 0] / totals[totals > 0, None]
