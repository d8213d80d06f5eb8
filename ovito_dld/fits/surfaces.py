"""Curved surfaces: each fit is made in its point's tangent plane, and takes normal to normal."""

from dataclasses import dataclass, field, replace

import numpy as np

from ovito_dld.fits.least_squares import Weight, bond_weights, deformation_of
from ovito_dld.fits.moments import mapped_normals, moments
from ovito_dld.pairing.paired import Family, PairedBonds, Pairing, Refinement
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.types import Steps, Vectors

NARROW = 0.005  # the least ratio of a patch's second moments in its plane; below, it is one row


@dataclass
class SurfacePairing(Refinement):
    """`pairing`, for a curved reference.

    The normal n of a point is the least eigenvector of Σ w x ⊗ x over its bonds of order 1. Their
    heights x·n are then uncorrelated with the rest of x, so that F1 is exact in the tangent plane
    for any affine map, however rough the surface. In particular, a rotation gives no strain.
    """

    pairing: Pairing
    weight: Weight
    _normals: dict[Family, tuple[Vectors, Vectors]] = field(default_factory=dict)

    def paired(self, family: Family, order: int) -> Steps[PairedBonds]:
        if family not in self._normals:
            first = yield from self.pairing.paired(family, 1)
            own = yield from _normals_of(first, self.weight)
            in_plane = replace(first, normals=(own, 0 * own))
            F1 = yield from deformation_of(in_plane, reject_inverted=False, weight=self.weight)
            self._normals[family] = own, mapped_normals(F1, own)
        paired = yield from self.pairing.paired(family, order)
        return replace(paired, normals=self._normals[family])


def _normals_of(paired: PairedBonds, weight: Weight) -> Steps[Vectors]:
    def normals(start: int, stop: int) -> Vectors:
        x = paired.abscissas(start, stop)
        weights = np.ones(len(x)) if weight is None else bond_weights(weight, x)
        sizes, axes = np.linalg.eigh(moments(paired.bonds.offsets[start : stop + 1], weights, x, x))
        return np.where(sizes[:, 1:2] > NARROW * sizes[:, 2:], axes[..., 0], np.nan)

    count = len(paired.bonds.positions)
    return np.concatenate((yield from map_chunks(normals, count, paired.bonds.chunk_size)))
