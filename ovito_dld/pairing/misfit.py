"""How far the pairs of one atom are from a rotation, and from any linear map."""

import numpy as np

from ovito_dld.pairing.hartley_mishin import Scratch
from ovito_dld.runtime.kernel import inlined, unsigned


@inlined
def fit_pairs(scratch: Scratch, count: int) -> tuple[float, float, float, float, float]:
    """The non-rigid and non-affine misses, and the Gibbs vector of the best rotation."""
    q, p, chosen = scratch.q, scratch.p, scratch.chosen
    xx = xy = xz = yy = yz = zz = square = 0.0
    ax = ay = az = bx = by = bz = cx = cy = cz = 0.0
    for j in range(count):
        if chosen[j] >= 0:
            k = unsigned(chosen[j])
            a, b, c, x, y, z = q[j, 0], q[j, 1], q[j, 2], p[k, 0], p[k, 1], p[k, 2]
            square += a * a + b * b + c * c
            xx, xy, xz = xx + x * x, xy + x * y, xz + x * z
            yy, yz, zz = yy + y * y, yz + y * z, zz + z * z
            ax, ay, az = ax + a * x, ay + a * y, az + a * z
            bx, by, bz = bx + b * x, by + b * y, bz + b * z
            cx, cy, cz = cx + c * x, cy + c * y, cz + c * z
    trace, spread = ax + by + cz, xx + yy + zz
    # Davenport's equation for the rotation, with its eigenvalue taken as the trace.
    turn = cy - bz, az - cx, bx - ay
    u, v, t = _solve_symmetric(
        (2 * (by + cz), -ay - bx, -az - cx, 2 * (ax + cz), -bz - cy, 2 * (ax + by)), turn
    )
    if not u * u + v * v + t * t < 1:
        return np.inf, np.inf, 0.0, 0.0, 0.0
    overlap = trace + u * turn[0] + v * turn[1] + t * turn[2]
    ridge = 1e-9 * spread  # for sheets
    moments = xx + ridge, xy, xz, yy + ridge, yz, zz + ridge
    explained = 0.0
    for sums in ((ax, ay, az), (bx, by, bz), (cx, cy, cz)):
        x, y, z = _solve_symmetric(moments, sums)
        explained += x * sums[0] + y * sums[1] + z * sums[2]
    non_rigid = np.sqrt(max(0.0, 1 - overlap / square * overlap / spread))
    return non_rigid, np.sqrt(max(0.0, 1 - explained / square)), u, v, t


@inlined
def _solve_symmetric(
    matrix: tuple[float, float, float, float, float, float], right: tuple[float, float, float]
) -> tuple[float, float, float]:
    xx, xy, xz, yy, yz, zz = matrix
    x, y, z = right
    cxx, cxy, cxz = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    cyy, cyz, czz = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
    scale = 1 / (xx * cxx + xy * cxy + xz * cxz)
    return (
        scale * (x * cxx + y * cxy + z * cxz),
        scale * (x * cxy + y * cyy + z * cyz),
        scale * (x * cxz + y * cyz + z * czz),
    )
