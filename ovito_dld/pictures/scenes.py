"""The view of a core in OVITO itself: to render, or to save for the desktop."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import ovito
from ovito.data import DataCollection
from ovito.modifiers import (
    AffineTransformationModifier,
    AssignColorModifier,
    ColorCodingModifier,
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
from ovito_dld.runtime.files import PathLike, require_writable, whole_file

IMAGES = (".png", ".jpg", ".jpeg")
MOVIES = (".mp4", ".avi", ".mov", ".gif")
SCENES = (".ovito",)
VULKAN_PACKAGES = "libvulkan1 mesa-vulkan-drivers"


@dataclass
class CoreView:
    """What `core_view` sets up. Change its pipeline or its viewport as you like."""

    pipeline: Pipeline
    viewport: Viewport
    frame: int

    def render(
        self,
        path: PathLike,
        size: tuple[int, int] = (1200, 800),
        frames: range | None = None,
        fps: float = 10,
    ) -> None:
        """Render an image; or to .mp4, .avi, .mov or .gif a movie of `frames`, by default all."""
        require_writable(path, IMAGES + MOVIES)
        if min(size) < 1:
            raise DLDError(
                f"The image size {size} is too small. Give the width and height in pixels."
            )
        count = frame_count(self.pipeline)
        frames = range(count) if frames is None else frames
        if not frames or frames.step < 1 or frames[0] < 0 or frames[-1] >= count:
            raise DLDError(f"{frames} is no run of frames. Go forwards, within 0 to {count - 1}.")
        with self._alone_in_scene(), whole_file(path) as draft:
            settings = {"filename": str(draft), "size": tuple(size)}
            try:
                if Path(path).suffix.lower() in MOVIES:
                    span = frames[0], frames[-1]
                    self.viewport.render_anim(
                        range=span, every_nth=frames.step, fps=fps, **settings
                    )
                else:
                    self.viewport.render_image(frame=self.frame, **settings)
            except RuntimeError as error:
                if "Vulkan" not in str(error):
                    raise
                raise DLDError(
                    "OVITO renders with Vulkan, which is missing or broken here (core maps need "
                    f"none). On Debian or Ubuntu run: sudo apt-get install {VULKAN_PACKAGES}"
                ) from error

    def save(self, path: PathLike) -> None:
        """Save the view as a .ovito scene."""
        require_writable(path, SCENES)
        window = ovito.scene.viewports.active_vp
        names = ("type", "camera_dir", "camera_up", "camera_pos", "fov", "overlays")
        before = {name: getattr(window, name) for name in names}
        before["overlays"] = list(window.overlays)
        layout = ovito.scene.viewports
        maximized = layout.maximized_vp
        try:
            for name in names:
                setattr(window, name, getattr(self.viewport, name))
            layout.maximized_vp = window
            with self._alone_in_scene(), whole_file(path) as draft:
                ovito.scene.save(str(draft))
        finally:
            for name in names:
                setattr(window, name, before[name])
            layout.maximized_vp = maximized

    @contextmanager
    def _alone_in_scene(self) -> Iterator[None]:
        others = list(ovito.scene.pipelines)
        for pipeline in others:
            pipeline.remove_from_scene()
        self.pipeline.add_to_scene()
        try:
            with _at_frame(self.frame):
                yield
        finally:
            self.pipeline.remove_from_scene()
            for pipeline in others:
                pipeline.add_to_scene()


@contextmanager
def _at_frame(frame: int) -> Iterator[None]:
    """OVITO computes the scene's current frame whenever a pipeline is edited."""
    shown, ovito.scene.anim.current_frame = ovito.scene.anim.current_frame, frame
    try:
        yield
    finally:
        ovito.scene.anim.current_frame = shown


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
    with _at_frame(frame % count):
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
    lead = strongest(candidates, np.arange(data.particles.count), 1)[0]
    framing = find_framing(outputs, lead.values - lead.neutral, dislocation, size)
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
    branch.make_vis_element_independent(data.particles.vis).radius = 0.4 * framing.length
    if data.cell is not None:
        branch.make_vis_element_independent(data.cell.vis).enabled = False
