"""The Burgers vector by a window integral, which uses good crystal only.

By Stokes, ∫ φ G ξ dV = −∫ F1− (ξ × ∇φ) dV for a window φ that is 1 over the core. Here the line
ξ is the third axis, and offsets and gradients lie in the plane of the first two.
"""

from dataclasses import dataclass

import numpy as np

from ovito_dld.runtime.types import Array


def ramp(values: Array, start: float, stop: float) -> tuple[Array, Array]:
    """A quintic step from 0 at `start` to 1 at `stop`, and its slope."""
    t = np.clip((values - start) / (stop - start), 0, 1)
    return t**3 * (10 - 15 * t + 6 * t**2), 30 * (t * (1 - t)) ** 2 / (stop - start)


def from_segment(points: Array, ends: Array) -> Array:
    """The (n, 2) offsets of `points` from the nearest point between the two `ends`."""
    along = ends[1] - ends[0]
    shares = np.clip((points - ends[0]) @ along / (along @ along or 1), 0, 1)
    return points - ends[0] - shares[:, None] * along


@dataclass(frozen=True)
class Ring:
    """The atoms around a line."""

    points: Array  # (n, 2)
    tensors: Array  # (n, 3, 2): F1− along the two axes
    volumes: Array  # in any unit, and weighted along a line that ends

    def burgers_vector(self, gradients: Array, sources: Array) -> Array:
        """From ∇φ at the atoms. `sources` are points (m, 2) where φ is 1."""
        weighted = gradients * self.volumes[:, None]
        # A uniform F1 adds nothing to the integral, but its sum over atoms would add noise.
        sizes = np.linalg.norm(weighted, axis=1)
        varying = self.tensors - np.tensordot(sizes, self.tensors, 1) / sizes.sum()
        total = weighted[:, 1] @ varying[:, :, 0] - weighted[:, 0] @ varying[:, :, 1]
        # The same sum for a unit point source gives the line's length, with like errors.
        offsets = self.points[sizes > 0] - sources[:, None]
        flux = -np.sum(
            offsets * weighted[sizes > 0] / np.square(offsets).sum(axis=2, keepdims=True)
        )
        return 2 * np.pi * len(sources) * total / flux


def whole_window(points: Array, ends: Array, inner: float, outer: float) -> tuple[Array, Array]:
    """φ and ∇φ of the window that falls between two distances from a segment."""
    offsets = from_segment(points, ends)
    distances = np.linalg.norm(offsets, axis=1)
    values, slopes = ramp(distances, outer, inner)
    return values, offsets * (slopes / np.maximum(distances, inner))[:, None]


def partial_gradients(
    points: Array, window: tuple[Array, Array], centers: Array, half_widths: Array
) -> list[Array]:
    """∇φ for each partial, by steps between neighbouring `centers`. They add up to the whole."""
    values, gradients = window
    axis = (centers[-1] - centers[0]) / np.linalg.norm(centers[-1] - centers[0])
    middles = (centers[1:] + centers[:-1]) @ axis / 2
    beyond = [gradients]
    for middle, half in zip(middles, half_widths, strict=True):
        step, slope = ramp(points @ axis, middle - half, middle + half)
        beyond.append(gradients * step[:, None] + np.outer(values * slope, axis))
    return list(-np.diff([*beyond, 0 * gradients], axis=0))
