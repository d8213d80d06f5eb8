"""Circular dislocation loops, by the part of their field that holds the Burgers vector."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

CORNERS = 48
CLOSEST = 0.6  # of the shortest bond: of two atoms nearer than this in a core, one is dropped


class Loop(NamedTuple):
    """It runs from the first of its `radii` to the second. The side of its normal moves by +b."""

    center: np.ndarray
    radii: np.ndarray  # two at a right angle, as rows
    burgers: np.ndarray  # for that sense, in the sign of OVITO's DXA

    @property
    def area(self) -> np.ndarray:
        return np.pi * np.cross(*self.radii)

    @property
    def points(self) -> np.ndarray:
        angles = np.linspace(0, 2 * np.pi, 4 * CORNERS + 1)
        return self.center + np.column_stack([np.cos(angles), np.sin(angles)]) @ self.radii


def circle(center: ArrayLike, normal: ArrayLike, radius: float, burgers: ArrayLike) -> Loop:
    first, second, _ = np.linalg.svd(np.array([normal], dtype=float))[2][::-1]
    radii = radius * np.array([first, second * np.sign(np.cross(first, second) @ normal)])
    return Loop(np.asarray(center, dtype=float), radii, np.asarray(burgers, dtype=float))


def with_loop(positions: np.ndarray, loop: Loop) -> tuple[np.ndarray, np.ndarray]:
    """The new positions, and for each the atom that it comes from.

    Each side of the cut is continued past it, and keeps the atoms that end up on that side.
    So a prismatic loop gains or loses its atoms.
    """
    offsets, normal = positions - loop.center, loop.area / np.linalg.norm(loop.area)
    moved = positions - loop_displacements(offsets, loop.radii, loop.burgers)
    if abs(loop.burgers @ normal) < 1e-9:
        return moved, np.arange(len(positions))
    within = np.linalg.norm(offsets @ np.linalg.pinv(loop.radii), axis=1) < 1
    parts, sources = [], []
    for side in (1, -1):
        own = moved + side * np.outer(within & (side * offsets @ normal < 0), loop.burgers)
        sources.append(np.flatnonzero(side * (own - loop.center) @ normal > 0))
        parts.append(own[sources[-1]])
    bond = KDTree(positions).query(positions[:200], 2)[0][:, 1].min()
    crowded = KDTree(np.vstack(parts)).query_pairs(CLOSEST * bond, output_type="ndarray")[:, 1]
    return np.delete(np.vstack(parts), crowded, 0), np.delete(np.concatenate(sources), crowded)


def loop_displacements(offsets: np.ndarray, radii: ArrayLike, burgers: ArrayLike) -> np.ndarray:
    """At `offsets` (n, 3) from the centre. `radii` are two at a right angle, as rows."""
    angles = np.linspace(0, 2 * np.pi, CORNERS, endpoint=False)
    corners = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.asarray(radii)
    return polygon_displacements(offsets, corners, burgers)


def polygon_displacements(
    offsets: np.ndarray, corners: np.ndarray, burgers: ArrayLike
) -> np.ndarray:
    """b Ω / 4π, for a cut that fans out from the origin to the `corners`.

    The solid angle Ω is summed over triangles, by Van Oosterom and Strackee's formula.
    """
    total, a = np.zeros(len(offsets)), -offsets
    for first, second in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        b, c = first - offsets, second - offsets
        la, lb, lc = (np.linalg.norm(v, axis=1) for v in (a, b, c))
        below = la * lb * lc + (a * b).sum(1) * lc + (a * c).sum(1) * lb + (b * c).sum(1) * la
        total += 2 * np.arctan2((a * np.cross(b, c)).sum(1), below)
    return np.outer(total / (4 * np.pi), burgers)
