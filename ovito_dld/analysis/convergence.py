"""How the measures change as the neighbourhoods take in more shells."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ovito_dld.analysis.arrays import local_deformation
from ovito_dld.errors import DLDError, DLDWarning
from ovito_dld.frames.frame import Frame, make_frame
from ovito_dld.measures.norms import frobenius
from ovito_dld.neighborhoods.sampling import sample_neighbors
from ovito_dld.neighborhoods.shell_rule import SHELL_GAP
from ovito_dld.runtime.chunks import run
from ovito_dld.runtime.types import Scalars, Tensors

MAX_STEPS = 12
STEP_WITHOUT_SHELLS = 1.2  # the ratio of one cutoff to the last
WIDEST_STEP = 0.8  # of the spacing: how far beyond a cutoff the next one may lie
LEAST_BONDS = 36  # per point of the sample: enough to show the first gaps
TYPICAL = 0.25  # the quantile of a neighbour's distance that surfaces and defects do not raise
CLEAR_GAP = 2  # times the gap between neighbours at uniform density: a wider one ends a shell


def convergence_study(
    current: ArrayLike,
    reference: ArrayLike | None = None,
    *,
    steps: int = 4,
    cutoffs: ArrayLike | None = None,
    **arguments: Any,
) -> dict[str, Scalars]:
    """Run `local_deformation`, whose `arguments` these are, with ever wider neighbourhoods.

    `current` and `reference` are positions, (N, 3) or (N, 2).
    The first of the `steps` has the automatic or the given `cutoff`. Each further one adds a
    shell, or a fifth to the radius where there are no shells. `cutoffs` replaces that series.

    Returns:
        Columns with one row per step: "Cutoff", "Neighbors" (the median) and "Undetermined".
        For each measure, such as "G Minus", there are "RMS G Minus" of its Frobenius norm, and
        "RMS Change G Minus" and "Max Change G Minus" of the norm of its change since the step
        before. Particles with NaN are left out.

    >>> grid = np.indices((7, 7, 7)).reshape(3, -1).T
    >>> convergence_study(1.01 * grid, grid, steps=2)["Cutoff"].round(2)
    array([1.21, 1.57])
    """
    rows: list[dict[str, float]] = []
    last: dict[str, Tensors] = {}
    if cutoffs is None:
        radii = _series(current, reference, steps, arguments)
    else:
        radii = _checked(cutoffs, arguments)
    for cutoff in radii:
        result = local_deformation(current, reference, **{**arguments, "cutoff": cutoff})
        row = {
            "Cutoff": cutoff,
            "Neighbors": float(np.median(result["DLD Neighbors"])),
            "Undetermined": result.attributes["undetermined"],
        }
        for name, values in result.items():
            if values.dtype.kind == "f":
                row[f"RMS {name}"] = _sizes(values)[0]
                change = _sizes(values - last.get(name, np.nan))
                row[f"RMS Change {name}"], row[f"Max Change {name}"] = change
                last[name] = values
        rows.append(row)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _sizes(values: Tensors) -> tuple[float, float]:
    """The root mean square and the largest of the norms."""
    norms = frobenius(values)
    norms = norms[~np.isnan(norms)]
    return (np.sqrt(np.mean(norms**2)), norms.max()) if len(norms) else (np.nan, np.nan)


def _checked(cutoffs: ArrayLike, arguments: dict[str, Any]) -> list[float]:
    if arguments.get("cutoff"):
        raise DLDError("Both cutoff and cutoffs are given. Leave one out.")
    radii = np.asarray(cutoffs)
    if radii.ndim != 1 or not len(radii) or radii.dtype.kind not in "iuf" or not np.all(radii > 0):
        raise DLDError(f"cutoffs cannot be {cutoffs!r}. Give a list of lengths above 0.")
    return [float(radius) for radius in radii]


def _series(
    current: ArrayLike, reference: ArrayLike | None, steps: int, arguments: dict[str, Any]
) -> list[float]:
    if not (isinstance(steps, Integral) and 1 <= steps <= MAX_STEPS):
        raise DLDError(
            f"steps cannot be {steps!r}. Give a whole number from 1 to {MAX_STEPS}, or cutoffs."
        )
    with warnings.catch_warnings(action="ignore", category=DLDWarning):  # The steps repeat them.
        radii = [local_deformation(current, reference, **arguments).attributes["cutoff"]]
    cell, pbc = arguments.get("cell"), arguments.get("pbc")
    if reference is None:
        frame = make_frame(current, cell, pbc)
    else:
        own_cell, own_pbc = arguments.get("reference_cell"), arguments.get("reference_pbc")
        frame = make_frame(
            reference, cell if own_cell is None else own_cell, pbc if own_pbc is None else own_pbc
        )
    while len(radii) < steps:
        radii.append(_next_cutoff(frame.as_sheet(), radii[-1]))
    return radii


def _next_cutoff(frame: Frame, cutoff: float) -> float:
    """The middle of the gap behind the next shell."""
    sample = run(sample_neighbors(frame))
    farthest = cutoff + WIDEST_STEP * sample.spacing
    bonds = int(sample.typical_count(farthest + sample.spacing / 2))
    sample = run(sample_neighbors(frame, max(bonds, LEAST_BONDS)))
    # The typical distance of the first, second, … neighbour: heat and defects leave its gaps open.
    distances = np.nan_to_num(sample.distances, nan=np.inf)
    typical = np.quantile(distances, TYPICAL, axis=0, method="lower")
    typical = typical[np.isfinite(typical)]
    inner, outer = typical[:-1], typical[1:]
    even = inner / (sample.dimensions * np.arange(1, len(typical)))  # the gaps at uniform density
    middles = (inner + outer) / 2
    ends = outer - inner > np.maximum(SHELL_GAP * sample.spacing, CLEAR_GAP * even)
    ends &= (inner > cutoff) & (middles <= farthest)
    return float(middles[ends][0]) if ends.any() else STEP_WITHOUT_SHELLS * cutoff
