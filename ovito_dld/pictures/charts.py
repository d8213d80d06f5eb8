"""Charts with matplotlib: the sizes of loops, and slip against the frame."""

from typing import Any

import numpy as np

from ovito_dld.pictures.panels import Figure
from ovito_dld.runtime.files import PathLike, whole_file
from ovito_dld.runtime.types import Scalars

MOST_CURVES = 8


def loop_histogram(path: PathLike, frames: list[list[dict[str, Any]]]) -> None:
    """From the rows of `dld-loops` in each frame, stacked by nature and family."""
    sizes: dict[str, list[float]] = {}
    for loop in (loop for loops in frames for loop in loops):
        sizes.setdefault(f"{loop['Family']} {loop['Nature']}", []).append(loop["Diameter"])
    figure, axes = _chart("diameter", f"loops in {len(frames)} frames" if frames[1:] else "loops")
    if sizes:
        every = np.concatenate(list(sizes.values()))
        bins = np.linspace(0, 1.05 * every.max(), 9 + int(len(every) ** 0.5))
        axes.hist(list(sizes.values()), bins, stacked=True, label=list(sizes), edgecolor="white")
        axes.yaxis.get_major_locator().set_params(integer=True)
    else:
        axes.text(0.5, 0.5, "There is no closed loop.", ha="center")
    _save(figure, path)


def slip_chart(path: PathLike, frames: range, shears: dict[str, Scalars], steps: bool) -> None:
    """The last of `shears` is what no system explains. `steps`: whether they are increments."""
    figure, axes = _chart("frame", "increment of plastic shear" if steps else "plastic shear")
    *systems, rest = shears.items()
    for name, values in systems[:MOST_CURVES]:
        axes.plot(frames, values, ".-", label=name)
    if others := [np.abs(values) for _, values in systems[MOST_CURVES:]]:
        axes.plot(frames, sum(others), ".--", color="0.5", label=f"{len(others)} others together")
    axes.plot(frames, rest[1], ".:", color="black", label=rest[0])
    axes.xaxis.get_major_locator().set_params(integer=True)
    _save(figure, path)


def _chart(x: str, y: str) -> tuple[Figure, Any]:
    figure = Figure((7, 3.6), layout="constrained")
    return figure, figure.add_subplot(xlabel=x, ylabel=y)


def _save(figure: Figure, path: PathLike) -> None:
    if figure.axes[0].get_legend_handles_labels()[0]:
        figure.legend(loc="outside right upper", frameon=False)
    with whole_file(path) as draft:
        figure.savefig(draft, dpi=130)
