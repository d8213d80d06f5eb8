"""Perfect crystals of any lattice and orientation."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from model_crystals.atoms import Atoms

_FCC = np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2
_BCC = np.array([[0, 0, 0], [1, 1, 1]]) / 2
_HCP = np.array([[1 / 3, 2 / 3, 0], [2 / 3, 1 / 3, 1 / 2]])
_ORTHOHEXAGONAL = np.array([[0, 0, 0], [3, 3, 0], [3, 1, 3], [0, 4, 3]]) / 6
_LIFT = np.array([0, 0, 3 / 8])  # from one sublattice of wurtzite to the other
_DIAMOND = np.vstack([_FCC, _FCC + 1 / 4])

# Fractional coordinates and atom types in the conventional cell.
BASES = {
    "fcc": (_FCC, [1] * 4),
    "bcc": (_BCC, [1] * 2),
    "hcp": (_HCP, [1] * 2),
    "diamond": (_DIAMOND, [1] * 8),
    "hexagonal diamond": (np.vstack([_HCP, _HCP + _LIFT]), [1] * 4),
    "B2": (_BCC, [1, 2]),
    "L12": (_FCC, [2, 1, 1, 1]),
    "rock salt": (np.vstack([_FCC, (_FCC + 1 / 2) % 1]), [1] * 4 + [2] * 4),
    "zincblende": (_DIAMOND, [1] * 4 + [2] * 4),
    "wurtzite": (np.vstack([_HCP, _HCP + _LIFT]), [1, 1, 2, 2]),
}
HEXAGONAL = ("hcp", "hexagonal diamond", "wurtzite")
IDEAL_C_OVER_A = (8 / 3) ** 0.5

# Lattice directions [uvw] or [uvtw] along x, y and z.
Axes = Sequence[Sequence[int]]


def unit_cell(lattice: str, a: float, c_over_a: float = IDEAL_C_OVER_A) -> Atoms:
    """The conventional cell of a lattice in `BASES`. Cubic lattices ignore `c_over_a`."""
    if lattice not in BASES:
        raise ValueError(f"Unknown lattice {lattice!r}. Choose from: {', '.join(BASES)}.")
    hexagonal = [[1, 0, 0], [-1 / 2, 3**0.5 / 2, 0], [0, 0, c_over_a]]
    cell = a * (np.array(hexagonal) if lattice in HEXAGONAL else np.eye(3))
    basis, types = BASES[lattice]
    return Atoms(cell, basis @ cell, np.array(types))


def shortest_translation(unit: Atoms, direction: Sequence[int]) -> np.ndarray:
    """The shortest vector along [uvw] or [uvtw] that maps the crystal onto itself."""
    indices = np.array(direction)
    if len(indices) == 4:
        indices = indices[[0, 1, 3]] - indices[2] * np.array([1, 1, 0])
    indices = indices / np.gcd.reduce(indices)
    basis = unit.positions @ np.linalg.inv(unit.cell)
    # A centred cell holds half translations.
    offsets = basis[:, None] + indices / 2 - basis
    matches = np.abs(offsets - np.rint(offsets)).max(axis=2) < 1e-6
    centred = (matches & (unit.types[:, None] == unit.types)).any(axis=1).all()
    return indices @ unit.cell / (2 if centred else 1)


def oriented_cell(unit: Atoms, axes: Axes) -> Atoms:
    """The smallest orthogonal cell with the given lattice directions along x, y and z.

    The plane y = 0 lies midway in the widest gap between atomic planes, where slip is easiest.
    """
    edges = np.array([shortest_translation(unit, direction) for direction in axes])
    lengths = np.linalg.norm(edges, axis=1)
    rotation = edges / lengths[:, None]
    if not np.allclose(rotation @ rotation.T, np.eye(3)) or np.linalg.det(rotation) < 0:
        raise ValueError(f"The axes {axes} must be perpendicular and right-handed.")

    corners = np.array(list(product((0, 1), repeat=3))) @ edges @ np.linalg.inv(unit.cell)
    low, high = np.floor(corners.min(axis=0)) - 1, np.ceil(corners.max(axis=0)) + 1
    cloud = unit.repeat((high - low).astype(int))
    positions = (cloud.positions + low @ unit.cell) @ rotation.T
    inside = (np.floor(positions / lengths + 1e-9) == 0).all(axis=1)
    positions = positions[inside]

    planes = np.sort(positions[:, 1])
    gaps = np.diff(planes, append=planes[0] + lengths[1])
    widest = gaps.round(6).argmax()
    # The 0.1 Å keeps atoms off the faces, where rounding would decide which side they are on.
    positions += [0.1, -planes[widest] - gaps[widest] / 2, 0.1]
    return Atoms(np.diag(lengths), positions % lengths, cloud.types[inside])


def block(unit: Atoms, axes: Axes, size: Sequence[float]) -> Atoms:
    """A periodic crystal as near to `size` (Å) as whole periods allow, and at least one thick."""
    cell = oriented_cell(unit, axes)
    return cell.repeat(np.rint(size / np.diag(cell.cell)).clip(min=1).astype(int))


def box(lattice: str, repeats: ArrayLike, a: float, c_over_a: float = IDEAL_C_OVER_A) -> Atoms:
    """Whole cubic or orthohexagonal cells, with an atom at the origin.

    Tests pick atoms by their index, so the order of the sites must stay as it is.
    """
    basis, types = BASES[lattice]
    sites, sides = basis[:, ::-1], np.full(3, float(a))
    if lattice in HEXAGONAL:
        sites = np.vstack([_ORTHOHEXAGONAL, _ORTHOHEXAGONAL + _LIFT])[: 2 * len(basis)]
        types, sides = np.repeat(types, 2), a * np.array([1, 3**0.5, c_over_a])
    cells = np.array(list(np.ndindex(*repeats)))
    positions = (cells[:, None] + sites).reshape(-1, 3) * sides
    return Atoms(np.diag(sides * repeats), positions, np.tile(types, len(cells)))


def open_block(lattice: str, axes: Axes, size: ArrayLike, a: float) -> np.ndarray:
    """A block of a cubic crystal with `axes` along x, y and z, as positions about the origin."""
    count = int(np.linalg.norm(size) / a) + 2
    rotation = np.array(axes) / np.linalg.norm(axes, axis=1, keepdims=True)
    positions = (box(lattice, (count,) * 3, a).positions - a * (count // 2)) @ rotation.T
    positions += [0.31, 0.47, 0.013]  # Å; keeps atoms off the faces, and off a line on the z axis
    half = np.divide(size, 2)
    return positions[np.all((positions >= -half) & (positions < half), axis=1)]
