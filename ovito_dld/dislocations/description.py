"""A group of segments as one dislocation, with its shape, place and partials."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ovito_dld.dislocations.grouping import Group, Strand
from ovito_dld.frames.cell import completed_cell, unit
from ovito_dld.runtime.graphs import distinct
from ovito_dld.runtime.types import Indices, Scalars, Tensors, Vectors
from ovito_dld.topology.clusters import Cluster, unwrapped
from ovito_dld.topology.lattice_field import LatticeField
from ovito_dld.topology.lines import Lines
from ovito_dld.topology.segments import NO_NODE, senses

MOST_BOW = 2.0  # spacings, of a straight line


class Shape(IntEnum):
    """The `Shape` column."""

    STRAIGHT = 0
    CURVED = 1
    NETWORK = 2  # with junctions, and so with no one vector
    CROWDED = 3  # straight, but with no ring of good crystal around it


class Method(IntEnum):
    """The `Method` column: where the Burgers vector comes from."""

    NONE = 0
    WINDOW = 1
    CIRCUIT = 2


def _unknown() -> Vectors:
    return np.full(3, np.nan)


@dataclass
class Dislocation:
    """A dislocation or one of its partials. The Burgers vector is in the axes of p."""

    segments: list[int]
    atoms: Indices
    position: Vectors
    width: float
    shape: Shape = Shape.NETWORK
    direction: Vectors = field(default_factory=_unknown)
    burgers: Vectors = field(default_factory=_unknown)
    method: Method = Method.NONE
    center: Vectors = field(default_factory=_unknown)  # of its length
    length: float = 0.0  # in which partials side by side count once
    partials: list["Dislocation"] = field(default_factory=list)
    endless: bool = False  # whether it runs into its own periodic image
    chord: Vectors = field(default_factory=_unknown)  # from end to end; the period if endless
    surrounding: Tensors | None = None  # the mean F1− of the window's ring

    @property
    def splitting(self) -> float:
        if self.shape == Shape.NETWORK:
            return np.nan
        row = self.partials or [self]
        return float(np.linalg.norm(row[-1].position - row[0].position))


def line_axes(direction: Vectors) -> Tensors:
    """A right-handed frame, as rows, whose third axis is `direction`."""
    first = completed_cell(np.array([direction] * 3), np.array([False, False, True]))[0]
    return np.array([first, np.cross(direction, first), direction])


class Describer:
    def __init__(self, lines: Lines, lattice: LatticeField) -> None:
        self._lines, self._lattice, self._segments = lines, lattice, lines.segments
        owners = lines.segment_of_atoms
        bounds = np.bincount(owners, minlength=len(lines.segments)).cumsum()[:-1]
        self._rows = np.split(np.argsort(owners, kind="stable"), bounds)  # of `lines.atoms`
        self._widths = lines.segments.means(lines.widths)

    def dislocation(self, group: Group) -> Dislocation:
        """With the vectors of the circuits. A straight line is crowded until a window fits."""
        segments, line = self._segments, group.line
        atoms = distinct(np.concatenate([*map(self._atoms_of, group.segments), *group.faults]))
        lead = max(group.segments if line is None else line.partials, key=segments.lengths.item)
        middle = (segments.starts[lead] + segments.starts[lead + 1]) // 2
        whole = Dislocation(group.segments, atoms, segments.points[middle], self._widths[lead])
        if line is None:
            whole.length = float(segments.lengths[group.segments].sum())
            return whole
        points = self._side_by_side(whole)
        chord = self._shares(line) @ segments.chords[list(line.senses)]
        whole.chord = chord
        whole.endless = line.ends[0] == line.ends[1] and line.ends[0] >= NO_NODE
        straight = self._is_straight(line, chord, points)
        direction = unit(chord) if straight else line.senses[lead] * segments.tangents[middle]
        if straight and not whole.endless:
            direction = self._axis(line, direction)
        if senses(direction) < 0:
            line, direction = line.reversed(), -direction
        whole.shape, whole.method = Shape.CROWDED if straight else Shape.CURVED, Method.CIRCUIT
        whole.direction, whole.burgers = direction + 0.0, line.burgers
        parts = [self._partial(whole, k, line.senses[k], points[k]) for k in line.partials]
        centers = np.array([part.position for part in parts])
        whole.position = centers.mean(axis=0)
        whole.width = float(np.mean([part.width for part in parts]))
        whole.length, whole.center = self._length_and_center(whole, line, points, chord)
        if len(parts) > 1:
            row = np.linalg.svd(centers - whole.position)[2][0]
            whole.partials = [parts[k] for k in np.argsort(centers @ row * senses(row))]
        return whole

    def cluster(self, whole: Dislocation) -> Cluster:
        """Its atoms as one piece, in the periodic image that holds its position."""
        frame, cluster = self._lattice.frame, unwrapped(self._lattice.bonds, whole.atoms)
        if not len(whole.atoms):  # A line may lie so close to another that this has them all.
            return cluster
        offsets = cluster.positions(self._lattice.bonds) - whole.position
        periods = frame.cell.images(offsets)
        nearest = np.linalg.norm(frame.cell.shortest(offsets), axis=1).argmin()
        period = frame.cell.images(whole.chord) * whole.endless
        return Cluster(
            whole.atoms, cluster.images - periods[nearest].astype(np.int64),
            np.nan_to_num(period).astype(np.int64),
        )  # fmt: skip

    def _atoms_of(self, segment: int) -> Indices:
        return self._lines.atoms[self._rows[segment]]

    def _side_by_side(self, whole: Dislocation) -> dict[int, Vectors]:
        """The points of its segments, in the images that the faults between them join."""
        lines, segments, cell = self._lines, self._segments, self._lattice.cell
        points = {k: segments.points_of(k) for k in whole.segments}
        if len(points) > 1:
            positions = self.cluster(whole).positions(self._lattice.bonds)
            for k in points:
                for row in self._rows[k][:1]:
                    own = segments.points[lines.nearest[row]] + lines.offsets[row]
                    gap = positions[np.searchsorted(whole.atoms, lines.atoms[row])] - own
                    points[k] = points[k] + cell.images(gap) @ cell.vectors
        return points

    def _shares(self, line: Strand) -> Scalars:
        """Of each segment in the line's vector. So weighted, their chords add to the line's."""
        burgers = self._segments.burgers[list(line.senses)]
        return burgers @ line.burgers / (line.burgers @ line.burgers)

    def _is_open(self, chord: Vectors) -> bool:
        return bool(np.linalg.norm(chord) > 1e-6 * self._lattice.spacing)

    def _is_straight(self, line: Strand, chord: Vectors, points: dict[int, Vectors]) -> bool:
        """Each segment must be, and they must lie in a band as wide as the line is split."""
        if not self._is_open(chord):
            return False
        across = np.eye(3) - np.outer(chord, chord) / (chord @ chord)
        centers = {k: own.mean(axis=0) @ across for k, own in points.items()}
        bow = max(np.linalg.norm(points[k] @ across - centers[k], axis=1).max() for k in points)
        middle = np.mean([centers[k] for k in line.partials], axis=0)
        gaps = {k: float(np.linalg.norm(center - middle)) for k, center in centers.items()}
        drift = max(gaps.values()) - max(gaps[k] for k in line.partials)
        return bool(max(bow, drift) < MOST_BOW * self._lattice.spacing)

    def _axis(self, line: Strand, direction: Vectors) -> Vectors:
        """Of a line that ends: by least squares, since its ends are its least certain points."""
        centered = [own - own.mean(axis=0) for own in map(self._segments.points_of, line.partials)]
        axis = np.linalg.eigh(sum(own.T @ own for own in centered))[1][:, -1]
        return axis * np.copysign(1, axis @ direction)

    def _length_and_center(
        self, whole: Dislocation, line: Strand, points: dict[int, Vectors], chord: Vectors
    ) -> tuple[float, Vectors]:
        """Each segment counts by its share of the whole vector."""
        segments, shares = self._segments, np.abs(self._shares(line))
        own = [segments.shares[segments.starts[k] : segments.starts[k + 1]] for k in line.senses]
        weights = np.concatenate([w * share for w, share in zip(own, shares, strict=True)])
        center = np.average(np.vstack([points[k] for k in line.senses]), axis=0, weights=weights)
        if whole.endless and self._is_open(chord):
            center = self._at_middle(whole, center, unit(chord))
        return float(weights.sum()), center

    def _partial(self, whole: Dislocation, k: int, sense: float, points: Vectors) -> Dislocation:
        segments, direction = self._segments, whole.direction
        own = slice(segments.starts[k], segments.starts[k + 1])
        if whole.shape == Shape.CURVED:
            nearest = np.linalg.norm(points - whole.position, axis=1).argmin()
            position, direction = points[nearest], sense * segments.tangents[own][nearest]
            flip = float(senses(direction))
            sense, direction = sense * flip, direction * flip
        else:
            center = np.average(
                points + self._lines.moves[own], axis=0, weights=segments.shares[own]
            )
            position = self._at_middle(whole, center, direction)
        return Dislocation(
            [k], self._atoms_of(k), position, self._widths[k], whole.shape, direction,
            sense * segments.burgers[k], Method.CIRCUIT,
        )  # fmt: skip

    def _at_middle(self, whole: Dislocation, point: Vectors, direction: Vectors) -> Vectors:
        """`point`, moved along a line to its middle. That of an endless line is the cell's."""
        frame, middle = self._lattice.frame, whole.position
        if self._lattice.across_sheet.any():
            return point
        if whole.endless:
            middle = frame.cell.center
        return point + (middle - point) @ direction * direction
