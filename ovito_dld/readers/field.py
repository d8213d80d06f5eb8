"""A table of cells to a displacement field."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ovito_dld.errors import DLDError, DLDWarning
from ovito_dld.readers.header import find_header
from ovito_dld.readers.numbers import decimal_mark, to_numbers
from ovito_dld.readers.roles import assign_columns, fold, parse_columns
from ovito_dld.readers.table import Header, read_columns
from ovito_dld.readers.text import read_lines
from ovito_dld.readers.units import common_unit, split_unit

Floats = NDArray[np.float64]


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


def read_field(
    path: str, columns: str = "", decimal: str = "auto", encoding: str = "", zeros: str = "auto"
) -> Field:
    """Read a displacement table. The arguments are those of `DisplacementTableReader`."""
    mapping = parse_columns(columns)
    try:
        lines = read_lines(path, encoding.strip())
        header = find_header(lines, mapping)
        return _read_rows(lines, header, assign_columns(header, mapping), decimal, zeros)
    except DLDError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise DLDError(f"{Path(path).name}{joint}{error}") from None


def _read_rows(
    text: list[str], header: Header, roles: dict[str, int], decimal: str, zeros: str
) -> Field:
    unit, factors = common_unit({role: header.units[i] for role, i in roles.items()}, header.line)
    cells, lines = read_columns(text, header, roles)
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

    absent = np.zeros(len(lines))
    reference = np.column_stack([values.get(role, absent) for role in "xyz"])
    displacement = np.column_stack([values.get(role, absent) for role in "uvw"])
    masked = ~np.isfinite(displacement).all(axis=1) | _flagged(others, displacement)
    at_rest = ~displacement.any(axis=1) & ~masked
    if zeros == "masked":
        masked |= at_rest
    elif zeros == "auto" and header.is_davis and at_rest.any():
        _warn_of_zeros(at_rest, lines)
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


def _warn_of_zeros(at_rest: NDArray[np.bool_], lines: Sequence[int]) -> None:
    warnings.warn(
        f"line {lines[int(np.argmax(at_rest))]}: the displacement is exactly zero (points like "
        f"it: {at_rest.sum()}). It is read as measured, but this DaVis format has no column for a "
        "mask, so it may mark a masked point. Set zeros='masked' or zeros='measured'.",
        DLDWarning,
        stacklevel=2,
    )


def _label(header: Header, index: int) -> str:
    return repr(header.names[index]) if header.names[index] else str(index + 1)


def _flagged(others: list[tuple[str, Floats]], displacement: Floats) -> NDArray[np.bool_]:
    """Points that the correlation software gave up on, yet wrote numbers for."""
    flagged = np.zeros(len(displacement), dtype=bool)
    for name, column in others:
        key = fold(split_unit(name)[0])
        if key in ("valid", "isvalid"):
            flagged |= column == 0
        elif key == "masked":
            flagged |= column == 1
        elif key == "sigma":
            flagged |= (column == -1) & ~displacement.any(axis=1)
    return flagged
