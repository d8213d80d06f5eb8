"""What OVITO's view of a measured surface shows: one strain, over all of it."""

from typing import NamedTuple

import numpy as np
from ovito.modifiers import ComputePropertyModifier
from ovito.pipeline import Pipeline

from ovito_dld.frames.frame import in_bulk
from ovito_dld.measures.strain import green_strain
from ovito_dld.ovito_tools.data import frame_of
from ovito_dld.ovito_tools.outputs import Outputs, find_outputs
from ovito_dld.pictures.field_maps import is_measured_field
from ovito_dld.pictures.flattening import axes_across, spacing_of
from ovito_dld.pictures.framing import Framing, checked_size
from ovito_dld.pictures.quantities import Quantity, quantities_named, usual_range

CLOSED = 1.7  # spacings: the bond length for which the spheres leave no gaps
LEGEND_ROOM = 1.1  # times the surface's height, which keeps it clear of the legend


class SurfaceView(NamedTuple):
    shown: Quantity
    framing: Framing
    limits: tuple[float, float]  # of the colour scale


def is_measured_surface(outputs: Outputs) -> bool:
    return is_measured_field(outputs.data) and outputs.attribute("surface") is not None


def surface_view(
    branch: Pipeline, property: str | None, frame: int, size: tuple[float, float] | None
) -> SurfaceView:
    """The surface from the front. Without `property`, its largest strain component."""
    outputs = find_outputs(branch.compute(frame))
    points = frame_of(outputs.data)
    rows = np.flatnonzero(in_bulk(points.positions))
    places = points.positions[rows]
    spacing = spacing_of(places, 3)
    across = axes_across(np.linalg.eigh(np.cov(places.T))[1][:, 0])
    axes = np.vstack([across, np.cross(*across)])
    low, high = (places @ axes.T).min(axis=0), (places @ axes.T).max(axis=0)
    sides = high - low + 2 * spacing
    sides[:2] = checked_size(size, points) or sides[:2] * [1, LEGEND_ROOM]
    framing = Framing(points, (low + high) / 2 @ axes, axes, sides, CLOSED * spacing)

    candidates = quantities_named(outputs, property) if property else _strains(branch, outputs)
    ranges = [usual_range(quantity, rows, spacing) for quantity in candidates]
    largest = int(np.abs(ranges).max(axis=1).argmax())
    shown, (start, end) = candidates[largest], ranges[largest]
    return SurfaceView(shown, framing, (shown.neutral + start, shown.neutral + end))


def _strains(branch: Pipeline, outputs: Outputs) -> list[Quantity]:
    """The modifier's own strains; or else `branch` gets (FᵀF − I)/2, in the file's axes."""
    for name in ("Surface Strain Plus", "Surface Strain Minus", "Green Strain Plus"):
        if outputs.has(name):
            return quantities_named(outputs, name)
    if not outputs.has("F1 Plus"):
        return quantities_named(outputs, "F1 Minus")
    F = outputs.full_name("F1 Plus").replace(" ", "").replace("-", "_")
    green = green_strain(outputs.array("F1 Plus"))
    i, j = np.unravel_index(np.nanmedian(np.abs(green), axis=0).argmax(), (3, 3))
    a, b = "XYZ"[i], "XYZ"[j]
    products = " + ".join(f"{F}.{k}{a} * {F}.{k}{b}" for k in "XYZ")
    name, expression = f"Green strain {a}{b}", f"({products} - {int(i == j)}) / 2"
    branch.modifiers.append(ComputePropertyModifier(output_property=name, expressions=[expression]))
    return [Quantity(name, green[:, i, j], 0.0, 0, True, {})]
