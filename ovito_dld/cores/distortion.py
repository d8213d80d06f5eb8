"""The lattice distortion that a window integrates: F1−, in the form that has the least bias.

- F1− itself is quadratic in thermal noise, which costs 2 % at 600 K. F1+ is linear in it, and a
  circuit cancels linear noise, so the inverse of F1+ stands in.
- The perfect lattice leaves out the bonds across a stacking fault, so a circuit through one finds
  the slip at that place. Between close partials that is up to a quarter short of the fault vector.
  Fault atoms are fitted again, to the bonds of the lattice and of its twin.
- In hexagonal diamond one bond has no others to balance it, and reads the shift between the
  sublattices as 2 % more strain. These atoms are fitted again without it.
"""

import numpy as np

from ovito_dld.cores.marks import Field, Marks
from ovito_dld.fits.least_squares import deformation_of
from ovito_dld.frames.frame import unit
from ovito_dld.measures.strain import inverted
from ovito_dld.neighborhoods.bonds import Bonds, offsets_of
from ovito_dld.pairing.paired import PairedBonds
from ovito_dld.runtime.chunks import map_chunks, run
from ovito_dld.runtime.types import Array, Steps

TOLERANCE = 0.4  # bond lengths between a bond and its lattice vector

_CUBIC_PLANES = unit(np.array([[1, 1, 1], [-1, 1, 1], [1, -1, 1], [1, 1, -1]]))
_BASAL_PLANE = np.array([[0, 0, 1]])


def distortions(field: Field, marks: Marks, atoms: Array) -> Steps[Array]:
    tensors = field.F1[atoms] if field.F1_plus is None else inverted(field.F1_plus[atoms])
    lattice, axes, pool = field.crystal, field.lattice_axes(atoms), field.ideal_bonds
    if np.isnan(axes).any() or np.isnan(tensors).all():
        return tensors
    usual = np.nanmean(tensors, axis=0)  # An atom's own fit would confirm its wrong pairs.
    unbalanced = lattice.structure == "hexagonal diamond"
    if unbalanced:
        pool = pool[np.abs(pool[:, 2]) < 0.56 * field.crystal.a * field.crystal.c_over_a]
    faulted = np.zeros(len(atoms), dtype=bool)
    if lattice.structure not in ("bcc", "sc") and marks.stacked[atoms].any():
        # Heat swings some bonds of a fault into the cones, so its neighbours are tried too.
        rows, neighbors = field.bonds.reached(atoms)
        faulted = marks.fault[atoms] | (np.bincount(rows, marks.fault[neighbors], len(atoms)) > 0)
    twins = [
        np.vstack([pool, pool - 2 * np.outer(pool @ normal, normal)]) @ axes.T
        for normal in (_BASAL_PLANE if lattice.hexagonal else _CUBIC_PLANES)
    ]
    others = ~faulted & (unbalanced or field.F1_plus is None)
    for chosen, pools in ((faulted, twins), (others, [pool @ axes.T])):
        if chosen.any():
            fitted = yield from _refitted(field, atoms[chosen], usual, pools)
            tensors[chosen] = np.where(np.isnan(fitted), tensors[chosen], fitted)
    return tensors


def _refitted(field: Field, atoms: Array, usual: Array, pools: list[Array]) -> Steps[Array]:
    """The inverse of F1+, with each atom's p taken from the pool that suits it best."""
    reach = (TOLERANCE * field.length) ** 2

    def refit(start: int, stop: int) -> Array:
        q = field.bonds.by_distance(atoms[start:stop])[1]
        rough = q @ usual.T
        best, p = np.full(len(q), np.inf), np.empty_like(q)
        for pool in pools:
            nearest = pool[
                (np.square(pool).sum(axis=1) - 2 * np.nan_to_num(rough) @ pool.T).argmin(axis=2)
            ]
            gaps = np.fmin(np.square(nearest - rough).sum(axis=2), reach)
            nearest[gaps == reach] = np.nan
            better = gaps.sum(axis=1) < best
            best[better], p[better] = gaps.sum(axis=1)[better], nearest[better]
        offsets = offsets_of(np.full(len(q), q.shape[1]))
        rows = Bonds(q[:, 0], field.bonds.cell, offsets, np.empty(offsets[-1], np.int64))
        paired = PairedBonds(rows, lambda a, b: (p[a:b].reshape(-1, 3), q[a:b].reshape(-1, 3)))
        return inverted(run(deformation_of(paired)))

    return np.concatenate((yield from map_chunks(refit, len(atoms), 1000)))
