"""Telling a displacement table from the files of other readers."""

import re
from itertools import chain, islice

from ovito_dld.errors import DLDError
from ovito_dld.readers.davis import davis_line
from ovito_dld.readers.header import any_header, named_header
from ovito_dld.readers.numbers import is_missing, is_number
from ovito_dld.readers.roles import REQUIRED, candidates
from ovito_dld.readers.table import Header
from ovito_dld.readers.tecplot import tecplot_header
from ovito_dld.readers.text import DETECTION_BYTES, SPACES, read_bytes, read_lines, split_rows

# LAMMPS dumps, IMD, CFG, CIF, PDB and VTK can name x, y, u and v above their rows too.
_OTHER_FORMATS = re.compile(
    r"ITEM: |#F [ABLbl] |Number of particles *=|loop_|(HEADER|REMARK|TITLE )  |# vtk DataFile"
)
_BINARY = {
    b"PK": "a zip archive, such as an Excel workbook or a NumPy .npz file",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB": "a MATLAB file",
    b"\x93NUMPY": "a NumPy array",
    **dict.fromkeys((b"\x89PNG", b"\xff\xd8\xff", b"II*\0", b"MM\0*"), "an image"),
}


def is_displacement_table(path: str) -> bool:
    """Whether the file starts with a DaVis header, or with the usual names above rows."""
    lines = read_lines(path, size=DETECTION_BYTES)
    try:
        header = tecplot_header(lines)
    except DLDError:
        return True  # Reading it will say what is wrong.
    if header is not None and all(candidates(header.names, {})[role] for role in REQUIRED):
        return True
    header = named_header(lines, {})
    if header is None:
        davis = davis_line(lines)
        return davis is not None and not is_other_format(lines[: davis[0] + 1])
    if is_other_format(lines[: header.line]):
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
    """Whether the file has enough columns of numbers, with any names or under no title."""
    lines = read_lines(path, size=DETECTION_BYTES)
    header = tecplot_header(lines) or any_header(lines)
    if header is None or is_other_format(lines[: header.line]):
        return False
    named = sum(name != "" and not is_number(name) for name in header.names)
    return (named if titles_above(lines, header) else len(header.names)) >= len(REQUIRED)


def titles_above(lines: list[str], header: Header) -> list[str]:
    """The lines before a table that are neither blank nor comments."""
    return [line for line in lines[: header.line - 1] if re.match(r"\s*[^#%\s]", line)]


def appearance(path: str) -> str:
    """What a file that no reader knows looks like, and what to do."""
    raw = read_bytes(path, DETECTION_BYTES)
    if kind := next((kind for start, kind in _BINARY.items() if raw.startswith(start)), ""):
        return f"It looks like {kind}. Save its table as CSV, or its atoms as extended XYZ."
    lines = [line.strip() for line in read_lines(path, size=DETECTION_BYTES) if line.strip()]
    if not lines:
        return "It is empty. Copy or export it again."
    if re.search(r"[\0-\x08]", "".join(lines)):
        return f"It is binary, and begins with {raw[:8]!r}. Export it as text."
    start = " and ".join(repr(line[:60]) for line in lines[:2])
    return (
        f"It is text that begins with {start}. That is no format of atoms that OVITO knows, and "
        "no table with columns for x and y. For a table, see --columns."
    )


def _are_values(cells: list[str]) -> bool:
    return len(cells) > 1 and all(is_number(cell) or is_missing(cell) for cell in cells)


def is_other_format(through_header: list[str]) -> bool:
    is_xyz_comment = len(through_header) == 2 and through_header[0].strip().isdigit()
    return is_xyz_comment or any(map(_OTHER_FORMATS.match, through_header))
