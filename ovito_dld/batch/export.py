"""The output of a run. Finished frames wait in a hidden folder, so that a run can resume."""

import hashlib
import json
import shutil
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path

from ovito.data import DataCollection

from ovito_dld.batch.columns import particle_columns, table_columns
from ovito_dld.batch.job import Job
from ovito_dld.batch.numpy_files import NUMPY, join_records, write_records
from ovito_dld.batch.text_files import CSV, DUMP, XYZ, join_text, write_particles, write_table
from ovito_dld.errors import DLDError
from ovito_dld.runtime.files import require_writable, whole_file

_TEXT = DUMP + XYZ + CSV
FORMATS = (*_TEXT, *NUMPY, *(f"{kind}.gz" for kind in _TEXT))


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

    def path_of(self, frame: int) -> Path:
        path = Path(self.output)
        return path.with_name(path.name.replace("*", str(frame)))

    def begin(self, job: Job, frames: range) -> list[int]:
        """The frames still to do. What another job, or one on older files, has left is dropped."""
        stamps = [(file.stat().st_size, file.stat().st_mtime_ns) for file in job.files]
        recipe = json.dumps(
            [version("ovito_dld"), asdict(job), asdict(self), stamps], sort_keys=True
        )
        mark = self._folder / hashlib.sha256(recipe.encode()).hexdigest()
        if not mark.exists():
            self._remove_parts()
            self._folder.mkdir(exist_ok=True)
            mark.touch()
        return [frame for frame in frames if not self._is_done(frame)]

    def write(self, data: DataCollection, frame: int) -> None:
        with whole_file(self._part(frame)) as draft:
            if self.table:
                columns = table_columns(data, self.table)
            else:
                columns = particle_columns(data, self.properties)
            if self._kind in NUMPY:
                write_records(frame, columns, draft)
            elif self.table:
                write_table(frame, columns, draft)
            else:
                write_particles(data, frame, columns, draft, self._kind)
            if self._per_frame:
                self._join([draft], self.path_of(frame))
                draft.write_bytes(b"")  # The part now only marks the frame as done.

    def finish(self, frames: range) -> None:
        if not all(map(self._is_done, frames)):
            raise DLDError(
                f"Some frames have not arrived in {self._folder}. "
                "Write to a folder that all workers share, and run the command again."
            )
        if not self._per_frame:
            self._join([self._part(frame) for frame in frames], Path(self.output))
        self._remove_parts()

    def abandon(self) -> None:
        """After a failure, keep the folder only if it holds finished frames."""
        if not any(self._folder.glob("frame-*")):
            self._remove_parts()

    @property
    def _kind(self) -> str:
        return "." + self.output.lower().removesuffix(".gz").rpartition(".")[2]

    @property
    def _per_frame(self) -> bool:
        return "*" in Path(self.output).name

    @property
    def _folder(self) -> Path:
        path = Path(self.output)
        return path.with_name(f".{path.name.replace('*', '#')}.parts")

    def _part(self, frame: int) -> Path:
        return self._folder / f"frame-{frame}"

    def _is_done(self, frame: int) -> bool:
        return self._part(frame).exists() and (not self._per_frame or self.path_of(frame).exists())

    def _join(self, parts: list[Path], path: Path) -> None:
        with whole_file(path, self._folder) as draft:
            if self._kind in NUMPY:
                join_records(parts, draft)
            else:
                join_text(parts, draft, self._kind)

    def _remove_parts(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
