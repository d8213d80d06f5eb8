"""The values of the `DLD Status` and `DLD Environment` properties."""

from enum import IntEnum


class Status(IntEnum):
    """Why some of a particle's values are NaN. The first cause met is the one recorded."""

    GOOD = 0
    NOT_SELECTED = 1
    NON_FINITE_POSITION = 2
    NOT_IN_REFERENCE = 3
    COINCIDENT = 4
    TOO_FEW_NEIGHBORS = 5
    COPLANAR_NEIGHBORS = 6
    INVERTED = 7
    GRAIN_BOUNDARY = 8
    NO_CRYSTAL = 9
    SOLUTE = 10


class Environment(IntEnum):
    """The values of `DLD Environment`: what an atom's surroundings were recognised as."""

    DEFECT = 0
    LATTICE = 1
    FAULT = 2
