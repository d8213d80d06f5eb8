"""A frame paired with its crystals. This is the one path of the lattice and ideal correspondences.

1. Each atom is recognised as a site of a crystal. A patch that none explains may show a new one.
2. Recognised atoms are labelled with domains, and cores take the domain around them.
3. Each group of domains descends from the reference's crystal, or keeps its own axes.
4. Bonds are paired, with the atom's own environment in the reference or with an ideal one.
5. The ideal crystals that no reference fixes are fitted to the frame.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ovito_dld.crystals.crystal import Crystal
from ovito_dld.crystals.quaternions import misorientation
from ovito_dld.fits.least_squares import deformation_of
from ovito_dld.frames.frame import Frame
from ovito_dld.frames.species import of_types
from ovito_dld.grains.recognition import BETTER, MOST_MISS, evenly_among
from ovito_dld.grains.segmentation import GrainSearch
from ovito_dld.lattices.fitting import find_crystal, fit_crystal
from ovito_dld.lattices.material import Material
from ovito_dld.neighborhoods.by_order import NeighborLists, Radii
from ovito_dld.neighborhoods.sampling import sample_neighbors
from ovito_dld.pairing.axes import Expectation, domain_axes, find_descent
from ovito_dld.pairing.lattice import LatticePairing, SameAtoms, crystal_radii
from ovito_dld.pairing.mean_distortion import MeanDistortion, mean_distortion
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.types import Labels, Quaternions, Steps, Tensors

MOST_PHASES = 4
LEAST_PATCH = 12  # atoms that no crystal explains, from which another is looked for
UNRECOGNIZED = 0.2  # of the atoms; with fewer in a crystal, it may just be strained too far
NO_MATCH = 0.3  # the miss that an atom without a match counts as having
# Of the sample of a patch, what a further crystal must fit much better.
LEAST_GAINED = 6  # atoms
GAINED_SHARE = 0.25


@dataclass
class Ideal:
    """What a frame is to be paired with."""

    material: Material
    exact: list[Crystal] = field(default_factory=list)  # the first crystals, if from a reference
    expected: Expectation = field(default_factory=Expectation)
    same: SameAtoms | None = None
    radii: list[Radii] = field(default_factory=list)  # of the first crystals, where already known


@dataclass
class CrystalPairing:
    pairing: LatticePairing
    crystals: list[Crystal]  # those that p is of
    axes: Tensors  # per domain, from its crystal's axes to those of p
    distortion: MeanDistortion | None
    turned: float  # degrees from the expected orientation


def pair_with_crystals(
    frame: Frame,
    status: Labels,
    ideal: Ideal,
    parameters: Parameters,
    neighbor_lists: NeighborLists,
) -> Steps[CrystalPairing]:
    """Atoms with a `status` take no part. It gains the reasons for which others cannot."""
    search = GrainSearch(frame, status, neighbor_lists, ideal.material.sample)
    for crystal, barred in zip(ideal.material.crystals, ideal.material.barred, strict=True):
        yield from search.offer(crystal, ~of_types(frame, barred) if barred else None)
    orientation = _strained_too_far(search, ideal.expected)
    while orientation is None and len(search.crystals) < MOST_PHASES:
        further = yield from _further_crystal(search, parameters)
        if further is None:
            break
        yield from search.offer(further)
    grains = yield from search.finish(orientation)

    yield "Pairing bonds"
    descent, radii = find_descent(grains, ideal.expected), list(ideal.radii)
    radii += [crystal_radii(own, parameters.cutoff) for own in grains.crystals[len(radii) :]]
    pairing = LatticePairing(
        search.frame, grains, radii, neighbor_lists, ideal.same, deformation_of
    )
    yield from pairing.pair_first_shell(descent, parameters.cutoff, parameters.max_angle)

    distortion, crystals = None, list(ideal.exact)
    if len(crystals) < len(grains.crystals) or np.isnan(descent.turns[1:, 0]).any():
        bonds, sites, _, partners = pairing.first_shell
        distortion = yield from mean_distortion(grains, bonds, sites, partners)
        for phase in range(len(crystals), len(grains.crystals)):
            crystals.append(grains.crystals[phase].stretched(distortion.stretch(grains, phase)))
    axes, pairing.maps = domain_axes(grains, descent, ideal.expected, distortion)
    result = CrystalPairing(pairing, list(grains.crystals), axes, distortion, descent.turned)
    for phase, crystal in enumerate(crystals):
        use_crystal(result, phase, crystal)
    return result


def use_crystal(result: CrystalPairing, phase: int, crystal: Crystal) -> None:
    """Let p be of `crystal`, which is that of `phase` with other constants."""
    stretch = np.linalg.solve(result.crystals[phase].conventional, crystal.conventional).T
    result.pairing.maps[np.equal(result.pairing.grains.domains.phases, phase)] @= stretch
    result.crystals[phase] = crystal


def _strained_too_far(search: GrainSearch, expected: Expectation) -> Quaternions | None:
    """The orientation of a body that is not recognised, though its atoms keep their neighbours."""
    if expected.carried is None or np.mean(search.found.misses < MOST_MISS) > UNRECOGNIZED:
        return None
    turns = expected.carried(evenly_among(search.status == 0))
    intact = turns[~np.isnan(turns[:, 0])]
    if 2 * len(intact) <= len(turns):
        return None
    return intact[misorientation(intact[:, None], intact).sum(axis=1).argmin()]


def _further_crystal(search: GrainSearch, parameters: Parameters) -> Steps[Crystal | None]:
    """A crystal that fits the poorly fitted patches much better than any so far."""
    atoms = search.poorly_fitted()
    if len(atoms) < LEAST_PATCH or parameters.lattice != "auto":
        return None
    sample = replace((yield from sample_neighbors(search.frame, among=atoms)), region=search.poor)
    finding = yield from find_crystal(sample, Parameters())
    if finding is None or finding.crystal.planar != search.crystals[0].planar:
        return None
    found = (yield from fit_crystal(finding.crystal, sample)).found
    before = np.minimum(search.found.misses[sample.points], NO_MATCH)
    gained = (found.kinds >= 0) & (found.misses < BETTER * before) & (found.lacking == 0)
    if not finding.crystal.structure:  # A strained patch keeps every bond of the crystal it is in.
        own = search.found
        gained &= (own.kinds < 0)[sample.points] | (own.lacking + own.strays > 0)[sample.points]
        gained &= len(finding.crystal.rotations) > 1
    return (
        finding.crystal if gained.sum() >= max(LEAST_GAINED, GAINED_SHARE * len(gained)) else None
    )
