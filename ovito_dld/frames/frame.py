"""A configuration as points and a cell."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ovito_dld.errors import DLDError
from ovito_dld.frames.cell import Cell, checked_cell, unit
from ovito_dld.runtime.chunks import run
from ovito_dld.runtime.kernel import kernel, read_only
from ovito_dld.runtime.storage import (
    ROWS_PER_BLOCK,
    Place,
    blocks_of,
    by_blocks,
    large_empty,
    large_full,
)
from ovito_dld.runtime.tiling import Tiling, map_points, tiling_at
from ovito_dld.runtime.types import Array, Labels, Mask, Tensors, Vectors

Z_AXIS = np.array([0.0, 0.0, 1.0])
FLAT = 1e-4  # spacings, or a sine: what a file's rounding leaves of a plane's flatness
VACUUM = 2.0  # spacings between the images of a sheet, from which they do not stack into a solid
PROBES = 500

STRAY = 2.0  # diagonals of the body, beyond which a point is no part of it
FARTHEST = 100.0  # diagonals, for any length that a user gives


@dataclass(frozen=True)
class Frame:
    """One configuration. Build it with `make_frame`."""

    positions: Vectors  # (N, 3), wrapped into the cell; wholly NaN where not finite
    cell: Cell
    normal: Vectors | None = None  # of the plane that holds all points, if one does
    identifiers: Labels | None = None
    types: Labels | None = None
    type_names: dict[int, str] | None = None  # where the types have names beside their numbers
    curved: bool = False  # whether the points lie on a surface that is no plane
    undeformed: Vectors | None = None  # in a load step of a measured series, where each point began

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def dimensions(self) -> int:
        """2 for a sheet, flat or curved, and 3 for a solid."""
        return 3 if self.normal is None and not self.curved else 2

    @property
    def tiling(self) -> Tiling | None:
        """Who works on a large frame, and where its arrays live."""
        return tiling_at(self.positions)

    @cached_property
    def finite(self) -> Mask:
        x = self.positions[:, 0]
        return read_only(by_blocks(lambda rows: ~np.isnan(x[rows]), len(x), x))

    @property
    def pbc(self) -> Mask:
        return self.cell.pbc

    @property
    def extent(self) -> float:
        """The diagonal of the body, or of its periodic cell. A few far points do not count."""
        points = self.positions[:: len(self) // 100_000 + 1]
        sides = np.ptp(points[in_bulk(points)], axis=0)
        return float(max(np.linalg.norm(sides), np.linalg.norm(self.cell.periods)))

    def require_within(self, name: str, length: float, times: float = FARTHEST) -> None:
        """Refuse a length that is out of all proportion, as one in the wrong unit is."""
        if length and length > times * (extent := self.extent) > 0:
            raise DLDError(
                f"{name} cannot be {length:g}, since the whole frame is only {extent:.3g} across. "
                "Give it in the length unit of the file, or leave it out."
            )

    def has_points_of(self, other: "Frame") -> bool:
        """Whether both have the same positions in the same cell, and so the same bonds."""
        if len(self) != len(other) or np.any(self.pbc != other.pbc):
            return False
        mine, theirs = (frame.positions.view(np.int64) for frame in (self, other))  # NaN too
        return np.array_equal(self.cell.vectors, other.cell.vectors) and (
            self.positions is other.positions
            or all(np.array_equal(mine[rows], theirs[rows]) for rows in blocks_of(len(self)))
        )

    def without(self, mask: Mask) -> "Frame":
        """This frame with the masked points made invisible. Indices stay as they are."""
        if not mask.any():
            return self
        positions = large_full(self.positions.shape, self.positions, float, self.positions)
        positions[mask] = np.nan
        return replace(self, positions=positions)

    def as_sheet(self) -> "Frame":
        """This frame, open along any cell vector that only stacks the sheet across a vacuum."""
        if self.normal is None:
            return self
        pbc = self.pbc & ~_leaves_plane(self.cell.vectors, self.normal)
        return replace(self, cell=self.cell.with_pbc(pbc))


def make_frame(
    positions: ArrayLike,
    cell: ArrayLike | None = None,
    pbc: ArrayLike | None = None,
    *,
    origin: ArrayLike = (0.0, 0.0, 0.0),
    identifiers: ArrayLike | None = None,
    types: ArrayLike | None = None,
    two_dimensional: bool = False,
    name: str = "current frame",
    beside: Place = None,
) -> Frame:
    """Check and normalise a configuration. `cell` has the cell vectors as rows."""
    points = np.asarray(positions, dtype=float)
    if points.size == 0:
        raise DLDError(f"The {name} has no particles. Load a file, or keep some particles.")
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise DLDError(
            f"The positions of the {name} have shape {points.shape}. Pass (N, 3) or (N, 2)."
        )
    two_dimensional |= points.shape[1] == 2
    if two_dimensional:
        points = np.column_stack([points[:, :2], np.zeros(len(points))])
    box = replace(checked_cell(cell, pbc, two_dimensional, name), origin=np.array(origin, float))
    wrapped, source = large_empty(points.shape, float, beside), np.ascontiguousarray(points)

    def wrap(start: int, stop: int) -> list[Array]:
        own, out = read_only(source[start:stop]), wrapped[start:stop]
        return [np.array([_wrap(own, box.origin, box.vectors, box.to_periods, out)])]

    if not run(map_points(wrap, source, ROWS_PER_BLOCK, [wrapped]))[0].any():
        raise DLDError(f"No position in the {name} is finite. Check the input data.")
    return Frame(
        wrapped,
        box,
        Z_AXIS if two_dimensional else _common_plane(points, box.vectors, box.pbc),
        _per_particle(identifiers, len(points), f"identifiers of the {name}"),
        _per_particle(types, len(points), f"types of the {name}"),
    )


def in_bulk(points: Vectors) -> Mask:
    """The finite points, less any stray ones far outside the box that holds most."""
    finite = ~np.isnan(points[:, 0])
    if not finite.any():
        return finite
    low, high = (np.quantile(points[finite], q, axis=0, method="nearest") for q in (0.05, 0.95))
    reach = STRAY * np.linalg.norm(high - low) or np.inf
    return np.all((points > low - reach) & (points < high + reach), axis=1)


def _per_particle(values: ArrayLike | None, count: int, name: str) -> Labels | None:
    if values is None:
        return None
    array = np.asarray(values)
    if array.shape != (count,):
        raise DLDError(f"The {name} have shape {array.shape}. Pass one per particle: {count}.")
    return array


def _leaves_plane(cell: Vectors, normal: Vectors) -> Mask:
    return np.abs(unit(cell) @ normal) > FLAT


def _common_plane(points: Vectors, cell: Vectors, periodic: Mask) -> Vectors | None:
    """The normal of the plane through all points, unless their images stack into a solid."""
    # A thinned set rules most solids out at no cost.
    for subset in (points[:: max(1, len(points) // PROBES)], points):
        subset = subset[np.isfinite(subset).all(axis=1)]
        if len(subset) < 3:
            continue
        centered = subset - subset.mean(axis=0)
        axes = np.linalg.eigh(centered.T @ centered)[1]
        thickness, *sides = np.ptp(centered @ axes, axis=0)
        spacing = np.sqrt(sides[0] * sides[1] / len(subset))
        if thickness > FLAT * spacing:
            return None
    if len(subset) < 3 or spacing == 0:
        return None
    normal = axes[:, 0] * np.sign(axes[np.abs(axes[:, 0]).argmax(), 0])
    stacking = np.abs(cell @ normal)[periodic & _leaves_plane(cell, normal)]
    return normal if np.all(stacking > VACUUM * spacing) else None


@kernel
def _wrap(
    points: Vectors, origin: Vectors, cell: Vectors, to_periods: Tensors, out: Vectors
) -> int:
    finite = 0
    for i in range(len(points)):
        x, y, z = points[i, 0] - origin[0], points[i, 1] - origin[1], points[i, 2] - origin[2]
        a = np.floor(x * to_periods[0, 0] + y * to_periods[1, 0] + z * to_periods[2, 0])
        b = np.floor(x * to_periods[0, 1] + y * to_periods[1, 1] + z * to_periods[2, 1])
        c = np.floor(x * to_periods[0, 2] + y * to_periods[1, 2] + z * to_periods[2, 2])
        good = np.isfinite(x + y + z)
        finite += good
        for k in range(3):
            shift = a * cell[0, k] + b * cell[1, k] + c * cell[2, k]
            out[i, k] = points[i, k] - shift if good else np.nan
    return finite
