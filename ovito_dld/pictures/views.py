"""The view of a core or a network in OVITO: colours, legend, slice and camera."""

from dataclasses import replace

import numpy as np
from ovito.modifiers import (
    AffineTransformationModifier,
    AssignColorModifier,
    ColorCodingModifier,
    ComputePropertyModifier,
    DeleteSelectedModifier,
    ExpressionSelectionModifier,
    SliceModifier,
    WrapPeriodicImagesModifier,
)
from ovito.pipeline import Pipeline
from ovito.vis import PythonViewportOverlay, Viewport
from scipy.spatial.transform import Rotation

from ovito_dld.errors import DLDError
from ovito_dld.modifiers.cores import DislocationCoresModifier
from ovito_dld.modifiers.deformation import DiscreteLocalDeformationModifier
from ovito_dld.ovito_tools.outputs import (
    Outputs,
    find_outputs,
    has_outputs,
    property_name,
)
from ovito_dld.ovito_tools.trajectory import frame_count
from ovito_dld.pictures.field_views import is_measured_surface, surface_view
from ovito_dld.pictures.framing import Framing, find_framing, lacks_lines, step_heights, with_lines
from ovito_dld.pictures.legends import ASPECT, KeyOverlay, color_legend
from ovito_dld.pictures.overviews import SLIPPED, Overview, density_of, find_overview, lines_of
from ovito_dld.pictures.quantities import (
    Quantity,
    color_limit,
    default_candidates,
    length_unit_of,
    quantities_named,
    strongest,
)
from ovito_dld.pictures.scenes import CoreView, at_frame
from ovito_dld.runtime.types import Tensors, Vectors
from ovito_dld.topology.lattice_field import DEFECT, FAULT_SITE

# In bond lengths.
RADIUS = 0.4
SMALL_RADIUS = 0.17  # lets the lines show among the atoms of their cores
LINE_WIDTH = 0.6

SMALLEST_DRAWN = 0.01  # the bond length, in the file's unit, below which a view is magnified
HALF_VIEW = 0.6  # of what must be seen: half of it, and a margin
LEGEND_ROOM = 0.06  # of an overview's height, by which it is raised
FAMILY_ROOM = 0.1  # of its width, beside it; the names of slip systems need more
ROUNDED_BOX = 1.4  # the norm that measures a tangle, which seldom fills the corners of its box
GREY = (0.55, 0.55, 0.55)
OBLIQUE = Rotation.from_euler("xz", [65, 25], degrees=True).as_matrix().T  # z is up


def core_view(
    pipeline: Pipeline,
    property: str | None = None,
    *,
    frame: int = -1,
    dislocation: int | None = None,
    size: tuple[float, float] | None = None,
    length_unit: str | None = None,
) -> CoreView:
    """Colour coding, legend, slice and orthographic camera for a core, seen down its line.

    A loop or a network is shown whole: its lines, and the atoms of its cores and faults. For
    "Plastic Strain", the atoms that have slipped are shown instead.
    The view is a branch of `pipeline`, which stays as it is. It gets a deformation modifier if
    `pipeline` has none. `property` is one component, by default the strongest of G Minus; the
    other arguments are those of `core_map`.

        core_view(pipeline).render("core.png")
    """
    count = frame_count(pipeline)
    if not -count <= frame < count:
        raise DLDError(f"Frame {frame} does not exist. Choose from 0 to {count - 1}.")
    with at_frame(frame % count):
        return _view(
            Pipeline(head=pipeline.head), property, frame % count, dislocation, size, length_unit
        )


