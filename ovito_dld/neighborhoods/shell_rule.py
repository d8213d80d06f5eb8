"""The shell rule: for order d, the fewest whole shells with 3^d points that span space."""

import numpy as np

from ovito_dld.frames.frame import Frame
from ovito_dld.neighborhoods.bond_search import find_bonds
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.neighborhoods.sampling import NeighborSample, sample_neighbors
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.types import Array, Indices, Steps, Tensors, Vectors

# In units of the spacing: distances closer than the gap are one shell, up to the width.
SHELL_GAP = 0.04
SHELL_WIDTH = 0.25
SPANNING = 1e-3  # the least det M / (tr M / 3)³ of the second moments M that spans space
GROWTH = (1.45, 2.1, 3.0)  # radii tried in turn; a corner needs twice the radius of the bulk
CURVED_COUNT = 8  # neighbours on a curved surface; fewer may lie along one curved row
WIDE_SAMPLE = 120  # bonds per point, where the usual sample does not reach far enough
BONDS_PER_STEP = 50_000

# The pair distribution. Its bins are in spacings, and the spacing itself is mid-bin.
FIRST_EDGE = 0.51
BIN = 0.02
LEAST_BINS = 16
SMOOTHED = 5  # bins
PEAK = 1.5  # times the mean density, from which there is a shell
DIP = 0.6  # and below which it has ended


def required_count(order: int, frame: Frame) -> int:
    return int(max(frame.dimensions**order, CURVED_COUNT if frame.curved else 0))


