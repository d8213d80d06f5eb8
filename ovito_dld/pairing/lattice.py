"""The lattice and ideal correspondences: a bond pairs with a bond of an environment."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.crystal import Crystal
from ovito_dld.frames.frame import Frame
from ovito_dld.grains.boundaries import continuous_bonds
from ovito_dld.grains.environments import Sites, sites_within
from ovito_dld.grains.segmentation import Grains
from ovito_dld.neighborhoods.bonds import Bonds, offsets_of
from ovito_dld.neighborhoods.by_order import NeighborLists, Radii
from ovito_dld.neighborhoods.sampling import NeighborSample
from ovito_dld.pairing.axes import Descent
from ovito_dld.pairing.hartley_mishin import SPANNING
from ovito_dld.pairing.paired import Family, PairedBonds
from ovito_dld.pairing.paired_shells import PairedShell, PairedShells, pair_by_nearest
from ovito_dld.pairing.partners import (
    Cones,
    OwnSites,
    Partners,
    find_partners,
    pairing_rule,
)
from ovito_dld.runtime.storage import large_empty
from ovito_dld.runtime.types import Indices, Labels, Quaternions, Steps, Tensors

OUTER_TOLERANCE = 0.3  # of the spacing: how far from its lattice vector an outer bond may lie
OUTER_SHELLS = 1.8  # cutoffs, within which the shells up to order 3 are found at once

Fitter = Callable[[PairedBonds], Steps[Tensors]]  # gives F1 of every point


class SameAtoms(NamedTuple):
    """A perfect reference that holds the atoms of the frame."""

    match: Indices
    bonds: Callable[[float], Steps[Bonds]]  # within a radius
    bends: Quaternions


def crystal_radii(crystal: Crystal, cutoff: float = 0.0) -> Radii:
    """The shell rule, on the sites of `crystal`. `cutoff` is the user's, or 0."""
    radius = OUTER_SHELLS * crystal.cutoff
    bonds = crystal.bonds_within(radius)
    vectors = np.full((len(bonds), max(map(len, bonds)) + 2, 3), np.nan)
    for site, own in enumerate(bonds):
        vectors[site, : len(own)] = own
    present = np.where(np.isnan(vectors[..., 0]), -1, 0)
    sample = NeighborSample(crystal.unit_cell(), radius, np.arange(len(bonds)), present, vectors)
    return Radii(sample, crystal.cutoff, crystal.spacing).with_cutoff(cutoff)


@dataclass
class LatticePairing:
    """Call `pair_first_shell`, and set `maps`, before the fits."""

    frame: Frame
    grains: Grains
    radii: list[Radii]  # per crystal
    neighbor_lists: NeighborLists
    same: SameAtoms | None
    fit: Fitter
    maps: Tensors = field(default_factory=lambda: np.empty((0, 3, 3)))  # per domain, ideal to p
    _shells: dict[tuple[float, ...], PairedShell] = field(default_factory=dict)

    @property
    def spacing(self) -> float:
        return self.grains.crystals[0].spacing

    @property
    def status(self) -> Labels:
        return self.grains.status

    @property
    def first_shell(self) -> PairedShell:
        return next(iter(self._shells.values()))

    def paired(self, family: Family, order: int) -> Steps[PairedBonds]:
        finished = yield from self.finished([family], order)
        return (yield from finished.paired(family, order))

    def finished(self, families: list[Family], highest: int) -> Steps[PairedShells]:
        """The pairs up to the `highest` order. Both families have the same."""
        shells = []
        for order in range(1, highest + 1):
            radii = yield from self._radii_of(order)
            if radii not in self._shells:
                self._shells[radii] = yield from self._outer_shell(radii)
            shells.append(self._shells[radii])
        # Heat lifts a plane of neighbours out of itself, and would pass for a large gradient.
        least = 0.0 if self.radii[0].given else SPANNING
        return PairedShells(self.spacing, self.status, self.grains.labels, self.maps, least, shells)

    def pair_first_shell(self, descent: Descent, cutoff: float, max_angle: float) -> Steps[None]:
        grains, same, radii = self.grains, self.same, (yield from self._radii_of(1))
        bonds, parts, own = yield from self._within(radii)
        partners = _room_for(large_empty(len(self.frame), np.int32, bonds.positions), bonds, parts)
        own_sites = OwnSites(
            own,
            np.empty(0, dtype=np.int64) if same is None else same.match,
            np.empty((0, 4)) if same is None else same.bends,
            np.where(descent.original[:, None], descent.turns, np.nan),
        )
        first = 0
        for phase, (crystal, sites) in enumerate(zip(grains.crystals, parts, strict=True)):
            rule = pairing_rule(crystal, sites, cutoff, max_angle)
            cones = Cones(
                grains.labels, grains.environments, grains.found.orientations, descent.cones,
                np.equal(grains.domains.phases, phase),
            )  # fmt: skip
            table = grains.tables[phase]
            yield from find_partners(bonds, table, sites, rule, cones, own_sites, first, partners)
            first += len(sites.offsets) - 1
        self._shells[radii] = PairedShell(bonds, _end_to_end(parts), own, partners)

    def _radii_of(self, order: int) -> Steps[tuple[float, ...]]:
        found = []
        for radii in self.radii:
            found.append((yield from radii.of(order)))
        return tuple(found)

    def _within(self, radii: tuple[float, ...]) -> Steps[tuple[Bonds, list[Sites], Bonds]]:
        grains = self.grains
        if radii == tuple(crystal.cutoff for crystal in grains.crystals):
            bonds, sites = grains.inner, [table.sites for table in grains.tables]
        else:
            bonds = (
                yield from self.neighbor_lists.within(self.frame, max(radii), self.radii[0].sample)
            ).bonds
            sites = list(map(sites_within, grains.crystals, radii))
            if grains.continuity is not None:
                reach = np.array(radii)[grains.domains.phases]
                bonds = (yield from continuous_bonds(bonds, grains.continuity, reach))[0]
        return bonds, sites, bonds if self.same is None else (yield from self.same.bonds(radii[0]))

    def _outer_shell(self, radii: tuple[float, ...]) -> Steps[PairedShell]:
        """Outer shells share directions with inner ones, so they pair by F1− q, not by angle."""
        inverses = yield from self.fit((yield from self.paired("Minus", 1)))
        bonds, parts, own = yield from self._within(radii)
        partners = _room_for(self.first_shell.partners.sites, bonds, parts)
        shell = PairedShell(bonds, _end_to_end(parts), own, partners)
        tolerance = OUTER_TOLERANCE * self.spacing
        yield from pair_by_nearest(shell, self.grains.labels, self.maps, inverses, tolerance)
        return shell


def _room_for(sites: Indices, bonds: Bonds, parts: list[Sites]) -> Partners:
    few = max(len(part.vectors) for part in parts) < 2**14
    slots = large_empty(len(bonds.links), np.int16 if few else np.int32, bonds.positions)
    return Partners(sites, slots)


def _end_to_end(parts: list[Sites]) -> Sites:
    counts = np.concatenate([np.diff(part.offsets) for part in parts])
    return Sites(np.concatenate([part.vectors for part in parts]), offsets_of(counts), 0, 0)
