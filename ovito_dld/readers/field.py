"""A table of cells to a displacement field."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ovito_dld.errors import DLDError, DLDWarning
from ovito_dld.readers.conditions import Named, failed_points
from ovito_dld.readers.header import find_header
from ovito_dld.readers.layouts import FAILED_ANYWHERE, IDENTIFIERS, Layout
from ovito_dld.readers.listed_positions import (
    LEAST_POINTS,
    deformed_by_grid,
    deformed_by_series,
    other_step,
)
from ovito_dld.readers.numbers import decimal_mark, to_numbers
from ovito_dld.readers.particles import spacing_of
from ovito_dld.readers.roles import assign_columns, columns_named, layout_of, parse_columns
from ovito_dld.readers.table import Header, read_columns
from ovito_dld.readers.text import naming, read_lines
from ovito_dld.readers.units import common_unit, unit_in_title
from ovito_dld.runtime.types import Labels, Mask, Scalars, Vectors

FAILED_BEYOND = 1e4  # times the field's size: a larger number is a program's mark for a failure
FLOAT_MARK = 1e30  # no length, in any unit
TELLING_STRAIN = 0.05  # from which it matters, by as many per cent, which positions a file lists
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)


@dataclass(frozen=True)
class Options:
    """Those of `DisplacementTableReader` that say how to read a file."""

    columns: str = ""
    decimal: str = "auto"
    encoding: str = ""
    zeros: str = "auto"
    positions: str = "auto"
    quality: str = ""


@dataclass(frozen=True)
class Field:
    """Points (N, 3) and their displacements (N, 3), both in `unit`. NaN marks a masked point."""

    reference: Vectors
    displacement: Vectors
    planar: bool
    unit: str
    others: Named
    layout: Layout | None
    notes: list[str]  # what was assumed
    listed: str = "reference"  # the positions that the file lists

    @cached_property
    def masked(self) -> Mask:
        """The points that have no displacement."""
        return np.isnan(self.displacement[:, 0])

    @property
    def measured(self) -> tuple[Vectors, Vectors]:
        """`reference` and `displacement` without the masked points."""
        return self.reference[~self.masked], self.displacement[~self.masked]

    @cached_property
    def identifiers(self) -> Labels | None:
        """The file's own, if it has a column of distinct whole numbers under such a name."""
        names = [name for name, _ in self.others]
        for i in (i for name in IDENTIFIERS for i in columns_named(names, name)):
            values = self.others[i][1]
            whole = np.all((values == np.rint(values)) & (np.abs(values) < 2**53))
            if whole and len(np.unique(values)) == len(values):
                return values.astype(np.int64)
        return None

    @cached_property
    def spacing(self) -> float:
        return spacing_of(self.reference)


def read_field(path: str, **settings: str) -> Field:
    """Read a displacement table, and warn of what was assumed. `settings` are `Options`."""
    options = Options(**settings)
    field = _as_listed(Path(path), options)
    deformed = options.positions == "deformed"
    if options.positions == "auto" and (reason := _why_deformed(field, Path(path), options)):
        deformed = True
        field.notes.append(
            f"The coordinates are taken as the deformed positions, since {reason}. "
            "Set positions='reference' or positions='deformed' to say which they are."
        )
    for note in field.notes:
        warnings.warn(note, DLDWarning, stacklevel=2)
    if deformed:
        return replace(field, reference=field.reference - field.displacement, listed="deformed")
    return field


def _why_deformed(field: Field, path: Path, options: Options) -> str:
    """The reason to take the coordinates as deformed, or "". The numbers outrank the layout."""
    if not field.measured[1].any():
        return ""
    verdict = deformed_by_grid(*field.measured, field.spacing)
    reason = "they lie on a grid only once the displacement is subtracted"
    if verdict is None and (step := other_step(path)) is not None:
        with suppress(DLDError):  # It need not be a table at all.
            other = _as_listed(step, options)
            verdict = deformed_by_series(field.measured, other.measured, field.spacing)
        reason = "the steps of the series share their points once the displacement is subtracted"
    if verdict is None and field.layout is not None:
        verdict, reason = field.layout.deformed, f"{field.layout.program} lists those"
    if verdict is None and (strain := _mean_strain(*field.measured)) > TELLING_STRAIN:
        field.notes.append(
            "Nothing shows whether x and y are the positions before or after the displacement, "
            f"which matters at a strain of {strain:.2g}. They are taken as those before. "
            "Set positions='reference' or positions='deformed' to say which they are."
        )
    return reason if verdict else ""


def _mean_strain(points: Vectors, displacement: Vectors) -> float:
    """The largest component of the mean gradient of the displacement."""
    if len(points) < LEAST_POINTS:
        return 0.0
    arms, moves = (values - values.mean(axis=0) for values in (points, displacement))
    return float(np.abs(np.linalg.lstsq(arms, moves, rcond=0.1)[0]).max())


