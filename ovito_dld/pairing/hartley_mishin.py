"""Hartley and Mishin's rule, for the bonds of one atom.

Each bond q takes the bond p of an environment that is nearest in angle. The pair is dropped
beyond the cone; where two q claim one p, the q whose length is nearer the shortest p is kept.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.neighborhoods.bonds import Bonds, load_vectors
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import inlined, kernel
from ovito_dld.runtime.types import Array, Steps

COLLINEAR = 0.995  # the cosine between two bonds along one line
NEVER_CLEAR = 2.0  # a cosine that no pair reaches


class Scratch(NamedTuple):
    q: Array
    p: Array
    chosen: Array
    claims: Array


def clear_cosine(bonds: Bonds) -> Steps[float]:
    """The cosine of half the least angle between two bonds of any one point."""
    width = bonds.widest() + 1

    def greatest(start: int, stop: int) -> float:
        return _greatest_cosine(bonds, start, stop, np.empty((width, 4)))  # type: ignore[no-any-return]

    cosine = max((yield from map_chunks(greatest, len(bonds.positions), bonds.chunk_size)))
    return float(np.sqrt((1 + cosine) / 2)) + 1e-9 if cosine < COLLINEAR else NEVER_CLEAR


@kernel
def _greatest_cosine(bonds: Bonds, start: int, stop: int, p: Array) -> float:
    greatest = -1.0
    for i in range(start, stop):
        for k in range(load_vectors(bonds, i, p, np.int64(0))):
            x, y, z = p[k, 0], p[k, 1], p[k, 2]
            scale = 1 / np.sqrt(x * x + y * y + z * z)
            p[k, 0], p[k, 1], p[k, 2] = x, y, z = x * scale, y * scale, z * scale
            for m in range(k):
                cosine = x * p[m, 0] + y * p[m, 1] + z * p[m, 2]
                if cosine > greatest:
                    greatest = cosine
    return greatest


@inlined
def turn_bonds(p: Array, size: int, cone: tuple[float, float, float, float]) -> None:
    x, y, z, w = cone
    for k in range(size if w != 1 else 0):
        a, b, c = p[k, 0], p[k, 1], p[k, 2]
        u, v, t = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
        p[k, 0] = a + w * u + y * t - z * v
        p[k, 1] = b + w * v + z * u - x * t
        p[k, 2] = c + w * t + x * v - y * u


@inlined
def pair_in_order(scratch: Scratch, count: int, cosine: float) -> bool:
    """The usual case, which needs no search: an atom has its old neighbours, in their old order."""
    q, p = scratch.q, scratch.p
    for k in range(count):
        a, b, c, x, y, z = q[k, 0], q[k, 1], q[k, 2], p[k, 0], p[k, 1], p[k, 2]
        along, squares = a * x + b * y + c * z, (a * a + b * b + c * c) * (x * x + y * y + z * z)
        if not along * abs(along) > cosine * cosine * squares:
            return False
        scratch.chosen[k] = k
    return True


@inlined
def choose_partners(scratch: Scratch, count: int, size: int, least_cosine: float) -> int:
    """Fill `scratch.chosen`, and return the number of pairs."""
    q, p, chosen, claims = scratch
    shortest, longest = np.inf, 0.0
    for k in range(size):
        length = np.sqrt(p[k, 0] * p[k, 0] + p[k, 1] * p[k, 1] + p[k, 2] * p[k, 2])
        shortest, longest = min(shortest, length), max(longest, length)
        p[k, 3], claims[k] = 1 / length, -1
    paired = 0
    for j in range(count):
        a, b, c = q[j, 0], q[j, 1], q[j, 2]
        length = q[j, 3] = np.sqrt(a * a + b * b + c * c)
        best, partner = least_cosine * length, -1
        for k in range(size):
            along = (a * p[k, 0] + b * p[k, 1] + c * p[k, 2]) * p[k, 3]
            partner = k if along > best else partner
            best = max(along, best)
        if partner >= 0 and longest > 1.45 * shortest:
            # Angle cannot tell the bonds along one line apart, so length does.
            u, v, t, scale = p[partner, 0], p[partner, 1], p[partner, 2], p[partner, 3]
            for k in range(size):
                along = (u * p[k, 0] + v * p[k, 1] + t * p[k, 2]) * scale * p[k, 3]
                nearer = abs(length - 1 / p[k, 3]) < abs(length - 1 / p[partner, 3])
                if along > COLLINEAR and nearer:
                    partner = k
        chosen[j] = partner
        if partner < 0:
            continue
        rival = claims[partner]
        if rival < 0:
            claims[partner] = j
            paired += 1
        elif abs(length - shortest) < abs(q[rival, 3] - shortest):
            claims[partner], chosen[rival] = j, -1
        else:
            chosen[j] = -1
    return paired
