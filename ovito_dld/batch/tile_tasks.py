"""A tile as a task: its work reaches a worker as a file, and its results come back as files.

Workers may be on other machines, so none writes through a mapping of a file. Each writes its own
rows under a lock, which also makes a network file system renew what it has cached.
"""

import hashlib
import io
import mmap
import os
import pickle
import pkgutil
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import cloudpickle
import numpy as np
from numba.extending import is_jitted
from numpy.lib import format as npy

from ovito_dld.errors import DLDError
from ovito_dld.runtime.files import whole_file
from ovito_dld.runtime.storage import Mapping, WorkFiles, disk_errors, mapping_of
from ovito_dld.runtime.types import Array

ALIGNMENT = npy.ARRAY_ALIGN
CHECKED = 256  # bytes at either end of a tile's rows, where a stale cache would show
_UNRESERVED = 0x4000  # Linux's MAP_NORESERVE, with which a mapping may be larger than the memory

Span = tuple[str, int, int]  # a work file, and the bytes of one tile in it


def packed(work: Any) -> tuple[bytes, list[Mapping]]:
    """`work` with its arrays in work files named and not copied; and those files."""
    text, mappings = io.BytesIO(), {}

    class Packer(cloudpickle.Pickler):
        def persistent_id(self, thing: Any) -> Any:
            if isinstance(thing, np.ndarray) and (mapping := mapping_of(thing)) is not None:
                mappings[mapping.path] = mapping
                offset = thing.ctypes.data - mapping.address
                layout = thing.shape, thing.dtype.str, offset, thing.strides
                return str(mapping.path), layout, thing.flags.writeable
            if is_jitted(thing):  # A copy of a kernel would be compiled anew.
                return f"{thing.py_func.__module__}:{thing.py_func.__name__}"
            return "" if isinstance(thing, WorkFiles) else None

    Packer(text).dump(work)
    return text.getvalue(), list(mappings.values())


def tile_task(
    source: str, digest: str, start: int, stop: int, spans: list[Span], result: str, kept: bool
) -> tuple[int, int]:
    """Fill the `spans`, and save what the work returns; if `kept`, the spans' bytes before it.

    Returns the number of those results, and `ends_of` the spans.
    """
    try:
        text = Path(source).read_bytes()
    except FileNotFoundError:
        raise DLDError(
            f"A worker cannot see {Path(source).parent}. Work in a folder that all workers share."
        ) from None
    # A pickle can run code, and others may write to a shared folder.
    if hashlib.sha256(text).hexdigest() != digest:
        raise DLDError(f"{source} has changed since it was written. Run the command again.")
    if kept and Path(result).exists():
        arrays = load_arrays(Path(result), _private(Path(result)))
        rows, results = arrays[: len(spans)], arrays[len(spans) :]
    else:
        rows, results = _worked(text, start, stop, spans)
        if kept or results:
            save_arrays(Path(result), [*rows, *results] if kept else results)
    for (path, low, high), values in zip(spans, rows, strict=True):
        with disk_errors(Path(path).parent), locked(Path(path), low, high) as file:
            if Path(source).exists():  # Else a worker that was thought dead has come too late.
                file.seek(low)
                file.write(values.data)
    return len(results), ends_of(rows)


def _worked(
    text: bytes, start: int, stop: int, spans: list[Span]
) -> tuple[list[Array], list[Array]]:
    buffers: dict[str, mmap.mmap] = {}
    for path, low, high in reversed(spans):  # If the last has been stored before, all have.
        buffers[path] = _private(Path(path), blank=True)
        with locked(Path(path), low, high) as file:
            file.seek(low)
            file.readinto(memoryview(buffers[path])[low:high])  # type: ignore[attr-defined]

    def named(name: Any) -> Any:
        if isinstance(name, str):
            return pkgutil.resolve_name(name) if name else None
        path, (shape, dtype, offset, strides), writable = name
        if path not in buffers:
            buffers[path] = _private(Path(path))
        values = np.ndarray(shape, dtype, buffers[path], offset, strides)
        values.flags.writeable = writable
        return values

    class Unpacker(pickle.Unpickler):
        persistent_load = staticmethod(named)

    try:
        results = list(Unpacker(io.BytesIO(text)).load()(start, stop) or ())
        return [np.frombuffer(buffers[p], np.uint8, b - a, a) for p, a, b in spans], results
    finally:
        buffers.clear()  # The class would hold them until the next collection of garbage.


def _private(path: Path, blank: bool = False) -> mmap.mmap:
    """Memory that shows a file, or is as large and `blank`. Changes to it stay in this process."""
    how: dict[str, Any] = {"access": mmap.ACCESS_COPY}
    if sys.platform == "linux":
        how = {"flags": mmap.MAP_PRIVATE | _UNRESERVED}
    with path.open("rb") as file:
        memory = mmap.mmap(-1 if blank else file.fileno(), os.fstat(file.fileno()).st_size, **how)
    if blank and hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):
            memory.madvise(mmap.MADV_HUGEPAGE)
    return memory


@contextmanager
def locked(path: Path, low: int, high: int) -> Iterator[IO[bytes]]:
    """The open file. Closing it stores what was written, and then ends the lock."""
    with path.open("r+b") as file:
        with suppress(ImportError, OSError):  # Windows and some file systems have no such locks.
            import fcntl

            fcntl.lockf(file, fcntl.LOCK_EX, max(1, high - low), low)
        yield file


def ends_of(rows: list[Any]) -> int:
    """A checksum of the first and last bytes of each."""
    return zlib.crc32(b"".join(bytes(own[:CHECKED]) + bytes(own[-CHECKED:]) for own in rows))


def save_arrays(path: Path, arrays: list[Array]) -> None:
    """One .npy record after another, each aligned."""
    with disk_errors(path.parent), whole_file(path) as draft, draft.open("wb") as out:
        for values in arrays:
            npy.write_array(out, np.ascontiguousarray(values), (1, 0), allow_pickle=False)
            out.write(bytes(-out.tell() % ALIGNMENT))


def load_arrays(path: Path, content: mmap.mmap) -> list[Array]:
    """As views of the file's `content`."""
    arrays = []
    try:
        with path.open("rb") as source:
            while source.tell() < len(content):
                npy.read_magic(source)
                shape, _, dtype = npy.read_array_header_1_0(source)
                arrays.append(values := np.ndarray(shape, dtype, content, source.tell()))
                source.seek(values.nbytes + -values.nbytes % ALIGNMENT, os.SEEK_CUR)
    except (ValueError, TypeError) as error:
        path.unlink()
        raise DLDError(
            f"The tile {path} was damaged. Run the command again; it resumes."
        ) from error
    return arrays
