"""What to analyse and how, as plain data that can be sent to another process."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ovito.io import import_file
from ovito.pipeline import Pipeline, PipelineNode

from ovito_dld.errors import DLDError, DLDWarning, one_line
from ovito_dld.modifiers.cores import DislocationCoresModifier
from ovito_dld.modifiers.deformation import DiscreteLocalDeformationModifier
from ovito_dld.modifiers.periodic_flags import PeriodicFlagsModifier
from ovito_dld.readers.detection import appearance
from ovito_dld.readers.displacement_table import DisplacementTableReader
from ovito_dld.readers.point_table import PointTableReader
from ovito_dld.readers.points import is_point_table
from ovito_dld.readers.recoded_text import RecodedTextReader
from ovito_dld.runtime.types import Steps

Watcher = Callable[[float | str], None]  # is told each step of a modifier's progress


@dataclass(frozen=True)
class Job:
    inputs: list[str]
    reference: str | None
    reader_options: dict[str, Any]
    settings: dict[str, Any]  # of the deformation modifier
    core_settings: dict[str, Any] | None = None  # None: no search for cores
    pbc: Sequence[bool] | None = None  # None: the periodic flags that the files state

    @property
    def files(self) -> list[Path]:
        """The local files that the job reads."""
        names = [*self.inputs, *([self.reference] if self.reference else [])]
        return [Path(name) for name in names if "://" not in name]

    def opened(self, reference: bool = False) -> Pipeline:
        """The bare inputs, or the bare reference."""
        names = [self.reference] if reference and self.reference else self.inputs
        with _reading(names[0]):
            return _imported(names, self._options_for(names[0]))

    def _options_for(self, name: str) -> dict[str, Any]:
        return self.reader_options if Path(name).suffix == Path(self.inputs[0]).suffix else {}

    def pipeline(self, watcher: Watcher | None = None, *sources: PipelineNode) -> Pipeline:
        """`sources` stand in for the inputs and the reference.

        With a `watcher`, the pipeline cannot be saved in a scene.
        """
        pipeline = Pipeline(source=sources[0]) if sources else self.opened()
        modifier = _watched(DiscreteLocalDeformationModifier, watcher)(**self.settings)
        if sources[1:]:
            modifier.reference = sources[1]
        elif self.reference:
            with _reading(self.reference):
                options = _with_reader(self.reference, self._options_for(self.reference))
                modifier.reference.load(self.reference, **options)
        if self.pbc is not None:
            flags = dict(zip("xyz", map(bool, self.pbc), strict=True))
            # A unit cell or a small block stays periodic.
            if self.reference and 2 * _count(modifier.reference) > _count(pipeline.source):
                reference = Pipeline(source=modifier.reference)
                reference.modifiers.append(PeriodicFlagsModifier(**flags))
                modifier.reference = reference
            pipeline.modifiers.append(PeriodicFlagsModifier(**flags))
        pipeline.modifiers.append(modifier)
        if self.core_settings is not None:
            cores = _watched(DislocationCoresModifier, watcher)(**self.core_settings)
            pipeline.modifiers.append(cores)
        return pipeline


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """A list that, on leaving, holds the text of each warning given meanwhile."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DLDWarning)
        yield notes
    notes += dict.fromkeys(str(warning.message) for warning in caught)


def _imported(names: list[str], options: dict[str, Any]) -> Pipeline:
    source = names if names[1:] else names[0]
    try:
        return import_file(source, **_with_reader(names[0], options))
    except RuntimeError as error:
        if not re.search(r"Invalid number of particles in line \d+ of XYZ file:\s*$", str(error)):
            raise
        return import_file(source, input_format=RecodedTextReader, options=repr(options))  # blanks


def _with_reader(name: str, options: dict[str, Any]) -> dict[str, Any]:
    """OVITO tries its own readers first, and can take a table for a POSCAR or an XYZ file."""
    if "://" in name or "input_format" in options:
        return options
    if isinstance(options.get("columns"), str):
        plain = options.keys() <= {"columns", "decimal", "encoding"}
        points = plain and is_point_table(name, options["columns"], options.get("encoding", ""))
        return options | {"input_format": PointTableReader if points else DisplacementTableReader}
    if RecodedTextReader.detect(name):
        return {"input_format": RecodedTextReader, "options": repr(options)}
    return options


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, AttributeError, KeyError, TypeError) as error:
        if "detect" in str(error) and "://" not in name:
            raise DLDError(f"{name} cannot be read. {appearance(name)}") from error
        raise DLDError(
            f"{name} cannot be read: {one_line(error).rstrip('.')}. "
            "Check the file, and see --columns and --input-option."
        ) from error


def _count(source: PipelineNode) -> int:
    particles = source.compute(0).particles
    return 0 if particles is None else int(particles.count)


def _watched(modifier: Any, watcher: Watcher | None) -> Any:
    if watcher is None:
        return modifier

    def modify(self: Any, data: Any, **context: Any) -> Steps[None]:
        for step in modifier.modify(self, data, **context):
            watcher(step)
            yield step

    return type(modifier)(modifier.__name__, (modifier,), {"modify": modify})
