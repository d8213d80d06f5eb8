"""The one fit: A = (Σ w y ⊗ x)(Σ w x ⊗ x)⁻¹ over the bonds of each point.

| A | y | x |
|---|---|---|
| F1+ (3, 3) | q | p |
| F1− (3, 3) | p | q |
| Fd± (3, …, 3) | F(d−1)± at the neighbour, minus that at the point | p for +, q for − |

p is a bond in the reference, q the same bond now. The index of x comes last in A.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.neighborhoods.bonds import neighbor_of, places_of
from ovito_dld.pairing.paired import PairedBonds
from ovito_dld.runtime.kernel import inlined, kernel, unsigned
from ovito_dld.runtime.quads import (
    Quad,
    combined,
    lanes,
    load_row,
    quad,
    scalar_product,
    store_row,
    with_dyad,
    zero,
)
from ovito_dld.runtime.storage import large_empty
from ovito_dld.runtime.tiling import map_points
from ovito_dld.runtime.types import (
    Array,
    Indices,
    Labels,
    Links,
    Scalars,
    Steps,
    Tensors,
    Vectors,
)
from ovito_dld.status import Status

Weight = Callable[[Scalars], Scalars] | None  # from the lengths of bonds to their weights
Rows = tuple[Quad, Quad, Quad]  # a matrix, within a kernel

COPLANAR = 1e-6  # the least det M / (tr M / 3)³ of M = Σ w x ⊗ x that counts as spanning space
COLLAPSED = 1e-5  # the least det F / (|F|² / 3)^(3/2) that counts as a volume

_TOO_FEW = int(Status.TOO_FEW_NEIGHBORS)
_COPLANAR = int(Status.COPLANAR_NEIGHBORS)
_NO_VALUES = np.empty(0)
_NO_VECTORS = np.empty((0, 3))
_NO_LINKS = np.empty(0, dtype=np.int64)


class Fit(NamedTuple):
    """Arrays over the n points from `start` on, for a fit to fill."""

    start: int
    tensors: Tensors  # (n, 3, …, 3), contiguous
    status: Labels  # int32; a failure is recorded only where this is still 0
    counts: Labels  # int32: the bonds used
    residuals: Scalars | None = None  # Σ w |y − A x|²

    @property
    def stop(self) -> int:
        return self.start + len(self.tensors)


def fit_pairs(
    paired: PairedBonds,
    x: Vectors,
    y: Vectors,
    weight: Weight,
    out: Fit,
    reject_inverted: bool = True,
) -> None:
    """F1 of the points of `out`, whose bonds are `x` and `y`."""
    _fit(paired, x, y, _NO_LINKS, weight, out)
    tensors = out.tensors
    if paired.normals is not None:  # The fit leaves out the normal, which maps to the normal.
        x_normals, y_normals = (normals[out.start : out.stop] for normals in paired.normals)
        tensors += y_normals[:, :, None] * x_normals[:, None, :]
    if reject_inverted and (collapsed := volumes_of(tensors) == 0).any():
        out.status[collapsed & (out.status == 0)], tensors[collapsed] = Status.INVERTED, np.nan
    if out.residuals is not None:
        out.residuals[np.isnan(tensors[:, 0, 0])] = np.nan


def fit_differences(paired: PairedBonds, lower: Tensors, weight: Weight, out: Fit) -> None:
    """Fd of the points of `out`, from `lower`, which is F(d−1) of all points."""
    links = paired.bonds.links[paired.bonds.span(out.start, out.stop)]
    x = paired.abscissas(out.start, out.stop)
    _fit(paired, x, lower.reshape(len(lower), -1), links, weight, out)


def deformation_of(
    paired: PairedBonds, reject_inverted: bool = True, weight: Weight = None
) -> Steps[Tensors]:
    """F1 (N, 3, 3), with NaN where it cannot be determined."""
    tensors = large_empty((len(paired.bonds.positions), 3, 3), float, paired.bonds.links)

    def fit(start: int, stop: int) -> None:
        out = Fit(start, tensors[start:stop], *np.zeros((2, stop - start), np.int32))
        fit_pairs(paired, *paired.vectors(start, stop), weight, out, reject_inverted)

    yield from map_points(fit, tensors, paired.bonds.chunk_size, [tensors])
    return tensors


def volumes_of(tensors: Tensors) -> Scalars:
    """det F of (n, 3, 3) tensors, or 0 where that is negative or all but zero."""
    volumes = np.empty(len(tensors))
    _volumes(tensors, volumes)
    return volumes


def bond_weights(weight: Weight, x: Vectors) -> Scalars:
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


def _fit(
    paired: PairedBonds, x: Vectors, values: Array, links: Links, weight: Weight, out: Fit
) -> None:
    start, stop = out.start, out.stop
    tensors = out.tensors.reshape(stop - start, -1, 3)
    offsets = paired.bonds.offsets[start : stop + 1] - paired.bonds.offsets[start]
    x, values = np.ascontiguousarray(x), np.ascontiguousarray(values)
    terms = start, offsets, x, values, links, bond_weights(weight, x)
    normals = _NO_VECTORS if paired.normals is None else paired.normals[0][start:stop]
    least = max(COPLANAR, paired.least_span)
    _solve(*terms, np.ascontiguousarray(normals), least, (tensors, out.status, out.counts))
    if out.residuals is not None:
        _sum_misses(*terms, tensors, out.residuals)


@kernel
def _solve(
    start: int,
    offsets: Indices,
    vectors: Vectors,
    values: Array,
    links: Links,
    weights: Scalars,
    normals: Vectors,
    least_span: float,
    results: tuple[Tensors, Labels, Labels],
) -> None:
    """y is `values` at the bond; or, from order 2 on, at the neighbour minus at the point."""
    out, status, counts = results
    triples, planar = values.shape[1] // 3, len(normals) > 0
    differences = triples > 1
    for i in range(len(out)):
        normal = load_row(normals, i) if planar else zero()
        known = not (differences and np.isnan(values[unsigned(start + i), 0]))
        # Nine components of y at a time, so that their sums stay in registers.
        for first in range(0, triples, 3):
            moment = a = b = c = own = zero(), zero(), zero()
            if differences:
                own = _three_rows(values, (start + i) * triples + first)
            used = 0
            for at in places_of(offsets, i):
                row = neighbor_of(links[at]) if differences else at
                w, x = weights[at] if len(weights) else 1.0, load_row(vectors, at)
                if np.isnan(vectors[at, 0] + values[row, 0]) or w == 0 or not known:
                    continue
                if planar:
                    x = x - scalar_product(x, normal) * normal
                weighted, used = lanes(w * x), used + 1
                moment = with_dyad(moment, weighted, x)
                if differences:
                    y = _three_rows(values, np.int64(row) * triples + first)
                    a = with_dyad(a, weighted, y[0] - own[0])
                    b = with_dyad(b, weighted, y[1] - own[1])
                    c = with_dyad(c, weighted, y[2] - own[2])
                else:
                    a = with_dyad(a, weighted, load_row(values, row))
            inverse, spanning = _inverted(moment, normal, planar, least_span)
            counts[i] = used
            if not spanning and status[i] == 0:
                status[i] = _TOO_FEW if used < (2 if planar else 3) else _COPLANAR
            place = 3 * (i * triples + first)
            _store_product(out, place, a, inverse)
            if differences:
                _store_product(out, place + 3, b, inverse)
                _store_product(out, place + 6, c, inverse)


@inlined
def _three_rows(values: Array, first: int) -> Rows:
    return load_row(values, first), load_row(values, first + 1), load_row(values, first + 2)


@inlined
def _inverted(moment: Rows, normal: Quad, planar: bool, least_span: float) -> tuple[Rows, bool]:
    """M⁻¹, within the plane if there is one, or NaN; and whether the bonds span."""
    # Scaling M to a mean eigenvalue of one makes the test the same in any unit.
    scale = (2 if planar else 3) / (lanes(moment[0])[0] + lanes(moment[1])[1] + lanes(moment[2])[2])
    moment = scale * moment[0], scale * moment[1], scale * moment[2]
    moment = with_dyad(moment, lanes(normal), normal)
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = lanes(moment[0]), lanes(moment[1]), lanes(moment[2])
    cxx, cxy, cxz = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    cyy, cyz, czz = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
    volume = xx * cxx + xy * cxy + xz * cxz
    factor = scale / volume if volume > least_span else np.nan
    return (
        factor * quad(cxx, cxy, cxz, 0.0),
        factor * quad(cxy, cyy, cyz, 0.0),
        factor * quad(cxz, cyz, czz, 0.0),
    ), volume > least_span


@inlined
def _store_product(out: Tensors, first: int, sums: Rows, inverse: Rows) -> None:
    """`sums` is Σ w x ⊗ y, so the three rows to store are those of its transpose times M⁻¹."""
    x, y, z = lanes(sums[0]), lanes(sums[1]), lanes(sums[2])
    store_row(out, first, combined((x[0], y[0], z[0]), inverse))
    store_row(out, first + 1, combined((x[1], y[1], z[1]), inverse))
    store_row(out, first + 2, combined((x[2], y[2], z[2]), inverse))


@kernel
def _sum_misses(
    start: int,
    offsets: Indices,
    vectors: Vectors,
    values: Array,
    links: Links,
    weights: Scalars,
    tensors: Tensors,
    out: Scalars,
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
def _volumes(tensors: Tensors, out: Scalars) -> None:
    for i in range(len(tensors)):
        volume = square = 0.0
        for k in range(3):
            m, n = (k + 1) % 3, (k + 2) % 3
            minor = tensors[i, 1, m] * tensors[i, 2, n] - tensors[i, 1, n] * tensors[i, 2, m]
            volume += tensors[i, 0, k] * minor
            for j in range(3):
                square += tensors[i, k, j] * tensors[i, k, j]
        out[i] = 0.0 if volume <= COLLAPSED * square / 3 * np.sqrt(square / 3) else volume


FIT_KERNEL = _solve  # Every analysis ends with it, so it shows whether there has been one.
