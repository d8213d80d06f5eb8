"""Each atom on its own: which environment of a crystal it has, and how that is turned.

An atom first tries the orientation that prevails in the frame. Only if that fails does it search:
two of its bonds are laid on each like pair of ideal ones. An orientation R turns the crystal's
axes into the frame's, so that q ≈ R p. Its miss is √(Σ |q − s R p|² / Σ |q|²) at the best scale s.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.quaternions import (
    UNTURNED,
    Turn,
    matrices_of,
    matrix_of,
    nearest_variants,
    normalized,
    store_turn,
    times,
    turn_at,
    turned_back,
    undone,
)
from ovito_dld.grains.environments import ACROSS, Environments, slots_at, voxel_at
from ovito_dld.neighborhoods.bonds import Bonds, link_quad, offsets_of, places_of
from ovito_dld.runtime.graphs import distinct
from ovito_dld.runtime.kernel import inlined, kernel, unsigned
from ovito_dld.runtime.quads import lanes, load_row, quad, scalar_product, store, with_dyad, zero
from ovito_dld.runtime.storage import Place, blocks_of, large_full, large_zeros
from ovito_dld.runtime.tiling import map_points
from ovito_dld.runtime.types import (
    Array,
    Indices,
    Labels,
    Mask,
    Quaternions,
    Scalars,
    Steps,
    Vectors,
)

# Misses. At half the melting point they are about 0.08; a bcc atom misses fcc by 0.16.
MOST_MISS = 0.2
COLD_MISS = 0.11  # what a crystal without heat may have, as beside a core
OVER_NOISE = 2.4  # times the lower quartile of the frame's misses
CLEAR_MISS = 0.13  # no other environment will do better than this
FAULT_PENALTY = 0.005  # lets a lattice site win where a surface hides the difference
STRAY_PENALTY = 0.3  # times the share of the bonds that have no partner
BETTER = 0.6  # of an atom's miss, which a further crystal must stay below to take it

BONDS_PER_STRAY = 7  # one bond in so many may have no partner
FRINGE = 0.94  # of the cutoff: a bond beyond it may be of the next shell, and need not pair
PROBES = 24
AGREEING = 8.0  # degrees between probes of one grain
GOLDEN_RATIO = 0.6180339887
MISS_STEPS = 1000  # of a histogram, which is quicker than a sort and as independent of the order
PADDING = 64  # rows of scratch space, which keep the threads apart in the cache


class Recognition(NamedTuple):
    """Per atom, its best match so far."""

    kinds: Labels  # int16: the environment, or -1
    phases: Labels  # int8: the crystal that it is of
    orientations: Quaternions  # float32
    misses: Scalars  # float32, with the penalties; infinite without a match
    lacking: Labels  # int8: the ideal bonds that found no partner
    strays: Labels  # int8: the atom's bonds that found none


def unrecognized(count: int, beside: Place = None) -> Recognition:
    return Recognition(
        large_full(count, -1, np.int16, beside),
        large_zeros(count, np.int8, beside),
        large_zeros((count, 4), np.float32, beside),
        large_full(count, np.inf, np.float32, beside),
        large_zeros(count, np.int8, beside),
        large_zeros(count, np.int8, beside),
    )


def recognized_sample(
    bonds: Bonds, environments: Environments, atoms: Indices
) -> tuple[Recognition, Quaternions]:
    """The matches of a few `atoms`, in their order, and the orientation that prevails."""
    found = unrecognized(len(atoms))
    expected = _prevailing(bonds, environments, evenly(atoms, 2 * PROBES))
    _match(bonds, environments, atoms, np.arange(len(atoms)), expected[None], 0, found)
    found.kinds[found.misses >= miss_limit(found.misses)] = -1
    return found, expected


def evenly(atoms: Indices, count: int = PROBES) -> Indices:
    """A few of `atoms`. Steps of the golden ratio do not fall in with the rows of a crystal."""
    return atoms[_golden_places(len(atoms), count)]


def evenly_among(mask: Mask, count: int = PROBES) -> Indices:
    """As `evenly`, of the atoms in `mask`, without a list of them all."""
    blocks = blocks_of(len(mask))
    firsts = offsets_of(np.array([np.count_nonzero(mask[rows]) for rows in blocks]))
    places = _golden_places(firsts[-1], count)
    parts = zip(
        blocks, firsts, np.split(places, np.searchsorted(places, firsts[1:-1])), strict=False
    )
    found = [
        rows.start + np.flatnonzero(mask[rows])[at - first] for rows, first, at in parts if len(at)
    ]
    return np.concatenate([places[:0], *found])


def _golden_places(total: int, count: int) -> Indices:
    return distinct((np.arange(count if total else 0) * GOLDEN_RATIO % 1 * total).astype(int))


def recognize(
    bonds: Bonds, environments: Environments, allowed: Mask, out: Recognition, phase: int = 0
) -> Steps[Quaternions]:
    """Match the `allowed` atoms, and record in `out` those that fit better than before.

    Returns the orientation that prevails among them.
    """
    expected = _prevailing(bonds, environments, evenly_among(allowed, 2 * PROBES))

    def match(start: int, stop: int) -> None:
        atoms = start + np.flatnonzero(allowed[start:stop])
        _match(bonds, environments, atoms, atoms, expected[None], phase, out)

    # The misses decide what is recorded, so they are stored last.
    outputs = [*(values for values in out if values is not out.misses), out.misses]
    yield from map_points(match, bonds.positions, 2 * bonds.chunk_size, outputs)
    return expected


def miss_limit(misses: Scalars) -> float:
    """The greatest miss of a crystal whose atoms have `misses`, given its heat."""
    tally = np.zeros(MISS_STEPS, dtype=np.int64)
    for own in (misses[rows] for rows in blocks_of(len(misses))):
        tally += np.bincount((own[own < MOST_MISS] * MISS_STEPS).astype(int), minlength=MISS_STEPS)
    quartile = np.searchsorted(tally.cumsum(), tally.sum() / 4) / MISS_STEPS
    return float(np.clip(OVER_NOISE * quartile, COLD_MISS, MOST_MISS))


def paired_with_ideal(
    vectors: Vectors, environments: Environments, kinds: Labels, orientations: Quaternions
) -> tuple[Vectors, Indices]:
    """Padded bonds (n, k, 3) in the crystal's axes, and their rows of ideal vectors, or -1."""
    turned = vectors @ matrices_of(orientations)
    slots = slots_at(environments, kinds[:, None], turned)
    rows = environments.sites.offsets[kinds, None] + slots
    near = np.linalg.norm(turned, axis=2) <= environments.cutoff
    return turned, np.where((slots >= 0) & near, rows, -1)


