"""The analysis of one frame: pair, fit, derive and report."""

from collections.abc import Callable

import numpy as np

from ovito_dld.analysis.classical import add_slip_measures
from ovito_dld.analysis.correspondence import Comparison
from ovito_dld.analysis.labels import label_grains
from ovito_dld.analysis.measured import is_curved, pairing_to_fit, strain_inputs, without_outliers
from ovito_dld.analysis.plan import LABELS, Output, families, plan_outputs
from ovito_dld.analysis.report import Report, describe
from ovito_dld.fits.least_squares import Fit, Weight, fit_deformation, fit_gradient
from ovito_dld.frames.frame import Frame
from ovito_dld.pairing.paired import Family, Pairing
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.memory import require_memory
from ovito_dld.runtime.types import Array, Steps
from ovito_dld.status import Status

WORK_PER_POINT = 400  # bytes, beside the outputs
ROWS_PER_CHUNK = 2048

Allocate = Callable[[Output], Array]  # gives the contiguous (N, 3, …, 3) array of an output


def require_room(count: int, parameters: Parameters) -> None:
    values = sum(3**output.rank for output in plan_outputs(parameters))
    require_memory(
        count * (8.0 * values + WORK_PER_POINT),
        f"Order {parameters.order}, with {values} values for each of {count} particles,",
        "Lower the order, switch off a family or other outputs, or analyse fewer particles.",
    )


def analyze_frame(
    comparison: Comparison,
    frame: Frame,
    allocate: Allocate,
    structures: Array | None = None,
    selection: Array | None = None,
) -> Steps[Report]:
    """Fill the outputs. `structures` are those of an upstream identification."""
    parameters = comparison.parameters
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
    arrays["DLD Status"][:] = pairing.status
    report = Report(arrays, notes=correspondence.notes)
    if parameters.robust:
        arrays["DLD Outlier"][:], report.attributes["outliers"] = outliers, int(outliers.sum())
    inputs = dict(arrays)
    if correspondence.lattice is not None:
        labels, report.tables["dld-grains"] = label_grains(correspondence.lattice)
        for output in LABELS:
            arrays[output.name] = allocate(output)
            arrays[output.name][:] = labels.pop(output.name)
    for family in families(parameters):
        yield from _fit_family(pairing, family, parameters, weight, report)
        inputs |= yield from strain_inputs(pairing, family, parameters, weight)
    yield "Deriving measures"
    yield from _derive([output for output in outputs if output.formula], inputs)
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


def weight_of(parameters: Parameters, spacing: float) -> Weight:
    if callable(parameters.weighting):
        return parameters.weighting
    length = parameters.weight_length or spacing
    if parameters.weighting == "gaussian":
        return lambda distances: np.exp(-0.5 * (distances / length) ** 2)
    return None


def _fit_family(
    pairing: Pairing, family: Family, parameters: Parameters, weight: Weight, report: Report
) -> Steps[None]:
    arrays = report.arrays
    status = arrays["DLD Status"]
    unreported = np.empty_like(status)
    for order in range(1, parameters.order + 1):
        name = f"F{order} {family}"
        yield f"Fitting {name}"
        paired = yield from pairing.paired(family, order)
        reported = order == 1 and family == families(parameters)[0]
        counts = arrays["DLD Neighbors"] if reported else unreported
        out = Fit(arrays[name], status, counts, arrays.get(f"Residual {name}"))
        if order == 1:
            yield from fit_deformation(paired, weight, out)
        else:
            yield from fit_gradient(paired, arrays[f"F{order - 1} {family}"], weight, out)
        if order == 2 and parameters.fit == "coupled":
            yield from _couple(pairing, family, parameters, weight, report)
    if parameters.output_s2:
        from ovito_dld.fits.symmetric import fit_symmetric

        yield f"Fitting S2 {family}"
        yield from fit_symmetric(pairing, family, weight, arrays[f"S2 {family}"], status)


def _couple(
    pairing: Pairing, family: Family, parameters: Parameters, weight: Weight, report: Report
) -> Steps[None]:
    from ovito_dld.fits.coupled import fit_coupled

    yield f"Coupling F1 and F2 {family}"
    first, second = (report.arrays[f"F{order} {family}"] for order in (1, 2))
    length, status = parameters.coupling_length, report.arrays["DLD Status"]
    outcome = yield from fit_coupled(pairing, family, weight, length, first, second, status)
    for name, value in outcome._asdict().items():
        value = int(value) if isinstance(value, bool) else value
        report.attributes[f"coupled_{family.lower()}_{name}"] = value
    if not outcome.converged:
        report.notes.append(
            f"The coupled fit of the {family.lower()} family stopped at a relative residual of "
            f"{outcome.residual:.1e}. Try another coupling length, or the hierarchical fit."
        )


def _derive(outputs: list[Output], arrays: dict[str, Array]) -> Steps[None]:
    def derive(start: int, stop: int) -> None:
        for name, _, inputs, formula, *_ in outputs:
            assert formula is not None
            arrays[name][start:stop] = formula(*(arrays[given][start:stop] for given in inputs))

    yield from map_chunks(derive, len(arrays["DLD Status"]), ROWS_PER_CHUNK)
