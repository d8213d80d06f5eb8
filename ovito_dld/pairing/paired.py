"""Paired bonds: what every correspondence yields, and every fit takes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.runtime.storage import Place, large_zeros
from ovito_dld.runtime.types import Indices, Labels, Mask, Steps, Vectors
from ovito_dld.status import Status

Family = Literal["Plus", "Minus"]


@dataclass(frozen=True)
class PairedBonds:
    """The bonds of one family and order. Points are numbered as in the current frame.

    `vectors(start, stop)` gives x and y for the bonds of those points: p and q in the plus
    family, q and p in the minus family. A bond without a partner has NaN in place of its p.
    """

    bonds: Bonds
    vectors: Callable[[int, int], tuple[Vectors, Vectors]]
    normals: tuple[Vectors, Vectors] | None = None  # of a sheet, per point, in x's and in y's frame
    x_alone: Callable[[int, int], Vectors] | None = None  # where that is cheaper than `vectors`
    least_span: float = 0.0  # the least det M / (tr M / 3)³ of M = Σ w x ⊗ x, beyond rounding

    def abscissas(self, start: int, stop: int) -> Vectors:
        return self.x_alone(start, stop) if self.x_alone else self.vectors(start, stop)[0]


class Pairing(Protocol):
    """One frame's correspondence with its reference."""

    @property
    def spacing(self) -> float:
        """The distance between nearest neighbours."""

    @property
    def status(self) -> Labels:
        """Per point, why it takes no part, or 0."""

    def paired(self, family: Family, order: int) -> Steps[PairedBonds]:
        """The bonds that the fit of `order` uses."""


class Refinement:
    """A base for a `Pairing` that changes the bonds of another, its `pairing`."""

    pairing: Pairing

    @property
    def spacing(self) -> float:
        return self.pairing.spacing

    @property
    def status(self) -> Labels:
        return self.pairing.status


class FinishedPairing(Pairing, Protocol):
    """A pairing that needs no further search. It is plain arrays, which can be sent to a worker."""

    @property
    def all_bonds(self) -> list[Bonds]:
        """Those of every family and order."""

    def part(self, members: Indices, inner: Mask) -> "FinishedPairing":
        """As `Bonds.part`."""


def first_status(*causes: tuple[Status, Mask], beside: Place = None) -> Labels:
    """Per point, the first status whose mask is true, or 0."""
    status = large_zeros(len(causes[0][1]), np.int32, beside)
    for cause, mask in reversed(causes):
        status[mask] = cause
    return status
