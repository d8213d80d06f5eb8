"""What a deformation modifier found, as it stands in the data for later steps and in saved scenes.

The grains are the table `dld-grains`. The crystals and the settings are attributes in JSON.
"""

import json
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from ovito.data import DataCollection

from ovito_dld.crystals.catalogue import CATALOGUE, with_constants
from ovito_dld.crystals.crystal import Crystal
from ovito_dld.crystals.quaternions import UNTURNED, matrices_of
from ovito_dld.ovito_tools.data import particle_values
from ovito_dld.ovito_tools.outputs import Results
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.types import Indices, Labels, Tensors, Vectors

CHECKED = 10_000  # atoms in the checksum
_SETTINGS = (
    "cutoff", "max_angle", "solutes", "lattice", "lattice_constant", "c_over_a", "orientation",
)  # fmt: skip


@dataclass(frozen=True)
class Record:
    """Rows are indexed by `DLD Grain`. Row 0, for the atoms in no grain, holds no value."""

    crystals: list[Crystal]  # the prevailing one first; empty if there is none
    phases: Indices  # per grain, its place in `crystals`
    axes: Tensors  # per grain, the rotation from its crystal's axes to those of p
    groups: Labels  # per grain; F1 is continuous within a group
    twins: list[tuple[int, int, Vectors]]  # two grains, and their twin plane's normal in the cell
    atoms: int  # in all grains
    seams: list[int]  # the cell vectors that are periodic by mistake
    settings: dict[str, Any]  # those that say how bonds are paired
    checksum: int | None  # of the positions


def record_attributes(data: DataCollection, parameters: Parameters) -> dict[str, Any]:
    """The parts of the record that the analysis does not report itself."""
    settings = {name: getattr(parameters, name) for name in _SETTINGS}
    return {"positions_checksum": positions_checksum(data), "settings": json.dumps(settings)}


def record_of(results: Results) -> Record:
    """Of any release. The first stored one crystal by its name, and no phases or settings."""
    name, table = results.attribute("lattice"), results.table("dld-grains")
    stored = json.loads(results.attribute("crystals") or "[]")
    crystals = [Crystal.from_json(json.dumps(crystal)) for crystal in stored]
    if not crystals and name in CATALOGUE:  # also under the identity correspondence
        constants = results.attribute("lattice_constant"), results.attribute("c_over_a") or 0.0
        crystals.append(with_constants(CATALOGUE[name], *constants))
    count = 0 if table is None else len(table["Grain"])

    def column(name: str, first: Any) -> Labels:
        return np.array([first, *(table[name] if count and name in table else [first] * count)])

    twins = []
    if (boundaries := results.table("dld-boundaries")) is not None and len(boundaries["Area"]):
        rows = (np.array(boundaries[name]) for name in ("Grains", "Normal", "Twin Plane"))
        twins = [(int(a), int(b), n) for (a, b), n, plane in zip(*rows, strict=True) if plane]
    return Record(
        crystals,
        column("Phase", 1) - 1,
        matrices_of(column("Orientation", UNTURNED)),
        column("F1 Group" if count and "F1 Group" in table else "Twin Group", 0),
        twins,
        int(column("Atoms", 0).sum()),
        [int(word) - 1 for word in (results.attribute("seams") or "").split() if word.isdigit()],
        json.loads(results.attribute("settings") or "{}"),
        results.attribute("positions_checksum"),
    )


def positions_checksum(data: DataCollection) -> int:
    """Of a sample. While it stays the same, no step has moved the atoms."""
    positions = np.asarray(particle_values(data, "Position"))
    sample = positions[:: 1 + len(positions) // CHECKED]
    return zlib.crc32(sample.tobytes(), len(positions) % 2**32) >> 1
