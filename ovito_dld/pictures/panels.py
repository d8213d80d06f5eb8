"""The panels of a core map. Only this module needs matplotlib."""

import math
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ovito_dld.errors import DLDError
from ovito_dld.pictures.framing import Framing
from ovito_dld.pictures.quantities import Quantity, color_limit
from ovito_dld.runtime.types import Array

try:
    from matplotlib.cm import ScalarMappable
    from matplotlib.collections import EllipseCollection
    from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
    from matplotlib.figure import Figure
    from matplotlib.tri import Triangulation
except ImportError as error:
    raise ImportError("Core maps need matplotlib. Run: pip install matplotlib") from error

MANY = 3000  # atoms, beyond which single ones cannot be made out
GREY = "0.55"
PANEL_WIDTH = 4.6  # inches


def draw_panels(
    shown: list[Quantity],
    framing: Framing,
    atoms: Array,
    places: Array,
    quiver: tuple[Array, Array] | None,
    style: str,
    scale: float | None,
    unit: str,
) -> Figure:
    """`places` are those of `atoms` in the view, and `quiver` the arrows' centres and vectors."""
    columns = len(shown) if len(shown) <= 3 else 3 if len(shown) > 4 else 2
    rows = math.ceil(len(shown) / columns)
    height = PANEL_WIDTH * float(np.clip(framing.size[1] / framing.size[0], 0.1, 1.5))
    figure = Figure(((PANEL_WIDTH + 1.5) * columns, (height + 0.85) * rows), layout="compressed")
    corner = (framing.axes @ framing.center)[:2]
    points = places[:, :2] + corner
    width = _disc_width(points, framing.length) * (0.55 if quiver is not None else 1)
    for number, quantity in enumerate(shown, 1):
        axes = figure.add_subplot(rows, columns, number, aspect="equal")
        _draw(axes, quantity, atoms, points, width, framing, style, scale, unit)
        if quiver is not None:
            axes.quiver(
                *(quiver[0] + corner).T, *quiver[1].T, angles="xy", scale_units="xy", scale=1,
                pivot="middle", units="xy", width=0.04 * framing.length, zorder=3,
                headwidth=4, headlength=4, headaxislength=3.6,
            )  # fmt: skip
        for row, name in enumerate("xy"):
            half, label = framing.size[row] / 2, framing.axis_name(row)
            axes.set(**{f"{name}lim": (corner[row] - half, corner[row] + half)})
            axes.set(**{f"{name}label": f"{label} ({unit})" if unit else label})
    return figure


def _draw(
    axes: Any,
    quantity: Quantity,
    atoms: Array,
    points: Array,
    width: float,
    framing: Framing,
    style: str,
    scale: float | None,
    unit: str,
) -> None:
    values = quantity.values[atoms] - quantity.neutral
    limit = color_limit(quantity, atoms, framing.length)
    title, unit = quantity.name + " − 1" * bool(quantity.neutral), quantity.unit(unit)
    if scale is not None and quantity.power:
        factor, unit = scale**-quantity.power, ""
        values, limit = values * factor, limit * factor
        exponent = f"^{{{abs(quantity.power)}}}" if abs(quantity.power) > 1 else ""
        title += f" {'×' if quantity.power < 0 else '/'} $d_{{111}}{exponent}$"
    discrete = quantity.values.dtype.kind != "f"
    colors, labels = _categories(quantity, values) if discrete else (_scale(quantity, limit), None)
    known = np.isfinite(values)
    if style == "contour" and not discrete:
        image = _contours(axes, points, values, framing.length, colors)
    else:
        usual = np.median(values[known]) if known.any() else 0  # What stands out is drawn on top.
        order = np.flatnonzero(known)[np.argsort(np.abs(values[known] - usual))]
        image = _discs(axes, points[order], width, array=values[order], **colors)
    _discs(axes, points[~known], width, facecolors=GREY)
    bar = axes.figure.colorbar(image, ax=axes, label=unit, pad=0.02, aspect=14)
    if labels is not None:
        bar.set_ticks(list(labels), labels=list(labels.values()))
        bar.minorticks_off()
    axes.set_title(title)


def _scale(quantity: Quantity, limit: float) -> dict[str, Any]:
    if quantity.signed:
        return {"cmap": "RdBu_r", "norm": Normalize(-limit, limit)}
    return {"cmap": "magma_r", "norm": Normalize(0, limit)}


def _categories(quantity: Quantity, values: Array) -> tuple[dict[str, Any], dict[float, str]]:
    present = np.unique(values)
    norm = BoundaryNorm(np.append(present, present[-1] + 1) - 0.5, 256)
    labels = {value: f"{value:g}" for value in present[:: len(present) // 12 + 1]}
    if not set(present) <= set(quantity.categories):
        return {"cmap": "viridis", "norm": norm}, labels
    names, colors = zip(*(quantity.categories[int(value)] for value in present), strict=True)
    norm = BoundaryNorm(norm.boundaries, len(present))
    return {"cmap": ListedColormap(colors), "norm": norm}, dict(zip(present, names, strict=True))


def _disc_width(points: Array, length: float) -> float:
    """Discs just touch, however densely the columns project. In a large field they close up."""
    columns = _columns(points, length)[0]
    gaps = KDTree(columns).query(columns, k=2)[0][:, 1]
    return float(np.clip(np.median(gaps), 0.45 * length, length)) * (
        1.45 if len(columns) > MANY else 1
    )


def _discs(axes: Any, points: Array, width: float, **style: Any) -> Any:
    crowded = len(points) > MANY
    discs = EllipseCollection(
        width, width, 0, units="xy", offsets=points, offset_transform=axes.transData,
        edgecolors="0.35", linewidths=0 if crowded else 0.3, rasterized=crowded, **style,
    )  # fmt: skip
    return axes.add_collection(discs)


def _columns(points: Array, length: float) -> tuple[Array, Array]:
    """The distinct places among `points`, and the place of each point."""
    pairs = KDTree(points).query_pairs(0.15 * length, output_type="ndarray")
    labels = connected_components(coo_array((np.ones(len(pairs)), pairs.T), (len(points),) * 2))[1]
    return np.transpose(
        [np.bincount(labels, part) / np.bincount(labels) for part in points.T]
    ), labels


def _contours(
    axes: Any, points: Array, values: Array, length: float, colors: dict[str, Any]
) -> Any:
    columns, labels = _columns(points, length)
    means = np.bincount(labels, values) / np.bincount(labels)
    if len(columns) < 3 or np.linalg.matrix_rank(columns - columns[0]) < 2:
        raise DLDError("Too few atoms are in view for contours. Draw atoms, or enlarge the size.")
    mesh = Triangulation(*columns.T)
    corners = columns[mesh.triangles]
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    mesh.set_mask(np.isnan(means[mesh.triangles]).any(axis=1) | (sides > 2.5 * length))
    low, high = colors["norm"].vmin, colors["norm"].vmax
    filled = np.clip(np.nan_to_num(means), low, high)
    image = axes.tricontourf(mesh, filled, np.linspace(low, high, 22), **colors)
    if len(columns) < MANY:
        axes.plot(*columns.T, ".", color="0.25", markersize=1.5)
    return ScalarMappable(colors["norm"], image.get_cmap())
