"""Cells to numbers, with either decimal mark.

A column is one string with a cell on each line, so that a search or a replacement is one call.
"""

import re
from collections.abc import Sequence

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.readers.text import ENCODING_REMEDY, UNDECODED
from ovito_dld.runtime.types import Scalars

_MISSING = r"|[-+]?nan(?:\(ind\))?|n/?a|#n/a|<na>|null|none|--?|—"
_NUMBER = re.compile(r"[-+−]?(?:\d+(?:[.,]\d+)*[.,]?\d|\d|\d*[.,]\d+|\d+\.)(?:[eE][-+−]?\d+)?")
_DIGIT_GAP = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_OTHER = {".": ",", ",": "."}
_MARK_NAME = {".": "point", ",": "comma"}


def is_number(cell: str) -> bool:
    """Whether a cell is a number under some decimal mark."""
    return len(cell) < 64 and _NUMBER.fullmatch(cell.strip()) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return re.fullmatch(_MISSING, cell.strip(), re.IGNORECASE) is not None


def tidy(column: str) -> str:
    """Remove padding, typographic signs and the spaces that group digits."""
    if not column.isascii():
        column = re.sub("[\xa0\u2009\u202f]", " ", re.sub("[−–]", "-", column))
        column = re.sub("[\u200b\u200e\u200f\ufeff]", "", column)
    if any(character in column for character in " \t'’"):
        cells = (cell.strip(" \t'") for cell in column.split("\n"))
        column = _DIGIT_GAP.sub("", "\n".join(cells))
    return column


def decimal_mark(columns: Sequence[str], lines: Sequence[int], delimiter: str) -> str:
    """The decimal mark that the columns show, or "" if they hold only whole numbers."""
    used = [mark for mark in ".," if any(mark in column for column in columns)]
    # Only files with semicolons are likely to group thousands with points.
    if not used or (used == ["."] and delimiter != ";"):
        return "".join(used)

    def first(pattern: str) -> tuple[int, str] | None:
        matches = (re.search(pattern, column, re.MULTILINE) for column in columns)
        found = [(lines[m.string.count("\n", 0, m.start())], m[0]) for m in matches if m]
        return min(found, default=None)

    # 0,5 and 1234,567 prove a decimal comma; 1,234 does not.
    proofs = {
        mark: proof
        for mark in used
        if (proof := first(rf"^(?!{_grouped(mark)}$)[-+]?[\d{_OTHER[mark]}]*[{mark}][\deE+-]*$"))
    }
    if len(proofs) == 2:
        (line, cell), (later_line, later_cell) = sorted(proofs.values())
        raise DLDError(
            f"line {later_line}: {later_cell!r} has another decimal mark than {cell!r} on "
            f"line {line}. Use one mark throughout."
        )
    for mark in used:
        doubt = None if mark in proofs else first(rf"^[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$")
        if doubt and not first(rf"^{_grouped(mark)}(?:[{mark}]\d{{3}}|[{_OTHER[mark]}]\d+)$"):
            raise DLDError(
                f"line {doubt[0]}: the {_MARK_NAME[mark]} in {doubt[1]!r} could mark decimals or "
                "thousands. Set decimal='.' or decimal=','."
            )
    return next(iter(proofs), _OTHER[used[0]])


def _grouped(separator: str) -> str:
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+"


def to_numbers(column: str, mark: str, lines: Sequence[int], name: str) -> Scalars:
    """The values of a column, with NaN where there is none."""
    other, text = _OTHER[mark], column
    if other in text:
        text = re.sub(
            rf"^{_grouped(other)}(?=[{mark}]\d*$|$)",
            lambda match: match[0].replace(other, ""),
            text,
            flags=re.MULTILINE,
        )
    # float() would accept a stray point, and underscores.
    cells = text.replace(other, "?").replace("_", "?").replace(mark, ".").split("\n")
    try:
        return np.array([cell or "nan" for cell in cells], dtype=np.float64)
    except ValueError:
        pass
    values = np.full(len(cells), np.nan)
    missing = {""}
    for row, cell in enumerate(cells):
        if cell in missing:
            continue
        try:
            values[row] = float(cell)
        except ValueError:
            if not is_missing(cell):
                raise _not_a_number(column.split("\n")[row], mark, lines[row], name) from None
            missing.add(cell)
    return values


def _not_a_number(cell: str, mark: str, line: int, name: str) -> DLDError:
    remedy = "Correct it, empty it to mask the point, or start the line with # to skip it."
    if UNDECODED in cell:
        remedy = ENCODING_REMEDY
    elif is_number(cell):
        remedy = f"The decimal mark is a {_MARK_NAME[mark]}; correct the cell or set decimal."
    return DLDError(f"line {line}: {cell[:40]!r} in column {name} is not a number. {remedy}")
