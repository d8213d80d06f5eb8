"""A crystal from a measured cell: its bonds by the shell rule, and its symmetry by spglib."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ovito_dld.frames.frame import unit
from ovito_dld.lattices.crystal import MOST_BONDS, Crystal
from ovito_dld.lattices.periods import Cell
from ovito_dld.neighborhoods.shells import spans
from ovito_dld.runtime.types import Labels, Scalars, Tensors, Vectors

CLEAR_GAP = 0.09  # between two shells, relative to their radius: heat and strain leave it open
WELL_SPANNED = 0.2  # see `spans`; the one bond between two layers of graphite gives 0.3
WIDEST_SEARCH = 1.3  # times the radius that the shell rule asks for: how far to look for a gap
MAX_ANGLE = 27.0  # degrees, as Hartley and Mishin chose for fcc
CROWDED_ANGLE = 45.0  # degrees between two bonds below which angle cannot tell them apart
LIKE_LENGTHS = 1.3  # the ratio of lengths up to which bonds are of one shell
FIRST_SHELL = 1.08  # the same, for counting nearest neighbours in a perfect crystal
CONE_SHARE = 0.49  # of the least angle between two bonds, so that no two cones touch
FIRST_REACH = 1.5  # cube roots of the volume per atom, from which the search for shells grows
ROUNDING = 1e-9  # between the lengths of a bond and of its reverse
# Cosines, for the hexagons of a close packing.
HEXAGON_COSINE = 0.15  # from the 0.5 of two neighbouring bonds
IN_PLANE = 0.02  # between a bond and the normal
PARALLEL = 0.99  # between two normals of one plane

# By dimensions, space group and the numbers of nearest neighbours of the sites.
_NAMES = {
    (3, 225, (12,)): "fcc",
    (3, 229, (8,)): "bcc",
    (3, 221, (6,)): "sc",
    (3, 227, (4, 4)): "diamond",
    (3, 225, (4, 4, 8)): "fluorite",
    (3, 221, (2, 2, 2, 6, 12)): "perovskite",
    (3, 194, (3, 3, 3, 3)): "graphite",
    (2, 191, (6,)): "triangular",
    (2, 191, (3, 3)): "honeycomb",
    (2, 187, (3, 3)): "honeycomb",
    (2, 164, (3, 3)): "buckled honeycomb",
    (2, 123, (4,)): "square",
}
_SYSTEMS = {
    2: "triclinic", 15: "monoclinic", 74: "orthorhombic", 142: "tetragonal",
    167: "trigonal", 194: "hexagonal", 230: "cubic",
}  # fmt: skip


def plain_crystal(cell: Cell) -> Crystal | None:
    """With no symmetry, and in the axes of `cell`. None if a site would have too many bonds."""
    translations = cell.translations
    normal = unit(np.cross(translations[0], translations[1]))
    conventional = np.vstack([translations, normal])[:3]
    return _with_bonds(
        Crystal(
            "triclinic P1", translations, cell.sites, cell.species, conventional, np.eye(3)[None],
            0.0, 0.0, MAX_ANGLE, np.empty((0, 3)),
        )
    )  # fmt: skip


def symmetric_crystal(plain: Crystal, tolerance: float) -> Crystal:
    """`plain` made exactly as symmetric as it is within `tolerance`, and laid in its own axes."""
    size = len(plain.translations)
    basis, sites = plain.conventional.copy(), plain.sites - plain.sites.mean(axis=0)
    if plain.planar:  # spglib needs a third period.
        basis[2] *= 5 * np.linalg.norm(basis[:2], axis=1).sum() + 2 * np.ptp(sites @ basis[2])
    basis[2] *= np.sign(np.linalg.det(basis))
    fractions, species = sites @ np.linalg.inv(basis), plain.species
    found = _dataset(basis, fractions, species, tolerance)
    if found is None:
        return plain
    fractions = _symmetric_sites(fractions, basis, found.rotations, found.translations)
    values, axes = np.linalg.eigh(basis @ basis.T)
    frame = axes / np.sqrt(values) @ axes.T @ basis  # the rotation within the basis
    values, axes = np.linalg.eigh((found.rotations.mT @ basis @ basis.T @ found.rotations).mean(0))
    basis = axes * np.sqrt(values) @ axes.T @ frame
    conventional = np.linalg.inv(found.transformation_matrix).T @ basis
    if plain.planar:
        flat = np.argsort(np.abs(unit(conventional) @ unit(basis[2])).round(3), kind="stable")
        first, second = conventional[flat[:2]]
        conventional = np.array(
            [first, second, np.linalg.norm(first) * unit(np.cross(first, second))]
        )
    across = unit(np.cross(conventional[0], conventional[1]))
    own = np.array([unit(conventional[0]), np.cross(across, unit(conventional[0])), across])
    basis = basis @ own.T
    proper = np.unique(found.rotations[np.linalg.det(found.rotations) > 0], axis=0)
    crystal = replace(
        plain,
        translations=basis[:size],
        sites=fractions @ basis,
        species=np.unique(species, return_inverse=True)[1],
        conventional=conventional @ own.T,
        rotations=basis.T @ proper @ np.linalg.inv(basis.T),
    )
    crystal = _with_bonds(crystal) or crystal
    return replace(crystal, name=_name(crystal, found), fault_planes=_close_packed_planes(crystal))


def _dataset(basis: Vectors, fractions: Vectors, species: Labels, tolerance: float) -> Any:
    import spglib  # Only crystals outside the catalogue need it.

    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        try:
            cell: Any = basis, fractions, species + 2
            return spglib.get_symmetry_dataset(cell, tolerance)
        except Exception:  # Its class depends on the version of spglib, as does returning None.
            return None


def _symmetric_sites(
    fractions: Vectors, basis: Vectors, rotations: Tensors, shifts: Vectors
) -> Vectors:
    """Each site's mean with the images that the operations put nearest to it."""
    for _ in range(2):
        images = fractions @ rotations.mT + shifts[:, None]
        offsets = images[:, None] - fractions[:, None]
        offsets -= np.rint(offsets)
        nearest = np.square(offsets @ basis).sum(axis=3).argmin(axis=2)
        offsets = np.take_along_axis(offsets, nearest[..., None, None], axis=2)
        fractions = fractions + offsets[:, :, 0].mean(axis=0)
    return fractions


