"""The fit over a strain window, and the noise of F1."""

from dataclasses import dataclass, replace

import numpy as np

from ovito_dld.fits.least_squares import Weight, bond_weights
from ovito_dld.fits.moments import moments
from ovito_dld.frames.matching import in_matched_order
from ovito_dld.neighborhoods.grids import grid_nodes, square_windows
from ovito_dld.pairing.identity import IdentityPairing
from ovito_dld.pairing.paired import Family, PairedBonds, Pairing, Refinement
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.types import Indices, Scalars, Steps, Tensors, Vectors

FLAT = 1e-8  # of the largest second moment; a direction with less is not spanned


@dataclass
class SquareWindowPairing(Refinement):
    """`pairing`, with F1 fitted over a square of grid nodes: the same points in either family.

    A ball would hold fewer points where the surface is steep or the grid is wide.
    """

    pairing: IdentityPairing
    nodes: Indices  # (N, 2) or (N, 3), from `grid_nodes`
    width: int

    def paired(self, family: Family, order: int) -> Steps[PairedBonds]:
        inner = self.pairing
        paired = yield from inner.paired(family, order)
        if order > 1:
            return paired
        bonds = yield from square_windows(self.nodes, self.width, paired.bonds)
        before = in_matched_order(inner.reference.frame.positions, inner.match)
        other = bonds._replace(
            positions=inner.current.frame.positions if family == "Plus" else before
        )

        def vectors(start: int, stop: int) -> tuple[Vectors, Vectors]:
            return bonds.vectors(start, stop), other.vectors(start, stop)

        return PairedBonds(bonds, vectors, x_alone=bonds.vectors)


def on_its_grid(pairing: IdentityPairing, width: int) -> Pairing:
    """`pairing` with square windows, if its points began on a grid; else as it is."""
    reference = pairing.reference.radii.sample.frame
    if reference.pbc.any() or pairing.current.frame.pbc.any():
        return pairing
    points = reference.positions if reference.undeformed is None else reference.undeformed
    points = in_matched_order(points, np.where(pairing.status == 0, pairing.match, -1))
    nodes = grid_nodes(points, reference.dimensions, pairing.spacing)
    return pairing if nodes is None else SquareWindowPairing(pairing, nodes, width)


@dataclass
class WindowPairing(Refinement):
    """`pairing`, with F1 fitted as y ≈ c + F1 x to a point and its neighbours alike.

    Without c, a point's own noise is in all its bonds, and at an edge it does not cancel.
    """

    pairing: Pairing

    def paired(self, family: Family, order: int) -> Steps[PairedBonds]:
        paired = yield from self.pairing.paired(family, order)

        def vectors(start: int, stop: int) -> tuple[Vectors, Vectors]:
            offsets, (x, y) = paired.bonds.offsets[start : stop + 1], paired.vectors(start, stop)
            return _centered(offsets, x), _centered(offsets, y)

        return replace(paired, vectors=vectors, x_alone=None) if order == 1 else paired


def noise_of(paired: PairedBonds, weight: Weight, centered: bool) -> Steps[Tensors]:
    """S and C, as (N, 2, 3, 3), such that the covariance of F1_ij and F1_kl is S_ik C_jl.

    S is the covariance of a position, from the residuals of the best affine map of a point and its
    neighbours; NaN where no bond is to spare. With F1 = Σ y ⊗ a, C is Σ a ⊗ a, plus (Σ a) ⊗ (Σ a)
    for the point's own noise unless the bonds are `centered`. Points are taken as independent.
    """
    bonds = paired.bonds

    def estimate(start: int, stop: int) -> Tensors:
        offsets, (x, y) = bonds.offsets[start : stop + 1], paired.vectors(start, stop)
        lost = np.isnan(x[:, :1] + y[:, :1])
        x, y, used = np.where(lost, np.nan, x), np.where(lost, np.nan, y), 1.0 * ~lost[:, 0]
        pairs = (x, y) if centered else (_centered(offsets, x), _centered(offsets, y))
        S = _scatter(offsets, used, *pairs)
        weights = used if weight is None else bond_weights(weight, x)
        if paired.normals is not None:
            normals = np.nan_to_num(paired.normals[0][bonds.owners(start, stop)])
            x = x - normals * np.einsum("bk,bk->b", x, normals)[:, None]
        inverses = _inverses(moments(offsets, weights, x, x))
        levers = moments(offsets, weights**2, x, x)
        if not centered:
            total = moments(offsets, weights, x, np.ones((len(x), 1)))
            levers += total * total.swapaxes(1, 2)
        return np.stack([S, inverses @ levers @ inverses], axis=1)

    return np.concatenate((yield from map_chunks(estimate, len(bonds.positions), bonds.chunk_size)))


def _scatter(offsets: Indices, used: Scalars, x: Vectors, y: Vectors) -> Tensors:
    """Σ r ⊗ r over the degrees of freedom, for the residuals r of y ≈ A x."""
    counts, matrices = np.diff(offsets), moments(offsets, used, x, x)
    inverses = _inverses(matrices)
    A = moments(offsets, used, y, x) @ inverses
    misses = y - np.einsum("bij,bj->bi", np.repeat(A, counts, axis=0), x)
    spare = np.bincount(np.repeat(np.arange(len(counts)), counts), used, len(counts))
    spare = np.rint(spare - np.einsum("nij,nij->n", matrices, inverses))
    return (
        moments(offsets, used, misses, misses) / np.where(spare > 0, spare, np.nan)[:, None, None]
    )


def _inverses(matrices: Tensors) -> Tensors:
    """Within the line, plane or space that the bonds span."""
    return np.linalg.pinv(matrices, FLAT, hermitian=True)


def _centered(offsets: Indices, vectors: Vectors) -> Vectors:
    """A point's n bonds, less 1 − 1/√(n + 1) times their mean.

    Their moments about zero are then those of all n + 1 points about their centroid.
    """
    used = 1.0 * ~np.isnan(vectors[:, :1])
    sums = moments(offsets, used[:, 0], used, np.hstack([vectors, used]))[:, 0]
    counts = sums[:, 3:]
    shifts = sums[:, :3] / (counts + 1 + np.sqrt(counts + 1))
    return vectors - np.repeat(shifts, np.diff(offsets), axis=0)
