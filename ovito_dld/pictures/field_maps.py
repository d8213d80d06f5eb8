"""Maps of a measured field: its strain, over the whole surface."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from ovito.data import DataCollection
from scipy.spatial import KDTree

from ovito_dld.errors import DLDError
from ovito_dld.frames.cell import unit
from ovito_dld.frames.frame import in_bulk
from ovito_dld.measures import strain
from ovito_dld.measures.surface_axes import on_one_side, surface_axes
from ovito_dld.ovito_tools.data import frame_of
from ovito_dld.ovito_tools.outputs import Outputs, find_outputs
from ovito_dld.ovito_tools.versions import view_of
from ovito_dld.pictures.flattening import mid_section, projected
from ovito_dld.pictures.framing import checked_size
from ovito_dld.pictures.quantities import Quantity, d111, length_unit_of, quantities_named
from ovito_dld.runtime.files import PathLike, whole_file
from ovito_dld.runtime.types import Tensors, Vectors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PATCH = 9  # points, for a rough normal
NO_STRAIN = 1e-7  # what rounding may leave along the normal


def is_measured_field(data: DataCollection) -> bool:
    """Whether `data` is the analysis of a table or of points without types, with no arrows."""
    outputs = find_outputs(data)
    return (
        outputs.attribute("correspondence") == "identity"
        and outputs.attribute("lattice") == "none"
        and ("DisplacementTable.unit" in data.attributes or data.particles.particle_types is None)
        and outputs.table("dld-arrows") is None
    )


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
    """`core_map` of a measured field: a whole sheet, or the middle section of a volume.

    The default panels are the Green–Lagrange strains, in a sheet's own axes.
    """
    from ovito_dld.pictures.panels import draw_field  # matplotlib is an extra

    outputs = find_outputs(data)
    if dislocation is not None or arrows:
        raise DLDError(
            "This measured field has no dislocations or arrows to draw. Leave the number out; "
            "for arrows, set the modifier's output_arrows."
        )
    if size is not None:
        checked_size(size, frame_of(data))
    if scale_d111:
        d111(outputs)  # Says that there is no crystal.
    points = view_of(data.particles.positions).copy()
    if "Displacement" in data.particles:  # The reference points, which are the regular ones.
        points -= view_of(data.particles["Displacement"])
    points[~in_bulk(points)] = np.nan
    sheet = outputs.attribute("surface") is not None
    view = projected(points) if sheet else mid_section(points)
    names = [properties] if isinstance(properties, str) else properties or []
    shown = [quantity for name in names for quantity in quantities_named(outputs, name)]
    shown = shown or _strains(outputs, points, sheet)
    figure = draw_field(shown, view, size, style, length_unit_of(outputs, length_unit))
    if path is not None:
        with whole_file(path) as draft:
            figure.savefig(draft, dpi=130, bbox_inches="tight")
    return figure


def _strains(outputs: Outputs, points: Vectors, sheet: bool) -> list[Quantity]:
    family = "Plus" if outputs.has("F1 Plus") else "Minus"
    if outputs.has(f"Surface Strain {family}"):
        return quantities_named(outputs, f"Surface Strain {family}")
    F1 = outputs.array(f"F1 {family}")
    green = strain.green_strain(F1 if family == "Plus" else strain.inverted(F1))
    if sheet:
        green = strain.in_axes(green, surface_axes(_normals(points, green)))
    name = f"{'Surface' if sheet else 'Green'} Strain {family}"
    components = [(0, 0), (1, 1), (0, 1), (2, 2), (0, 2), (1, 2)][: 3 if sheet else 6]
    return [
        Quantity(f"{name}.{'XYZ'[i]}{'XYZ'[j]}", green[:, i, j], 0.0, 0, True, {})
        for i, j in components
    ]


def _normals(points: Vectors, green: Tensors) -> Vectors:
    """The normals that the fits had: the unstrained direction nearest to a patch's normal."""
    normals = np.full(points.shape, np.nan)
    rows = np.flatnonzero(~np.isnan(green[:, 0, 0] + points[:, 0]))
    if len(rows) < 3:
        return normals
    near = KDTree(points[rows]).query(points[rows], min(PATCH, len(rows)))[1]
    patches = points[rows[near]] - points[rows[near]].mean(axis=1, keepdims=True)
    rough = np.linalg.eigh(patches.swapaxes(1, 2) @ patches)[1][..., :1]
    strains, directions = np.linalg.eigh(green[rows])
    free = directions / (1 + (strains / NO_STRAIN) ** 2)[:, None]
    found = unit((free @ directions.swapaxes(1, 2) @ rough)[..., 0])
    ends = np.repeat(near[:, 0], near.shape[1]), near.ravel()
    normals[rows] = on_one_side(found, points[rows], ends)
    return normals
