"""Where to look: at a dislocation, down its line."""

import itertools
from dataclasses import dataclass

import numpy as np
from ovito.data import DataCollection

from ovito_dld.cores.shapes import line_axes
from ovito_dld.errors import DLDError
from ovito_dld.frames.frame import Frame, unit
from ovito_dld.modifiers.cores import DislocationCoresModifier
from ovito_dld.modifiers.found_crystals import found_crystals
from ovito_dld.ovito_tools.data import frame_of
from ovito_dld.ovito_tools.outputs import Outputs
from ovito_dld.pictures.quantities import Quantity, strongest
from ovito_dld.runtime.types import Array

# In bond lengths.
MARGIN = 5.0  # around a core
DEPTH = 2.5  # a lattice period along any usual line


@dataclass(frozen=True)
class Framing:
    """A box around `center`. Its `axes` are rows: to the right, up, and towards the viewer."""

    frame: Frame
    center: Array
    axes: Array
    size: Array
    length: float  # of a bond
    burgers: Array | None = None

    def inside(self, positions: Array, margin: float = 0.0) -> tuple[Array, Array]:
        """Indices and offsets from the centre, in `axes`, of all images of points in the box."""
        cell, to_periods = self.frame.cell, np.linalg.inv(self.frame.cell) * self.frame.pbc
        half = self.size / 2 + [margin, margin, 0]
        offsets = positions - self.center
        offsets -= np.rint(offsets @ to_periods) @ cell
        reach = np.floor(half @ np.abs(self.axes @ to_periods) + 0.5).astype(int)
        offsets = offsets @ self.axes.T
        indices, places = [], []
        for image in itertools.product(*(range(-n, n + 1) for n in reach)):
            shifted = offsets + image @ cell @ self.axes.T
            indices.append(np.flatnonzero(np.all((shifted >= -half) & (shifted < half), axis=1)))
            places.append(shifted[indices[-1]])
        return np.concatenate(indices), np.concatenate(places)

    def axis_name(self, row: int) -> str:
        axis = self.axes[row]
        if np.abs(axis).max() > 0.9999:
            return "−" * bool(axis.min() < -0.5) + "xyz"[np.abs(axis).argmax()]
        return "along ({:.2f}, {:.2f}, {:.2f})".format(*axis.round(2) + 0.0)


def find_framing(
    outputs: Outputs,
    candidates: list[Quantity],
    dislocation: int | None,
    size: tuple[float, float] | None,
) -> Framing:
    """Frame a dislocation; or, if there is none, a section where `candidates` stand out most."""
    outputs = _with_cores(outputs)
    frame, length = frame_of(outputs.data), outputs.attribute("cutoff") / 1.207
    table = outputs.table("dld-dislocations")
    lines = np.empty((0, 3)) if table is None else np.array(table["Line Direction"]).reshape(-1, 3)
    straight = (np.flatnonzero(~np.isnan(lines[:, 0])) + 1).tolist()
    if dislocation is not None and dislocation not in straight:
        remedy = f"Choose from {straight[:20]}." if straight else "Leave the number out."
        raise DLDError(f"There is no straight dislocation {dislocation} in this frame. {remedy}")
    if size is not None and not (len(size) == 2 and all(0 < side < np.inf for side in size)):
        raise DLDError(f"The size {size} is no width and height. Give two lengths above 0.")
    if straight:
        center, axes, sides, burgers = _at_dislocation(outputs, dislocation or straight[0], length)
    else:
        (center, axes, sides), burgers = _whole_section(frame, candidates, length), None
    periods = frame.cell[frame.pbc]
    along = periods[np.linalg.norm(np.cross(unit(periods), axes[2]), axis=1) < 1e-6]
    depth = np.linalg.norm(along, axis=1).min(initial=DEPTH * length)
    if outputs.attribute("lattice") == "none" and frame.normal is None:
        depth = length  # one layer of a grid
    return Framing(frame, center, axes, np.array([*(size or sides), depth]), length, burgers)


def _with_cores(outputs: Outputs) -> Outputs:
    findable = outputs.attribute("correspondence") != "identity" and outputs.has("G Minus")
    if outputs.table("dld-dislocations") or not findable or not found_crystals(outputs).crystals:
        return outputs
    data: DataCollection = outputs.data.clone()
    data.apply(DislocationCoresModifier(source=outputs.suffix))
    return Outputs(data, outputs.suffix)


def _at_dislocation(
    outputs: Outputs, number: int, length: float
) -> tuple[Array, Array, Array, Array]:
    table, partials = outputs.table("dld-dislocations"), outputs.table("dld-partials")
    center, line, burgers, splitting = (
        np.array(table[name][number - 1])
        for name in ("Position", "Line Direction", "Burgers Vector", "Splitting Distance")
    )
    # The glide plane lies level: it holds the edge component, or the partials' of a screw.
    own = np.array(partials["Burgers Vector"]).reshape(-1, 3)[
        np.array(partials["Dislocation"]) == number
    ]
    axes = line_axes(line)
    for vector in (burgers, *own):
        edge = vector - (vector @ line) * line
        if np.linalg.norm(edge) > 0.2 * np.linalg.norm(vector):
            axes[0] = unit(edge) * np.sign(edge[np.abs(edge).argmax()])
            break
    nearest = np.eye(3)[np.abs(axes[0]).argmax()]
    if abs(axes[0] @ nearest) > 0.98:
        axes[0] = unit(nearest - (nearest @ line) * line)
    axes[1] = np.cross(line, axes[0])
    height = 2 * MARGIN * length
    return center, axes, np.array([height + 1.2 * np.nan_to_num(splitting), height]), burgers


def _whole_section(
    frame: Frame, candidates: list[Quantity], length: float
) -> tuple[Array, Array, Array]:
    points = frame.positions[frame.finite]
    extents = np.ptp(points, axis=0)
    view = np.eye(3)[extents.argmin() if extents.min() < 0.5 * extents[2] else 2]
    axes = line_axes(view if frame.normal is None else frame.normal)
    local = points @ axes.T
    center = (local.min(axis=0) + local.max(axis=0)) / 2
    lead = strongest(candidates, np.arange(len(frame)), 1)[0]
    sizes = np.nan_to_num(np.abs(lead.values[frame.finite] - lead.neutral))
    if sizes.max() > 1e-9:
        center[2] = local[sizes.argmax(), 2]
    else:
        center[2] = local[np.abs(local[:, 2] - center[2]).argmin(), 2]
    return center @ axes, axes, np.ptp(local[:, :2], axis=0) + length
