"""F1− inside a stacking fault, measured against the faulted lattice.

The fit of the perfect lattice leaves out the bonds across a fault, so a circuit through it finds
the slip at that place. Between close partials that is up to a quarter short of the fault vector.
"""

import numpy as np

from ovito_dld.cores.marks import Field
from ovito_dld.fits.least_squares import deformation_of
from ovito_dld.frames.frame import unit
from ovito_dld.neighborhoods.bonds import Bonds, offsets_of
from ovito_dld.pairing.paired import PairedBonds
from ovito_dld.runtime.chunks import run
from ovito_dld.runtime.types import Array

_CUBIC_PLANES = unit(np.array([[1, 1, 1], [-1, 1, 1], [1, -1, 1], [1, 1, -1]]))
_BASAL_PLANE = np.array([[0, 0, 1]])


def faulted_tensors(field: Field, atoms: Array, usual: Array) -> Array:
    """F1− of `atoms`, with each bond taken as one of the lattice or of its twin.

    `usual` is the first guess where the perfect lattice left F1− undetermined.
    """
    tensors, axes = field.F1[atoms], field.lattice_axes(atoms)
    if np.isnan(axes).any() or field.crystal.lattice.structure in ("bcc", "sc"):
        return tensors
    q = field.bonds.by_distance(atoms)[1]
    rough = np.nan_to_num(q @ np.where(np.isnan(tensors), usual, tensors).transpose(0, 2, 1) @ axes)
    best, p = np.full(len(atoms), np.inf), np.empty_like(q)
    for normal in _BASAL_PLANE if field.crystal.lattice.hexagonal else _CUBIC_PLANES:
        pool = np.vstack(
            [field.ideal_bonds, field.ideal_bonds @ (np.eye(3) - 2 * np.outer(normal, normal))]
        )
        gaps = np.square(pool).sum(axis=1) - 2 * rough @ pool.T
        misses = np.where(np.isnan(q[..., 0]), 0, gaps.min(axis=2)).sum(axis=1)
        better = misses < best
        best[better], p[better] = misses[better], pool[gaps[better].argmin(axis=2)] @ axes.T
    offsets = offsets_of(np.full(len(atoms), q.shape[1]))
    rows = Bonds(
        np.zeros((len(atoms), 3)), field.bonds.cell, offsets, np.empty(offsets[-1], np.int64)
    )
    paired = PairedBonds(rows, lambda a, b: (q[a:b].reshape(-1, 3), p[a:b].reshape(-1, 3)))
    refitted = run(deformation_of(paired))
    return np.where(np.isnan(refitted), tensors, refitted)
