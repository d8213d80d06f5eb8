"""The lattice orientation at single atoms, found with no first guess."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ovito_dld.frames.frame import unit
from ovito_dld.pairing.hartley_mishin import Matcher
from ovito_dld.runtime.types import Array, Steps

PROBES = 24
UNTURNED = np.array([0.0, 0.0, 0.0, 1.0])


class Expectation(NamedTuple):
    """Decides between the orientations that the lattice's symmetry makes alike."""

    usual: Array = UNTURNED
    firm: bool = False  # whether to prefer it even to a variant that fits somewhat better
    local: Callable[[Array], Array] | None = None  # for given atoms a better guess, or NaN


# Slightly off the cell's axes, so that variants which lie symmetric to those do not tie.
ANY_VARIANT = Expectation(unit(np.array([0.003, 0.005, 0.009, 1.0])))


def spread(atoms: Array) -> Array:
    """A few of `atoms`. Steps of the golden ratio do not fall in with the rows of a crystal."""
    return atoms[np.unique((np.arange(PROBES) * 0.6180339887 % 1 * len(atoms)).astype(int))]


def misorientation(first: Array, second: Array) -> Array:
    """The angle between orientations, in degrees."""
    cosine = np.abs(np.einsum("...i,...i", first, second))
    return np.degrees(2 * np.arccos(np.minimum(cosine, 1)))


def snapped(orientations: Array, to: Array, within: float) -> Array:
    """`to` in place of the orientations that lie within so many degrees of it."""
    return np.where((misorientation(orientations, to) < within)[..., None], to, orientations)


def search_orientations(
    matcher: Matcher, atoms: Array, expectation: Expectation
) -> Steps[tuple[Array, Array]]:
    """The orientations at `atoms` (NaN: no crystal), and which of them had a local guess."""
    guesses = (
        np.full((len(atoms), 4), np.nan) if expectation.local is None else expectation.local(atoms)
    )
    guided = ~np.isnan(guesses[:, 0])
    guesses[~guided] = expectation.usual
    vectors = matcher.bonds.by_distance(atoms)[1]
    owners, turns = zip(*(_turns(matcher, i, vectors[k]) for k, i in enumerate(atoms)), strict=True)
    rows = np.concatenate([np.arange(len(atoms)), np.repeat(np.arange(len(atoms)), owners)])
    cones = guesses
    if len(rows) > len(atoms):
        cones = np.concatenate([guesses, Rotation.from_matrix(np.concatenate(turns)).as_quat()])
    trials = yield from matcher.trial(atoms[rows], cones)
    found = np.full((len(atoms), 4), np.nan)
    for row in np.unique(rows[trials.quality > 0]):
        fits = np.flatnonzero((rows == row) & (trials.quality > 0))
        misses = trials.misses[fits, 0] + trials.misses[fits, 1]
        angles = np.radians(misorientation(trials.orientations[fits], guesses[row]))
        costs = misses + (1.0 if expectation.firm else 0.005) * angles
        costs[misses > misses.min() + 0.08] = np.inf
        found[row] = trials.orientations[fits[costs.argmin()]]
    return found, guided


def _turns(matcher: Matcher, atom: int, bonds: Array) -> tuple[int, Array]:
    """The rotations that lay some two bonds of a site on two of the atom's `bonds`."""
    sites = matcher.sites
    across = np.flatnonzero(np.abs(unit(bonds) @ unit(bonds[0])) < 0.8)
    turns = [np.empty((0, 3, 3))]
    if len(across):
        q = bonds[[0, across[0]]]
        for site in sites.own[[atom]] if len(sites.own) else sites.common:
            p = sites.bonds.vectors(site, site + 1)
            like = np.abs(np.linalg.norm(p, axis=1) / np.linalg.norm(q, axis=1)[:, None] - 1) < 0.2
            angles = np.arccos(np.clip(unit(p) @ unit(p).T, -1, 1))
            alike = np.abs(angles - np.arccos(unit(q[0]) @ unit(q[1]))) < np.radians(14)
            first, second = np.nonzero(alike & like[0, :, None] & like[1])
            turns.append(_triad(q[0], q[1]).T @ _triad(p[first], p[second]))
    return sum(map(len, turns)), np.concatenate(turns)


def _triad(first: Array, second: Array) -> Array:
    middle, across = unit(unit(first) + unit(second)), unit(unit(first) - unit(second))
    return np.stack([middle, across, np.cross(middle, across)], axis=-2)
