"""The records of a trajectory as the shear on each slip system, frame by frame."""

import numpy as np

from ovito_dld.batch.csv_files import write_rows
from ovito_dld.cli.line_files import Record
from ovito_dld.crystals.planes import system_name
from ovito_dld.frames.cell import unit
from ovito_dld.runtime.files import PathLike
from ovito_dld.runtime.types import Scalars, Tensors

SAME_SYSTEM = 0.15  # the greatest relative difference of b ⊗ n; it allows a turn of some 7°
UNEXPLAINED = "unexplained"


def name_of(row: Record) -> str:
    """Of a row of `dld-slip` or `dld-slip-systems`."""
    indices = (np.array(row[name], dtype=float) for name in ("Lattice Indices", "Plane Indices"))
    return system_name(*indices) if any(row["Burgers Vector"]) else UNEXPLAINED


def shears_by_system(records: list[Record]) -> dict[str, Scalars]:
    """The most active systems come first, and last comes what none explains.

    Grains are numbered anew in each frame, so a system is known by b ⊗ n in the cell's axes.
    Its shear is negative where it has slipped against the sense in its name.
    """
    known: dict[str, Tensors] = {}
    shears: dict[str, Scalars] = {}
    for k, record in reversed(list(enumerate(records))):
        for row in record["slip"][:-1]:
            slip = np.outer(row["Burgers Vector"], unit(np.array(row["Glide Plane"])))
            gaps = [
                (np.linalg.norm(sense * slip - other), name, sense)
                for name, other in known.items()
                for sense in (1, -1)
            ]
            gap, name, sense = min(gaps, default=(np.inf, "", 1))
            if gap > SAME_SYSTEM * np.linalg.norm(slip):
                name, sense = name_of(row), 1
                name += f" in grain {row['Grain']}" * (row["Grain"] > 1)
                while name in known:
                    name += "′"
                known[name], shears[name] = slip, np.zeros(len(records))
            shears[name][k] += sense * row["Shear"]
    ranked = dict(sorted(shears.items(), key=lambda item: -np.abs(item[1]).max()))
    return ranked | {UNEXPLAINED: np.array([record["slip"][-1]["Shear"] for record in records])}


def write_slip(path: PathLike, records: list[Record], shears: dict[str, Scalars]) -> None:
    rows = [
        {"Frame": record["frame"], **record["lines"]["times"]}
        | {f"Plastic Strain.{name}": value for name, value in record["plastic_strain"].items()}
        | {name: float(values[k]) for name, values in shears.items()}
        for k, record in enumerate(records)
    ]
    write_rows(path, rows)
