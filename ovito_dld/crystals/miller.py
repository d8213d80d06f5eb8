"""Lattice directions by their indices."""

import re

import numpy as np

from ovito_dld.crystals.crystal import Crystal
from ovito_dld.errors import DLDError
from ovito_dld.frames.cell import unit
from ovito_dld.runtime.types import Array, Tensors, Vectors

# The axes a₁, a₂, a₃ and c of the four-index notation, for a = c = 1.
_HEXAGONAL_AXES = np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [-0.5, -(0.75**0.5), 0], [0, 0, 1]])
PERPENDICULAR = 1e-3  # the greatest cosine between two axes; a measured c/a is not exact


def parse_orientation(text: str, crystal: Crystal) -> Tensors:
    """The rotation from the lattice's axes to the cell's, from the directions along x, y and z."""
    example = "[2-1-10] [01-10] [0001]" if crystal.hexagonal else "[1-10] [111] [-1-12]"
    groups = re.findall(r"\[([^][]*)\]", text.replace("−", "-"))
    rows = [_direction(group, crystal) for group in groups]
    if len(rows) != 3 or not all(row.any() for row in rows):
        raise DLDError(
            f"The orientation {text!r} cannot be read. Give the lattice directions along x, y "
            f"and z, as in {example}."
        )
    axes = unit(np.array(rows))
    if np.abs(axes @ axes.T - np.eye(3)).max() > PERPENDICULAR:
        raise DLDError(
            f"The directions {text} are not perpendicular. Give three that are, as in {example}."
        )
    if np.linalg.det(axes) < 0:
        raise DLDError(f"The directions {text} are left-handed. Reverse one of them.")
    return axes


def lattice_indices(vectors: Vectors, crystal: Crystal) -> Array:
    """[u v w], or [u v t w] in a hexagonal lattice, of vectors given in the lattice's axes."""
    if not crystal.hexagonal:
        return vectors @ np.linalg.inv(crystal.conventional)
    return vectors @ _HEXAGONAL_AXES.T * [2 / 3, 2 / 3, 2 / 3, 1 / crystal.c_over_a] / crystal.a


def _direction(group: str, crystal: Crystal) -> Vectors:
    """The direction that `group` names, or zero if it names none."""
    words = re.split(r"[\s,]+", group.strip())
    if len(words) == 1 and re.fullmatch(r"(-?\d)+", words[0]):
        words = re.findall(r"-?\d", words[0])
    try:
        indices = np.array(words, dtype=float)
    except ValueError:
        return np.zeros(3)
    hexagonal = crystal.hexagonal
    if len(indices) not in ((3, 4) if hexagonal else (3,)) or not np.isfinite(indices).all():
        return np.zeros(3)
    if not hexagonal:
        return indices @ crystal.conventional
    axes = _HEXAGONAL_AXES if len(indices) == 4 else _HEXAGONAL_AXES[[0, 1, 3]]
    return indices @ axes * [1, 1, crystal.c_over_a]
