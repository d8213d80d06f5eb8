"""Crystals beyond the common lattices, each from its space group and one atom per orbit."""

import warnings

import numpy as np
import spglib

from model_crystals.atoms import Atoms

_A, _B = 1 / 3, 2 / 3

# The Hall number; a, b and c in Å, and β and γ in degrees; and per orbit a type and a position.
PROTOTYPES = {
    "fluorite": (523, (5.47, 5.47, 5.47, 90, 90), [(1, 0, 0, 0), (2, 0.25, 0.25, 0.25)]),
    "perovskite": (
        517,
        (3.905, 3.905, 3.905, 90, 90),
        [(1, 0, 0, 0), (2, 0.5, 0.5, 0.5), (3, 0.5, 0.5, 0)],
    ),
    "rutile": (419, (4.594, 4.594, 2.959, 90, 90), [(1, 0, 0, 0), (2, 0.305, 0.305, 0)]),
    "corundum": (460, (4.76, 4.76, 12.99, 90, 120), [(1, 0, 0, 0.352), (2, 0.306, 0, 0.25)]),
    "indium": (424, (3.25, 3.25, 4.95, 90, 90), [(1, 0, 0, 0)]),
    "white tin": (427, (5.83, 5.83, 3.18, 90, 90), [(1, 0, 0.75, 0.125)]),
    "α-uranium": (298, (2.854, 5.87, 4.955, 90, 90), [(1, 0, 0.1025, 0.25)]),
    "gallium": (304, (4.519, 7.663, 4.526, 90, 90), [(1, 0, 0.1549, 0.081)]),
    "bismuth": (458, (4.546, 4.546, 11.86, 90, 120), [(1, 0, 0, 0.234)]),
    "B19'": (
        60,
        (2.898, 4.108, 4.646, 97.78, 90),
        [(1, 0.4176, 0.25, 0.2164), (2, 0.0372, 0.25, 0.6752)],
    ),
    "L10": (400, (2.83, 2.83, 4.07, 90, 90), [(1, 0, 0, 0), (2, 0.5, 0.5, 0.5)]),
    "D019": (488, (5.78, 5.78, 4.65, 90, 120), [(1, 5 / 6, _B, 0.25), (2, _A, _B, 0.25)]),
    "A15": (520, (5.29, 5.29, 5.29, 90, 90), [(1, 0.25, 0, 0.5), (2, 0, 0, 0)]),
    "C15": (526, (7.03, 7.03, 7.03, 90, 90), [(1, 0, 0, 0), (2, 0.375, 0.375, 0.375)]),
    "C14": (
        488,
        (5.22, 5.22, 8.57, 90, 120),
        [(1, 0, 0, 0), (1, 0.83, 0.66, 0.25), (2, _A, _B, 0.063)],
    ),
    "cementite": (
        292,
        (5.09, 6.74, 4.53, 90, 90),
        [(1, 0.036, 0.25, 0.852), (1, 0.186, 0.063, 0.328), (2, 0.89, 0.25, 0.45)],
    ),
    "σ phase": (
        419,
        (8.8, 8.8, 4.56, 90, 90),
        [
            (1, 0, 0, 0),
            (2, 0.399, 0.399, 0),
            (2, 0.464, 0.131, 0),
            (1, 0.741, 0.066, 0),
            (2, 0.183, 0.183, 0.252),
        ],
    ),
    "graphite": (488, (2.46, 2.46, 6.7, 90, 120), [(1, 0, 0, 0.25), (1, _A, _B, 0.25)]),
    "molybdenite": (488, (3.16, 3.16, 12.3, 90, 120), [(1, _A, _B, 0.25), (2, _A, _B, 0.621)]),
    "4H-SiC": (
        480,
        (3.08, 3.08, 10.07, 90, 120),
        [(1, 0, 0, 0), (1, _A, _B, 0.25), (2, 0, 0, 0.1875), (2, _A, _B, 0.4375)],
    ),
    "lanthanum": (488, (3.77, 3.77, 12.16, 90, 120), [(1, 0, 0, 0), (1, _A, _B, 0.25)]),
    # Single sheets, across a vacuum.
    "triangular": (485, (2.5, 2.5, 30, 90, 120), [(1, 0, 0, 0.5)]),
    "graphene": (485, (2.46, 2.46, 30, 90, 120), [(1, _A, _B, 0.5)]),
    "silicene": (456, (3.87, 3.87, 30, 90, 120), [(1, _A, _B, 0.5074)]),
    "MoS2 sheet": (481, (3.16, 3.16, 30, 90, 120), [(1, _A, _B, 0.5), (2, _B, _A, 0.553)]),
}
SHEETS = list(PROTOTYPES)[-4:]


def prototype(name: str) -> Atoms:
    """The conventional cell of a crystal in `PROTOTYPES`."""
    hall, (a, b, c, *angles), orbits = PROTOTYPES[name]
    (cos_beta, cos_gamma), (sin_beta, sin_gamma) = (
        np.cos(np.radians(angles)),
        np.sin(np.radians(angles)),
    )
    cell = np.array([[a, 0, 0], [b * cos_gamma, b * sin_gamma, 0], [c * cos_beta, 0, c * sin_beta]])
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        symmetry, sites, types = spglib.get_symmetry_from_database(hall), [], []
    for kind, *place in orbits:
        images = symmetry["rotations"] @ place + symmetry["translations"]
        rows = np.unique(np.rint(images * 1e6) % 1e6, axis=0, return_index=True)[1]
        sites += list(images[rows] % 1)
        types += [kind] * len(rows)
    return Atoms(cell.round(12), np.array(sites) @ cell.round(12), np.array(types))
