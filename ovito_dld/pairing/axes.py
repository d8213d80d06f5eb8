"""The axes of p: how each domain's ideal crystal lies before the deformation.

A group of domains that descends from the reference's crystal lies as that does, so F1 shows its
rotation. Any other lies as it does now, on average. The crystal's symmetry leaves a choice of
variant, which is made by the atoms that kept their neighbours, or else by the least rotation.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ovito_dld.crystals.quaternions import (
    inverse,
    matrices_of,
    misorientation,
    nearest_rotations,
    nearest_variants,
    product,
    quaternions_of,
)
from ovito_dld.frames.cell import unit
from ovito_dld.grains.recognition import evenly_among
from ovito_dld.grains.segmentation import Grains
from ovito_dld.pairing.mean_distortion import MeanDistortion
from ovito_dld.runtime.graphs import tally
from ovito_dld.runtime.types import Indices, Mask, Quaternions, Tensors

# In degrees.
ALIGNED = 2.0  # within which a grain is taken to have the reference's orientation
UNROTATED = 5.0  # within which it keeps the reference's cones, as in Hartley and Mishin's scheme
SAME_VARIANT = 20.0  # between an atom's orientation and the one that its old neighbours give

FOLLOWED_GROUPS = 16  # the largest, whose atoms are asked for their old neighbours
DEGREES_PER_STRAIN = 1e4  # weighs a variant's misfit to a strained reference against its rotation
LEAST_VOTES = 1 / 8  # of a group's atoms, which must agree on a variant
LARGE = 0.1  # of the largest grain's size, from which one may be the reference's
CLEAR_MEAN = 0.3  # the least ratio of principal stretches of a mean F1 that has a rotation

# Slightly off the cell's axes, so that variants which lie symmetric to those do not tie.
_ANY_VARIANT = unit(np.array([0.003, 0.005, 0.009, 1.0]))


@dataclass(frozen=True)
class Expectation:
    """How the first crystal lies in the reference, or by the user's word."""

    turn: Quaternions | None = None  # from the crystal's axes; None if unknown
    binding: bool = False  # whether the frame's crystal is that one, however it has turned
    strain: Tensors = field(default_factory=lambda: np.eye(3))  # in the crystal's axes
    # For current atoms, the orientation that their old neighbours give, or NaN.
    carried: Callable[[Indices], Quaternions] | None = None


@dataclass(frozen=True)
class Descent:
    """Per domain."""

    turns: Quaternions  # from the crystal's axes to those of p; NaN unless its group descends
    variants: Quaternions  # per domain: the symmetry that makes `turns` the expected one
    original: Mask  # whether it has the reference's own lattice, and not a twin of it
    cones: Quaternions
    turned: float = 0.0  # degrees from the expected orientation, of a group that was bound to it


def find_descent(grains: Grains, expected: Expectation) -> Descent:
    domains, count = grains.domains, len(grains.domains)
    groups, twinnings = np.array(domains.groups), np.array(domains.twinnings)
    turns, variants = np.full((count, 4), np.nan), np.tile([0.0, 0, 0, 1], (count, 1))
    original, turned = np.zeros(count, dtype=bool), 0.0
    if expected.turn is None:
        return Descent(turns, variants, original, grains.means)
    symmetries, turn = grains.tables[0].symmetries, expected.turn

    def bind(label: int, variant: Quaternions) -> None:
        members = groups == groups[label]
        first = product(product(turn, inverse(variant)), inverse(twinnings[label]))
        turns[members], variants[members] = product(first, twinnings[members]), variant
        original[label] = True

    candidates = np.flatnonzero(np.equal(domains.phases, 0))[1:]
    sizes = tally(grains.labels, count) if count > 2 else np.ones(count)
    candidates = candidates[np.argsort(-sizes[candidates], kind="stable")]
    for label in candidates[: FOLLOWED_GROUPS if expected.carried else 0]:
        if np.isnan(turns[label, 0]):
            variant = _carried_variant(grains, label, expected)
            if variant is not None:
                bind(label, variant)
    nearest, angles = nearest_variants(grains.means[candidates], expected.turn, symmetries)
    near = angles < ALIGNED
    if expected.binding and len(angles) and not original.any():
        main = int(
            np.argmin(np.where(sizes[candidates] > LARGE * sizes[candidates[0]], angles, 360))
        )
        turned, mean = float(angles[main]), grains.means[candidates[main]]
        near |= nearest_variants(grains.means[candidates], mean, symmetries)[1] < ALIGNED
    for label, variant in zip(candidates[near], nearest[near], strict=True):
        if np.isnan(turns[label, 0]):
            bind(label, variant)
    unrotated = misorientation(grains.means, np.nan_to_num(turns)) < UNROTATED
    return Descent(
        turns, variants, original, np.where(unrotated[:, None], turns, grains.means), turned
    )


