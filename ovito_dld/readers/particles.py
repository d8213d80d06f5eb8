"""The rows of a table as OVITO's particles."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from ovito.data import DataCollection, Particles

from ovito_dld.readers.conditions import Named
from ovito_dld.runtime.types import Vectors

SPACING_PROBES = 15  # points, each of which costs a pass over the table


def spacing_of(points: Vectors) -> float:
    """The median distance to the nearest neighbour, from a sample of the points."""
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return 1.0
    axes, nearest = np.ascontiguousarray(points.T), []
    for point in points[np.linspace(0, len(points) - 1, SPACING_PROBES).astype(int)]:
        squares = sum((axis - value) ** 2 for axis, value in zip(axes, point, strict=True))
        nearest.append(np.min(squares, where=squares > 0, initial=np.inf))
    spacing = float(np.sqrt(np.median(nearest)))
    return spacing if np.isfinite(spacing) else 1.0


def write_points(
    data: DataCollection,
    properties: dict[str, Any],
    others: Named,
    everywhere: Vectors,
    spacing: float,
    is_new_file: bool,
) -> None:
    """The cell holds the points `everywhere`, with a margin that gives flat data a thickness."""
    for name, values in others:
        properties[_property_name(name, properties)] = values
    # OVITO hands back the last frame, so that the user's display settings persist.
    is_first, count = is_new_file or data.particles is None, len(properties["Position"])
    particles = data.create_particles(count=count)
    for name in list(particles.keys()):
        if is_first or name not in properties:
            del particles[name]
    particles.count = count
    for name, values in properties.items():
        particles.create_property(name, data=values)
    if is_first:
        particles.vis.radius = spacing / 2
    low = np.nanmin(everywhere, axis=0) - spacing / 2
    high = np.nanmax(everywhere, axis=0) + spacing / 2
    data.create_cell(np.column_stack([np.diag(high - low), low]), pbc=(False, False, False))


def _property_name(column: str, taken: Mapping[str, Any]) -> str:
    """A name that OVITO allows, and to which it attaches no meaning of its own."""
    name = re.sub(r"[./:]", "_", column).strip("_ ") or "Column"
    while name in taken or Particles().standard_property_type_id(name):
        name += " (file)"
    return name
