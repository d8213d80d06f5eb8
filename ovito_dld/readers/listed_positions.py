"""Whether a table's x, y and z are the reference positions or the deformed ones.

Reference points lie on a grid in many programs, and are the same in every step of a series.
"""

import re
from pathlib import Path

import numpy as np

from ovito_dld.runtime.types import Vectors

LEAST_POINTS = 12  # fewer can line up by chance
LEAST_LINES = 3  # of a grid, along each axis
SAME_LINE = 2e-3  # of the spacing: coordinates this close differ by rounding only
MAX_NODES = 8  # per point of a grid; masks empty some nodes, and rounding splits some lines
SAME_POINT = 0.01  # of the spacing
SAMPLE = 500  # points that are looked for in the other step
SHARED = 0.25  # the share of them that must be found, since either step may have lost many
CLEAR = 4  # the factor by which one reading must beat the other


def deformed_by_grid(listed: Vectors, displacement: Vectors, spacing: float) -> bool | None:
    """True if only `listed − displacement` lies on a grid, False if only `listed`, else None."""
    if len(listed) < LEAST_POINTS:
        return None

    def nodes(points: Vectors) -> float:
        lines = [len(np.unique(np.rint(axis / (SAME_LINE * spacing)))) for axis in points.T[:2]]
        return lines[0] * lines[1] if min(lines) >= LEAST_LINES else np.nan

    return _smaller(nodes(listed), nodes(listed - displacement), MAX_NODES * len(listed))


def deformed_by_series(
    step: tuple[Vectors, Vectors], other: tuple[Vectors, Vectors], spacing: float
) -> bool | None:
    """The same, by the points that two steps share. Each is (listed, displacement)."""
    from scipy.spatial import KDTree  # Slow to import, and most tables do without.

    if min(len(step[0]), len(other[0])) < LEAST_POINTS:
        return None

    def gap(points: Vectors, others: Vectors) -> float:
        sample = points[:: len(points) // SAMPLE + 1]
        return float(np.quantile(KDTree(others).query(sample)[0], SHARED))

    undone = gap(step[0] - step[1], other[0] - other[1])
    return _smaller(gap(step[0], other[0]), undone, SAME_POINT * spacing)


def other_step(path: Path) -> Path | None:
    """The first other file beside `path` whose name differs in its numbers only."""
    pattern = re.compile(r"\d+".join(map(re.escape, re.split(r"\d+", path.name))))
    try:
        steps = [other for other in path.parent.iterdir() if pattern.fullmatch(other.name)]
    except OSError:
        return None
    return min((other for other in steps if other.name != path.name), default=None)


def _smaller(as_listed: float, undone: float, limit: float) -> bool | None:
    """Whether `undone` is the one that is within `limit` and clearly smaller; None if neither."""
    if undone <= limit and CLEAR * undone < as_listed:
        return True
    return False if as_listed <= limit and CLEAR * as_listed < undone else None
