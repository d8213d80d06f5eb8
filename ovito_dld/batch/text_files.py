"""LAMMPS dump, extended XYZ and CSV files. OVITO's exporters format the numbers."""

import csv
import gzip
import io
import re
import shutil
from collections import Counter
from pathlib import Path
from typing import IO, Any

import numpy as np
from ovito.data import DataCollection
from ovito.io import export_file

from ovito_dld.batch.columns import Column
from ovito_dld.errors import DLDError

DUMP = (".dump", ".lammpstrj")
XYZ = (".xyz", ".extxyz")
CSV = (".csv",)


def write_particles(
    data: DataCollection, frame: int, columns: list[Column], path: Path, kind: str
) -> None:
    """One frame, in the format with the extension `kind`."""
    raw = path.with_name(f"{path.name}.raw")
    flat, names = _flattened(data, columns, boxed=kind in DUMP)
    flat.attributes["Timestep"] = data.attributes.get("Timestep", frame)
    try:
        export_file(
            flat, str(raw), "lammps/dump" if kind in DUMP else "xyz", columns=names, precision=17
        )
        with raw.open("rb") as source, path.open("wb") as out:
            if kind in CSV:
                _to_csv(source, out, frame, columns)
            else:
                _with_names(source, out, columns)
    finally:
        raw.unlink(missing_ok=True)


def write_table(frame: int, columns: list[Column], path: Path) -> None:
    with path.open("wb") as out:
        out.write(_header(columns))
        values = np.column_stack(
            [np.full(len(columns[0].values), frame), *(c.values for c in columns)]
        )
        np.savetxt(out, values, "%.17g", ",")


def join_text(parts: list[Path], path: Path, kind: str) -> None:
    opener: Any = gzip.open if path.suffix.lower() == ".gz" else open
    header = None
    with opener(path, "wb") as out:
        for part in parts:
            with part.open("rb") as source:
                if kind in CSV and header is None:
                    header = source.readline()
                    out.write(header)
                elif kind in CSV and source.readline() != header:
                    raise different_columns()
                shutil.copyfileobj(source, out)


def different_columns() -> DLDError:
    return DLDError(
        "The frames have different columns, so they do not fit in one table. "
        "Put a * in the output name to get one file per frame, or choose --properties."
    )


def _flattened(
    data: DataCollection, columns: list[Column], boxed: bool
) -> tuple[DataCollection, list[str]]:
    """`data` with a stand-in name for each component, since the exporters would mangle the real."""
    flat, names = data.clone(), []
    for k, column in enumerate(columns):
        names.append(column.name if column.standard else f"dld{k}x")
        if not column.standard:
            flat.particles_.create_property(names[-1], data=np.ascontiguousarray(column.values))
    if boxed and flat.cell is None:
        points = np.asarray(data.particles.positions)
        low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
        flat.create_cell(
            np.column_stack([np.diag(np.where(high > low, high - low, 1)), low]), pbc=(False,) * 3
        )
    return flat, names


def _with_names(source: IO[bytes], out: IO[bytes], columns: list[Column]) -> None:
    """Neither format allows spaces in a name, so "G Minus.XZ" becomes GMinus_XZ."""
    taken: Counter[str] = Counter()

    def name(match: re.Match[bytes]) -> bytes:
        text = re.sub(r'[\s:="]', "", columns[int(match[1])].name).replace(".", "_")
        taken[text.lower()] += 1  # The input may be an earlier output.
        return (text if taken[text.lower()] == 1 else f"{text}_{taken[text.lower()]}").encode()

    for line in source:
        out.write(re.sub(rb"\bdld(\d+)x\b", name, line))
        if line.startswith(b"ITEM: ATOMS") or b"Properties=" in line:
            break
    shutil.copyfileobj(source, out)


def _to_csv(source: IO[bytes], out: IO[bytes], frame: int, columns: list[Column]) -> None:
    out.write(_header(columns))
    source.readline()
    source.readline()
    for line in source:
        out.write(b"%d,%s\n" % (frame, line.rstrip().replace(b" ", b",")))


def _header(columns: list[Column]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(["Frame", *(column.name for column in columns)])
    return text.getvalue().encode()
