"""Until cli/commands.py calls `worker.frame_results`."""

import sys
from typing import Any

from ovito_dld.batch import scheduling
from ovito_dld.batch.worker import frame_tasks


def on_processes(job: Any, export: Any, frames: Any, count: int) -> Any:
    return scheduling.on_processes(frame_tasks(job, export, frames), count)


def on_cluster(job: Any, export: Any, frames: Any, address: str) -> Any:
    return scheduling.on_cluster(
        frame_tasks(job, export, frames), address, lambda t: print(t, file=sys.stderr)
    )
