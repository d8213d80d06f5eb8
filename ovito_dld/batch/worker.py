"""The work on single frames, in this process or in others."""

import json
import os
import tempfile
import uuid
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from ovito.pipeline import Pipeline

from ovito_dld.batch.checkpoints import Checkpoints
from ovito_dld.batch.economy import shares_tiles, stored_outputs, tile_size_for
from ovito_dld.batch.export import Export
from ovito_dld.batch.job import Job, collected_notes
from ovito_dld.batch.records import core_record
from ovito_dld.batch.remote import Task
from ovito_dld.batch.scheduling import Teller, on_cluster, on_processes
from ovito_dld.batch.tiles import FrameTiles, Runner
from ovito_dld.errors import DLDError, one_line
from ovito_dld.modifiers.deformation import DiscreteLocalDeformationModifier
from ovito_dld.ovito_tools.outputs import find_outputs

Result = dict[str, Any]  # frame, summary, notes; and without an export, cores

_pipelines: dict[str, Pipeline] = {}  # that of a worker's latest run, with its reference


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
        tiles = _Tiles(str(folder), size)
        if parallel and not (size and shares_tiles(atoms, len(frames), jobs)):
            yield from runner(frame_tasks(job, export, frames, tiles))
            return
        for frame in frames:
            yield process_frame(pipeline, export, frame, tiles, runner if parallel else None)


class _Tiles(NamedTuple):
    folder: str
    size: int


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
    pipeline: Pipeline,
    export: Export | None,
    frame: int,
    tiles: _Tiles,
    runner: Runner | None = None,
) -> Result:
    """`runner` works on the tiles, if there are any; without it this process does."""
    tiling = FrameTiles(Path(tiles.folder, f"tiles-{frame}"), tiles.size, runner)
    with collected_notes() as notes, tiling.in_use() if tiles.size else nullcontext():
        try:
            data = pipeline.compute(frame)
        except (DLDError, RuntimeError) as error:
            raise DLDError(f"Frame {frame}: {one_line(error)}") from error
        if export is not None:
            export.write(data, frame)
    result = {"frame": frame, "summary": find_outputs(data).attribute("summary"), "notes": notes}
    return result | {"cores": core_record(data, frame)} if export is None else result


def frame_tasks(
    job: Job, export: Export | None, frames: Sequence[int], tiles: _Tiles
) -> list[Task]:
    # A cluster's workers outlive a run, and must not answer the next from files read in this one.
    shared = {"run": uuid.uuid4().hex, "job": asdict(job), "export": export and asdict(export)}
    return [
        Task(f"frame {k}", f"{__name__}:frame_task", shared | {"frame": k, "tiles": tiles})
        for k in frames
    ]


def frame_task(
    run: str, job: dict[str, Any], export: dict[str, Any] | None, frame: int, tiles: list[Any]
) -> Result:
    if run not in _pipelines:
        _pipelines.clear()
        with collected_notes():  # The parent has opened the same files, and told these.
            _pipelines[run] = Job(**job).pipeline()
    return process_frame(
        _pipelines[run], Export(**export) if export else None, frame, _Tiles(*tiles)
    )
