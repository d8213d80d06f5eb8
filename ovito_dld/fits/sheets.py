"""Planar data: the fits are made within the sheet, and F1 takes its normal to the normal."""

from dataclasses import dataclass, field, replace

import numpy as np

from ovito_dld.fits.least_squares import deformation_of
from ovito_dld.fits.moments import mapped_normals
from ovito_dld.pairing.paired import Family, PairedBonds, Pairing, Refinement
from ovito_dld.runtime.types import Steps, Vectors

PARALLEL = 1e-12  # 1 − cos of the angle within which two normals differ by rounding only


@dataclass
class SheetPairing(Refinement):
    """`pairing`, for a flat reference. The current sheet may be turned or curved.

    With the reference normal n, F1 n = F1 e1 × F1 e2 / |F1 e1 × F1 e2| for axes e1 × e2 = n.
    """

    pairing: Pairing
    reference_normal: Vectors
    current_normal: Vectors | None  # None if it is curved
    _normals: list[Vectors] = field(default_factory=list)

    def paired(self, family: Family, order: int) -> Steps[PairedBonds]:
        if not self._normals:
            flat = np.tile(self.reference_normal, (len(self.status), 1))
            self._normals = [flat, (yield from self._current_normals(flat))]
        reference, current = self._normals
        normals = (reference, current) if family == "Plus" else (current, reference)
        return replace((yield from self.pairing.paired(family, order)), normals=normals)

    def _current_normals(self, flat: Vectors) -> Steps[Vectors]:
        normal = self.reference_normal
        if self.current_normal is not None and abs(self.current_normal @ normal) > 1 - PARALLEL:
            return flat  # In one plane, a mirror image counts as inverted.
        paired = replace((yield from self.pairing.paired("Plus", 1)), normals=(flat, 0 * flat))
        return mapped_normals((yield from deformation_of(paired, reject_inverted=False)), flat)
