"""The header of a Tecplot ASCII file, which PIV and DIC programs write as .dat or .vec."""

import re

from ovito_dld.errors import DLDError
from ovito_dld.readers.table import Header
from ovito_dld.readers.text import MAX_TITLE_LINES, delimiter_of
from ovito_dld.readers.units import split_unit

_VARIABLES = re.compile(r"\bVARIABLES\s*=", re.IGNORECASE)
_NAME = re.compile(r'[\s,]*(?:"([^"]*)"|(?!ZONE\b|DATASETAUXDATA\b)([^\s,"=]+))', re.IGNORECASE)
_BLOCKS = re.compile(r"\b(F|DATAPACKING)\s*=\s*(FE)?BLOCK", re.IGNORECASE)


def tecplot_header(lines: list[str]) -> Header | None:
    """The names after VARIABLES=, which may run over several lines, above the first row."""
    top = lines[:MAX_TITLE_LINES]
    first = next((i for i, line in enumerate(top) if _VARIABLES.search(line)), None)
    if first is None:
        return None
    body = next((i for i in range(first + 1, len(top)) if re.match(r"\s*[-+.\d]", top[i])), None)
    if body is None:
        return None
    text = _VARIABLES.split("\n".join(top[first:body]), maxsplit=1)[1]
    if _BLOCKS.search(text):
        raise DLDError(
            f"line {first + 1}: this Tecplot file lists one variable after another (BLOCK). "
            "Export it with one point on each row (POINT)."
        )
    names, at = [], 0
    while match := _NAME.match(text, at):
        names.append((match[1] or match[2] or "").strip())
        at = match.end()
    units = [split_unit(name)[1] for name in names]
    return Header(first + 1, names, units, body, delimiter_of(top[body]))
