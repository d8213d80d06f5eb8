"""The view of a core in OVITO: colours, legend, slice and camera."""

from dataclasses import replace

import numpy as np
from ovito.data import DataCollection
from ovito.modifiers import (
    AffineTransformationModifier,
    AssignColorModifier,
    ColorCodingModifier,
    ComputePropertyModifier,
    ExpressionSelectionModifier,
    SliceModifier,
    WrapPeriodicImagesModifier,
)
from ovito.pipeline import Pipeline
from ovito.qt_compat import QtCore
from ovito.vis import ColorLegendOverlay, Viewport

from ovito_dld.errors import DLDError
from ovito_dld.modifiers.deformation import DiscreteLocalDeformationModifier
from ovito_dld.ovito_tools.outputs import find_outputs, has_outputs, property_name
from ovito_dld.ovito_tools.trajectory import frame_count
from ovito_dld.pictures.framing import Framing, find_framing
from ovito_dld.pictures.quantities import (
    color_limit,
    default_candidates,
    length_unit_of,
    quantities_named,
    strongest,
)
from ovito_dld.pictures.scenes import CoreView, at_frame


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
    outputs = find_outputs(data)
    candidates = quantities_named(outputs, property) if property else default_candidates(outputs)
    framing = find_framing(outputs, candidates, dislocation, size)
    atoms = framing.inside(framing.frame.positions)[0]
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
    status = property_name("DLD Status", outputs.suffix).replace(" ", "").replace("-", "_")
    framing = _in_usual_units(branch, framing)
    center = _center_in_cell(branch, framing)
    for modifier in (
        SliceModifier(
            normal=framing.axes[2],
            distance=center @ framing.axes[2],
            slab_width=_slab_width(framing),
        ),
        colors,
        ExpressionSelectionModifier(expression=f"{status} != 0"),
        AssignColorModifier(color=(0.55, 0.55, 0.55)),
    ):
        branch.modifiers.append(modifier)
    _restyle(branch, data, framing)

    unit = shown.unit(length_unit_of(outputs, length_unit))
    viewport = Viewport(
        type=Viewport.Type.Ortho, camera_dir=-framing.axes[2], camera_up=framing.axes[1]
    )
    viewport.fov = 0.6 * max(framing.size[1], framing.size[0] / 1.5)
    viewport.camera_pos = center + _slab_width(framing) * framing.axes[2]
    viewport.overlays.append(
        ColorLegendOverlay(
            modifier=colors,
            title=f"{shown.name} ({unit})" if unit else shown.name,
            format_string="%.3g",
            alignment=QtCore.Qt.AlignmentFlag.AlignHCenter | QtCore.Qt.AlignmentFlag.AlignBottom,
            offset_y=0.02,
            legend_size=0.4,
            aspect_ratio=14,
            font_size=0.09,
            label_size=0.9,
            background_enabled=True,
            border_enabled=True,
        )
    )
    return CoreView(branch, viewport, frame)


def _in_usual_units(branch: Pipeline, framing: Framing) -> Framing:
    """OVITO draws nothing as small as an atom in metres, so such a view is magnified."""
    if framing.length > 0.01:
        return framing
    scale, frame = 10.0 ** -np.floor(np.log10(framing.length)), framing.frame
    branch.modifiers.append(AffineTransformationModifier(transformation=scale * np.eye(3, 4)))
    cell = np.where(frame.pbc[:, None], scale * frame.cell, frame.cell)
    frame = replace(
        frame, positions=scale * frame.positions, cell=cell, origin=scale * frame.origin
    )
    lengths = {name: scale * getattr(framing, name) for name in ("center", "size", "length")}
    return replace(framing, frame=frame, **lengths)


def _center_in_cell(branch: Pipeline, framing: Framing) -> np.ndarray:
    """Shift the atoms if a periodic boundary would cut the view. Returns the view's centre."""
    frame = framing.frame
    to_periods = np.linalg.inv(frame.cell)
    off_center = ((framing.center - frame.origin) @ to_periods - 0.5) * frame.pbc
    reach = np.array([1.0, 1.0, 0.5]) * framing.size @ np.abs(framing.axes @ to_periods)
    shift = -np.where(np.abs(off_center) + reach > 0.5, off_center, 0) @ frame.cell
    if shift.any():
        move = np.column_stack([np.eye(3), shift])
        branch.modifiers.append(
            AffineTransformationModifier(transformation=move, operate_on={"particles"})
        )
    if frame.pbc.any():
        branch.modifiers.append(WrapPeriodicImagesModifier())
    return framing.center + shift


def _slab_width(framing: Framing) -> float:
    """A cell one period thick is kept whole: if it is tilted, a slab would leave holes."""
    frame, (_, _, line), depth = framing.frame, framing.axes, framing.size[2]
    thin = np.any(frame.pbc & np.isclose(np.abs(frame.cell @ line), depth))
    return float(2 * np.abs(frame.cell @ line).sum() if thin else depth)


def _restyle(branch: Pipeline, data: DataCollection, framing: Framing) -> None:
    """Give the branch its own looks, so that those of the user's pipeline stay."""
    # A named element brings its radius in Å, whatever the unit of the file.
    radius = ComputePropertyModifier(
        output_property="Radius", expressions=[f"{0.4 * framing.length:.6g}"]
    )
    branch.modifiers.append(radius)
    if data.cell is not None:
        branch.make_vis_element_independent(data.cell.vis).enabled = False
