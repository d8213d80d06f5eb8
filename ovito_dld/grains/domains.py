"""Labels over recognised atoms: connected sets in which the lattice has one orientation.

A domain grows from a seed through the neighbours whose orientation is near, up to a symmetry of
the crystal. That symmetry is then taken out, so orientations vary smoothly within a domain. Fault
atoms join like any others. Crystal beyond them that is a twin becomes another domain of the same
group, whose axes differ by exactly half a turn, so that F1 is continuous throughout a group.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.crystal import Crystal
from ovito_dld.crystals.quaternions import (
    UNTURNED,
    Turn,
    dot,
    nearest_variants,
    overlap_at,
    product,
    quaternions_of,
    store_turn,
    times,
    turn_at,
    undone,
)
from ovito_dld.grains.environments import Environments
from ovito_dld.grains.recognition import (
    BONDS_PER_STRAY,
    Recognition,
    Scratch,
    best_match,
    evenly_among,
    load_within,
    scratch,
)
from ovito_dld.neighborhoods.bonds import Bonds, neighbor_of, places_of
from ovito_dld.runtime.kernel import inlined, kernel, unsigned
from ovito_dld.runtime.quads import prefetch
from ovito_dld.runtime.storage import large_full, large_zeros
from ovito_dld.runtime.types import Indices, Labels, Mask, Quaternions, Steps

STEP = 8.0  # degrees between neighbours of one domain
# Degrees from the seed up to which a group grows, in turn. So its twins claim their atoms before
# a path through strained crystal can drift into their orientation.
DRIFTS = (12.0, 24.0, 36.0, 360.0)
EXACT = 0.5  # degrees within which two products of twin operations are the same
# The flood works off one block of 2¹⁸ consecutive atoms before the next, so that it does not jump
# about in a large frame's memory.
BLOCK_BITS = 18
AHEAD = 8  # places in the queue by which the bonds are fetched early

_STEP_OVERLAP = overlap_at(STEP)
_FOREIGN = -1  # the label of an atom that cannot join, while domains grow


@dataclass
class Domains:
    """Rows are indexed by label. Label 0 is for the atoms in no domain."""

    labels: Labels  # per atom, int32
    phases: list[int] = field(default_factory=lambda: [0])
    groups: list[int] = field(default_factory=lambda: [0])  # the label of the group's first domain
    hosts: list[int] = field(default_factory=lambda: [0])  # the domain that it is a twin of
    twinnings: list[Quaternions] = field(default_factory=lambda: [UNTURNED])  # to the first's axes

    def __len__(self) -> int:
        return len(self.phases)

    def add(self, phase: int, host: int = 0, twinning: Quaternions = UNTURNED) -> int:
        label = len(self)
        self.phases.append(phase)
        self.groups.append(self.groups[host] or label)
        self.hosts.append(host or label)
        self.twinnings.append(twinning)
        return label


class _Flood(NamedTuple):
    labels: Labels
    queue: Indices  # Each block has the part that its own atoms number.
    ends: Indices  # (2, blocks): the heads and the tails of those parts
    bits: int
    rim: Indices  # per atom, 1 + a fault atom beside it whose domain it did not join; or 0
    rim_atoms: Indices  # their number, and then the atoms that have one
    limit: float  # the greatest miss of a recognised atom


def grow_domains(
    bonds: Bonds,
    crystal: Crystal,
    environments: Environments,
    found: Recognition,
    members: Mask,
    prevailing: Quaternions,
    phase: int,
    limit: float,
    domains: Domains,
) -> Steps[None]:
    """Add the domains of the recognised `members` of one phase. It aligns `found.orientations`."""
    count, twins = len(members), quaternions_of(crystal.twins)
    labels = large_full(count, members, np.int32, bonds.positions)
    labels += _FOREIGN
    queue, rim, rim_atoms = (large_zeros(count + 1, np.int32, labels) for _ in range(3))
    firsts = np.arange(0, count, 1 << BLOCK_BITS)
    flood = _Flood(
        labels, queue, np.empty((2, len(firsts)), np.int64), BLOCK_BITS, rim, rim_atoms, limit
    )
    space, known = scratch(bonds.widest(), environments), len(domains)

    def grow(atoms: Indices, usual: Quaternions, drift: float) -> Steps[Indices]:
        """Grow from `atoms`, and return those that lie more than `drift` from the `usual`."""
        (heads, tails), blocks = flood.ends, atoms >> BLOCK_BITS
        counts = np.bincount(blocks, minlength=len(firsts))
        heads[:], tails[:] = firsts, firsts + counts
        places = np.arange(len(atoms)) + np.repeat(tails - counts.cumsum(), counts)
        queue[places] = atoms[np.argsort(blocks, kind="stable")]
        while len(waiting := np.flatnonzero(heads < tails)):
            for block in waiting:
                _grow(bonds, environments, space, found, flood, usual, overlap_at(drift), block)
                if len(firsts) > 1:
                    yield (heads - firsts).sum() / count
        done = (queue[firsts[block] : tails[block]] for block in np.flatnonzero(firsts < tails))
        return np.concatenate([~own[own < 0] for own in done])

    def grow_group(seed: int) -> Steps[None]:
        labels[seed], first, later = (
            domains.add(phase),
            found.orientations[seed].astype(float),
            [np.array([seed])],
        )
        for drift in DRIFTS:
            atoms, later = np.concatenate(later), []
            while len(atoms):
                usual = np.zeros((len(domains), 4))
                usual[labels[seed] :] = product(first, np.array(domains.twinnings[labels[seed] :]))
                later.append((yield from grow(atoms, usual, drift)))
                atoms = _start_twins(bonds, environments, twins, found, flood, domains)
            if not any(map(len, later)):
                break

    # The prevailing orientation goes first, and lattice sites before fault sites.
    probes = evenly_among(members)
    angles = nearest_variants(found.orientations[probes], prevailing, environments.symmetries)[1]
    perfect, everyone = environments.sites.perfect, np.empty(0, dtype=np.int32)
    for atoms, kinds, solid in (
        (probes[np.argsort(angles)].astype(np.int32), perfect, True),
        (everyone, perfect, True),
        (everyone, len(environments.slots), True),
        (everyone, len(environments.slots), False),  # for a cluster that is all surface
    ):
        at, end = 0 if solid or len(domains) == 1 else count, len(atoms) or count
        while (at := _next_seed(bonds, labels, found.kinds, kinds, solid, atoms, at)) < end:
            yield from grow_group(int(atoms[at]) if len(atoms) else at)
    np.copyto(domains.labels, labels, where=labels >= known)


def _start_twins(
    bonds: Bonds,
    environments: Environments,
    twins: Quaternions,
    found: Recognition,
    flood: _Flood,
    domains: Domains,
) -> Indices:
    """Label and align the atoms of the rim that are twins of the domain beside them."""
    atoms, flood.rim_atoms[0] = np.sort(flood.rim_atoms[1 : 1 + flood.rim_atoms[0]]), 0
    if not len(atoms):
        return atoms
    laws = np.full(len(atoms), -1)
    _find_twin_laws(bonds, environments, twins, found, flood, atoms, laws)
    for law in np.unique(laws[laws >= 0]).tolist():
        (host, plane), members = divmod(law, len(twins)), atoms[laws == law]
        label, variant = _twin_domain(domains, host, twins[plane], environments.symmetries)
        flood.labels[members] = label
        found.orientations[members] = product(found.orientations[members], variant)
    return atoms[laws >= 0]


@kernel
def _find_twin_laws(
    bonds: Bonds,
    environments: Environments,
    twins: Quaternions,
    found: Recognition,
    flood: _Flood,
    atoms: Indices,
    laws: Indices,
) -> None:
    """Clear the rim. A twin is aligned, and its law is the host's label × planes + the plane."""
    for k in range(len(atoms)):
        j, count, foreign = unsigned(atoms[k]), 0, 0
        beside, flood.rim[j] = unsigned(flood.rim[j] - 1), 0
        if flood.labels[j] != 0 or found.kinds[j] >= environments.sites.perfect:
            continue
        for b in places_of(bonds.offsets, np.int64(j)):
            count += 1
            foreign += flood.labels[neighbor_of(bonds.links[b])] == _FOREIGN
        for plane in range(len(twins) if foreign * BONDS_PER_STRAY <= count else 0):
            wanted = times(turn_at(found.orientations, beside), turn_at(twins, plane))
            if _align(found.orientations, j, wanted, environments.symmetries):
                laws[k] = flood.labels[beside] * len(twins) + plane
                break


