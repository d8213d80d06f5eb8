"""The one fit: A = (Σ w y ⊗ x)(Σ w x ⊗ x)⁻¹ over the bonds of each point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.neighborhoods.bonds import neighbor_of, places_of
from ovito_dld.pairing.paired import PairedBonds
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import inlined, kernel, unsigned
from ovito_dld.runtime.types import Array, Steps, Tensors
from ovito_dld.status import Status

Weight = Callable[[Array], Array] | None  # from the lengths of bonds to their weights

COPLANAR = 1e-6  # the least det M / (tr M / 3)³ of M = Σ w x ⊗ x that counts as spanning space
COLLAPSED = 1e-5  # the least det F / (|F|² / 3)^(3/2) that counts as a volume

_TOO_FEW = int(Status.TOO_FEW_NEIGHBORS)
_COPLANAR = int(Status.COPLANAR_NEIGHBORS)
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
            status, collapsed = out.status[start:stop], volumes_of(tensors) == 0
            status[collapsed & (status == 0)], tensors[collapsed] = Status.INVERTED, np.nan
        if out.residuals is not None:
            out.residuals[start:stop][np.isnan(tensors[:, 0, 0])] = np.nan

    yield from map_chunks(fit, len(out.status), paired.bonds.chunk_size)


def deformation_of(
    paired: PairedBonds, reject_inverted: bool = True, weight: Weight = None
) -> Steps[Tensors]:
    """F1 (N, 3, 3), with NaN where it cannot be determined."""
    count = len(paired.bonds.positions)
    out = Fit(np.empty((count, 3, 3)), np.zeros(count, np.int32), np.empty(count, np.int32))
    yield from fit_deformation(paired, weight, out, reject_inverted)
    return out.tensors


def fit_gradient(paired: PairedBonds, lower: Array, weight: Weight, out: Fit) -> Steps[None]:
    """Fd, from the differences of `lower`, which is F(d−1), along the bonds."""
    values = lower.reshape(len(lower), -1)

    def fit(start: int, stop: int) -> None:
        links = paired.bonds.links[paired.bonds.span(start, stop)]
        _fit_chunk(paired, start, stop, paired.abscissas(start, stop), values, links, weight, out)

    yield from map_chunks(fit, len(out.status), paired.bonds.chunk_size)


def volumes_of(tensors: Array) -> Array:
    """det F of (n, 3, 3) tensors, or 0 where that is negative or all but zero."""
    volumes = np.empty(len(tensors))
    _volumes(tensors, volumes)
    return volumes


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
    offsets = paired.bonds.offsets[start : stop + 1] - paired.bonds.offsets[start]
    terms = start, offsets, x, values, links, bond_weights(weight, x)
    normals = _NO_VECTORS if paired.normals is None else paired.normals[0][start:stop]
    widest = paired.bonds.widest(start, stop)
    scratch = np.empty((widest, 3)), np.empty(widest, dtype=unsigned)
    status, least = out.status[start:stop], max(COPLANAR, paired.least_span)
    _solve(*terms, normals, least, *scratch, tensors, status, out.counts[start:stop])
    if out.residuals is not None:
        _sum_misses(*terms, tensors, out.residuals[start:stop])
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
    least_span: float,
    weighted: Array,
    rows: Array,
    out: Array,
    status: Array,
    counts: Array,
) -> None:
    """y is `values` at the bond; or, with `links`, at the neighbour minus at the point.

    `weighted` and `rows` are scratch space for the bonds that a point uses.
    """
    differences, planar = len(links) > 0, len(normals) > 0
    for i in range(len(out)):
        own = unsigned(start + i)
        nx = ny = nz = xx = xy = xz = yy = yz = zz = 0.0
        if planar:
            nx, ny, nz = normals[i, 0], normals[i, 1], normals[i, 2]
        used, known = 0, not (differences and np.isnan(values[own, 0]))
        for at in places_of(offsets, i):
            row = neighbor_of(links[at]) if differences else at
            w = weights[at] if len(weights) else 1.0
            x, y, z = vectors[at, 0], vectors[at, 1], vectors[at, 2]
            if np.isnan(x + values[row, 0]) or w == 0 or not known:
                continue
            if planar:
                height = x * nx + y * ny + z * nz
                x, y, z = x - height * nx, y - height * ny, z - height * nz
            wx, wy, wz, n = w * x, w * y, w * z, unsigned(used)
            weighted[n, 0], weighted[n, 1], weighted[n, 2], rows[n] = wx, wy, wz, row
            used += 1
            xx, xy, xz = xx + wx * x, xy + wx * y, xz + wx * z
            yy, yz, zz = yy + wy * y, yz + wy * z, zz + wz * z
        counts[i] = used
        # Scaling M to a mean eigenvalue of one makes the test the same in any unit.
        scale = (2 if planar else 3) / (xx + yy + zz)
        xx, xy, xz = xx * scale + nx * nx, xy * scale + nx * ny, xz * scale + nx * nz
        yy, yz, zz = yy * scale + ny * ny, yz * scale + ny * nz, zz * scale + nz * nz
        cxx, cxy, cxz = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
        cyy, cyz, czz = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
        volume = xx * cxx + xy * cxy + xz * cxz
        factor = scale / volume
        if not volume > least_span:
            factor = np.nan
            if status[i] == 0:
                status[i] = _TOO_FEW if used < (2 if planar else 3) else _COPLANAR
        # Three components of y at a time, so that their sums stay in registers.
        for triple in range(out.shape[1] // 3):
            ka, kb, kc = unsigned(3 * triple), unsigned(3 * triple + 1), unsigned(3 * triple + 2)
            a0 = b0 = c0 = ax = ay = az = bx = by = bz = cx = cy = cz = 0.0
            if differences:
                a0, b0, c0 = values[own, ka], values[own, kb], values[own, kc]
            for bond in range(used):
                row = rows[bond]
                a, b, c = values[row, ka] - a0, values[row, kb] - b0, values[row, kc] - c0
                x, y, z = weighted[bond, 0], weighted[bond, 1], weighted[bond, 2]
                ax, ay, az = ax + a * x, ay + a * y, az + a * z
                bx, by, bz = bx + b * x, by + b * y, bz + b * z
                cx, cy, cz = cx + c * x, cy + c * y, cz + c * z
            inverse = factor, cxx, cxy, cxz, cyy, cyz, czz
            out[i, ka, 0], out[i, ka, 1], out[i, ka, 2] = _times(ax, ay, az, inverse)
            out[i, kb, 0], out[i, kb, 1], out[i, kb, 2] = _times(bx, by, bz, inverse)
            out[i, kc, 0], out[i, kc, 1], out[i, kc, 2] = _times(cx, cy, cz, inverse)


@inlined
def _times(x: float, y: float, z: float, matrix: tuple[float, ...]) -> tuple[float, float, float]:
    """A vector times a symmetric matrix, which is a factor and six components."""
    factor, xx, xy, xz, yy, yz, zz = matrix
    x, y, z = x * factor, y * factor, z * factor
    return x * xx + y * xy + z * xz, x * xy + y * yy + z * yz, x * xz + y * yz + z * zz


@kernel
def _sum_misses(
    start: int,
    offsets: Array,
    vectors: Array,
    values: Array,
    links: Array,
    weights: Array,
    tensors: Array,
    out: Array,
) -> None:
    """Σ w |y − A x|², for the arguments and the result of `_solve`."""
    for i in range(len(out)):
        total = 0.0 * tensors[i, 0, 0]
        for b in places_of(offsets, i):
            row = neighbor_of(links[b]) if len(links) else b
            w = weights[b] if len(weights) else 1.0
            x, y, z = vectors[b, 0], vectors[b, 1], vectors[b, 2]
            if np.isnan(x + values[row, 0]):
                continue
            for k in range(tensors.shape[1]):
                value = values[row, k] - values[start + i, k] if len(links) else values[row, k]
                value -= tensors[i, k, 0] * x + tensors[i, k, 1] * y + tensors[i, k, 2] * z
                total += w * value * value
        out[i] = total


@kernel
def _volumes(tensors: Array, out: Array) -> None:
    for i in range(len(tensors)):
        volume = square = 0.0
        for k in range(3):
            m, n = (k + 1) % 3, (k + 2) % 3
            minor = tensors[i, 1, m] * tensors[i, 2, n] - tensors[i, 1, n] * tensors[i, 2, m]
            volume += tensors[i, 0, k] * minor
            for j in range(3):
                square += tensors[i, k, j] * tensors[i, k, j]
        out[i] = 0.0 if volume <= COLLAPSED * square / 3 * np.sqrt(square / 3) else volume
