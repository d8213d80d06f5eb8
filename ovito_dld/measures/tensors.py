"""Tensor algebra on arrays with any leading axes. NaN stays NaN.

The newest derivative index is last: F2[..., i, j, k] ≈ ∂F1_ij/∂x_k.
"""

import functools
import math
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ovito_dld.errors import DLDError
from ovito_dld.runtime.types import Array

_NEXT, _AFTER_NEXT = [1, 2, 0], [2, 0, 1]


def sym(A: ArrayLike, k: int = 2) -> Array:
    """sym_k A: the mean over all permutations of the last k indices.

    >>> sym([[0, 2, 0], [0, 0, 0], [0, 0, 0]])[1]
    array([1., 0., 0.])
    """
    return _permutation_mean(A, k, np.add)


def skw(A: ArrayLike, k: int = 2) -> Array:
    """skw_k A: the same mean as in `sym`, with odd permutations counted negative.

    >>> skw([[0, 2, 0], [0, 0, 0], [0, 0, 0]])[1]
    array([-1.,  0.,  0.])
    """
    return _permutation_mean(A, k, np.subtract)


def sym_last(Fd: ArrayLike) -> Array:
    """sym_2 Fd."""
    return sym(Fd, 2)


def sym_difference(Fd: ArrayLike, d: int) -> Array:
    """sym_{d−1,d} Fd = sym_{d−1} Fd − sym_d Fd: the part of Fd that no map χ accounts for.

    For d = 2 it is skw_2 F2.
    """
    whole = sym(Fd, d)
    if d < 2:
        raise DLDError("sym_difference needs an order d of 2 or more.")
    return sym(Fd, d - 1) - whole


def axv(A: ArrayLike) -> Array:
    """The axial vector of the skew part in the last two indices: (…, 3, 3) to (…, 3).

    axv(A) × b = skw(A) b.

    >>> axv(axt([1, 2, 3]))
    array([1., 2., 3.])
    """
    A = as_tensors(A, 2, "A")
    return (A[..., _AFTER_NEXT, _NEXT] - A[..., _NEXT, _AFTER_NEXT]) / 2


def axt(a: ArrayLike) -> Array:
    """The axial tensor of the last index: (…, 3) to (…, 3, 3), with axt(a) b = a × b."""
    a = as_tensors(a, 1, "a")
    out = np.empty((*a.shape, 3))
    out[..., range(3), range(3)] = 0 * a
    out[..., _AFTER_NEXT, _NEXT] = a
    out[..., _NEXT, _AFTER_NEXT] = -a
    return out


def g_tensor(F2: ArrayLike) -> Array:
    """G_ij = ε_kjl F2_ikl: (…, 3, 3, 3) to (…, 3, 3). G_xz = F2_xyx − F2_xxy."""
    F2 = as_tensors(F2, 3, "F2")
    G = np.empty(F2.shape[:-1])
    for j in range(3):
        k, m = _AFTER_NEXT[j], _NEXT[j]
        np.subtract(F2[..., k, m], F2[..., m, k], out=G[..., j])
    return G


def curl1(gradient: ArrayLike) -> Array:
    """ε_kjl T_ik,l, from gradient[..., i, j, k] = ∂T_ij/∂x_k. This is the convention of G."""
    return g_tensor(as_tensors(gradient, 3, "gradient"))


def curl2(gradient: ArrayLike) -> Array:
    """ε_kil T_jk,l, the transpose of `curl1`, as in Mura's micromechanics."""
    return curl1(gradient).swapaxes(-1, -2)


def curl3(gradient: ArrayLike) -> Array:
    """ε_kjl T_ki,l, which is `curl1` of the transposed field."""
    return curl1(as_tensors(gradient, 3, "gradient").swapaxes(-2, -3))


def curl4(gradient: ArrayLike) -> Array:
    """ε_kil T_kj,l, the transpose of `curl3`, and Malvern's ∇ × T."""
    return curl3(gradient).swapaxes(-1, -2)


def nye_atomman(G_minus: ArrayLike) -> Array:
    """−(G−)ᵀ: the Nye tensor in the layout and sign of atomman's `Strain.nye`."""
    return -as_tensors(G_minus, 2, "G_minus").swapaxes(-1, -2)


