"""The lattice and ideal correspondences: a bond pairs with a bond of an environment."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ovito_dld.neighborhoods.bonds import Bonds, link_vector, places_of
from ovito_dld.neighborhoods.by_order import BondsByOrder
from ovito_dld.pairing.grains import Grains, find_grains
from ovito_dld.pairing.matcher import Matcher
from ovito_dld.pairing.orientations import Expectation
from ovito_dld.pairing.paired import Family, PairedBonds, first_status
from ovito_dld.pairing.templates import Template
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import kernel, unsigned
from ovito_dld.runtime.types import Array, Steps
from ovito_dld.status import Status

OUTER_TOLERANCE = 0.3  # of the spacing: how far from its lattice vector an outer bond may lie
NO_SITES = np.empty(0, dtype=np.int64)
_NO_MAPS = np.empty((0, 3, 3))

Fitter = Callable[[PairedBonds], Steps[Array]]  # gives F1 of every point


@dataclass(frozen=True)
class LatticePairing:
    template: Template
    current: BondsByOrder
    grains: Grains
    status: Array
    fit: Fitter
    maps: Array | None = None  # per grain, from the template's vectors to p

    @property
    def spacing(self) -> float:
        return self.current.radii.spacing

    def paired(self, family: Family, order: int) -> Steps[PairedBonds]:
        bonds = yield from self.current.of(order)
        environments = yield from self.template.chosen.of(order)
        slots, labels = self.grains.matches.slots, self.grains.labels
        if bonds is not (yield from self.current.of(1)):
            if labels.max() > 1:  # Outer shells reach across a thin boundary.
                bonds = bonds.where(labels[bonds.neighbors()] == np.repeat(labels, bonds.counts))
            slots = yield from self._outer_slots(bonds, environments)
        maps = _NO_MAPS if self.maps is None else self.maps

        def partners(start: int, stop: int) -> Array:
            p = np.empty((bonds.offsets[stop] - bonds.offsets[start], 3))
            _partners(
                bonds.offsets[start : stop + 1], slots, environments,
                self.grains.matches.sites[start:stop], self.status[start:stop], labels[start:stop],
                maps, p,
            )  # fmt: skip
            return p

        x, y = (partners, bonds.vectors) if family == "Plus" else (bonds.vectors, partners)
        return PairedBonds(bonds, lambda start, stop: (x(start, stop), y(start, stop)), x_alone=x)

    def _outer_slots(self, bonds: Bonds, environments: Bonds) -> Steps[Array]:
        """Outer shells share directions with inner ones, so they pair by F1− q, not by angle."""
        inverse = yield from self.fit((yield from self.paired("Minus", 1)))
        if self.maps is not None:
            inverse = np.linalg.inv(self.maps)[self.grains.labels] @ inverse
        slots = np.empty(len(bonds.links), dtype=np.int32)
        sites, tolerance = self.grains.matches.sites, OUTER_TOLERANCE * self.spacing

        def pair(start: int, stop: int) -> None:
            _nearest_slots(bonds, environments, sites, inverse, tolerance, start, stop, slots)

        yield from map_chunks(pair, len(sites), bonds.chunk_size)
        return slots


def pair_by_lattice(
    template: Template,
    current: BondsByOrder,
    expected: Expectation,
    max_angle: float,
    fit: Fitter,
    own: Array = NO_SITES,
    status: Array | None = None,
) -> Steps[LatticePairing]:
    """Pair `current`, which has the template's standard radii. `own` holds each atom's site."""
    status = (
        first_status((Status.NON_FINITE_POSITION, ~current.frame.finite))
        if status is None
        else status
    )
    current = current.without(status != 0)
    status[(yield from current.coincident())] = Status.COINCIDENT

    def matcher(frame: BondsByOrder, environments: BondsByOrder, angle: float) -> Steps[Matcher]:
        sites = yield from template.sites(environments, own)
        return Matcher((yield from frame.of(1)), sites, angle)

    standard = yield from matcher(current, template.standard, template.angle)
    current, final = current.at(template.chosen.radii), None
    if template.chosen is not template.standard or max_angle not in (0, template.angle):
        final = yield from matcher(current, template.chosen, max_angle or template.angle)
    grains = yield from find_grains(standard, template.angle, expected, final)
    outside = grains.labels == 0
    if outside.any() or grains.boundary.any():
        found = first_status(
            (Status.TOO_FEW_NEIGHBORS, outside & (standard.bonds.counts < 3)),
            (Status.NO_CRYSTAL, outside),
            (Status.GRAIN_BOUNDARY, grains.boundary),
        )
        status = np.where(status == 0, found, status)
    return LatticePairing(template, current, grains, status, fit)


@kernel
def _partners(
    offsets: Array,
    slots: Array,
    environments: Bonds,
    sites: Array,
    status: Array,
    labels: Array,
    maps: Array,
    out: Array,
) -> None:
    at = 0
    for i in range(len(sites)):
        site, g, good = sites[i], unsigned(labels[i]), status[i] == 0
        first = environments.offsets[site]
        for b in places_of(offsets, i):
            x = y = z = np.nan
            if good and slots[b] >= 0:
                link = environments.links[unsigned(first + slots[b])]
                x, y, z = link_vector(environments.positions, environments.cell, site, link)
            if len(maps):
                x, y, z = (
                    maps[g, 0, 0] * x + maps[g, 0, 1] * y + maps[g, 0, 2] * z,
                    maps[g, 1, 0] * x + maps[g, 1, 1] * y + maps[g, 1, 2] * z,
                    maps[g, 2, 0] * x + maps[g, 2, 1] * y + maps[g, 2, 2] * z,
                )
            out[unsigned(at), 0], out[unsigned(at), 1], out[unsigned(at), 2] = x, y, z
            at += 1


@kernel
def _nearest_slots(
    bonds: Bonds,
    environments: Bonds,
    sites: Array,
    inverse: Array,
    tolerance: float,
    start: int,
    stop: int,
    slots: Array,
) -> None:
    for i in range(start, stop):
        site = sites[i]
        for b in range(bonds.offsets[i], bonds.offsets[i + 1]):
            x, y, z = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
            u = inverse[i, 0, 0] * x + inverse[i, 0, 1] * y + inverse[i, 0, 2] * z
            v = inverse[i, 1, 0] * x + inverse[i, 1, 1] * y + inverse[i, 1, 2] * z
            w = inverse[i, 2, 0] * x + inverse[i, 2, 1] * y + inverse[i, 2, 2] * z
            slots[b] = -1
            for c in range(environments.offsets[site], environments.offsets[site + 1]):
                link = environments.links[c]
                x, y, z = link_vector(environments.positions, environments.cell, site, link)
                x, y, z = x - u, y - v, z - w
                if x * x + y * y + z * z < tolerance * tolerance:
                    slots[b] = c - environments.offsets[site]
                    break
