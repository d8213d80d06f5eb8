"""The peaks of the dislocation density in a section across a line."""

import numpy as np
from scipy import ndimage

from ovito_dld.runtime.types import Array

# In bond lengths.
PIXEL = 0.2
BLUR = 0.6
WARM_BLUR = 1.2
LEAST_SPLITTING = 1.5

LEAST_PEAK = 0.3  # of the highest
VALLEY = 0.9  # of the lower peak, which the density must fall below between two partials


def find_peaks(points: Array, densities: Array, length: float, warm: bool) -> Array:
    """The peaks (m, 2) of the vector `densities` (n, 3) at `points` (n, 2), along their row."""
    blur = (WARM_BLUR if warm else BLUR) / PIXEL
    corner = points.min(axis=0) - 2 * length
    pixels = np.rint((points - corner) / (PIXEL * length)).astype(int)
    image = np.zeros((*(pixels.max(axis=0) + int(2 / PIXEL)), 3))
    np.add.at(image, tuple(pixels.T), densities)
    image = np.linalg.norm(ndimage.gaussian_filter(image, (blur, blur, 0)), axis=2)
    highest = image == ndimage.maximum_filter(image, 3)
    candidates = np.argwhere(highest & (image >= LEAST_PEAK * image.max()))
    peaks: list[Array] = []
    for peak in candidates[np.argsort(-image[tuple(candidates.T)], kind="stable")][:50]:
        if all(_apart(image, peak, other) for other in peaks):
            peaks.append(peak)
    return in_a_row(corner + np.array(peaks) * PIXEL * length)


def opposite_lobes(points: Array, densities: Array, burgers: Array) -> Array:
    """The centres (2, 2) of two partials that are too close to make two peaks.

    Their components across the whole Burgers vector are opposite, and stay apart.
    """
    across = densities - np.outer(densities @ burgers, burgers) / (burgers @ burgers)
    signed = across @ np.linalg.svd((points - points.mean(axis=0)).T @ across)[2][0]
    return in_a_row(
        np.array([center_and_width(points, s * signed * np.abs(signed))[0] for s in (1, -1)])
    )


def in_a_row(centers: Array) -> Array:
    """`centers`, sorted along the direction in which they spread."""
    axis = np.linalg.svd(centers - centers.mean(axis=0))[2][0]
    return centers[np.argsort(centers @ axis * np.sign(axis[np.abs(axis).argmax()]))]


def center_and_width(points: Array, weights: Array) -> tuple[Array, float]:
    """The centroid, and the full width at half maximum of a Gaussian as wide at its widest."""
    weights = np.maximum(weights, 0) + 1e-300
    center = np.average(points, axis=0, weights=weights)
    spread = ((points - center).T * weights) @ (points - center) / weights.sum()
    return center, float(np.sqrt(8 * np.log(2) * max(0, np.linalg.eigvalsh(spread)[-1])))


def _apart(image: Array, lower: Array, higher: Array) -> bool:
    path = np.rint(np.linspace(lower, higher, 50)).astype(int)
    far = np.linalg.norm(higher - lower) * PIXEL >= LEAST_SPLITTING
    return bool(far and image[tuple(path.T)].min() < VALLEY * image[tuple(lower)])
