"""The finished pairs of the lattice and ideal correspondences, as plain arrays."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ovito_dld.grains.environments import Sites
from ovito_dld.neighborhoods.bonds import Bonds, link_quad, places_of
from ovito_dld.pairing.paired import Family, PairedBonds
from ovito_dld.pairing.partners import NO_SITE, Partners
from ovito_dld.runtime.kernel import inlined, kernel, unsigned
from ovito_dld.runtime.quads import (
    Quad,
    combined,
    lanes,
    load_row,
    quad,
    scalar_product,
    store_row,
)
from ovito_dld.runtime.tiling import PerBond, map_points
from ovito_dld.runtime.types import Indices, Labels, Mask, Steps, Tensors, Vectors


class PairedShell(NamedTuple):
    """The bonds up to some radius, and what they pair with."""

    bonds: Bonds
    sites: Sites  # of all crystals, end to end
    own: Bonds  # those of the reference
    partners: Partners

    def part(self, members: Indices, inner: Mask) -> "PairedShell":
        """As `Bonds.part`."""
        sites = np.where(inner, self.partners.sites[members], NO_SITE)
        on_own = sites < NO_SITE
        wanted = (-2 - sites[on_own]).astype(np.int64)
        before = self.own.grown(wanted)
        rows, bonded = np.searchsorted(before, wanted), np.zeros(len(before), dtype=bool)
        sites[on_own], bonded[rows] = -2 - rows, True
        partners = Partners(sites, self.bonds.rows_of(self.partners.slots, members[inner]))
        own = self.own.part(before, bonded)
        return PairedShell(self.bonds.part(members, inner), self.sites, own, partners)


@dataclass(frozen=True)
class PairedShells:
    """A `FinishedPairing`."""

    spacing: float
    status: Labels
    labels: Labels  # per atom, its domain
    maps: Tensors  # per domain, from its ideal vectors to p
    least_span: float  # as in `PairedBonds`, from order 2 on
    shells: list[PairedShell]  # per order

    @property
    def all_bonds(self) -> list[Bonds]:
        return list({id(shell): shell.bonds for shell in self.shells}.values())

    def paired(self, family: Family, order: int) -> Steps[PairedBonds]:
        yield from ()
        shell = self.shells[order - 1]
        bonds = shell.bonds

        def references(start: int, stop: int) -> Vectors:
            p = np.empty((bonds.offsets[stop] - bonds.offsets[start], 3))
            _fill_references(shell, self.status, self.labels, self.maps, start, stop, p)
            return p

        x, y = (references, bonds.vectors) if family == "Plus" else (bonds.vectors, references)
        least = self.least_span if order > 1 else 0.0
        return PairedBonds(bonds, lambda a, b: (x(a, b), y(a, b)), x_alone=x, least_span=least)

    def part(self, members: Indices, inner: Mask) -> "PairedShells":
        distinct = {id(shell): shell for shell in self.shells}
        parts = {key: shell.part(members, inner) for key, shell in distinct.items()}
        shells = [parts[id(shell)] for shell in self.shells]
        return replace(
            self, status=self.status[members], labels=self.labels[members], shells=shells
        )


def pair_by_nearest(
    shell: PairedShell, labels: Labels, maps: Tensors, inverses: Tensors, tolerance: float
) -> Steps[None]:
    """Fill the slots of `shell`: q pairs with the p within `tolerance` of F1− q."""

    def pair(start: int, stop: int) -> None:
        shell.partners.slots[shell.bonds.span(start, stop)] = -1
        _nearest_slots(shell, labels, maps, inverses, tolerance, start, stop)

    slots = PerBond(shell.partners.slots, shell.bonds.offsets)
    yield from map_points(pair, labels, shell.bonds.chunk_size, [slots])


@inlined
def _columns(matrices: Tensors, k: int) -> tuple[Quad, Quad, Quad]:
    """A vector `combined` with these is the product of matrix k and that vector."""
    return (
        quad(matrices[k, 0, 0], matrices[k, 1, 0], matrices[k, 2, 0], 0.0),
        quad(matrices[k, 0, 1], matrices[k, 1, 1], matrices[k, 2, 1], 0.0),
        quad(matrices[k, 0, 2], matrices[k, 1, 2], matrices[k, 2, 2], 0.0),
    )


@inlined
def _reference(
    sites: Sites, own: Bonds, site: int, row: int, map_: tuple[Quad, Quad, Quad]
) -> Quad:
    if site >= 0:
        return combined(lanes(load_row(sites.vectors, row)), map_)
    return link_quad(own.positions, own.cell, -2 - site, own.links[row])


@kernel
def _fill_references(
    shell: PairedShell,
    status: Labels,
    labels: Labels,
    maps: Tensors,
    start: int,
    stop: int,
    out: Vectors,
) -> None:
    """p of the bonds of the atoms from `start` to `stop`, or NaN."""
    offsets, sites, own, partners = shell.bonds.offsets, shell.sites, shell.own, shell.partners
    at, unpaired = 0, quad(np.nan, np.nan, np.nan, 0.0)
    for i in range(start, stop):
        site = np.int64(partners.sites[unsigned(i)])
        first = (
            sites.offsets[site] if site >= 0 else own.offsets[-2 - site if site < NO_SITE else 0]
        )
        good, map_ = status[unsigned(i)] == 0, _columns(maps, unsigned(max(labels[unsigned(i)], 0)))
        for b in places_of(offsets, i):
            p = unpaired
            if good and partners.slots[b] >= 0:
                p = _reference(sites, own, site, unsigned(first + partners.slots[b]), map_)
            store_row(out, at, p)
            at += 1


@kernel
def _nearest_slots(
    shell: PairedShell,
    labels: Labels,
    maps: Tensors,
    inverses: Tensors,
    tolerance: float,
    start: int,
    stop: int,
) -> None:
    bonds, sites, own, partners = shell
    for i in range(start, stop):
        site = np.int64(partners.sites[i])
        if site == NO_SITE:
            continue
        offsets, index = (sites.offsets, site) if site >= 0 else (own.offsets, -2 - site)
        map_, inverse = _columns(maps, unsigned(labels[i])), _columns(inverses, unsigned(i))
        for b in places_of(bonds.offsets, i):
            q = link_quad(bonds.positions, bonds.cell, i, bonds.links[b])
            expected = combined(lanes(q), inverse)
            for row in places_of(offsets, index):
                gap = _reference(sites, own, site, row, map_) - expected
                if scalar_product(gap, gap) < tolerance * tolerance:
                    partners.slots[b] = np.int64(row) - offsets[index]
                    break
