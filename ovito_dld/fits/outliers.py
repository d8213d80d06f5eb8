"""Bad vectors of a measured field, found by a median test and replaced.

The test is Westerweel and Scarano's kind, on what is left after a local affine fit, so that
neither strain nor rotation hides a bad vector or passes for one.
"""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.types import Indices, Mask, Scalars, Steps, Vectors

JUDGES = 24  # the neighbours that judge a point: a window of 5 × 5
LEAST_JUDGES = 8
# A vector is bad if it misses the neighbours' median by this many times their own median miss.
# That is 6 σ of Gaussian noise in a plane. At the apex of an exact paraboloid the ratio is 4.
THRESHOLD = 5.0
ROUNDING = 1e-7  # of the window's size: a miss below this is none
RIDGE = 1e-14  # of the window's second moment; it keeps the fit in a flat sheet regular
MAX_PASSES = 10  # each takes the pull of a bad vector on its neighbours' fits down some tenfold
POINTS_PER_CHUNK = 4096


def repair_outliers(reference: Vectors, current: Vectors) -> Steps[tuple[Vectors, Mask]]:
    """`current` (N, 3) with each bad point moved to where its neighbours put it; and which.

    Neighbour α puts point β at x_α − F (X_α − X_β), where F is fitted without β. The verdict is
    the median over α. Rows that are NaN in either array take no part.
    """
    rows = np.flatnonzero(~np.isnan(reference[:, 0] + current[:, 0]))
    repaired, outliers = current.copy(), np.zeros(len(current), dtype=bool)
    if len(rows) <= LEAST_JUDGES:
        return repaired, outliers
    tree, count = KDTree(reference[rows]), min(JUDGES + 1, len(rows))

    def nearest(start: int, stop: int) -> Indices:
        return rows[tree.query(tree.data[start:stop], count)[1][:, 1:]]

    judges = np.concatenate((yield from map_chunks(nearest, len(rows), POINTS_PER_CHUNK)))

    def judge(due: Indices, start: int, stop: int) -> tuple[Vectors, Mask, Mask]:
        points, jurors = rows[due[start:stop]], judges[due[start:stop]]
        bonds = reference[jurors] - reference[points, None]
        expected, scatter = _expected(bonds, repaired[jurors])
        floor = ROUNDING * np.linalg.norm(bonds[:, -1], axis=1)
        bad = np.linalg.norm(current[points] - expected, axis=1) > THRESHOLD * scatter + floor
        places = np.where(bad[:, None], expected, current[points])
        return places, bad, np.linalg.norm(places - repaired[points], axis=1) > floor

    due = np.arange(len(rows))
    for _ in range(MAX_PASSES):
        parts = yield from map_chunks(partial(judge, due), len(due), POINTS_PER_CHUNK)
        points, moved = rows[due], np.zeros(len(current), dtype=bool)
        repaired[points], outliers[points], moved[points] = map(
            np.concatenate, zip(*parts, strict=True)
        )
        if not len(due := np.flatnonzero(moved[judges].any(axis=1))):
            break
    return repaired, outliers


def _expected(bonds: Vectors, places: Vectors) -> tuple[Vectors, Scalars]:
    """From (n, k, 3) reference bonds and where they lead now: the median verdict, and its miss."""
    x = bonds - bonds.mean(axis=1, keepdims=True)
    matrices = x.swapaxes(1, 2) @ x
    sizes = np.einsum("nii->n", matrices)
    matrices += np.where(sizes > 0, RIDGE * sizes, 1.0)[:, None, None] * np.eye(3)
    transposed = np.linalg.solve(matrices, x.swapaxes(1, 2) @ (places - places[:, :1]))
    verdicts = places - bonds @ transposed
    median = np.median(verdicts, axis=1)
    return median, np.median(np.linalg.norm(verdicts - median[:, None], axis=2), axis=1)
