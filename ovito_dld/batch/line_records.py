"""The dislocation lines of a frame as plain data, which a worker can send back."""

import base64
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
    grid = data.grids.get(object_name("dld-nye", outputs.suffix))
    times = {
        name: data.attributes[name] for name in ("Timestep", "Time") if name in data.attributes
    }
    return {
        "cell": (np.zeros((3, 4)) if cell is None else np.array(cell)).tolist(),
        "pbc": [False] * 3 if cell is None else list(cell.pbc),
        "times": {name: np.asarray(value).item() for name, value in times.items()},
        "crystals": [crystal.to_json() for crystal in record_of(outputs).crystals],
        "grid": None if grid is None else _voxels(grid),
        "points": {
            name: [] if lines is None else np.array(lines[name]).tolist() for name in POINT_COLUMNS
        },
    }


def _voxels(grid: Any) -> dict[str, Any]:
    """The values as VTK packs them: their size in bytes, and then themselves."""
    values = np.array(grid["G Minus"], dtype="<f8").tobytes()
    packed = base64.b64encode(len(values).to_bytes(8, "little") + values).decode()
    return {"shape": list(map(int, grid.shape)), "values": packed}
