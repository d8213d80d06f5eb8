"""How the surroundings of an atom have turned since the reference, told by identity."""

import numpy as np

from ovito_dld.crystals.quaternions import nearest_rotations, quaternions_of
from ovito_dld.frames.frame import Frame
from ovito_dld.frames.matching import inverse_match
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.pairing.counterparts import matched_cells
from ovito_dld.runtime.types import Indices, Quaternions

INTACT = 0.25  # the greatest root-mean-square miss, relative to the bonds, of a turned environment


class LocalRotations:
    """Call it with current atoms. Those that have slipped or changed neighbours get NaN."""

    def __init__(
        self, reference: Frame, bonds: Bonds, current: Frame, match: Indices, spacing: float
    ) -> None:
        self._bonds, self._positions = bonds, current.positions
        self._match, self._inverse = match, inverse_match(match, len(reference))
        self._cells = matched_cells(reference, current, bonds, spacing, self._inverse)

    def __call__(self, atoms: Indices) -> Quaternions:
        (affine, cell), sites = self._cells, self._match[atoms]
        neighbors, p = self._bonds.by_distance(sites.clip(0))
        ends = self._inverse[neighbors]
        q = self._positions[ends] - self._positions[atoms, None]
        q -= cell.images(q - p @ affine) @ cell.vectors
        known = (sites[:, None] >= 0) & (ends >= 0) & ~np.isnan(q[..., 0])
        p, q = (np.where(known[..., None], vectors, 0.0) for vectors in (p, q))
        turns = nearest_rotations(q.mT @ p)
        misses = np.square(q - p @ turns.mT).sum(axis=(1, 2))
        intact = (known.sum(axis=1) > 2) & (misses < INTACT**2 * np.square(p).sum(axis=(1, 2)))
        return np.where(intact[:, None], quaternions_of(turns), np.nan)
