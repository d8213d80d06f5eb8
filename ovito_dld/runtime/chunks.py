"""Work in chunks on a thread pool, with progress and cancelling."""

import os
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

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
    waiting, results = deque(range(0, count, size)), {}
    total, reported = len(waiting), time.monotonic()

    def take_chunk() -> bool:
        try:
            start = waiting.popleft()
        except IndexError:
            return False
        results[start] = work(start, min(start + size, count))
        return True

    def assist() -> None:
        try:
            while take_chunk():
                pass
        finally:
            waiting.clear()

    # This thread works too, and none is woken per chunk: in a virtual machine that is slow.
    assistants = [_pool().submit(assist) for _ in range(min(thread_count(), total) - 1)]
    try:
        while take_chunk():
            if time.monotonic() - reported > PROGRESS_INTERVAL:
                yield len(results) / total
                reported = time.monotonic()
    finally:
        waiting.clear()
        assistants = [assistant for assistant in assistants if not assistant.cancel()]
        wait(assistants)
    for assistant in assistants:
        assistant.result()  # raises what it has met
    return [results[start] for start in range(0, count, size)]


@cache
def _pool() -> ThreadPoolExecutor:
    """It starts threads only as they are needed, and keeps them."""
    return ThreadPoolExecutor(os.cpu_count(), "ovito_dld")


if hasattr(os, "register_at_fork"):  # A forked process has none of its parent's threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run(steps: Steps[T]) -> T:
    """Finish `steps` without showing progress."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        result: T = end.value
        return result
