"""The identity correspondence: a bond pairs with the same two particles in the other frame."""

from dataclasses import dataclass, field, replace

import numpy as np

from ovito_dld.frames.matching import in_matched_order, inverse_match
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.neighborhoods.by_order import BondsByOrder
from ovito_dld.pairing.counterparts import Counterparts, find_counterparts
from ovito_dld.pairing.paired import Family, PairedBonds, first_status
from ovito_dld.runtime.types import Indices, Labels, Mask, Steps, Vectors
from ovito_dld.status import Status


@dataclass
class IdentityPairing:
    reference: BondsByOrder
    current: BondsByOrder
    match: Indices  # for each current particle its index in the reference, or -1
    status: Labels
    _counterparts: dict[Family, Counterparts] = field(default_factory=dict)

    @property
    def spacing(self) -> float:
        return self.reference.radii.spacing

    @property
    def curved(self) -> bool:
        """Whether the reference is a curved surface."""
        return self.reference.radii.sample.frame.curved

    def paired(self, family: Family, order: int) -> Steps[PairedBonds]:
        return _paired(*(yield from self._mapped(family, order)))

    def finished(self, families: list[Family], highest: int) -> Steps["MappedBonds"]:
        """The pairs up to the `highest` order."""
        mapped = {}
        for family in families:
            for order in range(1, highest + 1):
                mapped[family, order] = yield from self._mapped(family, order)
        return MappedBonds(self.spacing, self.status, mapped)

    def _mapped(self, family: Family, order: int) -> Steps[tuple[Bonds, Counterparts]]:
        bonds = yield from self._bonds(family, order)
        if family not in self._counterparts:
            reference = self.reference.frame
            reference = replace(
                reference, positions=in_matched_order(reference.positions, self.match)
            )
            own, other = (reference, self.current.frame)[:: 1 if family == "Plus" else -1]
            nearest = bonds if order == 1 else (yield from self._bonds(family, 1))
            self._counterparts[family] = yield from find_counterparts(
                own, other, nearest, self.spacing
            )
        counterparts = self._counterparts[family]
        if counterparts.open_.any():
            bonds = bonds.where(~np.isnan(counterparts.of(bonds, bonds.vectors())[:, 0]))
        return bonds, counterparts

    def _bonds(self, family: Family, order: int) -> Steps[Bonds]:
        if family == "Minus":
            return (yield from self.current.of(order))
        bonds = yield from self.reference.of(order)
        count = len(self.reference.frame)
        if np.array_equal(self.match, np.arange(count)):
            return bonds
        return bonds.renumbered(self.match, inverse_match(self.match, count))


@dataclass(frozen=True)
class MappedBonds:
    """A `FinishedPairing`."""

    spacing: float
    status: Labels
    mapped: dict[tuple[Family, int], tuple[Bonds, Counterparts]]  # by family and order

    @property
    def all_bonds(self) -> list[Bonds]:
        return list({id(bonds.links): bonds for bonds, _ in self.mapped.values()}.values())

    def paired(self, family: Family, order: int) -> Steps[PairedBonds]:
        yield from ()
        return _paired(*self.mapped[family, order])

    def part(self, members: Indices, inner: Mask) -> "MappedBonds":
        parts = {id(bonds.links): bonds.part(members, inner) for bonds in self.all_bonds}
        mapped = {
            key: (parts[id(bonds.links)], own._replace(displacements=own.displacements[members]))
            for key, (bonds, own) in self.mapped.items()
        }
        return MappedBonds(self.spacing, self.status[members], mapped)


def _paired(bonds: Bonds, counterparts: Counterparts) -> PairedBonds:
    def vectors(start: int, stop: int) -> tuple[Vectors, Vectors]:
        x = bonds.vectors(start, stop)
        return x, counterparts.of(bonds, x, start, stop)

    return PairedBonds(bonds, vectors, x_alone=bonds.vectors)


def pair_by_identity(
    reference: BondsByOrder, current: BondsByOrder, match: Indices
) -> Steps[IdentityPairing]:
    """Pair the particles that are sound in both frames. The others are no one's neighbours."""
    status = yield from matched_status(reference, current, match)
    current = current.without(status != 0)
    status[(yield from current.coincident())] = Status.COINCIDENT
    gone = inverse_match(np.where(status == 0, match, -1), len(reference.frame)) < 0
    return IdentityPairing(reference.without(gone), current.without(status != 0), match, status)


def matched_status(reference: BondsByOrder, current: BondsByOrder, match: Indices) -> Steps[Labels]:
    """Why a particle has no sound counterpart in the reference, or 0."""
    coincident = yield from reference.coincident()
    return first_status(
        (Status.NON_FINITE_POSITION, ~current.frame.finite),
        (Status.NOT_IN_REFERENCE, match < 0),
        (Status.NON_FINITE_POSITION, ~reference.frame.finite[match]),
        (Status.COINCIDENT, coincident[match]),
        beside=match,
    )
