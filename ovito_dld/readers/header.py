"""Finding the header of a table, below any title."""

import re
from collections.abc import Iterator, Sequence

from ovito_dld.errors import DLDError
from ovito_dld.readers.davis import davis_header
from ovito_dld.readers.numbers import is_missing, is_number
from ovito_dld.readers.roles import REQUIRED, Columns, all_numbered, candidates, unclear_columns
from ovito_dld.readers.table import Header
from ovito_dld.readers.tecplot import tecplot_header
from ovito_dld.readers.text import (
    DELIMITERS,
    MAX_TITLE_LINES,
    SPACES,
    delimiter_of,
    split_header,
    split_rows,
)
from ovito_dld.readers.units import split_unit, unit_named


def find_header(lines: list[str], columns: Columns) -> Header:
    """The header of a table, made up from the first row if the file has none."""
    header = tecplot_header(lines)
    if all_numbered(columns):
        header = header or davis_header(lines, columns) or numbered_header(lines, columns)
    else:
        header = header or named_header(lines, columns) or davis_header(lines, columns)
    if header is None:
        raise _no_header(lines, columns)
    return header


def any_header(lines: list[str]) -> Header | None:
    """The header above the first row that starts with numbers, whatever its names."""
    return numbered_header(lines, {"x": 2, "y": 3})  # The first column may be a label.


def named_header(
    lines: list[str], columns: Columns, roles: Sequence[str] = REQUIRED
) -> Header | None:
    """The first line that names these roles above values, or else the last that names them."""
    header = None
    # A title such as "Export of x, y, u and v" can precede the real header.
    for header in _lines_with_names(lines, columns, roles):
        if _starts_with_values(lines, header):
            break
    return header


def _starts_with_values(lines: list[str], header: Header) -> bool:
    """Whether the first row under the header could be a point."""
    _, cells = next(split_rows(lines, header.body, header.delimiter), (0, []))
    return sum(is_number(cell) or (cell != "" and is_missing(cell)) for cell in cells) >= 2


def _lines_with_names(lines: list[str], columns: Columns, roles: Sequence[str]) -> Iterator[Header]:
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        # Spares `detect` from splitting rows of numbers, and binary files.
        if "\0" in line or not re.search(r"[^\d\s.,;eE+-]", line):
            continue
        for delimiter in (delimiter for delimiter in DELIMITERS if delimiter in line):
            names, body = split_header(lines, index, delimiter)
            found = candidates(names, columns)
            if all(found[role] for role in roles):
                yield _header_above(lines, index, names, body, delimiter)
                break


def _header_above(
    lines: list[str], index: int, names: list[str], body: int, delimiter: str
) -> Header:
    """Complete a row of names with the row of units under it, if there is one."""
    units = [split_unit(name)[1] for name in names]
    below = next((i for i in range(body, len(lines)) if lines[i].strip(" \t;,|")), None)
    if below is not None:
        cells, after = split_header(lines, below, delimiter)
        stated = [unit_named(cell) for cell in cells]
        # A dash stands for no unit.
        has_unit = not any(stated) or any(split_unit(f"x {cell}")[1] for cell in cells)
        if len(cells) == len(names) and has_unit and not any(map(is_number, cells)):
            units = [own or other for own, other in zip(units, stated, strict=True)]
            body = after
    # Headers typed for numpy.savetxt often have another delimiter than the rows.
    row = next((line for line in lines[body : body + 20] if re.match(r"\s*[-+.\d]", line)), "")
    if row and (delimiter == SPACES or delimiter not in row):
        delimiter = delimiter_of(row)
    return Header(index + 1, names, units, body, delimiter)


def numbered_header(lines: list[str], columns: Columns) -> Header | None:
    """The table starts at the first row with numbers for x and y."""
    coordinates = [int(columns[role]) - 1 for role in "xy"]
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        delimiter = delimiter_of(line)
        cells, _ = split_header(lines, index, delimiter)
        if line.lstrip().startswith(("#", "%")) or len(cells) <= max(coordinates):
            continue
        if not any(map(is_number, cells)) or not all(
            is_number(cells[i]) or is_missing(cells[i]) for i in coordinates
        ):
            continue
        # Names carry units. They are on the line above, or above a row of units.
        for above in [i for i in range(index) if lines[i].strip(" \t;,|")][-2:]:
            names, body = split_header(lines, above, delimiter)
            header = _header_above(lines, above, names, body, delimiter)
            between = "".join(lines[header.body : index]).strip(" \t;,|")
            if len(names) == len(cells) and not between:
                return header
        return Header(index + 1, [""] * len(cells), [""] * len(cells), index, delimiter)
    return None


def _no_header(lines: list[str], columns: Columns) -> DLDError:
    """List the columns above the rows, or else those of the line most like a header."""
    header = any_header(lines)
    if header is not None and sum(map(bool, header.names)) >= len(REQUIRED):
        return unclear_columns(
            header.line, header.names, candidates(header.names, columns), columns
        )
    if header is not None and not any(header.names):
        _, cells = next(split_rows(lines, header.body, header.delimiter))
        listed = ", ".join(f"{k} is {cell.strip()}" for k, cell in enumerate(cells, 1))
        return DLDError(
            f"line {header.line}: no header names the columns for x, y, u and v. In this row, "
            f"column {listed}. For positions alone, set columns to 'x=1,y=2'. Are 3 and 4 "
            "displacements, and not velocities? Try --columns 'x=1,y=2,u=3,v=4'"
        )
    best: tuple[int, list[str], dict[str, list[int]]] | None = None
    most = 0
    for index in range(min(len(lines), MAX_TITLE_LINES)):
        for delimiter in DELIMITERS:
            names, _ = split_header(lines, index, delimiter)
            found = candidates(names, columns)
            if most < (count := sum(bool(found[role]) for role in REQUIRED)) < len(REQUIRED):
                best, most = (index + 1, names, found), count
    if best:
        return unclear_columns(*best, columns)
    return DLDError(
        f"none of the first {MAX_TITLE_LINES} lines names the columns for x, y, u and v. "
        "Give their numbers from 1 with columns. Try --columns 'x=1,y=2,u=3,v=4'"
    )
