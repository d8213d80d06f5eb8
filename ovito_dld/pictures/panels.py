"""The panels of a map. Only this module needs matplotlib."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ovito_dld.errors import DLDError
from ovito_dld.pictures.flattening import Flattened, Places, spacing_of
from ovito_dld.pictures.framing import Framing
from ovito_dld.pictures.quantities import Quantity, color_limit, usual_range
from ovito_dld.runtime.types import Indices, Labels, Scalars, Vectors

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
MARGINS = (1.5, 0.85)  # inches beside and above a panel, for its colour bar and its labels
LEVELS = 21  # of a contour plot; odd, so that zero lies within one
MAX_TICKS = 12  # on the colour bar of whole numbers
ASPECTS = (0.1, 1.5)  # the least and the greatest height of a panel, in widths
# In bond lengths or spacings.
SAME_COLUMN = 0.15
LEAST_DISC = 0.45
CLOSED_DISC = 1.45  # discs that leave no gap on a square grid
ARROW_DISC = 0.55  # leaves room for arrows
ARROW_WIDTH = 0.04
LONGEST_SIDE = 2.5  # of a triangle of a contour plot; a longer one spans a hole


class _View(NamedTuple):
    rows: Indices  # the particles to draw
    points: Places
    center: Places
    size: Places
    labels: tuple[str, str]
    length: float  # between neighbours
    disc: float  # the width of a particle


def draw_panels(
    shown: list[Quantity],
    framing: Framing,
    atoms: Indices,
    places: Vectors,
    quiver: tuple[Places, Places] | None,
    style: str,
    scale: float | None,
    unit: str,
) -> Figure:
    """`places` are those of `atoms` in the view, and `quiver` the arrows' centres and vectors."""
    center = (framing.axes @ framing.center)[:2]
    points, length = places[:, :2] + center, framing.length
    disc = _disc_width(points, length) * (ARROW_DISC if quiver is not None else 1)
    labels = framing.axis_name(0), framing.axis_name(1)
    view = _View(atoms, points, center, framing.size[:2], labels, length, disc)
    figure, panels = _figure(len(shown), view, unit)
    for axes, quantity in zip(panels, shown, strict=True):
        limit = color_limit(quantity, atoms, length)
        _draw(axes, quantity, (-limit * quantity.signed, limit), view, style, scale, unit)
        if quiver is not None:
            axes.quiver(
                *(quiver[0] + center).T, *quiver[1].T, angles="xy", scale_units="xy", scale=1,
                pivot="middle", units="xy", width=ARROW_WIDTH * length, zorder=3,
                headwidth=4, headlength=4, headaxislength=3.6,
            )  # fmt: skip
    return figure


def draw_field(
    shown: list[Quantity], flat: Flattened, size: tuple[float, float] | None, style: str, unit: str
) -> Figure:
    """The panels of a measured field, each on a scale that spans its usual values."""
    low, high, length = flat.places.min(axis=0), flat.places.max(axis=0), spacing_of(flat.places, 3)
    sides = high - low + 2 * length if size is None else np.array(size)
    disc = length * (CLOSED_DISC if len(flat.rows) > MANY else 1)
    view = _View(flat.rows, flat.places, (low + high) / 2, sides, flat.labels, length, disc)
    figure, panels = _figure(len(shown), view, unit)
    sizes: dict[str, float] = {}
    for quantity in shown:
        size_of_one = max(np.abs(usual_range(quantity, flat.rows, length)))
        sizes[quantity.base] = max(sizes.get(quantity.base, 0.0), size_of_one)
    for axes, quantity in zip(panels, shown, strict=True):
        limits = usual_range(quantity, flat.rows, length, sizes[quantity.base])
        _draw(axes, quantity, limits, view, style, None, unit)
    return figure


def _plain(text: str) -> str:
    """A user's text, which matplotlib must not take for a formula."""
    return text.replace("$", r"\$")


def _figure(count: int, view: _View, unit: str) -> tuple[Figure, list[Any]]:
    columns = count if count <= 3 else 3 if count > 4 else 2
    rows, aspect = math.ceil(count / columns), view.size[1] / view.size[0]
    height = PANEL_WIDTH * float(np.clip(aspect, *ASPECTS))
    width = max(min(PANEL_WIDTH, height / aspect), PANEL_WIDTH / 3)
    figure = Figure(
        ((width + MARGINS[0]) * columns, (height + MARGINS[1]) * rows), layout="compressed"
    )
    limits = np.transpose([view.center - view.size / 2, view.center + view.size / 2])
    x, y = (_plain(f"{label} ({unit})" if unit else label) for label in view.labels)
    settings = {"aspect": "equal", "xlim": limits[0], "ylim": limits[1], "xlabel": x, "ylabel": y}
    return figure, [figure.add_subplot(rows, columns, k + 1, **settings) for k in range(count)]


