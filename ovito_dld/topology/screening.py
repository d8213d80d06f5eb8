"""Where lines may run: the one pass over all atoms."""

from typing import NamedTuple

import numpy as np

from ovito_dld.runtime.storage import by_blocks
from ovito_dld.runtime.types import Mask, Scalars, Steps
from ovito_dld.topology.density import averaged_density
from ovito_dld.topology.good_crystal import good_crystal
from ovito_dld.topology.ideal_vectors import beside_twins
from ovito_dld.topology.lattice_field import LatticeField

# Where the averaged |G−| stands out.
LEAST_DENSITY = 0.012  # per bond length: a tenth of its peak in a partial
OVER_NOISE = 3.5  # times its median in good crystal

WHOLE_SHELL = 0.88  # of the ideal bonds: an atom beside a vacancy has more
SAMPLE = 100_000  # atoms, for that median


class Screening(NamedTuple):
    """Each is (N,)."""

    norms: Scalars  # of the averaged G−
    surface: Mask
    good: Mask  # good crystal, which a Burgers circuit may lean on
    dense: Mask  # where `norms` stands out
    suspect: Mask  # where a line may run
    exposed: Mask  # the atoms that lack neighbours, on a surface or the wall of a hole


def screened(lattice: LatticeField) -> Steps[Screening]:
    """Heat and surfaces also spoil good crystal, but only a core does so and has a density."""
    norms, surface = yield from averaged_density(lattice)
    good = yield from good_crystal(lattice)
    quiet = norms[good & ~surface]
    noise = np.median(quiet[:: 1 + len(quiet) // SAMPLE]) if len(quiet) else 0.0
    strained = (norms > LEAST_DENSITY / lattice.bond_length) & ~surface
    dense = strained & (norms > OVER_NOISE * noise)
    suspect = (dense | (strained & ~good) | ~lattice.recognised) & lattice.frame.finite
    if twins := [twin for twin in lattice.twins if lattice.terraced[twin.grains[0]]]:
        smaller = np.flatnonzero(np.isin(lattice.grains, [max(twin.grains) for twin in twins]))
        suspect[
            lattice.bonds.grown(smaller[beside_twins(lattice, twins, smaller, lattice.grains)])
        ] = True
    fewest = min(len(bonds) for crystal in lattice.crystals for bonds in crystal.bonds)
    starts, ends = lattice.bonds.offsets[:-1], lattice.bonds.offsets[1:]
    exposed = by_blocks(
        lambda rows: ends[rows] - starts[rows] < WHOLE_SHELL * fewest, len(ends), None
    )
    return Screening(norms, surface, good, dense, suspect, exposed)
