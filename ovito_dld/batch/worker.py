"""The work on single frames, in this process or in others."""

import ast
import json
import os
import tempfile
import uuid
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from ovito.data import DataCollection
from ovito.pipeline import Pipeline

from ovito_dld.batch.checkpoints import Checkpoints
from ovito_dld.batch.export import Export
from ovito_dld.batch.job import Job, collected_notes
from ovito_dld.batch.memory_plan import shares_tiles, stored_outputs, tile_size_for
from ovito_dld.batch.records import core_record
from ovito_dld.batch.remote import Task
from ovito_dld.batch.scheduling import Teller, on_cluster, on_processes
from ovito_dld.batch.tile_tasks import FrameTiles, Runner
from ovito_dld.errors import DLDError, one_line
from ovito_dld.modifiers.deformation import DiscreteLocalDeformationModifier
from ovito_dld.ovito_tools.data import TILING
from ovito_dld.ovito_tools.outputs import find_outputs

Result = dict[str, Any]  # frame, summary, notes; and without an export, its record as cores


class Resources(NamedTuple):
    jobs: int = 1  # local processes
    scheduler: str | None = None  # of a Dask cluster
    tile_size: int | None = None  # atoms; 0: no tiles; None: automatic


def frame_results(
    job: Job,
    pipeline: Pipeline,
    export: Export | None,
    frames: Sequence[int],
    resources: Resources,
    tell: Teller,
) -> Iterator[Result]:
    """From a cluster, from local processes, or from `pipeline`; in any order."""
    jobs, scheduler, given = resources
    if jobs < 1:
        raise DLDError(f"--jobs cannot be {jobs}. Give 1 or more.")
    if not frames:
        return
    particles = pipeline.source.data and pipeline.source.data.particles
    atoms, own = (particles.count, list(particles.keys())) if particles else (0, [])
    del particles
    size = tile_size_for(given, job, atoms, len(frames), min(jobs, len(frames)))
    settings = stored_outputs(job, export, own, tiled=bool(size))
    job = replace(job, settings=job.settings | settings)
    for modifier in (getattr(entry, "delegate", entry) for entry in pipeline.modifiers):
        if settings and isinstance(modifier, DiscreteLocalDeformationModifier):
            modifier.outputs = settings["outputs"]

    def runner(tasks: Sequence[Task]) -> Iterator[Any]:
        if scheduler:
            return on_cluster(tasks, scheduler, tell)
        return on_processes(tasks, min(jobs, len(tasks)))

    parallel = bool(scheduler) or (jobs > 1 and (len(frames) > 1 or size > 0))
    with _tile_folder(job, export, size) as folder:
        if parallel and not (size and shares_tiles(atoms, len(frames), jobs)):
            yield from runner(frame_tasks(job, export, frames, str(folder), size))
            return
        tiling = _tiling_of(pipeline, size, runner if parallel else None)
        for frame in frames:
            yield process_frame(pipeline, export, frame, tiling, folder)


def _tiling_of(pipeline: Pipeline, size: int, runner: Runner | None = None) -> FrameTiles | None:
    """Let the frames of `pipeline` carry a tiling, unless `size` is 0."""
    if not size:
        return None
    tiling = FrameTiles(size, runner)

    def hand_down(frame: int, data: DataCollection) -> None:
        data.attributes[TILING] = tiling

    pipeline.modifiers.insert(0, hand_down)
    return tiling


@contextmanager
def _tile_folder(job: Job, export: Export | None, size: int) -> Iterator[Path]:
    """Where finished tiles wait: beside the output, or without one in the working folder."""
    if export is not None or not size:
        yield export.checkpoints.folder if export else Path()
        return
    parent = Path.cwd() if os.access(Path.cwd(), os.W_OK) else Path(tempfile.gettempdir())
    name = f".ovito-dld-{zlib.crc32(json.dumps(asdict(job), sort_keys=True).encode()):08x}.parts"
    checkpoints = Checkpoints(parent / name)
    checkpoints.begin(asdict(job), job.files)
    try:
        yield checkpoints.folder
    finally:
        checkpoints.remove_if_empty()


def process_frame(
    pipeline: Pipeline, export: Export | None, frame: int, tiling: FrameTiles | None, folder: Path
) -> Result:
    tiles = tiling.in_use(folder / f"tiles-{frame}") if tiling else nullcontext()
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
    job: Job, export: Export | None, frames: Sequence[int], folder: str, size: int
) -> list[Task]:
    # A cluster's workers outlive a run, and must not answer the next from files read in this one.
    shared: dict[str, Any] = {"run": uuid.uuid4().hex, "folder": folder, "size": size}
    shared |= {"job": asdict(job), "export": export and asdict(export)}
    return [Task(f"frame {k}", f"{__name__}:frame_task", shared | {"frame": k}) for k in frames]


def frame_task(
    run: str, job: dict[str, Any], export: dict[str, Any] | None, frame: int, folder: str, size: int
) -> Result:
    pipeline, tiling = _opened(run, repr(job), size)
    return process_frame(
        pipeline, Export(**export) if export else None, frame, tiling, Path(folder)
    )


@lru_cache(maxsize=1)
def _opened(run: str, job: str, size: int) -> tuple[Pipeline, FrameTiles | None]:
    """A worker's pipeline, which keeps its reference for the next frame of the same run."""
    with collected_notes():  # The parent has opened the same files, and told these.
        pipeline = Job(**ast.literal_eval(job)).pipeline()
    return pipeline, _tiling_of(pipeline, size)
