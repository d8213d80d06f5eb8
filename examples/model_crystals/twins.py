"""Mirror twins with a raised terrace, unrelaxed. The boundary is the plane y = 0."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from model_crystals.atoms import Atoms
from model_crystals.loops import loop_displacements

IN_PLANE = 0.1  # of a: the atoms of a corrugated plane this close to the boundary lie on it

# For points (n, 3) with y > 0: the share, from 0 to 1, of their view that the terrace fills.
Terrace = Callable[[np.ndarray], np.ndarray]


def band(left: float, right: float) -> Terrace:
    """Two straight steps along z."""
    return lambda x: (
        (np.arctan2(x[:, 1], x[:, 0] - right) - np.arctan2(x[:, 1], x[:, 0] - left)) / np.pi
    )


def island(radius: float) -> Terrace:
    return lambda x: 2 * np.abs(loop_displacements(x, radius * np.eye(3)[[0, 2]], [1, 0, 0])[:, 0])


def stepped_twin(
    unit: Atoms,
    plane: ArrayLike,
    shear: ArrayLike,
    height: float,
    terrace: Terrace,
    size: ArrayLike,
) -> tuple[np.ndarray, np.ndarray]:
    """Positions about the origin, and the shift of the twin over the terrace.

    `plane` is (h k l) and `shear` [u v w], which is laid along x, in the cell of `unit`.
    """
    normal, along = np.linalg.solve(unit.cell, plane), np.asarray(shear) @ unit.cell
    axes = np.array([along, normal, np.cross(along, normal)])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    a, radius = np.linalg.norm(unit.cell[0]), np.linalg.norm(size) / 2 + 3
    reach = np.ceil(radius * np.linalg.norm(np.linalg.inv(unit.cell), axis=0)).astype(int)
    sites = (unit.repeat(2 * reach).positions - reach @ unit.cell) @ axes.T
    middle = sites[np.linalg.norm(sites, axis=1).argmin(), 1]
    sites[:, 1] -= np.mean(
        np.unique(sites[np.abs(sites[:, 1] - middle) < 2 * IN_PLANE * a, 1].round(6))
    )
    half, parts = np.divide(size, 2), []
    for side, lattice in ((-1, sites), (1, sites * [1, -1, 1])):
        lattice = lattice[np.all(np.abs(lattice) < half + 2, axis=1)]
        levels = height * (terrace(lattice * [1, 0, 1] + [0, 1e-6, 0]) > 0.5)
        depths = side * (lattice[:, 1] - levels)
        keep = depths > side * IN_PLANE * a
        lattice, levels, depths = lattice[keep], levels[keep], depths[keep]
        lattice[:, 1] = np.where(depths < IN_PLANE * a, levels, lattice[:, 1])
        seen = np.column_stack(
            [lattice[:, 0], np.abs(lattice[:, 1] - height / 2) + a, lattice[:, 2]]
        )
        parts.append((side, lattice, terrace(seen)))
    burgers = _least_shift(sites, height, a)
    positions = np.vstack([x + side / 2 * np.outer(share, burgers) for side, x, share in parts])
    return positions[np.all(np.abs(positions) < half, axis=1)], burgers


def _least_shift(sites: np.ndarray, height: float, a: float) -> np.ndarray:
    """The mirror image about y = `height` is the one about y = 0, moved by this along the plane."""
    near = sites[np.linalg.norm(sites, axis=1) < 5 * a + 2 * height]
    start = near[np.linalg.norm(near, axis=1).argmin()]
    shifts = (near[np.abs(near[:, 1] - start[1] - 2 * height) < 1e-4] - start) * [1, 0, 1]
    inner = near[np.linalg.norm(near - start, axis=1) < 1.2 * a]
    for shift in shifts[np.argsort(np.linalg.norm(shifts, axis=1))]:
        moved = inner + shift + [0, 2 * height, 0]
        if np.linalg.norm(moved[:, None] - near, axis=2).min(axis=1).max() < 1e-3:
            return shift
    raise ValueError("The height is no whole number of lattice planes.")
