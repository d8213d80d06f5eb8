"""Weighted sums over the bonds of each point, and the quadratic fit that they make up."""

import itertools
from typing import NamedTuple

import numpy as np

from ovito_dld.frames.cell import unit
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.types import Array, Tensors, Vectors

# The least eigenvalue of a quadratic fit's normal matrix, with the mean bond and weight as units.
DETERMINED = 1e-4


class Quadratic(NamedTuple):
    """y ≈ value + gradient x + ½ (hessian x) x, per point."""

    value: Array  # (n, 3)
    gradient: Array  # (n, 3, 3)
    hessian: Array  # (n, 3, 3, 3), symmetric in its last two indices


def moments(offsets: Array, weights: Array, left: Array, right: Array) -> Array:
    """Σ w left ⊗ right over the rows `offsets[i]:offsets[i + 1]`. Rows of weight 0 may hold NaN."""
    out = np.zeros((len(offsets) - 1, left.shape[1], right.shape[1]))
    _add_moments(offsets - offsets[0], *map(np.ascontiguousarray, (weights, left, right)), out)
    return out


def tangents(normals: Array) -> Array:
    """For unit normals (n, 3), the right-handed pairs (n, 2, 3) of unit vectors in their planes."""
    first = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    return np.stack([first, np.cross(normals, first)], axis=1)


def mapped_normals(F1: Tensors, normals: Vectors) -> Vectors:
    """The unit normals of the planes into which F1 takes the planes normal to `normals`."""
    with np.errstate(invalid="ignore"):
        return unit(np.cross(*np.einsum("nij,naj->ani", F1, tangents(normals))))


def with_own_normals(F1: Tensors, normals: Vectors) -> Tensors:
    """F1 of a sheet, made to take its `normals` to those of the deformed sheet."""
    change = mapped_normals(F1, normals) - np.einsum("nij,nj->ni", F1, normals)
    return F1 + change[:, :, None] * normals[:, None, :]


def fit_quadratic(
    offsets: Array, weights: Array, x: Array, y: Array, normals: Array | None, constant: bool
) -> Quadratic:
    """The fit per point, NaN where undetermined. Without `constant` it passes through zero.

    With `normals` it is made in each point's plane, and has no derivative across it.
    """
    count = len(offsets) - 1
    owners = np.repeat(np.arange(count), np.diff(offsets))
    axes = np.broadcast_to(np.eye(3), (count, 3, 3)) if normals is None else tangents(normals)
    if normals is not None:
        x = np.einsum("bak,bk->ba", axes[owners], x)
    dimensions = x.shape[1]
    weights = np.where(np.isnan(x[:, 0] + y[:, 0]), 0.0, weights)
    rows, columns = np.array(list(itertools.combinations_with_replacement(range(dimensions), 2))).T
    # These factors make the terms an orthonormal basis, so the test does not depend on the axes.
    factors = np.where(rows == columns, 1.0, np.sqrt(2.0))
    with np.errstate(invalid="ignore", divide="ignore"):
        total = np.bincount(owners, weights, count)
        squares = np.bincount(owners, weights * np.nan_to_num(np.square(x).sum(axis=1)), count)
        scale = np.sqrt(squares / total)
        x, weights = x / scale[owners, None], weights / total[owners]
    terms = np.hstack([np.ones((len(x), int(constant))), x, x[:, rows] * x[:, columns] * factors])
    matrices = np.nan_to_num(moments(offsets, weights, terms, terms))
    undetermined = np.linalg.eigvalsh(matrices)[:, 0] < DETERMINED
    matrices[undetermined] = np.eye(terms.shape[1])
    solution = np.linalg.solve(matrices, moments(offsets, weights, terms, y)).swapaxes(1, 2)
    solution[undetermined] = np.nan
    scale[undetermined] = np.nan
    value, linear, square = np.split(solution, [int(constant), int(constant) + dimensions], axis=2)
    hessian = np.empty((count, 3, dimensions, dimensions))
    hessian[..., rows, columns] = hessian[..., columns, rows] = 2 * square / factors
    axes = axes / scale[:, None, None]
    return Quadratic(
        value.sum(axis=2), linear @ axes, axes.swapaxes(1, 2)[:, None] @ hessian @ axes[:, None]
    )


@kernel
def _add_moments(offsets: Array, weights: Array, left: Array, right: Array, out: Array) -> None:
    for i in range(len(out)):
        for b in range(offsets[i], offsets[i + 1]):
            if weights[b] != 0:
                for k in range(left.shape[1]):
                    factor = weights[b] * left[b, k]
                    for m in range(right.shape[1]):
                        out[i, k, m] += factor * right[b, m]