def first_minimum(sample: NeighborSample) -> float:
    """The radius at the first minimum of the pair distribution: mid-gap, where there is a gap."""
    distances = sample.distances
    spacing = sample.spacing
    edges = np.arange(FIRST_EDGE, sample.radius / spacing, BIN) * spacing
    usual = min(12 if sample.dimensions == 3 else 6, distances.shape[1] - 1) - 1
    fallback = (1 + BIN) * float(np.median(np.nan_to_num(distances[:, usual], nan=sample.radius)))
    if len(edges) < LEAST_BINS:
        return fallback
    density = np.histogram(distances, edges)[0] / np.diff((edges / spacing) ** sample.dimensions)
    smooth = np.convolve(density, np.ones(SMOOTHED) / SMOOTHED, "same")[: -(SMOOTHED // 2)]
    mean = density.mean()
    peak = int(np.argmax(smooth > PEAK * mean))
    dip = peak + int(np.argmax(smooth[peak:] < DIP * mean))
    if smooth[peak] <= PEAK * mean or dip == peak:
        return fallback  # No shells at all, as among random points.
    rise = dip + int(np.argmax(np.append(smooth[dip:], np.inf) > mean))
    lowest = dip + np.flatnonzero(smooth[dip:rise] == smooth[dip:rise].min())
    radius = float(edges[lowest[len(lowest) // 2]] + BIN / 2 * spacing)
    if sample.typical_count(radius) < 2:
        return fallback  # A dip by chance, in a small sample.
    inner = distances[distances <= radius].max()
    outer = distances[distances > radius].min(initial=sample.radius)
    return float(inner + outer) / 2


def bulk_radius(sample: NeighborSample, order: int, start: float) -> Steps[float]:
    """The radius, from `start` on, that the shell rule gives the best surrounded points."""
    frame = sample.frame
    needed, planar = required_count(order, frame), frame.dimensions == 2
    radii = shell_radii(sample.vectors, needed, start, sample.radius, sample.spacing, planar)
    if np.isnan(radii).all():
        sample = yield from sample_neighbors(frame, max(2 * needed, WIDE_SAMPLE))
        radii = shell_radii(sample.vectors, needed, start, sample.radius, sample.spacing, planar)
    return start if np.isnan(radii).all() else float(np.nanmin(radii))


def shell_radii(
    vectors: Vectors, needed: int, start: float, reach: float, spacing: float, planar: bool
) -> Array:
    """Per point, `start` if that satisfies the rule, else the radius midway to the next shell.

    `vectors` is (n, k, 3) from `Bonds.by_distance`, complete up to `reach`. The radius is NaN
    where the rule is not met within it.
    """
    distances = np.nan_to_num(np.linalg.norm(vectors, axis=2), nan=np.inf)
    scaled = np.nan_to_num(vectors / spacing)
    moments = np.cumsum(scaled[..., :, None] * scaled[..., None, :], axis=1)
    enough = spans(moments, planar) & (np.arange(distances.shape[1]) + 1 >= needed)
    least = np.where(enough, distances, np.inf).min(axis=1, keepdims=True)
    inner, outer = distances[:, :-1], np.minimum(distances[:, 1:], reach)
    gaps = np.where((inner >= least) & (inner <= least + SHELL_WIDTH * spacing), outer - inner, -1)
    last = np.minimum(gaps, SHELL_GAP * spacing).argmax(axis=1)
    row = np.arange(len(vectors))
    radii = np.where(gaps[row, last] > 0, (inner[row, last] + outer[row, last]) / 2, np.nan)
    radii[
        (gaps[row, last] < SHELL_GAP * spacing) & (least[:, 0] + SHELL_WIDTH * spacing > reach)
    ] = np.nan
    return np.where(least[:, 0] <= start, start, radii)


def grow_deficient(
    frame: Frame, bonds: Bonds, radius: float, needed: int, spacing: float, planar: bool
) -> Steps[Bonds]:
    """Add whole shells to the neighbourhoods that have too few points or do not span space."""

    def deficient(start: int, stop: int) -> Array:
        moments = np.zeros((stop - start, 3, 3))
        _add_moments(bonds.offsets[start : stop + 1], bonds.vectors(start, stop), spacing, moments)
        too_few = np.diff(bonds.offsets[start : stop + 1]) < needed
        return too_few | ~spans(moments, planar)

    parts = yield from map_chunks(deficient, len(frame), bonds.chunk_size)
    points = np.flatnonzero(np.concatenate(parts) & frame.finite)
    for factor in GROWTH:
        if not len(points):
            break
        reach = factor * radius
        wider = yield from find_bonds(frame, reach, points)
        radii = yield from _radii_of(wider, points, needed, radius, reach, spacing, planar)
        if factor == GROWTH[-1]:  # A body too small for the rule still gets all that it has.
            radii = np.nan_to_num(radii, nan=reach)
        rows, _ = wider.places(points)
        squared = np.square(wider.vectors()).sum(axis=1)
        added = np.flatnonzero(squared <= radii[rows] ** 2)
        added = added[np.lexsort((wider.links[added], rows[added]))]
        grown = np.zeros(len(frame), dtype=bool)
        grown[points] = ~np.isnan(radii)
        bonds = bonds.where(~np.repeat(grown, bonds.counts))
        bonds = bonds.extended(points[rows[added]], wider.links[added])
        points = points[np.isnan(radii)]
    return bonds


def _radii_of(
    bonds: Bonds,
    points: Indices,
    needed: int,
    radius: float,
    reach: float,
    spacing: float,
    planar: bool,
) -> Steps[Array]:
    def radii(start: int, stop: int) -> Array:
        vectors = bonds.by_distance(points[start:stop])[1]
        return shell_radii(vectors, needed, radius, reach, spacing, planar)

    size = max(1, BONDS_PER_STEP // (bonds.widest() + 1))
    return np.concatenate((yield from map_chunks(radii, len(points), size)))


def spans(moments: Tensors, planar: bool, least: float = SPANNING) -> Array:
    """Whether bonds with these second moments span space, or a sheet."""
    trace = np.einsum("...ii->...", moments)
    if planar:  # A sheet, flat or curved, needs two directions.
        minors = (trace**2 - np.einsum("...ij,...ij->...", moments, moments)) / 2
        return minors > least * (trace / 2) ** 2
    volume = np.einsum("...i,...i", moments[..., 0], np.cross(moments[..., 1], moments[..., 2]))
    return volume > least * (trace / 3) ** 3


@kernel
def _add_moments(offsets: Indices, vectors: Vectors, spacing: float, out: Array) -> None:
    scale = 1 / (spacing * spacing)
    for i in range(len(out)):
        for b in range(offsets[i] - offsets[0], offsets[i + 1] - offsets[0]):
            for k in range(3):
                for m in range(3):
                    out[i, k, m] += scale * vectors[b, k] * vectors[b, m]
