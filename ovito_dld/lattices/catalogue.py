"""The lattices that are recognised by name."""

from dataclasses import dataclass, replace

import numpy as np

from ovito_dld.frames.frame import Frame, make_frame
from ovito_dld.runtime.types import Array

IDEAL_C_OVER_A = (8 / 3) ** 0.5

_CUBE = np.eye(3)
_FCC = (1 - _CUBE) / 2
_BCC = 0.5 - _CUBE
_HEXAGONAL = np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [0, 0, IDEAL_C_OVER_A]])
_TRANSLATIONS = {"B2": 1.0, "rock salt": 0.5**0.5}  # where order makes it longer than the sites'
_HCP_SITES = [(1 / 3, 2 / 3, 0), (2 / 3, 1 / 3, 0.5)]


@dataclass(frozen=True)
class Lattice:
    """A lattice with constant a = 1. Cubic axes are x, y, z; hexagonal a₁ is x and c is z."""

    name: str
    structure: str  # the geometry, whatever the chemical order
    cell: Array  # primitive vectors as rows
    sites: Array  # fractional coordinates
    nearest: int  # the bonds of the first shell
    shells: tuple[float, float, float]  # the first, the last taken as bonds, and the next
    max_angle: float  # degrees: just under half the least angle between two bonds

    @property
    def hexagonal(self) -> bool:
        return self.cell is _HEXAGONAL

    @property
    def cutoff_ratio(self) -> float:
        """The cutoff, midway between shells, over the nearest-neighbour distance."""
        return (self.shells[1] + self.shells[2]) / 2 / self.shells[0]


@dataclass(frozen=True)
class Crystal:
    """A lattice and its constants."""

    lattice: Lattice
    a: float
    c_over_a: float = IDEAL_C_OVER_A  # hexagonal lattices only

    @property
    def stretch(self) -> Array:
        """The factors along x, y and z that take the lattice with a = 1 to this crystal."""
        along_c = self.c_over_a / IDEAL_C_OVER_A if self.lattice.hexagonal else 1.0
        return self.a * np.array([1.0, 1.0, along_c])

    @property
    def spacing(self) -> float:
        """The nearest-neighbour distance."""
        return self.lattice.shells[0] * float(np.cbrt(self.stretch.prod()))

    @property
    def shortest_translation(self) -> float:
        """The length of the usual Burgers vector."""
        return self.a * _TRANSLATIONS.get(
            self.lattice.name, float(np.linalg.norm(self.lattice.cell[0]))
        )

    def unit_cell(self) -> Frame:
        cell = self.lattice.cell * self.stretch
        return make_frame(self.lattice.sites @ cell, cell)


def _lattice(
    name: str, cell: Array, sites: object, nearest: int, squares: tuple[float, ...], angle: float
) -> Lattice:
    first, last, following = np.sqrt(squares).tolist()
    fractions = np.array(sites, dtype=float)
    return Lattice(name, name, cell, fractions, nearest, (first, last, following), angle)


_ORIGIN = [(0, 0, 0)]
_STRUCTURES = [
    _lattice("fcc", _FCC, _ORIGIN, 12, (1 / 2, 1 / 2, 1), 27),
    _lattice("bcc", _BCC, _ORIGIN, 8, (3 / 4, 1, 2), 27),
    _lattice("hcp", _HEXAGONAL, _HCP_SITES, 12, (1, 1, 2), 27),
    # Six bonds would leave most of a core undetermined, so the second shell counts too.
    _lattice("sc", _CUBE, _ORIGIN, 6, (1, 2, 3), 20),
    _lattice("diamond", _FCC, [(0, 0, 0), (0.25, 0.25, 0.25)], 4, (3 / 16, 1 / 2, 11 / 16), 15),
    _lattice(
        "hexagonal diamond",
        _HEXAGONAL,
        [(u, v, w + lift) for u, v, w in _HCP_SITES for lift in (0, 3 / 8)],
        4,
        (3 / 8, 25 / 24, 11 / 8),
        15,
    ),
]
LATTICES = {lattice.name: lattice for lattice in _STRUCTURES}

# Ordered compounds, by the structure that their sites form.
COMPOUNDS = {
    "bcc": "B2",
    "fcc": "L12",
    "sc": "rock salt",
    "diamond": "zincblende",
    "hexagonal diamond": "wurtzite",
}
LATTICES |= {name: replace(LATTICES[base], name=name) for base, name in COMPOUNDS.items()}
# The cube of rock salt holds two periods of its sites.
LATTICES["rock salt"] = replace(
    LATTICES["rock salt"], cell=_CUBE / 2, shells=(0.5, 0.5**0.5, 0.75**0.5)
)
