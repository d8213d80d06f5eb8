"""Every atom's grain and lattice orientation, and its pairs under that orientation."""

from dataclasses import dataclass

import numpy as np

from ovito_dld.frames.frame import unit
from ovito_dld.neighborhoods.bonds import NEIGHBOR_SHIFT, Bonds
from ovito_dld.pairing.flood import SEAM_COSINE, STEP, flood_grains
from ovito_dld.pairing.matcher import COMPLETE, Matcher, Matches, empty_matches
from ovito_dld.pairing.orientations import (
    Expectation,
    misorientation,
    search_orientations,
    snapped,
    spread,
)
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.types import Array, Steps

UNROTATED = 5.0  # degrees from the expected orientation within which a grain keeps fixed cones
UNBENT = 0.4  # likewise for an atom within its grain, as a share of the pairing angle
REACH = 3  # bonds from good crystal within which a defect's atoms belong to the grain
SMOOTHING = 3  # rounds of averaging the orientation over neighbours
BOUNDARY_HOPS = 2


@dataclass(frozen=True)
class Grains:
    labels: Array  # per atom: from 1, largest first; 0 where there is no crystal
    boundary: Array  # per atom: whether it lies between grains
    orientations: Array  # per label, the mean
    matches: Matches
    fit_poorly: bool  # whether even the atoms of the grains leave many bonds unpaired


