"""Each atom's pairs, under the orientation that its domain has there.

An atom pairs with its own environment in the reference, or with the best of the ideal ones. The
cones are its domain's, and follow the lattice only where that is bent.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.crystal import MOST_BONDS, Crystal
from ovito_dld.crystals.quaternions import (
    Turn,
    added,
    dot,
    matrix_of,
    normalized,
    overlap_at,
    times,
    turn_at,
    turned_back,
    undone,
)
from ovito_dld.frames.cell import unit
from ovito_dld.grains.environments import Environments, Sites, voxel_at
from ovito_dld.neighborhoods.bonds import Bonds, load_vectors, neighbor_of, places_of
from ovito_dld.pairing.hartley_mishin import Pairs, choose_partners, determines
from ovito_dld.runtime.kernel import inlined, kernel, unsigned
from ovito_dld.runtime.quads import load, load_row, scalar_product, store, zero
from ovito_dld.runtime.tiling import PerBond, map_points
from ovito_dld.runtime.types import Array, Indices, Labels, Mask, Quaternions, Steps
from ovito_dld.status import Environment

UNBENT = 0.4  # of the crystal's pairing angle: within it, an atom keeps its domain's cones
UNBENT_BY_DISTANCE = 3.0  # degrees; long bonds that lie close together need truer cones
WIDE_ANGLE = 50.0  # degrees, for an atom of a core that the usual cones leave undetermined
CLEAR = 0.65  # of the way to the edge of a cone: a q so near a p needs no search
FEWER_HITS = 1  # than the best site has, with which another may still win under the rule
UNTURNED_SQUARE = 1e-28  # of a quaternion's vector part: a turn that is only rounding
NO_SITE = -1
PADDING = 16  # rows of scratch space, which keep the threads apart in the cache

_WIDE_COSINE = float(np.cos(np.radians(WIDE_ANGLE)))
_LATTICE, _FAULT = int(Environment.LATTICE), int(Environment.FAULT)


class Rule(NamedTuple):
    least_cosine: float
    by_distance: bool
    automatic: bool  # whether an undetermined atom may try `WIDE_ANGLE`, and else loses its pairs
    clear: float  # the squared distance from a p within which q is sure to pair with it
    unbent: float  # the overlap of quaternions that `UNBENT` means
    planar: bool


class Cones(NamedTuple):
    """How the lattice lies at each atom."""

    labels: Labels  # per atom, its domain
    environments: Labels  # per atom, its `Environment`
    orientations: Quaternions  # per atom
    usual: Quaternions  # per domain
    active: Mask  # per domain, whether it is of the crystal at hand


class OwnSites(NamedTuple):
    """The environments of the same atoms in the reference."""

    bonds: Bonds
    match: Indices  # per atom, its index there or -1; empty if there is no such reference
    bends: Quaternions  # per atom there, its turn from the mean; empty unless that is bent
    turns: Quaternions  # per domain, from the crystal's axes to the reference's; NaN for a twin


class Partners(NamedTuple):
    sites: Indices  # per atom: an ideal environment from 0 up, or its own as -2 - index
    slots: Indices  # per bond, which bond of that site it pairs with, or -1


def pairing_rule(crystal: Crystal, sites: Sites, cutoff: float, max_angle: float) -> Rule:
    """`cutoff` and `max_angle` are the user's, or 0."""
    angle, clear = np.radians(max_angle or crystal.max_angle), np.inf
    for p in np.split(sites.vectors, sites.offsets[1:-1]):
        if not 1 < len(p) <= MOST_BONDS:
            clear = 0.0
            continue
        shortest, others = np.linalg.norm(p, axis=1).min(), ~np.eye(len(p), dtype=bool)
        clear = min(clear, shortest * np.sin(min(angle, np.pi / 6)))
        if crystal.by_distance:
            clear = min(clear, np.linalg.norm(p[:, None] - p, axis=2)[others].min() / 2)
        else:
            cosine = min(1.0, (unit(p) @ unit(p).T)[others].max())
            clear = min(clear, shortest * np.sin(np.arccos(cosine) / 2))
    return Rule(
        float(np.cos(angle)),
        crystal.by_distance,
        not (cutoff or max_angle),
        float(CLEAR * clear) ** 2,
        overlap_at(UNBENT_BY_DISTANCE if crystal.by_distance else UNBENT * crystal.max_angle),
        crystal.planar,
    )


