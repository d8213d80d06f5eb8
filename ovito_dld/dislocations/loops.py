"""Closed dislocations as loops: their area, their nature and their number of point defects."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ovito_dld.dislocations.description import Dislocation, Shape
from ovito_dld.dislocations.point_defects import counted_defects
from ovito_dld.frames.cell import Cell, unit
from ovito_dld.runtime.types import Tensors, Vectors
from ovito_dld.topology.lattice_field import LatticeField
from ovito_dld.topology.segments import NO_NODE, Segments, senses

IN_PLANE = 0.15  # the sine between a glide loop's plane and its vector, at most
ONE_SHEET = 0.35  # the most by which Σ b ⊗ A of a loop falls short of rank one; a tetrahedron has 1
MOST_SEGMENTS = 60  # of a loop with split sides


class Nature(IntEnum):
    """The `Nature` column."""

    GLIDE = 0
    INTERSTITIAL = 1
    VACANCY = 2


class Loop(NamedTuple):
    burgers: Vectors  # in the axes of p
    center: Vectors
    area: Vectors  # for the sense that goes with `burgers`
    nature: Nature
    defects: float
    counted: bool  # whether `defects` is a count of atoms, and not b · A / Ω


def loop_of(
    whole: Dislocation, segments: Segments, grain: int, to_cell: Tensors, lattice: LatticeField
) -> Loop | None:
    """None unless the dislocation is closed, and bounds one sheet."""
    if whole.shape not in (Shape.CURVED, Shape.NETWORK) or len(whole.segments) > MOST_SEGMENTS:
        return None
    if (lines := _in_one_piece(whole.segments, segments, lattice.cell)) is None:
        return None
    points = np.vstack(lines)
    lengths = np.concatenate(
        [segments.shares[slice(*segments.starts[k : k + 2])] for k in whole.segments]
    )
    center, burgers = np.average(points, axis=0, weights=lengths), segments.burgers[whole.segments]
    areas = [np.cross(line[:-1] - center, line[1:] - center).sum(axis=0) / 2 for line in lines]
    swept, b = burgers.T @ areas, whole.burgers
    if whole.shape == Shape.NETWORK:
        ways, sizes, _ = np.linalg.svd(swept)
        if sizes[1] > ONE_SHEET * sizes[0]:
            return None
        # Its vector is a side's own, or the sum of two partials that leave a node together.
        sums = [burgers[:, None] + sign * burgers for sign in (1, -1)]
        meet = (
            segments.nodes[whole.segments][:, None, :, None]
            == segments.nodes[whole.segments][:, None]
        ).any(axis=(2, 3))
        meet &= ~np.eye(len(burgers), dtype=bool)
        options = np.vstack([burgers, *(own[meet] for own in sums)])
        options = options[np.linalg.norm(options, axis=1) > 0.1 * lattice.spacing]
        b = options[np.argmax(np.abs(unit(options) @ ways[:, 0]).round(2))]
    b = b * senses(to_cell @ b)
    area = b @ swept / (b @ b)
    defects = float(to_cell @ b @ area / lattice.atomic_volumes[grain])
    if abs(unit(to_cell @ b) @ unit(area)) < IN_PLANE:
        return Loop(b, center, area, Nature.GLIDE, 0.0, False)
    count = counted_defects(points - center, center, area, b, whole.atoms, grain, lattice)
    defects = defects if count is None else count
    nature = Nature.INTERSTITIAL if defects > 0 else Nature.VACANCY
    return Loop(b, center, area, nature, defects, count is not None)


def _in_one_piece(chosen: list[int], segments: Segments, cell: Cell) -> list[Vectors] | None:
    """The segments' points in images that meet; None if they end, or run on through the cell."""
    nodes = segments.nodes[chosen]
    if np.append(segments.loose, False)[nodes].any():
        return None
    lines, waiting = [segments.points_of(k) for k in chosen], [*range(len(chosen))]
    places: dict[int, Vectors] = {}
    while waiting:
        k = next((k for k in waiting if {*nodes[k]} & places.keys()), waiting[0])
        waiting.remove(k)
        ends = list(zip(nodes[k].tolist(), (0, -1), strict=True))
        gaps = [lines[k][end] - places[node] for node, end in ends if node in places]
        gap = gaps[0] if gaps else lines[k].mean(axis=0) - lines[0].mean(axis=0)
        lines[k] = lines[k] - cell.images(gap) @ cell.vectors
        for node, end in ends:
            place = lines[k][0] if node == NO_NODE else places.setdefault(node, lines[k][end])
            if np.linalg.norm(lines[k][end] - place) > 1e-6 * segments.lengths[chosen[k]]:
                return None
    return lines
