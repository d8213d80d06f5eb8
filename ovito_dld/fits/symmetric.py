"""Zimmerman's S2, from the fit y ≈ A x + ½ (S2 x) x over each point's own bonds."""

import numpy as np

from ovito_dld.fits.least_squares import Weight, bond_weights
from ovito_dld.fits.moments import fit_quadratic
from ovito_dld.pairing.paired import Family, PairedBonds, Pairing
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.types import Labels, Mask, Steps, Tensors
from ovito_dld.status import Status


def fit_symmetric(
    pairing: Pairing, family: Family, weight: Weight, S2: Tensors, status: Labels
) -> Steps[None]:
    """Fill S2 (N, 3, 3, 3), which with A minimises Σ w |y − A x − ½ (S2 x) x|² at each point.

    At a surface the bonds of order 2 reach two layers only, which cannot tell a slope from a
    curvature. Such points take the bonds of order 3.
    """
    S2[:] = np.nan
    missing = pairing.status == 0
    for order in (2, 3):
        if missing.any():
            yield from _fill((yield from pairing.paired(family, order)), weight, missing, S2)
            missing &= np.isnan(S2[:, 0, 0, 0])
    status[missing & (status == 0)] = Status.TOO_FEW_NEIGHBORS


def _fill(paired: PairedBonds, weight: Weight, missing: Mask, S2: Tensors) -> Steps[None]:
    def fit(start: int, stop: int) -> None:
        wanted = missing[start:stop]
        if not wanted.any():
            return
        counts = np.diff(paired.bonds.offsets[start : stop + 1])
        x, y = (vectors[np.repeat(wanted, counts)] for vectors in paired.vectors(start, stop))
        weights = np.ones(len(x)) if weight is None else bond_weights(weight, x)
        normals = None if paired.normals is None else paired.normals[0][start:stop][wanted]
        offsets = np.append(0, counts[wanted].cumsum())
        S2[start:stop][wanted] = fit_quadratic(offsets, weights, x, y, normals, False).hessian

    yield from map_chunks(fit, len(S2), paired.bonds.chunk_size)
