"""A job over many frames: who reads them, and whether the workers get frames or tiles."""

import json
import os
import tempfile
import uuid
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

from ovito.pipeline import Pipeline

from ovito_dld.batch.checkpoints import Checkpoints
from ovito_dld.batch.export import Export
from ovito_dld.batch.frame_tiles import FrameTiles, work_folder
from ovito_dld.batch.job import Job, Watcher
from ovito_dld.batch.memory_plan import may_be_large, shares_tiles, stored_outputs, tile_size_for
from ovito_dld.batch.remote import Runner
from ovito_dld.batch.remote_source import RemoteFiles, survey_of
from ovito_dld.batch.scheduling import Teller, in_this_process, on_cluster, on_processes
from ovito_dld.batch.worker import Result, frame_tasks, hand_down, process_frame, scratch_for
from ovito_dld.errors import DLDError
from ovito_dld.modifiers.deformation import DiscreteLocalDeformationModifier


class Resources(NamedTuple):
    jobs: int = 1  # local processes
    scheduler: str | None = None  # of a Dask cluster
    tile_size: int | None = None  # atoms; 0: no tiles; None: automatic


class Run:
    """It opens the job's files. Its workers last until `stack` is closed."""

    def __init__(
        self, job: Job, resources: Resources, watcher: Watcher, tell: Teller, stack: ExitStack
    ) -> None:
        if resources.jobs < 1:
            raise DLDError(f"--jobs cannot be {resources.jobs}. Give 1 or more.")
        self._job, self._resources, self._watcher, self._tell = job, resources, watcher, tell
        # A cluster's workers outlive a run, and must not answer the next from its files.
        self._stack, self._name = stack, uuid.uuid4().hex
        self._runner: Runner | None = None
        self._remote: list[RemoteFiles] = []
        self._pipeline: Pipeline | None = None
        if (resources.scheduler or resources.jobs > 1) and may_be_large(job, resources.tile_size):
            runner, kinds = self._workers(resources.jobs), [False, True][: 1 + bool(job.reference)]
            self._remote = [RemoteFiles(job, kind, self._name, runner) for kind in kinds]
            self.survey = self._remote[0].survey
        else:
            self._pipeline = job.pipeline(watcher)
            self.survey = survey_of(self._pipeline)

    def results(self, export: Export | None, frames: Sequence[int]) -> Iterator[Result]:
        """In any order."""
        if not frames:
            return
        (jobs, scheduler, given), (_, atoms, own, _) = self._resources, self.survey
        size = tile_size_for(given, self._job, atoms, len(frames), min(jobs, len(frames)))
        settings = stored_outputs(self._job, export, own, tiled=bool(size))
        job = replace(self._job, settings=self._job.settings | settings)
        parallel = bool(scheduler) or (jobs > 1 and (len(frames) > 1 or size > 0))
        with _tile_folder(job, export, size) as folder, ExitStack() as stack:
            by_frame = parallel and not (size and shares_tiles(atoms, len(frames), jobs))
            # The user's folder for scratch may be a disk that other machines cannot see.
            scratch = folder if scheduler and not by_frame else scratch_for(folder)
            if size:
                stack.enter_context(work_folder(folder, scratch))
            if by_frame:
                tasks = frame_tasks(self._name, job, export, frames, str(folder), size)
                yield from (result for _, result in self._workers(min(jobs, len(frames)))(tasks))
                return
            runner = self._workers(jobs) if parallel else in_this_process
            tiling = FrameTiles(size, runner, folder, scratch) if size else None
            pipeline = self._pipeline_for(job, tiling)
            for frame in frames:
                yield process_frame(pipeline, export, frame, tiling)

    def _workers(self, processes: int) -> Runner:
        if self._runner is None:
            address = self._resources.scheduler
            workers = on_cluster(address, self._tell) if address else on_processes(processes)
            self._runner = self._stack.enter_context(workers)
        return self._runner

    def _pipeline_for(self, job: Job, tiling: FrameTiles | None) -> Pipeline:
        if (pipeline := self._pipeline) is not None:
            for modifier in (getattr(entry, "delegate", entry) for entry in pipeline.modifiers):
                if isinstance(modifier, DiscreteLocalDeformationModifier):
                    modifier.outputs = job.settings.get("outputs", modifier.outputs)
        elif tiling is None or any(files.survey.measured for files in self._remote):
            pipeline = job.pipeline(self._watcher)
        else:
            pipeline = job.pipeline(self._watcher, *(own.source(tiling) for own in self._remote))
        hand_down(pipeline, tiling)
        return pipeline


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
