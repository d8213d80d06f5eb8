"""Where domains meet: the bonds across which F1 is not continuous, and the disorder there."""

from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.crystal import Crystal
from ovito_dld.crystals.planes import twin_normals
from ovito_dld.crystals.quaternions import (
    UNTURNED,
    dot,
    nearest_variants,
    overlap_at,
    product,
    quaternions_of,
    times,
    turn_at,
    twin_gaps,
    undone,
)
from ovito_dld.grains.domains import EXACT, Domains
from ovito_dld.neighborhoods.bonds import (
    Bonds,
    gathered,
    link_vector,
    neighbor_of,
    places_of,
)
from ovito_dld.runtime.kernel import kernel, unsigned
from ovito_dld.runtime.types import (
    Array,
    Indices,
    Labels,
    Links,
    Mask,
    Quaternions,
    Scalars,
    Steps,
)

SEAM = 25.0  # degrees between neighbours that show two variants of one domain to have met
TWIN_ANGLE = 8.0  # degrees from its law; a thin deformation twin under load comes near that
HIDDEN = -1  # the label of an atom that is no one's neighbour

_SEAM_OVERLAP = overlap_at(SEAM)


class Continuity(NamedTuple):
    """What it takes to tell whether F1 is continuous along a bond."""

    labels: Labels  # per atom
    orientations: Quaternions
    groups: Labels  # per domain
    places: Indices  # per domain, its place within its group
    twinnings: Quaternions
    coherent: Array  # (domains, places): whether a domain is the exact twin of another of its group


def continuity_of(
    domains: Domains, orientations: Quaternions, crystals: list[Crystal]
) -> Continuity:
    groups, twinnings = np.array(domains.groups), np.array(domains.twinnings)
    places = np.zeros(len(groups), dtype=np.int64)
    coherent = np.ones((len(groups), np.bincount(groups).max()), dtype=bool)
    for group in np.flatnonzero(np.bincount(groups) > 1):
        members, crystal = np.flatnonzero(groups == group), crystals[domains.phases[group]]
        places[members] = np.arange(len(members))
        laws = np.vstack([UNTURNED, quaternions_of(crystal.twins)])
        twins = product(twinnings[members, None], laws)[:, :, None]
        gaps = nearest_variants(twins, twinnings[members], quaternions_of(crystal.rotations))[1]
        coherent[members, : len(members)] = gaps.min(axis=1) < EXACT
    return Continuity(domains.labels, orientations, groups, places, twinnings, coherent)


def continuous_bonds(
    bonds: Bonds, continuity: Continuity, radii: Scalars
) -> Steps[tuple[Bonds, Indices]]:
    """The bonds within their domain's radius that cross no boundary, and the ends of the rest."""
    radii = np.where(radii < radii.max(), radii, np.inf)

    def divide(start: int, stop: int) -> list[Array]:
        size, counts = bonds.offsets[stop] - bonds.offsets[start], np.empty(stop - start, np.int32)
        links, ends = np.empty(size, dtype=np.int64), np.empty((size, 2), dtype=np.int32)
        kept, cut = _divide(bonds, continuity, radii, start, stop, counts, links, ends)
        whole = bonds.links[bonds.span(start, stop)]
        return [counts, whole if kept == size else links[:kept], ends[:cut].copy()]

    inner, (cut,) = yield from gathered(bonds, divide, 4 * bonds.chunk_size, thinned=True)
    return inner, cut


def disordered_boundaries(
    cut: Indices, domains: Domains, means: Quaternions, crystals: list[Crystal], defective: Mask
) -> Indices:
    """The `defective` atoms at the `cut` bonds between two grains, unless these are twins."""
    cut = cut[defective[cut[:, 0]]]
    own, other = domains.labels[cut].T.astype(np.int64)
    keys = own * len(domains) + other
    pairs = np.unique(keys[np.diff(keys, prepend=-1) != 0])  # Most keys repeat the one before.
    which = np.searchsorted(pairs, keys)
    first, second = np.divmod(pairs, len(domains))
    phases, groups = np.array(domains.phases), np.array(domains.groups)
    twinned = groups[first] == groups[second]
    for phase, crystal in enumerate(crystals):
        if len(crystal.fault_planes) > 1:  # Its twins have formed groups.
            continue
        rows = np.flatnonzero((phases[first] == phase) & (phases[second] == phase))
        twinned[rows] |= are_twins(means[first[rows]], means[second[rows]], crystal)
    return cut[~twinned[which], 0]


def are_twins(first: Quaternions, second: Quaternions, crystal: Crystal) -> Mask:
    """Whether each two orientations differ by half a turn about a twin plane, or nearly so."""
    gaps = twin_gaps(first, second, twin_normals(crystal), quaternions_of(crystal.rotations))
    return gaps.min(axis=1, initial=np.inf) < TWIN_ANGLE


@kernel
def _divide(
    bonds: Bonds,
    continuity: Continuity,
    radii: Scalars,
    start: int,
    stop: int,
    counts: Indices,
    links: Links,
    ends: Indices,
) -> tuple[int, int]:
    """Fill the `links` that are kept and the `ends` of the cut bonds, and return their numbers."""
    kept = cut = 0
    labels, turns, twinnings = continuity.labels, continuity.orientations, continuity.twinnings
    for i in range(start, stop):
        own, turn = labels[unsigned(i)], turn_at(turns, unsigned(i))
        before, radius = kept, radii[own] if own > 0 else np.inf
        for b in places_of(bonds.offsets, i):
            if radius < np.inf:
                x, y, z = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
                if x * x + y * y + z * z > radius * radius:
                    continue
            j = neighbor_of(bonds.links[b])
            other = labels[j]
            if own <= 0 or other <= 0:
                whole = own != HIDDEN and other != HIDDEN
            elif own == other:
                whole = abs(dot(turn, turn_at(turns, j))) > _SEAM_OVERLAP
            else:
                whole = continuity.groups[own] == continuity.groups[other]
                if whole:
                    twin = times(undone(turn_at(twinnings, own)), turn_at(twinnings, other))
                    whole = continuity.coherent[own, continuity.places[other]]
                    whole &= abs(dot(times(turn, twin), turn_at(turns, j))) > _SEAM_OVERLAP
            if whole:
                links[unsigned(kept)] = bonds.links[b]
                kept += 1
            elif own > 0 and other > 0:
                ends[cut, 0], ends[cut, 1] = i, j
                cut += 1
        counts[i - start] = kept - before
    return kept, cut
