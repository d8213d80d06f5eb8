"""The lattice and ideal correspondences: a bond pairs with a bond of an environment."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ovito_dld.frames.frame import Frame
from ovito_dld.lattices.crystal import Crystal
from ovito_dld.neighborhoods.bonds import Bonds, link_vector, offsets_of, places_of
from ovito_dld.neighborhoods.by_order import NeighborLists, Radii
from ovito_dld.neighborhoods.survey import survey_frame
from ovito_dld.pairing.axes import Descent
from ovito_dld.pairing.boundaries import continuous_bonds
from ovito_dld.pairing.environments import Sites, sites_within
from ovito_dld.pairing.grains import Grains
from ovito_dld.pairing.hartley_mishin import SPANNING
from ovito_dld.pairing.paired import Family, PairedBonds
from ovito_dld.pairing.partners import (
    NO_SITE,
    Cones,
    OwnSites,
    Partners,
    find_partners,
    pairing_rule,
)
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import inlined, kernel, unsigned
from ovito_dld.runtime.types import Indices, Labels, Quaternions, Steps, Tensors, Vectors

OUTER_TOLERANCE = 0.3  # of the spacing: how far from its lattice vector an outer bond may lie

Fitter = Callable[[PairedBonds], Steps[Tensors]]  # gives F1 of every point


class SameAtoms(NamedTuple):
    """A perfect reference that holds the atoms of the frame."""

    match: Indices
    bonds: Callable[[float], Steps[Bonds]]  # within a radius
    bends: Quaternions


class _Shell(NamedTuple):
    """The bonds up to some radius, and what they pair with."""

    bonds: Bonds
    sites: Sites  # of all crystals, end to end
    own: Bonds
    partners: Partners


def crystal_radii(crystal: Crystal, cutoff: float = 0.0) -> Steps[Radii]:
    survey = yield from survey_frame(crystal.unit_cell())
    return Radii(survey, crystal.cutoff, crystal.spacing).with_cutoff(cutoff)


@dataclass
class LatticePairing:
    """Build it with `pair_by_lattice`, and set `maps` before the fits."""

    frame: Frame
    grains: Grains
    radii: list[Radii]  # per crystal
    lists: NeighborLists
    same: SameAtoms | None
    fit: Fitter
    maps: Tensors = field(default_factory=lambda: np.empty((0, 3, 3)))  # per domain, ideal to p
    _shells: dict[tuple[float, ...], _Shell] = field(default_factory=dict)

    @property
    def spacing(self) -> float:
        return self.grains.crystals[0].spacing

    @property
    def status(self) -> Labels:
        return self.grains.status

    @property
    def first_shell(self) -> _Shell:
        return next(iter(self._shells.values()))

    def paired(self, family: Family, order: int) -> Steps[PairedBonds]:
        radii = yield from self._radii_of(order)
        if radii not in self._shells:
            self._shells[radii] = yield from self._outer_shell(radii)
        bonds, sites, own, partners = self._shells[radii]

        def references(start: int, stop: int) -> Vectors:
            p = np.empty((bonds.offsets[stop] - bonds.offsets[start], 3))
            _fill_references(
                bonds.offsets, sites, own, partners, self.status, self.grains.labels, self.maps,
                start, stop, p,
            )  # fmt: skip
            return p

        x, y = (references, bonds.vectors) if family == "Plus" else (bonds.vectors, references)
        # Heat lifts a plane of neighbours out of itself, and would pass for a large gradient.
        least = SPANNING if order > 1 and not self.radii[0].given else 0.0
        return PairedBonds(bonds, lambda a, b: (x(a, b), y(a, b)), x_alone=x, least_span=least)

    def pair_first_shell(self, descent: Descent, cutoff: float, max_angle: float) -> Steps[None]:
        grains, same, radii = self.grains, self.same, (yield from self._radii_of(1))
        bonds, parts, own = yield from self._within(radii)
        partners = _unpaired(np.full(len(self.frame), NO_SITE, dtype=np.int32), bonds, parts)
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
        self._shells[radii] = _Shell(bonds, _end_to_end(parts), own, partners)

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
                yield from self.lists.within(self.frame, max(radii), self.radii[0].survey)
            ).bonds
            sites = list(map(sites_within, grains.crystals, radii))
            if grains.continuity is not None:
                reach = np.array(radii)[grains.domains.phases]
                bonds = (yield from continuous_bonds(bonds, grains.continuity, reach))[0]
        return bonds, sites, bonds if self.same is None else (yield from self.same.bonds(radii[0]))

    def _outer_shell(self, radii: tuple[float, ...]) -> Steps[_Shell]:
        """Outer shells share directions with inner ones, so they pair by F1− q, not by angle."""
        inverses = yield from self.fit((yield from self.paired("Minus", 1)))
        bonds, parts, own = yield from self._within(radii)
        partners = _unpaired(self.first_shell.partners.sites, bonds, parts)
        shell = _Shell(bonds, _end_to_end(parts), own, partners)
        labels, tolerance = self.grains.labels, OUTER_TOLERANCE * self.spacing

        def pair(start: int, stop: int) -> None:
            _nearest_slots(*shell, labels, self.maps, inverses, tolerance, start, stop)

        yield from map_chunks(pair, len(labels), bonds.chunk_size)
        return shell


def _unpaired(sites: Indices, bonds: Bonds, parts: list[Sites]) -> Partners:
    few = max(len(part.vectors) for part in parts) < 2**14
    return Partners(sites, np.full(len(bonds.links), -1, dtype=np.int16 if few else np.int32))


def _end_to_end(parts: list[Sites]) -> Sites:
    counts = np.concatenate([np.diff(part.offsets) for part in parts])
    return Sites(np.concatenate([part.vectors for part in parts]), offsets_of(counts), 0, 0)


@inlined
def _ideal_vector(sites: Sites, row: int, maps: Tensors, label: int) -> tuple[float, float, float]:
    x, y, z = sites.vectors[row, 0], sites.vectors[row, 1], sites.vectors[row, 2]
    return (
        maps[label, 0, 0] * x + maps[label, 0, 1] * y + maps[label, 0, 2] * z,
        maps[label, 1, 0] * x + maps[label, 1, 1] * y + maps[label, 1, 2] * z,
        maps[label, 2, 0] * x + maps[label, 2, 1] * y + maps[label, 2, 2] * z,
    )


@kernel
def _fill_references(
    offsets: Indices,
    sites: Sites,
    own: Bonds,
    partners: Partners,
    status: Labels,
    labels: Labels,
    maps: Tensors,
    start: int,
    stop: int,
    out: Vectors,
) -> None:
    """p of the bonds of the atoms from `start` to `stop`, or NaN."""
    at = unsigned(0)
    for i in range(start, stop):
        site, label = np.int64(partners.sites[i]), unsigned(labels[i])
        first = (
            sites.offsets[site] if site >= 0 else own.offsets[-2 - site if site < NO_SITE else 0]
        )
        good = status[i] == 0
        for b in places_of(offsets, i):
            x = y = z = np.nan
            if good and partners.slots[b] >= 0:
                row = unsigned(first + partners.slots[b])
                if site >= 0:
                    x, y, z = _ideal_vector(sites, row, maps, label)
                else:
                    x, y, z = link_vector(own.positions, own.cell, -2 - site, own.links[row])
            out[at, 0], out[at, 1], out[at, 2] = x, y, z
            at += unsigned(1)


@kernel
def _nearest_slots(
    bonds: Bonds,
    sites: Sites,
    own: Bonds,
    partners: Partners,
    labels: Labels,
    maps: Tensors,
    inverses: Tensors,
    tolerance: float,
    start: int,
    stop: int,
) -> None:
    for i in range(start, stop):
        site = np.int64(partners.sites[i])
        if site == NO_SITE:
            continue
        offsets, index = (sites.offsets, site) if site >= 0 else (own.offsets, -2 - site)
        for b in places_of(bonds.offsets, i):
            x, y, z = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
            u = inverses[i, 0, 0] * x + inverses[i, 0, 1] * y + inverses[i, 0, 2] * z
            v = inverses[i, 1, 0] * x + inverses[i, 1, 1] * y + inverses[i, 1, 2] * z
            w = inverses[i, 2, 0] * x + inverses[i, 2, 1] * y + inverses[i, 2, 2] * z
            for row in places_of(offsets, index):
                if site >= 0:
                    x, y, z = _ideal_vector(sites, row, maps, unsigned(labels[i]))
                else:
                    x, y, z = link_vector(own.positions, own.cell, index, own.links[row])
                if (x - u) ** 2 + (y - v) ** 2 + (z - w) ** 2 < tolerance * tolerance:
                    partners.slots[b] = np.int64(row) - offsets[index]
                    break
