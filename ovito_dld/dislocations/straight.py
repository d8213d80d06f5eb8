"""The measured Burgers vectors of one straight dislocation and of its partials."""

import numpy as np

from ovito_dld.dislocations.description import Dislocation, Method, Shape, cluster_of, line_axes
from ovito_dld.dislocations.distortion import distortions
from ovito_dld.dislocations.window import Ring, from_segment, partial_gradients, ramp, whole_window
from ovito_dld.measures.strain import determinants
from ovito_dld.runtime.types import Indices, Labels, Mask, Scalars, Steps, Vectors
from ovito_dld.topology.clusters import Cluster, Sleeve, surroundings
from ovito_dld.topology.lattice_field import LatticeField

# In bond lengths.
RAMP = 7.0  # where there is room
LEAST_RAMP = 2.0
CLEARANCE = 2.0  # between the core and the ramp, where there is room
LEAST_SPAN = 2.0  # half the length of line that is measured
WIDEST_STEP = 3.0  # half the width of the step between two partials

ROOMY = 0.7  # of the full ramp: enough not to look for more room
CORE_SHARE = 0.7  # of a core's radius, which the ramp keeps out of however crowded it is
SPANS = np.array([1, 0.7, 0.45, 0.25])  # of a line that ends, tried in turn
STEP_SHARES = 0.3, 0.45  # of the gap between partials: the usual half-width of a step, and the most
AGREEMENT = 0.05  # of |b|: a window farther from the circuit has measured something else too


def measure_straight(
    whole: Dislocation, lattice: LatticeField, cores: Mask, blocked: Mask, ramp_width: float
) -> Steps[None]:
    """Give `whole` and its partials the vectors of a window, if one has room.

    The window keeps clear of the atoms of other `cores`, and of the `blocked` ones.
    """
    axes, length, bonds = line_axes(whole.direction), lattice.bond_length, lattice.bonds
    cluster = cluster_of(whole, lattice)
    own = cluster.positions(bonds) @ axes.T
    peaks = np.array([part.position for part in whole.partials or [whole]]) @ axes[:2].T
    ends, middle = peaks[[0, -1]], float(own[:, 2].min() + own[:, 2].max()) / 2
    radius = np.linalg.norm(from_segment(own[cores[cluster.atoms], :2], ends), axis=1).max()
    wide = ramp_width or RAMP * length
    reach = radius + CLEARANCE * length + wide
    half = np.inf if whole.endless else max(np.ptp(own[:, 2]) / 2, length)

    least, group = LEAST_RAMP * length, np.bincount(_groups(lattice, cluster.atoms)).argmax()

    def around_within(across: float, along: float) -> tuple[Cluster, Vectors, Scalars, Mask]:
        """The atoms, their places and distances from the line, and which are in the way."""
        sleeve = Sleeve(axes, ends, middle, float(across + length), float(along + length))
        around, places = surroundings(bonds, cluster, sleeve)
        in_the_way = blocked[around.atoms] | cores[around.atoms]
        in_the_way |= _groups(lattice, around.atoms) != group
        in_the_way[: len(cluster.atoms)] = False
        return around, places[:, :3], places[:, 3], in_the_way

    # In a tangle, a look at the smallest window spares the search for the largest.
    spans = np.maximum(half * SPANS, min(half, LEAST_SPAN * length))
    smallest = max(CORE_SHARE * radius, length) + min(wide, least)
    _, local, distances, in_the_way = around_within(smallest - length, spans[-1] - length)
    if np.any(in_the_way & (distances < smallest) & (np.abs(local[:, 2] - middle) < spans[-1])):
        return
    around, local, distances, in_the_way = around_within(
        min(reach, lattice.frame.extent) if ramp_width else reach, half
    )
    # A line that ends is measured over as much of its middle as leaves room.
    heights = np.abs(local[:, 2] - middle)
    for span in spans:
        outer = distances[in_the_way & (heights < span)].min(initial=reach)
        if outer >= radius + ROOMY * wide:
            break
    inner = max(outer - wide, min(radius, outer - 2 * least), CORE_SHARE * radius, length)
    if outer - inner < min(wide, least):
        return
    inside = np.flatnonzero((distances < outer) & (heights < span))
    tensors = yield from distortions(lattice, around.atoms[inside])
    known = ~np.isnan(tensors[:, 0, 0])
    inside, tensors = inside[known], tensors[known]
    volumes = np.abs(tensors).mean() ** 3 / determinants(tensors)
    if np.isfinite(span):
        volumes *= ramp(heights[inside], span, max(0, span - RAMP * length))[0]
    ring = Ring(local[inside, :2], (tensors.reshape(-1, 3) @ axes[:2].T).reshape(-1, 3, 2), volumes)
    window = whole_window(ring.points, ends, inner, outer)
    sizes = np.linalg.norm(window[1], axis=1) * volumes
    if not sizes.any() or not _accept(whole, ring.burgers_vector(window[1], peaks)):
        return
    whole.surrounding = np.tensordot(sizes, tensors, 1) / sizes.sum()
    if whole.partials:
        gaps, (usual, most) = np.linalg.norm(np.diff(peaks, axis=0), axis=1), STEP_SHARES
        steps = np.clip(usual * gaps, np.minimum(length, most * gaps), WIDEST_STEP * length)
        gradients = partial_gradients(ring.points, window, peaks, steps)
        for part, gradient, at in zip(whole.partials, gradients, peaks, strict=True):
            _accept(part, ring.burgers_vector(gradient, at[None]))


def _groups(lattice: LatticeField, atoms: Indices) -> Labels:
    return lattice.groups[lattice.grains[atoms]]


def _accept(line: Dislocation, measured: Vectors) -> bool:
    agrees = bool(
        np.linalg.norm(measured - line.burgers) < AGREEMENT * np.linalg.norm(line.burgers)
    )
    if agrees:
        line.burgers, line.method, line.shape = measured, Method.WINDOW, Shape.STRAIGHT
    return agrees
