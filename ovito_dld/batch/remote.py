"""A task handed to a worker process. Run as a module, this is that process.

OVITO runs only on a process's main thread, and Dask runs tasks on others. So each thread keeps a
worker process, which in turn keeps what its tasks share. This module does not import OVITO.
"""

import json
import os
import pkgutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from ovito_dld.errors import DLDError, one_line

ATTEMPTS = 3  # processes that may die on one task before the run gives up


class Task(NamedTuple):
    """A call whose arguments and result are JSON data. It must be safe to repeat."""

    name: str  # for messages: "frame 3"
    function: str  # "package.module:function"
    arguments: dict[str, Any]  # by keyword


# It yields the number and the result of each task, as they are finished.
Runner = Callable[[Sequence[Task]], Iterator[tuple[int, Any]]]


class Workers:
    """A worker process for each thread that calls `run`."""

    def __init__(self, threads: int | None = None) -> None:
        """Each gets `threads` threads; by default OVITO_THREAD_COUNT, or one."""
        self._threads, self._stopped, self._lock = threads, False, threading.Lock()
        self._processes: dict[int, subprocess.Popen[bytes]] = {}

    def run(self, task: Task) -> Any:
        for _ in range(ATTEMPTS):
            process = self._process()
            assert process.stdin is not None and process.stdout is not None
            with suppress(OSError):  # It has died; the missing answer tells.
                process.stdin.write(json.dumps(task).encode() + b"\n")
                process.stdin.flush()
            if (line := process.stdout.readline()).endswith(b"\n"):
                answer = json.loads(line)
                if "error" in answer:
                    raise DLDError(answer["error"])
                return answer["result"]
            process.kill()
            process.wait()
        raise DLDError(
            f"The process that worked on {task.name} has died {ATTEMPTS} times, perhaps for lack "
            "of memory. Run the command again, with fewer workers; it resumes."
        )

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
        for process in self._processes.values():
            process.kill()
            process.wait()

    def _process(self) -> "subprocess.Popen[bytes]":
        thread = threading.get_ident()
        with self._lock:
            if self._stopped:
                raise DLDError("The run was stopped.")
            if thread not in self._processes or self._processes[thread].poll() is not None:
                threads = self._threads or os.environ.get("OVITO_THREAD_COUNT", 1)
                self._processes[thread] = subprocess.Popen(
                    [sys.executable, "-m", "ovito_dld.batch.remote"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | {"OVITO_THREAD_COUNT": str(threads)},
                )
            return self._processes[thread]


_CLUSTER_WORKERS = Workers()


def run_on_cluster_worker(task: Task) -> Any:
    return _CLUSTER_WORKERS.run(Task(*task))


def run_here(task: Task) -> Any:
    return pkgutil.resolve_name(task.function)(**task.arguments)


def _serve() -> None:
    """One line of JSON per task and per answer. It ends when its parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent reports a Ctrl-C.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must not pass for an answer.
    for line in sys.stdin.buffer:
        try:
            answer = json.dumps({"result": run_here(Task(*json.loads(line)))})
        except Exception as error:
            answer = json.dumps({"error": one_line(error)})
        try:
            answers.write(answer.encode() + b"\n")
            answers.flush()
        except OSError:
            os._exit(0)


if __name__ == "__main__":
    _serve()
