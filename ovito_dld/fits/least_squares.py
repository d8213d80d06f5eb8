"""The one fit: A = (Σ w y ⊗ x)(Σ w x ⊗ x)⁻¹ over the bonds of each point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.neighborhoods.bonds import NEIGHBOR_SHIFT
from ovito_dld.pairing.paired import PairedBonds
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.types import Array, Steps
from ovito_dld.status import Status

Weight = Callable[[Array], Array] | None  # from the lengths of bonds to their weights

COPLANAR = 1e-6  # the least det M / (tr M / 3)³ of M = Σ w x ⊗ x that counts as spanning space
COLLAPSED = 1e-5  # the least det F / (|F|² / 3)^(3/2) that counts as a volume

_TOO_FEW = int(Status.TOO_FEW_NEIGHBORS)
_COPLANAR = int(Status.COPLANAR_NEIGHBORS)
_INVERTED = int(Status.INVERTED)
_NO_VALUES = np.empty(0)
_NO_VECTORS = np.empty((0, 3))
_NO_LINKS = np.empty(0, dtype=np.int64)


class Fit(NamedTuple):
    """Arrays over all points, for a fit to fill."""

    tensors: Array  # (N, 3, …, 3), contiguous
    status: Array  # int32; a failure is recorded only where this is still 0
    counts: Array  # int32: the bonds used
    residuals: Array | None = None  # Σ w |y − A x|²


def fit_deformation(
    paired: PairedBonds, weight: Weight, out: Fit, reject_inverted: bool = True
) -> Steps[None]:
    """F1, from the pairs themselves."""

    def fit(start: int, stop: int) -> None:
        x, y = paired.vectors(start, stop)
        tensors = _fit_chunk(paired, start, stop, x, y, _NO_LINKS, weight, out)
        if paired.normals is not None:  # The fit leaves out the normal, which maps to the normal.
            x_normals, y_normals = paired.normals
            tensors += y_normals[start:stop, :, None] * x_normals[start:stop, None, :]
        if reject_inverted:
            _reject_inverted(tensors, out.status[start:stop])
        if out.residuals is not None:
            out.residuals[start:stop][np.isnan(tensors[:, 0, 0])] = np.nan

    yield from map_chunks(fit, len(out.status), paired.bonds.chunk_size)


def deformation_of(paired: PairedBonds, reject_inverted: bool = True) -> Steps[Array]:
    """F1 with uniform weights, and NaN where it cannot be determined."""
    count = len(paired.bonds.positions)
    out = Fit(np.empty((count, 3, 3)), np.zeros(count, np.int32), np.empty(count, np.int32))
    yield from fit_deformation(paired, None, out, reject_inverted)
    return out.tensors


def fit_gradient(paired: PairedBonds, lower: Array, weight: Weight, out: Fit) -> Steps[None]:
    """Fd, from the differences of `lower`, which is F(d−1), along the bonds."""
    values = lower.reshape(len(lower), -1)

    def fit(start: int, stop: int) -> None:
        links = paired.bonds.links[paired.bonds.span(start, stop)]
        _fit_chunk(paired, start, stop, paired.abscissas(start, stop), values, links, weight, out)

    yield from map_chunks(fit, len(out.status), paired.bonds.chunk_size)


def bond_weights(weight: Weight, x: Array) -> Array:
    """The weights of the bonds `x`, or an empty array for uniform ones."""
    if weight is None:
        return _NO_VALUES
    lengths = np.sqrt(np.einsum("ij,ij->i", x, x))
    known = ~np.isnan(lengths)
    given = np.asarray(weight(lengths[known]), dtype=float)
    if given.shape not in ((), (known.sum(),)) or not np.all(np.isfinite(given) & (given >= 0)):
        raise DLDError(
            "The weight function gave a wrong shape, or a negative or non-finite weight. "
            "It must map an array of bond lengths to one weight ≥ 0 each."
        )
    weights = np.zeros(len(x))
    weights[known] = given
    return weights


def _fit_chunk(
    paired: PairedBonds,
    start: int,
    stop: int,
    x: Array,
    values: Array,
    links: Array,
    weight: Weight,
    out: Fit,
) -> Array:
    tensors = out.tensors[start:stop].reshape(stop - start, -1, 3)
    _solve(
        start,
        paired.bonds.offsets[start : stop + 1],
        x,
        values,
        links,
        bond_weights(weight, x),
        _NO_VECTORS if paired.normals is None else paired.normals[0][start:stop],
        tensors,
        out.status[start:stop],
        out.counts[start:stop],
        _NO_VALUES if out.residuals is None else out.residuals[start:stop],
    )
    return tensors


@kernel
def _solve(
    start: int,
    offsets: Array,
    vectors: Array,
    values: Array,
    links: Array,
    weights: Array,
    normals: Array,
    out: Array,
    status: Array,
    counts: Array,
    residuals: Array,
) -> None:
    """y is `values` at the bond; or, with `links`, at the neighbour minus at the point."""
    size, differences, planar = out.shape[1], len(links) > 0, len(normals) > 0
    for i in range(len(out)):
        first, last = offsets[i] - offsets[0], offsets[i + 1] - offsets[0]
        nx = ny = nz = xx = xy = xz = yy = yz = zz = 0.0
        if planar:
            nx, ny, nz = normals[i, 0], normals[i, 1], normals[i, 2]
        for k in range(size):
            out[i, k, 0] = out[i, k, 1] = out[i, k, 2] = 0.0
        used = 0
        if differences and np.isnan(values[start + i, 0]):
            last = first
        for b in range(first, last):
            row = links[b] >> NEIGHBOR_SHIFT if differences else b
            w = weights[b] if len(weights) else 1.0
            x, y, z = vectors[b, 0], vectors[b, 1], vectors[b, 2]
            if np.isnan(x + values[row, 0]) or w == 0:
                continue
            if planar:
                height = x * nx + y * ny + z * nz
                x, y, z = x - height * nx, y - height * ny, z - height * nz
            used += 1
            wx, wy, wz = w * x, w * y, w * z
            xx, xy, xz = xx + wx * x, xy + wx * y, xz + wx * z
            yy, yz, zz = yy + wy * y, yz + wy * z, zz + wz * z
            for k in range(size):
                value = values[row, k] - values[start + i, k] if differences else values[row, k]
                out[i, k, 0] += value * wx
                out[i, k, 1] += value * wy
                out[i, k, 2] += value * wz
        counts[i] = used
        # Scaling M to a mean eigenvalue of one makes the test the same in any unit.
        scale = (2 if planar else 3) / (xx + yy + zz)
        xx, xy, xz = xx * scale + nx * nx, xy * scale + nx * ny, xz * scale + nx * nz
        yy, yz, zz = yy * scale + ny * ny, yz * scale + ny * nz, zz * scale + nz * nz
        cxx, cxy, cxz = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
        cyy, cyz, czz = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
        volume = xx * cxx + xy * cxy + xz * cxz
        factor = scale / volume
        if not volume > COPLANAR:
            factor = np.nan
            if status[i] == 0:
                status[i] = _TOO_FEW if used < (2 if planar else 3) else _COPLANAR
        for k in range(size):
            x, y, z = out[i, k, 0] * factor, out[i, k, 1] * factor, out[i, k, 2] * factor
            out[i, k, 0] = x * cxx + y * cxy + z * cxz
            out[i, k, 1] = x * cxy + y * cyy + z * cyz
            out[i, k, 2] = x * cxz + y * cyz + z * czz
        if len(residuals):
            total = 0.0 * factor
            for b in range(first, last):
                row = links[b] >> NEIGHBOR_SHIFT if differences else b
                w = weights[b] if len(weights) else 1.0
                x, y, z = vectors[b, 0], vectors[b, 1], vectors[b, 2]
                if np.isnan(x + values[row, 0]):
                    continue
                for k in range(size):
                    value = values[row, k] - values[start + i, k] if differences else values[row, k]
                    value -= out[i, k, 0] * x + out[i, k, 1] * y + out[i, k, 2] * z
                    total += w * value * value
            residuals[i] = total


@kernel
def _reject_inverted(tensors: Array, status: Array) -> None:
    for i in range(len(tensors)):
        volume = square = 0.0
        for k in range(3):
            m, n = (k + 1) % 3, (k + 2) % 3
            volume += tensors[i, 0, k] * (
                tensors[i, 1, m] * tensors[i, 2, n] - tensors[i, 1, n] * tensors[i, 2, m]
            )
            square += tensors[i, k, 0] ** 2 + tensors[i, k, 1] ** 2 + tensors[i, k, 2] ** 2
        if volume <= COLLAPSED * square / 3 * np.sqrt(square / 3):
            if status[i] == 0:
                status[i] = _INVERTED
            for k in range(3):
                tensors[i, k, 0] = tensors[i, k, 1] = tensors[i, k, 2] = np.nan
