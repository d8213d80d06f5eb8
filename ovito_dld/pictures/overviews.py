"""The whole of a loop or a network: its lines, and the atoms of its cores and faults."""

from typing import Any, NamedTuple

import numpy as np

from ovito_dld.dislocations.description import Shape, line_axes
from ovito_dld.frames.cell import unit
from ovito_dld.frames.frame import Frame
from ovito_dld.ovito_tools.data import frame_of
from ovito_dld.ovito_tools.outputs import Outputs, object_name
from ovito_dld.pictures.framing import (
    ALIGNED,
    MARGIN,
    Framing,
    bond_length,
    checked_number,
    checked_size,
)
from ovito_dld.pictures.quantities import Quantity, quantities_named
from ovito_dld.runtime.types import Indices, Mask, Vectors
from ovito_dld.topology.lattice_field import DEFECT, FAULT_SITE
from ovito_dld.topology.segments import senses

FLAT = 0.3  # lines that spread less than this across their plane are seen from above it
SLIPPED = 0.03  # the plastic strain of an atom in a slip trace, at least
GAP = 0.1  # periods: lines that leave no wider gap fill the cell, which then stays where it is


class Overview(NamedTuple):
    framing: Framing  # about the lines, in the periodic images nearest to its centre
    flat: bool
    points: Mask  # of `dld-lines`
    atoms: Indices
    traced: bool  # whether those are the atoms that have slipped, and not the cores and faults


def lines_of(outputs: Outputs) -> Any:
    return outputs.data.lines.get(object_name("dld-lines", outputs.suffix))


def find_overview(
    outputs: Outputs,
    dislocation: int | None,
    size: tuple[float, float] | None,
    properties: list[str],
    always: bool = False,
) -> Overview | None:
    """Of one dislocation or of all; None for straight lines, which are best seen end on.

    For plastic strain it holds the atoms that have slipped. `always` holds for any lines.
    """
    table, lines = outputs.table("dld-dislocations"), lines_of(outputs)
    shapes = np.empty(0) if table is None else np.array(table["Shape"])
    if dislocation is not None:
        shapes = shapes[checked_number(dislocation, len(shapes), "dislocation") - 1]
    traces = np.empty(0, dtype=int)
    if properties == ["Plastic Strain"] and outputs.has("Plastic Strain") and lines is not None:
        traces = np.flatnonzero(outputs.array("Plastic Strain") > SLIPPED)
    always &= np.size(shapes) > 0
    if not (always or len(traces) > 2 or np.isin(shapes, [Shape.CURVED, Shape.NETWORK]).any()):
        return None
    frame, length = frame_of(outputs.data), bond_length(outputs)
    numbers, owners = np.array(lines["Dislocation"]), outputs.array("DLD Core")
    chosen = numbers == (dislocation or numbers)
    points = np.reshape(lines["Position"], (-1, 3))[chosen]
    points = points if dislocation else np.vstack([points, frame.positions[traces]])
    center = _quiet_cell_center(points, frame)
    points = nearest_images(points, center, frame)
    variances, principal = np.linalg.eigh(np.cov(points.T))
    flat = bool(variances[0] < FLAT**2 * variances[1])
    normal = principal[:, 0] * senses(principal[:, 0])
    periods = sorted(frame.cell.periods, key=np.linalg.norm)
    if periods and np.linalg.norm(periods[0]) < MARGIN * length:  # A thin cell is seen end on.
        flat, normal = True, unit(periods[0]) * senses(periods[0])
    nearest_axis = np.eye(3)[np.abs(normal).argmax()]
    axes = line_axes(normal if flat and normal @ nearest_axis < ALIGNED else nearest_axis)
    local = points @ axes.T
    sides = np.ptp(local, axis=0) + MARGIN * length
    sides[:2] = checked_size(size, frame) or sides[:2]
    # Along a periodic axis the centre must stay, or other images would be the nearest.
    move = (local.min(axis=0) + local.max(axis=0)) / 2 @ axes - center
    center = center + (move @ frame.cell.inverse * ~frame.pbc) @ frame.cell.vectors
    shown = owners > 0
    if outputs.has("DLD Environment"):  # Release 1.0 stored none.
        environments = outputs.array("DLD Environment")
        shown = (environments == FAULT_SITE) | ((environments == DEFECT) & shown)
    atoms = np.flatnonzero(shown & (owners == (dislocation or owners)))
    framing = Framing(frame, center, axes, sides, length)
    return Overview(framing, flat, chosen, traces if len(traces) else atoms, len(traces) > 0)


def nearest_images(points: Vectors, center: Vectors, frame: Frame) -> Vectors:
    return center + frame.cell.shortest(points - center)


def density_of(outputs: Outputs) -> Quantity:
    """The averaged |G−| over |b|: the one number that suits lines of every direction."""
    return quantities_named(outputs, "DLD Density")[0]


def _quiet_cell_center(points: Vectors, frame: Frame) -> Vectors:
    """The centre of a periodic cell whose sides lie in the widest gaps between `points`."""
    reduced = np.sort(frame.cell.reduced(points) % 1, axis=0)
    gaps = np.diff(reduced, axis=0, append=reduced[:1] + 1)
    widest = gaps.argmax(axis=0), np.arange(3)
    sides = np.where(gaps[widest] > GAP, reduced[widest] + gaps[widest] / 2, 0)
    return frame.cell.origin + ((sides + 0.5) % 1) @ frame.cell.vectors