def _match(
    bonds: Bonds,
    environments: Environments,
    atoms: Indices,
    rows: Indices,
    expected: Quaternions,
    phase: int,
    out: Recognition,
) -> None:
    width = int((bonds.offsets[atoms + 1] - bonds.offsets[atoms]).max(initial=0))
    _recognize(bonds, environments, scratch(width, environments), atoms, rows, expected, phase, out)


def _prevailing(bonds: Bonds, environments: Environments, probes: Indices) -> Quaternions:
    found = unrecognized(len(probes))
    _match(bonds, environments, probes, np.arange(len(probes)), np.empty((0, 4)), 0, found)
    good = found.misses < miss_limit(found.misses)
    perfect = good & (found.kinds < environments.sites.perfect)
    turns = found.orientations[perfect if perfect.any() else good].astype(float)
    if not len(turns):
        return UNTURNED
    angles = nearest_variants(turns[:, None], turns, environments.symmetries)[1]
    best = turns[np.minimum(angles, AGREEING).sum(axis=1).argmin()]
    return best / np.linalg.norm(best)


class Scratch(NamedTuple):
    q: Vectors  # an atom's bonds, with the squared length in a fourth column
    u: Vectors  # the same in the crystal's axes
    voxels: Indices
    claims: Array


def scratch(width: int, environments: Environments) -> Scratch:
    size = width + int(np.diff(environments.sites.offsets).max()) + PADDING
    return Scratch(
        np.empty((size, 4)),
        np.empty((size, 4)),
        np.empty(size, unsigned),
        np.empty(size, np.int8),
    )


class Match(NamedTuple):
    miss: float
    kind: int
    turn: Turn
    lacking: int
    strays: int


