"""The radius of each order's neighbourhood, and the bonds within it, frame after frame."""

import numpy as np

from ovito_dld.frames.frame import Frame
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.neighborhoods.neighbor_list import NeighborList
from ovito_dld.neighborhoods.sampling import NeighborSample
from ovito_dld.neighborhoods.selection import Neighborhoods
from ovito_dld.neighborhoods.shell_rule import bulk_radius, grow_deficient, required_count
from ovito_dld.runtime.memory import require_memory
from ovito_dld.runtime.types import Array, Mask, Steps

SKIN = 0.4  # of the spacing; in fcc the search then ends between the second and the third shell
SAME_LIST = 0.05  # the relative difference up to which two radii share a list
MOST_LISTS = 6
BYTES_PER_BOND = 40  # its link, that link in the wider search, and copies while these are built


class Radii:
    """The shell rule for the points of `sample`, from the radius `start` on.

    A radius that the user has `given` holds for orders 1 and 2, whatever the rule says.
    """

    def __init__(
        self, sample: NeighborSample, start: float, spacing: float, given: bool = False
    ) -> None:
        self.sample, self.start, self.spacing, self.given = sample, start, spacing, given
        self._known: dict[int, float] = {1: start, 2: start} if given else {}

    def with_cutoff(self, cutoff: float) -> "Radii":
        """These radii, or those that follow from a user's `cutoff` above 0."""
        return Radii(self.sample, cutoff, self.spacing, given=True) if cutoff else self

    def rescaled(self, sample: NeighborSample, scale: float) -> "Radii":
        """The radii for the points of `sample`, which lie `scale` times as far apart."""
        start = self.start if self.given else scale * self.start
        return Radii(sample, start, scale * self.spacing, self.given)

    def of(self, order: int) -> Steps[float]:
        if order not in self._known:
            needed = required_count(order, self.sample.frame)
            if self.given and self.sample.typical_count(self.start) >= needed:
                self._known[order] = self.start
            else:
                self._known[order] = yield from bulk_radius(self.sample, order, self.start)
        return self._known[order]


class NeighborLists:
    """One neighbour list per radius in use."""

    def __init__(self) -> None:
        self._neighbor_lists: list[tuple[float, NeighborList]] = []

    def within(self, frame: Frame, radius: float, sample: NeighborSample) -> Steps[Neighborhoods]:
        """The bonds of `frame`, whose density is like that of `sample`."""
        tiling = frame.tiling
        held = len(frame) / (1 if tiling is None else tiling.tile_count(len(frame)))
        bonds = held * sample.typical_count(radius, frame)
        require_memory(
            BYTES_PER_BOND * bonds,
            f"The {bonds:.3g} bonds within a cutoff of {radius:.4g}",
            "Lower the cutoff or the order.",
        )
        if (neighbors := self.for_radius(radius)) is None:
            neighbors = NeighborList(1 + SKIN * sample.spacing / radius)
            self._neighbor_lists = [*self._neighbor_lists[1 - MOST_LISTS :], (radius, neighbors)]
        return (yield from neighbors.within(frame, radius))

    def for_radius(self, radius: float) -> NeighborList | None:
        """The list in use for about this radius, if there is one."""
        alike = (own for known, own in self._neighbor_lists if abs(known / radius - 1) < SAME_LIST)
        return next(alike, None)


class BondsByOrder:
    """The neighbourhoods of one frame. With `grow`, the shell rule holds for every point."""

    def __init__(
        self, frame: Frame, radii: Radii, neighbor_lists: NeighborLists, grow: bool
    ) -> None:
        self.frame, self.radii, self.neighbor_lists = frame, radii, neighbor_lists
        self._grow = grow and not radii.given
        self._found: dict[float, Neighborhoods] = {}
        self._grown: dict[int, Bonds] = {}

    def coincident(self) -> Steps[Array]:
        """Which points share their position with another. They are in no bond."""
        return (yield from self._within((yield from self.radii.of(1)))).coincident

    def of(self, order: int) -> Steps[Bonds]:
        radius = yield from self.radii.of(order)
        bonds, coincident = yield from self._within(radius)
        if not self._grow:
            return bonds
        if order not in self._grown:
            self._grown[order] = yield from grow_deficient(
                self.frame.without(coincident),
                bonds,
                radius,
                required_count(order, self.radii.sample.frame),
                self.radii.spacing,
                self.radii.sample.dimensions == 2,
            )
        return self._grown[order]

    def at(self, radii: Radii) -> "BondsByOrder":
        """The same frame under other radii."""
        return (
            self
            if radii is self.radii
            else BondsByOrder(self.frame, radii, self.neighbor_lists, self._grow)
        )

    def without(self, mask: Mask) -> "BondsByOrder":
        """The neighbourhoods that are left when the masked points are taken away."""
        if not np.any(mask & self.frame.finite):
            return self
        return BondsByOrder(self.frame.without(mask), self.radii, self.neighbor_lists, self._grow)

    def _within(self, radius: float) -> Steps[Neighborhoods]:
        if radius not in self._found:
            self._found[radius] = yield from self.neighbor_lists.within(
                self.frame, radius, self.radii.sample
            )
        return self._found[radius]
