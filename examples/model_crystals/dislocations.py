"""Straight dislocations: one in an open block, or a dipole in a periodic crystal.

A dipole's lines run along z at (Lx/4, Ly/2) and (3Lx/4, Ly/2) and glide on the plane y = Ly/2.
Burgers vectors are those of the left line with direction +z, in the sign of OVITO's DXA.
The right line has the opposite one.

The paper's gold edge dipole, one period thick:

    gold = Potential("Au-Grochola-JCP05.eam.alloy", ("Au",))
    dipole = relaxed_dipole(unit_cell("fcc", 4.0701), FCC_AXES["edge"], "edge", gold, (691, 423))
    dipole.write("au_edge.dump.gz")

Its screw dipole has the size (598, 423).
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from model_crystals.atoms import Atoms, write_dump
from model_crystals.lammps import Potential, relax
from model_crystals.lattices import Axes, oriented_cell

Character = Literal["edge", "screw"]

POISSON_RATIO = 1 / 3

# Slip systems, as the axes that put the Burgers vector along x (edge) or z (screw).
FCC_AXES: dict[Character, Axes] = {
    "edge": ((-1, 1, 0), (1, 1, 1), (1, 1, -2)),
    "screw": ((-1, -1, 2), (1, 1, 1), (-1, 1, 0)),
}
BCC_AXES = {
    "edge": ((1, 1, 1), (-1, 1, 0), (-1, -1, 2)),
    "screw": ((-1, -1, 2), (1, -1, 0), (1, 1, 1)),
}
BASAL_AXES = {
    "edge": ((2, -1, -1, 0), (0, 0, 0, 1), (0, -1, 1, 0)),
    "screw": ((0, 1, -1, 0), (0, 0, 0, 1), (2, -1, -1, 0)),
}
PRISM_AXES = {"edge": ((2, -1, -1, 0), (0, 1, -1, 0), (0, 0, 0, 1))}
B2_AXES = {
    "edge": ((1, 0, 0), (0, 1, 1), (0, -1, 1)),
    "screw": ((0, 1, 1), (0, -1, 1), (1, 0, 0)),
}
SALT_AXES = {
    "edge": ((1, 1, 0), (-1, 1, 0), (0, 0, 1)),
    "screw": ((0, 0, 1), (1, -1, 0), (1, 1, 0)),
}


def volterra(
    positions: np.ndarray, burgers: ArrayLike, center: ArrayLike = (0, 0), poisson: float = 0.3
) -> np.ndarray:
    """`positions` around a straight dislocation along z with the Burgers vector (b, 0, b′).

    The sign is DXA's: the displacement grows by b clockwise about +z.
    """
    x, y = (positions[:, :2] - center).T
    angle, square = np.arctan2(y, x), x * x + y * y
    ux = angle + x * y / (2 * (1 - poisson) * square)
    uy = -((1 - 2 * poisson) * np.log(square) + (x * x - y * y) / square) / (4 * (1 - poisson))
    return positions - np.transpose([burgers[0] * ux, burgers[0] * uy, burgers[2] * angle]) / (
        2 * np.pi
    )


@dataclass(frozen=True)
class Dipole:
    perfect: Atoms
    dislocated: Atoms
    burgers_vector: np.ndarray

    def write(self, path: str | Path, decimals: tuple[int, int] = (7, 5)) -> None:
        """Write a two-frame dump: the perfect crystal, then the same atoms with the dipole."""
        write_dump(path, [self.perfect, self.dislocated], decimals)


def insert_dipole(perfect: Atoms, burgers_vector: np.ndarray, half_width: float = 2.0) -> Atoms:
    """Slip the plane y = Ly/2 between x = Lx/4 and 3Lx/4, and tilt the cell to match.

    The displacements are those of the Peierls model in an isotropic solid, with cores spread over
    the plane by `half_width` (Å). They are a starting point for relaxation.
    """
    if burgers_vector[1] != 0:
        raise ValueError("The Burgers vector must lie in the glide plane, with no y component.")
    length, height, _ = np.diag(perfect.cell)
    x, y = perfect.positions[:, 0], perfect.positions[:, 1] - height / 2
    # The sums over all lines of ±log(x + iy) and of ±y/(x + iy). The sines take in the periodic
    # images along x exactly, and the rows of images along y then fall off exponentially.
    logarithm, quotient = np.zeros((2, len(x)), dtype=complex)
    rows = int(np.ceil(2 * length / height))
    for row in range(-rows, rows + 1):
        # Opening a gap at every glide plane spreads the cores.
        spread_y = y + np.copysign(half_width, y) + row * (height + 2 * half_width)
        left = np.pi * ((x + 1j * spread_y) / length - 1 / 4)
        right = left - np.pi / 2
        logarithm += np.log(np.sin(left) / np.sin(right))
        quotient += (y + row * height) * np.pi / length * (1 / np.tan(left) - 1 / np.tan(right))

    shifts = np.outer(logarithm.imag, burgers_vector)
    edge = burgers_vector[0] / (2 - 2 * POISSON_RATIO)
    shifts[:, 0] += edge * quotient.real
    shifts[:, 1] -= edge * ((1 - 2 * POISSON_RATIO) * logarithm.real + quotient.imag)
    cell = perfect.cell.copy()
    # Half the plane has slipped. A tilt of b/2 takes up that shear and leaves no mean stress.
    cell[1] += burgers_vector / 2
    return replace(perfect, cell=cell, positions=perfect.positions - shifts / (2 * np.pi))


def build_dipole(
    unit: Atoms,
    axes: Axes,
    character: Character,
    size: tuple[float, float],
    periods: int = 1,
    half_width: float = 2.0,
) -> Dipole:
    """An unrelaxed dipole in a cell of about `size` (Lx, Ly in Å), `periods` thick.

    The Burgers vector is the shortest lattice translation along −x (edge) or −z (screw).
    Lx of twice Ly or more screens the attraction of the lines, so that they stay in place.
    """
    if character not in ("edge", "screw"):
        raise ValueError(f"The character must be 'edge' or 'screw', not {character!r}.")
    cell = oriented_cell(unit, axes)
    # Even counts put both lines on equivalent sites, and y = Ly/2 in the widest gap.
    counts = 2 * np.rint(size / np.diag(cell.cell)[:2] / 2).clip(min=1).astype(int)
    perfect = cell.repeat([*counts, periods])
    burgers_vector = 0.0 - cell.cell[0 if character == "edge" else 2]
    return Dipole(perfect, insert_dipole(perfect, burgers_vector, half_width), burgers_vector)


def relaxed_dipole(
    unit: Atoms,
    axes: Axes,
    character: Character,
    potential: Potential,
    size: tuple[float, float],
    periods: int = 1,
    half_width: float = 2.0,
) -> Dipole:
    """The dipole of `build_dipole`, relaxed at a fixed cell."""
    dipole = build_dipole(unit, axes, character, size, periods, half_width)
    return replace(dipole, dislocated=relax(dipole.dislocated, potential))
