"""Tasks run on local processes or a Dask cluster. Results come as they are finished."""

import logging
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from ovito_dld.batch.remote import Runner, Task, Workers, run_here, run_on_cluster_worker
from ovito_dld.errors import DLDError, one_line
from ovito_dld.runtime.chunks import thread_count

CONNECT_TIMEOUT = 10  # seconds
CHECK_INTERVAL = 3  # seconds without a result, after which the cluster is asked how it is

Teller = Callable[[str], None]  # passes a note to the user


def in_this_process(tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
    return enumerate(map(run_here, tasks))


@contextmanager
def on_processes(count: int) -> Iterator[Runner]:
    """The `count` processes share this machine's cores."""
    workers, pool = Workers(max(1, thread_count() // count)), ThreadPoolExecutor(count)

    def runner(tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        numbers = {pool.submit(workers.run, task): k for k, task in enumerate(tasks)}
        return ((numbers[future], future.result()) for future in as_completed(numbers))

    try:
        yield runner
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        workers.stop()


@contextmanager
def on_cluster(address: str, tell: Teller) -> Iterator[Runner]:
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
        yield partial(_cluster_results, client, address, tell)
    finally:
        with suppress(Exception):  # A lost scheduler does not answer a farewell.
            client.close(timeout=CHECK_INTERVAL)


def _cluster_results(
    client: Any, address: str, tell: Teller, tasks: Sequence[Task]
) -> Iterator[tuple[int, Any]]:
    import distributed

    try:
        yield from _as_finished(client, address, tell, tasks)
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


def _as_finished(
    client: Any, address: str, tell: Teller, tasks: Sequence[Task]
) -> Iterator[tuple[int, Any]]:
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    futures = client.map(run_on_cluster_worker, list(tasks), pure=False)
    for future in futures:
        future.add_done_callback(finished.put)
    numbers = {future.key: k for k, future in enumerate(futures)}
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
            yield numbers[future.key], future.result()
