"""The dislocations of a frame as plain data."""

from typing import Any

import numpy as np
from ovito.data import DataCollection

from ovito_dld.batch.line_records import line_record
from ovito_dld.ovito_tools.outputs import find_outputs

_ATTRIBUTES = (
    *("lattice", "lattice_constant", "c_over_a", "correspondence", "cutoff", "summary"),
    *("lines_summary", "line_length", "line_density", "volume", "unsearched"),
    "twinned_share",
)
_TABLES = (
    *("dislocations", "partials", "segments", "nodes", "loops", "slip-systems"),
    *("grains", "boundaries", "slip"),
)
_STRAINS = ("XX", "YY", "ZZ", "XY", "XZ", "YZ")


def core_record(data: DataCollection, frame: int) -> dict[str, Any]:
    """Keys are the tables' column names. What is not determined is None, since JSON has no NaN."""
    outputs = find_outputs(data)
    plastic = outputs.attribute("plastic_strain")
    strains = {name: outputs.attribute(f"plastic_strain.{name}") for name in _STRAINS}
    return {
        "frame": frame,
        **{name: outputs.attribute(name) for name in _ATTRIBUTES},
        **{name.replace("-", "_"): _rows(outputs.table(f"dld-{name}")) for name in _TABLES},
        "plastic_strain": None if plastic is None else {"equivalent": plastic} | strains,
        "lines": line_record(data),
    }


def _rows(table: Any) -> list[dict[str, Any]]:
    columns = {}
    for name, column in () if table is None else table.items():
        values = np.array(column)
        if column.types:
            columns[name] = [column.type_by_id(value).name for value in values]
        else:
            columns[name] = np.ma.masked_invalid(values).tolist()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