def _as_listed(path: Path, options: Options) -> Field:
    """The field, with the file's coordinates as its reference."""
    mapping = parse_columns(options.columns)
    with naming(path):
        lines = read_lines(str(path), options.encoding.strip())
        header = find_header(lines, mapping)
        title = "\n".join(lines[: header.line - 1])
        roles = assign_columns(header, mapping)
        return _read_rows(lines, header, title, roles, options)


def _read_rows(
    text: list[str], header: Header, title: str, roles: dict[str, int], options: Options
) -> Field:
    units = {role: header.units[i] or unit_in_title(title) for role, i in roles.items()}
    unit, factors, notes = common_unit(units, header.line)
    cells, lines = read_columns(text, header, roles)
    for last in (column.rpartition("\n")[2] for column in cells):
        if _SUMMARY.fullmatch(last):
            raise DLDError(
                f"line {lines[-1]}: the row {last!r} is no point. Delete it, or start it with #."
            )
    values, others = numbers_of(cells, lines, header, roles, options.decimal)
    absent = np.zeros(len(lines))
    reference, displacement = (
        np.column_stack(
            [factors[role] * values[role] if role in roles else absent for role in three]
        )
        for three in ("xyz", "uvw")
    )
    layout = layout_of(header.names, title)
    failed = f"{FAILED_ANYWHERE}, {layout.failed if layout else ''}"
    masked = failed_points(others, failed, options.quality, len(lines))
    masked |= ~np.isfinite(displacement).all(axis=1)
    if (absurd := _absurd(reference, displacement) & ~masked).any():
        notes.append(
            f"line {lines[int(absurd.argmax())]}: the displacement is out of all proportion, so "
            f"the point is taken as failed (points like it: {absurd.sum()})."
        )
        masked |= absurd
    reference[np.abs(reference) > FLOAT_MARK] = np.nan
    at_rest = ~displacement.any(axis=1)
    # Several rows at the origin are no measurement: that is where VIC-3D puts its masked points.
    parked = ~reference.any(axis=1) & (masked | at_rest)
    parked &= parked.sum() > 1
    masked |= parked
    at_rest &= ~masked
    if options.zeros == "masked":
        masked |= at_rest
    elif options.zeros == "auto" and header.is_davis and at_rest.any():
        notes.append(_note_on_zeros(at_rest, lines))
    unplaced = ~np.isfinite(reference).all(axis=1)
    if (unplaced & ~masked).any():
        raise DLDError(
            f"line {lines[int(np.argmax(unplaced & ~masked))]}: the point has a displacement "
            "but lacks a coordinate. Fill it in, or empty the displacement to mask the point."
        )
    if masked.all():
        remedy = "Loosen quality." if options.quality else "Check the export, or set columns."
        raise DLDError(f"line {header.line}: every point of this table is masked. {remedy}")
    displacement[masked], reference[unplaced | parked] = np.nan, np.nan
    planar = "w" not in roles
    if planar and np.ptp(reference[~masked, 2]) > 0:
        raise DLDError(
            f"line {header.line}: z varies, but no column holds w. Name that column, as in "
            "columns='w=dZ', or project the points on the xy plane with columns='z='."
        )
    return Field(reference, displacement, planar, unit, others, layout, notes)


def _absurd(reference: Vectors, displacement: Vectors) -> Mask:
    sizes = np.nan_to_num(np.abs(displacement)).max(axis=1)
    marked = np.maximum(sizes, np.nan_to_num(np.abs(reference)).max(axis=1)) > FLOAT_MARK
    if marked.all():
        return marked
    extent = np.ptp(np.nan_to_num(reference[~marked]), axis=0).max()
    return marked | (sizes > FAILED_BEYOND * ((extent + np.median(sizes[~marked])) or np.inf))


def numbers_of(
    cells: list[str], lines: Sequence[int], header: Header, roles: dict[str, int], decimal: str
) -> tuple[dict[str, Scalars], Named]:
    """The columns that have a role, and the other columns of numbers."""
    mark = decimal
    if decimal == "auto":
        mark = decimal_mark([cells[i] for i in roles.values()], lines, header.delimiter)
    values = {
        role: to_numbers(cells[i], mark or ".", lines, repr(header.names[i] or i + 1))
        for role, i in roles.items()
    }
    others = []
    for i, name in enumerate(header.names):
        if i not in roles.values():
            with suppress(DLDError):  # a column of text
                own_mark = mark or decimal_mark([cells[i]], lines, header.delimiter) or "."
                column = to_numbers(_as_digits(cells[i]), own_mark, lines, name)
                if name or not np.isnan(column).all():  # A step may leave a column empty.
                    others.append((name or f"Column {i + 1}", column))
    return values, others


def _as_digits(column: str) -> str:
    """pandas and spreadsheets write flags as words."""
    if column[:1] not in "TtFf":
        return column
    return column.lower().replace("true", "1").replace("false", "0")


def _note_on_zeros(at_rest: Mask, lines: Sequence[int]) -> str:
    return (
        f"line {lines[int(np.argmax(at_rest))]}: the displacement is exactly zero (points like "
        f"it: {at_rest.sum()}). It is read as measured, but this DaVis format has no column for a "
        "mask, so it may mark a masked point. Set zeros='masked' or zeros='measured'."
    )
