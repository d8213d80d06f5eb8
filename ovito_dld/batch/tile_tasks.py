"""The tiles of a large frame as tasks. Their results are files, from which a run can resume."""

import hashlib
import os
import pickle
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ovito_dld.batch.remote import Task
from ovito_dld.errors import DLDError
from ovito_dld.runtime.files import whole_file
from ovito_dld.runtime.storage import WorkFiles, disk_errors
from ovito_dld.runtime.tiling import TiledOutput, TileFunction
from ovito_dld.runtime.types import Array, Steps

ALIGNMENT = npy.ARRAY_ALIGN

Runner = Callable[[Sequence[Task]], Iterator[Any]]  # yields as each task is done


class FrameTiles:
    """The `Tiling` of one frame after another. Without a `runner`, this process does the work."""

    def __init__(self, size: int, runner: Runner | None = None) -> None:
        self.size, self.files, self._folder, self._runner = size, WorkFiles(), Path(), runner
        self.outputs: dict[str, TiledOutput] = {}
        self.searches: dict[str, tuple[float, list[list[Array]]]] = {}

    @contextmanager
    def in_use(self, folder: Path) -> Iterator[None]:
        """After a failure, the finished tiles stay."""
        self._folder = folder
        folder.mkdir(exist_ok=True)
        try:
            with self.files.in_folder(Path(os.environ.get("OVITO_DLD_SCRATCH") or folder)):
                yield
        finally:
            self.outputs.clear()
            self.searches.clear()
            for draft in self._folder.glob(".*"):
                draft.unlink(missing_ok=True)
            with suppress(OSError):
                self._folder.rmdir()
        shutil.rmtree(self._folder, ignore_errors=True)

    def map(
        self, name: str, function: TileFunction, tiles: Iterable[Callable[[], Any]], count: int
    ) -> Steps[list[list[Array]]]:
        paths, tasks = [], []
        for number, tile in enumerate(tiles):
            paths.append(path := self._folder / f"{name}-{number}-of-{count}")
            if path.exists():
                continue
            if self._runner is None:
                _save(path, function(tile()))
                yield (number + 1) / count
            else:
                tasks.append(_task(f"tile {number}", function, tile(), path))
                yield 0.0
        for done, _ in enumerate(self._runner(tasks) if self._runner and tasks else (), 1):
            yield done / len(tasks)
        return [_load(path, self.files) for path in paths]


def tile_task(source: str, digest: str, result: str) -> None:
    if Path(result).exists():  # An earlier attempt died just after its work.
        return
    try:
        text = Path(source).read_bytes()
    except FileNotFoundError:
        raise DLDError(
            f"A worker cannot see {Path(source).parent}. Work in a folder that all workers share."
        ) from None
    # A pickle can run code, and others may write to a shared folder.
    if hashlib.sha256(text).hexdigest() != digest:
        raise DLDError(f"{source} has changed since it was written. Run the command again.")
    function, tile = pickle.loads(text)
    del text
    _save(Path(result), function(tile))
    Path(source).unlink()


def _task(name: str, function: TileFunction, tile: Any, result: Path) -> Task:
    text, source = pickle.dumps((function, tile)), result.with_name(f".{result.name}.task")
    with disk_errors(result.parent):
        source.write_bytes(text)
    digest = hashlib.sha256(text).hexdigest()
    arguments = {"source": str(source), "digest": digest, "result": str(result)}
    return Task(name, f"{__name__}:tile_task", arguments)


def _save(path: Path, arrays: list[Array]) -> None:
    """One .npy record after another, each aligned."""
    with disk_errors(path.parent), whole_file(path) as draft, draft.open("wb") as out:
        for values in arrays:
            npy.write_array(out, np.ascontiguousarray(values), (1, 0), allow_pickle=False)
            out.write(bytes(-out.tell() % ALIGNMENT))


def _load(path: Path, files: WorkFiles) -> list[Array]:
    arrays = []
    try:
        with path.open("rb") as source:
            content = files.mapped(source, writable=False)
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
