"""The ideal environments of a crystal, as the flat tables that the kernels read.

An environment is the set of bonds of one site. Those of the perfect crystal come first. Then come
those of an atom in a fault or twin plane, where the bonds to one side are turned by half a turn.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.crystal import Crystal
from ovito_dld.crystals.quaternions import quaternions_of
from ovito_dld.frames.cell import unit
from ovito_dld.neighborhoods.bonds import offsets_of
from ovito_dld.runtime.kernel import inlined, unsigned
from ovito_dld.runtime.quads import Quad, lanes, quad
from ovito_dld.runtime.types import Array, Indices, Quaternions, Vectors

# In units of the spacing.
TOLERANCE = 0.45  # from a bond to its ideal vector; two ideal ones are at least 1 apart
SAME = 0.02  # between the bonds of environments that count as one
SIDE_TOLERANCE = 0.22  # between the sides of like triangles; thermal noise stays below it
IN_PLANE = 0.1  # the height up to which a bond lies in a fault plane

VOXELS_PER_TOLERANCE = 4
ACROSS = 0.85  # the greatest |cosine| between the two bonds of a triangle
ACROSS_NOISE = 0.05  # what heat does to that cosine
DIGITS = 11  # to which two crystals must agree to share their tables
KEPT_SHAPES = 8

_VOXEL = TOLERANCE / VOXELS_PER_TOLERANCE


class Sites(NamedTuple):
    """The bonds of environment e are `vectors[offsets[e]:offsets[e + 1]]`."""

    vectors: Vectors
    offsets: Indices
    perfect: int  # how many of the environments are of the perfect crystal
    fewest: int  # bonds that any has


class Environments(NamedTuple):
    """`sites`, and what it takes to tell an atom's environment and orientation."""

    sites: Sites
    cutoff: float
    tolerance: float
    voxel: float  # the edge of a cell of `slots`
    size: int  # n, the voxels along an edge
    slots: Array  # (e, n³): the bond near each place around the site, or -1
    offers: Array  # (n³,): bit e % 32 is set where environment e has a bond
    triangles: Array  # (t, 8): the environment, three sides and the orientation of two bonds
    side_tolerance: float
    symmetries: Quaternions
    distinct: bool  # whether no two sites or orientations are nearly, but not quite, alike


# An environment is a site, a fault plane, and whether its bonds below and above that are turned.
_Recipe = tuple[int, int, bool, bool]


@dataclass(frozen=True)
class _Shape:
    """A crystal in units of its spacing, and rounded: every fcc metal has the same."""

    key: bytes
    cutoff: float
    bonds: list[Vectors] = field(compare=False)
    fault_planes: Vectors = field(compare=False)


def sites_within(crystal: Crystal, radius: float) -> Sites:
    """The environments up to `radius`, which are numbered alike for every radius."""
    bonds = crystal.bonds if radius == crystal.cutoff else crystal.bonds_within(radius)
    return _sites(bonds, crystal.fault_planes, crystal.spacing, _distinct(_shape_of(crystal)))


def sites_of_kinds(crystal: Crystal) -> Indices:
    """Per environment, the site of `crystal` that it is made from."""
    return np.array([recipe[0] for recipe in _distinct(_shape_of(crystal))])


def environments_of(crystal: Crystal) -> Environments:
    size, slots, offers, triangles = _tables(_shape_of(crystal))
    spacing = crystal.spacing
    return Environments(
        sites_within(crystal, crystal.cutoff),
        crystal.cutoff,
        TOLERANCE * spacing,
        _VOXEL * spacing,
        size,
        slots,
        offers,
        triangles * [1, spacing, spacing, spacing, 1, 1, 1, 1],
        SIDE_TOLERANCE * spacing,
        quaternions_of(crystal.rotations),
        bool(crystal.structure),
    )


def slots_at(environments: Environments, kinds: Indices, vectors: Vectors) -> Indices:
    """For bonds (…, 3) in the crystal's axes, the bond of their environment near each, or -1."""
    size = environments.size
    cells = np.nan_to_num(vectors / environments.voxel + size / 2).astype(int).clip(0, size - 1)
    return environments.slots[kinds, cells @ [size * size, size, 1]]


@inlined
def voxel_at(environments: Environments, bond: Quad) -> int:
    """Where a bond, in the crystal's axes and no longer than the cutoff, lies in the tables."""
    size, middle = environments.size, 0.5 * environments.size
    x, y, z = lanes(1 / environments.voxel * bond + quad(middle, middle, middle, 0.0))
    return unsigned((np.int64(x) * size + np.int64(y)) * size + np.int64(z))  # type: ignore[no-any-return]


def _shape_of(crystal: Crystal) -> _Shape:
    bonds = [(own / crystal.spacing).round(DIGITS) + 0.0 for own in crystal.bonds]  # no −0.0
    planes = crystal.fault_planes.round(DIGITS) + 0.0
    key = b"|".join(part.tobytes() for part in (*bonds, planes))
    return _Shape(key, round(crystal.cutoff / crystal.spacing, DIGITS), bonds, planes)