def _twin_domain(
    domains: Domains, host: int, twin: Quaternions, symmetries: Quaternions
) -> tuple[int, Quaternions]:
    """The domain of the group that has this twin's axes, and the symmetry that leads to them."""
    twinning, first = product(domains.twinnings[host], twin), domains.groups[host]
    variants, gaps = nearest_variants(twinning, np.array(domains.twinnings[first:]), symmetries)
    if gaps.min() < EXACT:
        return first + int(gaps.argmin()), variants[gaps.argmin()]
    return domains.add(domains.phases[host], host, twinning), UNTURNED


@kernel
def _next_seed(
    bonds: Bonds, labels: Labels, kinds: Labels, most: int, solid: bool, atoms: Indices, at: int
) -> int:
    """The next of `atoms`, or of all, that is free, of a kind below `most`, and amid crystal."""
    for k in range(at, len(atoms) or len(labels)):
        i = np.int64(atoms[k]) if len(atoms) else k
        if labels[unsigned(i)] == 0 and kinds[unsigned(i)] < most:
            count = free = 0
            for b in places_of(bonds.offsets, i):
                count, free = count + 1, free + (labels[neighbor_of(bonds.links[b])] == 0)
            if (count - free) * BONDS_PER_STRAY <= count or not solid:
                return k
    return len(labels)


