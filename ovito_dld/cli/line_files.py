"""The lines as a legacy VTK or a Crystal Analysis (CA) file, and the Nye grid as a VTK image."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ovito_dld.crystals.crystal import Crystal
from ovito_dld.crystals.families import OTHER_COLOR, family_colors, usual_families, vector_of_family
from ovito_dld.crystals.quaternions import matrices_of
from ovito_dld.frames.cell import unit
from ovito_dld.runtime.files import whole_file
from ovito_dld.runtime.types import Vectors

FORMATS = (".vtk", ".ca", ".vti")

Record = dict[str, Any]  # of one frame, as a worker returns it

_VTK_SEGMENTS = ("Segment", "Dislocation", "Length", "Circuit Radius", "Step Height")
_CA_NAMES = {"diamond": "diamond", "hexagonal diamond": "hex_diamond"}
_CA_HEXAGONAL = np.sqrt([1 / 2, 1 / 2, 4 / 3])  # a, a and c, in the units of OVITO's DXA


def write_lines(paths: dict[int, Path], records: list[Record]) -> None:
    """Each frame into its path. Only a CA file can hold several."""
    kind = next(iter(paths.values())).suffix.lower()
    rows_of: Any = _vtk_rows if kind == ".vtk" else _vti_rows
    if kind == ".ca":
        rows_of = partial(_ca_rows, families=_ca_families(records))
    for path in dict.fromkeys(paths.values()):
        with whole_file(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
            for record in (record for record in records if paths[record["frame"]] == path):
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
    yield from ("SCALARS family int 1", "LOOKUP_TABLE default")
    yield from (str(numbers.get(segment["Family"], 0)) for segment in segments)
    columns = {name: [segment[name] for segment in segments] for name in _VTK_SEGMENTS}
    yield from _vtk_fields(columns)
    yield f"POINT_DATA {count}"
    yield from _vtk_fields({name: points[name] for name in ("Character Angle", "Core Width")})


def _vtk_fields(columns: dict[str, list[Any]]) -> Iterator[str]:
    """By default VTK reads all arrays of a field, but only the first SCALARS. It takes no NaN."""
    yield f"FIELD FieldData {len(columns)}"
    for name, column in columns.items():
        kind = "int" if name in ("Segment", "Dislocation") else "double"
        yield f"{name.lower().replace(' ', '_')} 1 {len(column)} {kind}"
        yield from (f"{value:.12g}" for value in np.nan_to_num(np.array(column, dtype=float)))


def _vti_rows(record: Record) -> Iterator[str]:
    grid, cell = record["lines"]["grid"], np.array(record["lines"]["cell"])
    edges = cell[:, :3].T / np.array(grid["shape"])[:, None]
    if not edges[2].any():  # A 2D cell may lack its third vector.
        edges[2] = np.cross(edges[0], unit(edges[1]))
    extent = " ".join(f"0 {count}" for count in grid["shape"])
    names = " ".join(f'ComponentName{k}="{"XYZ"[k // 3]}{"XYZ"[k % 3]}"' for k in range(9))
    yield '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">'
    yield f'<ImageData WholeExtent="{extent}" Origin="{_words(cell[:, 3])}"'
    yield f' Spacing="{_words(np.linalg.norm(edges, axis=1))}"'
    yield f' Direction="{_words(unit(edges).T.ravel())}">'
    yield f'<Piece Extent="{extent}"><CellData Tensors="G Minus">'
    yield f'<DataArray type="Float64" Name="G Minus" NumberOfComponents="9" {names}'
    yield from (' format="binary">', grid["values"])
    yield "</DataArray></CellData></Piece></ImageData></VTKFile>"


def _ca_vectors(record: Record) -> tuple[list[Vectors], list[Vectors]]:
    """Per segment, the matrix from DXA's lattice units to the cell's axes, and its own vector."""
    segments = record["segments"]
    units = [_ca_units(Crystal.from_json(text)) for text in record["lines"]["crystals"]]
    matrices = [matrices_of(s["Orientation"]) * units[s["Phase"] - 1] for s in segments]
    vectors = [s["Burgers Vector"] for s in segments]
    return matrices, list(map(np.linalg.solve, matrices, vectors))


def _ca_families(records: list[Record]) -> dict[int, dict[str, Vectors]]:
    """By phase, those of all frames: OVITO takes them from the first file that it loads."""
    families: dict[int, dict[str, Vectors]] = {}
    for record in records:
        for segment, vector in zip(record["segments"], _ca_vectors(record)[1], strict=True):
            families.setdefault(segment["Phase"], {}).setdefault(segment["Family"], vector)
    return families


def _ca_rows(record: Record, families: dict[int, dict[str, Vectors]]) -> Iterator[str]:
    """Each segment has a cluster of its own, which maps its lattice vector to the cell's axes."""
    segments, cell = record["segments"], np.array(record["lines"]["cell"])
    crystals = [Crystal.from_json(text) for text in record["lines"]["crystals"]]
    matrices, local = _ca_vectors(record)
    yield from ("CA_FILE_VERSION 6", "CA_LIB_VERSION 0.0.0", f"STRUCTURE_TYPES {len(crystals)}")
    for phase, crystal in enumerate(crystals, 1):
        yield from _ca_structure(phase, crystal, families.get(phase, {}))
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
    usual = {n: vector_of_family(n, crystal) / _ca_units(crystal) for n in usual_families(crystal)}
    families = usual | families
    yield from (f"STRUCTURE_TYPE {number}", f"NAME {name}", f"FULL_NAME {crystal.name}")
    yield from ("COLOR 1 1 1", "TYPE LATTICE", f"BURGERS_VECTOR_FAMILIES {len(families) + 1}")
    colors = family_colors(crystal, families)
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
