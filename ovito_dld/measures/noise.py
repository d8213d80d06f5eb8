"""Standard deviations of F1 and of the strain, to first order in the noise.

`noise` (n, 2, 3, 3) holds S and C, with cov(F1_ij, F1_kl) = S_ik C_jl for the fitted part of F1.
`axes` (n, 3, 3) are a sheet's in the reference, and zero in a solid.
"""

import numpy as np

from ovito_dld.measures.strain import in_axes, in_plane, inverted, sheet_only
from ovito_dld.runtime.types import Tensors, Vectors


def gradient_noise(F1: Tensors, noise: Tensors, axes: Tensors, minus: bool) -> Tensors:
    """Of each F1_ij. Where F1 takes a normal n to m, that turns too: δm = −F1⁻ᵀ δF1ᵀ m."""
    S, C, inverse = noise[:, 0], noise[:, 1], inverted(F1)
    normal = axes[:, 2]
    other = np.einsum("nij,nj->ni", inverse if minus else F1, normal)
    n, m = (other, normal) if minus else (normal, other)
    Sm, turned = np.einsum("nij,nj->ni", S, m), inverse.swapaxes(1, 2) @ C
    variances = np.einsum("nii,njj->nij", S, C) - 2 * Sm[:, :, None] * turned * n[:, None]
    tilts = np.einsum("nik,nki->ni", turned, inverse) * np.einsum("nk,nk->n", m, Sm)[:, None]
    return np.sqrt(np.abs(variances + tilts[:, :, None] * n[:, None] ** 2))


def green_strain_noise(F1: Tensors, noise: Tensors, axes: Tensors, minus: bool) -> Tensors:
    """Of each Green–Lagrange strain E_ij. A sheet has none along its normal."""
    return _strain_noise(F1, noise, np.eye(3) - axes[:, 2, :, None] * axes[:, 2, None], minus)


def surface_strain_noise(F1: Tensors, noise: Tensors, axes: Tensors, minus: bool) -> Vectors:
    """Of the components xx, yy and xy in a sheet's axes."""
    return in_plane(_strain_noise(F1, noise, sheet_only(axes), minus))


def _strain_noise(F1: Tensors, noise: Tensors, rows: Tensors, minus: bool) -> Tensors:
    """With S and C carried to the `rows`, 4 var E_ab = S_aa C_bb + S_bb C_aa + 2 S_ab C_ab."""
    F = inverted(F1) if minus else F1
    images = rows @ F.swapaxes(1, 2)
    left, right = (images @ F, images) if minus else (images, rows)  # δF = −F δF1− F
    S, C = in_axes(noise[:, 0], left), in_axes(noise[:, 1], right)
    products = np.einsum("naa,nbb->nab", S, C)
    return np.sqrt(np.abs(products + products.swapaxes(1, 2) + 2 * S * C)) / 2
