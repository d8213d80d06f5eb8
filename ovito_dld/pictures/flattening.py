"""The points of a measured field, laid out in the plane of a picture."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ovito_dld.frames.cell import unit
from ovito_dld.runtime.types import Array, Indices, Vectors

Places = Array  # (n, 2) positions in the plane of a picture

SAMPLE = 2000  # points, from which the shape is judged
ALIGNED = 0.8  # the cosine within which a sheet is seen along an axis of the file
BEHIND = 4.0  # spacings; points that a view shows side by side but that lie farther apart overlap
MAX_OVERLAP = 0.2  # of the points


class Flattened(NamedTuple):
    rows: Indices  # the points in view
    places: Places
    labels: tuple[str, str]  # of the two axes


def projected(points: Vectors) -> Flattened:
    """A sheet seen from the front; or unrolled, if that would hide a part, as of a tube."""
    rows = np.flatnonzero(~np.isnan(points[:, 0]))
    points = points[rows]
    centered = points - points.mean(axis=0)
    sizes, directions = np.linalg.eigh(centered.T @ centered)
    axes = axes_across(directions[:, 0])
    if not _overlaps(points, points @ axes.T):
        return Flattened(rows, points @ axes.T, (_name_of(axes[0]), _name_of(axes[1])))
    # The two moments across a tube are alike, and the one along it stands apart.
    along = _tidied(directions[:, 0 if sizes[1] ** 2 > sizes[0] * sizes[2] else 2])
    across = centered @ axes_across(along).T
    arcs = np.arctan2(*across.T) * np.linalg.norm(across, axis=1).mean()
    name = _name_of(along)
    return Flattened(rows, np.column_stack([arcs, points @ along]), (f"arc around {name}", name))


def mid_section(points: Vectors) -> Flattened:
    """The layer of a volume that is nearest to its middle in z."""
    rows = np.flatnonzero(~np.isnan(points[:, 0]))
    heights = points[rows, 2]
    middle = np.quantile(heights, 0.5, method="nearest")
    rows = rows[np.abs(heights - middle) < spacing_of(points[rows], 3) / 2]
    return Flattened(rows, points[rows, :2], (f"x, at z = {middle:.4g}", "y"))


def spacing_of(points: Vectors | Places, rank: int) -> float:
    """The median distance to the `rank`-th nearest point."""
    sample = points[:: len(points) // SAMPLE + 1]
    distances = KDTree(points).query(sample, [min(rank + 1, len(points))])[0]
    return float(np.median(distances)) or 1.0


def _overlaps(points: Vectors, places: Places) -> bool:
    sample = slice(None, None, len(points) // SAMPLE + 1)
    near = KDTree(places).query(places[sample], list(range(1, min(4, len(points)) + 1)))[1]
    apart = np.linalg.norm(points[near] - points[sample, None], axis=2).max(axis=1)
    return bool(np.mean(apart > BEHIND * spacing_of(points, 3)) > MAX_OVERLAP)


def _tidied(direction: Vectors) -> Vectors:
    nearest = int(np.abs(direction).argmax())
    aligned = abs(direction[nearest]) > ALIGNED
    return np.eye(3)[nearest] if aligned else direction * np.sign(direction[nearest])


def axes_across(direction: Vectors) -> Vectors:
    """Two unit vectors normal to `direction`, as near to two axes of the file as may be."""
    direction = _tidied(direction)
    first, second = np.delete(np.eye(3), np.abs(direction).argmax(), axis=0)
    right = unit(first - (first @ direction) * direction)
    up = np.cross(direction, right)
    return np.array([right, up * np.sign(up @ second)])


def _name_of(axis: Vectors) -> str:
    if axis.max() == 1:
        return "xyz"[axis.argmax()]
    return "along ({:.2f}, {:.2f}, {:.2f})".format(*axis.round(2) + 0.0)
