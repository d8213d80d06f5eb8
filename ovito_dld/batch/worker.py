"""The work on single frames, in this process or in others."""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from ovito.pipeline import Pipeline

from ovito_dld.batch.export import Export
from ovito_dld.batch.job import Job, collected_notes
from ovito_dld.batch.records import core_record
from ovito_dld.batch.remote import Task
from ovito_dld.batch.scheduling import Teller, on_cluster, on_processes
from ovito_dld.errors import DLDError, one_line
from ovito_dld.ovito_tools.outputs import find_outputs

Result = dict[str, Any]  # frame, summary, notes; and without an export, cores

_pipelines: dict[str, Pipeline] = {}  # that of a worker's latest run, with its reference


def frame_results(
    job: Job,
    pipeline: Pipeline,
    export: Export | None,
    frames: Sequence[int],
    jobs: int,
    scheduler: str | None,
    tell: Teller,
) -> Iterator[Result]:
    """From the Dask `scheduler`, from `jobs` local processes, or from `pipeline`; in any order."""
    if jobs < 1:
        raise DLDError(f"--jobs cannot be {jobs}. Give 1 or more.")
    if scheduler:
        return on_cluster(frame_tasks(job, export, frames), scheduler, tell)
    if jobs > 1 and len(frames) > 1:
        return on_processes(frame_tasks(job, export, frames), min(jobs, len(frames)))
    return (process_frame(pipeline, export, frame) for frame in frames)


def process_frame(pipeline: Pipeline, export: Export | None, frame: int) -> Result:
    with collected_notes() as notes:
        try:
            data = pipeline.compute(frame)
        except (DLDError, RuntimeError) as error:
            raise DLDError(f"Frame {frame}: {one_line(error)}") from error
        if export is not None:
            export.write(data, frame)
    result = {"frame": frame, "summary": find_outputs(data).attribute("summary"), "notes": notes}
    return result | {"cores": core_record(data, frame)} if export is None else result


def frame_tasks(job: Job, export: Export | None, frames: Sequence[int]) -> list[Task]:
    # A cluster's workers outlive a run, and must not answer the next from files read in this one.
    shared = {"run": uuid.uuid4().hex, "job": asdict(job), "export": export and asdict(export)}
    return [Task(f"frame {k}", f"{__name__}:frame_task", shared | {"frame": k}) for k in frames]


def frame_task(run: str, job: dict[str, Any], export: dict[str, Any] | None, frame: int) -> Result:
    if run not in _pipelines:
        _pipelines.clear()
        with collected_notes():  # The parent has opened the same files, and told these.
            _pipelines[run] = Job(**job).pipeline()
    return process_frame(_pipelines[run], Export(**export) if export else None, frame)
