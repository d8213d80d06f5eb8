"""The atoms that a prismatic loop adds or lacks, counted against the sites inside a window.

The window is a pill round the loop's disc. Its wall lies in good crystal, where a tree of bonds
gives every atom its exact site. So the count does not depend on where the line was drawn.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.crystal import Crystal, lattice_points
from ovito_dld.frames.cell import unit
from ovito_dld.neighborhoods.bonds import Bonds, link_vector, neighbor_of, places_of
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.types import Array, Indices, Labels, Tensors, Vectors
from ovito_dld.topology.lattice_field import LATTICE_SITE, LatticeField

# Distances from the disc, in spacings, beyond half a Burgers vector.
INNER, WALL, CHECKED, OUTER = 1.0, 2.0, 3.0, 4.0
ON_SITE = 0.3  # spacings between a bond and its lattice vector
MOST_EMPTY = 0.02  # of the sites round the wall; with more, a surface or another core lies there


class _Pill(NamedTuple):
    normal: Vectors
    radius: float
    height: float  # half the thickness
    inner: float  # distances from that disc
    outer: float


class _Lattice(NamedTuple):
    F1: Tensors
    environments: Labels
    bonds: Vectors  # of all sites, in the axes of p
    tolerance: float


def counted_defects(
    line: Vectors, center: Vectors, area: Vectors, burgers: Vectors, core: Indices, grain: int,
    lattice: LatticeField,
) -> float | None:  # fmt: skip
    """Atoms less sites, for a loop whose points are `line` from its `center`.

    None if the window's wall does not lie in whole crystal.
    """
    crystal, axes, spacing = lattice.crystal_of(grain), lattice.axes[grain], lattice.spacing
    if not len(core):
        return None
    normal, margin = unit(area), np.linalg.norm(burgers) / 2
    heights = line @ normal
    inner, wall, checked, outer = margin + spacing * np.array([INNER, WALL, CHECKED, OUTER])
    radius = np.linalg.norm(line - np.outer(heights, normal), axis=1).max()
    pill = _Pill(normal, radius, np.abs(heights).max(), inner, outer)
    room = 2 * np.pi * (radius + outer) ** 2 * (pill.height + outer) / crystal.atomic_volume
    size = min(len(lattice.frame), int(1.5 * room)) + 1
    atoms, places, sites = (
        np.empty((2, size), np.int64),
        np.empty((size, 4)),
        np.full((size, 3), np.nan),
    )
    offsets = lattice.cell.shortest(lattice.frame.positions[core] - center)
    first = _distances(offsets, pill).argmin()  # A wide core reaches beyond the window.
    atoms[0, 0], places[0, :3] = core[first], offsets[first]
    own = _Lattice(
        lattice.F1, lattice.environments, np.vstack(crystal.bonds) @ axes.T, ON_SITE * spacing
    )
    count = _survey(
        lattice.bonds, own, pill, np.zeros(len(lattice.frame), np.int32), atoms, places, sites
    )
    places, sites = places[:count], sites[:count]
    placed = ~np.isnan(sites[:, 0])
    if placed.sum() <= count / 4 or np.linalg.matrix_rank(sites[placed]) < 3:
        return None
    # The window is laid over the ideal crystal, by the map that best takes sites to atoms.
    origin = crystal.sites[_site_of_root(sites[placed][:: 1 + count // 50] @ axes, crystal)]
    ideal = np.column_stack([sites[placed] @ axes + origin, np.ones(placed.sum())])
    fit = np.linalg.solve(ideal.T @ ideal, ideal.T @ places[placed, :3])
    if np.abs(ideal @ fit - places[placed, :3]).max() > margin + spacing:
        return None  # Another line crosses the wall, or the window meets its own image.
    middle = np.rint(-fit[3] @ np.linalg.inv(crystal.translations @ fit[:3])) @ crystal.translations
    reach = (
        1.1 * np.hypot(radius, pill.height)
        + checked
        + np.linalg.norm(crystal.translations, axis=1).sum()
    )
    cells = (middle + lattice_points(crystal.translations, reach)) @ fit[:3] + fit[3]
    basis = crystal.sites @ fit[:3]
    cells = cells[np.abs(cells @ normal) < pill.height + checked + np.abs(basis @ normal).max()]
    expected = _distances((cells[:, None] + basis).reshape(-1, 3), pill)
    found = places[:, 3]
    found[placed] = _distances(ideal @ fit, pill)
    beside = [np.count_nonzero((d > wall) & (d < checked)) for d in (found[placed], expected)]
    if abs(beside[0] - beside[1]) > MOST_EMPTY * beside[1]:
        return None
    return float(np.count_nonzero(found < wall) - np.count_nonzero(expected < wall))


def _site_of_root(vectors: Vectors, crystal: Crystal) -> int:
    """The site from which all `vectors` lead to sites."""
    ends = (crystal.sites[:, None] + vectors).reshape(-1, 3)
    gaps = (ends - crystal.sites[crystal.sites_at(ends)]) @ np.linalg.inv(crystal.translations)
    return int(np.abs(gaps - np.rint(gaps)).reshape(len(crystal.sites), -1).sum(axis=1).argmin())


def _distances(places: Vectors, pill: _Pill) -> Array:
    heights = places @ pill.normal
    radii = np.sqrt(np.maximum(0, np.einsum("ij,ij->i", places, places) - heights**2))
    return np.hypot(
        np.maximum(0, radii - pill.radius), np.maximum(0, np.abs(heights) - pill.height)
    )


@kernel
def _survey(
    bonds: Bonds, lattice: _Lattice, pill: _Pill, rows: Indices, atoms: Indices, places: Array,
    sites: Vectors,
) -> int:  # fmt: skip
    """Gather the atoms of the window from the first, and return their number.

    `places` gets their offsets and distances from the disc, and `sites` those of the wall's atoms.
    `atoms` has two rows: the atoms, and a queue.
    """
    count, row, root, n = 1, 0, -1, pill.normal
    rows[atoms[0, 0]], places[0, 3] = 1, 0.0
    while row < count:
        i = atoms[0, row]
        for b in places_of(bonds.offsets, i):
            j = neighbor_of(bonds.links[b])
            if rows[j] or count == len(places):
                continue
            x, y, z = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
            x, y, z = x + places[row, 0], y + places[row, 1], z + places[row, 2]
            height = x * n[0] + y * n[1] + z * n[2]
            beyond = max(0.0, np.sqrt(max(0.0, x * x + y * y + z * z - height**2)) - pill.radius)
            distance = np.sqrt(beyond**2 + max(0.0, abs(height) - pill.height) ** 2)
            if distance < pill.outer:
                places[count, 0], places[count, 1], places[count, 2] = x, y, z
                places[count, 3], atoms[0, count], rows[j] = distance, j, count + 1
                if distance > (pill.inner + pill.outer) / 2 and root < 0:
                    root = count if lattice.environments[j] == LATTICE_SITE else -1
                count += 1
        row += 1
    if root < 0:
        return 0
    head, tail, atoms[1, 0], p = 0, 1, root, lattice.bonds
    sites[root, 0] = sites[root, 1] = sites[root, 2] = 0.0
    while head < tail:
        row, head = atoms[1, head], head + 1
        i = atoms[0, row]
        for b in places_of(bonds.offsets, i):
            end = rows[neighbor_of(bonds.links[b])] - 1
            if end < 0 or places[end, 3] < pill.inner or not np.isnan(sites[end, 0]):
                continue
            if lattice.environments[i] != LATTICE_SITE:
                break
            x, y, z = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
            F = lattice.F1[i]
            u, v = F[0, 0] * x + F[0, 1] * y + F[0, 2] * z, F[1, 0] * x + F[1, 1] * y + F[1, 2] * z
            w = F[2, 0] * x + F[2, 1] * y + F[2, 2] * z
            for k in range(len(p)):
                if (p[k, 0] - u) ** 2 + (p[k, 1] - v) ** 2 + (
                    p[k, 2] - w
                ) ** 2 < lattice.tolerance**2:
                    for m in range(3):
                        sites[end, m] = sites[row, m] + p[k, m]
                    atoms[1, tail], tail = end, tail + 1
                    break
    return count
