"""Rotations as unit quaternions (x, y, z, w), for arrays and for kernels."""

import numpy as np

from ovito_dld.frames.cell import unit
from ovito_dld.runtime.kernel import inlined
from ovito_dld.runtime.quads import Quad, combined, quad
from ovito_dld.runtime.types import Quaternions, Scalars, Tensors, Vectors

Turn = tuple[float, float, float, float]  # one rotation, within a kernel

UNTURNED = np.array([0.0, 0.0, 0.0, 1.0])


def quaternions_of(matrices: Tensors) -> Quaternions:
    """Of rotation matrices (…, 3, 3). The largest component is positive."""
    m, trace = matrices, np.trace(matrices, axis1=-2, axis2=-1)
    outer = np.empty((*m.shape[:-2], 4, 4))  # 4 q ⊗ q
    outer[..., :3, :3] = m + m.mT + (1 - trace)[..., None, None] * np.eye(3)
    outer[..., 3, :3] = outer[..., :3, 3] = (m - m.mT)[..., [2, 0, 1], [1, 2, 0]]
    outer[..., 3, 3] = 1 + trace
    largest = np.diagonal(outer, axis1=-2, axis2=-1).argmax(axis=-1)
    return unit(np.take_along_axis(outer, largest[..., None, None], axis=-2)[..., 0, :])


def matrices_of(turns: Quaternions) -> Tensors:
    turns = unit(np.asarray(turns, dtype=float))
    axis, w = turns[..., :3], turns[..., 3, None, None]
    cross = axis[..., [[0, 2, 1], [2, 0, 0], [1, 0, 0]]] * [[0, -1, 1], [1, 0, -1], [-1, 1, 0]]
    return (2 * w * w - 1) * np.eye(3) + 2 * (axis[..., :, None] * axis[..., None, :] + w * cross)


def product(first: Quaternions, second: Quaternions) -> Quaternions:
    """`second`, and then `first`, as in a product of matrices."""
    parts = ([turns[..., k] for k in range(4)] for turns in (first, second))
    return np.stack(times.py_func(*parts), axis=-1)


def inverse(turns: Quaternions) -> Quaternions:
    return turns * [-1, -1, -1, 1]


def misorientation(first: Quaternions, second: Quaternions) -> Scalars:
    """The angle between orientations, in degrees."""
    cosine = np.abs(np.einsum("...i,...i", first, second))
    return np.degrees(2 * np.arccos(np.minimum(cosine, 1)))


def overlap_at(degrees: float) -> float:
    """The dot product of two quaternions that are so far apart."""
    return float(np.cos(np.radians(degrees) / 2))


def nearest_variants(
    turns: Quaternions, wanted: Quaternions, symmetries: Quaternions
) -> tuple[Quaternions, Scalars]:
    """The symmetries s that bring turns·s nearest to `wanted`, and the degrees that remain."""
    needed = product(inverse(turns), wanted)
    best = symmetries[np.abs(np.einsum("...i,si->...s", needed, symmetries)).argmax(axis=-1)]
    return best, misorientation(needed, best)


def twin_gaps(
    first: Quaternions, second: Quaternions, normals: Vectors, symmetries: Quaternions
) -> Scalars:
    """(n, k): the degrees between `second` and the twin of `first` on each of the k planes."""
    twins = product(first[..., None, :], np.pad(normals, [(0, 0), (0, 1)]))
    return nearest_variants(twins, second[:, None], symmetries)[1]


def nearest_rotations(matrices: Tensors) -> Tensors:
    """The proper rotations of the polar decompositions. A sheet's matrix may lack a column."""
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


@inlined
def turn_at(turns: Quaternions, i: int) -> Turn:
    return (
        np.float64(turns[i, 0]), np.float64(turns[i, 1]),
        np.float64(turns[i, 2]), np.float64(turns[i, 3]),
    )  # fmt: skip


@inlined
def store_turn(turns: Quaternions, i: int, turn: Turn) -> None:
    turns[i, 0], turns[i, 1], turns[i, 2], turns[i, 3] = turn


@inlined
def times(a: Turn, b: Turn) -> Turn:
    return (
        a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1],
        a[3] * b[1] + a[1] * b[3] + a[2] * b[0] - a[0] * b[2],
        a[3] * b[2] + a[2] * b[3] + a[0] * b[1] - a[1] * b[0],
        a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2],
    )


@inlined
def undone(a: Turn) -> Turn:
    return -a[0], -a[1], -a[2], a[3]


@inlined
def dot(a: Turn, b: Turn) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inlined
def added(total: Turn, a: Turn) -> Turn:
    """A running sum for a mean orientation. q and −q are the same rotation."""
    sign = -1.0 if dot(total, a) < 0 else 1.0
    return (
        total[0] + sign * a[0], total[1] + sign * a[1],
        total[2] + sign * a[2], total[3] + sign * a[3],
    )  # fmt: skip


@inlined
def normalized(a: Turn) -> Turn:
    scale = 1 / np.sqrt(dot(a, a))
    return scale * a[0], scale * a[1], scale * a[2], scale * a[3]


@inlined
def matrix_of(a: Turn) -> tuple[Quad, Quad, Quad]:
    """Row by row."""
    x, y, z, w = a
    return (
        quad(1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w), 0.0),
        quad(2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w), 0.0),
        quad(2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y), 0.0),
    )


@inlined
def turned_back(matrix: tuple[Quad, Quad, Quad], vectors: Vectors, k: int) -> Quad:
    """Row k of `vectors`, under the inverse of a rotation `matrix`."""
    return combined((vectors[k, 0], vectors[k, 1], vectors[k, 2]), matrix)
