"""A table of cells to a displacement field."""

from array import array
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ovito_dld.errors import DLDError
from ovito_dld.readers.header import Header, assign_columns, find_header
from ovito_dld.readers.names import METRES, fold, parse_columns, split_unit
from ovito_dld.readers.numbers import decimal_mark, tidy, to_numbers
from ovito_dld.readers.text import SPACES, read_lines, split_rows

Floats = NDArray[np.float64]

# Few enough that the garbage collector does not revisit the lists of cells.
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Field:
    """Points (N, 3) and their displacements (N, 3), both in `unit`. NaN marks a masked point."""

    reference: Floats
    displacement: Floats
    planar: bool
    unit: str
    others: list[tuple[str, Floats]]

    @property
    def masked(self) -> NDArray[np.bool_]:
        """The points that have no displacement."""
        return np.isnan(self.displacement[:, 0])

    def spacing(self) -> float:
        """The median distance to the nearest neighbour, from a sample of the points."""
        points = self.reference[np.isfinite(self.reference).all(axis=1)]
        axes = np.ascontiguousarray(points.T)
        nearest = []
        for point in points[np.linspace(0, len(points) - 1, 15).astype(int)]:
            squares = sum((axis - value) ** 2 for axis, value in zip(axes, point, strict=True))
            nearest.append(np.min(squares, where=squares > 0, initial=np.inf))
        spacing = float(np.sqrt(np.median(nearest)))
        return spacing if np.isfinite(spacing) else 1.0


def read_field(path: str, columns: str = "", decimal: str = "auto", encoding: str = "") -> Field:
    """Read a displacement table. The arguments are those of `DisplacementTableReader`."""
    mapping = parse_columns(columns)
    try:
        lines = read_lines(path, encoding.strip())
        header = find_header(lines, mapping)
        return _read_rows(lines, header, assign_columns(header, mapping), decimal)
    except DLDError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise DLDError(f"{Path(path).name}{joint}{error}") from None


def _read_rows(text: list[str], header: Header, roles: dict[str, int], decimal: str) -> Field:
    unit, factors = _common_unit(header, roles)
    cells, lines = _columns(text, header, roles)
    mark = decimal
    if decimal == "auto":
        mark = decimal_mark([cells[i] for i in roles.values()], lines, header.delimiter)
    values = {
        role: factors[role] * to_numbers(cells[i], mark or ".", lines, _label(header, i))
        for role, i in roles.items()
    }
    others = []
    for i, name in enumerate(header.names):
        if i not in roles.values():
            with suppress(DLDError):  # a column of text
                own_mark = mark or decimal_mark([cells[i]], lines, header.delimiter) or "."
                column = to_numbers(cells[i], own_mark, lines, name)
                if not np.isnan(column).all():
                    others.append((name or f"Column {i + 1}", column))

    zeros = np.zeros(len(lines))
    reference = np.column_stack([values.get(role, zeros) for role in "xyz"])
    displacement = np.column_stack([values.get(role, zeros) for role in "uvw"])
    masked = ~np.isfinite(displacement).all(axis=1) | _flagged(others, displacement)
    displacement[masked] = np.nan
    unplaced = ~np.isfinite(reference).all(axis=1)
    if (unplaced & ~masked).any():
        raise DLDError(
            f"line {lines[int(np.argmax(unplaced & ~masked))]}: the point has a displacement "
            "but lacks a coordinate. Fill it in, or empty the displacement to mask the point."
        )
    if masked.all():
        raise DLDError(
            f"line {header.line}: every point of this table is masked. "
            "Check the export, or choose other columns with columns."
        )
    reference[unplaced] = np.nan
    planar = "w" not in roles
    if planar and np.ptp(reference[~masked, 2]) > 0:
        raise DLDError(
            f"line {header.line}: z varies, but no column holds w. Name that column, as in "
            "columns='w=dZ', or project the points on the xy plane with columns='z='."
        )
    return Field(reference, displacement, planar, unit, others)


def _label(header: Header, index: int) -> str:
    return repr(header.names[index]) if header.names[index] else str(index + 1)


def _common_unit(header: Header, roles: dict[str, int]) -> tuple[str, dict[str, float]]:
    """The unit of x, and the factor that converts each role's column to it."""
    units = {role: header.units[i] for role, i in roles.items()}
    stated = [unit for unit in units.values() if unit]
    listed = ", ".join(f"{role} in {unit or 'no unit'}" for role, unit in units.items())
    if any("/" in unit or unit.endswith(("-1", "⁻¹", "%")) for unit in stated):
        raise DLDError(
            f"line {header.line}: the columns are not all lengths ({listed}). "
            "Export displacements, not velocities or strains."
        )
    if len({unit.casefold() for unit in stated}) <= 1:
        return next(iter(stated), ""), dict.fromkeys(roles, 1.0)
    if not all(unit in METRES for unit in units.values()):
        raise DLDError(
            f"line {header.line}: the units cannot be converted into each other ({listed}). "
            "Export coordinates and displacements in one unit, or choose others with columns."
        )
    return units["x"], {role: METRES[unit] / METRES[units["x"]] for role, unit in units.items()}


def _columns(
    text: list[str], header: Header, roles: dict[str, int]
) -> tuple[list[str], Sequence[int]]:
    """Each column as text with a cell on each line, and each row's line in the file."""
    width = len(header.names)
    parts: list[list[str]] = [[] for _ in range(width)]
    lines = array("q")
    rows = split_rows(text, header.body, header.delimiter)
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        lines.extend([line for line, _ in chunk])
        table = [
            cells if len(cells) == width else _fit_row(cells, line, header, roles)
            for line, cells in chunk
        ]
        for part, column in zip(parts, zip(*table, strict=True), strict=True):
            part.append("\n".join(column))
    if not lines:
        raise DLDError(f"line {header.line}: no rows follow the header. Export the table again.")
    return [tidy("\n".join(part)) for part in parts], lines


def _fit_row(cells: list[str], line: int, header: Header, roles: dict[str, int]) -> list[str]:
    """Add or drop empty cells at the end of a row, where that cannot shift a column."""
    width, count = len(header.names), len(cells)
    if count > width:
        fits = not "".join(cells[width:]).strip()
    else:
        present = {role for role, i in roles.items() if i < count}
        only_coordinates = present == roles.keys() & set("xyz")
        fits = only_coordinates or (present == roles.keys() and header.delimiter != SPACES)
    if fits:
        return (cells + [""] * width)[:width]
    remedy = "Complete the row, or start the line with # to skip it."
    if count > width:
        remedy = "Name every column in the header."
        if header.delimiter == ",":
            remedy += " With decimal commas, separate the cells by semicolons or tabs."
    raise DLDError(
        f"line {line}: the row has {count} cell{'s' * (count != 1)}, but line {header.line} "
        f"sets {width} columns. {remedy}"
    )


def _flagged(others: list[tuple[str, Floats]], displacement: Floats) -> NDArray[np.bool_]:
    """Points that the correlation software gave up on, yet wrote numbers for."""
    flagged = np.zeros(len(displacement), dtype=bool)
    for name, column in others:
        key = fold(split_unit(name)[0])
        if key in ("valid", "isvalid"):
            flagged |= column == 0
        elif key == "sigma":
            flagged |= (column == -1) & ~displacement.any(axis=1)
    return flagged
