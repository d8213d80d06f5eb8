"""The work on single frames, in this process or in others."""

import ast
import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any

from ovito.data import DataCollection
from ovito.pipeline import Pipeline

from ovito_dld.batch.export import Export
from ovito_dld.batch.frame_tiles import FrameTiles
from ovito_dld.batch.job import Job, collected_notes
from ovito_dld.batch.records import core_record
from ovito_dld.batch.remote import Task
from ovito_dld.batch.scheduling import in_this_process
from ovito_dld.errors import DLDError, one_line
from ovito_dld.ovito_tools.data import TILING
from ovito_dld.ovito_tools.outputs import find_outputs

Result = dict[str, Any]  # frame, summary, notes; and without an export, its record as cores


def scratch_for(folder: Path) -> Path:
    return Path(os.environ.get("OVITO_DLD_SCRATCH") or folder)


def hand_down(pipeline: Pipeline, tiling: FrameTiles | None) -> None:
    """Let the frames of `pipeline` carry the tiling, if there is one."""

    def attach(frame: int, data: DataCollection) -> None:
        data.attributes[TILING] = tiling

    if tiling is not None:
        pipeline.modifiers.insert(0, attach)


def process_frame(
    pipeline: Pipeline, export: Export | None, frame: int, tiling: FrameTiles | None
) -> Result:
    tiles = tiling.in_use(frame) if tiling else nullcontext()
    with collected_notes() as notes, tiles:
        try:
            data = pipeline.compute(frame)
        except (DLDError, RuntimeError) as error:
            raise DLDError(f"Frame {frame}: {one_line(error)}") from error
        if export is not None:
            export.write(data, frame)
    result = {"frame": frame, "summary": find_outputs(data).attribute("summary"), "notes": notes}
    return result | {"cores": core_record(data, frame)} if export is None else result


def frame_tasks(
    run: str, job: Job, export: Export | None, frames: Sequence[int], folder: str, size: int
) -> list[Task]:
    shared: dict[str, Any] = {"run": run, "folder": folder, "size": size}
    shared |= {"job": asdict(job), "export": export and asdict(export)}
    return [Task(f"frame {k}", f"{__name__}:frame_task", shared | {"frame": k}) for k in frames]


def frame_task(
    run: str, job: dict[str, Any], export: dict[str, Any] | None, frame: int, folder: str, size: int
) -> Result:
    pipeline, tiling = _opened(run, repr(job), Path(folder), size)
    return process_frame(pipeline, Export(**export) if export else None, frame, tiling)


@lru_cache(maxsize=1)
def _opened(run: str, job: str, folder: Path, size: int) -> tuple[Pipeline, FrameTiles | None]:
    """A worker's pipeline, which keeps its reference for the next frame of the same run."""
    with collected_notes():  # The parent has opened the same files, and told these.
        pipeline = Job(**ast.literal_eval(job)).pipeline()
    tiling = FrameTiles(size, in_this_process, folder, scratch_for(folder)) if size else None
    hand_down(pipeline, tiling)
    return pipeline, tiling
