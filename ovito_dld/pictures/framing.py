"""Where to look: at a dislocation, down its line."""

import itertools
import warnings
from dataclasses import dataclass, replace

import numpy as np

from ovito_dld.dislocations.description import line_axes
from ovito_dld.errors import DLDError, DLDWarning
from ovito_dld.frames.cell import unit
from ovito_dld.frames.frame import FARTHEST, Frame, in_bulk
from ovito_dld.modifiers.cores import CORE_OBJECTS, CORE_OUTPUTS, DislocationCoresModifier
from ovito_dld.modifiers.moved_atoms import is_thinned, scale_since, tensors_fit_atoms
from ovito_dld.modifiers.record import record_of
from ovito_dld.ovito_tools.data import frame_of
from ovito_dld.ovito_tools.outputs import Outputs, attribute_name, object_name, property_name
from ovito_dld.pictures.quantities import Quantity, strongest
from ovito_dld.runtime.chunks import run
from ovito_dld.runtime.types import Array, Tensors, Vectors
from ovito_dld.topology.segments import senses

# In bond lengths.
MARGIN = 5.0  # around a core
DEPTH = 2.5  # a lattice period along any usual line
CUTOFF = 1.207  # as in fcc

MOST_IMAGES = 5.0  # diagonals of a periodic cell, across a view
SPLIT_ROOM = 1.2  # splitting distances, added to the width of a view
LEAST_EDGE = 0.2  # of a Burgers vector, for its edge component to set the axes
ALIGNED = 0.98  # the cosine within which a view takes the cell's axis for its own
MOST_MOVED = 0.03  # strain or turn since the tensors were found, which no picture would show


@dataclass(frozen=True)
class Framing:
    """A box around `center`. Its `axes` are rows: to the right, up, and towards the viewer."""

    frame: Frame
    center: Array
    axes: Array
    size: Array
    length: float  # of a bond
    burgers: Array | None = None
    primed: bool = False  # whether its axes are a line's own

    def inside(self, positions: Array, margin: float = 0.0) -> tuple[Array, Array]:
        """Indices and offsets from the centre, in `axes`, of all images of points in the box."""
        cell, to_periods = self.frame.cell.vectors, self.frame.cell.to_periods
        half = self.size / 2 + [margin, margin, 0]
        offsets = self.frame.cell.shortest(positions - self.center)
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
        if np.abs(axis).max() > 0.9999 and not self.primed:
            return "−" * bool(axis.min() < -0.5) + "xyz"[np.abs(axis).argmax()]
        along = "along ({:.2f}, {:.2f}, {:.2f})".format(*axis.round(2) + 0.0)
        return f"{'xyz'[row]}′ {along}" if self.primed else along


def with_lines(outputs: Outputs) -> Outputs:
    """`outputs`, with those of a cores modifier if there are none and lines can be sought.

    Atoms may have been deleted, or given in another unit, since the tensors were found.
    """
    frame, data = frame_of(outputs.data), outputs.data.clone()
    scale, thinned = run(scale_since(outputs, frame)), is_thinned(outputs)
    before = replace(frame, positions=frame.positions / scale, cell=frame.cell.scaled(1 / scale))
    if not (thinned or run(tensors_fit_atoms(outputs, before, MOST_MOVED))):
        raise DLDError(
            "The atoms were turned, scaled unevenly or moved after the deformation modifier, so "
            "its tensors no longer fit them. Move that step before the deformation modifier."
        )
    if scale != 1:
        warnings.warn(
            f"Lengths were scaled by {scale:.3g} after the deformation modifier. The values shown "
            "keep the earlier unit.", DLDWarning, stacklevel=3,
        )  # fmt: skip
        _remove_lines(Outputs(data, outputs.suffix))
    if lacks_lines(Outputs(data, outputs.suffix)) and not thinned:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The atoms were turned", DLDWarning)
            data.apply(DislocationCoresModifier(source=outputs.suffix))
    data.attributes[attribute_name("cutoff", outputs.suffix)] *= scale
    return Outputs(data, outputs.suffix)


def lacks_lines(outputs: Outputs) -> bool:
    findable = outputs.attribute("correspondence") != "identity" and outputs.has("G Minus")
    absent = outputs.table("dld-dislocations") is None
    return absent and findable and bool(record_of(outputs).crystals)


