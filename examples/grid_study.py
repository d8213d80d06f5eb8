"""The grid study of Khorrami, Mianroodi and Svendsen: double shear and tanh shear.

Prints the errors as Markdown tables, and draws the grids and the error maps.

    python examples/grid_study.py --output screenshots
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ovito_dld import local_deformation

SIDE = 10.0
SHEAR, MIDDLE = 2.0, 5.0
CASES = [(1.0, 10.0), (0.5, 10.0), (0.5, 5.0), (0.25, 5.0)]  # the spacing a0 and the width h2
DOUBLE_SHEAR = np.array([[1, 1 / SIDE, 0], [1 / SIDE, 1, 0], [0, 0, 1]])
FITS = ("hierarchical", "coupled")
COMPONENTS = {1: "xy", 2: "xyy", 3: "xyyy"}


def make_grid(spacing, layers):
    """Positions of shape (n, n, layers, 3)."""
    count = round(SIDE / spacing) + 1
    return spacing * np.moveaxis(np.indices((count, count, layers)), 0, -1)


def tanh_shear(y, width, order=0):
    """The displacement along x, or its derivative of `order`."""
    t = np.tanh((y - MIDDLE) / width)
    shape = [t, 1 - t**2, -2 * t * (1 - t**2), (6 * t**2 - 2) * (1 - t**2)][order]
    return SHEAR * shape / (2 * np.tanh(MIDDLE / width) * width**order)


def sheared(grid, width):
    return grid + tanh_shear(grid[..., 1:2], width) * [1, 0, 0]


def double_shear_error(grid, fit):
    """The largest error in any component of F1, F2 and F3 of either family."""
    X = grid.reshape(-1, 3)
    result = local_deformation(X @ DOUBLE_SHEAR.T, X, order=3, fit=fit)
    exact = {"F1 Plus": DOUBLE_SHEAR, "F1 Minus": np.linalg.inv(DOUBLE_SHEAR)}
    names = [f"F{order} {family}" for order in COMPONENTS for family in ("Plus", "Minus")]
    return np.max([np.abs(result[name] - exact.get(name, 0)).max() for name in names])


def tanh_errors(grid, width, fit):
    """Per order d, the error of Fd+ xy…y times h2^(d − 1), in the middle layer."""
    X, x = grid.reshape(-1, 3), sheared(grid, width).reshape(-1, 3)
    result = local_deformation(x, X, order=3, fit=fit, output_minus=False)
    errors = {}
    for order in COMPONENTS:
        found = result[f"F{order} Plus"][(slice(None), 0, *[1] * order)]
        error = np.abs(found - tanh_shear(X[:, 1], width, order)) * width ** (order - 1)
        errors[order] = error.reshape(grid.shape[:3])[:, :, grid.shape[2] // 2]
    return errors


def inside(error, order):
    """The rows, on the centre line, that the one-sided fits at the boundary do not reach."""
    rows = {1: 1, 2: 2, 3: 4}[order]
    return error[len(error) // 2, rows:-rows]


def print_table(errors, fit):
    print(f"\nTanh shear, {fit} fit\n")
    print("| a0 | h2 |", *(f"F{d} inside | F{d} largest |" for d in COMPONENTS))
    print("|---" * 8 + "|")
    for (spacing, width), maps in errors[fit].items():
        cells = (f"{inside(maps[d], d).max():.1e} | {maps[d].max():.1e} |" for d in COMPONENTS)
        print(f"| {spacing:g} | {width:g} |", *cells)


def draw_grids(path):
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    coarse, medium, fine = (make_grid(spacing, 1) for spacing in (1.0, 0.5, 0.25))
    panels = [
        ("double shear, $a_0$ = 1", coarse, coarse @ DOUBLE_SHEAR.T),
        ("double shear, $a_0$ = 0.5", medium, medium @ DOUBLE_SHEAR.T),
        ("tanh shear, $a_0$ = 0.5, $h_2$ = 10", medium, sheared(medium, 10.0)),
        ("tanh shear, $a_0$ = 0.25, $h_2$ = 5", fine, sheared(fine, 5.0)),
    ]
    for axes, (title, *frames) in zip(figure.subplots(1, 4), panels, strict=True):
        for points, color, label in zip(
            frames, ("C0", "C3"), ("reference", "current"), strict=True
        ):
            axes.scatter(*points.reshape(-1, 3).T[:2], 110 / len(points), color, lw=0, label=label)
        axes.set(
            title=title, aspect="equal", xlabel="x", ylabel="y", xlim=(-1.5, 11.5), ylim=(-1, 12)
        )
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.savefig(path, dpi=100)


def draw_errors(errors, order, path):
    cases = list(errors[FITS[0]])
    figure = Figure(figsize=(2.6 * len(cases) + 1.6, 5.6), layout="constrained")
    panels = figure.subplots(2, len(cases), sharex=True, sharey=True, squeeze=False)
    largest = max(maps[order].max() for fit in FITS for maps in errors[fit].values())
    colors = LogNorm(largest / 1e4, largest, clip=True)
    for fit, row in zip(FITS, panels, strict=True):
        for (spacing, width), axes in zip(cases, row, strict=True):
            error = np.maximum(errors[fit][spacing, width][order], colors.vmin)
            extent = (-spacing / 2, SIDE + spacing / 2) * 2
            image = axes.imshow(error.T, origin="lower", extent=extent, norm=colors)
            axes.set_title(
                f"$a_0$ = {spacing:g}, $h_2$ = {width:g}: up to {error.max():.1e}", size=10
            )
            axes.set(xlabel="x", ylabel=f"{fit}\ny", xlim=(0, SIDE), ylim=(0, SIDE))
            axes.label_outer()
    factor = ["", ", times $h_2$", ", times $h_2^2$"][order - 1]
    figure.suptitle(f"Tanh shear: error of F{order}+ {COMPONENTS[order]}{factor}")
    figure.colorbar(image, ax=panels, extend="min")
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for the pictures")
    parser.add_argument("--small", action="store_true", help="only the coarsest grid")
    options = parser.parse_args()
    cases, layers = (CASES[:1], 5) if options.small else (CASES, 11)

    print("Double shear\n\n| a0 | hierarchical | coupled |\n|---|---|---|")
    for spacing, _ in cases[:2]:
        grid = make_grid(spacing, layers)
        print(f"| {spacing:g} |", *(f"{double_shear_error(grid, fit):.1e} |" for fit in FITS))
    errors = {
        fit: {(a0, h2): tanh_errors(make_grid(a0, layers), h2, fit) for a0, h2 in cases}
        for fit in FITS
    }
    for fit in FITS:
        print_table(errors, fit)

    options.output.mkdir(parents=True, exist_ok=True)
    draw_grids(options.output / "grid-shears.png")
    for order in COMPONENTS:
        draw_errors(errors, order, options.output / f"grid-errors-f{order}.png")


if __name__ == "__main__":
    main()
