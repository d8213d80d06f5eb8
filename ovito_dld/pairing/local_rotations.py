"""How the surroundings of an atom have turned since the reference, told by identity."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ovito_dld.frames.frame import Frame
from ovito_dld.frames.matching import in_matched_order, inverse_match
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.pairing.counterparts import rough_counterparts
from ovito_dld.runtime.types import Indices, Quaternions

INTACT = 0.25  # the greatest root-mean-square miss, relative to the bonds, of a turned environment


class LocalRotations:
    """Call it with current atoms. Those that have slipped or changed neighbours get NaN."""

    def __init__(
        self, reference: Frame, bonds: Bonds, current: Frame, match: Indices, spacing: float
    ) -> None:
        positions = in_matched_order(current.positions, inverse_match(match, len(reference)))
        self._counterparts = rough_counterparts(
            reference, replace(current, positions=positions), bonds, spacing
        )
        self._bonds, self._match = bonds, match

    def __call__(self, atoms: Indices) -> Quaternions:
        turns, intact = np.full((len(atoms), 4), np.nan), {}
        for row, site in enumerate(self._match[atoms]):
            if site < 0:
                continue
            p = self._bonds.vectors(site, site + 1)
            q = self._counterparts.of(self._bonds, p, site, site + 1)
            p, q = p[~np.isnan(q[:, 0])], q[~np.isnan(q[:, 0])]
            if len(p) > 2 and q.any():
                left, _, right = np.linalg.svd(q.T @ p)
                left[:, 2] *= np.sign(np.linalg.det(left @ right))
                if np.linalg.norm(q - p @ (left @ right).T) < INTACT * np.linalg.norm(p):
                    intact[row] = left @ right
        if intact:
            turns[list(intact)] = Rotation.from_matrix(list(intact.values())).as_quat()
        return turns
