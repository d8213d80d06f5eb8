"""The lattice orientation at single atoms, found with no first guess."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ovito_dld.frames.frame import unit
from ovito_dld.pairing.matcher import Matcher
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
    owners, turns = _turns(matcher, atoms)
    rows = np.concatenate([np.arange(len(atoms)), owners])
    cones = (
        np.concatenate([guesses, Rotation.from_matrix(turns).as_quat()]) if len(owners) else guesses
    )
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


def _turns(matcher: Matcher, atoms: Array) -> tuple[Array, Array]:
    """The rotations that lay some two bonds of a site on two of an atom's, and whose they are."""
    sites, bonds = matcher.sites, matcher.bonds.by_distance(atoms)[1]
    across = np.abs(np.sum(unit(bonds) * unit(bonds[:, :1]), axis=2)) < 0.8
    rows = np.flatnonzero(across.any(axis=1))
    q = np.stack([bonds[rows, 0], bonds[rows, across[rows].argmax(axis=1)]], axis=1)
    apart = np.arccos(np.sum(unit(q[:, 0]) * unit(q[:, 1]), axis=1))
    owners, turns = [rows[:0]], [np.empty((0, 3, 3))]
    for offered in [sites.own[atoms[rows]]] if len(sites.own) else sites.common[:, None]:
        p = sites.bonds.by_distance(offered)[1]
        ratios = np.linalg.norm(p, axis=2)[:, None] / np.linalg.norm(q, axis=2)[..., None]
        like = np.abs(ratios - 1) < 0.2
        angles = np.arccos(np.clip(unit(p) @ unit(p).transpose(0, 2, 1), -1, 1))
        alike = np.abs(angles - apart[:, None, None]) < np.radians(14)
        row, first, second = np.nonzero(alike & like[:, 0, :, None] & like[:, 1, None])
        p = np.broadcast_to(p, (len(rows), *p.shape[1:]))
        owners.append(rows[row])
        turns.append(
            _triad(q[row, 0], q[row, 1]).transpose(0, 2, 1) @ _triad(p[row, first], p[row, second])
        )
    return np.concatenate(owners), np.concatenate(turns)


def _triad(first: Array, second: Array) -> Array:
    middle, across = unit(unit(first) + unit(second)), unit(unit(first) - unit(second))
    return np.stack([middle, across, np.cross(middle, across)], axis=-2)
