"""Dislocation lines and the Nye tensor's grid, as OVITO's objects."""

import itertools

import numpy as np
from ovito.data import DataCollection
from ovito.vis import LinesVis

from ovito_dld.crystals.families import Color, distinct_colors
from ovito_dld.crystals.planes import system_name
from ovito_dld.dislocations.tables import Columns
from ovito_dld.ovito_tools.outputs import object_name
from ovito_dld.runtime.types import Array

NAMED_SYSTEMS = 16  # the longest, which get a name and a colour for a legend


def write_lines(
    data: DataCollection,
    suffix: str,
    points: Columns,
    colors: dict[str, Color],
    systems: Columns,
    vis: LinesVis,
) -> None:
    count = len(points["Position"])
    lines = data.lines.create(
        object_name("dld-lines", suffix), title="Dislocation lines", count=count, vis=vis
    )
    for name, values in points.items():
        if lines.standard_property_type_id(name):
            lines.create_property(name, data=values if count else None)
        else:
            dtype = np.float64 if values.dtype.kind == "f" else np.int32
            components = list("XYZ") if values.ndim == 2 else None
            lines.create_property(name, dtype, components, values if count else None)
    families = lines["Family_"]
    for number, (name, color) in enumerate(colors.items()):
        if number in points["Family"]:  # A legend lists every type.
            families.add_type_id(number, lines, name=name).color = color
    count, kinds = min(len(systems["Grain"]), NAMED_SYSTEMS), lines["Slip System_"]
    for k, color in enumerate(distinct_colors(count)):
        name = system_name(systems["Lattice Indices"][k], systems["Plane Indices"][k])
        name += f" in grain {systems['Grain'][k]}" if systems["Grain"].max() > 1 else ""
        kinds.add_type_id(k + 1, lines, name=name).color = color


def write_nye_grid(data: DataCollection, suffix: str, values: Array) -> None:
    """`values` has the shape (nz, ny, nx, 3, 3)."""
    grid = data.grids.create(
        object_name("dld-nye", suffix), title="Nye tensor", shape=values.shape[2::-1],
        domain=data.cell, vis_params={"enabled": False},
    )  # fmt: skip
    components = list(map("".join, itertools.product("XYZ", repeat=2)))
    grid.create_property("G Minus", np.float64, components, values.reshape(-1, 9))
