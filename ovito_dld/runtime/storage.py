"""Where the largest arrays live: in memory, or in files while a frame is analysed in tiles.

The system then keeps in memory as much of the files as it has room for, and the workers can read
them. Each file vanishes with its array.
"""

import mmap
import os
import threading
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from numpy.typing import ArrayLike, DTypeLike

from ovito_dld.errors import DLDError
from ovito_dld.runtime.memory import trim_heap
from ovito_dld.runtime.types import Array

ROWS_PER_BLOCK = 1 << 18

# The files' pages are handed back to the system whenever this process holds too many.
WATCH_INTERVAL = 0.01  # seconds
MOST_HELD = 1 << 26  # bytes, at first
PATIENCE = 5  # times the size of the files, handed back, after which twice as much may be held
TICKS_PER_TRIM = 25  # intervals, after which freed memory is handed back too


class Mapping(mmap.mmap):
    """A work file in memory."""

    files: "WorkFiles"
    path: Path
    address: int


class WorkFiles:
    """A folder for large arrays. An array made `beside` one that lies there goes there too."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._mappings: weakref.WeakSet[Mapping] = weakref.WeakSet()
        self._lock = threading.Lock()

    def new_path(self) -> Path:
        return self.folder / uuid.uuid4().hex

    def mapped(self, path: Path, writable: bool, kept: bool = False) -> Mapping:
        """Unless the file is `kept`, it is deleted when its last array is."""
        with path.open("r+b" if writable else "rb") as file:
            access = mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ
            mapping = Mapping(file.fileno(), 0, access=access)
        mapping.files, mapping.path = self, path
        mapping.address = np.frombuffer(mapping, np.uint8).ctypes.data
        with self._lock:
            self._mappings.add(mapping)
        if not kept:
            weakref.finalize(mapping, _delete, path)
        return mapping

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Meanwhile the files hardly count as this process's memory."""
        ended = threading.Event()
        if hasattr(mmap, "MADV_DONTNEED"):
            threading.Thread(target=self._release_pages, args=[ended], daemon=True).start()
        try:
            yield
        finally:
            ended.set()

    def _release_pages(self, ended: threading.Event) -> None:
        """Atoms in random order need most pages again and again, so the limit gives way to them."""
        process, limit, released, ticks = psutil.Process(), MOST_HELD, 0, 0

        def held() -> int:
            memory = process.memory_info()
            return int(getattr(memory, "shared", memory.rss))

        others = held()
        while not ended.wait(WATCH_INTERVAL):
            if (ticks := ticks + 1) % TICKS_PER_TRIM == 0:
                trim_heap()
            if (before := held()) > others + limit:
                with self._lock:
                    mappings = list(self._mappings)
                size = sum(map(len, mappings))
                while mappings:
                    mappings.pop().madvise(mmap.MADV_DONTNEED)
                others = min(held(), others + limit // 2)
                released += before - others
                if released > PATIENCE * size:
                    limit, released = 2 * limit, 0


def _delete(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


Place = Array | WorkFiles | None  # where a new array goes: beside another, into files, or memory


def mapping_of(values: Any) -> Mapping | None:
    """The work file that holds an array, if one does."""
    while isinstance(values, np.ndarray | memoryview):
        values = values.base if isinstance(values, np.ndarray) else values.obj
    return values if isinstance(values, Mapping) else None


def files_of(place: Place) -> WorkFiles | None:
    mapping = mapping_of(place)
    return place if isinstance(place, WorkFiles) else None if mapping is None else mapping.files


def large_zeros(shape: int | tuple[int, ...], dtype: DTypeLike, beside: Place) -> Array:
    """As `np.zeros`."""
    size, files = int(np.prod(shape)) * np.dtype(dtype).itemsize, files_of(beside)
    if files is None or not size:
        return np.zeros(shape, dtype)
    path = files.new_path()
    with disk_errors(files.folder), path.open("xb") as file:
        # Unless the room is taken now, a full disk would kill the process at a later write.
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        file.truncate(size)
    return np.ndarray(shape, dtype, files.mapped(path, writable=True))


def large_empty(shape: int | tuple[int, ...], dtype: DTypeLike, beside: Place) -> Array:
    """As `np.empty`."""
    return np.empty(shape, dtype) if files_of(beside) is None else large_zeros(shape, dtype, beside)


def large_full(
    shape: int | tuple[int, ...], value: ArrayLike, dtype: DTypeLike, beside: Place
) -> Array:
    """As `np.full`."""
    out = large_empty(shape, dtype, beside)
    out[...] = value
    return out


def blocks_of(count: int) -> list[slice]:
    """One or more runs of rows, so short that what is computed from one takes little memory."""
    starts = range(0, max(1, count), ROWS_PER_BLOCK)
    return [slice(start, min(start + ROWS_PER_BLOCK, count)) for start in starts]


def by_blocks(values_of: Callable[[slice], Array], count: int, beside: Place) -> Array:
    """The array of `count` rows whose blocks are `values_of` those rows."""
    first, *others = blocks_of(count)
    values = values_of(first)
    if not others and files_of(beside) is None:
        return values
    out = large_empty((count, *values.shape[1:]), values.dtype, beside)
    out[first] = values
    for rows in others:
        out[rows] = values_of(rows)
    return out


@contextmanager
def disk_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DLDError(
            f"A work file cannot be written in {folder}: {error.strerror or error}. Free some disk "
            "space, or work on a larger disk, and run the command again; it resumes."
        ) from error
