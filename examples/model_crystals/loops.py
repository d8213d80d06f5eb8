"""Circular dislocation loops, by the part of their field that holds the Burgers vector."""

import numpy as np
from numpy.typing import ArrayLike

CORNERS = 48


def loop_displacements(offsets: np.ndarray, radii: ArrayLike, burgers: ArrayLike) -> np.ndarray:
    """b Ω / 4π at `offsets` (n, 3) from the centre. `radii` are two at a right angle, as rows.

    The solid angle Ω is summed over triangles, by Van Oosterom and Strackee's formula.
    """
    angles = np.linspace(0, 2 * np.pi, CORNERS, endpoint=False)
    corners = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.asarray(radii)
    total, a = np.zeros(len(offsets)), -offsets
    for first, second in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        b, c = first - offsets, second - offsets
        la, lb, lc = (np.linalg.norm(v, axis=1) for v in (a, b, c))
        below = la * lb * lc + (a * b).sum(1) * lc + (a * c).sum(1) * lb + (b * c).sum(1) * la
        total += 2 * np.arctan2((a * np.cross(b, c)).sum(1), below)
    return np.outer(total / (4 * np.pi), burgers)
