"""LAMMPS dump and extended XYZ files, as LAMMPS, ASE, atomman and OVITO all read them."""

import itertools
import re
import warnings
from typing import IO

import numpy as np

from ovito_dld.batch.column_names import ELEMENTS, dump_names, xyz_names
from ovito_dld.batch.columns import Column, FrameColumns, blocks
from ovito_dld.batch.decimals import as_lines
from ovito_dld.errors import DLDWarning
from ovito_dld.runtime.types import Array

DUMP = (".dump", ".lammpstrj")
XYZ = (".xyz", ".extxyz")
_ROUNDING = 1e-14  # of the cell's size; an entry of the cell below it is zero
_MARGIN = 1e-3  # of the points' extent, around a box made for them: LAMMPS drops atoms on a face


def write_dump(content: FrameColumns, out: IO[bytes]) -> None:
    columns = [c._replace(type_names=None) for c in content.columns if c.values.dtype.kind != "U"]
    if texts := [c.name for c in content.columns if c.values.dtype.kind == "U"]:
        _note(f"A dump holds no text, so it lacks {', '.join(texts)}. Write .xyz, .csv or .npz.")
    # LAMMPS needs identifiers, and ASE types. They come last, so that no other column moves.
    present = {column.name for column in columns}
    if "Particle Type" not in present:
        columns.append(content.constant("Particle Type", 1, standard=True))
    if "Particle Identifier" not in present:
        columns.append(Column("Particle Identifier", range(1, content.rows + 1), True))  # type: ignore[arg-type]
    header = [
        *("ITEM: TIMESTEP", content.timestep, "ITEM: NUMBER OF ATOMS", content.rows),
        *_box_bounds(_box_around(content) if content.cell is None else content.cell, content.pbc),
        f"ITEM: ATOMS {' '.join(dump_names(columns))}",
    ]
    _write(header, columns, out)


def write_xyz(content: FrameColumns, out: IO[bytes]) -> None:
    fields = []
    if content.cell is not None:
        fields.append(f'Lattice="{_numbers(content.cell[:, :3].T)}"')
        if content.cell[:, 3].any():
            fields.append(f'Origin="{_numbers(content.cell[:, 3])}"')
        fields.append(f'pbc="{" ".join("FT"[bool(flag)] for flag in content.pbc)}"')
    groups = [
        list(group)
        for _, group in itertools.groupby(
            content.columns, lambda c: c.property_name if c.standard else c.name
        )
    ]
    properties = []
    for name, (first, *others) in zip(xyz_names(groups), groups, strict=True):
        kind = "S" if first.type_names else {"f": "R", "U": "S"}.get(first.values.dtype.kind, "I")
        # ASE takes a species for an element. Under "type", OVITO reads any name or number.
        if name == "species" and not _are_elements(first):
            name = "type"
        properties.append(f"{name}:{kind}:{1 + len(others)}")
    fields.append(f"Properties={':'.join(properties)}")
    _write([content.rows, " ".join(fields)], content.columns, out)


def _box_bounds(cell: Array, pbc: tuple[bool, ...]) -> list[str]:
    """The classic header if a lies along x and b in the xy plane, else that of LAMMPS 2024."""
    flags = " ".join("pp" if flag else "ff" for flag in pbc)
    vectors, origin = cell[:, :3], cell[:, 3]
    vectors = np.where(abs(vectors) > _ROUNDING * abs(vectors).max(), vectors, 0)
    if np.tril(vectors, -1).any() or (vectors.diagonal() < 0).any():
        _note(
            "The cell is not in LAMMPS's standard orientation, so the dump has the header "
            '"abc origin", which atomman and LAMMPS before 2024 reject. An .xyz holds any cell.'
        )
        rows = np.column_stack([cell[:, :3].T, origin])
        return [f"ITEM: BOX BOUNDS abc origin {flags}", *map(_numbers, rows)]
    low, high = origin + vectors.clip(max=0).sum(axis=1), origin + vectors.clip(min=0).sum(axis=1)
    tilts = vectors[np.triu_indices(3, 1)]
    if not tilts.any():
        return [f"ITEM: BOX BOUNDS {flags}", *map(_numbers, np.transpose([low, high]))]
    return [f"ITEM: BOX BOUNDS xy xz yz {flags}", *map(_numbers, np.transpose([low, high, tilts]))]


def _box_around(content: FrameColumns) -> Array:
    low, high = np.full(3, np.inf), np.full(3, -np.inf)
    axes = [column for column in content.columns if column.property_name == "Position"]
    for rows in blocks(content.rows, 3):
        points = np.array([axis.values[rows] for axis in axes])
        low = np.minimum(low, points.min(axis=1, initial=np.inf, where=np.isfinite(points)))
        high = np.maximum(high, points.max(axis=1, initial=-np.inf, where=np.isfinite(points)))
    if not (low <= high).all():
        return np.eye(3, 4)
    margin = _MARGIN * (high - low).max() or 1.0
    return np.column_stack([np.diag(high - low + 2 * margin), low - margin])


def _are_elements(types: Column) -> bool:
    names = types.type_names or {}
    return bool(names) and all(name.capitalize() in ELEMENTS for name in names.values())


def _write(header: list[object], columns: list[Column], out: IO[bytes]) -> None:
    out.write("".join(f"{line}\n" for line in header).encode())
    for rows in blocks(len(columns[0].values), len(columns)):
        out.write(as_lines([column.named(rows) for column in columns], " ", _one_word))


def _one_word(text: str) -> str:
    return re.sub(r'[\s"]', "_", text) or "_"


def _numbers(values: Array) -> str:
    return " ".join(repr(value + 0.0) for value in values.ravel().tolist())


def _note(text: str) -> None:
    warnings.warn(text, DLDWarning, stacklevel=2)
