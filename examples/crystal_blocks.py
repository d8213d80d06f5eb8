"""Perfect crystals of any lattice and orientation, and the dump file that holds them."""

import gzip
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

_FCC = np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2
_BCC = np.array([[0, 0, 0], [1, 1, 1]]) / 2
_HCP = np.array([[1 / 3, 2 / 3, 0], [2 / 3, 1 / 3, 1 / 2]])
_DIAMOND = np.vstack([_FCC, _FCC + 1 / 4])

# Fractional coordinates and atom types in the conventional cell.
BASES = {
    "fcc": (_FCC, [1] * 4),
    "bcc": (_BCC, [1] * 2),
    "hcp": (_HCP, [1] * 2),
    "diamond": (_DIAMOND, [1] * 8),
    "hexagonal diamond": (np.vstack([_HCP, _HCP + np.array([0, 0, 3 / 8])]), [1] * 4),
    "B2": (_BCC, [1, 2]),
    "L12": (_FCC, [2, 1, 1, 1]),
    "rock salt": (np.vstack([_FCC, (_FCC + 1 / 2) % 1]), [1] * 4 + [2] * 4),
    "zincblende": (_DIAMOND, [1] * 4 + [2] * 4),
}
HEXAGONAL = ("hcp", "hexagonal diamond")
IDEAL_C_OVER_A = (8 / 3) ** 0.5

# Lattice directions [uvw] or [uvtw] along x, y and z.
Axes = Sequence[Sequence[int]]


@dataclass(frozen=True)
class Atoms:
    """One frame. The rows of `cell` are its edges, and its corner is the origin."""

    cell: np.ndarray
    positions: np.ndarray
    types: np.ndarray
    periodic: tuple[bool, bool, bool] = (True, True, True)

    def select(self, keep: np.ndarray) -> "Atoms":
        return replace(self, positions=self.positions[keep], types=self.types[keep])

    def wrap(self) -> "Atoms":
        images = np.floor(self.positions @ np.linalg.inv(self.cell)) * self.periodic
        return replace(self, positions=self.positions - images @ self.cell)

    def repeat(self, counts: ArrayLike) -> "Atoms":
        counts = np.asarray(counts)
        shifts = np.array(list(np.ndindex(*counts))) @ self.cell
        positions = (shifts[:, None] + self.positions).reshape(-1, 3)
        types = np.tile(self.types, len(shifts))
        return Atoms(self.cell * counts[:, None], positions, types, self.periodic)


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


def write_dump(path: str | Path, frames: Sequence[Atoms], decimals: Sequence[int] = (7, 5)) -> None:
    """Write a LAMMPS dump with `decimals[i]` digits in frame i, compressed if it ends in .gz.

    The cell is in the general triclinic form, since the classic one cannot tilt y along z.
    """
    lines = []
    for step, atoms in enumerate(frame.wrap() for frame in frames):
        flags = " ".join("pp" if periodic else "ff" for periodic in atoms.periodic)
        lines += ["ITEM: TIMESTEP", str(step), "ITEM: NUMBER OF ATOMS", str(len(atoms.types))]
        lines += [f"ITEM: BOX BOUNDS abc origin {flags}"]
        lines += [f"{x:.10f} {y:.10f} {z:.10f} 0.0" for x, y, z in atoms.cell]
        lines += ["ITEM: ATOMS id type x y z"]
        row = "%d %d" + f" %.{decimals[min(step, len(decimals) - 1)]}f" * 3
        lines += [row % (i + 1, atoms.types[i], *xyz) for i, xyz in enumerate(atoms.positions)]
    content = "\n".join([*lines, ""]).encode()
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    # Without a time stamp, equal frames give equal files.
    path.write_bytes(gzip.compress(content, mtime=0) if path.suffix == ".gz" else content)
