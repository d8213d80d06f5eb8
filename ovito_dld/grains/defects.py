"""The atoms outside the domains. A core takes the orientation of the crystal around it."""

import numpy as np

from ovito_dld.crystals.quaternions import added, dot, normalized, overlap_at, store_turn, turn_at
from ovito_dld.grains.boundaries import SEAM
from ovito_dld.grains.domains import Domains
from ovito_dld.grains.environments import Environments
from ovito_dld.grains.recognition import Recognition, Scratch, best_match, load_within, scratch
from ovito_dld.neighborhoods.bonds import Bonds, neighbor_of, places_of
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import kernel, unsigned
from ovito_dld.runtime.types import Indices, Labels, Mask, Quaternions, Scalars, Steps

REACH = 3  # bonds from a domain within which an atom is in a core, and not in disorder
VOTE = 0.03  # what a neighbour in a domain counts for, beside the miss times the bonds
EXTRA_SHARE = 0.75  # of its neighbours, which must be whole without an atom for it to be extra

_SEAM_OVERLAP = overlap_at(SEAM)


def extra_atoms(bonds: Bonds, found: Recognition, recognized: Mask) -> Indices:
    """The atoms between the sites: their neighbours have every ideal bond, and one too many."""
    crowded = recognized & (found.strays > 0) & (found.lacking == 0)
    atoms, votes = np.unique(bonds.reached(np.flatnonzero(crowded))[1], return_counts=True)
    counts = bonds.offsets[atoms + 1] - bonds.offsets[atoms]
    return atoms[~recognized[atoms] & (votes > 2) & (votes >= EXTRA_SHARE * counts)]


def attach_defects(
    bonds: Bonds,
    environments: list[Environments],
    domains: Domains,
    orientations: Quaternions,
    atoms: Indices,
    by_vote: bool = False,
) -> Steps[None]:
    """Give `atoms`, layer by layer, the neighbouring domain that fits best, or has most votes."""
    phases, width = np.array(domains.phases), bonds.widest()
    for _ in range(REACH):
        yield 0.0
        labels, turns = np.zeros(len(atoms), dtype=np.int32), np.empty((len(atoms), 4))
        scores = np.full(len(atoms), -np.inf)

        def attach(start: int, stop: int) -> None:
            rows = slice(start, stop)
            for phase, own in enumerate(environments):
                _attach(
                    bonds, own, scratch(width, own), phases == phase, domains.labels, orientations,
                    atoms[rows], 1.0 if by_vote else VOTE,  # noqa: B023
                    (labels[rows], turns[rows], scores[rows]),  # noqa: B023
                )  # fmt: skip

        if len(atoms):
            yield from map_chunks(attach, len(atoms), bonds.chunk_size)
        joined = labels > 0
        domains.labels[atoms[joined]], orientations[atoms[joined]] = labels[joined], turns[joined]
        atoms = atoms[~joined]


@kernel
def _attach(
    bonds: Bonds,
    environments: Environments,
    space: Scratch,
    offered: Mask,
    labels: Labels,
    orientations: Quaternions,
    atoms: Indices,
    vote: float,
    out: tuple[Labels, Quaternions, Scalars],
) -> None:
    """Try the `offered` domains, and record for each atom any that beats its score."""
    chosen, turns, scores = out
    for k in range(len(atoms)):
        i, label = atoms[k], 0
        while True:
            last, label, contested = label, len(offered), False
            for b in places_of(bonds.offsets, i):
                other = labels[neighbor_of(bonds.links[b])]
                label = other if last < other < label else label
            if label == len(offered):
                break
            if not offered[label]:
                continue
            total, votes = (0.0, 0.0, 0.0, 0.0), 0
            for b in places_of(bonds.offsets, i):
                j = neighbor_of(bonds.links[b])
                contested |= labels[j] > 0 and labels[j] != label
                turn = turn_at(orientations, j)
                # At a seam the domain has two variants, and their mean is neither.
                if labels[j] == label and abs(dot(total, turn)) >= votes * _SEAM_OVERLAP**2:
                    total, votes = added(total, turn), votes + 1
            turn, score = normalized(total), vote * votes
            if contested:
                count = load_within(bonds, i, environments.cutoff, space.q)
                match = best_match(environments, space, count, turn, np.True_, np.False_, count)
                score -= min(match.miss, 1.0) * count
            if score > scores[unsigned(k)]:
                chosen[k], scores[k] = label, score
                store_turn(turns, k, turn)
