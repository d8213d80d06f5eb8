"""The crystal, the domain and the lattice orientation of every atom of a frame."""

from dataclasses import dataclass

import numpy as np

from ovito_dld.crystals.crystal import Crystal
from ovito_dld.crystals.quaternions import UNTURNED, overlap_at
from ovito_dld.frames.cell import unit
from ovito_dld.frames.frame import Frame
from ovito_dld.grains.boundaries import (
    HIDDEN,
    SEAM,
    Continuity,
    continuity_of,
    continuous_bonds,
    disordered_boundaries,
)
from ovito_dld.grains.defects import attach_defects, extra_atoms
from ovito_dld.grains.domains import Domains, grow_domains
from ovito_dld.grains.environments import Environments, environments_of
from ovito_dld.grains.recognition import (
    Recognition,
    evenly_among,
    miss_limit,
    recognize,
    unrecognized,
)
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.neighborhoods.by_order import NeighborLists
from ovito_dld.neighborhoods.sampling import NeighborSample
from ovito_dld.runtime.kernel import kernel, unsigned
from ovito_dld.runtime.storage import by_blocks, large_full, large_zeros
from ovito_dld.runtime.types import Indices, Labels, Mask, Quaternions, Steps
from ovito_dld.status import Environment, Status

POOR_FIT = 0.75  # of the greatest miss: a patch of atoms beyond it may be of another crystal
PATCH_PROBES = 2000
LEAST_NEIGHBORS = 3  # that can span space


@dataclass(frozen=True)
class Grains:
    """Per domain, rows are indexed by its label."""

    crystals: list[Crystal]
    tables: list[Environments]  # of each crystal
    domains: Domains
    means: Quaternions  # per domain, its mean orientation
    found: Recognition  # with an orientation for every atom of a domain
    environments: Labels  # per atom, its `Environment`
    status: Labels
    bonds: Bonds  # within the longest cutoff
    inner: Bonds  # those within their own crystal's cutoff that cross no boundary
    continuity: Continuity | None  # None if all bonds are inner ones

    @property
    def labels(self) -> Labels:
        return self.domains.labels


