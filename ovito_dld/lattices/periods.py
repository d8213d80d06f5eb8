"""The translations and the sites of a crystal, from the atoms around one of them.

A translation leads from the centre to another atom, and takes the atoms near the centre onto
atoms too. The shortest independent ones span a cell, into which the atoms are then folded.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ovito_dld.frames.cell import unit
from ovito_dld.runtime.types import Labels, Scalars, Vectors

# In units of the distance between nearest neighbours.
ON_SITE = 0.3  # from an atom to the place where a translation expects it
NEAR_SITE = 0.45  # the same, before the translation or the site has been refined
VACUUM = 4.0  # a gap between layers that makes each a sheet of its own
LEAST_SCATTER = 0.01  # below this, two translations fit equally well

LEAST_MATCHED = 0.7  # of the atoms, which a translation must take onto atoms
NEAR_BEST = 0.05  # by how much its share may fall short of the best one's
FAIR = 0.125  # the same, where no better ones span a cell
OVER_BEST = 1.6  # the same for its scatter, as a ratio
LIKE_SPECIES = 0.85  # of the atoms, which a translation true to the chemical order keeps alike
OCCUPIED = 0.55  # of the cells, which must hold an atom at a site
INDEPENDENT = 0.25  # the least sine between a translation and the span of the shorter ones
TESTED_SHARE = 1 / 8  # of a patch: the inner atoms, whose images must lie within it
FOLDED_PERIODS = 1.6  # how many of the longest translation around the centre are folded
MOST_SITES = 128
LEAST_ATOMS = 7  # a hexagon and its centre
SHORTEST = 0.25  # the quantile of the nearest distances that stands for the shortest bond
FILLED = 0.7  # of a patch's radius: a layer that thick is a solid
FULL_SITE = 0.6  # the quantile of the atoms' sites that is taken to be fully occupied
# Translations are tested on a few atoms first, and the promising ones on more.
ROUGH_ATOMS = 16
ROUGH_SLACK = 0.1  # below `LEAST_MATCHED`
MOST_CANDIDATES = 300
FINE_ATOMS = 200


class Cell(NamedTuple):
    translations: Vectors  # (3, 3), or (2, 3) for a sheet
    sites: Vectors
    species: Labels  # per site its prevailing type, or -1 where several share it
    scatter: float  # the root mean square distance of the atoms from their sites


def find_cell(patch: Vectors, types: Labels) -> Cell | None:
    """`patch` holds the atoms within some radius of the first, nearest first. None: no order."""
    if len(patch) < LEAST_ATOMS:
        return None
    tree, radii = KDTree(patch), np.linalg.norm(patch, axis=1)
    inner = max(min(12, len(patch) // 3), int(TESTED_SHARE * len(patch)))
    spacing = float(np.quantile(tree.query(patch[:inner], 2)[0][:, 1], SHORTEST))
    candidates = patch[1:][radii[1:] < max(radii[-1] - radii[inner], radii[inner])]
    if not spacing or not len(candidates):
        return None
    rough = _scores(tree, types, candidates, min(inner, ROUGH_ATOMS), spacing)[1]
    candidates = candidates[rough >= LEAST_MATCHED - ROUGH_SLACK][:MOST_CANDIDATES]
    vectors, matched, scatter, alike = _scores(
        tree, types, candidates, min(inner, FINE_ATOMS), spacing
    )
    good = matched >= LEAST_MATCHED
    if not good.any():
        return None
    best = good & (matched >= matched.max() - NEAR_BEST)
    exact = best & (scatter <= OVER_BEST * scatter[best].min() + LEAST_SCATTER * spacing)
    good &= matched >= matched.max() - FAIR
    ordered = alike >= LIKE_SPECIES
    choices = exact & ordered, best & ordered, exact, best, good
    bases = [shortest_basis(vectors[mask]) for mask in choices]
    # Layers of two elements are in order along two directions, but are one crystal in three.
    for basis in sorted(bases, key=len, reverse=True):
        if len(basis) < 2:
            return None
        heights = patch @ unit(np.cross(basis[0], basis[1]))
        sheet = _own_layer(heights, spacing)
        if len(basis) == 2 and np.abs(heights[sheet]).max() > FILLED * radii[-1]:
            return None  # The third translation is longer than this patch can show.
        if not sheet.all():
            basis = basis[:2]
        reach = max(radii[inner], FOLDED_PERIODS * np.linalg.norm(basis, axis=1).max())
        near = sheet & (radii <= max(reach, 2 * np.abs(heights[sheet]).max() * (len(basis) == 2)))
        if (cell := _folded(patch[near], types[near], basis, spacing)) is not None:
            return cell
    return None


def _scores(
    tree: KDTree, types: Labels, candidates: Vectors, count: int, spacing: float
) -> tuple[Vectors, Scalars, Scalars, Scalars]:
    """The candidates refined; over `count` atoms the share matched, scatter and share alike."""
    places = tree.data[:count] + candidates[:, None]
    distances, found = tree.query(places, distance_upper_bound=NEAR_SITE * spacing)
    hit, found = np.isfinite(distances), np.minimum(found, len(types) - 1)
    misses = (tree.data[found] - places) * hit[..., None]
    shifts = misses.sum(axis=1) / hit.sum(axis=1, keepdims=True)  # The centre always hits.
    squares = np.square(misses - shifts[:, None]).sum(axis=2)
    hit &= squares < (ON_SITE * spacing) ** 2
    hits = np.maximum(hit.sum(axis=1), 1)
    alike = (hit & (types[found] == types[:count])).sum(axis=1) / hits
    return candidates + shifts, hits / count, np.sqrt((squares * hit).sum(axis=1) / hits), alike


def shortest_basis(vectors: Vectors) -> Vectors:
    """The shortest independent ones, which in three dimensions span the lattice."""
    basis: list[Vectors] = []
    rest, lengths = vectors, np.linalg.norm(vectors, axis=1)
    while len(basis) < 3:
        free = np.flatnonzero(np.linalg.norm(rest, axis=1) > INDEPENDENT * lengths)
        if not len(free):
            break
        shortest = free[lengths[free].argmin()]
        basis.append(vectors[shortest])
        rest = rest - np.outer(rest @ unit(rest[shortest]), unit(rest[shortest]))
    return np.reshape(basis, (-1, 3))


def _own_layer(heights: Scalars, spacing: float) -> Labels:
    """The atoms that no vacuum parts from the centre."""
    ordered = np.sort(heights)
    walls = ordered[1:][np.diff(ordered) > VACUUM * spacing]
    return np.searchsorted(walls, heights, "right") == np.searchsorted(walls, 0, "right")


def _folded(points: Vectors, types: Labels, basis: Vectors, spacing: float) -> Cell | None:
    to_periods = np.linalg.pinv(basis)
    labels, periods = np.full(len(points), -1), np.zeros((len(points), len(basis)))
    sites: list[Vectors] = []
    while (labels < 0).any() and len(sites) < 2 * MOST_SITES:
        site = points[np.argmax(labels < 0)]
        for _ in range(2):  # The first atom lies off its site by the noise.
            steps = np.rint((points - site) @ to_periods)
            offsets = points - site - steps @ basis
            members = (labels < 0) & (np.linalg.norm(offsets, axis=1) < NEAR_SITE * spacing)
            site = site + offsets[members].mean(axis=0)
        labels[members], periods[members] = len(sites), steps[members]
        sites.append(site)
    counts = np.bincount(labels[labels >= 0])
    kept = np.flatnonzero(counts >= OCCUPIED * np.quantile(counts[labels[labels >= 0]], FULL_SITE))
    used = np.isin(labels, kept)
    if len(kept) > MOST_SITES or used.mean() < LEAST_MATCHED or counts[kept].mean() < 3:
        return None
    terms = np.hstack([periods[used], labels[used, None] == kept])
    solution, _, rank, _ = np.linalg.lstsq(terms, points[used])
    if rank < terms.shape[1]:
        return None
    species = []
    for site in kept:
        kinds, shares = np.unique(types[labels == site], return_counts=True)
        species.append(
            kinds[shares.argmax()] if shares.max() >= LEAST_MATCHED * shares.sum() else -1
        )
    scatter = float(np.sqrt(np.square(terms @ solution - points[used]).sum(axis=1).mean()))
    return Cell(solution[: len(basis)], solution[len(basis) :], np.array(species), scatter)
