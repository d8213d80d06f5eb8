"""Telling a displacement table from the files of other readers."""

import re
from itertools import chain, islice

from ovito_dld.errors import DLDError
from ovito_dld.readers.davis import davis_line
from ovito_dld.readers.header import any_header, named_header
from ovito_dld.readers.numbers import is_missing, is_number
from ovito_dld.readers.roles import REQUIRED, candidates
from ovito_dld.readers.tecplot import tecplot_header
from ovito_dld.readers.text import SPACES, read_lines, split_rows

_DETECTION_BYTES = 1 << 16
# LAMMPS dumps, IMD, CFG, CIF, PDB and VTK can name x, y, u and v above their rows too.
_OTHER_FORMATS = re.compile(
    r"ITEM: |#F [ABLbl] |Number of particles *=|loop_|(HEADER|REMARK|TITLE )  |# vtk DataFile"
)


def is_displacement_table(path: str) -> bool:
    """Whether the file starts with a DaVis header, or with the usual names above rows."""
    lines = read_lines(path, size=_DETECTION_BYTES)
    try:
        header = tecplot_header(lines)
    except DLDError:
        return True  # Reading it will say what is wrong.
    if header is not None and all(candidates(header.names, {})[role] for role in REQUIRED):
        return True
    header = named_header(lines, {})
    if header is None:
        davis = davis_line(lines)
        return davis is not None and not _is_other_format(lines[: davis[0] + 1])
    if _is_other_format(lines[: header.line]):
        return False
    rows = (cells for _, cells in islice(split_rows(lines, header.body, header.delimiter), 3))
    first = next(rows, None)
    if first is None:
        return header.line == 1
    # Prose, and the free comment of a POSCAR or LAMMPS data file, have no such rows under them.
    if header.delimiter != SPACES:
        return _are_values(first) or any(
            sum(map(is_number, cells)) >= 2 for cells in chain([first], rows)
        )
    used = [i for indices in candidates(header.names, {}).values() for i in indices]
    return max(used) < len(first) and _are_values([first[i] for i in used])


def is_any_table(path: str) -> bool:
    """Whether the file has enough named columns of numbers, whatever the names."""
    lines = read_lines(path, size=_DETECTION_BYTES)
    header = tecplot_header(lines) or any_header(lines)
    return (
        header is not None
        and sum(name != "" and not is_number(name) for name in header.names) >= len(REQUIRED)
        and not _is_other_format(lines[: header.line])
    )


def _are_values(cells: list[str]) -> bool:
    return len(cells) > 1 and all(is_number(cell) or is_missing(cell) for cell in cells)


def _is_other_format(through_header: list[str]) -> bool:
    is_xyz_comment = len(through_header) == 2 and through_header[0].strip().isdigit()
    return is_xyz_comment or any(map(_OTHER_FORMATS.match, through_header))