def _view(
    branch: Pipeline,
    property: str | None,
    frame: int,
    dislocation: int | None,
    size: tuple[float, float] | None,
    length_unit: str | None,
) -> CoreView:
    data = branch.compute(frame)
    if not has_outputs(data):
        branch.modifiers.append(DiscreteLocalDeformationModifier())
        data = branch.compute(frame)
    if dislocation is None and is_measured_surface(find_outputs(data)):
        return _of_surface(branch, find_outputs(data), property, frame, size, length_unit)
    outputs = with_lines(find_outputs(data))
    always = outputs.attribute("color_lines") not in (None, "family")
    always |= not property and bool(step_heights(outputs, dislocation).any())
    overview = find_overview(outputs, dislocation, size, [property or ""], always)
    if overview is None:
        candidates = (
            quantities_named(outputs, property) if property else default_candidates(outputs)
        )
        framing = find_framing(outputs, candidates, dislocation, size)
        atoms = framing.inside(framing.frame.positions)[0]
    else:
        if lacks_lines(find_outputs(data)):
            branch.modifiers.append(DislocationCoresModifier(source=outputs.suffix))
        candidates = quantities_named(outputs, property) if property else [density_of(outputs)]
        framing, atoms = overview.framing, overview.atoms
    shown = strongest(candidates, atoms, 1)[0]
    limit = color_limit(shown, atoms, framing.length)
    colors = ColorCodingModifier(
        property=shown.name,
        start_value=shown.neutral - limit * shown.signed,
        end_value=shown.neutral + limit,
        gradient=ColorCodingModifier.BlueWhiteRed()
        if shown.signed
        else ColorCodingModifier.Viridis(),
    )
    length, framing = framing.length, _in_usual_units(branch, framing)
    if overview is None:
        viewport = _down_the_line(branch, outputs, framing, colors)
    else:
        viewport = _from_afar(branch, outputs, overview._replace(framing=framing), dislocation)
        branch.modifiers.append(colors)
    _restyle(branch, outputs, framing, overview is not None, frame)
    key = KeyOverlay(with_lines=overview is not None, magnification=framing.length / length)
    key.suffix, key.unit = outputs.suffix, length_unit_of(outputs, length_unit)
    return _with_legends(CoreView(branch, viewport, frame), key, colors, shown)


def _of_surface(
    branch: Pipeline,
    outputs: Outputs,
    property: str | None,
    frame: int,
    size: tuple[float, float] | None,
    length_unit: str | None,
) -> CoreView:
    shown, framing, (start, end) = surface_view(branch, property, frame, size)
    scale = ColorCodingModifier.BlueWhiteRed if start == -end else ColorCodingModifier.Viridis
    colors = ColorCodingModifier(
        property=shown.name, start_value=start, end_value=end, gradient=scale()
    )
    length, framing = framing.length, _in_usual_units(branch, framing)
    viewport = _down_the_line(branch, outputs, framing, colors)
    _restyle(branch, outputs, framing, False, frame)
    key = KeyOverlay(
        unit=length_unit_of(outputs, length_unit), magnification=framing.length / length
    )
    return _with_legends(CoreView(branch, viewport, frame), key, colors, shown)


def _with_legends(
    view: CoreView, key: KeyOverlay, colors: ColorCodingModifier, shown: Quantity
) -> CoreView:
    """The colour scale is last over lines and else first, where scripts have always found it."""
    unit = shown.unit(key.unit)
    overlays = [
        color_legend(colors, f"{shown.name} ({unit})" if unit else shown.name),
        PythonViewportOverlay(delegate=key, pipeline=view.pipeline),
    ]
    view.viewport.overlays.extend(overlays[::-1] if key.with_lines else overlays)
    return view


def _variable(name: str, outputs: Outputs) -> str:
    """A property's name in OVITO's expressions."""
    return property_name(name, outputs.suffix).replace(" ", "").replace("-", "_")


def _camera(center: Vectors, axes: Tensors, sides: Vectors, distance: float) -> Viewport:
    viewport = Viewport(type=Viewport.Type.Ortho, camera_dir=-axes[2], camera_up=axes[1])
    viewport.fov = HALF_VIEW * max(sides[1], sides[0] / ASPECT)
    viewport.camera_pos = center + distance * axes[2]
    return viewport


def _down_the_line(
    branch: Pipeline, outputs: Outputs, framing: Framing, colors: ColorCodingModifier
) -> Viewport:
    reach = np.array([1.0, 1.0, 0.5]) * framing.size
    center, width = _center_in_cell(branch, framing, reach), _slab_width(framing)
    for modifier in (
        SliceModifier(normal=framing.axes[2], distance=center @ framing.axes[2], slab_width=width),
        colors,
        ExpressionSelectionModifier(expression=f"{_variable('DLD Status', outputs)} != 0"),
        AssignColorModifier(color=GREY),
    ):
        branch.modifiers.append(modifier)
    return _camera(center, framing.axes, framing.size, width)


