"""NumPy files: a .npy table with a field per component, or a .npz with an array per property.

All are written and joined in blocks of rows. A column that a frame lacks is NaN there.
"""

import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.lib import format as npy

from ovito_dld.batch.columns import Column, FrameColumns, all_names, blocks
from ovito_dld.errors import DLDError
from ovito_dld.runtime.types import Array

NUMPY = (".npy", ".npz")
_LONGEST_HEADER = 1 << 24  # bytes; NumPy's own limit is too low for F4


class _Layout(NamedTuple):
    dtype: np.dtype
    shape: tuple[int, ...]


def write_npy(content: FrameColumns, out: IO[bytes]) -> None:
    columns = content.with_frame_number()
    dtype = np.dtype([(column.name, column.values.dtype) for column in columns])
    _write_header(out, dtype, (content.rows,))
    for rows in blocks(content.rows, len(columns)):
        records = np.empty(rows.stop - rows.start, dtype)
        for column in columns:
            records[column.name] = column.values[rows]
        out.write(records.tobytes())


def write_npz(content: FrameColumns, out: IO[bytes]) -> None:
    properties: dict[str, list[Column]] = {}
    for column in content.with_frame_number():
        properties.setdefault(column.property_name, []).append(column)
    with zipfile.ZipFile(out, "w") as archive:
        for name, columns in properties.items():
            scalar = columns[0].name == name
            with _new_member(archive, f"{name}.npy") as member:
                shape = (content.rows,) if scalar else (content.rows, len(columns))
                _write_header(member, columns[0].values.dtype, shape)
                for rows in blocks(content.rows, len(columns)):
                    member.write(np.column_stack([c.values[rows] for c in columns]).tobytes())
            if not scalar:
                with _new_member(archive, f"{name}.components.npy") as member:
                    np.save(member, [column.name.partition(".")[2] for column in columns])


def join_npy(parts: list[Path], out: IO[bytes]) -> None:
    tables = [_table_layout(part) for part in parts]
    fields = [dict(table.dtype.fields or {}) for table, _ in tables]
    names = all_names([list(own) for own in fields])
    dtype = np.dtype(
        [
            (name, _common([own[name][0] if name in own else None for own in fields]))
            for name in names
        ]
    )
    _write_header(out, dtype, (sum(table.shape[0] for table, _ in tables),))
    for part, (table, start), own in zip(parts, tables, fields, strict=True):
        with part.open("rb") as source:
            source.seek(start)
            for block in _read_blocks(source, table, len(names)):
                records = block if table.dtype == dtype else np.empty(len(block), dtype)
                for name in names if records is not block else ():
                    records[name] = block[name] if name in own else _missing(dtype[name])
                out.write(records.tobytes())


def join_npz(parts: list[Path], out: IO[bytes]) -> None:
    contents = [_member_layouts(part) for part in parts]
    counts = [members["Frame.npy"].shape[0] for members in contents]
    with zipfile.ZipFile(out, "w") as archive:
        for name in all_names([list(members) for members in contents]):
            layouts = [members.get(name) for members in contents]
            with _new_member(archive, name) as member:
                if name.endswith(".components.npy"):
                    first = next(part for part, own in zip(parts, layouts, strict=True) if own)
                    with zipfile.ZipFile(first) as source:
                        member.write(source.read(name))
                else:
                    _join_member(name, parts, layouts, counts, member)


def _join_member(
    name: str, parts: list[Path], layouts: list[_Layout | None], counts: list[int], out: IO[bytes]
) -> None:
    row, *others = {layout.shape[1:] for layout in layouts if layout}
    if others:
        raise DLDError(
            f"The frames differ in the components of {name.removesuffix('.npy')}. "
            "Put a * in the output name to get one file per frame, or write .npy or .csv."
        )
    dtype, width = _common([layout and layout.dtype for layout in layouts]), math.prod(row)
    _write_header(out, dtype, (sum(counts), *row))
    for part, layout, count in zip(parts, layouts, counts, strict=True):
        if layout is None:
            for rows in blocks(count, width):
                out.write(
                    np.full((rows.stop - rows.start, width), _missing(dtype), dtype).tobytes()
                )
            continue
        with zipfile.ZipFile(part) as archive, archive.open(name) as source:
            for block in _read_blocks(source, _read_header(source), width):
                out.write(block.astype(dtype, copy=False).tobytes())


def _common(dtypes: list[np.dtype | None]) -> np.dtype:
    """A type for the values of all frames, and for NaN if a frame has none."""
    common = np.result_type(*{dtype for dtype in dtypes if dtype is not None})
    gaps = any(dtype is None for dtype in dtypes)
    return np.dtype(np.float64) if gaps and common.kind not in "fU" else common


def _missing(dtype: np.dtype) -> float | str:
    return "" if dtype.kind == "U" else np.nan


def _new_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    """Without a date, so that equal results are equal files."""
    return archive.open(zipfile.ZipInfo(name), "w", force_zip64=True)


def _table_layout(part: Path) -> tuple[_Layout, int]:
    """With the place of the first row in the file."""
    table = np.load(part, mmap_mode="r", max_header_size=_LONGEST_HEADER)
    return _Layout(table.dtype, table.shape), table.offset


def _member_layouts(part: Path) -> dict[str, _Layout]:
    layouts = {}
    with zipfile.ZipFile(part) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                layouts[name] = _read_header(member)
    return layouts


def _read_header(source: IO[bytes]) -> _Layout:
    short = npy.read_magic(source) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if short else npy.read_array_header_2_0)(source)
    return _Layout(dtype, shape)


def _read_blocks(source: IO[bytes], layout: _Layout, width: int) -> Iterator[Array]:
    row_bytes = layout.dtype.itemsize * math.prod(layout.shape[1:])
    for rows in blocks(layout.shape[0], width):
        yield np.frombuffer(source.read((rows.stop - rows.start) * row_bytes), layout.dtype)


def _write_header(out: IO[bytes], dtype: np.dtype, shape: tuple[int, ...]) -> None:
    """NumPy has no public writer for version 3, which names outside ASCII need."""
    text = repr({"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape})
    magic, header = npy.magic(2 if text.isascii() else 3, 0), text.encode()
    header += b" " * (-(len(magic) + 4 + len(header) + 1) % npy.ARRAY_ALIGN) + b"\n"
    out.write(magic + len(header).to_bytes(4, "little") + header)
