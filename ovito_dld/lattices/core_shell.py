"""The shells of a core-shell model, each of which lies a small part of a bond from its core."""

from dataclasses import replace

import numpy as np

from ovito_dld.frames.frame import Frame
from ovito_dld.frames.species import types_in
from ovito_dld.grains.recognition import evenly_among
from ovito_dld.neighborhoods.bond_search import find_bonds
from ovito_dld.neighborhoods.sampling import nearest_distances
from ovito_dld.runtime.types import Steps

SHELL = "shell"  # the name of the type that they are given
CLOSE = 0.2  # of the distance to the next atom; the two atoms of solid hydrogen are at 0.22
LEAST_PAIRED = 0.2  # of the particles


def with_shell_type(frame: Frame) -> Steps[Frame]:
    """`frame` with a type of their own for its shells, if it has any.

    Of two particles, the shell is the one with the higher type, or else the later one.
    """
    types = frame.types
    if types is None or len(names := types_in(frame)) < 2:
        return frame
    nearest, second, twins = yield from nearest_distances(frame, evenly_among(frame.finite))
    paired = (twins == 1) | ((nearest < CLOSE * second) & np.isfinite(second))
    if paired.mean() < LEAST_PAIRED:
        return frame
    # Some shells are displaced farther than those that were seen.
    reach = 2 * CLOSE * np.median(np.where(twins, nearest, second)[paired])
    bonds = yield from find_bonds(frame, float(reach))
    own, other = bonds.owners(), bonds.neighbors()
    values, kinds = np.unique(types, return_inverse=True)
    later = (kinds[own] > kinds[other]) | ((kinds[own] == kinds[other]) & (own > other))
    kinds[own[later]] = len(values)
    named = {int(np.searchsorted(values, value)): name for name, value in names.items()}
    return replace(frame, types=kinds, type_names=named | {len(values): SHELL})
