"""Good crystal, in Frank's sense: the atoms that a Burgers circuit may lean on.

Recognition is lenient, so that a core keeps its tensors. A circuit needs more: a whole shell of
neighbours, bonded among themselves as in the ideal crystal.
"""

import numpy as np
from scipy.spatial.distance import pdist

from ovito_dld.crystals.crystal import Crystal
from ovito_dld.neighborhoods.bonds import Bonds, link_vector, places_of
from ovito_dld.runtime.kernel import kernel, unsigned
from ovito_dld.runtime.storage import large_full
from ovito_dld.runtime.tiling import map_points
from ovito_dld.runtime.types import Array, Mask, Steps, Vectors
from ovito_dld.topology.lattice_field import LatticeField

# The ratio of the distances on both sides of the cutoff; 1.41 in fcc, bcc and hcp. Across a
# narrower gap elastic strain would change the counts, and recognition alone decides.
WIDE_GAP = 1.35
ATOMS_PER_CHUNK = 16384


def good_crystal(lattice: LatticeField) -> Steps[Mask]:
    """(N,): the recognised atoms with the ideal number of bonds, and of bonds among those."""
    bonds, grains = lattice.bonds, lattice.grains
    good = large_full(len(grains), lattice.recognised, bool, bonds.links)
    tested = [(lattice.phases == k, _ideal_shells(own)) for k, own in enumerate(lattice.crystals)]

    def test(start: int, stop: int) -> None:
        space = np.empty((bonds.widest(start, stop) + 1, 3))
        for of_phase, shells in tested:
            if shells is not None:
                _test_shells(bonds, of_phase[grains[start:stop]], shells, start, stop, space, good)

    yield from map_points(test, good, ATOMS_PER_CHUNK, [good])
    return good


def _ideal_shells(crystal: Crystal) -> Array | None:
    """Per site: the cutoff, its bonds, the bonds among those, and cutoff² / mean bond²."""
    lengths = np.linalg.norm(np.vstack(crystal.bonds_within(2 * crystal.cutoff)), axis=1)
    near = lengths <= crystal.cutoff
    if lengths[~near].min() < WIDE_GAP * lengths[near].max():
        return None
    cutoff = crystal.cutoff
    return np.array([
        [cutoff, len(p), np.sum(pdist(p) < cutoff), cutoff**2 * len(p) / np.square(p).sum()]
        for p in crystal.bonds
    ])  # fmt: skip


@kernel
def _test_shells(
    bonds: Bonds, own: Mask, shells: Array, start: int, stop: int, q: Vectors, good: Mask
) -> None:
    for i in range(start, stop):
        if not (good[i] and own[i - start]):
            continue
        count, squares = unsigned(0), 0.0
        for b in places_of(bonds.offsets, i):
            x, y, z = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
            if x * x + y * y + z * z < shells[0, 0] ** 2:
                q[count, 0], q[count, 1], q[count, 2] = x, y, z
                count, squares = count + unsigned(1), squares + x * x + y * y + z * z
        good[i] = False
        for site in range(len(shells)):
            if shells[site, 1] == count and not good[i]:
                reach, pairs = shells[site, 3] * squares / count, 0
                for m in range(count):
                    for n in range(m):
                        x, y, z = q[m, 0] - q[n, 0], q[m, 1] - q[n, 1], q[m, 2] - q[n, 2]
                        pairs += x * x + y * y + z * z < reach
                good[i] = pairs == shells[site, 2]
