"""Where the largest arrays live: in memory, or in files while a frame is analysed in tiles.

The system then keeps in memory as much of the files as it has room for. They have no names, and
vanish with their arrays or with the process.
"""

import itertools
import mmap
import os
import tempfile
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ovito_dld.errors import DLDError
from ovito_dld.runtime.chunks import PROGRESS_INTERVAL
from ovito_dld.runtime.memory import trim_heap
from ovito_dld.runtime.types import Array, Indices, Steps

LEAST_SPILLED = 1 << 20  # bytes; a smaller array is not worth a file
ROWS_PER_BLOCK = 1 << 18
# Pages that are given back must be mapped anew, which takes the longer the larger the files are.
RELEASE_INTERVAL = 0.02  # seconds, at least
RELEASE_RATE = 5e10  # bytes of the files per second of the interval
TICKS_PER_TRIM = 8  # intervals, after which freed memory is handed back too


class WorkFiles:
    """A folder for large arrays. An array made `beside` one that lies there goes there too."""

    def __init__(self) -> None:
        self.folder: Path | None = None  # None: in memory
        self._mappings: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
        self._lock = threading.Lock()

    @contextmanager
    def in_folder(self, folder: Path) -> Iterator[None]:
        self.folder, ended = folder, threading.Event()
        if hasattr(mmap, "MADV_DONTNEED"):
            threading.Thread(target=self._release_pages, args=[ended], daemon=True).start()
        try:
            yield
        finally:
            ended.set()
            self.folder = None

    def mapped(self, file: IO[bytes], writable: bool = True) -> mmap.mmap:
        access = mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ
        mapping = _Mapping(file.fileno(), 0, access=access)
        mapping.files = self
        with self._lock:
            self._mappings.add(mapping)
        return mapping

    def _release_pages(self, ended: threading.Event) -> None:
        """Keep handing the files' pages back, so that they do not count as our memory."""
        size = 0
        for tick in itertools.count():
            if ended.wait(RELEASE_INTERVAL + size / RELEASE_RATE):
                return
            if tick % TICKS_PER_TRIM == 0:
                trim_heap()
            with self._lock:
                mappings, size = list(self._mappings), 0
            while mappings:
                size += len(mappings[-1])
                mappings.pop().madvise(mmap.MADV_DONTNEED)


class _Mapping(mmap.mmap):
    files: WorkFiles


Place = Array | WorkFiles | None  # where a new array goes: beside another, into files, or memory


def _files_of(place: Any) -> WorkFiles:
    while isinstance(place, np.ndarray | memoryview):
        place = place.base if isinstance(place, np.ndarray) else place.obj
    place = place.files if isinstance(place, _Mapping) else place
    return place if isinstance(place, WorkFiles) else WorkFiles()


def large_empty(shape: int | tuple[int, ...], dtype: DTypeLike, beside: Place) -> Array:
    """As `np.empty`."""
    size, files = int(np.prod(shape)) * np.dtype(dtype).itemsize, _files_of(beside)
    if files.folder is None or size < LEAST_SPILLED:
        return np.empty(shape, dtype)
    with disk_errors(files.folder), tempfile.TemporaryFile(dir=files.folder) as file:
        # Unless the room is taken now, a full disk would kill the process at a later write.
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        file.truncate(size)
        return np.ndarray(shape, dtype, files.mapped(file))


def large_full(
    shape: int | tuple[int, ...], value: ArrayLike, dtype: DTypeLike, beside: Place
) -> Array:
    """As `np.full`."""
    out = large_empty(shape, dtype, beside)
    out[...] = value
    return out


def merge_rows(places: list[Indices], parts: list[Array], out: Array) -> Steps[None]:
    """Fill `out` with the parts, each at its ascending `places`. Every page is written once."""
    for start in range(0, len(out), ROWS_PER_BLOCK):
        block = np.empty_like(out[start : start + ROWS_PER_BLOCK])
        for rows, part in zip(places, parts, strict=True):
            low, high = np.searchsorted(rows, np.array([start, start + ROWS_PER_BLOCK], rows.dtype))
            block[rows[low:high] - start] = part[low:high]
        out[start : start + ROWS_PER_BLOCK] = block
        yield start / len(out)


class Pile:
    """One flat array from the parts of consecutive chunks, which any thread may add."""

    def __init__(self, dtype: DTypeLike, beside: Place) -> None:
        self._dtype, self._lock, self._files = np.dtype(dtype), threading.Lock(), _files_of(beside)
        self._folder = self._files.folder
        self._waiting: dict[int, tuple[int, Array]] = {}  # by the start of the chunk: stop and part
        self._file: IO[bytes] | None = None
        self._written = 0  # the start of the next chunk for the file

    def add(self, start: int, stop: int, part: Array) -> None:
        with self._lock:
            self._waiting[start] = stop, part
            while self._folder is not None and self._written in self._waiting:
                self._written, part = self._waiting.pop(self._written)
                with disk_errors(self._folder):
                    if self._file is None:
                        self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
                        weakref.finalize(self, self._file.close)
                    self._file.write(part.data)
                    self._file.flush()

    def joined(self) -> Steps[Array]:
        """Each part is freed as it is copied, which halves the peak memory."""
        if self._file is not None and self._file.tell():
            return np.frombuffer(self._files.mapped(self._file), self._dtype)
        out = np.empty(sum(len(part) for _, part in self._waiting.values()), self._dtype)
        stop, reported = len(out), time.monotonic()
        for start in sorted(self._waiting, reverse=True):
            part = self._waiting.pop(start)[1]
            out[stop - len(part) : stop] = part
            stop -= len(part)
            if time.monotonic() - reported > PROGRESS_INTERVAL:
                yield 1 - stop / max(1, len(out))
                reported = time.monotonic()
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
