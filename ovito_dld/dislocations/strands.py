"""The geometry of the groups that act as one line, for all of a frame at once."""

from typing import NamedTuple

import numpy as np

from ovito_dld.dislocations.grouping import Group
from ovito_dld.frames.cell import unit
from ovito_dld.runtime.graphs import sum_by
from ovito_dld.runtime.types import Array, Mask, Scalars, Vectors
from ovito_dld.topology.lattice_field import LatticeField
from ovito_dld.topology.segments import NO_NODE, Segments, senses

MOST_BOW = 2.0  # spacings, of a straight line


class Wholes(NamedTuple):
    """Per group. The rows of networks hold no values."""

    straight: Mask
    directions: Vectors
    burgers: Vectors  # for that direction
    chords: Vectors
    lengths: Scalars  # in which each segment counts by its share of the whole vector
    centers: Vectors


class Parts(NamedTuple):
    """Per segment, as a partial of its group."""

    positions: Vectors
    directions: Vectors
    burgers: Vectors


class Strands:
    """A group's lead is its longest partial, or segment. Its anchor is that one's middle point."""

    def __init__(self, groups: list[Group], segments: Segments) -> None:
        self._segments, count = segments, len(groups)
        self._groups, self._senses = np.empty(len(segments), dtype=int), np.ones(len(segments))
        self._partial, self._burgers = np.zeros(len(segments), bool), np.full((count, 3), np.nan)
        self.leads, self.endless = np.empty(count, dtype=int), np.zeros(count, dtype=bool)
        for n, (members, line, _) in enumerate(groups):
            self._groups[members] = n
            self.leads[n] = max(line.partials if line else members, key=segments.lengths.item)
            if line is not None:
                self._senses[list(line.senses)] = list(line.senses.values())
                self._partial[line.partials], self._burgers[n] = True, line.burgers
                self.endless[n] = line.ends[0] == line.ends[1] >= NO_NODE
        self.anchors = (segments.starts[self.leads] + segments.starts[self.leads + 1]) // 2

    def measured(
        self, shifts: Vectors, moves: Vectors, lattice: LatticeField
    ) -> tuple[Wholes, Parts]:
        """`shifts` bring a group's segments side by side. `moves` are as in `Lines`."""
        segments, groups, burgers = self._segments, self._groups, self._burgers
        points = segments.points + shifts[segments.owners]
        means = np.add.reduceat(points, segments.starts[:-1]) / np.diff(segments.starts)[:, None]
        arms = points - means[segments.owners]
        # So weighted, the segments' chords add to the line's.
        shares = np.vecdot(segments.burgers, burgers[groups]) / np.vecdot(burgers, burgers)[groups]
        chords = self._sums(shares[:, None] * segments.chords)
        is_open = np.linalg.norm(chords, axis=1) > 1e-6 * lattice.spacing
        straight = is_open & (self._bows(means, arms, unit(chords)) < MOST_BOW * lattice.spacing)
        tangents = self._senses[self.leads, None] * segments.tangents[self.anchors]
        directions = np.where(straight[:, None], unit(chords), tangents)
        # By least squares, if a line ends: its ends are its least certain points.
        ending = straight & ~self.endless
        squares = np.add.reduceat(arms[:, :, None] * arms[:, None], segments.starts[:-1])
        axes = np.linalg.eigh(self._sums(squares * self._partial[:, None, None])[ending])[1][
            ..., -1
        ]
        directions[ending] = axes * np.copysign(1, np.vecdot(axes, directions[ending]))[:, None]
        flips = senses(directions)[:, None]
        directions = flips * directions + 0.0

        # A line's position is at its middle. That of an endless line is the cell's.
        anchors, solid = segments.points[self.anchors], not lattice.across_sheet.any()
        middles = np.where(self.endless[:, None], lattice.frame.cell.center, anchors)
        weights = np.abs(shares) * segments.lengths
        lengths = self._sums(weights)
        centers = self._sums(weights[:, None] * segments.means(points)) / lengths[:, None]
        if solid:
            endless = self.endless & is_open
            centers[endless] = (middles + _across(centers - middles, unit(chords)))[endless]
        positions = segments.means(points + moves)
        if solid:
            positions = middles[groups] + _across(positions - middles[groups], directions[groups])

        # The partials of a curved line are taken where they pass its anchor.
        gaps = np.linalg.norm(points - anchors[groups][segments.owners], axis=1)
        nearest = np.lexsort((gaps, segments.owners))[segments.starts[:-1]]
        curved, tangents = ~straight[groups, None], segments.tangents[nearest]
        signs = np.where(curved, senses(tangents)[:, None], flips[groups] * self._senses[:, None])
        return Wholes(straight, directions, flips * burgers, chords, lengths, centers), Parts(
            np.where(curved, points[nearest], positions),
            np.where(curved, signs * tangents, directions[groups]),
            signs * segments.burgers,
        )

    def _bows(self, means: Vectors, arms: Vectors, ways: Vectors) -> Scalars:
        """How far a segment bends, or leaves the band that is as wide as the line is split."""
        segments, groups, partial = self._segments, self._groups, self._partial
        bends = np.linalg.norm(_across(arms, ways[groups][segments.owners]), axis=1)
        middles = self._sums(means * partial[:, None]) / self._sums(1.0 * partial)[:, None]
        gaps = np.linalg.norm(_across(means - middles[groups], ways[groups]), axis=1)
        return np.maximum(
            self._greatest(np.maximum.reduceat(bends, segments.starts[:-1])),
            self._greatest(gaps) - self._greatest(gaps * partial),
        )

    def _sums(self, values: Array) -> Array:
        return sum_by(self._groups, values, len(self.leads))

    def _greatest(self, values: Scalars) -> Scalars:
        out = np.zeros(len(self.leads))
        np.maximum.at(out, self._groups, values)
        return out


def _across(vectors: Vectors, ways: Vectors) -> Vectors:
    return vectors - np.vecdot(vectors, ways)[:, None] * ways
