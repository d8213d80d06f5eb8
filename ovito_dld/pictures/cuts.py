"""A cut across a segment, with tensors in the line's own axes."""

import re
from dataclasses import replace

import numpy as np
from scipy.linalg import polar

from ovito_dld.errors import DLDError
from ovito_dld.frames.cell import unit
from ovito_dld.ovito_tools.data import frame_of
from ovito_dld.ovito_tools.outputs import Outputs
from ovito_dld.pictures.framing import (
    DEPTH,
    MARGIN,
    Framing,
    bond_length,
    checked_number,
    checked_size,
    depth_along,
    glide_axes,
)
from ovito_dld.pictures.overviews import lines_of
from ovito_dld.pictures.quantities import Quantity, quantities_named
from ovito_dld.runtime.types import Indices

_DIGITS = str.maketrans("XYZ", "012")
_TURNED = re.compile(r"(?:Sym )?(?:F\d|G) (Minus|Plus)")


def cut_framing(
    outputs: Outputs, segment: int, along: float, size: tuple[float, float] | None
) -> Framing:
    """z′ runs along the line, and x′ along the edge component of its Burgers vector."""
    lines, table = lines_of(outputs), outputs.table("dld-segments")
    checked_number(segment, 0 if table is None else table.count, "segment")
    if not 0 <= along <= 1:
        raise DLDError(f"along cannot be {along}. Give 0 for the segment's start, up to 1.")
    frame, length = frame_of(outputs.data), bond_length(outputs)
    points = np.array(lines["Position"])[np.array(lines["Section"]) == segment]
    arcs = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
    places = along * arcs[-1] + np.array([-0.5, 0, 0.5]) * DEPTH * length
    before, center, after = np.transpose([np.interp(places, arcs, part) for part in points.T])
    burgers = np.array(table["Burgers Vector"][segment - 1])
    axes = glide_axes(unit(after - before), burgers[None])
    sides = checked_size(size, frame) or (2 * MARGIN * length,) * 2
    box = np.array([*sides, depth_along(axes[2], frame, length)])
    return Framing(frame, center, axes, box, length, burgers, primed=True)


def in_line_axes(outputs: Outputs, name: str, framing: Framing, atoms: Indices) -> list[Quantity]:
    """`quantities_named`; but F and G have primed components, and values at `atoms` only.

    An index in the axes of p is first turned with the lattice around the cut.
    """
    base = name.partition(".")[0]
    quantities, family = quantities_named(outputs, name), _TURNED.fullmatch(base)
    if not family:
        return quantities
    tensors, mean = outputs.array(base)[atoms], np.nanmean(outputs.array("F1 Minus")[atoms], axis=0)
    from_p = framing.axes @ polar(mean)[0].T
    for index in range(1, tensors.ndim):
        turn = from_p if (index == 1) == (family[1] == "Minus") else framing.axes
        tensors = np.moveaxis(np.tensordot(turn, tensors, (1, index)), 0, index)
    turned = []
    for quantity in quantities:
        stem, _, component = quantity.name.rpartition(".")
        values = np.full(len(quantity.values), np.nan)
        values[atoms] = tensors.reshape(len(atoms), -1)[:, int(component.translate(_DIGITS), 3)]
        values[np.isnan(quantity.values)] = np.nan
        turned.append(replace(quantity, name=f"{stem}.{'′'.join(component)}′", values=values))
    return turned
