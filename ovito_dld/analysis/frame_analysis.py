"""The analysis of one frame: pair, fit, derive and report."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ovito_dld.analysis.correspondence import Comparison
from ovito_dld.analysis.crystal_pairing import CrystalPairing
from ovito_dld.analysis.measured_fields import (
    is_curved,
    note_blank_outputs,
    pairing_to_fit,
    without_outliers,
)
from ovito_dld.analysis.plan import LABELS, Output, plan_outputs
from ovito_dld.analysis.report import Report, describe
from ovito_dld.analysis.slip_measures import add_slip_measures
from ovito_dld.analysis.tensor_fields import fill_tensors, weight_of
from ovito_dld.analysis.tiled_fits import fill_in_tiles
from ovito_dld.errors import DLDError
from ovito_dld.frames.frame import Frame
from ovito_dld.grains.interfaces import find_boundaries
from ovito_dld.grains.labels import label_grains, twin_groups, twinned_share
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.memory import require_memory
from ovito_dld.runtime.storage import large_empty
from ovito_dld.runtime.types import Array, Labels, Mask, Steps
from ovito_dld.status import Status

WORK_PER_POINT = 400  # bytes, beside the outputs
HELD_IN_TILES = 30  # bytes per point, at least, in the process that holds a tiled frame
MOST_POINTS = 2**31 - 3  # Indices of points are kept in 32 bits.

Allocate = Callable[[Output], Array]  # gives the contiguous (N, 3, …, 3) array of an output


def bytes_per_point(parameters: Parameters) -> float:
    stored = sum(3**o.rank * np.dtype(o.dtype).itemsize for o in plan_outputs(parameters))
    return float(stored + WORK_PER_POINT)


def require_room(frame: Frame, parameters: Parameters) -> None:
    count = len(frame)
    frame.require_within("cutoff", parameters.cutoff)
    if count > MOST_POINTS:
        raise DLDError(f"A frame holds at most {MOST_POINTS} particles. Cut this one into parts.")
    if frame.tiling is not None:
        purpose = f"Even in tiles, the grains of {count} particles"
        require_memory(count * HELD_IN_TILES, purpose, "Use a larger machine, or cut the frame.")
        return
    values = sum(3**output.rank for output in plan_outputs(parameters))
    require_memory(
        count * bytes_per_point(parameters),
        f"Order {parameters.order}, with {values} values for each of {count} particles,",
        "Lower the order, keep fewer outputs, choose single precision, or use the command "
        "ovito-dld, which cuts a large frame into tiles.",
    )


def _plain_array(frame: Frame, output: Output) -> Array:
    return large_empty((len(frame), *[3] * output.rank), output.dtype, frame.positions)


def analyze_frame(
    comparison: Comparison,
    frame: Frame,
    allocate: Allocate | None = None,
    structures: Labels | None = None,
    selection: Mask | None = None,
) -> Steps[Report]:
    """Pair the bonds of `frame`, and fill the outputs that the parameters ask for.

    `structures` are those of an upstream identification. Points outside `selection` get NaN.
    """
    parameters = comparison.parameters
    allocate = allocate or partial(_plain_array, frame)
    if parameters.robust:
        frame, outliers = yield from without_outliers(comparison, frame)
    correspondence = yield from comparison.pair(frame, structures)
    weight = weight_of(parameters, correspondence.pairing.spacing)
    pairing = pairing_to_fit(correspondence, parameters, weight)
    outputs = plan_outputs(parameters)
    arrays = {}
    for output in outputs:
        yield 0.0
        arrays[output.name] = allocate(output)
    report = Report(arrays, notes=correspondence.notes)
    if parameters.robust:
        arrays["DLD Outlier"][:], report.attributes["outliers"] = outliers, int(outliers.sum())
    if correspondence.lattice is not None:
        yield from _add_grains(correspondence.lattice, allocate, report)
    if frame.tiling is not None:
        yield from fill_in_tiles(pairing, parameters, report)
    else:
        yield from fill_tensors(pairing, parameters, report)
    note_blank_outputs(parameters, report)
    yield from add_slip_measures(comparison, correspondence, report)
    if selection is not None:
        for values in arrays.values():
            values[~selection] = np.nan if values.dtype.kind == "f" else 0
        arrays["DLD Status"][~selection] = Status.NOT_SELECTED
    yield from describe(correspondence, structures, report)
    if is_curved(correspondence):
        report.attributes["surface"] = "curved"
        report.attributes["summary"] += " The fits follow a curved surface."
    elif comparison.reference is not None and comparison.reference.frame.normal is not None:
        report.attributes["surface"] = "flat"
    return report


def _add_grains(found: CrystalPairing, allocate: Allocate, report: Report) -> Steps[None]:
    grains = found.pairing.grains
    labels, table, turns = label_grains(grains, found.axes)
    for output in LABELS:
        report.arrays[output.name] = allocate(output)
        report.arrays[output.name][:] = labels.pop(output.name)
    boundaries, report.labels["Twin Plane"] = yield from find_boundaries(
        grains.bonds, report.arrays["DLD Grain"], turns, np.append(0, table["Phase"] - 1),
        found.crystals,
    )  # fmt: skip
    table["Twin Group"] = twin_groups(table, boundaries)
    report.tables |= {"dld-grains": table, "dld-boundaries": boundaries}
    report.attributes["twinned_share"] = twinned_share(table, boundaries)
