"""Core maps with matplotlib, which needs no graphics driver."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from ovito.data import DataCollection

from ovito_dld.errors import DLDError
from ovito_dld.frames.frame import unit
from ovito_dld.measures.slip import arrows as arrow_vectors
from ovito_dld.ovito_tools.outputs import Outputs, find_outputs
from ovito_dld.pictures.field_maps import field_map, is_measured_field
from ovito_dld.pictures.framing import Framing, find_framing
from ovito_dld.pictures.quantities import (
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
) -> "Figure":
    """Draw a core, seen down its line, with one panel per component. Returns the figure.

    Args:
        data: The output of a pipeline that has the deformation modifier.
        path: A .png, .pdf or .svg file to write.
        properties: Names such as "G Minus.XZ", or "G Minus" for all its components. The default
            is the strongest components of G Minus.
        dislocation: Its number in `dld-dislocations`. The default is the first straight one;
            without any, a section through the whole sample is drawn.
        style: "atoms" or "contour".
        scale_d111: Make the values pure numbers, with the spacing of the {111} planes.
        arrows: Add differential displacements. The modifier needs `output_arrows=True`.
        size: The width and height of the view.
        length_unit: For the labels. The default is Å, or that of a displacement table.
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
            data, path, properties, dislocation=dislocation, style=style, scale_d111=scale_d111,
            arrows=arrows, size=size, length_unit=length_unit,
        )  # fmt: skip
    outputs = find_outputs(data)
    names = [properties] if isinstance(properties, str) else properties or []
    shown = [quantity for name in names for quantity in quantities_named(outputs, name)]
    candidates = shown or default_candidates(outputs)
    framing = find_framing(outputs, candidates, dislocation, size)
    atoms, places = framing.inside(framing.frame.positions, margin=2 * framing.length)
    shown = shown or strongest(candidates, atoms, 3)
    scale = d111(outputs) if scale_d111 else None
    length_unit = length_unit_of(outputs, length_unit)
    quiver = _arrows(outputs, framing) if arrows else None

    figure = draw_panels(shown, framing, atoms, places, quiver, style, scale, length_unit)
    if path is not None:
        with whole_file(path) as draft:
            figure.savefig(draft, dpi=130, bbox_inches="tight")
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
        np.asarray(source[name])[rows] for name in ("Bond", "Differential Displacement")
    )
    vectors = arrow_vectors(bonds, changes, framing.axes[2], unit(component), period)
    visible = np.linalg.norm(vectors, axis=1) > 0.08 * framing.length
    return places[visible, :2], (vectors @ framing.axes.T)[visible, :2]
