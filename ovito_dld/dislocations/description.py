"""A group of segments as one dislocation, with its shape, place and partials."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ovito_dld.dislocations.grouping import Group
from ovito_dld.dislocations.strands import Strands
from ovito_dld.frames.cell import completed_cell
from ovito_dld.runtime.graphs import distinct
from ovito_dld.runtime.types import Indices, Tensors, Vectors
from ovito_dld.topology.clusters import Cluster, unwrapped
from ovito_dld.topology.lattice_field import LatticeField
from ovito_dld.topology.lines import Lines
from ovito_dld.topology.segments import senses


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


def cluster_of(whole: Dislocation, lattice: LatticeField) -> Cluster:
    """Its atoms as one piece, in the periodic image that holds its position."""
    cell, cluster = lattice.frame.cell, unwrapped(lattice.bonds, whole.atoms)
    if not len(whole.atoms):  # A line may lie so close to another that this has them all.
        return cluster
    offsets = cluster.positions(lattice.bonds) - whole.position
    nearest = np.linalg.norm(cell.shortest(offsets), axis=1).argmin()
    period = cell.images(whole.chord) * whole.endless
    return Cluster(
        whole.atoms, cluster.images - cell.images(offsets[nearest]).astype(np.int64),
        np.nan_to_num(period).astype(np.int64),
    )  # fmt: skip


def described(groups: list[Group], lines: Lines, lattice: LatticeField) -> list[Dislocation]:
    """With the vectors of the circuits. A straight line is crowded until a window fits."""
    if not groups:
        return []
    segments, owners = lines.segments, lines.segment_of_atoms
    bounds = np.bincount(owners, minlength=len(segments)).cumsum()[:-1]
    rows = np.split(np.argsort(owners, kind="stable"), bounds)  # per segment, of `lines.atoms`
    widths, shifts, wholes = segments.means(lines.widths), np.zeros((len(segments), 3)), []
    strands = Strands(groups, segments)
    for group, lead, anchor in zip(groups, strands.leads, strands.anchors, strict=True):
        atoms = np.concatenate([*(lines.atoms[rows[k]] for k in group.segments), *group.faults])
        whole = Dislocation(group.segments, distinct(atoms), segments.points[anchor], widths[lead])
        wholes.append(whole)
        if group.line is None:
            whole.length = float(segments.lengths[group.segments].sum())
        elif len(group.segments) > 1:
            shifts[group.segments] = _side_by_side(whole, rows, lines, lattice)
    with np.errstate(invalid="ignore", divide="ignore"):  # A network has no vector.
        own, parts = strands.measured(shifts, lines.moves, lattice)
    for n, (whole, group) in enumerate(zip(wholes, groups, strict=True)):
        if group.line is None:
            continue
        whole.shape, whole.method = (
            Shape.CROWDED if own.straight[n] else Shape.CURVED,
            Method.CIRCUIT,
        )
        whole.direction, whole.burgers = own.directions[n], own.burgers[n]
        whole.chord, whole.endless = own.chords[n], bool(strands.endless[n])
        whole.length, whole.center = float(own.lengths[n]), own.centers[n]
        chosen = group.line.partials
        whole.position, whole.width = parts.positions[chosen[0]], widths[chosen[0]]
        if len(chosen) > 1:
            centers = parts.positions[chosen]
            whole.position, whole.width = centers.mean(axis=0), widths[chosen].mean()
            row = np.linalg.svd(centers - whole.position)[2][0]
            whole.partials = [
                Dislocation(
                    [k], lines.atoms[rows[k]], parts.positions[k], widths[k], whole.shape,
                    parts.directions[k], parts.burgers[k], Method.CIRCUIT,
                )
                for k in np.take(chosen, np.argsort(centers @ row * senses(row))).tolist()
            ]  # fmt: skip
    return wholes


def _side_by_side(
    whole: Dislocation, rows: list[Indices], lines: Lines, lattice: LatticeField
) -> Vectors:
    """The periods that bring its segments into the images that the faults between them join."""
    positions, gaps = cluster_of(whole, lattice).positions(lattice.bonds), []
    for k in whole.segments:
        row = rows[k][:1]
        own = lines.segments.points[lines.nearest[row]] + lines.offsets[row]
        gaps.append((positions[np.searchsorted(whole.atoms, lines.atoms[row])] - own).sum(axis=0))
    return lattice.cell.images(np.array(gaps)) @ lattice.cell.vectors
