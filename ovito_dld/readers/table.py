"""The rows under a header, as columns of text."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from ovito_dld.errors import DLDError
from ovito_dld.readers.numbers import tidy
from ovito_dld.readers.text import SPACES, split_rows

# Few enough that the garbage collector does not revisit the lists of cells.
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Header:
    """The columns of a table. `line` counts from 1; `body` is the index of the line after it."""

    line: int
    names: list[str]
    units: list[str]
    body: int
    delimiter: str
    is_davis: bool = False


def read_columns(
    text: list[str], header: Header, roles: dict[str, int]
) -> tuple[list[str], Sequence[int]]:
    """Each column as text with a cell on each line, and each row's line in the file."""
    width = len(header.names)
    parts: list[list[str]] = [[] for _ in range(width)]
    lines = array("q")
    longest = 0
    rows = split_rows(text, header.body, header.delimiter)
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        lines.extend([line for line, _ in chunk])
        longest = max(longest, *(len(cells) for _, cells in chunk))
        table = [
            cells if len(cells) == width else _fit_row(cells, line, header, roles)
            for line, cells in chunk
        ]
        for part, column in zip(parts, zip(*table, strict=True), strict=True):
            part.append("\n".join(column))
    if not lines:
        raise DLDError(f"line {header.line}: no rows follow the header. Export the table again.")
    # If every row is short, the column that they lack need not be the last.
    if any(header.names[longest:]):
        raise DLDError(
            f"line {header.line}: the header has {width} columns, but no row has more than "
            f"{longest} cells. Remove the name, or the leading #, that has no column under it."
        )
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