def find_grains(
    matcher: Matcher, angle: float, expected: Expectation, final: Matcher | None = None
) -> Steps[Grains]:
    """Grains by `matcher`, whose cones have `angle`. The pairs are those of `final`, if given."""
    bonds = matcher.bonds
    everyone = np.arange(len(bonds.positions))
    seeds, orientations, start, intact = yield from _first_seeds(matcher, expected)
    matches = empty_matches(len(everyone), len(bonds.links))
    yield from matcher.pair(everyone, start, matches)
    yield "Finding grains"
    growth = yield from flood_grains(matcher, matches, seeds, orientations, expected)
    labels = _by_size(growth.grains)
    turns = matches.orientations
    if intact and not labels.any():  # The same crystal, strained too far to be recognised.
        labels[:], turns[:] = 1, start
    yield 1.0
    means = _mean_orientations(labels, turns)
    doubtful = growth.repaired | (matches.quality != COMPLETE) | (labels == 0)
    boundary = growth.seams | (yield from _attach_defects(bonds, labels, turns))
    unpaired = matches.misses[:: len(labels) // 9973 + 1, 0][labels[:: len(labels) // 9973 + 1] > 0]
    fit_poorly = not len(unpaired) or bool(np.median(unpaired) > 1)
    if final is not None:
        matcher, doubtful = final, np.ones_like(doubtful)
        matches = empty_matches(len(everyone), len(final.bonds.links))
    atoms = np.flatnonzero(doubtful)
    cones = yield from _smoothed(bonds, labels, turns, atoms)
    fixed = snapped(means, expected.usual, UNROTATED * expected.firm)[labels[atoms]]
    cones = np.where(labels[atoms, None] > 0, snapped(cones, fixed, UNBENT * angle), start)
    yield from matcher.pair(atoms, cones, matches)
    return Grains(labels, boundary, means, matches, fit_poorly)


def _first_seeds(
    matcher: Matcher, expected: Expectation
) -> Steps[tuple[Array, Array, Array, bool]]:
    """Seeds, their orientations, the prevailing one, and whether most have their old neighbours."""
    counts = matcher.bonds.counts
    atoms = np.flatnonzero(counts >= max(2, np.median(counts[:: len(counts) // 999 + 1])))
    if not len(atoms):
        return atoms, np.empty((0, 4)), expected.usual, False
    atoms = spread(atoms)
    found, guided = yield from search_orientations(matcher, atoms, expected)
    intact = bool(guided.mean() > 0.5)
    crystalline = ~np.isnan(found[:, 0])
    atoms, found, guided = atoms[crystalline], found[crystalline], guided[crystalline]
    if not len(atoms):
        return atoms, found, expected.usual, intact
    agree = misorientation(found[:, None], found) < STEP
    order = np.lexsort((-agree.sum(axis=1), ~guided))
    agreeing = found[agree[order[0]]]
    start = unit((agreeing * np.sign(agreeing @ agreeing[0])[:, None]).sum(axis=0))
    return (
        atoms[order],
        found[order],
        snapped(start, expected.usual, UNROTATED * expected.firm),
        intact,
    )


def _by_size(grains: Array) -> Array:
    sizes = np.bincount(grains)
    ranks = np.zeros(len(sizes), dtype=np.int32)
    ranks[1 + np.argsort(-sizes[1:], kind="stable")] = np.arange(1, len(sizes))
    return ranks[grains]


def _mean_orientations(labels: Array, turns: Array) -> Array:
    sums = np.zeros((labels.max() + 1, 4))
    _add_by_label(labels, turns, sums)
    sums[0] = 0, 0, 0, 1
    return unit(sums)


def _attach_defects(bonds: Bonds, labels: Array, turns: Array) -> Steps[Array]:
    """Give the atoms near a grain its label and orientation. Returns those between grains."""
    free = np.flatnonzero(labels == 0)
    turns[free] = 0
    in_crystal = labels > 0
    for _ in range(REACH):
        yield 0.0
        largest = _least_label(bonds, labels, free)
        labels[free] = largest
        layer, free = free[largest > 0], free[largest == 0]
        turns[layer] = yield from _averaged(bonds, labels, turns, layer)
    boundary = np.zeros(len(labels), dtype=bool)
    # Where two grains touch directly, both sides are boundary; else the defects between them.
    atoms = np.flatnonzero((labels > 1) | ~in_crystal)

    def mark(start: int, stop: int) -> None:
        rows, j = bonds.reached(atoms[start:stop])
        i = atoms[start:stop][rows]
        suspect = (labels[i] > 0) & (labels[j] > 0) & ((labels[i] != labels[j]) | ~in_crystal[i])
        i, j = i[suspect], j[suspect]
        overlaps = np.abs(np.einsum("ij,ij->i", turns[i], turns[j]))
        meet = (labels[i] != labels[j]) | (overlaps < SEAM_COSINE)
        for near, far in ((i[meet], j[meet]), (j[meet], i[meet])):
            boundary[near[~in_crystal[near] | in_crystal[far]]] = True

    yield from map_chunks(mark, len(atoms), bonds.chunk_size)
    for _ in range(BOUNDARY_HOPS):
        neighbors = bonds.reached(np.flatnonzero(boundary))[1]
        boundary[neighbors[~in_crystal[neighbors]]] = True
    return boundary


def _least_label(bonds: Bonds, labels: Array, atoms: Array) -> Array:
    """The largest grain next to each of `atoms`, or 0."""
    rows, neighbors = bonds.reached(atoms)
    touching = labels[neighbors] > 0
    least = np.full(len(atoms), np.iinfo(np.int32).max, dtype=np.int32)
    np.minimum.at(least, rows[touching], labels[neighbors[touching]])
    return np.where(least <= labels.max(), least, 0)


def _smoothed(bonds: Bonds, labels: Array, turns: Array, atoms: Array) -> Steps[Array]:
    """The orientations at `atoms`, averaged over their surroundings. Overwrites `turns` there."""
    rings = [atoms]
    for _ in range(SMOOTHING - 1):
        many = len(rings[-1]) > len(labels) // 20
        rings.append(
            np.arange(len(labels)) if many else np.union1d(rings[-1], bonds.reached(rings[-1])[1])
        )
    for ring in reversed(rings):
        turns[ring] = yield from _averaged(bonds, labels, turns, ring)
    return turns[atoms]


def _averaged(bonds: Bonds, labels: Array, turns: Array, atoms: Array) -> Steps[Array]:
    out = np.empty((len(atoms), 4))
    yield from map_chunks(
        lambda start, stop: _average(bonds, labels, turns, atoms[start:stop], out[start:stop]),
        len(atoms),
        4 * bonds.chunk_size,
    )
    return out


@kernel
def _average(bonds: Bonds, labels: Array, turns: Array, atoms: Array, out: Array) -> None:
    for k in range(len(atoms)):
        i = atoms[k]
        x, y, z, w = turns[i, 0], turns[i, 1], turns[i, 2], turns[i, 3]
        for b in range(bonds.offsets[i], bonds.offsets[i + 1]):
            j = bonds.links[b] >> NEIGHBOR_SHIFT
            if labels[j] == labels[i]:
                u, v, s, t = turns[j, 0], turns[j, 1], turns[j, 2], turns[j, 3]
                sign = -1.0 if x * u + y * v + z * s + w * t < 0 else 1.0
                x, y, z, w = x + sign * u, y + sign * v, z + sign * s, w + sign * t
        norm = 1 / max(np.sqrt(x * x + y * y + z * z + w * w), 1e-300)
        out[k, 0], out[k, 1], out[k, 2], out[k, 3] = norm * x, norm * y, norm * z, norm * w


@kernel
def _add_by_label(labels: Array, turns: Array, sums: Array) -> None:
    for i in range(len(labels)):
        overlap = 0.0
        for k in range(4):
            overlap += sums[labels[i], k] * turns[i, k]
        for k in range(4):
            sums[labels[i], k] += -turns[i, k] if overlap < 0 else turns[i, k]
