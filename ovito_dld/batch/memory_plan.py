"""How a run saves memory: it stores only what it writes, and cuts large frames into tiles."""

from dataclasses import fields
from typing import Any

from ovito_dld.analysis.frame_analysis import bytes_per_point
from ovito_dld.analysis.plan import LABELS, offered_outputs
from ovito_dld.batch.export import Export
from ovito_dld.batch.job import Job
from ovito_dld.errors import DLDError
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.memory import memory_limit

TILE_SIZE = 200_000  # atoms
LEAST_TILED = 1_000_000  # atoms; a smaller frame takes under 2 GB in one piece
LEAST_BYTES = 10  # per atom, in a compressed file
LEAST_TILE_SIZE = 100
FEW_FRAMES = 2  # With more, frames in one piece are faster, since they reuse the neighbour search.
MEMORY_SHARE = 0.5  # of the machine's, which frames in one piece may take
HELD_FOR_NEXT = 800  # bytes per atom, which the reference and the next frame's search keep
TILED_BYTES = 200  # per atom, in a process that reads a tiled frame and does all its work


def tile_size_for(given: int | None, job: Job, atoms: int, frames: int, processes: int) -> int:
    """Atoms per tile, or 0 for frames in one piece."""
    if given is not None:
        if given and given < LEAST_TILE_SIZE:
            raise DLDError(
                f"--tile-size cannot be {given}. Give {LEAST_TILE_SIZE} atoms or more, or 0."
            )
        return given if atoms > given else 0
    need = processes * atoms * (bytes_per_point(_parameters(job)) + HELD_FOR_NEXT)
    large = atoms > LEAST_TILED and frames <= FEW_FRAMES
    return TILE_SIZE if atoms > TILE_SIZE and (large or not _fits(need)) else 0


def may_be_large(job: Job, tile_size: int | None) -> bool:
    """Whether its frames may be tiled, as far as can be told before a file is opened."""
    if tile_size is not None:
        return tile_size > 0
    return bool(job.files) and job.files[0].stat().st_size > LEAST_BYTES * LEAST_TILED


def shares_tiles(atoms: int, frames: int, processes: int) -> bool:
    """Whether the workers should get the tiles of one frame after another, and not the frames."""
    return frames <= FEW_FRAMES or frames < processes or not _fits(processes * atoms * TILED_BYTES)


def stored_outputs(job: Job, export: Export | None, own: list[str], tiled: bool) -> dict[str, Any]:
    """The setting that stores no more than the run needs. `own` are the input's properties."""
    parameters, cores = _parameters(job), job.core_settings is not None
    offered = {output.name.lower() for output in (*offered_outputs(parameters), *LABELS)}
    if parameters.outputs != Parameters.outputs:
        names = parameters.outputs.lower().split(",")
    elif export is None or (export.table and cores and tiled):
        names = []
    elif export.properties and not export.table:
        suffix = " " + job.settings.get("suffix", "").strip().lower()
        names = [name.partition(".")[0].lower().removesuffix(suffix) for name in export.properties]
        others = {name for name in names if not (cores and name.startswith("dld "))} - offered
        if others - set(map(str.lower, own)):
            return {}  # The error is to list all that there is.
        names = [name for name in names if name in offered]
        if {"dld status", "dld neighbors"} & set(names):  # These speak of all the fits.
            if parameters.order != 2 or parameters.output_s2:
                return {}
            names.append("g")
    else:
        return {}
    if cores:  # In tiles, the last two are fitted on demand for the atoms of the cores.
        needed = ["f1 minus", "g minus", *([] if tiled else ["f2 minus", "f1 plus"])]
        names += [name for name in needed if name in offered]
    return {"outputs": ", ".join([*names, "dld status"])}


def _parameters(job: Job) -> Parameters:
    names = {entry.name for entry in fields(Parameters)}
    return Parameters(**{name: job.settings[name] for name in names & job.settings.keys()})


def _fits(size: float) -> bool:
    return size < MEMORY_SHARE * memory_limit()
