"""The coupled fit: F1 and F2 of all points together minimise

    Σ w |y − F1 x − ½ (F2 x) x|² + L² Σ w |F1 at the neighbour − F1 − F2 x|²

over the bonds of order 2. A point's F2 occurs in its own terms only, so it is eliminated point by
point. That leaves a well-conditioned system for F1, which is solved without its matrix.
"""

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.fits.coupled_solver import Convergence, minimize
from ovito_dld.fits.coupled_terms import collect_terms, determined_points
from ovito_dld.fits.least_squares import Weight, volumes_of
from ovito_dld.fits.moments import with_own_normals
from ovito_dld.pairing.paired import Family, Pairing
from ovito_dld.runtime.memory import require_memory
from ovito_dld.runtime.types import Labels, Steps, Tensors
from ovito_dld.status import Status

MAX_RATIO = 1e4  # between L and the neighbour distance; beyond it one sum is lost in rounding
BYTES_PER_BOND, BYTES_PER_POINT = 110, 1700


def fit_coupled(
    pairing: Pairing,
    family: Family,
    weight: Weight,
    length: float,
    F1: Tensors,
    F2: Tensors,
    status: Labels,
) -> Steps[Convergence]:
    """Replace the hierarchical F1 (N, 3, 3) and F2 (N, 3, 3, 3) by the minimum above.

    `length` is L, or 0 for the neighbour distance.
    """
    paired = yield from pairing.paired(family, 2)
    require_memory(
        BYTES_PER_BOND * len(paired.bonds.links) + BYTES_PER_POINT * len(F1),
        f"The coupled fit of {len(F1)} particles",
        "Lower the cutoff, analyse fewer particles, or choose the hierarchical fit.",
    )
    terms, spacing = yield from collect_terms(paired, weight, F1)
    ratio = length / spacing or 1.0
    if not 1 / MAX_RATIO <= ratio <= MAX_RATIO:
        raise DLDError(
            f"The coupling length is {length:g}, but neighbours lie {spacing:.4g} apart. "
            "Give it in the unit of the positions, or 0 for the neighbour distance."
        )
    known = yield from determined_points(terms, ~np.isnan(F1[:, 0, 0]))
    F1[~known] = 0.0
    outcome = yield from minimize(terms.among(known), known, ratio**2, F1, F2)
    if paired.normals is not None and family == "Plus":
        F1[known] = with_own_normals(F1[known], terms.normals[known])
    F2 /= spacing
    inverted = known & (volumes_of(F1) == 0)
    for cause, lost in ((Status.TOO_FEW_NEIGHBORS, ~known), (Status.INVERTED, inverted)):
        F1[lost] = F2[lost] = np.nan
        status[lost & (status == 0)] = cause
    return outcome
