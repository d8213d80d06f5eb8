"""Large frames that a worker reads, so that they reach the command only as work files."""

import ast
import warnings
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import traits.api
from ovito.data import DataCollection
from ovito.pipeline import Pipeline, PipelineSourceInterface, PythonSource

from ovito_dld.batch.columns import properties_of
from ovito_dld.batch.frame_tiles import FrameTiles
from ovito_dld.batch.job import Job, collected_notes
from ovito_dld.batch.remote import Runner, Task
from ovito_dld.batch.tile_tasks import load_arrays, save_arrays
from ovito_dld.errors import DLDWarning
from ovito_dld.modifiers.load_steps import is_load_step
from ovito_dld.ovito_tools.data import TILED_INPUT
from ovito_dld.ovito_tools.trajectory import frame_count
from ovito_dld.runtime.tiling import TiledProperty


class Survey(NamedTuple):
    """What is known of the files once they are open."""

    frames: int
    atoms: int  # in the first
    properties: list[str]
    measured: bool  # whether they are load steps, which only OVITO's own particles can hold


def survey_of(pipeline: Pipeline) -> Survey:
    frames, data = frame_count(pipeline), pipeline.source.data
    if not (data and data.particles):
        return Survey(frames, 0, [], False)
    return Survey(frames, data.particles.count, list(data.particles.keys()), is_load_step(data))


class RemoteFiles:
    """The inputs of a job, or its `reference`. `run` tells this command from earlier ones."""

    def __init__(self, job: Job, reference: bool, run: str, runner: Runner) -> None:
        self._runner, self._files = runner, {"run": run, "job": asdict(job), "reference": reference}
        self.survey = Survey(*self._ask("survey_task"))

    def source(self, tiling: FrameTiles) -> PythonSource:
        def create(data: DataCollection, frame: int) -> None:
            path = tiling.new_path()
            content = self._ask("read_task", frame=frame, path=str(path))
            for name, value in content["attributes"].items():
                data.attributes[name] = value
            if content["cell"]:
                data.create_cell(content["cell"], pbc=content["pbc"]).is2D = content["flat"]
            if content["properties"]:
                arrays = load_arrays(path, tiling.mapped(path, writable=False))
                data.create_particles(count=len(arrays[0]))
                data.attributes[TILED_INPUT] = {
                    name: TiledProperty(values, labels, True, standard, dict(types))
                    for values, (name, labels, standard, types) in zip(
                        arrays, content["properties"], strict=True
                    )
                }

        return PythonSource(delegate=_Source(frames=self.survey.frames, fill=create))

    def _ask(self, function: str, **arguments: Any) -> Any:
        task = Task("the reading of a frame", f"{__name__}:{function}", self._files | arguments)
        ((_, (answer, notes)),) = self._runner([task])
        for note in notes:
            warnings.warn(note, DLDWarning, stacklevel=2)
        return answer


class _Source(PipelineSourceInterface):
    frames = traits.api.Int()
    fill = traits.api.Callable()

    def compute_trajectory_length(self, **kwargs: Any) -> int:
        return int(self.frames)

    def create(self, data: DataCollection, *, frame: int, **kwargs: Any) -> None:
        self.fill(data, frame)


def survey_task(run: str, job: dict[str, Any], reference: bool) -> tuple[Survey, list[str]]:
    with collected_notes() as notes:
        survey = survey_of(_opened(run, repr(job), reference))
    return survey, notes


def read_task(
    run: str, job: dict[str, Any], reference: bool, frame: int, path: str
) -> tuple[dict[str, Any], list[str]]:
    """Save the particles' properties, and return the rest of the frame."""
    with collected_notes() as notes:
        data = _opened(run, repr(job), reference).compute(frame)
    cell, particles = data.cell, data.particles
    properties = {} if particles is None else properties_of(particles)
    save_arrays(Path(path), [own.values for own in properties.values()])
    plain = {name: np.asarray(value) for name, value in data.attributes.items()}
    return {
        "attributes": {
            n: v.item() for n, v in plain.items() if v.dtype.kind in "iufU" and not v.ndim
        },
        "cell": None if cell is None else np.array(cell).tolist(),
        "pbc": cell is not None and list(cell.pbc),
        "flat": cell is not None and cell.is2D,
        "properties": [
            (name, own.components, own.standard, list((own.type_names or {}).items()))
            for name, own in properties.items()
        ],
    }, notes


@lru_cache(maxsize=2)
def _opened(run: str, job: str, reference: bool) -> Pipeline:
    """A worker keeps the files open, since finding their frames may take long."""
    return Job(**ast.literal_eval(job)).opened(reference)
