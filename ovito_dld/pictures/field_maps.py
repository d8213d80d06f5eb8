"""Maps of a measured field: its strain, over the whole surface."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ovito.data import DataCollection

from ovito_dld.ovito_tools.outputs import find_outputs
from ovito_dld.pictures.framing import find_framing
from ovito_dld.pictures.quantities import default_candidates, length_unit_of, quantities_named
from ovito_dld.runtime.files import PathLike, whole_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def is_measured_field(data: DataCollection) -> bool:
    """Whether `data` is the analysis of points that are no atoms."""
    return "DisplacementTable.unit" in data.attributes


def field_map(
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
    """`core_map` of a measured field."""
    from ovito_dld.pictures.panels import draw_panels  # matplotlib is an extra

    outputs = find_outputs(data)
    names = [properties] if isinstance(properties, str) else properties or []
    shown = [quantity for name in names for quantity in quantities_named(outputs, name)]
    shown = shown or [default_candidates(outputs)[k] for k in (0, 4, 1)]
    framing = find_framing(outputs, shown, dislocation, size)
    points, places = framing.inside(framing.frame.positions)
    unit = length_unit_of(outputs, length_unit)
    figure = draw_panels(shown, framing, points, places, None, style, None, unit)
    if path is not None:
        with whole_file(path) as draft:
            figure.savefig(draft, dpi=130, bbox_inches="tight")
    return figure