def find_partners(
    bonds: Bonds,
    environments: Environments,
    sites: Sites,
    rule: Rule,
    cones: Cones,
    own: OwnSites,
    first_site: int,
    out: Partners,
) -> Steps[None]:
    """Pair the atoms of one crystal, whose environments are numbered from `first_site` on.

    The first crystal's turn leaves all other atoms unpaired.
    """
    least = max(own.bonds.widest() if len(own.match) else 0, np.diff(sites.offsets).max())

    def pair(start: int, stop: int) -> None:
        if not first_site:
            out.slots[bonds.span(start, stop)], out.sites[start:stop] = -1, NO_SITE
        width = max(bonds.widest(start, stop), least) + PADDING
        hits = np.zeros(len(sites.offsets) + PADDING, dtype=np.int64)
        (q, p), (chosen, claims) = np.empty((2, width, 4)), np.empty((2, width), dtype=np.int64)
        pairs = Pairs(q, p, chosen, claims, hits)
        _pair_atoms(
            bonds, environments, sites, rule, cones, own, pairs, (start, stop, first_site), out
        )

    outputs: list[Array | PerBond] = [PerBond(out.slots, bonds.offsets), out.sites]
    yield from map_points(pair, bonds.positions, 2 * bonds.chunk_size, outputs)


@kernel
def _pair_atoms(
    bonds: Bonds,
    environments: Environments,
    sites: Sites,
    rule: Rule,
    cones: Cones,
    own: OwnSites,
    pairs: Pairs,
    chunk: tuple[int, int, int],
    out: Partners,
) -> None:
    start, stop, first_site = chunk
    for i in range(start, stop):
        label = cones.labels[unsigned(i)]
        if label <= 0 or not cones.active[label]:
            continue
        cone, environment = _cone_at(bonds, cones, rule.unbent, i), cones.environments[unsigned(i)]
        twinned = environment == _FAULT and not _in_intrinsic_fault(bonds, cones, i)
        index = np.int64(own.match[unsigned(i)]) if len(own.match) and not twinned else -1
        least = 0.0
        if index >= 0 and not np.isnan(own.turns[label, 0]):
            count, size = load_vectors(bonds, i, pairs.q), load_vectors(own.bonds, index, pairs.p)
            turn = turn_at(own.turns, label)
            turn = times(turn_at(own.bends, index), turn) if len(own.bends) else turn
            _turn_back(pairs.q, count, times(cone, undone(turn)))
            unchanged = count == size and _pair_in_order(pairs, count, rule.clear)
            if unchanged and (size >= sites.fewest or determines(pairs, count, rule.planar)):
                _keep(bonds, pairs, i, -2 - index, out)
                continue
            paired = choose_partners(pairs, count, size, rule.least_cosine, rule.by_distance)
            sound = determines(pairs, count, rule.planar)
            if sound or not rule.automatic:
                _keep(bonds, pairs, i, -2 - index, out)
            if sound:
                # Only a lattice site may have changed sublattice, or have left a surface.
                moved = sites.perfect > 1 if size >= sites.fewest else 2 * paired <= count
                if paired == count or not (moved and environment == _LATTICE):
                    continue
                least = paired
        count = load_vectors(bonds, i, pairs.q)
        _turn_back(pairs.q, count, cone)
        kinds = len(sites.offsets) - 1 if twinned else sites.perfect
        kind, likely = _pair_by_table(pairs, count, environments, sites, kinds, rule)
        if kind >= 0:
            _keep(bonds, pairs, i, first_site + kind, out)
        else:
            faulted = environment == _FAULT
            _pair_by_rule(
                bonds, sites, rule, pairs, i, faulted, (first_site, kinds, likely), least, out
            )


@inlined
def _pair_by_rule(
    bonds: Bonds,
    sites: Sites,
    rule: Rule,
    pairs: Pairs,
    i: int,
    faulted: bool,
    tried: tuple[int, int, int],
    best: float,
    out: Partners,
) -> None:
    """Keep the best of the first `kinds` sites, if it has more than `best` pairs.

    Only those with `likely` hits are tried. Where none determines F1, a fault atom tries all
    sites, and then any atom tries wider cones.
    """
    first_site, kinds, likely = tried
    count, cosine = bonds.offsets[i + 1] - bonds.offsets[i], rule.least_cosine
    for attempt in range(3 if rule.automatic else 2):
        for kind in range(kinds):
            if attempt == 0 and pairs.hits[unsigned(kind)] < likely:
                continue
            first, size = sites.offsets[kind], sites.offsets[kind + 1] - sites.offsets[kind]
            for k in range(size):
                store(pairs.p, k, load_row(sites.vectors, first + k))
            score = 1.0 * choose_partners(pairs, count, size, cosine, rule.by_distance)
            if score > best and determines(pairs, count, rule.planar):
                score -= _mean_gap(pairs, count) if kinds > 1 else 0.0
                if score > best:
                    best = score
                    _keep(bonds, pairs, i, first_site + kind, out)
            elif not rule.automatic and out.sites[i] == NO_SITE:
                _keep(bonds, pairs, i, first_site + kind, out)
        if best > 0:
            return
        kinds = (len(sites.offsets) - 1) * faulted if attempt == 0 else sites.perfect
        cosine = cosine if attempt == 0 else _WIDE_COSINE


