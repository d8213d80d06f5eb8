"""The header of a DaVis text export, which Ncorr writes too."""

import re

from ovito_dld.errors import DLDError
from ovito_dld.readers.roles import Columns, all_numbered
from ovito_dld.readers.table import Header
from ovito_dld.readers.text import MAX_TITLE_LINES, delimiter_of, split_rows
from ovito_dld.readers.units import unit_named

_DAVIS = re.compile(r'[\s"]*#\s*(?:DaVis|nCorr)\b.*?([23])D-vector', re.IGNORECASE)
_DAVIS_COLUMNS = {("2", 4): "xyuv", ("3", 5): "xyuvw", ("3", 6): "xyzuvw"}


def davis_line(lines: list[str]) -> tuple[int, str] | None:
    """The index of the DaVis line, and the number of components that it announces."""
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        if match := _DAVIS.match(line):
            return index, match[1]
    return None


def davis_header(lines: list[str], columns: Columns) -> Header | None:
    """DaVis names no columns. It quotes a label and a unit for each axis, then for the vectors."""
    if (davis := davis_line(lines)) is None:
        return None
    index, dimensions = davis
    line = lines[index].strip(" \t;,")
    if line.startswith('"'):  # a spreadsheet has quoted the line as one cell
        line = line[1:-1].replace('""', '"')
    units = [unit_named(unit) for unit in re.findall(r'"([^"]*)"', line)[1::2]] or [""]
    sample = [row for row in lines[index + 1 : index + 50] if re.match(r'[\s"]*[-+.\d]', row)]
    delimiter = delimiter_of(max(sample, key=len, default=""))
    width = max((_filled(cells) for _, cells in split_rows(sample, 0, delimiter)), default=0)
    # The first rows may all be masked.
    width = max(width, 4 if dimensions == "2" else 5)
    roles = _DAVIS_COLUMNS.get((dimensions, width))
    if roles is None:
        if not all_numbered(columns):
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
    units = [unit_of.get(role, "") for role in roles]
    return Header(index + 1, names, units, index + 1, delimiter, is_davis=True)


def _filled(cells: list[str]) -> int:
    return max(i + 1 for i, cell in enumerate(cells) if cell)
