"""NumPy files: a .npy table with a field per component, or a .npz with an array per property."""

import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ovito_dld.batch.columns import Column
from ovito_dld.batch.text_files import different_columns
from ovito_dld.runtime.types import Array

NUMPY = (".npy", ".npz")


def write_records(frame: int, columns: list[Column], path: Path) -> None:
    fields = [("Frame", np.dtype(np.int32)), *((c.name, c.values.dtype) for c in columns)]
    records = np.empty(len(columns[0].values), fields)
    records["Frame"] = frame
    for column in columns:
        records[column.name] = column.values
    with path.open("wb") as out:
        np.save(out, records)


def join_records(parts: list[Path], path: Path) -> None:
    """The rows of all `parts`, of which one at a time is in memory."""
    dtype, rows = _load(parts[0]).dtype, sum(len(_load(part)) for part in parts)
    if any(_load(part).dtype != dtype for part in parts):
        raise different_columns()
    if path.suffix.lower() == ".npy":
        with path.open("wb") as out:
            _write_header(out, dtype, (rows,))
            for part in parts:
                _load(part).tofile(out)
        return
    properties: dict[str, list[str]] = {}
    for name in dtype.names or ():
        properties.setdefault(name.partition(".")[0], []).append(name)
    with zipfile.ZipFile(path, "w") as archive:
        for name, fields in properties.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                shape = (rows,) if fields == [name] else (rows, len(fields))
                _write_header(member, dtype[fields[0]], shape)
                for records in map(_load, parts):
                    member.write(np.column_stack([records[field] for field in fields]).tobytes())
            if fields != [name]:
                with archive.open(f"{name}.components.npy", "w") as member:
                    np.save(member, [field.partition(".")[2] for field in fields])


def _load(part: Path) -> Array:
    return np.load(part, mmap_mode="r", max_header_size=1 << 24)


def _write_header(out: IO[bytes], dtype: np.dtype, shape: tuple[int, ...]) -> None:
    header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    npy.write_array_header_2_0(out, header)
