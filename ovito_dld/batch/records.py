"""The dislocations of a frame as plain data."""

from typing import Any

import numpy as np
from ovito.data import DataCollection

from ovito_dld.batch.line_records import line_record
from ovito_dld.ovito_tools.outputs import find_outputs

_ATTRIBUTES = (
    *("lattice", "lattice_constant", "c_over_a", "correspondence", "cutoff", "summary"),
    *("lines_summary", "line_length", "line_density", "volume", "unsearched"),
)
_TABLES = ("dislocations", "partials", "segments", "nodes")


def core_record(data: DataCollection, frame: int) -> dict[str, Any]:
    """Keys are the tables' column names. What is not determined is None, since JSON has no NaN."""
    outputs = find_outputs(data)
    return {
        "frame": frame,
        **{name: outputs.attribute(name) for name in _ATTRIBUTES},
        **{name: _rows(outputs.table(f"dld-{name}")) for name in _TABLES},
        "lines": line_record(data),
    }


def _rows(table: Any) -> list[dict[str, Any]]:
    columns = {}
    for name, column in table.items():
        values = np.array(column)
        if column.types:
            columns[name] = [column.type_by_id(value).name for value in values]
        else:
            columns[name] = np.ma.masked_invalid(values).tolist()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
