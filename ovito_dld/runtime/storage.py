"""Where the largest arrays live: in memory, or in files while a frame is analysed in tiles.

The system then keeps in memory as much of the files as it has room for. They have no names, and
vanish with their arrays or with the process.
"""

import mmap
import os
import tempfile
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from ovito_dld.errors import DLDError
from ovito_dld.runtime.chunks import PROGRESS_INTERVAL
from ovito_dld.runtime.types import Array, Steps

LEAST_SPILLED = 1 << 20  # bytes; a smaller array is not worth a file

_folders: list[Path] = []  # the last is in use
_mappings: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


@contextmanager
def spilling(folder: Path) -> Iterator[None]:
    """Within this block, large arrays are files in `folder`."""
    _folders.append(folder)
    try:
        yield
    finally:
        _folders.pop()


def is_spilling() -> bool:
    return bool(_folders)


def large_empty(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """As `np.empty`."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if not _folders or size < LEAST_SPILLED:
        return np.empty(shape, dtype)
    with _room(), tempfile.TemporaryFile(dir=_folders[-1]) as file:
        # Unless the room is taken now, a full disk would kill the process at a later write.
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        file.truncate(size)
        mapping = mmap.mmap(file.fileno(), size)
    _mappings.add(mapping)
    return np.ndarray(shape, dtype, mapping)


def large_copy(values: Array) -> Array:
    out = large_empty(values.shape, values.dtype)
    out[...] = values
    return out


def release_pages() -> None:
    """Tell the system that it may take back the memory that the files occupy."""
    for mapping in list(_mappings) if hasattr(mmap, "MADV_DONTNEED") else ():
        mapping.madvise(mmap.MADV_DONTNEED)


class Pile:
    """The parts of one flat array, which any thread may add in any order."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype, self._lock = np.dtype(dtype), threading.Lock()
        self._parts: dict[int, Array] = {}
        self._places: dict[int, tuple[int, int]] = {}  # in the file, and the length
        self._file: IO[bytes] | None = None
        if _folders:
            with _room():
                self._file = tempfile.TemporaryFile(dir=_folders[-1])  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    def add(self, key: int, part: Array) -> None:
        with self._lock, _room():
            self._places[key] = 0 if self._file is None else self._file.seek(0, 2), len(part)
            if self._file is None:
                self._parts[key] = part
            else:
                self._file.write(part.data)

    def pop(self, key: int) -> Array:
        place, length = self._places.pop(key)
        if self._file is None:
            return self._parts.pop(key)
        self._file.seek(place)
        return np.fromfile(self._file, self._dtype, length)

    def joined(self) -> Steps[Array]:
        """The parts in the order of their keys. Each is freed as it is copied."""
        out = large_empty(sum(length for _, length in self._places.values()), self._dtype)
        stop, reported = len(out), time.monotonic()
        for key in sorted(self._places, reverse=True):
            part = self.pop(key)
            out[stop - len(part) : stop] = part
            stop -= len(part)
            if time.monotonic() - reported > PROGRESS_INTERVAL:
                yield 1 - stop / max(1, len(out))
                reported = time.monotonic()
        return out


@contextmanager
def _room() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DLDError(
            f"A work file cannot be written in {_folders[-1]}: {error.strerror}. Free some disk "
            "space, or put the output on a larger disk; the run resumes where it stopped."
        ) from error
