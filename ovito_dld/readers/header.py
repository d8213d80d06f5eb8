"""Finding the header, and the columns that hold coordinates and displacements."""

import re
from dataclasses import dataclass
from itertools import islice

from ovito_dld.errors import DLDError
from ovito_dld.readers.names import (
    EXAMPLE,
    REQUIRED,
    ROLES,
    Columns,
    fold,
    role_of,
    split_unit,
    unit_named,
)
from ovito_dld.readers.numbers import is_missing, is_number
from ovito_dld.readers.text import (
    DELIMITERS,
    ENCODING_REMEDY,
    SPACES,
    UNDECODED,
    read_lines,
    split_header,
    split_rows,
)

_MAX_TITLE_LINES = 200
_DETECTION_BYTES = 1 << 16
_DAVIS = re.compile(r"\W*DaVis\b.*?([23])D-vector", re.IGNORECASE)
_DAVIS_COLUMNS = {("2", 4): "xyuv", ("3", 5): "xyuvw", ("3", 6): "xyzuvw"}
# LAMMPS dumps, IMD, CFG, CIF, PDB and VTK can name x, y, u and v above their rows too.
_OTHER_FORMATS = re.compile(
    r"ITEM: |#F [ABLbl] |Number of particles *=|loop_|(HEADER|REMARK|TITLE )  |# vtk DataFile"
)


@dataclass(frozen=True)
class Header:
    """The columns of a table, and where and how its rows are written."""

    line: int
    names: list[str]
    units: list[str]
    body: int
    delimiter: str


def is_displacement_table(path: str) -> bool:
    """Whether the file starts with a DaVis header, or with the usual names above rows."""
    lines = read_lines(path, size=_DETECTION_BYTES)[: _MAX_TITLE_LINES + 50]
    header = _named_header(lines, {})
    if header is None:
        return _davis_line(lines) is not None
    if any(_OTHER_FORMATS.match(line) for line in lines[: header.line]):
        return False
    # In XYZ files a count precedes a free comment.
    if header.line == 2 and lines[0].strip().isdigit():
        return False
    # The free first line of a POSCAR or LAMMPS data file has no such row under it.
    _, cells = next(split_rows(lines, header.body, header.delimiter), (0, []))
    if header.delimiter == SPACES:
        return not cells or (len(cells) != 3 and sum(map(is_number, cells)) >= 2)
    return len(cells) != 1


def find_header(lines: list[str], columns: Columns) -> Header:
    """The header of a table, made up from the first row if the file has none."""
    header = _named_header(lines, columns) or _davis_header(lines, columns)
    if header is None and _all_numbered(columns):
        header = _numbered_header(lines, columns)
    if header is None:
        raise _no_header(lines, columns)
    for name, unit in zip(header.names, header.units, strict=True):
        if UNDECODED in name + unit:
            raise DLDError(
                f"line {header.line}: the column {name!r} has a name or unit in an unknown "
                f"encoding. {ENCODING_REMEDY}"
            )
    return header


def assign_columns(header: Header, columns: Columns) -> dict[str, int]:
    """The index of the column for each role that the table has."""
    found = _candidates(header.names, columns)
    for role, indices in found.items():
        if len(indices) > 1:
            rivals = " and ".join(f"{header.names[i]!r} (column {i + 1})" for i in indices)
            raise DLDError(
                f"line {header.line}: {rivals} could each be {role}. Choose with columns, "
                f"by name or number, as in columns='{role}={indices[0] + 1}'."
            )
        if not indices and (role in REQUIRED or columns.get(role)):
            raise _no_column(header.line, header.names, role, columns)
    assigned = {role: indices[0] for role, indices in found.items() if indices}
    if len(set(assigned.values())) < len(assigned):
        raise DLDError(f"line {header.line}: columns names one column twice. Give each its own.")
    return assigned


def _candidates(names: list[str], columns: Columns) -> dict[str, list[int]]:
    found = {role: _matches(names, columns[role]) for role in ROLES if role in columns}
    # A full mapping is taken as it is: stereo exports hold a pixel x, y, u, v beside a metric Z, W.
    if not all(role in columns for role in REQUIRED):
        taken = {i for indices in found.values() for i in indices}
        usual = [None if i in taken else role_of(name) for i, name in enumerate(names)]
        for role in ROLES:
            found.setdefault(role, [i for i, other in enumerate(usual) if other == role])
    return {role: found.get(role, []) for role in ROLES}


def _matches(names: list[str], wanted: str | int) -> list[int]:
    if isinstance(wanted, int):
        return [wanted - 1] if wanted <= len(names) else []
    if not wanted:
        return []
    bare = [split_unit(name)[0] for name in names]
    # Exact matches come first, since X and x can be different columns.
    for spellings, target in (
        (names, wanted),
        (bare, wanted),
        (map(fold, names), fold(wanted)),
        (map(fold, bare), fold(wanted)),
    ):
        if indices := [i for i, name in enumerate(spellings) if name and name == target]:
            return indices
    return []


def _all_numbered(columns: Columns) -> bool:
    return all(isinstance(columns.get(role), int) for role in REQUIRED)


