"""The records of a trajectory as a table of tracks."""

from typing import Any

import numpy as np

from ovito_dld.batch.csv_files import write_rows
from ovito_dld.cli.line_files import Record, polylines
from ovito_dld.dislocations.tracking import Sighting, Tracker
from ovito_dld.frames.cell import unit
from ovito_dld.runtime.files import PathLike
from ovito_dld.runtime.types import Vectors

Row = dict[str, Any]

_VECTORS = ("Position", "Line Direction", "Burgers Vector")
_SCALARS = ("Length", "Splitting Distance", "Core Width")
_AMBIGUOUS = (
    "A line moved by over a third of the cell between two frames, so its unwrapped position may "
    "be off by whole periods. Use more frames."
)
_NETWORKS = (
    "Networks have no one Burgers vector, and are not tracked. `cores -o` writes their lines."
)


def tracked(records: list[Record], longest_jump: float) -> tuple[list[Row], list[str]]:
    """A row for each line in each frame, and the notes."""
    tracker, rows, networks = Tracker(longest_jump), [], False
    for record in records:
        lines = [line for line in record["dislocations"] if line["Shape"] != "network"]
        networks |= len(lines) < len(record["dislocations"])
        periods = np.array(record["lines"]["cell"]).T[:3][record["lines"]["pbc"]]
        points = polylines(record)
        found = tracker.add([_sighting(line, record, points, periods) for line in lines], periods)
        for line, (track, position) in zip(lines, found, strict=True):
            vectors = line | {"Position": position}
            rows.append(
                {"Track": track, "Frame": record["frame"], **record["lines"]["times"]}
                | {name: line[name] for name in ("Dislocation", "Shape")}
                | {f"{n}.{x}": vectors[n][k] for n in _VECTORS for k, x in enumerate("XYZ")}
                | {name: line[name] for name in _SCALARS}
            )
    rows.sort(key=lambda row: row["Track"])
    return rows, [_AMBIGUOUS] * tracker.ambiguous + [_NETWORKS] * networks


def write_tracks(path: PathLike, rows: list[Row]) -> None:
    write_rows(path, rows, first=("Track", "Frame"))


def velocities(rows: list[Row]) -> tuple[str, list[tuple[int, int, int, Vectors]]]:
    """The clock, and per track its number, first and last frame, and least-squares velocity."""
    tracks: dict[int, list[Row]] = {}
    for row in rows:
        tracks.setdefault(row["Track"], []).append(row)
    frames = len({row["Frame"] for row in rows})
    clock = next(
        name
        for name in ("Time", "Timestep", "Frame")
        if all(name in row for row in rows) and len({row[name] for row in rows}) == frames
    )
    found = []
    for number, own in tracks.items():
        places = [[row[f"Position.{axis}"] for axis in "XYZ"] for row in own]
        times = np.array([row[clock] for row in own], dtype=float)
        velocity = np.polyfit(times - times[0], places, 1)[0] if own[1:] else np.full(3, np.nan)
        found.append((number, own[0]["Frame"], own[-1]["Frame"], velocity))
    return clock.lower(), found


def _sighting(line: Row, record: Record, points: list[Vectors], periods: Vectors) -> Sighting:
    own = [k for k, s in enumerate(record["segments"]) if s["Dislocation"] == line["Dislocation"]]
    burgers = np.array([record["segments"][k]["Burgers Vector"] for k in own])
    signature = burgers.T @ [points[k][-1] - points[k][0] for k in own]
    chord = np.array(line["Burgers Vector"]) @ signature / np.square(line["Burgers Vector"]).sum()
    if np.linalg.norm(chord) < 1e-6 * line["Length"]:
        arms = [points[k] - points[k].mean(axis=0) for k in own]
        signature = burgers.T @ [np.cross(arm[:-1], arm[1:]).sum(axis=0) for arm in arms]
        return Sighting(np.array(line["Center"]), signature, np.zeros(3))
    endless = np.allclose(
        np.rint(chord @ np.linalg.pinv(periods)) @ periods, chord, atol=0.01 * line["Length"]
    )
    return Sighting(np.array(line["Center"]), signature, unit(chord) * endless)