@kernel
def _recognize(
    bonds: Bonds,
    environments: Environments,
    space: Scratch,
    atoms: Indices,
    rows: Indices,
    expected: Quaternions,
    phase: int,
    out: Recognition,
) -> None:
    has_expected = len(expected) > 0
    turn = turn_at(expected, 0) if has_expected else (0.0, 0.0, 0.0, 1.0)
    for k in range(len(atoms)):
        count, row = load_within(bonds, atoms[k], environments.cutoff, space.q), unsigned(rows[k])
        if 2 * count <= environments.sites.fewest:
            continue
        found = best_match(
            environments, space, count, turn, has_expected, np.True_, count // BONDS_PER_STRAY
        )
        if found.miss < BETTER * out.misses[row] and found.miss < MOST_MISS:
            record(out, row, found)
            out.phases[row] = phase


@inlined
def record(out: Recognition, row: int, found: Match) -> None:
    out.kinds[row], out.misses[row] = found.kind, found.miss
    out.lacking[row], out.strays[row] = found.lacking, min(found.strays, 127)
    store_turn(out.orientations, row, found.turn)


@inlined
def load_within(bonds: Bonds, i: int, cutoff: float, q: Vectors) -> int:
    count = np.int64(0)
    for b in places_of(bonds.offsets, i):
        vector = link_quad(bonds.positions, bonds.cell, i, bonds.links[b])
        (x, y, z), square = lanes(vector), scalar_product(vector, vector)
        store(q, count, quad(x, y, z, square))
        count += square <= cutoff * cutoff
    return count  # type: ignore[return-value]


@inlined
def best_match(
    environments: Environments,
    space: Scratch,
    count: int,
    expected: Turn,
    has_expected: bool,
    search: bool,
    allowed: int,
) -> Match:
    """Every environment under `expected`; then the search. `allowed` bonds may be strays."""
    triangles, kinds = environments.triangles, len(environments.sites.offsets) - 1
    best, triad, sides = Match(np.inf, -1, expected, 0, 0), expected, (0.0, 0.0, 0.0)
    for t in range(-1 if has_expected else 0, len(triangles) if search else 0):
        start, first, last = expected, 0, kinds
        if t == 0:
            if best.miss < CLEAR_MISS and _is_whole(environments, best):
                break
            triad, sides = _triad(space.q, count)
        if t >= 0:
            if not (
                abs(triangles[t, 1] - sides[0]) < environments.side_tolerance
                and abs(triangles[t, 2] - sides[1]) < environments.side_tolerance
                and abs(triangles[t, 3] - sides[2]) < environments.side_tolerance
            ):
                continue
            ideal = triangles[t, 4], triangles[t, 5], triangles[t, 6], triangles[t, 7]
            start, first = times(triad, undone(ideal)), int(triangles[t, 0])
            last = first + 1
        wanted = 0xFFFFFFFF if t < 0 else 1 << (first & 31)
        offered = _offered(environments, space, count, start, allowed, wanted)
        for kind in range(first, last if offered else first):
            if offered >> (kind & 31) & 1:
                found = _trial(environments, space, count, kind, start, allowed)
                best = found if found.miss < best.miss else best
                if (
                    environments.distinct
                    and best.miss < MOST_MISS
                    and _is_whole(environments, best)
                ):
                    return best
    return best


@inlined
def _is_whole(environments: Environments, match: Match) -> bool:
    """Whether nothing is left that another environment could explain."""
    return match.strays == 0 and (match.kind < environments.sites.perfect or match.lacking == 0)


@inlined
def _offered(
    environments: Environments, space: Scratch, count: int, turn: Turn, allowed: int, wanted: int
) -> int:
    """Turn the bonds into the crystal's axes, and return the `wanted` environments that may fit."""
    m, fringe = matrix_of(turn), (FRINGE * environments.cutoff) ** 2
    none = one = two = wanted  # those with up to so many strays
    for j in range(count):
        row = unsigned(j)
        turned = turned_back(m, space.q, row)
        store(space.u, row, turned)
        voxel = space.voxels[row] = voxel_at(environments, turned)
        offers = int(environments.offers[voxel]) if space.q[row, 3] < fringe else wanted
        none, one, two = none & offers, (one & offers) | none, (two & offers) | one
        if allowed <= 2 and (two if allowed == 2 else one) == 0:
            return 0
    return wanted if allowed > 2 else two if allowed == 2 else one