def _from_afar(
    branch: Pipeline, outputs: Outputs, overview: Overview, dislocation: int | None
) -> Viewport:
    """The good crystal is hidden. What is not flat is seen obliquely, so that it has depth."""
    framing = overview.framing
    center = _center_in_cell(branch, framing, np.abs(framing.frame.cell.vectors).sum(axis=0))
    kind, owner = _variable("DLD Environment", outputs), _variable("DLD Core", outputs)
    hidden = f"{kind} != {FAULT_SITE} && ({kind} != {DEFECT} || {owner} == 0)"
    hidden = hidden if outputs.has("DLD Environment") else f"{owner} == 0"
    hidden += f" || {owner} != {dislocation}" if dislocation else ""
    if overview.traced:
        hidden = f"({_variable('Plastic Strain', outputs)} > {SLIPPED}) == 0"
    elif step_heights(outputs, dislocation).any():  # A step is shown on its boundary.
        grain = _variable("DLD Grain", outputs)
        branch.modifiers.append(ComputePropertyModifier(
            output_property="Beside a twin", expressions=["0"], cutoff_radius=1.1 * framing.length,
            neighbor_expressions=[f"{grain} != @{grain} && {grain} * @{grain} > 0"],
        ))  # fmt: skip
        hidden = f"({hidden}) && Besideatwin == 0"
    branch.modifiers.append(ExpressionSelectionModifier(expression=hidden))
    branch.modifiers.append(DeleteSelectedModifier(operate_on={"particles"}))
    axes = framing.axes if overview.flat else OBLIQUE
    sides = np.linalg.norm(framing.size * (axes @ framing.axes.T), ord=ROUNDED_BOX, axis=1)
    sides[0] *= 1 + FAMILY_ROOM * (3 if outputs.attribute("color_lines") == "system" else 1)
    return _camera(center - LEGEND_ROOM * sides[1] * axes[1], axes, sides, sides[2])


def _in_usual_units(branch: Pipeline, framing: Framing) -> Framing:
    """OVITO draws nothing as small as an atom in metres, so such a view is magnified."""
    if framing.length > SMALLEST_DRAWN:
        return framing
    scale, frame = 10.0 ** -np.floor(np.log10(framing.length)), framing.frame
    branch.modifiers.append(AffineTransformationModifier(transformation=scale * np.eye(3, 4)))
    frame = replace(frame, positions=scale * frame.positions, cell=frame.cell.scaled(scale))
    lengths = {name: scale * getattr(framing, name) for name in ("center", "size", "length")}
    return replace(framing, frame=frame, **lengths)


def _center_in_cell(branch: Pipeline, framing: Framing, reach: Vectors) -> Vectors:
    """Shift the atoms if a periodic boundary lies within `reach`. Returns the view's centre."""
    frame = framing.frame
    off_center = (frame.cell.reduced(framing.center) - 0.5) * frame.pbc
    reach = reach @ np.abs(framing.axes @ frame.cell.inverse)
    shift = -np.where(np.abs(off_center) + reach > 0.5, off_center, 0) @ frame.cell.vectors
    if shift.any():
        move = np.column_stack([np.eye(3), shift])
        branch.modifiers.append(
            AffineTransformationModifier(transformation=move, operate_on={"particles", "lines"})
        )
    if frame.pbc.any():
        branch.modifiers.append(WrapPeriodicImagesModifier())
    return framing.center + shift


def _slab_width(framing: Framing) -> float:
    """A cell one period thick is kept whole: if it is tilted, a slab would leave holes."""
    frame, (_, _, line), depth = framing.frame, framing.axes, framing.size[2]
    thin = np.any(frame.pbc & np.isclose(np.abs(frame.cell.vectors @ line), depth))
    return float(2 * np.abs(frame.cell.vectors @ line).sum() if thin else depth)


def _restyle(branch: Pipeline, outputs: Outputs, framing: Framing, whole: bool, frame: int) -> None:
    """Give the branch its own looks, so that those of the user's pipeline stay."""
    # A named element brings its radius in Å, whatever the unit of the file.
    radius = (SMALL_RADIUS if whole else RADIUS) * framing.length
    branch.modifiers.append(
        ComputePropertyModifier(output_property="Radius", expressions=[f"{radius:.6g}"])
    )
    data = branch.compute(frame)
    if data.cell is not None:
        branch.make_vis_element_independent(data.cell.vis).enabled = False
    if (lines := lines_of(Outputs(data, outputs.suffix))) is not None:
        vis = branch.make_vis_element_independent(lines.vis)
        vis.enabled, vis.width = whole, LINE_WIDTH * framing.length