def _carried_variant(grains: Grains, label: int, expected: Expectation) -> Quaternions | None:
    assert expected.carried is not None
    probes = evenly_among(grains.labels == label)
    wanted = expected.carried(probes)
    intact = ~np.isnan(wanted[:, 0])
    own = grains.found.orientations[probes[intact]]
    variants, angles = nearest_variants(own, wanted[intact], grains.tables[0].symmetries)
    variants, votes = np.unique(variants[angles < SAME_VARIANT], axis=0, return_counts=True)
    return (
        variants[votes.argmax()]
        if len(votes) and votes.max() >= LEAST_VOTES * len(probes)
        else None
    )


def domain_axes(
    grains: Grains, descent: Descent, expected: Expectation, distortion: MeanDistortion | None
) -> tuple[Tensors, Tensors]:
    """Per domain, the crystal's axes as reported, and the map from its vectors to p.

    `distortion` is needed unless every domain descends from the reference.
    """
    domains, turns, variants = grains.domains, matrices_of(grains.means), descent.variants.copy()
    groups, twinnings = np.array(domains.groups), matrices_of(np.array(domains.twinnings))
    bound, bearers = ~np.isnan(descent.turns[:, 0]), groups.copy()
    for label in np.flatnonzero(descent.original):
        bearers[groups == groups[label]] = label
    if distortion is not None:
        sums = np.zeros_like(turns)
        np.add.at(sums, groups, distortion.sums @ twinnings.mT)
        # The mean F1 of a crystal bent into a ring has no rotation to speak of.
        stretches = np.linalg.svd(sums, compute_uv=False)
        clear = stretches[:, 1 if grains.crystals[0].planar else 2] > CLEAR_MEAN * stretches[:, 0]
        if grains.crystals[0].planar:
            sums[:, :, 2] = 0
        turns[clear] = nearest_rotations(sums[clear])
        for label in np.flatnonzero((groups == np.arange(len(groups))) & ~bound)[1:]:
            variants[groups == label] = _free_variant(
                grains, label, turns[label], expected, distortion
            )
    turns = turns[groups] @ twinnings
    turns[bound] = matrices_of(descent.turns[bound])
    axes = turns @ matrices_of(variants)
    first = np.equal(domains.phases, 0)[:, None, None]
    strains = np.where(first, axes[bearers] @ expected.strain @ axes[bearers].mT, np.eye(3))
    return axes, strains @ turns


def _free_variant(
    grains: Grains, label: int, turn: Tensors, expected: Expectation, distortion: MeanDistortion
) -> Quaternions:
    phase = grains.domains.phases[label]
    symmetries, rotations = grains.tables[phase].symmetries, grains.crystals[phase].rotations
    wanted = _ANY_VARIANT if expected.turn is None or phase else expected.turn
    costs = misorientation(product(quaternions_of(turn), symmetries), wanted)
    if not phase and not np.array_equal(expected.strain, np.eye(3)):
        misfits = rotations @ expected.strain @ rotations.mT - distortion.strain(grains, label)
        costs += DEGREES_PER_STRAIN * np.linalg.norm(misfits, axis=(1, 2))
    return symmetries[costs.argmin()]
