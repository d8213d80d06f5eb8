"""The crystals that have a name, with the cutoffs and angles that are usual for them."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ovito_dld.crystals.crystal import Crystal
from ovito_dld.frames.cell import unit
from ovito_dld.runtime.types import Vectors

IDEAL_C_OVER_A = (8 / 3) ** 0.5

_CUBE = np.eye(3)
_FCC = (1 - _CUBE) / 2
_BCC = np.array([[-0.5, 0.5, 0.5], [0.5, -0.5, 0.5], [0.5, 0.5, -0.5]])
_HEXAGONAL = np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [0, 0, IDEAL_C_OVER_A]])
_HCP_SITES = np.array([(1 / 3, 2 / 3, 0), (2 / 3, 1 / 3, 0.5)]) @ _HEXAGONAL
_ORIGIN = np.zeros((1, 3))

_OCTAHEDRAL = unit(np.array([[1.0, 1, 1], [-1, 1, 1], [1, -1, 1], [1, 1, -1]]))
_BASAL = np.array([[0.0, 0, 1]])
_NO_PLANES = np.empty((0, 3))


def _element(
    name: str, cell: Vectors, sites: Vectors, shells: list[float], angle: float, planes: Vectors
) -> Crystal:
    """`shells` are squared distances: the first, the last that is a bond, and the next."""
    first, last, following = np.sqrt(shells).tolist()
    hexagonal = cell is _HEXAGONAL
    return Crystal(
        name=name,
        translations=cell,
        sites=sites,
        species=np.zeros(len(sites), dtype=int),
        conventional=cell if hexagonal else _CUBE,
        rotations=Rotation.create_group("D6" if hexagonal else "O").as_matrix(),
        spacing=first,
        cutoff=(last + following) / 2,
        max_angle=angle,
        fault_planes=planes,
        structure=name,
    )


_DIAMOND = np.array([[0, 0, 0], [0.25, 0.25, 0.25]])
_LONSDALEITE = np.vstack([_HCP_SITES, _HCP_SITES + 3 / 8 * _HEXAGONAL[2]])

# With a = 1. Each angle is just under half the least one between two bonds.
CATALOGUE = {
    crystal.name: crystal
    for crystal in (
        _element("fcc", _FCC, _ORIGIN, [1 / 2, 1 / 2, 1], 27, _OCTAHEDRAL),
        _element("bcc", _BCC, _ORIGIN, [3 / 4, 1, 2], 27, _NO_PLANES),
        _element("hcp", _HEXAGONAL, _HCP_SITES, [1, 1, 2], 27, _BASAL),
        _element("sc", _CUBE, _ORIGIN, [1, 2, 3], 20, _NO_PLANES),
        _element("diamond", _FCC, _DIAMOND, [3 / 16, 1 / 2, 11 / 16], 15, _OCTAHEDRAL),
        _element(
            "hexagonal diamond", _HEXAGONAL, _LONSDALEITE, [3 / 8, 25 / 24, 11 / 8], 15, _BASAL
        ),
    )
}


def _ordered(name: str, base: Crystal, cell: Vectors, sites: Vectors, species: list[int]) -> None:
    CATALOGUE[name] = replace(
        base,
        name=name,
        translations=cell,
        sites=sites,
        species=np.array(species),
        conventional=base.conventional / base.a,
    )


_ordered("B2", CATALOGUE["bcc"], _CUBE, 2 * _DIAMOND, [0, 1])
_ordered("L12", CATALOGUE["fcc"], _CUBE, np.vstack([_ORIGIN, _FCC]), [1, 0, 0, 0])
_ordered("rock salt", CATALOGUE["sc"].scaled(0.5), _FCC, 2 * _DIAMOND, [0, 1])
_ordered("zincblende", CATALOGUE["diamond"], _FCC, _DIAMOND, [0, 1])
_ordered("wurtzite", CATALOGUE["hexagonal diamond"], _HEXAGONAL, _LONSDALEITE, [0, 0, 1, 1])


def with_constants(crystal: Crystal, a: float = 0.0, c_over_a: float = 0.0) -> Crystal:
    """`crystal` with the constants that are given. Only a hexagonal one has a c/a to set."""
    along_c = c_over_a / crystal.c_over_a if c_over_a and crystal.hexagonal else 1.0
    return crystal.stretched((a or crystal.a) / crystal.a * np.diag([1.0, 1.0, along_c]))


def site_translations(crystal: Crystal) -> Vectors:
    """The primitive translations if all species were alike: in B2, those of bcc."""
    if crystal.structure in ("fcc", "bcc"):
        return CATALOGUE[crystal.structure].translations @ crystal.conventional
    return crystal.translations
