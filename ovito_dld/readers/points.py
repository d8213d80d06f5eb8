"""A plain table of points: the atom columns of a micrograph, or tracked particles."""

import re
from typing import NamedTuple

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.readers.conditions import Named
from ovito_dld.readers.davis import davis_line
from ovito_dld.readers.detection import is_displacement_table, is_other_format, titles_above
from ovito_dld.readers.field import numbers_of
from ovito_dld.readers.header import any_header, named_header, numbered_header
from ovito_dld.readers.layouts import IDENTIFIERS
from ovito_dld.readers.listed_positions import MAX_NODES
from ovito_dld.readers.roles import Columns, candidates, columns_named, parse_columns
from ovito_dld.readers.table import Header, read_columns
from ovito_dld.readers.text import DETECTION_BYTES, naming, read_lines, split_rows
from ovito_dld.readers.units import common_unit
from ovito_dld.runtime.types import Array, Labels, Vectors

_LABELS = {
    "frame": ("frame",),
    "particle": ("particle", "particle id", "track", "track id", *IDENTIFIERS),
    "type": ("type", "species", "element"),
}


class Points(NamedTuple):
    positions: Vectors
    planar: bool
    unit: str
    frames: Array  # per row; all 0 for a lone crystal
    identifiers: Labels | None
    types: list[str] | None
    others: Named
    notes: list[str]


def is_point_table(path: str, columns: str = "", encoding: str = "") -> bool:
    """Whether the file starts as a table with coordinates, and with no displacements."""
    lines, mapping = read_lines(path, encoding, DETECTION_BYTES), parse_columns(columns)
    if mapping.keys() & set("uvw") or davis_line(lines) or is_displacement_table(path):
        return False
    header = _header(lines)
    if header is None or is_other_format(lines[: header.line]):
        return False
    titles = titles_above(lines, header)
    if not any(header.names) and any(re.match(r"\s*[-+.\d]", line) for line in titles):
        return False  # The counts and scales of XYZ, POSCAR and LAMMPS files.
    if (roles := _roles(header, mapping)) is None:
        return False
    used = {*roles.values(), *_labels(header, roles).values()}
    if mapping or len(header.names) - len(used) < 2:
        return True
    # Points on a grid with further columns are a measured field, whatever the columns' names.
    rows = [cells for _, cells in split_rows(lines[:-1], header.body, header.delimiter)]
    counts = [len({row[roles[axis]] for row in rows if row[roles[axis] :]}) for axis in "xy"]
    return counts[0] * counts[1] > MAX_NODES * len(rows)


def read_points(path: str, columns: str = "", decimal: str = "auto", encoding: str = "") -> Points:
    with naming(path):
        return _points(read_lines(path, encoding.strip()), parse_columns(columns), decimal)


def _header(lines: list[str]) -> Header | None:
    numbered = numbered_header(lines, {"x": 1, "y": 2}) or any_header(lines)
    return numbered and (named_header(lines, {}, "xy") or numbered)


def _roles(header: Header, mapping: Columns) -> dict[str, int] | None:
    """The columns of x, y and perhaps z; None if they are unclear, or there are displacements."""
    found, width = candidates(header.names, mapping), len(header.names)
    if found["u"] or found["v"]:
        return None
    if not mapping and not (found["x"] and found["y"]):
        unnamed = width == 3 and not any(header.names)
        return dict(zip("xyz", range(width), strict=False)) if width == 2 or unnamed else None
    roles = {role: found[role][0] for role in "xyz" if len(found[role]) == 1}
    return roles if {"x", "y", *filter(mapping.get, mapping)} <= roles.keys() else None


def _labels(header: Header, roles: dict[str, int]) -> dict[str, int]:
    found = {
        label: [i for name in names for i in columns_named(header.names, name)]
        for label, names in _LABELS.items()
    }
    return {label: own[0] for label, own in found.items() if own and own[0] not in roles.values()}


def _points(text: list[str], mapping: Columns, decimal: str) -> Points:
    header = _header(text)
    if header is None or (roles := _roles(header, mapping)) is None:
        raise DLDError("no columns for x and y were found. Give them, as in columns='x=1, y=2'.")
    labels = _labels(header, roles)
    unit, factors, notes = common_unit({r: header.units[i] for r, i in roles.items()}, header.line)
    cells, lines = read_columns(text, header, roles)
    counted = {name: labels[name] for name in ("frame", "particle") if name in labels}
    values, others = numbers_of(cells, lines, header, roles | counted, decimal)
    positions = np.column_stack(
        [factors[axis] * values[axis] if axis in roles else np.zeros(len(lines)) for axis in "xyz"]
    )
    frames, numbers = values.get("frame", np.zeros(len(lines))), values.get("particle")
    for name in counted:
        if (odd := ~(np.abs(values[name] - np.rint(values[name])) == 0)).any():
            raise DLDError(
                f"line {lines[int(odd.argmax())]}: the {name} is no whole number. Correct it."
            )
    if numbers is None and np.ptp(frames):
        raise DLDError(
            f"line {header.line}: the table has several frames, but no column 'particle' that "
            "follows a point through them. Link the points first, or save one frame."
        )
    if numbers is not None and len(np.unique(frames + 1j * numbers)) < len(frames):
        if np.ptp(frames):
            raise DLDError("a particle stands twice in one frame. Give each its own number.")
        numbers = None
    if "z" in roles and not header.names[roles["z"]] and not mapping and np.ptp(positions[:, 2]):
        notes.append("The third column is taken as z. If it is none, set columns='x=1, y=2'.")
    if len(others) > 1 + ("type" in labels) and not np.ptp(frames) and not mapping:
        notes.append(
            "The table is taken as the positions of a lone crystal. If it holds displacements, "
            "name them, as in --columns 'u=east,v=north'."
        )
    planar, types = not np.nanmax(positions[:, 2]) > np.nanmin(positions[:, 2]), None
    if "type" in labels:
        types = cells[labels["type"]].split("\n")
        others = [entry for entry in others if entry[0] != header.names[labels["type"]]]
    identifiers = None if numbers is None else numbers.astype(np.int64)
    return Points(positions, planar, unit, frames, identifiers, types, others, notes)
