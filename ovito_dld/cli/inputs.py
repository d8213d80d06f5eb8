"""From the command line to a job and its frames.

This module imports nothing heavy, so that `--help` is instant.
"""

import argparse
import ast
import glob
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ovito_dld.errors import DLDError
from ovito_dld.parameters import CoreParameters, Parameters, PipelineParameters

if TYPE_CHECKING:
    from ovito_dld.batch.job import Job

_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".vec", ".xy"}
_TABLE_FLAGS: dict[str, dict[str, Any]] = {
    "positions": {
        "choices": ("auto", "reference", "deformed"),
        "help": "what the table's x, y and z are",
    },
    "quality": {"metavar": "CONDITIONS", "help": "the points to keep, such as 'ZNCC>=0.9'"},
    "frame_per_step": {"action": "store_true", "help": "one frame for each file, not two"},
    "zeros": {
        "choices": ("auto", "measured", "masked"),
        "help": "what a displacement of exactly zero is",
    },
    "decimal": {"choices": ("auto", ".", ","), "metavar": "MARK", "help": "a point or a comma"},
    "encoding": {"metavar": "NAME", "help": "of a file that is not Unicode, such as cp1252"},
}


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the periodic flags, and the options of `DisplacementTableReader`."""
    parser.add_argument_group("periodic boundaries").add_argument(
        "--pbc", nargs=3, type=int, choices=(0, 1), metavar=("X", "Y", "Z"),
        help="1 where the cell is periodic, as in 0 0 1; for formats that do not say",
    )  # fmt: skip
    group = parser.add_argument_group("displacement tables")
    for name, details in _TABLE_FLAGS.items():
        group.add_argument("--" + name.replace("_", "-"), default=argparse.SUPPRESS, **details)


def settings_in(options: argparse.Namespace, *definitions: type) -> dict[str, Any]:
    """The parameters of `definitions` that the user gave."""
    names = [entry.name for definition in definitions for entry in fields(definition)]
    return {name: getattr(options, name) for name in names if hasattr(options, name)}


def job_of(options: argparse.Namespace, cores: bool, **needed: Any) -> "Job":
    """`needed` are the settings that other flags imply."""
    from ovito_dld.batch.job import Job

    Parameters(**settings_in(options, Parameters) | needed)  # Refuses before any file is read.
    settings = settings_in(options, Parameters, PipelineParameters) | needed
    if "frame_offset" in settings:
        settings["use_frame_offset"] = True
    core_settings = settings_in(options, CoreParameters)
    inputs = [name for given in options.inputs for name in _files_named(given)]
    if len({re.sub(r"\d+", "", name) for name in inputs}) == 1:  # A shell puts 10 before 2.
        inputs.sort(key=lambda name: [int(digits) for digits in re.findall(r"\d+", name)])
    return Job(
        inputs,
        options.reference and _located(options.reference),
        _reader_options(options, inputs[0]),
        settings,
        core_settings if cores or core_settings else None,
        options.pbc and tuple(map(bool, options.pbc)),
    )


def frames_of(text: str | None, job: "Job", count: int, every: bool) -> range:
    """Without `text`, the last frame or `every` frame that has a reference."""
    frames = range(count)
    if text is None:
        if every and job.settings.get("use_frame_offset") and not job.reference:
            offset = job.settings.get("frame_offset", PipelineParameters.frame_offset)
            return range(max(0, -offset), min(count, count - offset)) or frames
        return frames if every else frames[-1:]
    try:
        bounds = [int(part) if part.strip() else None for part in text.split(":")]
        if bounds[1:]:
            frames = frames[slice(*bounds)]
        else:
            first = int(text)
            frames = frames[first:][:1] if -count <= first < count else range(0)
    except (ValueError, TypeError):
        raise DLDError(f"--frames cannot be {text}. Give a number, or A:B or A:B:STEP.") from None
    if not frames or frames.step < 0:
        raise DLDError(f"--frames {text} selects nothing. Go forwards, within 0 to {count - 1}.")
    return frames


def require_new(paths: Iterable[Path], job: "Job") -> None:
    inputs = {(status.st_dev, status.st_ino) for status in map(Path.stat, job.files)}
    for path in paths:
        if path.exists() and (path.stat().st_dev, path.stat().st_ino) in inputs:
            raise DLDError(f"The output would overwrite the input {path}. Choose another name.")


def _files_named(name: str) -> list[str]:
    path = Path(name)
    if "*" not in path.name or "://" in name:
        return [_located(name)]
    matches = sorted(path.parent.glob("*".join(map(glob.escape, path.name.split("*")))))
    matches = [match for match in matches if match.is_file() and not match.name.startswith(".")]
    if not matches:
        raise DLDError(f"No file matches {name}. Check the pattern and the folder.")
    return [str(match.absolute()) for match in matches]


def _located(name: str) -> str:
    if "://" in name:
        return name
    if not Path(name).is_file():
        raise DLDError(f"There is no file {name}. Check the name and the folder.")
    return str(Path(name).absolute())


def _is_table(name: str) -> bool:
    """Even of unknown names, so that the reader of tables can list them and suggest a mapping."""
    from ovito_dld.readers.detection import is_any_table
    from ovito_dld.readers.points import is_point_table

    suffix = Path(name.lower().removesuffix(".gz")).suffix
    with suppress(DLDError):
        return suffix in _TABLE_SUFFIXES and (is_any_table(name) or is_point_table(name))
    return False


def _reader_options(options: argparse.Namespace, first: str) -> dict[str, Any]:
    found = {name: getattr(options, name) for name in _TABLE_FLAGS if hasattr(options, name)}
    plain = not (options.columns or options.input_option)
    if found or "=" in (options.columns or "") or (plain and _is_table(first)):
        found["columns"] = options.columns or ""  # As text, it selects a reader of tables.
    elif options.columns:
        found["columns"] = [name.strip() or None for name in options.columns.split(",")]
    for option in options.input_option:
        key, equals, value = option.partition("=")
        if not equals:
            raise DLDError(f"--input-option {option} has no value. Write it as KEY=VALUE.")
        try:
            found[key] = ast.literal_eval({"true": "True", "false": "False"}.get(value, value))
        except (ValueError, SyntaxError):
            found[key] = value
    return found