class GrainSearch:
    """Offer it crystals one by one, and then let it `finish`."""

    def __init__(
        self, frame: Frame, status: Labels, neighbor_lists: NeighborLists, sample: NeighborSample
    ) -> None:
        """`sample` is of a frame with a like density. Atoms with a `status` take no part."""
        self.frame, self.status = frame.without((status != 0) & frame.finite), status
        self.crystals: list[Crystal] = []
        self.found = unrecognized(len(frame), frame.positions)
        self._neighbor_lists, self._sample = neighbor_lists, sample
        self._tables: list[Environments] = []
        self._prevailing: list[Quaternions] = []
        self._limits: list[float] = []

    def offer(self, crystal: Crystal, allowed: Mask | None = None) -> Steps[None]:
        """Let the `allowed` atoms, or all, take `crystal` if it fits them best."""
        phase = len(self.crystals)
        self.crystals.append(crystal)
        self._tables.append(environments_of(crystal))
        cutoff = max(crystal.cutoff for crystal in self.crystals)
        yield "Finding neighbours"
        self.bonds, coincident = yield from self._neighbor_lists.within(
            self.frame, cutoff, self._sample
        )
        self.status[coincident] = Status.COINCIDENT
        yield "Recognising the lattice"
        free, found = large_full(len(self.frame), self.status == 0, bool, self.status), self.found
        if allowed is not None:
            free &= allowed
        self._prevailing.append(
            (yield from recognize(self.bonds, self._tables[phase], free, found, phase))
        )
        self._limits.append(
            miss_limit(found.misses[found.phases == phase] if phase else found.misses)
        )

    @property
    def poor(self) -> Mask:
        """The atoms that fit no crystal well."""
        return self.found.misses > POOR_FIT * max(self._limits)

    def poorly_fitted(self) -> Indices:
        """A sample of the atoms deep within patches of `poor` ones. A core is thinner."""
        poor = self.poor

        def surrounded(atoms: Indices) -> Mask:
            rows, neighbors = self.bonds.reached(atoms)
            return np.bincount(rows, ~poor[neighbors], len(atoms)) == 0

        atoms = evenly_among(poor & (self.status == 0), PATCH_PROBES)
        atoms = atoms[surrounded(atoms)]
        rows, neighbors = self.bonds.reached(atoms)
        deep = np.bincount(rows, ~surrounded(neighbors), len(atoms)) == 0
        # A few atoms that have left a surface are no patch.
        deep &= np.bincount(rows, minlength=len(atoms)) >= LEAST_NEIGHBORS
        return np.union1d(atoms[deep], neighbors[deep[rows]])

    def finish(self, orientation: Quaternions | None = None) -> Steps[Grains]:
        """With an `orientation`, all atoms form one domain, however strained they are."""
        yield "Finding grains"
        bonds, found, status = self.bonds, self.found, self.status
        domains = Domains(large_zeros(len(status), np.int32, status))
        environments = large_zeros(len(status), np.int8, status)
        for phase, (crystal, table) in enumerate(zip(self.crystals, self._tables, strict=True)):
            members = (found.misses < self._limits[phase]) & (found.phases == phase)
            environments += members.view(np.int8) << (found.kinds >= table.sites.perfect).view(
                np.int8
            )
            if orientation is None:
                yield from grow_domains(
                    bonds, crystal, table, found, members, self._prevailing[phase], phase,
                    self._limits[phase], domains,
                )  # fmt: skip
        labels = domains.labels
        if orientation is not None:
            labels[status == 0], found.orientations[:] = domains.add(0), orientation
        means = _mean_orientations(labels, found.orientations, len(domains))
        extra = extra_atoms(bonds, found, environments > 0)
        status[extra], labels[extra] = Status.SOLUTE, HIDDEN
        free = np.flatnonzero((labels == 0) & (status == 0))
        yield from attach_defects(bonds, self._tables, domains, found.orientations, free)
        outside = free[labels[free] == 0]
        alone = bonds.offsets[outside + 1] - bonds.offsets[outside] < LEAST_NEIGHBORS
        status[outside] = np.where(alone, Status.TOO_FEW_NEIGHBORS, Status.NO_CRYSTAL)
        inner, continuity = bonds, None
        if len(extra) or len(self.crystals) > 1 or not _one_orientation(labels, found, means):
            continuity = continuity_of(domains, found.orientations, self.crystals)
            cutoffs = np.array([crystal.cutoff for crystal in self.crystals])[domains.phases]
            inner, cut = yield from continuous_bonds(bonds, continuity, cutoffs)
            if len(stranded := _stranded(inner, cut)):
                labels[stranded] = 0
                yield from attach_defects(
                    bonds, self._tables, domains, found.orientations, stranded, True
                )
                status[stranded[labels[stranded] == 0]] = Status.NO_CRYSTAL
                inner, cut = yield from continuous_bonds(bonds, continuity, cutoffs)
            defective = (environments == Environment.DEFECT) | (
                (found.strays > 0) & (found.lacking > 0)
            )
            status[disordered_boundaries(cut, domains, means, self.crystals, defective)] = (
                Status.GRAIN_BOUNDARY
            )
        return Grains(
            self.crystals, self._tables, domains, means, found, environments, status, bonds, inner,
            continuity,
        )  # fmt: skip


def _stranded(inner: Bonds, cut: Indices) -> Indices:
    """The atoms that a boundary parts from most of their neighbours."""
    firsts = np.flatnonzero(np.diff(cut[:, 0], prepend=-1))  # `cut` is in the order of its atoms.
    atoms, lost = cut[firsts, 0].astype(np.int64), np.diff(firsts, append=len(cut))
    return atoms[lost > inner.offsets[atoms + 1] - inner.offsets[atoms]]


def _one_orientation(labels: Labels, found: Recognition, means: Quaternions) -> bool:
    """Whether there is one domain, and that too straight for two of its variants to meet."""
    if len(means) != 2:
        return len(means) < 2
    return not np.any(turned_from(found.orientations, means[1], SEAM / 2) & (labels > 0))


def turned_from(turns: Quaternions, mean: Quaternions, degrees: float) -> Mask:
    """Which of a frame's orientations are farther than that from `mean`."""
    mean, least = mean.astype(np.float32), overlap_at(degrees)
    return by_blocks(
        lambda rows: np.abs(np.einsum("ij,j->i", turns[rows], mean)) < least, len(turns), None
    )


def _mean_orientations(labels: Labels, turns: Quaternions, count: int) -> Quaternions:
    sums = np.zeros((count, 4))
    _add_by_label(labels, turns, sums)
    sums[~sums.any(axis=1)] = sums[0] = UNTURNED
    return unit(sums)


@kernel
def _add_by_label(labels: Labels, turns: Quaternions, sums: Quaternions) -> None:
    for i in range(len(labels)):
        label, overlap = unsigned(labels[i]), 0.0
        for k in range(4):
            overlap += sums[label, k] * turns[i, k]
        for k in range(4):
            sums[label, k] += -turns[i, k] if overlap < 0 else turns[i, k]
