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

from ovito_dld.fits.least_squares import deformation_of
from ovito_dld.measures.strain import inverted
from ovito_dld.neighborhoods.bonds import Bonds, offsets_of
from ovito_dld.pairing.paired import PairedBonds
from ovito_dld.runtime.chunks import map_chunks, run
from ovito_dld.runtime.types import Array, Indices, Steps, Tensors, Vectors
from ovito_dld.topology.lattice_field import FAULT_SITE, LatticeField

TOLERANCE = 0.4  # bond lengths between a bond and its lattice vector
ALONG_C = 0.56  # of c: in hexagonal diamond only the unbalanced bond, at 5/8, rises more
ATOMS_PER_CHUNK = 1000


def distortions(lattice: LatticeField, atoms: Indices) -> Steps[Tensors]:
    """(n, 3, 3), for `atoms` that lie mostly in one grain."""
    plus, grain = lattice.F1_plus, int(np.bincount(lattice.grains[atoms]).argmax())
    tensors = np.asarray((lattice.F1 if plus is None else plus)[atoms], dtype=float)
    tensors = tensors if plus is None else inverted(tensors)
    if not grain or np.isnan(tensors).all():
        return tensors
    crystal, axes = lattice.crystal_of(grain), lattice.axes[grain]
    usual = np.nanmean(tensors, axis=0)  # An atom's own fit would confirm its wrong pairs.
    pool, unbalanced = np.vstack(crystal.bonds), crystal.structure == "hexagonal diamond"
    if unbalanced:
        pool = pool[np.abs(pool[:, 2]) < ALONG_C * crystal.a * crystal.c_over_a]
    faulted = lattice.environments[atoms] == FAULT_SITE
    if faulted.any():
        # Heat swings some bonds of a fault into the cones, so its neighbours are tried too.
        rows, neighbors = lattice.bonds.across(atoms, lattice.environments)
        faulted[rows[lattice.environments[neighbors] == FAULT_SITE]] = True
    twins = [np.vstack([pool, pool @ twin.T]) @ axes.T for twin in crystal.twins]
    others = ~faulted & (unbalanced or plus is None)
    for chosen, pools in ((faulted, twins), (others, [pool @ axes.T])):
        if chosen.any():
            fitted = yield from _refitted(lattice, atoms[chosen], usual, pools)
            tensors[chosen] = np.where(np.isnan(fitted), tensors[chosen], fitted)
    return tensors


def _refitted(
    lattice: LatticeField, atoms: Indices, usual: Tensors, pools: list[Vectors]
) -> Steps[Tensors]:
    """The inverse of F1+, with each atom's p taken from the pool that suits it best."""
    reach = (TOLERANCE * lattice.bond_length) ** 2

    def refit(start: int, stop: int) -> Array:
        q = lattice.bonds.by_distance(atoms[start:stop])[1]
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
        rows = Bonds(q[:, 0], lattice.bonds.cell, offsets, np.empty(offsets[-1], np.int64))
        paired = PairedBonds(rows, lambda a, b: (p[a:b].reshape(-1, 3), q[a:b].reshape(-1, 3)))
        return inverted(run(deformation_of(paired)))

    return np.concatenate((yield from map_chunks(refit, len(atoms), ATOMS_PER_CHUNK)))
