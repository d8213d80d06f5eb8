"""The analysis as one function of arrays."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ovito_dld.analysis.correspondence import Comparison
from ovito_dld.analysis.frame_analysis import analyze_frame, require_room
from ovito_dld.analysis.reference import prepare_reference
from ovito_dld.analysis.report import Report
from ovito_dld.errors import DLDWarning
from ovito_dld.frames.frame import make_frame
from ovito_dld.frames.matching import match_particles
from ovito_dld.neighborhoods.by_order import NeighborLists
from ovito_dld.parameters import parameters_from
from ovito_dld.runtime.chunks import run
from ovito_dld.runtime.types import Array


class LocalDeformation(Mapping[str, Array]):
    """Arrays by their property names: `result["F2 Minus"]` has shape (N, 3, 3, 3).

    Attributes:
        attributes: What was chosen, such as "correspondence", "cutoff" and "summary".
        tables: The modifier's data tables, each as a dict of columns.
    """

    def __init__(self, report: Report) -> None:
        self._arrays = report.arrays
        self.attributes: dict[str, Any] = report.attributes
        self.tables: dict[str, dict[str, Array]] = report.tables

    def __getitem__(self, name: str) -> Array:
        if name not in self._arrays:
            raise KeyError(f"{name} was not computed. This result has: {', '.join(self._arrays)}.")
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return f"<LocalDeformation: {', '.join(self)}. {self.attributes['summary']}>"


def local_deformation(
    current: ArrayLike,
    reference: ArrayLike | None = None,
    *,
    cell: ArrayLike | None = None,
    reference_cell: ArrayLike | None = None,
    pbc: ArrayLike | None = None,
    reference_pbc: ArrayLike | None = None,
    identifiers: ArrayLike | None = None,
    reference_identifiers: ArrayLike | None = None,
    types: ArrayLike | None = None,
    reference_types: ArrayLike | None = None,
    **parameters: Any,
) -> LocalDeformation:
    """What the modifier computes, from positions of shape (N, 3) or (N, 2).

    Over a point's bonds, with p in the reference and q in the current frame,

        F1+ = (Σ w q ⊗ p)(Σ w p ⊗ p)⁻¹,  F2+ = (Σ w ΔF1+ ⊗ p)(Σ w p ⊗ p)⁻¹,  G_ij = ε_kjl F2_ikl,

    where Δ is the neighbour's value less the point's. The minus family exchanges p and q. The
    result has "F1 Plus" (N, 3, 3), "F2 Plus" (N, 3, 3, 3), "G Plus" (N, 3, 3) and so on.

    Cells have their vectors as rows, and are periodic unless `pbc` says otherwise. The reference
    takes the current frame's cell, flags and types unless it has its own. Particles match by
    identifier, or else by order. Types only tell a compound from its lattice. `parameters` are
    the modifier's.

    >>> grid = np.indices((4, 4, 4)).reshape(3, -1).T
    >>> F = np.array([[1, 0.1, 0], [0, 1, 0], [0, 0, 1]])
    >>> np.allclose(local_deformation(grid @ F.T, grid)["F1 Plus"], F)
    True
    """
    settings = parameters_from(parameters)
    frame = make_frame(current, cell, pbc, identifiers=identifiers, types=types)
    require_room(frame, settings)
    comparison = Comparison(settings, NeighborLists(), separate=True)
    if reference is not None:
        before = make_frame(
            reference,
            cell if reference_cell is None else reference_cell,
            pbc if reference_pbc is None else reference_pbc,
            identifiers=reference_identifiers,
            types=reference_types,
            name="reference",
        )
        if before.types is None and frame.types is not None:
            match = match_particles(before, frame)
            before = replace(before, types=frame.types[match]) if np.all(match >= 0) else before
        comparison.reference = run(prepare_reference(before, settings))
    report = run(analyze_frame(comparison, frame))
    for note in report.notes:
        warnings.warn(note, DLDWarning, stacklevel=2)
    return LocalDeformation(report)
