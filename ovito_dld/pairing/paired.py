"""Paired bonds: what every correspondence yields, and every fit takes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.runtime.types import Array, Steps
from ovito_dld.status import Status

Family = Literal["Plus", "Minus"]


@dataclass(frozen=True)
class PairedBonds:
    """The bonds of one family and order. Points are numbered as in the current frame.

    `vectors(start, stop)` gives x and y for the bonds of those points: p and q in the plus
    family, q and p in the minus family. A bond without a partner has NaN in place of its p.
    """

    bonds: Bonds
    vectors: Callable[[int, int], tuple[Array, Array]]
    normals: tuple[Array, Array] | None = None  # of a sheet, per point, in x's and in y's frame
    x_alone: Callable[[int, int], Array] | None = None  # where that is cheaper than `vectors`
    least_span: float = (
        0.0  # the least det M / (tr M / 3)³ of Σ w x ⊗ x, if rounding is not the limit
    )

    def abscissas(self, start: int, stop: int) -> Array:
        return self.x_alone(start, stop) if self.x_alone else self.vectors(start, stop)[0]


class Pairing(Protocol):
    """One frame's correspondence with its reference."""

    @property
    def spacing(self) -> float:
        """The distance between nearest neighbours."""

    @property
    def status(self) -> Array:
        """Per point, why it takes no part, or 0."""

    def paired(self, family: Family, order: int) -> Steps[PairedBonds]:
        """The bonds that the fit of `order` uses."""


def first_status(*causes: tuple[Status, Array]) -> Array:
    """Per point, the first status whose mask is true, or 0."""
    status = np.zeros(len(causes[0][1]), dtype=np.int32)
    for cause, mask in reversed(causes):
        status[mask] = cause
    return status
