"""Dislocation lines and the Nye tensor's grid, as OVITO's objects."""

import itertools
from typing import Any

import numpy as np
from ovito.data import DataCollection
from ovito.vis import LinesVis

from ovito_dld.crystals.families import Color, distinct_colors
from ovito_dld.crystals.planes import system_name
from ovito_dld.dislocations.tables import Columns
from ovito_dld.ovito_tools.outputs import object_name
from ovito_dld.runtime.types import Array

NAMED_SYSTEMS = 12  # the longest, which get a name and a colour for a legend
UNNAMED = (0.6, 0.6, 0.6)
# The colours at 0°, 45° and 90° between the line and its vector. Those of the ends are DXA's.
CHARACTERS = {"screw": (0.9, 0.1, 0.1), "mixed": (0.75, 0.75, 0.4), "edge": (0.1, 0.2, 0.95)}


def write_lines(
    data: DataCollection,
    suffix: str,
    points: Columns,
    colors: dict[str, Color],
    systems: Columns,
    vis: LinesVis,
    color_by: str,
) -> None:
    count, named = len(points["Position"]), distinct_colors(NAMED_SYSTEMS)
    shades = np.array(list(colors.values()))[points["Family"]]
    if color_by == "system":
        shades = np.array([*named, UNNAMED]).take(points["Slip System"] - 1, axis=0, mode="clip")
    elif color_by == "character":
        angles, ends = points["Character Angle"], np.transpose(list(CHARACTERS.values()))
        shades = np.transpose([np.interp(angles, [0, 45, 90], part) for part in ends])
    points = points | {"Color": shades}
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
    kinds = lines["Slip System_"]
    for k, color in enumerate(named[: len(systems["Grain"])]):
        name = system_name(systems["Lattice Indices"][k], systems["Plane Indices"][k])
        name += f" in grain {systems['Grain'][k]}" if systems["Grain"][k] > 1 else ""
        kinds.add_type_id(k + 1, lines, name=name).color = color


def color_key(lines: Any, color_by: str | None) -> dict[str, Color]:
    """What the colours of `lines` stand for. The families or systems come longest first."""
    if color_by == "character":
        return CHARACTERS
    column = lines["Slip System" if color_by == "system" else "Family"]
    counts = np.bincount(column, minlength=max((kind.id for kind in column.types), default=0) + 1)
    kinds = sorted(
        column.types, key=lambda kind: kind.id if color_by == "system" else -counts[kind.id]
    )
    rest = {"other systems": UNNAMED} if counts.sum() > sum(counts[k.id] for k in kinds) else {}
    return {kind.name: tuple(kind.color) for kind in kinds} | rest


def write_nye_grid(data: DataCollection, suffix: str, values: Array) -> None:
    """`values` has the shape (nz, ny, nx, 3, 3)."""
    grid = data.grids.create(
        object_name("dld-nye", suffix), title="Nye tensor", shape=values.shape[2::-1],
        domain=data.cell, vis_params={"enabled": False},
    )  # fmt: skip
    components = list(map("".join, itertools.product("XYZ", repeat=2)))
    grid.create_property("G Minus", np.float64, components, values.reshape(-1, 9))
