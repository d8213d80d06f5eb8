"""The dislocation lines of a frame as plain data, which a worker can send back."""

from typing import Any

import numpy as np
from ovito.data import DataCollection

from ovito_dld.modifiers.record import record_of
from ovito_dld.ovito_tools.outputs import find_outputs, object_name

POINT_COLUMNS = ("Position", "Section", "Character Angle", "Core Width")


def line_record(data: DataCollection) -> dict[str, Any]:
    """With the cell, the crystals and the times that the lines' files need."""
    outputs, cell = find_outputs(data), data.cell
    lines = data.lines.get(object_name("dld-lines", outputs.suffix))
    times = {
        name: data.attributes[name] for name in ("Timestep", "Time") if name in data.attributes
    }
    return {
        "cell": (np.zeros((3, 4)) if cell is None else np.array(cell)).tolist(),
        "pbc": [False] * 3 if cell is None else list(cell.pbc),
        "times": {name: np.asarray(value).item() for name, value in times.items()},
        "crystals": [crystal.to_json() for crystal in record_of(outputs).crystals],
        "points": {
            name: [] if lines is None else np.array(lines[name]).tolist() for name in POINT_COLUMNS
        },
    }