@lru_cache(KEPT_SHAPES)
def _tables(shape: _Shape) -> tuple[int, Array, Array, Array]:
    sites = _sites(shape.bonds, shape.fault_planes, 1.0, _distinct(shape))
    size, slots = _slot_table(sites, shape.cutoff)
    offers = np.zeros(size**3, dtype=np.uint32)
    for kind, table in enumerate(slots):
        offers[table >= 0] |= 1 << kind % 32
    return size, slots, offers, _triangles(sites, shape.cutoff)


@lru_cache(KEPT_SHAPES)
def _distinct(shape: _Shape) -> list[_Recipe]:
    sites = range(len(shape.bonds))
    recipes = [(site, -1, False, False) for site in sites]
    recipes += [
        (site, plane, below, not below)
        for plane in range(len(shape.fault_planes))
        for site in sites
        for below in (False, True)
    ]
    kept: list[_Recipe] = []
    known: list[Vectors] = []
    for recipe in recipes:
        bonds = _bonds_of(shape.bonds, shape.fault_planes, 1.0, recipe)
        if not _among(bonds, known, SAME if recipe[1] >= 0 else 0.0):
            kept.append(recipe)
            known.append(bonds)
    return kept


def _among(bonds: Vectors, known: list[Vectors], tolerance: float) -> bool:
    others = np.array([other for other in known if len(other) == len(bonds)])
    if not len(others):
        return False
    gaps = np.square(others[:, None] - bonds[:, None]).sum(axis=3).min(axis=2).max(axis=1)
    return bool(np.any(gaps <= tolerance**2 + 1e-18 * np.square(bonds).max()))


def _bonds_of(bonds: list[Vectors], planes: Vectors, spacing: float, recipe: _Recipe) -> Vectors:
    site, plane, below, above = recipe
    if plane < 0:
        return bonds[site]
    heights = bonds[site] @ planes[plane]
    turned = (below & (heights < -IN_PLANE * spacing)) | (above & (heights > IN_PLANE * spacing))
    half_turned = 2 * np.outer(heights, planes[plane]) - bonds[site]
    return np.where(turned[:, None], half_turned, bonds[site])


def _sites(bonds: list[Vectors], planes: Vectors, spacing: float, recipes: list[_Recipe]) -> Sites:
    parts = [_bonds_of(bonds, planes, spacing, recipe) for recipe in recipes]
    perfect = sum(recipe[1] < 0 for recipe in recipes)
    counts = np.array(list(map(len, parts)))
    return Sites(np.concatenate(parts), offsets_of(counts), perfect, int(counts.min()))


def _slot_table(sites: Sites, cutoff: float) -> tuple[int, Array]:
    reach, voxel = VOXELS_PER_TOLERANCE, _VOXEL
    size = 2 * (int(cutoff / voxel) + reach + 2)
    ball = np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach
    ball = ball[np.square(ball).sum(axis=1) <= reach**2]
    ball = ball[np.argsort(-np.square(ball).sum(axis=1), kind="stable")]  # The nearest wins.
    counts = np.diff(sites.offsets)
    kinds = np.repeat(np.arange(len(counts)), counts)
    strides = np.array([size * size, size, 1])
    centers = (sites.vectors / voxel + size / 2).astype(int) @ strides + kinds * size**3
    table = np.full(len(counts) * size**3, -1, dtype=np.int8)
    table[(ball @ strides)[:, None] + centers] = np.arange(len(kinds)) - sites.offsets[kinds]
    return size, table.reshape(len(counts), -1)


def _triangles(sites: Sites, cutoff: float) -> Array:
    """Every way in which an atom's shortest bond, and the bond that ends nearest it, can lie.

    Of those that the crystal's symmetry makes alike, one is kept.
    """
    slack, rows = 2 * SIDE_TOLERANCE, []
    if not len(sites.vectors):  # An amorphous reference has no ideal bonds.
        return np.empty((0, 8))
    for kind, bonds in enumerate(np.split(sites.vectors, sites.offsets[1:-1])):
        lengths = np.linalg.norm(bonds, axis=1)
        gaps = np.linalg.norm(bonds[:, None] - bonds, axis=2)
        cosines = np.abs(unit(bonds) @ unit(bonds).T)
        # A bond near the limit may or may not count, so the next one must be in the table too.
        sure = np.where(cosines < ACROSS - ACROSS_NOISE, gaps, np.inf).min(axis=1, keepdims=True)
        near = (cosines < ACROSS + ACROSS_NOISE) & (gaps < sure + slack)
        first, second = np.nonzero(near & (lengths < lengths.min() + slack)[:, None])
        sides = np.transpose([lengths[first], lengths[second], gaps[first, second]])
        middle = unit(unit(bonds[first]) + unit(bonds[second]))
        across = unit(unit(bonds[first]) - unit(bonds[second]))
        triads = np.stack([middle, across, np.cross(middle, across)], axis=2)
        # Two triangles are alike if their environments look the same from them.
        seen = np.einsum("bi,tij->tbj", bonds / cutoff, triads)
        # Any function will do that is blind to the order of the bonds, and has no symmetry.
        key = np.sin(seen @ [1.3, 2.9, 4.7] + 0.4).sum(axis=1) + sides @ [3, 5, 7] / cutoff
        rows.append(np.column_stack([key, np.full(len(key), kind), sides, quaternions_of(triads)]))
    table = np.concatenate(rows)
    return table[np.sort(np.unique(table[:, 0].round(7), return_index=True)[1]), 1:].copy()
