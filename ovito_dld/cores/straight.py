"""The measurement of one straight dislocation and its partials."""

from dataclasses import dataclass, field

import numpy as np

from ovito_dld.cores.clusters import Cluster, surroundings
from ovito_dld.cores.distortion import distortions
from ovito_dld.cores.marks import Field, Marks
from ovito_dld.cores.partials import center_and_width, find_peaks, opposite_lobes
from ovito_dld.cores.shapes import Shape, line_axes
from ovito_dld.cores.window import Ring, from_segment, partial_gradients, ramp, whole_window
from ovito_dld.frames.frame import unit
from ovito_dld.runtime.types import Array, Steps

# In bond lengths.
RAMP = 7.0  # where there is room
LEAST_RAMP = 2.0
CLEARANCE = 2.0  # between the core and the ramp, where there is room
LEAST_BURGERS = 0.15
LEAST_PARTIAL = 0.25  # a stair rod has a third

_UNKNOWN = np.full(3, np.nan)


@dataclass
class Core:
    """A dislocation or a partial. Its Burgers vector is in the axes of the reference lattice."""

    atoms: Array
    position: Array
    shape: Shape = Shape.STRAIGHT
    direction: Array = field(default_factory=_UNKNOWN.copy)
    burgers: Array = field(default_factory=_UNKNOWN.copy)
    width: float = np.nan
    splitting: float = np.nan
    surrounding: Array | None = None  # the mean F1− of the ring
    partials: list["Core"] = field(default_factory=list)


def measure_straight(
    data: Field, marks: Marks, cluster: Cluster, direction: Array, cores: Array, ramp_width: float
) -> Steps[Core]:
    """`cores` marks the atoms of all cores, which the window must keep clear of."""
    axes, length = line_axes(direction), data.length
    own = cluster.positions(data.bonds) @ axes.T
    in_core = marks.core[cluster.atoms]
    densities = np.nan_to_num(data.G[cluster.atoms[in_core]] @ direction)
    points = own[in_core, :2]
    peaks = find_peaks(points, densities, length, marks.warm)
    ends, middle = peaks[[0, -1]], float(own[:, 2].min() + own[:, 2].max()) / 2
    if len(cluster.windings):  # The same place along the line, however the atoms are ordered.
        middle = float(data.bonds.cell.sum(axis=0) / 2 @ direction)
    whole = Core(
        cluster.atoms, np.append(peaks.mean(axis=0), middle) @ axes, Shape.CROWDED, direction
    )

    radius = np.linalg.norm(from_segment(points, ends), axis=1).max()
    wide = ramp_width or RAMP * length
    reach = radius + CLEARANCE * length + wide
    half = np.inf if len(cluster.windings) else max(np.ptp(own[:, 2]) / 2, length)

    def wanted(positions: Array) -> Array:
        local = positions @ axes.T
        near = np.linalg.norm(from_segment(local[:, :2], ends), axis=1) < reach + length
        return near & (np.abs(local[:, 2] - middle) < half + length)

    around = surroundings(data.bonds, cluster, wanted)
    local = around.positions(data.bonds) @ axes.T
    distances = np.linalg.norm(from_segment(local[:, :2], ends), axis=1)
    in_the_way = marks.blocked[around.atoms] | cores[around.atoms]
    in_the_way[: len(cluster.atoms)] = False
    # A line that ends is measured over as much of its middle as leaves room.
    heights = np.abs(local[:, 2] - middle)
    for span in np.maximum(half * np.array([1, 0.7, 0.45, 0.25]), min(half, 2 * length)):
        outer = distances[in_the_way & (heights < span)].min(initial=reach)
        if outer >= radius + 0.7 * wide:
            break
    inner = max(outer - wide, min(radius, outer - 2 * LEAST_RAMP * length), 0.7 * radius, length)
    if outer - inner < min(wide, LEAST_RAMP * length):
        return whole
    inside = np.flatnonzero((distances < outer) & (heights < span))
    tensors = yield from distortions(data, marks, around.atoms[inside])
    known = ~np.isnan(tensors[:, 0, 0])
    inside, tensors = inside[known], tensors[known]
    volumes = 1 / np.linalg.det(tensors / np.abs(tensors).mean())
    if np.isfinite(span):
        volumes *= ramp(heights[inside], span, max(0, span - RAMP * length))[0]
    ring = Ring(local[inside, :2], tensors @ axes[:2].T, volumes)
    window = whole_window(ring.points, ends, inner, outer)
    sizes = np.linalg.norm(window[1], axis=1) * volumes
    if not sizes.any():
        return whole
    whole.shape, whole.burgers = Shape.STRAIGHT, ring.burgers_vector(window[1], peaks)
    whole.surrounding = np.tensordot(sizes, tensors, 1) / sizes.sum()

    def located(part: Core, nearest: Array) -> Core:
        center, part.width = center_and_width(points[nearest], densities[nearest] @ part.burgers)
        part.position = np.append(center, middle) @ axes
        return part

    vectors: list[Array] = []
    if len(peaks) > 1 and np.any(marks.fault[cluster.atoms] | marks.antiphase[cluster.atoms]):
        peaks, vectors = _partial_vectors(ring, window, peaks, length)
    if not vectors and marks.stacked[cluster.atoms].any():
        peaks = opposite_lobes(points, densities, whole.burgers)
        if np.linalg.norm(peaks[1] - peaks[0]) > length:
            peaks, vectors = _partial_vectors(ring, window, peaks, length)
            across = np.cross(vectors[0], unit(whole.burgers)) if vectors else 0
            vectors = vectors if np.linalg.norm(across) > LEAST_BURGERS * length else []
    if not vectors:
        whole.splitting = 0.0
        return located(whole, np.ones(len(points), dtype=bool))
    nearest = np.linalg.norm(points[:, None] - peaks, axis=2).argmin(axis=1)
    for k, vector in enumerate(vectors):
        part = Core(
            cluster.atoms[in_core][nearest == k], whole.position, Shape.STRAIGHT, direction, vector
        )
        part.surrounding = whole.surrounding
        whole.partials.append(located(part, nearest == k))
    positions = np.array([part.position for part in whole.partials])
    whole.position = positions.mean(axis=0)
    whole.splitting = float(np.linalg.norm(positions[-1] - positions[0]))
    whole.width = float(np.mean([part.width for part in whole.partials]))
    return whole


def _partial_vectors(
    ring: Ring, window: tuple[Array, Array], peaks: Array, length: float
) -> tuple[Array, list[Array]]:
    """The peaks that hold a partial, and their Burgers vectors; none unless two do."""
    while len(peaks) > 1:
        gaps = np.linalg.norm(np.diff(peaks, axis=0), axis=1)
        half_widths = np.clip(0.3 * gaps, np.minimum(length, 0.45 * gaps), 3 * length)
        gradients = partial_gradients(ring.points, window, peaks, half_widths)
        vectors = [ring.burgers_vector(g, at[None]) for g, at in zip(gradients, peaks, strict=True)]
        sizes = np.linalg.norm(vectors, axis=1)
        if sizes.min() > LEAST_PARTIAL * length:
            return peaks, vectors
        peaks = np.delete(peaks, sizes.argmin(), axis=0)
    return peaks, []
