"""A view that is set up: to render, or to save for the desktop."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import ovito
from ovito.pipeline import Pipeline
from ovito.vis import Viewport

from ovito_dld.errors import DLDError
from ovito_dld.modifiers.stored_functions import require_storable
from ovito_dld.ovito_tools.trajectory import frame_count
from ovito_dld.ovito_tools.versions import headless_renderer
from ovito_dld.pictures.legends import fitted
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
        if not 1 <= fps < np.inf:
            raise DLDError(f"fps cannot be {fps}. Give 1 frame per second or more.")
        count = frame_count(self.pipeline)
        frames = range(count) if frames is None else frames
        if not frames or frames.step < 1 or frames[0] < 0 or frames[-1] >= count:
            raise DLDError(f"{frames} is no run of frames. Go forwards, within 0 to {count - 1}.")
        with self._alone_in_scene(), fitted(self.viewport, *size), whole_file(path) as draft:
            settings = {
                "filename": str(draft),
                "size": tuple(size),
                "renderer": headless_renderer(),
            }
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
        require_storable(self.pipeline)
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
            with at_frame(self.frame):
                yield
        finally:
            self.pipeline.remove_from_scene()
            for pipeline in others:
                pipeline.add_to_scene()


@contextmanager
def at_frame(frame: int) -> Iterator[None]:
    """OVITO computes the scene's current frame whenever a pipeline is edited."""
    shown, ovito.scene.anim.current_frame = ovito.scene.anim.current_frame, frame
    try:
        yield
    finally:
        ovito.scene.anim.current_frame = shown