def _named_header(lines: list[str], columns: Columns) -> Header | None:
    if _all_numbered(columns):
        return None
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        # Spares `detect` from splitting rows of numbers, and binary files.
        if "\0" in line or not re.search(r"[^\d\s.,;eE+-]", line):
            continue
        for delimiter in DELIMITERS:
            if delimiter not in line and '"' not in line:
                continue
            names, body = split_header(lines, index, delimiter)
            if len(names) < len(REQUIRED):
                continue
            found = _candidates(names, columns)
            if all(found[role] for role in REQUIRED):
                header = _header_above(lines, index, names, body, delimiter)
                # A title such as "Export of x, y, u and v" can precede the real header.
                later = _named_header(lines[body : body + 10], columns)
                if later is None or _starts_with_numbers(lines, header):
                    return header
    return None


def _starts_with_numbers(lines: list[str], header: Header) -> bool:
    rows = split_rows(lines, header.body, header.delimiter)
    return any(sum(map(is_number, cells)) >= 2 for _, cells in islice(rows, 1))


def _header_above(
    lines: list[str], index: int, names: list[str], body: int, delimiter: str
) -> Header:
    """Complete a row of names with the row of units under it, if there is one."""
    units = [split_unit(name)[1] for name in names]
    below = next((i for i in range(body, len(lines)) if lines[i].strip(" \t;,|")), None)
    if below is not None:
        cells, after = split_header(lines, below, delimiter)
        stated = [unit_named(cell) for cell in cells]
        has_unit = any(split_unit(f"x {cell}")[1] for cell in cells)
        if len(cells) == len(names) and has_unit and not any(map(is_number, cells)):
            units = [own or other for own, other in zip(units, stated, strict=True)]
            body = after
    # Headers typed for numpy.savetxt often have another delimiter than the rows.
    row = next((line for line in lines[body : body + 20] if re.match(r"\s*[-+.\d]", line)), "")
    if row and (delimiter == SPACES or delimiter not in row):
        delimiter = _delimiter_of(row)
    return Header(index + 1, names, units, body, delimiter)


def _delimiter_of(row: str) -> str:
    words = row.split()
    if "\t" not in row and len(words) > 1 and sum(map(is_number, words)) > 1:
        return SPACES
    return next((delimiter for delimiter in DELIMITERS if delimiter in row.strip()), SPACES)


def _davis_line(lines: list[str]) -> tuple[int, str] | None:
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        if match := _DAVIS.match(line):
            return index, match[1]
    return None


def _davis_header(lines: list[str], columns: Columns) -> Header | None:
    """DaVis names no columns. It quotes a label and a unit for each axis, then for the vectors."""
    if (davis := _davis_line(lines)) is None:
        return None
    index, dimensions = davis
    line = lines[index].strip(" \t;,")
    if line.startswith('"'):  # a spreadsheet has quoted the line as one cell
        line = line[1:-1].replace('""', '"')
    units = [unit_named(unit) for unit in re.findall(r'"([^"]*)"', line)[1::2]] or [""]
    sample = [row for row in lines[index + 1 : index + 50] if re.match(r'[\s"]*[-+.\d]', row)]
    delimiter = _delimiter_of(max(sample, key=len, default=""))
    width = max((_filled(cells) for _, cells in split_rows(sample, 0, delimiter)), default=0)
    # The first rows may all be masked.
    width = max(width, 4 if dimensions == "2" else 5)
    roles = _DAVIS_COLUMNS.get((dimensions, width))
    if roles is None:
        if not _all_numbered(columns):
            raise DLDError(
                f"line {index + 1}: a DaVis {dimensions}D-vector header is followed by {width} "
                "columns. Say which is which, as in columns='x=1, y=2, u=3, v=4'."
            )
        roles = "".join(
            next((role for role in columns if columns[role] == i + 1), "?") for i in range(width)
        )
    axes = units[:-1] or [""]
    unit_of = {role: axes[min(i, len(axes) - 1)] for i, role in enumerate("xyz")}
    unit_of |= dict.fromkeys("uvw", units[-1])
    names = [role.strip("?") for role in roles]
    return Header(index + 1, names, [unit_of.get(r, "") for r in roles], index + 1, delimiter)


def _filled(cells: list[str]) -> int:
    return max(i + 1 for i, cell in enumerate(cells) if cell)


def _numbered_header(lines: list[str], columns: Columns) -> Header | None:
    """The table starts at the first row with numbers for x and y."""
    coordinates = [int(columns[role]) - 1 for role in "xy"]
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        delimiter = _delimiter_of(line)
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
    """Name what the line most like a header lacks."""
    best: tuple[int, int, list[str], str] | None = None
    for index in range(min(len(lines), _MAX_TITLE_LINES)):
        for delimiter in DELIMITERS:
            names, _ = split_header(lines, index, delimiter)
            found = _candidates(names, columns)
            lacking = [role for role in REQUIRED if not found[role]]
            if lacking and len(lacking) < (best[0] if best else len(REQUIRED)):
                best = (len(lacking), index + 1, names, lacking[0])
    if best:
        return _no_column(best[1], best[2], best[3], columns)
    return DLDError(
        f"none of the first {_MAX_TITLE_LINES} lines names the columns for x, y, u and v. "
        f"Give their names, as in {EXAMPLE}, or numbers, as in columns='x=1, y=2, u=3, v=4'."
    )


def _no_column(line: int, names: list[str], role: str, columns: Columns) -> DLDError:
    wanted = f" {columns[role]!r}" if role in columns else ""
    listed = ", ".join(repr(name) for name in names[:30]) if any(names) else f"{len(names)} columns"
    remedy = f"Give its name or its number from 1, as in {EXAMPLE}."
    if any(UNDECODED in name for name in names):
        remedy = ENCODING_REMEDY
    return DLDError(f"line {line}: there is no column{wanted} for {role} among {listed}. {remedy}")
