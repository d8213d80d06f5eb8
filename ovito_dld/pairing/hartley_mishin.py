"""Hartley and Mishin's pairing, with the cones turned to a given lattice orientation.

Each bond q takes the bond p of an environment that is nearest in angle. The pair is dropped
beyond the cone; where two q claim one p, the q whose length is nearer the shortest p is kept.
Orientations are quaternions (x, y, z, w) that turn an environment into the current frame.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.neighborhoods.bonds import Bonds, load_vectors
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import inlined, kernel, unsigned
from ovito_dld.runtime.types import Array, Steps

# How well an atom fits its environment.
DISORDERED, CRYSTALLINE, COMPLETE = 0, 1, 2

# Root-mean-square misses of the pairs, relative to their length, that a crystal may have.
# At half the melting point the non-affine miss is about 0.08.
MOST_NON_AFFINE = 0.18
MOST_NON_RIGID = 0.25

COLLINEAR = 0.995  # the cosine between two bonds along one line
NEVER_CLEAR = 2.0  # a cosine that no pair reaches


class Sites(NamedTuple):
    """The environments on offer, as the points of `bonds`."""

    bonds: Bonds
    own: Array  # per atom, its own site or -1; empty if no atom has one
    common: Array  # sites that any atom may take
    clear_cosine: float  # a q this near a p is nearer to it than to any other


class Matches(NamedTuple):
    """Per atom, the outcome of its pairing."""

    slots: Array  # per bond: which bond of the site it pairs with, or -1; empty in trials
    sites: Array
    orientations: Array  # the rotation that best fits the pairs
    quality: Array
    misses: Array  # (n, 3): the unpaired bonds, the non-rigid miss and the non-affine miss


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


def empty_matches(atoms: int, bonds: int = 0) -> Matches:
    return Matches(
        np.empty(bonds, dtype=np.int32),
        np.empty(atoms, dtype=np.int64),
        np.empty((atoms, 4)),
        np.empty(atoms, dtype=np.int8),
        np.empty((atoms, 3), dtype=np.float32),
    )


class Matcher:
    """Pairs the bonds of chosen atoms."""

    def __init__(self, bonds: Bonds, sites: Sites, max_angle: float) -> None:
        self.bonds, self.sites = bonds, sites
        self.least_cosine = float(np.cos(np.radians(max_angle)))
        self._width = max(bonds.widest(), sites.bonds.widest()) + 16  # apart in the cache

    def scratch(self) -> Scratch:
        return Scratch(*np.empty((2, self._width, 4)), *np.empty((2, self._width), dtype=np.int64))

    def pair(self, atoms: Array, cones: Array, out: Matches) -> Steps[None]:
        """Pair `atoms` under one orientation, or one each, and update their entries of `out`."""
        yield from self._run(atoms, atoms, cones, out)

    def trial(self, atoms: Array, cones: Array) -> Steps[Matches]:
        """What pairing `atoms`, which may repeat, would give."""
        out = empty_matches(len(atoms))
        yield from self._run(atoms, np.arange(len(atoms)), cones, out)
        return out

    def _run(self, atoms: Array, rows: Array, cones: Array, out: Matches) -> Steps[None]:
        def pair(start: int, stop: int) -> None:
            turns = np.ascontiguousarray(cones[start:stop] if cones.ndim == 2 else cones[None])
            _pair_atoms(
                self.bonds, self.sites, self.least_cosine, self.scratch(), out, atoms[start:stop],
                rows[start:stop], turns,
            )  # fmt: skip

        yield from map_chunks(pair, len(atoms), self.bonds.chunk_size)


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


@kernel
def _pair_atoms(
    bonds: Bonds,
    sites: Sites,
    least_cosine: float,
    scratch: Scratch,
    out: Matches,
    atoms: Array,
    rows: Array,
    cones: Array,
) -> None:
    for k in range(len(atoms)):
        c = min(k, len(cones) - 1)
        cone = cones[c, 0], cones[c, 1], cones[c, 2], cones[c, 3]
        pair_atom(bonds, sites, least_cosine, scratch, out, atoms[k], rows[k], cone)


@inlined
def pair_atom(
    bonds: Bonds,
    sites: Sites,
    least_cosine: float,
    scratch: Scratch,
    out: Matches,
    i: int,
    row: int,
    cone: tuple[float, float, float, float],
) -> None:
    """An atom keeps its own site, unless it has plainly moved to another sublattice."""
    zero = np.int64(0)  # A plain 0 would have Numba compile `load_vectors` twice.
    count = load_vectors(bonds, i, scratch.q, zero)
    own = sites.own[i] if len(sites.own) else -1
    offsets = sites.bonds.offsets
    x, y, z, w = cone
    best = -np.inf
    out.quality[row], out.sites[row] = DISORDERED, -1
    for k in range(-1 if own >= 0 else 0, len(sites.common)):
        site = own if k < 0 else sites.common[k]
        size = offsets[site + 1] - offsets[site]
        if own >= 0 and k >= 0 and (out.quality[row] or offsets[own + 1] - offsets[own] < size):
            continue
        load_vectors(sites.bonds, site, scratch.p, zero)
        _turn(scratch.p, size, cone)
        paired = count
        if count != size or not _pair_in_order(
            scratch, count, max(least_cosine, sites.clear_cosine)
        ):
            paired = _choose_partners(scratch, count, size, least_cosine)
        non_rigid, non_affine, u, v, t = _fit_pairs(scratch, count)
        quality = DISORDERED
        if (
            count - paired <= count // 7
            and 2 * paired > size
            and non_affine <= MOST_NON_AFFINE
            and non_rigid <= MOST_NON_RIGID
        ):
            quality = COMPLETE if paired == count else CRYSTALLINE
        score = paired - (non_rigid if non_rigid < 1 else 1.0)
        if k >= 0 and (score <= best if own < 0 else quality == DISORDERED):
            continue
        best = score
        out.sites[row], out.quality[row] = site, quality
        out.misses[row, 0], out.misses[row, 1] = count - paired, non_rigid
        out.misses[row, 2] = non_affine
        norm = 1 / np.sqrt(1 + u * u + v * v + t * t)
        out.orientations[row, 0] = norm * (x + w * u + v * z - t * y)
        out.orientations[row, 1] = norm * (y + w * v + t * x - u * z)
        out.orientations[row, 2] = norm * (z + w * t + u * y - v * x)
        out.orientations[row, 3] = norm * (w - u * x - v * y - t * z)
        if len(out.slots):
            for b in range(count):
                out.slots[unsigned(bonds.offsets[i] + b)] = scratch.chosen[b]


@inlined
def _turn(p: Array, size: int, cone: tuple[float, float, float, float]) -> None:
    x, y, z, w = cone
    for k in range(size if w != 1 else 0):
        a, b, c = p[k, 0], p[k, 1], p[k, 2]
        u, v, t = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
        p[k, 0] = a + w * u + y * t - z * v
        p[k, 1] = b + w * v + z * u - x * t
        p[k, 2] = c + w * t + x * v - y * u


@inlined
def _pair_in_order(scratch: Scratch, count: int, cosine: float) -> bool:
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
def _choose_partners(scratch: Scratch, count: int, size: int, least_cosine: float) -> int:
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


@inlined
def _fit_pairs(scratch: Scratch, count: int) -> tuple[float, float, float, float, float]:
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
