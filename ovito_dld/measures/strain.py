"""Strain and rotation from F1. Tensors are (…, 3, 3), and NaN stays NaN."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from ovito_dld.runtime.types import Array, Scalars, Tensors, Vectors


def small_strain(H: Tensors) -> Tensors:
    """ε = (H + Hᵀ)/2, of a displacement gradient H."""
    return (H + np.swapaxes(H, -1, -2)) / 2


def small_rotation(H: Tensors) -> Vectors:
    """The (…, 3) vector ω with ω × v = (H − Hᵀ) v/2."""
    return (H[..., [2, 0, 1], [1, 2, 0]] - H[..., [1, 2, 0], [2, 0, 1]]) / 2


def green_strain(F: Tensors) -> Tensors:
    """The Green–Lagrange strain E = (FᵀF − I)/2.

    >>> green_strain(np.array([[1, 0.2, 0], [0, 1, 0], [0, 0, 1]]))[1]
    array([0.1 , 0.02, 0.  ])
    """
    return (np.swapaxes(F, -1, -2) @ F - np.eye(3)) / 2


def invariants(strain: Tensors) -> Vectors:
    """The (…, 3) principal invariants: the trace, the sum of the minors and the determinant."""
    trace = np.einsum("...ii", strain)
    minors = (trace**2 - np.einsum("...ij,...ji", strain, strain)) / 2
    volume = np.einsum("...i,...i", strain[..., 0], np.cross(strain[..., 1], strain[..., 2]))
    return np.stack([trace, minors, volume], axis=-1)


def in_axes(strain: Tensors, axes: Tensors) -> Tensors:
    """The components e_a · E e_b, for axes e as rows."""
    return axes @ strain @ np.swapaxes(axes, -1, -2)


def in_plane(strain: Tensors) -> Vectors:
    """The (…, 3) components xx, yy and xy."""
    return strain[..., [0, 1, 0], [0, 1, 1]]


def sheet_only(axes: Tensors) -> Tensors:
    """A sheet's `axes` (n, 3, 3) as they are, and NaN for the zeros of a solid."""
    return axes if axes.any() else np.full(axes.shape, np.nan)


def surface_strain(F: Tensors, axes: Tensors) -> Vectors:
    """(n, 3): xx, yy and xy of the Green–Lagrange strain in a sheet's `axes`; NaN in a solid."""
    return in_plane(in_axes(green_strain(F), sheet_only(axes)))


def surface_normal(axes: Tensors) -> Vectors:
    """(n, 3): the last of a sheet's `axes`; NaN in a solid."""
    return sheet_only(axes)[:, 2]


def principal_strains(strain: Tensors, axes: Tensors) -> Vectors:
    """(n, 3), largest first. A sheet has the two in its plane first, and then 0.

    `axes` (n, 3, 3) are a sheet's, and zero in a solid.
    """
    if not axes.any():
        return _where_known(np.linalg.eigvalsh, strain)[..., ::-1]
    xx, yy, xy = in_plane(in_axes(strain, axes)).T
    mean, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    return np.stack([mean + radius, mean - radius, 0 * mean], axis=-1)


def shear_strain(strain: Tensors, axes: Tensors) -> Scalars:
    """The von Mises shear strain of OVITO's Atomic strain, with `axes` as in `principal_strains`.

    In a solid it is √(dev E : dev E / 2), and in a sheet √(E_xy² + (E_xx − E_yy)²/2).
    """
    if not axes.any():
        deviator = strain - np.einsum("nii,jk->njk", strain, np.eye(3) / 3)
        return np.sqrt(np.einsum("nij,nij->n", deviator, deviator) / 2)
    xx, yy, xy = in_plane(in_axes(strain, axes)).T
    return np.sqrt(xy**2 + (xx - yy) ** 2 / 2)


def rotation_vector(F: Tensors) -> Vectors:
    """The (…, 3) axis times angle, in radians, of R in the polar decomposition F = RU."""

    def rotation(known: Tensors) -> Vectors:
        left, _, right = np.linalg.svd(known)
        return Rotation.from_matrix(left @ right).as_rotvec()

    return _where_known(rotation, F)


def inverted(F: Tensors) -> Tensors:
    """F⁻¹."""
    a, b, c, d, e, f, g, h, i = np.ascontiguousarray(F.reshape(-1, 9).T, dtype=float)
    # By cofactors, which on many small matrices is twice as fast as LAPACK.
    adjugate = np.array([
        e * i - f * h, c * h - b * i, b * f - c * e,
        f * g - d * i, a * i - c * g, c * d - a * f,
        d * h - e * g, b * g - a * h, a * e - b * d,
    ])  # fmt: skip
    det = a * adjugate[0] + b * adjugate[3] + c * adjugate[6]
    return np.ascontiguousarray((adjugate / np.where(det == 0, np.nan, det)).T).reshape(F.shape)


def determinants(F: Tensors) -> Array:
    """Of (n, 3, 3)."""
    return np.einsum("ni,ni->n", F[:, 0], np.cross(F[:, 1], F[:, 2]))


def _where_known(function: Callable[[Tensors], Array], F: Tensors) -> Array:
    flat = F.reshape(-1, 3, 3)
    known = np.asarray(np.isfinite(flat).all(axis=(1, 2)))
    values = function(np.where(known[:, None, None], flat, np.eye(3)))
    values[~known] = np.nan
    return values.reshape(*F.shape[:-2], *values.shape[1:])
