"""What differs between the versions of OVITO from 3.12 on."""

import copy
from typing import Any

import numpy as np
import ovito.vis

from ovito_dld.runtime.types import Array


def view_of(values: Any) -> Array:
    """A property or a cell as a plain array. Use it wherever that array is kept.

    In OVITO 3.12, an object gives None for its array while an `np.asarray` of it is alive.
    """
    if values.__array__() is None:
        values = copy.copy(values)
    return np.asarray(values[...])


def headless_renderer() -> Any:
    """None for the default. Before that was based on Vulkan, it aborted without a screen."""
    if ovito.gui_mode or hasattr(ovito.vis, "StandardRenderer"):
        return None
    return ovito.vis.TachyonRenderer(ambient_occlusion=False, shadows=False)
