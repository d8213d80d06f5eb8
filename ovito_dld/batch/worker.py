"""The work on single frames. Run as a module, it serves requests on its standard streams."""

import json
import os
import signal
import sys
from typing import Any

from ovito.pipeline import Pipeline

from ovito_dld.batch.export import Export
from ovito_dld.batch.job import Job, collected_notes
from ovito_dld.batch.records import core_record
from ovito_dld.errors import DLDError, one_line
from ovito_dld.ovito_tools.outputs import find_outputs

Result = dict[str, Any]  # frame, summary, notes; and without an export, cores


def process_frame(pipeline: Pipeline, export: Export | None, frame: int) -> Result:
    try:
        with collected_notes() as notes:
            data = pipeline.compute(frame)
    except (DLDError, RuntimeError) as error:
        raise DLDError(f"Frame {frame}: {one_line(error)}") from error
    result = {"frame": frame, "summary": find_outputs(data).attribute("summary"), "notes": notes}
    if export is None:
        return result | {"cores": core_record(data, frame)}
    export.write(data, frame)
    return result


def _serve() -> None:
    """One line of JSON per request and per answer. It ends when its parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent reports a Ctrl-C.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # Whatever a library prints must not pass for an answer.
    run, pipeline = None, None
    for line in sys.stdin:
        request = json.loads(line)
        try:
            if run != request["run"]:
                run, pipeline = request["run"], Job(**request["job"]).pipeline()
            export = request["export"] and Export(**request["export"])
            answer = process_frame(pipeline, export, request["frame"])
        except Exception as error:
            answer = {"error": one_line(error)}
        try:
            print(json.dumps(answer), file=answers, flush=True)
        except BrokenPipeError:
            os._exit(0)


if __name__ == "__main__":
    _serve()
