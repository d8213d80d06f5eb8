"""Where circuits fail to close.

A grid finer than the bonds is laid along the cell vectors, and each of its points is given to the
nearest atom. An edge of the grid then carries the ideal vector between two atoms, and a line
pierces each face whose four edges do not add to zero. Every edge is in two faces of a cube, with
opposite signs. So whatever the vectors are, what enters a cube leaves it. Unlike a tessellation
the grid has no degenerate case, fits a cell of any thickness, and is built block by block.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.cores.ideal_vectors import LocalLattices, Pools, ideal_vector
from ovito_dld.cores.specimen import Specimen
from ovito_dld.neighborhoods.bonds import HOME_IMAGE, NEIGHBOR_SHIFT, Bonds
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.types import Array, Indices, Mask, Steps, Vectors

# In spacings.
GRID_STEP = 0.55  # neighbouring points then belong to first or second neighbours
ATOM_RADIUS = 1.25  # beyond it lies vacuum; it fills a vacancy, and the channel of an open core
LEAST_BURGERS = 0.02  # below it a sum is rounding

BLOCK = 16  # cubes along an edge
BLOCKS_PER_CHUNK = 16
# Of a step, so that no point is equally near two ideal sites.
_OFF_SITE = np.array([0.3183, 0.2718, 0.1414])


class Grid(NamedTuple):
    origin: Vectors
    steps: Vectors  # (3, 3), as rows
    counts: Indices  # of cubes along each axis
    pbc: Mask
    flat: Mask  # the axis across a sheet, along which nothing varies


class PiercedFaces(NamedTuple):
    """Face k is the lower side of `cubes[k]` across `axes[k]`."""

    cubes: Indices  # (n, 3)
    axes: Indices
    burgers: Vectors  # in the axes of p, for a line that enters the cube
    links: Indices  # to the atom at the cube's corner, in the image that lies there


def grid_over(specimen: Specimen, atoms: Indices) -> Grid:
    """It spans a periodic axis whole, and an open one as far as `atoms` reach."""
    frame, cell, spacing = specimen.frame, specimen.cell, specimen.spacing
    flat = specimen.across_sheet
    lengths = np.linalg.norm(cell, axis=1)
    places = frame.positions.take(atoms, axis=0) - frame.origin
    reduced = np.einsum("ij,jk->ki", places, np.linalg.inv(cell), order="C")
    margin = (ATOM_RADIUS + GRID_STEP) * spacing
    low = np.where(frame.pbc, 0, reduced.min(axis=1) - margin)
    spans = np.where(frame.pbc, 1, reduced.max(axis=1) + margin - low)
    counts = np.where(flat, 1, np.ceil(spans * lengths / (GRID_STEP * spacing))).astype(np.int64)
    steps = cell * np.where(flat, 1, spans / counts)[:, None]
    corner = np.where(flat, reduced.mean(axis=1) - 0.5, low) @ cell + (_OFF_SITE * ~flat) @ steps
    return Grid(frame.origin + corner, steps, counts, frame.pbc, flat)


def pierced_faces(
    bonds: Bonds, zone: Indices, local: LocalLattices, pools: Pools, grid: Grid
) -> Steps[PiercedFaces]:
    """b = Σ p around each face, counterclockwise as seen from the side that the line runs to."""
    to_grid = np.linalg.inv(grid.steps) * ~grid.flat
    places = np.einsum("ij,jk->ik", bonds.positions.take(zone, axis=0) - grid.origin, to_grid)
    radius = ATOM_RADIUS * local.spacing
    reach = radius * np.linalg.norm(to_grid, axis=0)
    rows, blocks, images = _blocks_reached(places, reach, grid)
    starts = np.append(np.flatnonzero(np.diff(blocks, axis=0, prepend=-1).any(axis=1)), len(rows))
    links = (zone[rows] << NEIGHBOR_SHIFT) + HOME_IMAGE + images @ [1 << 16, 1 << 8, 1]
    handedness = np.sign(np.linalg.det(grid.steps))

    def search(first: int, last: int) -> Array:
        owners, distances = np.empty((BLOCK + 1,) * 3, np.int64), np.empty((BLOCK + 1,) * 3)
        edges, faces = np.empty((*owners.shape, 3, 3)), np.empty((3 * BLOCK**3, 7))
        found = [np.empty((0, 8))]
        for k in range(first, last):
            own, corner = slice(starts[k], starts[k + 1]), blocks[starts[k]] * BLOCK
            sizes = np.minimum(BLOCK, grid.counts - corner)
            shifts = corner - images[own] * grid.counts
            _give_to_atoms(
                places[rows[own]], shifts, links[own], grid.steps, reach, radius,
                sizes + ~grid.flat, owners, distances,
            )  # fmt: skip
            _edge_vectors(bonds, local, pools, owners, sizes + ~grid.flat, edges)
            some = faces[: _open_faces(edges, sizes, LEAST_BURGERS * local.spacing, faces)]
            at = owners[tuple(some[:, :3].astype(int).T)]
            found.append(np.column_stack([some[:, :3] + corner, some[:, 3:], at.view(float)]))
        return np.vstack(found)

    found = np.vstack((yield from map_chunks(search, len(starts) - 1, BLOCKS_PER_CHUNK)))
    cubes, axes = found[:, :3].astype(np.int64), found[:, 3].astype(np.int64)
    return PiercedFaces(cubes, axes, handedness * found[:, 4:7], found[:, 7].copy().view(np.int64))


def _blocks_reached(places: Vectors, reach: Vectors, grid: Grid) -> tuple[Indices, ...]:
    """Each block that an atom's image reaches: the atom's row, the block (n, 3) and the image."""
    rows = np.arange(len(places))
    columns: list[Array] = []
    per_axis = -(-grid.counts // BLOCK)
    for axis, count in enumerate(grid.counts):
        low, high = np.ceil(places[:, axis] - reach[axis]) - 1, places[:, axis] + reach[axis]
        cubes = np.floor([low, high]).astype(np.int64)
        cubes = cubes if grid.pbc[axis] else cubes.clip(0, count - 1)
        first, last = (cubes // count * per_axis[axis] + cubes % count // BLOCK)[:, rows]
        copies = np.repeat(np.arange(len(rows)), last - first + 1)
        unrolled = np.arange(len(copies)) + (last + 1 - (last - first + 1).cumsum())[copies]
        rows, columns = rows[copies], [*(column[copies] for column in columns), unrolled]
    periods, blocks = np.divmod(np.transpose(columns), per_axis)
    order = np.lexsort(blocks.T.astype(np.min_scalar_type(per_axis.max())))  # a radix sort
    return rows[order], blocks[order], -periods[order]


@kernel
def _give_to_atoms(
    places: Vectors, shifts: Indices, links: Indices, steps: Vectors, reach: Vectors, radius: float,
    points: Indices, owners: Array, distances: Array,
) -> None:  # fmt: skip
    """A point on the side of two blocks gets the same distances in both, to the last bit."""
    owners[:], distances[:] = -1, radius * radius
    for n in range(len(places)):
        u, v, w = places[n, 0], places[n, 1], places[n, 2]
        su, sv, sw = shifts[n, 0], shifts[n, 1], shifts[n, 2]
        a0, a1 = int(np.ceil(u - reach[0])) - su, int(np.floor(u + reach[0])) + 1 - su
        b0, b1 = int(np.ceil(v - reach[1])) - sv, int(np.floor(v + reach[1])) + 1 - sv
        c0, c1 = int(np.ceil(w - reach[2])) - sw, int(np.floor(w + reach[2])) + 1 - sw
        for a in range(max(0, a0), min(points[0], a1)):
            for b in range(max(0, b0), min(points[1], b1)):
                du, dv = (a + su) - u, (b + sv) - v
                x = du * steps[0, 0] + dv * steps[1, 0]
                y = du * steps[0, 1] + dv * steps[1, 1]
                z = du * steps[0, 2] + dv * steps[1, 2]
                for c in range(max(0, c0), min(points[2], c1)):
                    dw = (c + sw) - w
                    square = (x + dw * steps[2, 0]) ** 2 + (y + dw * steps[2, 1]) ** 2
                    square += (z + dw * steps[2, 2]) ** 2
                    if square < distances[a, b, c]:
                        owners[a, b, c], distances[a, b, c] = links[n], square


@kernel
def _edge_vectors(
    bonds: Bonds, local: LocalLattices, pools: Pools, owners: Array, points: Indices, out: Array
) -> None:
    for a in range(points[0]):
        for b in range(points[1]):
            for c in range(points[2]):
                own = owners[a, b, c]
                for axis in range(3):
                    d, e, f = a + (axis == 0), b + (axis == 1), c + (axis == 2)
                    x = y = z = np.nan
                    if own >= 0 and d < points[0] and e < points[1] and f < points[2]:
                        if owners[d, e, f] == own:
                            x = y = z = 0.0
                        elif owners[d, e, f] >= 0:
                            link = owners[d, e, f] - (own & 0xFFFFFF) + HOME_IMAGE
                            x, y, z = ideal_vector(bonds, local, pools, own >> NEIGHBOR_SHIFT, link)
                    out[a, b, c, axis, 0], out[a, b, c, axis, 1], out[a, b, c, axis, 2] = x, y, z


@kernel
def _open_faces(edges: Array, sizes: Indices, least: float, out: Array) -> int:
    """Rows of cube, axis and sum. A face with an edge of no vector has NaN, and is left out."""
    count = 0
    for a in range(sizes[0]):
        for b in range(sizes[1]):
            for c in range(sizes[2]):
                for axis in range(3):
                    s, t, square = (axis + 1) % 3, (axis + 2) % 3, 0.0
                    if np.isnan(edges[a, b, c, s, 0] + edges[a, b, c, t, 0]):
                        continue
                    for k in range(3):
                        out[count, 4 + k] = (
                            edges[a, b, c, s, k]
                            + edges[a + (s == 0), b + (s == 1), c + (s == 2), t, k]
                            - edges[a + (t == 0), b + (t == 1), c + (t == 2), s, k]
                            - edges[a, b, c, t, k]
                        )
                        square += out[count, 4 + k] ** 2
                    if square > least * least:
                        out[count, 0], out[count, 1], out[count, 2], out[count, 3] = a, b, c, axis
                        count += 1
    return count