def _remove_lines(outputs: Outputs) -> None:
    """Take out the results of a cores modifier, so that another writes under the same names."""
    data, suffix = outputs.data, outputs.suffix
    data.attributes[attribute_name("dislocations", suffix)] = None
    for name in (property_name(output.name, suffix) for output in CORE_OUTPUTS):
        if name in data.particles:
            del data.particles_[name]
    names = {object_name(name, suffix) for name in CORE_OBJECTS}
    data.objects = [entry for entry in data.objects if entry.identifier not in names]


def find_framing(
    outputs: Outputs,
    candidates: list[Quantity],
    dislocation: int | None,
    size: tuple[float, float] | None,
) -> Framing:
    """Frame a dislocation; or, if there is none, a section where `candidates` stand out most."""
    frame, length = frame_of(outputs.data), bond_length(outputs)
    table = outputs.table("dld-dislocations")
    if table is not None and table.count:
        center, axes, sides, burgers = _at_dislocation(outputs, dislocation or 1, length)
    else:
        (center, axes, sides), burgers = _whole_section(frame, candidates, length), None
    depth = depth_along(axes[2], frame, length)
    if outputs.attribute("lattice") == "none" and frame.normal is None:
        depth = length  # one layer of a grid
    box = np.array([*(checked_size(size, frame) or sides), depth])
    return Framing(frame, center, axes, box, length, burgers)


def step_heights(outputs: Outputs, dislocation: int | None = None) -> Array:
    """Of the segments, or of those of one dislocation. Earlier releases stored none."""
    table = outputs.table("dld-segments")
    if table is None or "Step Height" not in table:
        return np.empty(0)
    numbers = np.array(table["Dislocation"])
    return np.array(table["Step Height"])[numbers == (dislocation or numbers)]


def bond_length(outputs: Outputs) -> float:
    return float(outputs.attribute("cutoff") / CUTOFF)


def checked_number(number: int, count: int, name: str) -> int:
    if number not in range(1, count + 1):
        remedy = f"Choose from 1 to {count}." if count else "Leave the number out."
        raise DLDError(f"There is no {name} {number} in this frame. {remedy}")
    return number


def checked_size(size: tuple[float, float] | None, frame: Frame) -> tuple[float, float] | None:
    if size is None:
        return None
    if not (len(size) == 2 and all(0 < side < np.inf for side in size)):
        raise DLDError(f"The size {size} is no width and height. Give two lengths above 0.")
    frame.require_within("The size", max(size), MOST_IMAGES if frame.pbc.any() else FARTHEST)
    return size[0], size[1]


def depth_along(line: Vectors, frame: Frame, length: float) -> float:
    """Of a slab in which each column of atoms shows once."""
    periods = frame.cell.periods
    along = periods[np.linalg.norm(np.cross(unit(periods), line), axis=1) < 1e-6]
    return float(np.linalg.norm(along, axis=1).min(initial=DEPTH * length))


def glide_axes(line: Vectors, burgers: Vectors) -> Tensors:
    """Axes whose first is the edge component of the first of `burgers` (n, 3) that has one."""
    axes = line_axes(line)
    for vector in burgers:
        edge = vector - (vector @ line) * line
        if np.linalg.norm(edge) > LEAST_EDGE * np.linalg.norm(vector):
            axes[0] = unit(edge) * senses(edge)
            break
    nearest = np.eye(3)[np.abs(axes[0]).argmax()]
    if abs(axes[0] @ nearest) > ALIGNED:
        axes[0] = unit(nearest - (nearest @ line) * line)
    axes[1] = np.cross(line, axes[0])
    return axes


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
    height = 2 * MARGIN * length
    sides = np.array([height + SPLIT_ROOM * np.nan_to_num(splitting), height])
    return center, glide_axes(line, np.vstack([burgers, own])), sides, burgers


def _whole_section(
    frame: Frame, candidates: list[Quantity], length: float
) -> tuple[Array, Array, Array]:
    bulk = in_bulk(frame.positions)
    points = frame.positions[bulk]
    extents = np.ptp(points, axis=0)
    view = np.eye(3)[extents.argmin() if extents.min() < 0.5 * extents[2] else 2]
    axes = line_axes(view if frame.normal is None else frame.normal)
    local = points @ axes.T
    center = (local.min(axis=0) + local.max(axis=0)) / 2
    lead = strongest(candidates, np.arange(len(frame)), 1)[0]
    sizes = np.nan_to_num(np.abs(lead.values[bulk] - lead.neutral))
    if sizes.max() > 1e-9:
        center[2] = local[sizes.argmax(), 2]
    else:
        center[2] = local[np.abs(local[:, 2] - center[2]).argmin(), 2]
    return center @ axes, axes, np.ptp(local[:, :2], axis=0) + length
