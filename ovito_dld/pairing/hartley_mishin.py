"""Hartley and Mishin's rule, for the bonds of one atom.

Each bond q takes the bond p of an environment that is nearest in angle. The pair is dropped
beyond the cone; where two q claim one p, the q whose length is nearer the shortest p is kept.

Where a crystal's bonds lie too close in angle for that, as in graphite, q takes the nearest p
within the cone, and of two rivals the nearer is kept.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.runtime.kernel import inlined, unsigned
from ovito_dld.runtime.quads import lanes, load, with_dyad, zero
from ovito_dld.runtime.types import Indices, Vectors

COLLINEAR = 0.995  # the cosine between two bonds along one line
SHELLS_APART = 1.45  # the ratio of lengths from which an environment may hold such bonds
FARTHEST = 0.5  # of its length: how far a bond may end from its p, when they pair by distance
SPANNING = 0.05  # the least det M / (tr M / 3)³ of M = Σ q ⊗ p that determines F1 well


class Pairs(NamedTuple):
    """Scratch space for one atom. The fourth columns are for lengths."""

    q: Vectors
    p: Vectors
    chosen: Indices  # per q, its p or -1
    claims: Indices  # per p, its q or -1
    hits: Indices  # per ideal site, how many q lie near one of its bonds


@inlined
def choose_partners(
    pairs: Pairs, count: int, size: int, least_cosine: float, by_distance: bool
) -> int:
    """Fill `pairs.chosen`, and return the number of pairs."""
    q, p, chosen, claims, _ = pairs
    shortest, longest = np.inf, 0.0
    for k in range(unsigned(size)):
        length = np.sqrt(p[k, 0] * p[k, 0] + p[k, 1] * p[k, 1] + p[k, 2] * p[k, 2])
        shortest, longest = min(shortest, length), max(longest, length)
        p[k, 3], claims[k] = 1 / length, -1
    paired = 0
    for j in range(count):
        a, b, c = q[j, 0], q[j, 1], q[j, 2]
        length = np.sqrt(a * a + b * b + c * c)
        if by_distance:
            partner, q[j, 3] = _nearest(p, size, a, b, c, length, least_cosine)
        else:
            partner = _nearest_in_angle(p, size, a, b, c, least_cosine * length)
            if partner >= 0 and longest > SHELLS_APART * shortest:
                partner = _nearest_along(p, size, partner, length)
            q[j, 3] = abs(length - shortest)
        chosen[j] = partner
        if partner < 0:
            continue
        rival = claims[partner]
        if rival < 0:
            claims[partner] = j
            paired += 1
        elif q[j, 3] < q[rival, 3]:
            claims[partner], chosen[rival] = j, -1
        else:
            chosen[j] = -1
    return paired


@inlined
def determines(pairs: Pairs, count: int, planar: bool) -> bool:
    """Whether the chosen pairs span space, or the plane of a sheet, and keep its handedness."""
    sums = zero(), zero(), zero()
    for j in range(count):
        if pairs.chosen[unsigned(j)] >= 0:
            partner = load(pairs.p, pairs.chosen[unsigned(j)])
            sums = with_dyad(sums, lanes(load(pairs.q, j)), partner)
    (ax, ay, az), (bx, by, bz), (cx, cy, cz) = lanes(sums[0]), lanes(sums[1]), lanes(sums[2])
    mean = (ax + by + cz) / 3
    if planar:
        return ax * by + by * cz + ax * cz - ay * bx - az * cx - bz * cy > SPANNING * mean**2
    volume = ax * (by * cz - bz * cy) + ay * (bz * cx - bx * cz) + az * (bx * cy - by * cx)
    return volume > SPANNING * mean**3


@inlined
def _nearest_in_angle(p: Vectors, size: int, a: float, b: float, c: float, best: float) -> int:
    partner = -1
    for k in range(size):
        row = unsigned(k)
        along = (a * p[row, 0] + b * p[row, 1] + c * p[row, 2]) * p[row, 3]
        partner = k if along > best else partner
        best = max(along, best)
    return partner


@inlined
def _nearest_along(p: Vectors, size: int, partner: int, length: float) -> int:
    """Angle cannot tell the bonds along one line apart, so length does."""
    u, v, t, scale = p[partner, 0], p[partner, 1], p[partner, 2], p[partner, 3]
    for k in range(size):
        along = (u * p[k, 0] + v * p[k, 1] + t * p[k, 2]) * scale * p[k, 3]
        if along > COLLINEAR and abs(length - 1 / p[k, 3]) < abs(length - 1 / p[partner, 3]):
            partner = k
    return partner


@inlined
def _nearest(
    p: Vectors, size: int, a: float, b: float, c: float, length: float, least_cosine: float
) -> tuple[int, float]:
    partner, best = -1, (FARTHEST * length) ** 2
    for k in range(size):
        gap = (a - p[k, 0]) ** 2 + (b - p[k, 1]) ** 2 + (c - p[k, 2]) ** 2
        partner = k if gap < best else partner
        best = min(gap, best)
    k = max(partner, 0)
    inside = (a * p[k, 0] + b * p[k, 1] + c * p[k, 2]) * p[k, 3] > least_cosine * length
    return partner if inside else -1, best
