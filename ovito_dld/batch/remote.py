"""A frame handed to a worker process.

OVITO runs only on a process's main thread, and Dask runs tasks on others. So each thread keeps a
worker process, which in turn keeps the work on the reference. This module does not import OVITO.
"""

import json
import os
import subprocess
import sys
import threading
from typing import Any

from ovito_dld.errors import DLDError

_workers: dict[int, "subprocess.Popen[str]"] = {}  # by thread


def process_remotely(
    frame: int, request: dict[str, Any], threads: int | None = None
) -> dict[str, Any]:
    """`threads` limits a new worker; by default it gets the one of this Dask task."""
    thread = threading.get_ident()
    if thread not in _workers or _workers[thread].poll() is not None:
        _workers[thread] = subprocess.Popen(
            [sys.executable, "-m", "ovito_dld.batch.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env={"OVITO_THREAD_COUNT": "1", **os.environ}
            | ({"OVITO_THREAD_COUNT": str(threads)} if threads else {}),
        )
    worker = _workers[thread]
    assert worker.stdin is not None and worker.stdout is not None
    print(json.dumps(request | {"frame": frame}), file=worker.stdin, flush=True)
    if not (line := worker.stdout.readline()):
        worker.wait()
        raise DLDError(
            f"The process that worked on frame {frame} has died, perhaps for lack of memory. "
            "Run the command again, with fewer workers; it resumes."
        )
    answer: dict[str, Any] = json.loads(line)
    if "error" in answer:
        raise DLDError(answer["error"])
    return answer


def stop_workers() -> None:
    while _workers:
        worker = _workers.popitem()[1]
        worker.kill()
        worker.wait()
