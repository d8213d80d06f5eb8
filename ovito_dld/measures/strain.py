"""Strain and rotation from F1. Tensors are (…, 3, 3), and NaN stays NaN."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from ovito_dld.runtime.types import Array


def small_strain(H: Array) -> Array:
    """ε = (H + Hᵀ)/2, of a displacement gradient H."""
    return (H + np.swapaxes(H, -1, -2)) / 2


def small_rotation(H: Array) -> Array:
    """The (…, 3) vector ω with ω × v = (H − Hᵀ) v/2."""
    return (H[..., [2, 0, 1], [1, 2, 0]] - H[..., [1, 2, 0], [2, 0, 1]]) / 2


def green_strain(F: Array) -> Array:
    """The Green–Lagrange strain E = (FᵀF − I)/2."""
    return (np.swapaxes(F, -1, -2) @ F - np.eye(3)) / 2


def invariants(strain: Array) -> Array:
    """The (…, 3) principal invariants: the trace, the sum of the minors and the determinant."""
    trace = np.einsum("...ii", strain)
    minors = (trace**2 - np.einsum("...ij,...ji", strain, strain)) / 2
    volume = np.einsum("...i,...i", strain[..., 0], np.cross(strain[..., 1], strain[..., 2]))
    return np.stack([trace, minors, volume], axis=-1)


def rotation_vector(F: Array) -> Array:
    """The (…, 3) axis times angle, in radians, of R in the polar decomposition F = RU."""

    def rotation(known: Array) -> Array:
        left, _, right = np.linalg.svd(known)
        return Rotation.from_matrix(left @ right).as_rotvec()

    return _where_known(rotation, F)


def inverted(F: Array) -> Array:
    return _where_known(np.linalg.inv, F)


def _where_known(function: Callable[[Array], Array], F: Array) -> Array:
    flat = F.reshape(-1, 3, 3)
    known = np.asarray(np.isfinite(flat).all(axis=(1, 2)))
    values = function(np.where(known[:, None, None], flat, np.eye(3)))
    values[~known] = np.nan
    return values.reshape(*F.shape[:-2], *values.shape[1:])
