"""Tasks run on local processes or a Dask cluster. Results come as they are finished."""

import logging
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import suppress
from typing import Any

from ovito_dld.batch.remote import Task, Workers, run_on_cluster_worker
from ovito_dld.errors import DLDError, one_line
from ovito_dld.runtime.chunks import thread_count

CONNECT_TIMEOUT = 10  # seconds
CHECK_INTERVAL = 3  # seconds without a result, after which the cluster is asked how it is

Teller = Callable[[str], None]  # passes a note to the user


def on_processes(tasks: Sequence[Task], count: int) -> Iterator[Any]:
    """The `count` processes share this machine's cores."""
    workers, pool = Workers(max(1, thread_count() // count)), ThreadPoolExecutor(count)
    try:
        for future in as_completed([pool.submit(workers.run, task) for task in tasks]):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        workers.stop()


def on_cluster(tasks: Sequence[Task], address: str, tell: Teller) -> Iterator[Any]:
    """The scheduler and the workers must have this package; the workers, the same files too."""
    try:
        import distributed
    except ImportError as error:
        raise DLDError('--scheduler needs Dask. Run: pip install "dask[distributed]"') from error
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DLDError(
            f"No Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from error
    try:
        yield from _cluster_results(client, tasks, address, tell)
    except DLDError:
        raise
    except distributed.KilledWorker as error:
        raise DLDError(
            "The Dask cluster lost several workers on one task. Check their logs and their "
            "memory, and run the command again; it resumes."
        ) from error
    except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
        raise DLDError(
            f"The Dask scheduler at {address} was lost, or has cancelled the work. "
            "Start it anew, and run the command again; it resumes."
        ) from error
    except Exception as error:
        raise DLDError(
            "The Dask cluster cannot run the work. Install the same ovito_dld and Dask for the "
            f"scheduler and every worker, and run the command again. It said: {one_line(error)}"
        ) from error
    finally:
        with suppress(Exception):  # A lost scheduler does not answer a farewell.
            client.close(timeout=CHECK_INTERVAL)


def _cluster_results(
    client: Any, tasks: Sequence[Task], address: str, tell: Teller
) -> Iterator[Any]:
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    futures = client.map(run_on_cluster_worker, list(tasks), pure=False)
    for future in futures:
        future.add_done_callback(finished.put)
    left, told = len(futures), False
    while left:
        try:
            future = finished.get(timeout=CHECK_INTERVAL)
        except queue.Empty:
            if client.status != "running":
                raise ConnectionError(address) from None
            if not told and not client.nthreads():
                told = True
                tell(f"The Dask cluster at {address} has no workers. Waiting for one to join.")
        else:
            left -= 1
            yield future.result()
