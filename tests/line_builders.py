"""Loops, dipoles and gliding lines with known answers, built without the package."""

import numpy as np
from builders import collection, crystal, oriented, pipeline, volterra
from model_crystals.loops import loop_displacements

from ovito_dld import DiscreteLocalDeformationModifier, DislocationCoresModifier

BCC_SCREW = [[1, 1, -2], [-1, 1, 0], [1, 1, 1]]
B = 1.5 * 3**0.5  # of bcc with a = 3


def found(frame, *between, before=(), cores=None, **settings):
    """One frame through both modifiers."""
    modifiers = DiscreteLocalDeformationModifier(**settings), *between
    return pipeline([frame], *before, *modifiers, DislocationCoresModifier(**cores or {})).compute()


def glide_loop(radius=14.0, size=(54, 28, 54)):
    """A circle about the origin, in the (110) plane y = 0 of bcc, with a vector B along z."""
    positions = oriented("bcc", BCC_SCREW, size, a=3) + np.array([0, 0.59, 0])
    return positions + loop_displacements(positions, radius * np.eye(3)[[0, 2]], [0, 0, B])


def screw_dipole(columns, rows):
    """Positions and cell, one period thick, with opposite screws half the cell apart along x."""
    sides = np.array([3 * 6**0.5 * columns, 3 * 2**0.5 * rows, B])
    positions = oriented("bcc", BCC_SCREW, sides, a=3)
    center = np.array([0.31 + 6**0.5 / 2, 0.47 + 0.5**0.5])

    def lift(points):
        z = np.pi * ((points[:, :2] - center) @ [1, 1j]) / sides[0]
        z = z + 1j * np.pi * sides[1] / sides[0] * np.arange(-9, 10)[:, None]
        apart = np.pi * (3 * columns // 2) / (3 * columns)
        return B / (2 * np.pi) * np.angle(np.sin(z + apart) / np.sin(z)).sum(axis=0)

    cell = np.diag(sides)
    cell[1, 2] = np.diff(lift(np.array([[3.0, -sides[1] / 2], [3.0, sides[1] / 2]])))[0]
    return positions + np.outer(lift(positions), [0, 0, 1]), cell


def gliding_screw(x, size=(70, 44, 2 * B)):
    positions = volterra(oriented("bcc", BCC_SCREW, size, a=3), [0, 0, B], (x, 1.2))
    return collection(positions, np.diag(size), [0, 0, 1], origin=-np.divide(size, 2))


def screw_along_c(name, repeats=(12, 12, 1), a=4.0):
    """Positions, cell and types, with the vector (0, 0, a)."""
    positions, cell, types = crystal(name, repeats, a)
    return volterra(positions, [0, 0, a], np.diag(cell)[:2] / 2 + [0.9, 0.4]), cell, types
