"""The ideal environments of a crystal, as the flat tables that the kernels read.

An environment is the set of bonds of one site. Those of the perfect crystal come first. Then come
those of an atom in a fault or twin plane, where the bonds to one side are turned by half a turn.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.frames.frame import unit
from ovito_dld.lattices.crystal import Crystal
from ovito_dld.neighborhoods.bonds import offsets_of
from ovito_dld.pairing.quaternions import quaternions_of
from ovito_dld.runtime.kernel import inlined, unsigned
from ovito_dld.runtime.types import Array, Indices, Quaternions, Vectors

# In units of the spacing.
TOLERANCE = 0.45  # from a bond to its ideal vector; two ideal ones are at least 1 apart
SAME = 0.02  # between the bonds of environments that count as one
SIDE_TOLERANCE = 0.22  # between the sides of like triangles; thermal noise stays below it
IN_PLANE = 0.1  # the height up to which a bond lies in a fault plane

VOXELS_PER_TOLERANCE = 4
ACROSS = 0.85  # the greatest |cosine| between the two bonds of a triangle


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
    slots: Array  # (e, n, n, n): the bond near each place around the site, or -1
    offers: Array  # (n, n, n): bit e % 32 is set where environment e has a bond
    triangles: Array  # (t, 8): the environment, three sides and the orientation of two bonds
    side_tolerance: float
    symmetries: Quaternions
    distinct: bool  # whether no two sites or orientations are nearly, but not quite, alike


def sites_within(crystal: Crystal, radius: float) -> Sites:
    """The environments up to `radius`, which are numbered alike for every radius."""
    return _sites(crystal, crystal.bonds_within(radius), _distinct(crystal))


def sites_of_kinds(crystal: Crystal) -> Indices:
    """Per environment, the site of `crystal` that it is made from."""
    return np.array([recipe[0] for recipe in _distinct(crystal)])


def environments_of(crystal: Crystal) -> Environments:
    sites = _sites(crystal, crystal.bonds, _distinct(crystal))
    tolerance = TOLERANCE * crystal.spacing
    voxel = tolerance / VOXELS_PER_TOLERANCE
    slots = _slot_table(sites, crystal.cutoff, voxel)
    offers = np.zeros(slots.shape[1:], dtype=np.uint32)
    for kind, table in enumerate(slots):
        offers[table >= 0] |= 1 << kind % 32
    return Environments(
        sites,
        crystal.cutoff,
        tolerance,
        voxel,
        slots,
        offers,
        _triangles(sites, crystal),
        SIDE_TOLERANCE * crystal.spacing,
        quaternions_of(crystal.rotations),
        bool(crystal.structure),
    )


def slots_at(environments: Environments, kinds: Indices, vectors: Vectors) -> Indices:
    """For bonds (…, 3) in the crystal's axes, the bond of their environment near each, or -1."""
    size = environments.slots.shape[1]
    cells = np.nan_to_num(vectors / environments.voxel + size / 2).astype(int).clip(0, size - 1)
    return environments.slots[(kinds, *np.moveaxis(cells, -1, 0))]


@inlined
def voxel_at(environments: Environments, x: float, y: float, z: float) -> tuple[int, int, int]:
    """Where a bond, in the crystal's axes and no longer than the cutoff, lies in the tables."""
    scale, middle = 1 / environments.voxel, 0.5 * len(environments.offers)
    return (
        unsigned(np.int64(x * scale + middle)),
        unsigned(np.int64(y * scale + middle)),
        unsigned(np.int64(z * scale + middle)),
    )


# An environment is a site, a fault plane, and whether its bonds below and above that are turned.
_Recipe = tuple[int, int, bool, bool]


def _distinct(crystal: Crystal) -> list[_Recipe]:
    sites = range(len(crystal.sites))
    recipes = [(site, -1, False, False) for site in sites]
    recipes += [
        (site, plane, below, not below)
        for plane in range(len(crystal.fault_planes))
        for site in sites
        for below in (False, True)
    ]
    kept: list[_Recipe] = []
    known: list[Vectors] = []
    for recipe in recipes:
        bonds = _bonds_of(crystal, crystal.bonds, recipe)
        if not _among(bonds, known, SAME * crystal.spacing if recipe[1] >= 0 else 0.0):
            kept.append(recipe)
            known.append(bonds)
    return kept


def _among(bonds: Vectors, known: list[Vectors], tolerance: float) -> bool:
    others = np.reshape([other for other in known if len(other) == len(bonds)], (-1, len(bonds), 3))
    gaps = np.square(others[:, None] - bonds[:, None]).sum(axis=3).min(axis=2).max(axis=1)
    return bool(np.any(gaps <= tolerance**2 + 1e-18 * np.square(bonds).max()))


def _bonds_of(crystal: Crystal, bonds: list[Vectors], recipe: _Recipe) -> Vectors:
    site, plane, below, above = recipe
    if plane < 0:
        return bonds[site]
    heights = bonds[site] @ crystal.fault_planes[plane] / (IN_PLANE * crystal.spacing)
    turned = (below & (heights < -1)) | (above & (heights > 1))
    return np.where(turned[:, None], bonds[site] @ crystal.twins[plane], bonds[site])


def _sites(crystal: Crystal, bonds: list[Vectors], recipes: list[_Recipe]) -> Sites:
    parts = [_bonds_of(crystal, bonds, recipe) for recipe in recipes]
    perfect = sum(recipe[1] < 0 for recipe in recipes)
    counts = np.array(list(map(len, parts)))
    return Sites(np.concatenate(parts), offsets_of(counts), perfect, int(counts.min()))


def _slot_table(sites: Sites, cutoff: float, voxel: float) -> Array:
    reach = VOXELS_PER_TOLERANCE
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
    return table.reshape(len(counts), size, size, size)


def _triangles(sites: Sites, crystal: Crystal) -> Array:
    """Every way in which an atom's shortest bond, and the bond that ends nearest it, can lie.

    Of those that the crystal's symmetry makes alike, one is kept.
    """
    slack, rows = 2 * SIDE_TOLERANCE * crystal.spacing, []
    for kind, bonds in enumerate(np.split(sites.vectors, sites.offsets[1:-1])):
        lengths = np.linalg.norm(bonds, axis=1)
        gaps = np.linalg.norm(bonds[:, None] - bonds, axis=2)
        gaps[np.abs(unit(bonds) @ unit(bonds).T) > ACROSS + 0.05] = np.inf
        near = np.isfinite(gaps) & (gaps < gaps.min(axis=1, keepdims=True) + slack)
        first, second = np.nonzero(near & (lengths < lengths.min() + slack)[:, None])
        sides = np.transpose([lengths[first], lengths[second], gaps[first, second]])
        middle = unit(unit(bonds[first]) + unit(bonds[second]))
        across = unit(unit(bonds[first]) - unit(bonds[second]))
        triads = np.stack([middle, across, np.cross(middle, across)], axis=2)
        # Two triangles are alike if their environments look the same from them.
        seen = np.einsum("bi,tij->tbj", bonds / crystal.cutoff, triads)
        key = np.sin(seen @ [1.3, 2.9, 4.7] + 0.4).sum(axis=1) + sides @ [3, 5, 7] / crystal.cutoff
        rows.append(np.column_stack([key, np.full(len(key), kind), sides, quaternions_of(triads)]))
    table = np.concatenate(rows)
    return table[np.sort(np.unique(table[:, 0].round(7), return_index=True)[1]), 1:].copy()