def _with_bonds(crystal: Crystal) -> Crystal | None:
    """The fewest whole shells that give every site 3² bonds, or 2² in a sheet, that span space.

    They must also join the sites into one crystal, as across the gap between layers of MoS₂.
    """
    size = len(crystal.translations)
    volume = np.sqrt(np.linalg.det(crystal.translations @ crystal.translations.T))
    reach = FIRST_REACH * (volume / len(crystal.sites)) ** (1 / size)
    while True:
        reach *= WIDEST_SEARCH
        bonds = crystal.bonds_within(reach)
        least = _joining_radius(crystal, bonds, max(_least_radius(p, size) for p in bonds))
        if least * WIDEST_SEARCH * (1 + 2 * CLEAR_GAP) < reach:
            break
    radii: Scalars = np.unique(np.append(np.linalg.norm(np.concatenate(bonds), axis=1), reach))
    inner, outer = radii[:-1], radii[1:]
    gaps = np.where((inner >= least) & (inner <= WIDEST_SEARCH * least), outer / inner - 1, -1)
    last = np.minimum(gaps, CLEAR_GAP).argmax()
    crystal = replace(crystal, spacing=float(radii[0]), cutoff=float(inner[last] + outer[last]) / 2)
    if max(map(len, crystal.bonds)) > MOST_BONDS:
        return None
    cosine = max((unit(p) @ unit(p).T - 2 * np.eye(len(p))).max() for p in crystal.bonds)
    angle = float(np.degrees(np.arccos(min(cosine, 1))))
    if angle < CROWDED_ANGLE or inner[last] > LIKE_LENGTHS * radii[0]:
        return replace(crystal, by_distance=True, max_angle=MAX_ANGLE)
    return replace(
        crystal, by_distance=False, max_angle=min(MAX_ANGLE, round(CONE_SHARE * angle, 1))
    )


def _least_radius(bonds: Vectors, dimensions: int) -> float:
    moments = np.cumsum(bonds[:, :, None] * bonds[:, None, :], axis=0)
    enough = spans(moments, dimensions == 2, WELL_SPANNED) & (
        np.arange(len(bonds)) + 1 >= dimensions**2
    )
    return float(np.linalg.norm(bonds[enough], axis=1).min(initial=np.inf))


def _joining_radius(crystal: Crystal, bonds: list[Vectors], least: float) -> float:
    """The least radius from `least` on whose bonds lead from any site to any other, in any cell."""
    owners = np.repeat(np.arange(len(bonds)), list(map(len, bonds)))
    vectors, to_periods = np.concatenate(bonds), np.linalg.pinv(crystal.translations)
    lengths = np.linalg.norm(vectors, axis=1)
    ends = (crystal.sites[owners] + vectors)[:, None] - crystal.sites
    ends -= np.rint(ends @ to_periods) @ crystal.translations
    targets = np.square(ends).sum(axis=2).argmin(axis=1)
    for radius in np.unique(lengths[lengths >= least]):
        used = np.flatnonzero(lengths <= radius * (1 + ROUNDING))
        places = np.full((len(bonds), 3), np.nan)
        places[0] = 0
        while len(
            new := used[~np.isnan(places[owners[used], 0]) & np.isnan(places[targets[used], 0])]
        ):
            places[targets[new]] = places[owners[new]] + vectors[new]
        loops = np.rint((places[owners[used]] + vectors[used] - places[targets[used]]) @ to_periods)
        if not np.isnan(places).any() and np.linalg.matrix_rank(loops) == to_periods.shape[1]:
            return float(radius)
    return np.inf


def _close_packed_planes(crystal: Crystal) -> Vectors:
    """In a distorted close packing, the planes that hold a hexagon of bonds at every site."""
    if crystal.planar or crystal.by_distance or any(len(p) != 12 for p in crystal.bonds):
        return np.empty((0, 3))
    directions = unit(np.array(crystal.bonds))
    first, second = np.nonzero(np.abs(directions[0] @ directions[0].T - 0.5) < HEXAGON_COSINE)
    normals = unit(np.cross(directions[0, first], directions[0, second]))
    normals = normals[((np.abs(directions @ normals.T) < IN_PLANE).sum(axis=1) == 6).all(axis=0)]
    return normals[~np.triu(np.abs(normals @ normals.T) > PARALLEL, 1).any(axis=0)]


def _name(crystal: Crystal, found: Any) -> str:
    lengths = [np.linalg.norm(p, axis=1) for p in crystal.bonds]
    nearest = tuple(sorted(int(np.sum(own < FIRST_SHELL * own[0])) for own in lengths))
    system = next(name for last, name in _SYSTEMS.items() if found.number <= last)
    general = f"{system} sheet" if crystal.planar else f"{system} {found.international}"
    return _NAMES.get((len(crystal.translations), found.number, nearest), general)
