"""The vector that joins the two particles of a bond in another frame.

With T the map between the cells and u = other − own·T, the bond a has the counterpart
a·T + Δu, less the whole periods in Δu. That holds for any image, and in a cell of any thinness.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ovito_dld.frames.cell import Cell
from ovito_dld.frames.frame import Frame
from ovito_dld.frames.matching import in_matched_order
from ovito_dld.neighborhoods.bonds import NEIGHBOR_SHIFT, Bonds
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import kernel, unsigned
from ovito_dld.runtime.storage import large_empty
from ovito_dld.runtime.types import Array, Indices, Links, Mask, Scalars, Steps, Tensors, Vectors

THIN = 4  # neighbour distances; only across so thin a cell can slip reach half a period
# In the choice among cells, against the relative miss of the bonds:
STRAIN_WEIGHT = 0.1  # per logarithmic strain
GIVEN_BONUS = 0.02  # the cell as given holds, unless another is clearly better


class Counterparts(NamedTuple):
    """Maps the bonds of one frame into another, whose particles are numbered alike."""

    affine: Tensors  # T
    displacements: Vectors  # u
    cell: Vectors  # of the other frame
    to_periods: Tensors  # its inverse, with zero columns where no periods are to be removed
    open_: Mask  # directions in which the other frame has no images, so a bond may be lost

    def of(self, bonds: Bonds, vectors: Vectors, start: int = 0, stop: int | None = None) -> Array:
        """The counterparts of `vectors`, the bonds of the points from `start` to `stop`."""
        stop = len(bonds.positions) if stop is None else stop
        out = np.empty_like(vectors)
        _map_bonds(start, bonds.offsets[start : stop + 1], bonds.links, vectors, self, out)
        return out


def matched_cells(
    own: Frame, other: Frame, bonds: Bonds, spacing: float, match: Indices | None = None
) -> tuple[Tensors, Cell]:
    """T, and the other cell in the basis that T leads to.

    `match` gives each own particle's index in the other frame, unless they are numbered alike.
    """
    periodic, mine, theirs = own.pbc | other.pbc, own.cell.vectors, other.cell.vectors
    start = Cell(np.where(own.pbc[:, None], mine, theirs), periodic).with_pbc(periodic)
    end = Cell(np.where(other.pbc[:, None], theirs, mine), periodic).with_pbc(periodic)
    if start.volume * end.volume == 0:
        start = end = Cell(theirs, periodic)  # The frames are periodic along unrelated axes.
    cells, thin = [end], np.any(periodic & (start.heights < THIN * spacing))
    if thin and np.array_equal(own.pbc, other.pbc) and np.any(start.vectors != end.vectors):
        cells += _other_bases(start, end)
    if len(cells) > 1 and match is not None:
        other = replace(other, positions=in_matched_order(other.positions, match))
    cell = _best_basis(other, bonds, start, cells)
    return start.inverse @ cell.vectors, cell


def find_counterparts(
    own: Frame, other: Frame, bonds: Bonds, spacing: float
) -> Steps[Counterparts]:
    """Counterparts that derive from one displacement per particle.

    Around a screw dislocation in a cell one period thick, nearest images would hide the slip.
    There each particle takes the nearest image of its displacement, as in OVITO's Atomic strain.
    """
    affine, cell = matched_cells(own, other, bonds, spacing)
    moved = large_empty(own.positions.shape, float, bonds.links)
    _displace(own.positions, affine, other.positions, moved)
    mapping = Counterparts(affine, moved, cell.vectors, cell.to_periods, own.pbc & ~other.pbc)
    for axis in np.flatnonzero(own.pbc & other.pbc & (own.cell.heights < THIN * spacing)):
        periods = np.einsum("ij,j->i", mapping.displacements, mapping.to_periods[:, axis])
        wraps = np.rint(periods)
        if (yield from _winds(bonds, periods)):
            mapping = mapping._replace(
                displacements=mapping.displacements - wraps[:, None] * mapping.cell[axis],
                to_periods=mapping.to_periods * (np.arange(3) != axis),
            )
    return mapping


def _winds(bonds: Bonds, periods: Scalars) -> Steps[bool]:
    """Whether the displacement, in `periods`, grows by a whole one around some loop of bonds."""
    phases = 2 * np.pi * periods[:: len(periods) // 20_000 + 1]
    periods = periods - np.arctan2(np.nansum(np.sin(phases)), np.nansum(np.cos(phases))) / (
        2 * np.pi
    )
    periods -= np.rint(periods)
    if np.fmax.reduce(periods) - np.fmin.reduce(periods) <= 0.5:
        return False
    from ovito_dld.runtime.graphs import components  # SciPy is slow to import, and seldom needed.

    def jumps(start: int, stop: int) -> Array:
        return (
            np.abs(periods[bonds.neighbors(start, stop)] - periods[bonds.owners(start, stop)]) > 0.5
        )

    jumping = np.concatenate((yield from map_chunks(jumps, len(periods), 4 * bonds.chunk_size)))
    whole = bonds.where(~jumping)
    pieces = components(np.column_stack([whole.owners(), whole.neighbors()]), len(periods))
    cut = bonds.where(jumping)
    return bool(np.any(pieces[cut.owners()] == pieces[cut.neighbors()]))


def _other_bases(own: Cell, other: Cell) -> list[Cell]:
    """Other cells with the same images: the one most like `own`, and every tilt flip."""
    changes = [np.rint(own.vectors @ other.inverse)]
    changes += [
        np.array([[1, 0, 0], [xy, 1, 0], [xz, yz, 1]])
        for xy, xz, yz in itertools.product((0, -1, 1), repeat=3)
    ]
    changes = [np.where(np.outer(own.pbc, own.pbc), change, np.eye(3)) for change in changes]
    return [
        Cell(change @ other.vectors, own.pbc)
        for change in changes
        if abs(round(np.linalg.det(change))) == 1
    ]


def _best_basis(other: Frame, bonds: Bonds, own: Cell, cells: list[Cell]) -> Cell:
    """The first of `cells` that best explains how a sample of bonds changed."""
    if len(cells) == 1:
        return cells[0]
    points = np.flatnonzero(bonds.counts)
    points = points[:: len(points) // 64 + 1]
    neighbors, vectors = bonds.by_distance(points)
    joins = (other.positions[neighbors] - other.positions[points, None]).reshape(-1, 3)
    known = ~np.isnan(joins[:, 0] + vectors[..., 0].ravel())
    if not known.any():
        return cells[0]
    joins, vectors = joins[known], vectors.reshape(-1, 3)[known]
    scores = []
    for cell in cells:
        affine = own.inverse @ cell.vectors
        misses = cell.shortest(joins - vectors @ affine)
        # Among cells that fit alike, the least strained, and no mirror image, is the likeliest.
        strain = np.abs(np.log(np.linalg.svd(affine, compute_uv=False))).max()
        strain += np.linalg.det(affine) < 0
        scores.append(np.linalg.norm(misses) / np.linalg.norm(vectors) + STRAIN_WEIGHT * strain)
    scores[0] -= GIVEN_BONUS
    return cells[int(np.argmin(np.round(scores, 9)))]


@kernel
def _displace(own: Vectors, affine: Tensors, other: Vectors, out: Array) -> None:
    """other − own @ affine. BLAS would start threads that outlast the product, and slow ours."""
    for i in range(len(own)):
        x, y, z = own[i, 0], own[i, 1], own[i, 2]
        for k in range(3):
            out[i, k] = other[i, k] - (x * affine[0, k] + y * affine[1, k] + z * affine[2, k])


@kernel
def _map_bonds(
    start: int,
    offsets: Indices,
    links: Links,
    vectors: Vectors,
    mapping: Counterparts,
    out: Array,
) -> None:
    affine, displacements, cell, to_periods, open_ = mapping
    for point in range(len(offsets) - 1):
        i = unsigned(start + point)
        for bond in range(unsigned(offsets[point]), unsigned(offsets[point + 1])):
            j, at = unsigned(links[bond] >> NEIGHBOR_SHIFT), bond - unsigned(offsets[0])
            x = displacements[j, 0] - displacements[i, 0]
            y = displacements[j, 1] - displacements[i, 1]
            z = displacements[j, 2] - displacements[i, 2]
            a = np.rint(x * to_periods[0, 0] + y * to_periods[1, 0] + z * to_periods[2, 0])
            b = np.rint(x * to_periods[0, 1] + y * to_periods[1, 1] + z * to_periods[2, 1])
            c = np.rint(x * to_periods[0, 2] + y * to_periods[1, 2] + z * to_periods[2, 2])
            if a != 0 or b != 0 or c != 0:
                x -= a * cell[0, 0] + b * cell[1, 0] + c * cell[2, 0]
                y -= a * cell[0, 1] + b * cell[1, 1] + c * cell[2, 1]
                z -= a * cell[0, 2] + b * cell[1, 2] + c * cell[2, 2]
            u, v, w = vectors[at, 0], vectors[at, 1], vectors[at, 2]
            out[at, 0] = x + u * affine[0, 0] + v * affine[1, 0] + w * affine[2, 0]
            out[at, 1] = y + u * affine[0, 1] + v * affine[1, 1] + w * affine[2, 1]
            out[at, 2] = z + u * affine[0, 2] + v * affine[1, 2] + w * affine[2, 2]
            if open_[0] or open_[1] or open_[2]:
                for k in range(3):
                    image = (links[bond] >> (16 - 8 * k) & 255) - 128
                    if open_[k] and image != (a, b, c)[k]:
                        out[at, 0] = out[at, 1] = out[at, 2] = np.nan
