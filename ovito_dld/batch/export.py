"""The output of a run. Finished frames wait in a hidden folder, so that a run can resume."""

import gzip
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, cast

from ovito.data import DataCollection

from ovito_dld.batch.atom_files import DUMP, XYZ, write_dump, write_xyz
from ovito_dld.batch.checkpoints import Checkpoints
from ovito_dld.batch.columns import FrameColumns, frame_columns, particle_columns, table_columns
from ovito_dld.batch.csv_files import CSV, join_csv, write_csv
from ovito_dld.batch.job import Job
from ovito_dld.batch.numpy_files import NUMPY, join_npy, join_npz, write_npy, write_npz
from ovito_dld.errors import DLDError
from ovito_dld.runtime.files import require_writable, whole_file

_TEXT = DUMP + XYZ + CSV
FORMATS = (*_TEXT, *NUMPY, *(f"{kind}.gz" for kind in _TEXT))
_WRITERS = {
    **dict.fromkeys(DUMP, write_dump),
    **dict.fromkeys(XYZ, write_xyz),
    **{".csv": write_csv, ".npy": write_npy, ".npz": write_npz},
}
_JOINERS = {".csv": join_csv, ".npy": join_npy, ".npz": join_npz}
_GZIP_LEVEL = 6  # that of the gzip program; Python's 9 takes far longer for hardly less


@dataclass(frozen=True)
class Export:
    """With a * in its name, each frame gets its own file."""

    output: str  # absolute
    properties: list[str]
    table: str | None = None

    def __post_init__(self) -> None:
        require_writable(self.output, FORMATS)
        if self.table and self._kind not in CSV + NUMPY:
            raise DLDError("A table has no particles. End the output name in .csv, .npy or .npz.")

    @property
    def checkpoints(self) -> Checkpoints:
        path = Path(self.output)
        return Checkpoints(path.with_name(f".{path.name.replace('*', '#')}.parts"))

    def path_of(self, frame: int) -> Path:
        path = Path(self.output)
        return path.with_name(path.name.replace("*", str(frame)))

    def begin(self, job: Job, frames: range) -> list[int]:
        """The frames still to do. What another job, or one on older files, has left is dropped."""
        self.checkpoints.begin([asdict(job), asdict(self)], job.files)
        return [frame for frame in frames if not self._is_done(frame)]

    def write(self, data: DataCollection, frame: int) -> None:
        if self.table:
            columns = table_columns(data, self.table)
        else:
            columns = particle_columns(data, self.properties)
        self.write_columns(frame_columns(data, frame, columns))

    def write_columns(self, content: FrameColumns) -> None:
        """Write one frame, in blocks of rows."""
        part = self._part(content.frame)
        if self._per_frame:
            with self._final(self.path_of(content.frame)) as out:
                _WRITERS[self._kind](content, out)
            part.touch()
        else:
            with whole_file(part) as draft, draft.open("wb") as out:
                _WRITERS[self._kind](content, out)

    def finish(self, frames: range) -> None:
        if not all(map(self._is_done, frames)):
            raise DLDError(
                f"Some frames have not arrived in {self.checkpoints.folder}. "
                "Write to a folder that all workers share, and run the command again."
            )
        parts = [self._part(frame) for frame in frames]
        if len(parts) == 1 and not (self._per_frame or self._compressed):
            parts[0].replace(self.output)
        elif not self._per_frame:
            with self._final(Path(self.output)) as out:
                _JOINERS.get(self._kind, _concatenate)(parts, out)
        self.checkpoints.remove()

    def abandon(self) -> None:
        """After a failure, keep the folder only if it holds finished work."""
        self.checkpoints.remove_if_empty()

    @property
    def _kind(self) -> str:
        return "." + self.output.lower().removesuffix(".gz").rpartition(".")[2]

    @property
    def _compressed(self) -> bool:
        return self.output.lower().endswith(".gz")

    @property
    def _per_frame(self) -> bool:
        return "*" in Path(self.output).name

    def _part(self, frame: int) -> Path:
        return self.checkpoints.path(f"frame-{frame}")

    def _is_done(self, frame: int) -> bool:
        return self._part(frame).exists() and (not self._per_frame or self.path_of(frame).exists())

    @contextmanager
    def _final(self, path: Path) -> Iterator[IO[bytes]]:
        with whole_file(path, self.checkpoints.folder) as draft, draft.open("wb") as out:
            if not self._compressed:
                yield out
                return
            with gzip.GzipFile("", "wb", _GZIP_LEVEL, out, mtime=0) as packed:
                yield cast(IO[bytes], packed)


def _concatenate(parts: list[Path], out: IO[bytes]) -> None:
    for part in parts:
        with part.open("rb") as source:
            shutil.copyfileobj(source, out)
