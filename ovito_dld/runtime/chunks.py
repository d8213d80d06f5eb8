"""Work in chunks on a thread pool, with progress and cancelling."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from ovito_dld.runtime.types import Steps, T

PROGRESS_INTERVAL = 0.05  # seconds


def thread_count() -> int:
    """The usable cores, within OVITO_THREAD_COUNT."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    limit = os.environ.get("OVITO_THREAD_COUNT", "").strip()
    return min(cores, int(limit)) if limit.isdecimal() and int(limit) > 0 else cores


def map_chunks(work: Callable[[int, int], T], count: int, size: int) -> Steps[list[T]]:
    """Call `work(start, stop)` over `range(count)`, and return the results in order.

    The chunks do not depend on the number of threads, so neither do the results.
    """
    if count <= size:
        return [work(0, count)]
    pool = ThreadPoolExecutor(thread_count())
    try:
        futures = [pool.submit(work, at, min(at + size, count)) for at in range(0, count, size)]
        results = []
        reported = time.monotonic()
        for future in futures:
            results.append(future.result())
            if time.monotonic() - reported > PROGRESS_INTERVAL:
                yield len(results) / len(futures)
                reported = time.monotonic()
        return results
    finally:
        pool.shutdown(cancel_futures=True)


def run(steps: Steps[T]) -> T:
    """Finish `steps` without showing progress."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        result: T = end.value
        return result
