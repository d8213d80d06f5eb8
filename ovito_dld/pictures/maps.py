"""Core maps with matplotlib, which needs no graphics driver."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from ovito.data import DataCollection

from ovito_dld.errors import DLDError
from ovito_dld.frames.cell import unit
from ovito_dld.measures.slip import arrows as arrow_vectors
from ovito_dld.modifiers.line_objects import color_key
from ovito_dld.ovito_tools.outputs import Outputs, find_outputs
from ovito_dld.pictures.cuts import cut_framing, in_line_axes
from ovito_dld.pictures.field_maps import field_map, is_measured_field
from ovito_dld.pictures.framing import Framing, find_framing, step_heights, with_lines
from ovito_dld.pictures.overviews import (
    Overview,
    density_of,
    find_overview,
    lines_of,
    nearest_images,
)
from ovito_dld.pictures.quantities import (
    Quantity,
    d111,
    default_candidates,
    length_unit_of,
    quantities_named,
    strongest,
)
from ovito_dld.runtime.files import PathLike, require_writable, whole_file
from ovito_dld.runtime.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = (".png", ".pdf", ".svg")
LEAST_ARROW = 0.08  # bond lengths
LINE_WIDTH = 2.2  # points
FAINT = 0.55  # the opacity of the atoms behind the lines


def core_map(
    data: DataCollection,
    path: PathLike | None = None,
    properties: str | Sequence[str] | None = None,
    *,
    dislocation: int | None = None,
    style: str = "atoms",
    scale_d111: bool = False,
    arrows: bool = False,
    size: tuple[float, float] | None = None,
    length_unit: str | None = None,
    segment: int | None = None,
    along: float = 0.5,
) -> "Figure":
    """Draw a core, seen down its line, or a whole loop or network. Returns the figure.

    Args:
        data: The output of a pipeline that has the deformation modifier.
        path: A .png, .pdf or .svg file to write.
        properties: Names such as "G Minus.XZ", or "G Minus" for all its components. The default
            is the strongest components of G Minus, or for a loop or a network DLD Density.
        dislocation: Its number in `dld-dislocations`. The default is the first if all are
            straight, and else all of them; without any, a section through the sample is drawn.
        style: "atoms" or "contour".
        scale_d111: Make the values pure numbers, with the spacing of the {111} planes.
        arrows: Add differential displacements. The modifier needs `output_arrows=True`.
        size: The width and height of the view.
        length_unit: For the labels. The default is Å, or that of a displacement table.
        segment: Cut across this row of `dld-segments`. F and G are then in the line's own axes.
        along: Where to cut it, from 0 at its start to 1 at its end.
    """
    from ovito_dld.pictures.panels import draw_panels  # matplotlib is an extra

    if not isinstance(data, DataCollection):
        raise DLDError("core_map draws one frame. Pass pipeline.compute(frame).")
    if style not in ("atoms", "contour"):
        raise DLDError(f"style cannot be {style!r}. Choose from: atoms, contour.")
    if path is not None:
        require_writable(path, FORMATS)
    if is_measured_field(data):
        return field_map(
            data, path, properties, dislocation=dislocation or segment, style=style,
            scale_d111=scale_d111, arrows=arrows, size=size, length_unit=length_unit,
        )  # fmt: skip
    outputs = with_lines(find_outputs(data))
    names = [properties] if isinstance(properties, str) else list(properties or [])
    scale = d111(outputs) if scale_d111 else None
    unit_name = length_unit_of(outputs, length_unit)
    overview = None if segment is not None else find_overview(outputs, dislocation, size, names)
    if overview is not None:
        if arrows or style != "atoms":
            raise DLDError("Contours and arrows need a cut across one line. Choose a segment.")
        figure = _whole(outputs, overview, names, scale, unit_name)
    else:
        steps = (
            step_heights(outputs, dislocation or 1)
            if segment is None
            else step_heights(outputs)[segment - 1 : segment]
        )
        if not names and steps.any():  # G hardly shows a step on a twin boundary.
            names = ["DLD Density"]
        if segment is None:
            candidates = _named(outputs, names) or default_candidates(outputs)
            framing = find_framing(outputs, candidates, dislocation, size)
        else:
            framing = cut_framing(outputs, segment, along, size)
        atoms, places = framing.inside(framing.frame.positions, margin=2 * framing.length)
        if segment is not None:
            turned = (in_line_axes(outputs, name, framing, atoms) for name in names or ["G Minus"])
            candidates = [quantity for quantities in turned for quantity in quantities]
        shown = candidates if names else strongest(candidates, atoms, 3)
        quiver = _arrows(outputs, framing) if arrows else None
        figure = draw_panels(shown, framing, atoms, places, quiver, style, scale, unit_name)
    if path is not None:
        with whole_file(path) as draft:
            figure.savefig(draft, dpi=130, bbox_inches="tight")
    return figure


def _named(outputs: Outputs, names: list[str]) -> list[Quantity]:
    return [quantity for name in names for quantity in quantities_named(outputs, name)]


def _whole(
    outputs: Outputs, overview: Overview, names: list[str], scale: float | None, unit_name: str
) -> "Figure":
    """The atoms of the cores and faults, and over them the lines in their colours."""
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    from ovito_dld.pictures.panels import draw_panels

    framing, lines = overview.framing, lines_of(outputs)
    frame, center = framing.frame, framing.center
    points, sections, colors = (
        np.array(lines[name])[overview.points] for name in ("Position", "Section", "Color")
    )
    atoms = overview.atoms if len(overview.atoms) > 1 else np.flatnonzero(outputs.array("DLD Core"))
    places = (nearest_images(frame.positions[atoms], center, frame) - center) @ framing.axes.T
    shown = _named(outputs, names) or [density_of(outputs)]
    figure = draw_panels(shown, framing, atoms, places, None, "atoms", scale, unit_name)
    within = np.flatnonzero(sections[1:] == sections[:-1])
    halves = (points[within + 1] - points[within]) / 2
    middles = nearest_images(points[within] + halves, center, frame)
    pieces = np.stack([middles - halves, middles + halves], axis=1) @ framing.axes[:2].T
    for axes in [axes for axes in figure.axes if axes.get_title()]:
        axes.collections[0].set(alpha=FAINT, linewidth=0)
        axes.add_collection(LineCollection(
            list(pieces), colors=colors[within], linewidths=LINE_WIDTH, capstyle="round", zorder=4
        ))  # fmt: skip
    color_by = outputs.attribute("color_lines")
    key = [
        Line2D([], [], color=color, linewidth=LINE_WIDTH, label=name)
        for name, color in color_key(lines, color_by).items()
        if color_by == "character" or np.all(np.abs(colors - color) < 1e-3, axis=1).any()
    ]
    if key and len(points):
        figure.legend(handles=key, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _arrows(outputs: Outputs, framing: Framing) -> tuple[Array, Array]:
    """Centres and vectors in the view, for the component along the Burgers vector."""
    source = outputs.table("dld-arrows")
    if source is None:
        raise DLDError("There are no arrows to draw. Set the modifier's output_arrows.")
    rows, places = framing.inside(np.array(source["Position"], dtype=float))
    period, component = outputs.attribute("arrow_period"), framing.burgers
    if component is None or np.isnan(component).any():
        component = np.eye(3)["xyz".index(outputs.attribute("arrow_component"))]
    bonds, changes = (
        np.array(source[name])[rows] for name in ("Bond", "Differential Displacement")
    )
    vectors = arrow_vectors(bonds, changes, framing.axes[2], unit(component), period)
    visible = np.linalg.norm(vectors, axis=1) > LEAST_ARROW * framing.length
    return places[visible, :2], (vectors @ framing.axes.T)[visible, :2]
