"""The grain, the phase and the environment of every atom, and the tables that describe them."""

from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.quaternions import quaternions_of
from ovito_dld.grains.segmentation import Grains
from ovito_dld.neighborhoods.bonds import Bonds, neighbor_of, places_of
from ovito_dld.runtime.graphs import components, tally
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.storage import by_blocks
from ovito_dld.runtime.types import Array, Labels, Mask, Quaternions, Tensors
from ovito_dld.status import Environment

_LATTICE = int(Environment.LATTICE)


class GrainLabels(NamedTuple):
    per_atom: dict[str, Labels]  # by property name
    table: dict[str, Array]  # a row per grain
    turns: Quaternions  # the mean orientation that each has now, from grain 0 on


def label_grains(grains: Grains, axes: Tensors) -> GrainLabels:
    """Grains are the domains, numbered by size. A twin too thin to have an inside is its host's."""
    domains, count = grains.domains, len(grains.labels)
    labels = by_blocks(lambda rows: grains.labels[rows].clip(0), count, grains.labels)
    owners, sizes = np.arange(len(domains)), tally(labels, len(domains))
    thick = np.equal(domains.hosts, owners)
    if not thick.all():
        _mark_thick(grains.bonds, labels, grains.environments, grains.found.lacking, thick)
    for label in np.flatnonzero(~thick):
        owners[label] = owners[domains.hosts[label]]
    sizes = np.bincount(owners, sizes, len(domains)).astype(int)
    order = 1 + np.argsort(-sizes[1:], kind="stable")[: np.count_nonzero(sizes[1:])]
    numbers = np.zeros(len(domains), dtype=np.int32)
    numbers[order] = np.arange(1, len(order) + 1)
    phases = np.where(owners > 0, np.add(domains.phases, 1), 0).astype(np.int32)
    groups = _numbered(np.array(domains.groups)[order])
    return GrainLabels(
        {
            "DLD Grain": by_blocks(lambda rows: numbers[owners].take(labels[rows]), count, labels),
            "DLD Phase": by_blocks(lambda rows: phases.take(labels[rows]), count, labels),
            "DLD Environment": grains.environments,
        },
        {
            "Grain": numbers[order],
            "Atoms": sizes[order],
            "Orientation": quaternions_of(axes[order]),
            "Phase": phases[order],
            "Twin Group": groups,
            "F1 Group": groups,
        },
        grains.means[np.append(0, order)],
    )


def twin_groups(grains: dict[str, Array], boundaries: dict[str, Array]) -> Labels:
    """Per grain, the number of the set that twin boundaries join it to."""
    groups = grains["F1 Group"]
    pairs = groups[boundaries["Grains"][boundaries["Twin Plane"] > 0] - 1]
    if np.all(pairs[:, 0] == pairs[:, 1]):
        return groups
    return _numbered(components(pairs, groups.max() + 1)[groups])


def twinned_share(grains: dict[str, Array], boundaries: dict[str, Array]) -> float:
    """Of the atoms in grains, those in a twin of a larger grain, by way of twin boundaries."""
    atoms, pairs = grains["Atoms"], boundaries["Grains"][boundaries["Twin Plane"] > 0] - 1
    if not len(pairs):
        return 0.0
    parents = np.unique(components(pairs, len(atoms)), return_index=True)[1]
    return float(1 - atoms[parents].sum() / atoms.sum())


def _numbered(labels: Labels) -> Labels:
    """From 1, in the order in which they first occur."""
    firsts, which = np.unique(labels, return_index=True, return_inverse=True)[1:]
    return 1 + np.argsort(np.argsort(firsts))[which]


@kernel
def _mark_thick(
    bonds: Bonds, labels: Labels, environments: Labels, lacking: Labels, thick: Mask
) -> None:
    """Mark the domains with an atom that is, like all its neighbours, a lattice site of theirs."""
    for i in range(len(labels)):
        if not thick[labels[i]] and environments[i] == _LATTICE and lacking[i] == 0:
            inside = True
            for b in places_of(bonds.offsets, i):
                j = neighbor_of(bonds.links[b])
                inside &= labels[j] == labels[i] and environments[j] == _LATTICE
            thick[labels[i]] = inside