@inlined
def _keep(bonds: Bonds, pairs: Pairs, i: int, site: int, out: Partners) -> None:
    out.sites[unsigned(i)], j = site, unsigned(0)
    for b in places_of(bonds.offsets, i):
        out.slots[b] = pairs.chosen[j]
        j += unsigned(1)


@inlined
def _cone_at(bonds: Bonds, cones: Cones, unbent: float, i: int) -> Turn:
    label, turn = cones.labels[unsigned(i)], turn_at(cones.orientations, unsigned(i))
    usual = turn_at(cones.usual, label)
    if abs(dot(turn, usual)) < unbent:
        for b in places_of(bonds.offsets, i):
            j = neighbor_of(bonds.links[b])
            if cones.labels[j] == label:
                turn = added(turn, turn_at(cones.orientations, j))
        turn = normalized(turn)
    return usual if abs(dot(turn, usual)) >= unbent else turn


@inlined
def _in_intrinsic_fault(bonds: Bonds, cones: Cones, i: int) -> bool:
    """Whether a fault atom lies on its own lattice, and not at a twin or within a thick band."""
    lattice = twin = False
    for b in places_of(bonds.offsets, i):
        j = neighbor_of(bonds.links[b])
        twin |= cones.labels[j] > 0 and cones.labels[j] != cones.labels[i]
        lattice |= cones.environments[j] != _FAULT
    return lattice and not twin


@inlined
def _turn_back(q: Quaternions, count: int, turn: Turn) -> None:
    if turn[0] * turn[0] + turn[1] * turn[1] + turn[2] * turn[2] > UNTURNED_SQUARE:
        m = matrix_of(turn)
        for j in range(count):
            store(q, j, turned_back(m, q, unsigned(j)))


@inlined
def _pair_in_order(pairs: Pairs, count: int, clear: float) -> bool:
    """The usual case, which needs no search: an atom has its old neighbours, in their old order."""
    for j in range(count):
        gap = load(pairs.q, j) - load(pairs.p, j)
        if not scalar_product(gap, gap) < clear:
            return False
        pairs.chosen[unsigned(j)] = j
    return True


@inlined
def _pair_by_table(
    pairs: Pairs, count: int, environments: Environments, sites: Sites, kinds: int, rule: Rule
) -> tuple[int, int]:
    """A site with as many bonds, each so near a q that the rule would choose no other; or -1.

    Without one it fills `pairs.hits`, and also returns the hits of a site that is worth a trial.
    """
    voxels, reach = pairs.claims, (environments.cutoff + environments.tolerance) ** 2
    if len(sites.vectors) != len(environments.sites.vectors) or not rule.clear:
        return -1, 0
    for j in range(count):
        q = load(pairs.q, j)
        voxels[unsigned(j)] = voxel_at(environments, q if scalar_product(q, q) <= reach else zero())
    most, best, least = 0, -1, np.inf
    for kind in range(kinds):
        first, claimed, hits, total = sites.offsets[unsigned(kind)], 0, 0, 0.0
        for j in range(count):
            slot = int(environments.slots[unsigned(kind), unsigned(voxels[unsigned(j)])])
            pairs.chosen[unsigned(j)], hits = slot, hits + (slot >= 0)
        pairs.hits[unsigned(kind)], most = hits, max(most, hits)
        whole = hits == count == sites.offsets[unsigned(kind + 1)] - first
        for j in range(count if whole else 0):
            slot = pairs.chosen[unsigned(j)]
            gap = load(pairs.q, j) - load_row(sites.vectors, first + slot)
            square = scalar_product(gap, gap)
            whole &= (square < rule.clear) & (claimed >> (slot & 63) & 1 == 0)
            claimed, total = claimed | 1 << (slot & 63), total + square
        if whole and environments.distinct:
            return kind, 0
        if whole and total < least:  # Sites may be nearly alike, as in the σ phase.
            best, least = kind, total
    for j in range(count if best >= 0 else 0):
        pairs.chosen[unsigned(j)] = environments.slots[best, voxels[unsigned(j)]]
    return best, most - FEWER_HITS if 2 * most > count else 0


@inlined
def _mean_gap(pairs: Pairs, count: int) -> float:
    """Σ |q − p|² / Σ (|q|² + |p|²) over the pairs, which is below one: it settles ties."""
    gaps = squares = 0.0
    for j in range(count):
        for k in range(3 if pairs.chosen[j] >= 0 else 0):
            a, x = pairs.q[j, k], pairs.p[pairs.chosen[j], k]
            gaps, squares = gaps + (a - x) ** 2, squares + a * a + x * x
    return gaps / squares
