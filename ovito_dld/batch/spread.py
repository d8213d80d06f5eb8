"""Frames spread over local processes or a Dask cluster. Results come as they are finished."""

import logging
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import asdict
from typing import Any

from ovito_dld.batch.export import Export
from ovito_dld.batch.job import Job
from ovito_dld.batch.remote import process_remotely, stop_workers
from ovito_dld.batch.worker import Result
from ovito_dld.errors import DLDError
from ovito_dld.runtime.chunks import thread_count

CONNECT_TIMEOUT = 10  # seconds


def on_processes(
    job: Job, export: Export | None, frames: Sequence[int], count: int
) -> Iterator[Result]:
    request, threads = _request(job, export), max(1, thread_count() // count)
    pool = ThreadPoolExecutor(count)
    try:
        futures = [pool.submit(process_remotely, frame, request, threads) for frame in frames]
        for future in as_completed(futures):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop_workers()


def on_cluster(
    job: Job, export: Export | None, frames: Sequence[int], address: str
) -> Iterator[Result]:
    """The workers must have this package, and see the same files under the same names."""
    try:
        import distributed
    except ImportError as error:
        raise DLDError('--scheduler needs Dask. Run: pip install "dask[distributed]"') from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DLDError(
            f"No Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from error
    with client:
        request = _request(job, export)
        futures = client.map(process_remotely, list(frames), request=request, pure=False)
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise DLDError(
                "The Dask cluster lost a frame for good. Check the workers' logs and their "
                "memory, and run the command again; it resumes."
            ) from error


def _request(job: Job, export: Export | None) -> dict[str, Any]:
    # A cluster's workers outlive a run, and must not answer the next from files read in this one.
    return {"run": uuid.uuid4().hex, "job": asdict(job), "export": export and asdict(export)}
