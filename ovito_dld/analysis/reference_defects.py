"""Whether a reference is perfect enough to lend each atom its own environment."""

import numpy as np

from ovito_dld.analysis.crystal_pairing import CrystalPairing
from ovito_dld.grains.recognition import evenly, paired_with_ideal
from ovito_dld.grains.segmentation import Grains
from ovito_dld.runtime.types import Indices, Scalars
from ovito_dld.status import Environment, Status

# Non-affine misses of an atom's bonds, relative to their length.
DEFECT_MISS = 0.06  # beyond a relaxed random alloy, and below a bcc screw core
RELAXED_MISS = 0.003  # around a vacancy: the crystal has given way, and not just lost an atom
SUSPECTS = 1000  # the atoms that are examined for either


def has_defects(own: CrystalPairing) -> bool:
    """Whether the reference holds defects that would show in G. Surfaces do not count."""
    grains = own.pairing.grains
    bonds, found, (*_, partners) = grains.inner, grains.found, own.pairing.first_shell
    lattice_site = grains.environments == Environment.LATTICE
    odd = np.flatnonzero(~lattice_site & (grains.labels > 0))
    if np.any(grains.status == Status.GRAIN_BOUNDARY) or np.any(
        partners.slots[bonds.places(odd)[1]] < 0
    ):
        return True
    fewest = min(map(len, grains.crystals[0].bonds))
    if np.any(bonds.offsets[odd + 1] - bonds.offsets[odd] >= fewest):
        return True
    inside = np.flatnonzero(lattice_site & (found.lacking == 0) & (found.misses > DEFECT_MISS))
    if np.any(_non_affine_misses(grains, inside) > DEFECT_MISS):
        return True
    # Beside a vacancy an atom lacks one bond, and none of its neighbours lacks more.
    atoms = np.flatnonzero(lattice_site & (found.lacking == 1) & (found.misses > RELAXED_MISS))
    rows, neighbors = bonds.reached(atoms)
    open_ = (found.lacking[neighbors] > 1) | ~lattice_site[neighbors]
    atoms = atoms[np.bincount(rows, open_, len(atoms)) == 0]
    return bool(np.any(_non_affine_misses(grains, atoms) > RELAXED_MISS))


def _non_affine_misses(grains: Grains, atoms: Indices) -> Scalars:
    if not len(atoms):
        return np.empty(0)
    atoms, found, table = evenly(atoms, SUSPECTS), grains.found, grains.tables[0]
    bonds = grains.inner.by_distance(atoms)[1]
    misses = np.full(len(atoms), np.inf)
    for kind in range(table.sites.perfect):  # A symmetry may have changed an atom's kind.
        kinds = np.full(len(atoms), kind)
        q, rows = paired_with_ideal(bonds, table, kinds, found.orientations[atoms])
        paired = (rows >= 0)[..., None]
        q, p = np.where(paired, q, 0), table.sites.vectors[rows] * paired
        residuals = np.square(q - p @ np.linalg.pinv(p) @ q).sum(axis=(1, 2))
        size = table.sites.offsets[kind + 1] - table.sites.offsets[kind]
        whole = paired.sum(axis=(1, 2)) >= size - found.lacking[atoms]
        misses[whole] = np.minimum(
            misses, np.sqrt(residuals / np.square(q).sum(axis=(1, 2)).clip(1e-300))
        )[whole]
    return misses
