"""Neighbourhoods of measured points: curved surfaces, and strain windows."""

from dataclasses import replace

import numpy as np

from ovito_dld.neighborhoods.by_order import Radii
from ovito_dld.neighborhoods.grids import grid_nodes
from ovito_dld.neighborhoods.sampling import NeighborSample, sample_neighbors
from ovito_dld.runtime.types import Steps, Vectors

LEAST_PATCH = 8  # neighbours, to fit a quadric's six coefficients and see a miss
# Heights over a patch, as root mean squares in units of its half-width. A sphere of a hundred
# points has 0.35 over its tangent plane, and two layers of bcc have 0.2 over the best quadric.
MAX_BULGE = 0.5
MAX_ROUGHNESS = 0.17
PARALLEL = 0.999  # the mean cosine between the normals of flat layers
EVERY = 4  # of the sample's points, only one in so many is judged
LINE = 1e-3  # the ratio of a patch's width to its length below which it is one row
PROBES = 9  # points at which to look for another layer
COLUMN = 1.5  # spacings: the radius within which one point lies above another
OTHER_FACE = 6.0  # spacings; no volume is sampled that unevenly in two layers
FEW_LAYERS = 4  # distinct heights; so few make a thin crystal, not a height map
WINDOW_MARGIN = 1.3  # times the points of a window: how far the sample for its radius reaches
BEST_SURROUNDED = 0.1  # the quantile of the windows' radii that is taken as the interior's
ROUNDING = 1e-6  # of a window's radius: added, so that rounding splits no shell


def as_surface(sample: NeighborSample) -> NeighborSample:
    """`sample`, with its frame marked as `curved` if the points lie on a surface that is no plane.

    The test is local, so it holds for a tube or a sphere, and for noisy or rounded heights.
    """
    patches = [vectors[~np.isnan(vectors[:, 0])] for vectors in sample.vectors[::EVERY]]
    patches = [patch for patch in patches if len(patch) >= LEAST_PATCH]
    if sample.frame.normal is not None or not patches:
        return sample
    bulges, roughnesses, normals = zip(*map(_shape_of, patches), strict=True)
    if np.median(bulges) < MAX_BULGE and np.median(roughnesses) < MAX_ROUGHNESS:
        flat = np.abs(np.array(normals) @ normals[0]).mean() > PARALLEL
        curved = not (flat and _stacked(sample, normals[0]))
    else:
        curved = _is_height_map(sample)
    return replace(sample, frame=replace(sample.frame, curved=True)) if curved else sample


def window_radii(radii: Radii, window: int) -> Steps[Radii]:
    """`radii`, widened to hold as many points as a square or cube of side `window`; 0: none."""
    if not window:
        return radii
    sample = radii.sample
    count = window**sample.dimensions - 1
    wide = yield from sample_neighbors(sample.frame, int(WINDOW_MARGIN * count) + 4)
    distances = np.nan_to_num(wide.distances, nan=wide.radius)
    midway = distances[:, min(count, distances.shape[1]) - 1 : count + 1].mean(axis=1)
    radius = float(np.quantile(midway, BEST_SURROUNDED, method="lower")) * (1 + ROUNDING)
    return Radii(replace(wide, frame=sample.frame), radius, radii.spacing)


def _shape_of(patch: Vectors) -> tuple[float, float, Vectors]:
    """The bulge, the roughness and the normal of a point's neighbours."""
    points = np.vstack([patch, np.zeros(3)])
    points -= points.mean(axis=0)
    _, sizes, axes = np.linalg.svd(points, full_matrices=False)
    if sizes[1] < LINE * sizes[0]:
        return np.inf, np.inf, axes[2]
    s, t, heights = axes @ points.T / sizes[1]
    terms = np.column_stack([np.ones(len(s)), s, t, s * s, s * t, t * t])
    misses = heights - terms @ np.linalg.lstsq(terms, heights, rcond=None)[0]
    roughness = np.sqrt(misses @ misses * len(s) / (len(s) - terms.shape[1]))
    return sizes[2] / sizes[1], roughness, axes[2]


def _is_height_map(sample: NeighborSample) -> bool:
    """Whether each node of a plane grid has one point, at a height however noisy."""
    frame, places = sample.frame, sample.frame.positions[sample.points]
    levels = sorted(len(np.unique(values)) for values in places.T)
    if frame.pbc.any() or levels[0] <= FEW_LAYERS or levels[1] == len(places):
        return False
    return grid_nodes(frame.positions, 2, sample.spacing) is not None


def _stacked(sample: NeighborSample, normal: Vectors) -> bool:
    """Whether most points have others right above or below them, as in a grid of distant layers.

    One far layer is no such grid, but the lattice's other face.
    """
    stacked = []
    for probe in sample.points[:: len(sample.points) // PROBES + 1]:
        offsets = (sample.frame.positions - sample.frame.positions[probe]) / sample.spacing
        heights = offsets @ normal
        above = np.einsum("ij,ij->i", offsets, offsets) - heights**2 < COLUMN**2
        heights = heights[above & (np.abs(heights) > 1)]
        near = bool(np.any(np.abs(heights) < OTHER_FACE))
        stacked.append(near or (len(heights) > 0 and float(np.ptp(heights)) > OTHER_FACE))
    return bool(np.mean(stacked) > 0.5)