@kernel
def _grow(
    bonds: Bonds,
    environments: Environments,
    space: Scratch,
    found: Recognition,
    flood: _Flood,
    usual: Quaternions,
    least_overlap: float,
    block: int,
) -> None:
    """Work off a block's part of the queue.

    An atom that has turned too far from the `usual` orientation is put off to a later round. Its
    entry i in the queue is marked as the negative number ~i.
    """
    labels, turns, ends, head = flood.labels, found.orientations, flood.ends, flood.ends[0, block]
    while head < ends[1, block]:
        i, count, foreign, free = np.int64(flood.queue[unsigned(head)]), 0, 0, 0
        head += 1
        if head + 2 * AHEAD < ends[1, block]:  # The flood jumps about in memory.
            prefetch(bonds.offsets, flood.queue[unsigned(head + 2 * AHEAD)])
            soon = bonds.offsets[unsigned(flood.queue[unsigned(head + AHEAD)])]
            prefetch(bonds.links, soon)
            prefetch(bonds.links, soon + 8)
        for b in places_of(bonds.offsets, i):
            other = labels[neighbor_of(bonds.links[b])]
            count, foreign, free = count + 1, foreign + (other == _FOREIGN), free + (other == 0)
        # A chance chain of atoms must not lead the domain through a boundary.
        if free == 0 or 2 * foreign > count:
            continue
        turn, label = turn_at(turns, unsigned(i)), labels[unsigned(i)]
        if abs(dot(turn, turn_at(usual, label))) < least_overlap:
            flood.queue[head - 1] = ~i
            continue
        for b in places_of(bonds.offsets, i):
            j = neighbor_of(bonds.links[b])
            if labels[j] != 0:
                continue
            joins = abs(dot(turn, turn_at(turns, j))) > _STEP_OVERLAP
            joins = joins or _align(turns, j, turn, environments.symmetries)
            if not joins and (
                found.kinds[j] >= environments.sites.perfect or not environments.distinct
            ):
                # Its environment has more symmetry than the crystal, or nearly so.
                count = load_within(bonds, np.int64(j), environments.cutoff, space.q)
                allowed = count // BONDS_PER_STRAY
                match = best_match(environments, space, count, turn, np.True_, np.False_, allowed)
                joins = match.miss < flood.limit and abs(dot(turn, match.turn)) > _STEP_OVERLAP
                if joins:
                    store_turn(turns, j, match.turn)
            if joins:
                home = unsigned(np.int64(j) >> flood.bits)
                labels[j], flood.queue[unsigned(ends[1, home])] = label, j
                ends[1, home] += 1
            elif found.kinds[unsigned(i)] >= environments.sites.perfect:
                if not flood.rim[j]:
                    flood.rim_atoms[0] += 1
                    flood.rim_atoms[flood.rim_atoms[0]] = j
                flood.rim[j] = i + 1
    ends[0, block] = head


@inlined
def _align(turns: Quaternions, j: int, wanted: Turn, symmetries: Quaternions) -> bool:
    """Whether a symmetry brings the orientation of atom j near `wanted`. If so, it is applied."""
    own = turn_at(turns, j)
    needed = times(undone(own), wanted)
    for s in range(len(symmetries)):
        if abs(dot(needed, turn_at(symmetries, s))) > _STEP_OVERLAP:
            store_turn(turns, j, times(own, turn_at(symmetries, s)))
            return True
    return False