def nye_atomsk(G_minus: ArrayLike) -> Array:
    """−G−: the Nye tensor in the layout and sign of Atomsk's `Nye_ij`."""
    return -as_tensors(G_minus, 2, "G_minus")


def distortion(F1: ArrayLike, family: Literal["Plus", "Minus"] = "Plus") -> Array:
    """H+ = F1+ − I, or H− = I − F1−.

    The sign depends on the family, so that either takes a bond to its change q − p.
    """
    if family not in ("Plus", "Minus"):
        raise DLDError(f"family cannot be {family!r}. Choose from: Plus, Minus.")
    F1 = as_tensors(F1, 2, "F1")
    return F1 - np.eye(3) if family == "Plus" else np.eye(3) - F1


def reduced_form(F1: ArrayLike, Fd: ArrayLike) -> Array:
    """Γd = F1⁻¹ Fd, in the shape of Fd, which has the leading axes of F1. NaN if F1 is singular."""
    F1, Fd = as_tensors(F1, 2, "F1"), as_tensors(Fd, 2, "Fd")
    leading = F1.shape[:-2]
    rank = Fd.ndim - len(leading)
    if rank < 2 or Fd.shape != (*leading, *[3] * rank):
        raise DLDError(
            f"F1 has shape {F1.shape} and Fd has shape {Fd.shape}. "
            "Give both for the same points, with the tensor indices last."
        )
    return (_inverse(F1) @ Fd.reshape(*leading, 3, 3 ** (rank - 1))).reshape(Fd.shape)


def torsion(F1: ArrayLike, F2: ArrayLike) -> Array:
    """T_ijk = Γ2_ijk − Γ2_ikj, which equals F1⁻¹ axt G. Its shape is (…, 3, 3, 3)."""
    gamma = reduced_form(F1, as_tensors(F2, 3, "F2"))
    return gamma - gamma.swapaxes(-1, -2)


def curvature(F1: ArrayLike, F2: ArrayLike, F3: ArrayLike | None = None) -> Array:
    """R_ijkl = A_ijkl − A_ijlk with A_ijkl = Γ3_ijkl + Γ2_iml Γ2_mjk: (…, 3, 3, 3, 3).

    This is the curvature at c of the connection Γ2 + Γ3 (x − c), or without F3 of the constant
    Γ2. That connection holds F1 fixed at c, so even a compatible deformation leaves a curvature
    of the size of |Γ2|².
    """
    gamma = reduced_form(F1, as_tensors(F2, 3, "F2"))
    leading = gamma.shape[:-3]
    rows = gamma.swapaxes(-1, -2).reshape(*leading, 9, 3)
    products = (rows @ gamma.reshape(*leading, 3, 9)).reshape(*gamma.shape, 3)
    A = np.moveaxis(products, -3, -1)
    if F3 is not None:
        A = A + reduced_form(F1, as_tensors(F3, 4, "F3"))
    return A - A.swapaxes(-1, -2)


def as_tensors(values: ArrayLike, rank: int, name: str) -> Array:
    """`values` as floats, whose last `rank` axes must have length 3."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise DLDError(f"{name} is not an array of numbers. Give it as one.") from None
    if array.shape[-rank:] != (3,) * rank:
        raise DLDError(
            f"{name} has shape {array.shape}, but needs (…{', 3' * rank}). Reshape it: "
            "an OVITO property holds the components in one row."
        )
    return array


def _permutation_mean(values: ArrayLike, k: int, combine: np.ufunc) -> Array:
    if not isinstance(k, Integral) or k < 1:
        raise DLDError(f"The number of indices cannot be {k!r}. Give a whole number of 1 or more.")
    total = as_tensors(values, k, "The tensor")
    # Taking in one more index at a time needs k²/2 terms, not k!.
    for n in range(1, k):
        swapped = [total.swapaxes(-1 - n, -1 - m) for m in range(n)]
        total = functools.reduce(combine, swapped, total)
    return total / math.factorial(k)


def _inverse(F: Array) -> Array:
    """By cofactors, since `np.linalg.inv` raises for a whole stack if one member is singular."""
    cofactors = np.cross(F[..., _NEXT, :], F[..., _AFTER_NEXT, :])
    volume = np.einsum("...i,...i", F[..., 0, :], cofactors[..., 0, :])
    return cofactors.swapaxes(-1, -2) / np.where(volume == 0, np.nan, volume)[..., None, None]
