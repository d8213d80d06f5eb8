"""The lines of a frame as a legacy VTK file, or in OVITO's Crystal Analysis (CA) format."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ovito_dld.crystals.crystal import Crystal
from ovito_dld.crystals.families import OTHER_COLOR, usual_families
from ovito_dld.crystals.quaternions import matrices_of
from ovito_dld.runtime.files import PathLike, whole_file
from ovito_dld.runtime.types import Vectors

FORMATS = (".vtk", ".ca")

Record = dict[str, Any]  # of one frame, as a worker returns it

_CA_NAMES = {"diamond": "diamond", "hexagonal diamond": "hex_diamond"}
_CA_HEXAGONAL = np.sqrt([1 / 2, 1 / 2, 4 / 3])  # a, a and c, in the units of OVITO's DXA


def write_lines(path: PathLike, records: list[Record]) -> None:
    """A CA file holds any number of frames, and a VTK file one."""
    rows_of = _vtk_rows if Path(path).suffix.lower() == ".vtk" else _ca_rows
    with whole_file(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        for record in records:
            file.writelines(f"{row}\n" for row in rows_of(record))


def polylines(record: Record) -> list[Vectors]:
    """The points of each segment."""
    points = record["lines"]["points"]
    starts = np.flatnonzero(np.diff(points["Section"], prepend=0))
    return np.split(np.reshape(points["Position"], (-1, 3)), starts)[1:]


def _words(values: Iterable[float]) -> str:
    return " ".join(f"{value:.12g}" for value in values)


def _vtk_rows(record: Record) -> Iterator[str]:
    segments, points = record["segments"], record["lines"]["points"]
    count, sizes = len(points["Position"]), [len(line) for line in polylines(record)]
    crystals = [Crystal.from_json(text) for text in record["lines"]["crystals"]]
    families = list(usual_families(crystals[0]))
    legend = ", ".join(f"{k} is {name}" for k, name in enumerate(families, 1))
    yield from ("# vtk DataFile Version 3.0", f"Dislocation lines. Family {legend}, 0 any other")
    yield from ("ASCII", "DATASET UNSTRUCTURED_GRID", f"POINTS {count} double")
    yield from map(_words, points["Position"])
    yield f"CELLS {len(sizes)} {len(sizes) + count}"
    for size, stop in zip(sizes, np.cumsum(sizes), strict=True):
        yield _words([size, *range(stop - size, stop)])
    yield from (f"CELL_TYPES {len(sizes)}", *["4"] * len(sizes))  # 4: a polyline
    yield from (f"CELL_DATA {len(sizes)}", "VECTORS burgers_vector double")
    yield from (_words(segment["Burgers Vector"]) for segment in segments)
    numbers = {name: k for k, name in enumerate(families, 1)}
    yield from _vtk_scalars("family", "int", [numbers.get(s["Family"], 0) for s in segments])
    for name, kind in (("Segment", "int"), ("Dislocation", "int"), ("Length", "double")):
        yield from _vtk_scalars(name, kind, [segment[name] for segment in segments])
    yield f"POINT_DATA {count}"
    for name in ("Character Angle", "Core Width"):  # VTK's text reader takes no NaN.
        yield from _vtk_scalars(name, "double", np.nan_to_num(points[name]))


def _vtk_scalars(name: str, kind: str, values: Iterable[float]) -> Iterator[str]:
    yield from (f"SCALARS {name.lower().replace(' ', '_')} {kind} 1", "LOOKUP_TABLE default")
    yield from (f"{value:.12g}" for value in values)


def _ca_rows(record: Record) -> Iterator[str]:
    """Each segment has a cluster of its own, which maps its lattice vector to the cell's axes."""
    segments, cell = record["segments"], np.array(record["lines"]["cell"])
    crystals = [Crystal.from_json(text) for text in record["lines"]["crystals"]]
    matrices = [
        matrices_of(s["Orientation"]) * _ca_units(crystals[s["Phase"] - 1]) for s in segments
    ]
    local = [
        np.linalg.solve(m, s["Burgers Vector"]) for m, s in zip(matrices, segments, strict=True)
    ]
    yield from ("CA_FILE_VERSION 6", "CA_LIB_VERSION 0.0.0", f"STRUCTURE_TYPES {len(crystals)}")
    for phase, crystal in enumerate(crystals, 1):
        own = zip(segments, local, strict=True)
        yield from _ca_structure(
            phase, crystal, {s["Family"]: b for s, b in own if s["Phase"] == phase}
        )
    yield from (f"SIMULATION_CELL_ORIGIN {_words(cell[:, 3])}", "SIMULATION_CELL_MATRIX")
    yield from map(_words, cell[:, :3])
    yield from (f"PBC_FLAGS {_words(record['lines']['pbc'])}", f"CLUSTERS {len(segments)}")
    for number, (segment, matrix) in enumerate(zip(segments, matrices, strict=True), 1):
        yield from (f"CLUSTER {number}", f"CLUSTER_STRUCTURE {segment['Phase']}")
        yield from ("CLUSTER_ORIENTATION", *map(_words, matrix))
        yield from ("CLUSTER_COLOR 1 1 1", "CLUSTER_SIZE 1", "END_CLUSTER")
    yield from ("CLUSTER_TRANSITIONS 0", f"DISLOCATIONS {len(segments)}")
    for k, (vector, points) in enumerate(zip(local, polylines(record), strict=True)):
        yield from (str(k), _words(vector), str(k + 1), str(len(points)), *map(_words, points))
    yield from ("DISLOCATION_JUNCTIONS", *_ca_junctions(segments))


def _ca_units(crystal: Crystal) -> Vectors:
    if crystal.hexagonal:
        return crystal.a * np.array([1, 1, crystal.c_over_a]) / _CA_HEXAGONAL
    return np.full(3, crystal.a)


def _ca_structure(number: int, crystal: Crystal, families: dict[str, Vectors]) -> Iterator[str]:
    name = _CA_NAMES.get(crystal.structure, crystal.structure or "other")
    yield from (f"STRUCTURE_TYPE {number}", f"NAME {name}", f"FULL_NAME {crystal.name}")
    yield from ("COLOR 1 1 1", "TYPE LATTICE", f"BURGERS_VECTOR_FAMILIES {len(families) + 1}")
    colors = usual_families(crystal)
    for k, (family, vector) in enumerate({"Other": np.zeros(3), **families}.items()):
        yield from (f"BURGERS_VECTOR_FAMILY ID {k}", family, _words(vector))
        yield _words(colors.get(family, OTHER_COLOR))
    yield "END_STRUCTURE_TYPE"


def _ca_junctions(segments: list[Record]) -> list[str]:
    """For each segment's last point and then its first: the next end in the ring at that node."""
    rings: dict[int, list[tuple[int, int]]] = {}
    for k, segment in enumerate(segments):
        for forward, name in ((1, "End Node"), (0, "Start Node")):
            rings.setdefault(segment[name] or -k, []).append((forward, k))
    following = {e: r[(n + 1) % len(r)] for r in rings.values() for n, e in enumerate(r)}
    return [_words(following[forward, k]) for k in range(len(segments)) for forward in (1, 0)]
