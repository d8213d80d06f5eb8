"""Grains, grown from seeds so that each atom inherits its neighbour's symmetry variant.

An atom joins a grain if it is crystalline under an orientation near its neighbour's. Growth goes
on only from atoms whose neighbours nearly all join, so a chance chain of atoms cannot lead it
through a grain boundary.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.neighborhoods.bonds import NEIGHBOR_SHIFT, Bonds, neighbor_of, places_of
from ovito_dld.pairing.hartley_mishin import Scratch
from ovito_dld.pairing.matcher import Matcher, Matches, Sites, pair_atom
from ovito_dld.pairing.orientations import Expectation, misorientation, search_orientations, spread
from ovito_dld.runtime.kernel import inlined, kernel, unsigned
from ovito_dld.runtime.types import Array, Steps

STEP = 8.0  # degrees between neighbours of one grain
SEAM = 25.0  # degrees between neighbours that show two variants to have met
FAULT_HOPS = 5  # bonds from the rim of a grain to its inside beyond an extrinsic fault
FAULT_STEP = 6.0  # degrees across such a fault
ATOMS_PER_CALL = 50_000
SWEEP = 64

_STEP_COSINE, SEAM_COSINE = np.cos(np.radians([STEP, SEAM]) / 2).tolist()


class Growth(NamedTuple):
    """Per atom, the state of the flood."""

    grains: Array  # from 1; 0 for atoms that are in none
    repaired: Array  # whether the atom was paired anew, under a neighbour's orientation
    seams: Array
    aligned: Array  # crystalline, and so near the first seed's orientation that any two such fit
    spent: Array  # whether a sweep has already added all its neighbours


def flood_grains(
    matcher: Matcher, matches: Matches, seeds: Array, orientations: Array, expected: Expectation
) -> Steps[Growth]:
    """Grow grains from `seeds`, and then from any crystal that is left."""
    flood = _Flood(matcher, matches, orientations[0] if len(seeds) else expected.usual)
    yield 0.0
    yield from flood.grow_each(seeds, orientations)
    untried = _possible_seeds(matcher, flood.growth.grains)
    tried = np.zeros(len(matches.quality), dtype=bool)
    while len(untried):
        yield flood.progress
        seeds = spread(untried)
        orientations, _ = yield from search_orientations(matcher, seeds, expected)
        crystalline = ~np.isnan(orientations[:, 0])
        yield from flood.grow_each(seeds[crystalline], orientations[crystalline])
        # A seed's neighbours lie in the same fault or foreign phase, or are in its grain by now.
        tried[seeds] = tried[matcher.bonds.reached(seeds[~crystalline])[1]] = True
        untried = untried[~tried[untried] & (flood.growth.grains[untried] == 0)]
    return flood.growth


def _possible_seeds(matcher: Matcher, grains: Array) -> Array:
    """Atoms outside the grains that, like most of their neighbours, have a crystal's bond count."""
    bonds, sites = matcher.bonds, matcher.sites
    atoms = np.flatnonzero(grains == 0)
    counts = bonds.offsets[atoms + 1] - bonds.offsets[atoms]
    if len(sites.own):
        sizes = sites.bonds.offsets[sites.own[atoms] + 1] - sites.bonds.offsets[sites.own[atoms]]
        full = counts == sizes
    else:
        full = np.isin(counts, sites.bonds.counts[sites.common])
    is_full = np.zeros(len(grains), dtype=bool)
    is_full[atoms] = full & (counts > 2)
    atoms = np.flatnonzero(is_full)
    rows, neighbors = bonds.reached(atoms)
    votes = np.bincount(rows, np.where(is_full[neighbors], 1, -2), len(atoms))
    return atoms[votes >= 0]


