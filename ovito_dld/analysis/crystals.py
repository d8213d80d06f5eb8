"""The ideal crystal of a frame: its lattice, its constants and the orientation of each grain."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ovito_dld.fits.least_squares import deformation_of, volumes_of
from ovito_dld.lattices.catalogue import LATTICES, Crystal
from ovito_dld.lattices.identify import (
    identify_lattice,
    median_spacing,
    rough_crystal,
    with_spacing,
)
from ovito_dld.measures.norms import frobenius
from ovito_dld.neighborhoods.by_order import NeighborLists
from ovito_dld.neighborhoods.survey import Survey
from ovito_dld.pairing.lattice import LatticePairing
from ovito_dld.pairing.matcher import COMPLETE
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.types import Array, Steps

UNIFORM = 1e-5  # the spread of the non-rigid misses in a crystal that is strained alike throughout
UNIFORM_SAMPLE = 16384  # the atoms that stand for such a crystal


@dataclass(frozen=True)
class Texture:
    """What the pairs of a frame say about its ideal crystal, relative to their template."""

    rotations: Array  # per grain label, (3, 3)
    stretch: Array  # along the template's x, y and z


def find_crystal(
    survey: Survey, parameters: Parameters, structures: Array | None, lists: NeighborLists
) -> Steps[Crystal | None]:
    """The lattice, with constants good enough for a cutoff and for pairing."""
    yield "Identifying the lattice"
    named = parameters.lattice != "auto"
    lattice = LATTICES[parameters.lattice] if named else identify_lattice(survey, structures)
    if lattice is None:
        return None
    crystal = rough_crystal(survey, lattice)
    if parameters.c_over_a and lattice.hexagonal:
        crystal = with_spacing(replace(crystal, c_over_a=parameters.c_over_a), crystal.spacing)
    yield "Finding neighbours"
    found = yield from lists.within(survey.frame, lattice.cutoff_ratio * crystal.spacing, survey)
    spacing = yield from median_spacing(found.bonds, lattice.nearest)
    return with_spacing(crystal, spacing) if np.isfinite(spacing) else crystal


def measure_texture(pairing: LatticePairing, hexagonal: bool) -> Steps[Texture]:
    """From F1+ of the atoms in good crystal: its mean rotation, and its median stretch."""
    grains = pairing.grains
    paired = yield from pairing.paired("Plus", 1)
    count = len(grains.labels)
    if count > UNIFORM_SAMPLE and _is_uniform(pairing):
        count, bonds = UNIFORM_SAMPLE, paired.bonds
        first = bonds._replace(
            positions=bonds.positions[:count], offsets=bonds.offsets[: count + 1]
        )
        paired = replace(paired, bonds=first._replace(links=bonds.links[first.span()]))
    tensors = yield from deformation_of(paired)
    counts = paired.bonds.counts
    yield 0.0
    good = (grains.matches.quality[:count] == COMPLETE) & ~np.isnan(tensors[:, 0, 0])
    full = good & (counts >= np.median(counts[good][::7])) if good.any() else good

    def measure(start: int, stop: int) -> tuple[Array, Array, Array]:
        rows = start + np.flatnonzero(full[start:stop])
        chosen, labels = tensors.take(rows, axis=0), grains.labels[rows].astype(np.intp)
        parts = chosen.reshape(-1, 9).T
        sums = np.transpose([np.bincount(labels, part, len(grains.orientations)) for part in parts])
        return sums, volumes_of(chosen), frobenius(chosen[:, :, 2]) if hexagonal else np.empty(0)

    sums, volumes, heights = zip(*(yield from map_chunks(measure, len(good), 16384)), strict=True)
    rotations = Rotation.from_quat(grains.orientations).as_matrix()
    left, stretches, right = np.linalg.svd(np.sum(sums, axis=0).reshape(-1, 3, 3))
    # The mean F1 of a crystal bent into a ring has no rotation to speak of.
    clear = (stretches[:, 2] > 0.3 * stretches[:, 0]) & (np.linalg.det(left @ right) > 0)
    rotations[clear] = (left @ right)[clear]
    if not full.any():
        return Texture(rotations, np.ones(3))
    volume = np.median(np.concatenate(volumes))
    height = np.median(np.concatenate(heights)) if hexagonal else np.cbrt(volume)
    return Texture(rotations, np.array([np.sqrt(volume / height)] * 2 + [height]))


def _is_uniform(pairing: LatticePairing) -> bool:
    """As a generated reference is."""
    grains = pairing.grains
    whole = len(grains.orientations) == 2 and not pairing.status.any()
    return bool(whole and np.ptp(grains.matches.misses[:, 1]) < UNIFORM)


def refined(crystal: Crystal, stretch: Array, parameters: Parameters) -> Crystal:
    """`crystal` after `stretch`, except for the constants that the user gave."""
    c_over_a = crystal.c_over_a
    if crystal.lattice.hexagonal:
        c_over_a = parameters.c_over_a or c_over_a * float(stretch[2] / stretch[0])
    a = parameters.lattice_constant or crystal.a * float(stretch[0])
    return Crystal(crystal.lattice, a, c_over_a)
