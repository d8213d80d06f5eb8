"""A crystal from a measured cell: its bonds by the shell rule, and its symmetry by spglib."""

import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ovito_dld.crystals.crystal import MOST_BONDS, Crystal
from ovito_dld.frames.cell import unit
from ovito_dld.lattices.periods import Cell, shortest_basis
from ovito_dld.neighborhoods.shell_rule import spans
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
LOOSEST = 0.3  # spacings: the widest tolerance in which spglib can still tell sites apart
TOLERANCES = 5  # that are tried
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


def symmetric_crystal(plain: Crystal, shift: float, strain: float) -> Crystal:
    """`plain` with the highest symmetry that it bears, and laid in its own axes.

    For that no site may move by more than `shift`, and no two stretches differ by over `strain`.
    """
    size = len(plain.translations)
    given, sites = plain.conventional.copy(), plain.sites - plain.sites.mean(axis=0)
    if plain.planar:  # spglib needs a third period.
        given[2] *= 5 * np.linalg.norm(given[:2], axis=1).sum() + 2 * np.ptp(sites @ given[2])
    given[2] *= np.sign(np.linalg.det(given))
    measured, species = sites @ np.linalg.inv(given), plain.species
    values, axes = np.linalg.eigh(given @ given.T)
    frame = axes / np.sqrt(values) @ axes.T @ given  # the rotation within the basis
    # spglib has one tolerance for both, so it is only asked for candidates.
    loosest = shift + strain * np.linalg.norm(plain.translations, axis=1).max()
    for tolerance in np.geomspace(min(loosest, LOOSEST * plain.spacing), shift, TOLERANCES):
        if (found := _dataset(given, measured, species, tolerance)) is None:
            continue
        fractions = _symmetric_sites(measured, given, found.rotations, found.translations)
        metric = (found.rotations.mT @ given @ given.T @ found.rotations).mean(axis=0)
        values, axes = np.linalg.eigh(metric)
        basis = axes * np.sqrt(values) @ axes.T @ frame
        stretches = np.linalg.svd(np.linalg.solve(given, basis), compute_uv=False)
        moved = np.linalg.norm((fractions - measured) @ given, axis=1).max()
        if moved <= shift and stretches[0] / stretches[2] - 1 <= strain:
            break
    if found is None:
        return plain
    shifts = found.translations[(found.rotations == np.eye(3)).all(axis=(1, 2))]
    if len(shifts) > 1:  # Noise has hidden a translation.
        vectors = np.vstack([(shifts - np.rint(shifts))[1:], np.eye(3)[:size]]) @ basis
        first = np.unique(found.mapping_to_primitive, return_index=True)[1]
        cell = Cell(shortest_basis(vectors), fractions[first] @ basis, species[first], 0.0)
        if (primitive := plain_crystal(cell)) is not None:
            return symmetric_crystal(primitive, shift, strain)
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
    os.environ.setdefault("SPGLIB_WARNING", "OFF")  # It would print each tolerance that fails.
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
    if crystal.planar:  # A micrograph's noise and strain would blur a gap within the first shell.
        gaps[outer < LIKE_LENGTHS * radii[0]] = -1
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
    targets = crystal.sites_at(crystal.sites[owners] + vectors)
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