class _Flood:
    def __init__(self, matcher: Matcher, matches: Matches, usual: Array) -> None:
        count = len(matches.quality)
        overlaps = np.abs(np.einsum("ij,j->i", matches.orientations, usual))
        aligned = (matches.quality > 0) & (overlaps > np.cos(np.radians(0.49 * STEP) / 2))
        repaired, seams, spent = np.zeros((3, count), dtype=bool)
        self.growth = Growth(np.zeros(count, dtype=np.int32), repaired, seams, aligned, spent)
        self._matcher, self._matches = matcher, matches
        self._queue = np.empty(2 * count + matcher.bonds.widest(), dtype=np.int64)
        self._visited = np.zeros(count, dtype=np.int32)
        self._grain = self._joined = 0

    @property
    def progress(self) -> float:
        return min(1.0, self._joined / len(self._visited))

    def grow_each(self, seeds: Array, orientations: Array) -> Steps[None]:
        for k, seed in enumerate(seeds):
            if self.growth.grains[seed] == 0:
                self._grain += 1
                atoms, cones = seeds[k : k + 1], orientations[k : k + 1]
                while len(atoms):
                    rim = yield from self._spread(atoms, cones)
                    atoms, cones = self._beyond(rim)

    def _spread(self, atoms: Array, cones: Array) -> Steps[Array]:
        """Grow the grain from those `atoms` that fit `cones`, and return its new rim."""
        matcher, matches, queue = self._matcher, self._matches, self._queue
        fits = np.zeros(len(atoms), dtype=bool)
        for again in (False, True):  # The pairing at hand may do, and is then left as it is.
            if again:
                self.growth.repaired[atoms[~fits]], self.growth.aligned[atoms[~fits]] = True, False
                yield from matcher.pair(atoms[~fits], cones[~fits], matches)
            fits = misorientation(matches.orientations[atoms], cones) < FAULT_STEP
            fits &= matches.quality[atoms] > 0
        head, tail = 0, int(fits.sum())
        queue[:tail] = atoms[fits]
        while head < tail:
            self._joined -= head
            head, tail = _spread(
                matcher.bonds, matcher.sites, matcher.least_cosine, matcher.scratch(), matches,
                self.growth, self._grain, queue, head, tail,
            )  # fmt: skip
            self._joined += head
            if head < tail:
                yield self.progress
        rim = ~queue[:tail][queue[:tail] < 0]
        return rim[self.growth.grains[rim] == self._grain]

    def _beyond(self, rim: Array) -> tuple[Array, Array]:
        """Free atoms near `rim`, and its orientations there: the grain may go on behind a fault."""
        atoms, cones = [rim], [self._matches.orientations[rim]]
        for _ in range(FAULT_HOPS):
            rows, neighbors = self._matcher.bonds.reached(atoms[-1])
            new = (self.growth.grains[neighbors] == 0) & (self._visited[neighbors] != self._grain)
            reached, first = np.unique(neighbors[new], return_index=True)
            self._visited[reached] = self._grain
            atoms.append(reached)
            cones.append(cones[-1][rows[new][first]])
        return np.concatenate(atoms[1:]), np.concatenate(cones[1:])


@kernel
def _spread(
    bonds: Bonds,
    sites: Sites,
    least_cosine: float,
    scratch: Scratch,
    matches: Matches,
    growth: Growth,
    grain: int,
    queue: Array,
    head: int,
    tail: int,
) -> tuple[int, int]:
    """Work off part of the queue. An atom i on the rim is left there as ~i."""
    turns = matches.orientations
    last = head + ATOMS_PER_CALL
    while head < tail and head < last:
        i = queue[head]
        if growth.spent[i] or _amid_aligned(bonds, growth, grain, i):  # the bulk of most crystals
            growth.grains[i] = grain
            tail = _sweep(bonds, growth, grain, i, queue, tail)
            head += 1
            continue
        cone = turns[i, 0], turns[i, 1], turns[i, 2], turns[i, 3]
        count, misses, joining = bonds.offsets[i + 1] - bonds.offsets[i], 0, tail
        if matches.quality[i] == 0:  # A seed that has since been tried under another orientation.
            misses = count + 1
        for b in range(bonds.offsets[i], bonds.offsets[i + 1] if misses == 0 else 0):
            j = bonds.links[b] >> NEIGHBOR_SHIFT
            if growth.grains[j] == grain or j == i:
                if _overlap(turns, j, cone) < SEAM_COSINE:
                    growth.seams[i] = growth.seams[j] = True
                continue
            fits = growth.grains[j] == 0
            if fits and not (matches.quality[j] and _overlap(turns, j, cone) > _STEP_COSINE):
                growth.repaired[j], growth.aligned[j] = True, False
                pair_atom(bonds, sites, least_cosine, scratch, matches, j, j, cone)
                fits = matches.quality[j] > 0 and _overlap(turns, j, cone) > _STEP_COSINE
            if fits:
                queue[joining] = j
                joining += 1
            else:
                misses += 1
        if misses <= count // 7:
            growth.grains[i] = grain
            for k in range(tail, joining):
                if growth.grains[queue[k]] == 0:  # In a thin cell a neighbour comes up twice.
                    growth.grains[queue[k]] = grain
                    queue[tail] = queue[k]
                    tail += 1
        if misses:
            queue[head] = ~i
        head += 1
    return head, tail


@inlined
def _sweep(bonds: Bonds, growth: Growth, grain: int, first: int, queue: Array, tail: int) -> int:
    """Add the neighbours of `first` and of the next atoms in memory, which are quick to reach."""
    for i in range(first, min(first + SWEEP, len(growth.grains))):
        if growth.spent[i] or growth.grains[i] != grain:
            break
        if _amid_aligned(bonds, growth, grain, i):
            growth.spent[i] = True
            for b in places_of(bonds.offsets, i):
                j = neighbor_of(bonds.links[b])
                queue[unsigned(tail)] = j
                tail += growth.grains[j] == 0
                growth.grains[j] = grain
    return tail


@inlined
def _amid_aligned(bonds: Bonds, growth: Growth, grain: int, i: int) -> bool:
    """Whether atom i and all its neighbours are aligned, and in no other grain."""
    amid: bool = growth.aligned[unsigned(i)]
    for b in places_of(bonds.offsets, i):
        j = neighbor_of(bonds.links[b])
        amid &= growth.aligned[j] & ((growth.grains[j] == 0) | (growth.grains[j] == grain))
    return amid


@inlined
def _overlap(turns: Array, j: int, cone: tuple[float, float, float, float]) -> float:
    return abs(
        turns[j, 0] * cone[0]
        + turns[j, 1] * cone[1]
        + turns[j, 2] * cone[2]
        + turns[j, 3] * cone[3]
    )
