"""The tiling of a run: it hands the tiles of each stage to the workers, and checks what is back."""

import hashlib
import os
import shutil
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from ovito_dld.batch.remote import Runner, Task
from ovito_dld.batch.tile_tasks import Span, ends_of, load_arrays, locked, packed
from ovito_dld.errors import DLDError
from ovito_dld.runtime.storage import Mapping, disk_errors, mapping_of
from ovito_dld.runtime.tiling import PerBond, Tiling, Work
from ovito_dld.runtime.types import Array, Steps

_WORK = ".ovito-dld-work"


class FrameTiles(Tiling):
    """Finished tiles wait in `kept`, and the work files lie in a folder of their own."""

    def __init__(self, size: int, runner: Runner, kept: Path, scratch: Path) -> None:
        super().__init__(_work_folder(kept, scratch))
        self.size, self.outputs, self._runner = size, {}, runner
        with disk_errors(scratch):
            self.folder.mkdir(exist_ok=True)
        self._root = self._kept = kept

    @contextmanager
    def in_use(self, frame: int) -> Iterator[None]:
        """After a failure, the finished tiles stay."""
        self._kept = self._root / f"tiles-{frame}"
        self._kept.mkdir(exist_ok=True)
        try:
            with self.watched():
                yield
        finally:
            self.outputs.clear()
            for draft in self._kept.glob(".*"):
                draft.unlink(missing_ok=True)
            with suppress(OSError):
                self._kept.rmdir()
        shutil.rmtree(self._kept, ignore_errors=True)

    def map(
        self, work: Work, bounds: list[int], outputs: Sequence[Array | PerBond] = (), name: str = ""
    ) -> Steps[list[list[Array]]]:
        (text, mappings), source = packed(work), self.new_path()
        written = [(mapping, _bytes_at(out, bounds)) for out in outputs if (mapping := _file(out))]
        shared = {
            "source": str(source),
            "digest": hashlib.sha256(text).hexdigest(),
            "kept": bool(name),
        }
        with disk_errors(self.folder):
            source.write_bytes(text)
            for mapping in mappings:
                _publish(mapping)
        paths, tasks = [], []
        for k, (start, stop) in enumerate(pairwise(bounds)):
            paths.append(self._kept / f"{name}-{start}-{stop}" if name else self.new_path())
            spans: list[Span] = [(str(file.path), at[k], at[k + 1]) for file, at in written]
            own = {"start": start, "stop": stop, "spans": spans, "result": str(paths[-1])}
            tasks.append(Task(f"tile {k}", "ovito_dld.batch.tile_tasks:tile_task", shared | own))
        answers = {}
        try:
            for k, answer in self._runner(tasks):
                answers[k] = answer
                yield len(answers) / len(tasks)
        finally:
            source.unlink(missing_ok=True)
        for mapping, _ in written:
            with locked(mapping.path, 0, len(mapping)):
                pass
        results: list[list[Array]] = []
        for k, path in enumerate(paths):
            count, ends = answers[k]
            if ends != ends_of([memoryview(file)[at[k] : at[k + 1]] for file, at in written]):
                raise DLDError(
                    f"What a worker wrote in {self.folder} does not show on this machine. Work on "
                    "a file system that supports locks, or use --jobs on one machine."
                )
            content = self.mapped(path, writable=False, kept=bool(name)) if count else None
            results.append(load_arrays(path, content)[-count:] if content else [])
        return results


@contextmanager
def work_folder(kept: Path, scratch: Path) -> Iterator[None]:
    """Delete the work files of a run's processes after it, and those of a killed run before it."""
    folder = _work_folder(kept, scratch)
    shutil.rmtree(folder, ignore_errors=True)
    try:
        yield
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _work_folder(kept: Path, scratch: Path) -> Path:
    return scratch.absolute() / f"{_WORK}-{zlib.crc32(os.fsencode(kept)):08x}"


def _file(out: Array | PerBond) -> Mapping | None:
    return mapping_of(out.values if isinstance(out, PerBond) else out)


def _bytes_at(out: Array | PerBond, bounds: list[int]) -> list[int]:
    """Where the rows of these points begin. An output fills its file."""
    values, rows = (out.values, out.offsets[bounds]) if isinstance(out, PerBond) else (out, bounds)
    return [int(row) * (values.nbytes // len(values)) for row in np.asarray(rows)]


def _publish(mapping: Mapping) -> None:
    """Let other machines see what this process has written."""
    # Devices of major number 0 are no local disks. Those export their cache, and flush slowly.
    if not (hasattr(os, "major") and os.major(mapping.path.stat().st_dev)):
        mapping.flush()
    os.utime(mapping.path)