def _draw(
    axes: Any,
    quantity: Quantity,
    limits: tuple[float, float],
    view: _View,
    style: str,
    scale: float | None,
    unit: str,
) -> None:
    values, points, factor = quantity.values[view.rows] - quantity.neutral, view.points, 1.0
    title, unit = _plain(quantity.name) + " − 1" * bool(quantity.neutral), quantity.unit(unit)
    if scale is not None and quantity.power:
        factor, unit = scale**-quantity.power, ""
        exponent = f"^{{{abs(quantity.power)}}}" if abs(quantity.power) > 1 else ""
        title += f" {'×' if quantity.power < 0 else '/'} $d_{{111}}{exponent}$"
    values, (low, high) = values * factor, np.multiply(limits, factor)
    discrete = quantity.values.dtype.kind != "f"
    colors, labels = _categories(quantity, values) if discrete else (_scale(low, high), None)
    known = np.isfinite(values)
    if style == "contour" and not discrete:
        image = _contours(axes, points, values, view.length, colors)
    else:
        usual = np.median(values[known]) if known.any() else 0  # What stands out is drawn on top.
        order = np.flatnonzero(known)[np.argsort(np.abs(values[known] - usual))]
        image = _discs(axes, points[order], view.disc, array=values[order], **colors)
    _discs(axes, points[~known], view.disc, facecolors=GREY)
    bar = axes.figure.colorbar(image, ax=axes, label=_plain(unit), pad=0.02, aspect=14)
    if labels is not None:
        bar.set_ticks(list(labels), labels=list(map(_plain, labels.values())))
        bar.minorticks_off()
    axes.set_title(title)


def _scale(low: float, high: float) -> dict[str, Any]:
    colors = "RdBu_r" if low == -high else "magma_r" if low == 0 else "viridis"
    return {"cmap": colors, "norm": Normalize(low, high)}


def _categories(quantity: Quantity, values: Labels) -> tuple[dict[str, Any], dict[float, str]]:
    present = np.unique(values)
    norm = BoundaryNorm(np.append(present, present[-1] + 1) - 0.5, 256)
    labels = {value: f"{value:g}" for value in present[:: len(present) // MAX_TICKS + 1]}
    if not set(present) <= set(quantity.categories):
        return {"cmap": "viridis", "norm": norm}, labels
    names, colors = zip(*(quantity.categories[int(value)] for value in present), strict=True)
    norm = BoundaryNorm(norm.boundaries, len(present))
    return {"cmap": ListedColormap(colors), "norm": norm}, dict(zip(present, names, strict=True))


def _disc_width(points: Places, length: float) -> float:
    """Discs just touch, however densely the columns project. In a large field they close up."""
    columns = _columns(points, length)[0]
    gaps = KDTree(columns).query(columns, k=2)[0][:, 1]
    return float(np.clip(np.median(gaps), LEAST_DISC * length, length)) * (
        CLOSED_DISC if len(columns) > MANY else 1
    )


def _discs(axes: Any, points: Places, width: float, **style: Any) -> Any:
    crowded = len(points) > MANY
    discs = EllipseCollection(
        width, width, 0, units="xy", offsets=points, offset_transform=axes.transData,
        edgecolors="0.35", linewidths=0 if crowded else 0.3, rasterized=crowded, **style,
    )  # fmt: skip
    return axes.add_collection(discs)


def _columns(points: Places, length: float) -> tuple[Places, Labels]:
    """The distinct places among `points`, and the place of each point."""
    pairs = KDTree(points).query_pairs(SAME_COLUMN * length, output_type="ndarray")
    labels = connected_components(coo_array((np.ones(len(pairs)), pairs.T), (len(points),) * 2))[1]
    return np.transpose(
        [np.bincount(labels, part) / np.bincount(labels) for part in points.T]
    ), labels


def _contours(
    axes: Any, points: Places, values: Scalars, length: float, colors: dict[str, Any]
) -> Any:
    columns, labels = _columns(points, length)
    means = np.bincount(labels, values) / np.bincount(labels)
    if len(columns) < 3 or np.linalg.matrix_rank(columns - columns[0]) < 2:
        raise DLDError("Too few atoms are in view for contours. Draw atoms, or enlarge the size.")
    mesh = Triangulation(*columns.T)
    corners = columns[mesh.triangles]
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    mesh.set_mask(np.isnan(means[mesh.triangles]).any(axis=1) | (sides > LONGEST_SIDE * length))
    low, high = colors["norm"].vmin, colors["norm"].vmax
    filled = np.clip(np.nan_to_num(means), low, high)
    image = axes.tricontourf(mesh, filled, np.linspace(low, high, LEVELS + 1), **colors)
    if len(columns) < MANY:
        axes.plot(*columns.T, ".", color="0.25", markersize=1.5)
    return ScalarMappable(colors["norm"], image.get_cmap())