@inlined
def _trial(
    environments: Environments, space: Scratch, count: int, kind: int, turn: Turn, allowed: int
) -> Match:
    """The match with one environment, of the bonds that `_offered` has turned by `turn`."""
    claims, voxels, p = space.claims, space.voxels, environments.sites.vectors
    first = environments.sites.offsets[unsigned(kind)]
    size = environments.sites.offsets[unsigned(kind + 1)] - first
    for k in range(size):
        claims[unsigned(k)] = 0
    fringe, paired, strays = (FRINGE * environments.cutoff) ** 2, 0, 0
    sums, squares, own = (zero(), zero(), zero()), zero(), 0.0
    for bond in range(count):
        j = unsigned(bond)
        slot = environments.slots[unsigned(kind), voxels[j]]
        if slot < 0 or claims[unsigned(slot)]:
            strays += space.q[j, 3] < fringe
            if strays > allowed:
                return Match(np.inf, kind, turn, 0, 0)
            continue
        claims[unsigned(slot)], partner = 1, load_row(p, first + slot)
        paired, own, squares = paired + 1, own + space.q[j, 3], squares + partner * partner
        sums = with_dyad(sums, (space.u[j, 0], space.u[j, 1], space.u[j, 2]), partner)
    (ax, ay, az), (bx, by, bz), (cx, cy, cz) = lanes(sums[0]), lanes(sums[1]), lanes(sums[2])
    ideal = scalar_product(squares, quad(1.0, 1.0, 1.0, 0.0))
    # Davenport's equation for the Gibbs vector of the rotation, with the trace as its eigenvalue.
    twist = cy - bz, az - cx, bx - ay
    u, v, w = _solve_symmetric(
        (2 * (by + cz), -ay - bx, -az - cx, 2 * (ax + cz), -bz - cy, 2 * (ax + by)), twist
    )
    if not u * u + v * v + w * w < 1 or (2 * paired <= size and allowed < count):
        return Match(np.inf, kind, turn, 0, 0)
    overlap = ax + by + cz + u * twist[0] + v * twist[1] + w * twist[2]
    miss = np.sqrt(max(0.0, 1 - overlap * overlap / (own * ideal)))
    miss += STRAY_PENALTY * strays / count + FAULT_PENALTY * (kind >= environments.sites.perfect)
    return Match(miss, kind, normalized(times(turn, (u, v, w, 1.0))), size - paired, strays)


@inlined
def _triad(q: Vectors, count: int) -> tuple[Turn, tuple[float, float, float]]:
    """The orientation and the sides of the triangle of the shortest bond and its nearest."""
    first, second, least = 0, -1, np.inf
    for j in range(count):
        first = j if q[j, 3] < q[first, 3] else first
    for j in range(count):
        along = q[j, 0] * q[first, 0] + q[j, 1] * q[first, 1] + q[j, 2] * q[first, 2]
        gap = q[j, 3] + q[first, 3] - 2 * along
        if gap < least and along * along < ACROSS**2 * q[j, 3] * q[first, 3]:
            second, least = j, gap
    if second < 0:
        return (0.0, 0.0, 0.0, 1.0), (np.inf, np.inf, np.inf)
    one, two = np.sqrt(q[first, 3]), np.sqrt(q[second, 3])
    a, b, c = q[first, 0] / one, q[first, 1] / one, q[first, 2] / one
    x, y, z = q[second, 0] / two, q[second, 1] / two, q[second, 2] / two
    xx, yx, zx, _ = normalized((a + x, b + y, c + z, 0.0))
    xy, yy, zy, _ = normalized((a - x, b - y, c - z, 0.0))
    xz, yz, zz = yx * zy - zx * yy, zx * xy - xx * zy, xx * yy - yx * xy
    if xx + yy + zz > 0:
        turn = zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz
    elif xx > max(yy, zz):
        turn = 1 + xx - yy - zz, xy + yx, xz + zx, zy - yz
    elif yy > zz:
        turn = xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx
    else:
        turn = xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy
    return normalized(turn), (one, two, np.sqrt(least))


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
