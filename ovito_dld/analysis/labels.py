"""The grain, the phase and the environment of every atom, and the tables that describe them."""

from typing import NamedTuple

import numpy as np

from ovito_dld.analysis.crystal_pairing import CrystalPairing
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.pairing.grains import Grains
from ovito_dld.pairing.quaternions import quaternions_of
from ovito_dld.pairing.recognition import evenly
from ovito_dld.runtime.types import Array, Indices, Labels
from ovito_dld.status import Environment

PROBES = 500  # atoms of a twin, among which one must lie inside it


class GrainLabels(NamedTuple):
    per_atom: dict[str, Labels]  # by property name
    table: dict[str, Array]  # a row per grain


def label_grains(found: CrystalPairing) -> GrainLabels:
    """Grains are the domains, numbered by size. A twin too thin to have an inside is its host's."""
    grains = found.pairing.grains
    domains, labels = grains.domains, grains.labels.clip(0)
    owners, sizes = np.arange(len(domains)), np.bincount(labels, minlength=len(domains))
    for label, host in enumerate(domains.hosts):
        if host != label and not _has_inside(grains.bonds, grains, label):
            owners[label] = owners[host]
    sizes = np.bincount(owners, sizes, len(domains)).astype(int)
    order = 1 + np.argsort(-sizes[1:], kind="stable")[: np.count_nonzero(sizes[1:])]
    numbers = np.zeros(len(domains), dtype=np.int32)
    numbers[order] = np.arange(1, len(order) + 1)
    phases = np.where(owners > 0, np.add(domains.phases, 1), 0).astype(np.int32)
    groups = np.array(domains.groups)[order]
    firsts, which = np.unique(groups, return_index=True, return_inverse=True)[1:]
    return GrainLabels(
        {
            "DLD Grain": numbers[owners].take(labels),
            "DLD Phase": phases.take(labels),
            "DLD Environment": grains.environments,
        },
        {
            "Grain": numbers[order],
            "Atoms": sizes[order],
            "Orientation": quaternions_of(found.axes[order]),
            "Phase": phases[order],
            "Twin Group": 1 + np.argsort(np.argsort(firsts))[which],
        },
    )


def _has_inside(bonds: Bonds, grains: Grains, label: int) -> bool:
    inside = (grains.labels == label) & (grains.environments == Environment.LATTICE)
    atoms: Indices = evenly(np.flatnonzero(inside), PROBES)
    rows, neighbors = bonds.reached(atoms)
    outside = np.bincount(rows, ~inside[neighbors], len(atoms))
    return bool(np.any((outside == 0) & (grains.found.lacking[atoms] == 0)))
