"""Zhang's fit: a weighted quadratic through the particles around any place."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ovito_dld.errors import DLDError
from ovito_dld.fits.least_squares import Weight, bond_weights
from ovito_dld.fits.moments import Quadratic, fit_quadratic, with_own_normals
from ovito_dld.frames.frame import make_frame
from ovito_dld.neighborhoods.point_tree import PointTree, as_places, cell_change
from ovito_dld.runtime.chunks import map_chunks, run
from ovito_dld.runtime.types import Tensors, Vectors

PAIRS_PER_CHUNK = 100_000
PROBES = 100  # places at which the particles are counted, to size the chunks
LEAST_COUNT = 20  # particles per place that a chunk allows for, in case the probes find none


def moving_least_squares(
    current: ArrayLike,
    reference: ArrayLike,
    points: ArrayLike,
    *,
    cutoff: float,
    weighting: Weight = None,
    cell: ArrayLike | None = None,
    reference_cell: ArrayLike | None = None,
    pbc: ArrayLike | None = None,
) -> tuple[Vectors, Tensors, Tensors]:
    """χ (…, 3), ∇χ (…, 3, 3) and ∇∇χ (…, 3, 3, 3) at `points` (…, 3) of the reference.

    At each point X they minimise Σ w |x_α − χ − ∇χ s − ½ (∇∇χ s) s|², with s = X_α − X, over the
    `current` and `reference` positions x_α and X_α, both (N, 3) or (N, 2).

    Particles match by order. Those within `cutoff` of a point count with the weight
    `weighting(r)`, by default (1 − r²/cutoff²)². The results are NaN where these particles
    determine no quadratic. ∇∇χ is symmetric, so this fit cannot show incompatibility.

    >>> grid = np.indices((5, 5, 5)).reshape(3, -1).T
    >>> moving_least_squares(2 * grid, grid, [1.5, 2, 2], cutoff=2.5)[0].round(9)
    array([3., 4., 4.])
    """
    if not (isinstance(cutoff, Real) and 0 < float(cutoff) < math.inf):
        raise DLDError(f"cutoff cannot be {cutoff!r}. Give a length of two to three spacings.")
    if not (weighting is None or callable(weighting)):
        raise DLDError(f"weighting cannot be {weighting!r}. Give a function of the distances.")
    weight = weighting or (lambda r: (1 - (r / cutoff) ** 2) ** 2)
    own_cell = cell if reference_cell is None else reference_cell
    before = make_frame(reference, own_cell, pbc, name="reference").as_sheet()
    after = make_frame(current, own_cell if cell is None else cell, before.pbc)
    if len(before) != len(after):
        raise DLDError(
            f"The frame has {len(after)} particles and the reference {len(before)}. "
            "Give the same particles in the same order."
        )
    change, shortest = cell_change(before, after), after.cell.shortest

    # What is fitted is the motion beyond the cell's, which all images of a particle share.
    moves = shortest(after.positions - before.positions @ change)
    places = as_places(points, "points")
    shape, places = places.shape[:-1], places.reshape(-1, 3)
    out = Quadratic(*(np.full((len(places), *[3] * rank), np.nan) for rank in (1, 2, 3)))
    finite = np.flatnonzero(np.isfinite(places).all(axis=1))
    tree = PointTree(before.without(~after.finite), cutoff)

    def fit(start: int, stop: int) -> None:
        own = finite[start:stop]
        rows, particles, x = tree.within(places[own], cutoff)
        offsets = np.searchsorted(rows, np.arange(len(own) + 1))
        base = moves[particles[offsets[rows]]]  # A drift of half a period must not split them.
        y = base + shortest(moves[particles] - base)
        normals = None if before.normal is None else np.tile(before.normal, (len(own), 1))
        fitted = fit_quadratic(offsets, bond_weights(weight, x), x, y, normals, constant=True)
        out.value[own] = fitted.value + places[own] @ change
        out.gradient[own] = fitted.gradient + change.T
        out.hessian[own] = fitted.hessian
        if normals is not None:
            out.gradient[own] = with_own_normals(out.gradient[own], normals)

    if len(finite):
        widest = tree.counts(places[finite[:: len(finite) // PROBES + 1]], cutoff).max()
        run(map_chunks(fit, len(finite), max(1, PAIRS_PER_CHUNK // max(LEAST_COUNT, int(widest)))))
    chi, gradient, hessian = (values.reshape(*shape, *values.shape[1:]) for values in out)
    return chi, gradient, hessian
