"""The points of the grid near defects, each given to the nearest atom, plane by plane."""

from typing import NamedTuple

import numpy as np

from ovito_dld.neighborhoods.bonds import HOME_IMAGE, NEIGHBOR_SHIFT
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import kernel, unsigned
from ovito_dld.runtime.types import Array, Indices, Links, Mask, Steps, Vectors
from ovito_dld.topology.grid import ATOM_RADIUS, Grid
from ovito_dld.topology.lattice_field import LatticeField

NO_OWNER = -1
ATOMS_PER_CHUNK = 16384


class GridPoints(NamedTuple):
    """The points in use, row by row."""

    places: Indices  # (n, 3)
    owners: Indices  # the link to the nearest atom, in the image that lies there; or `NO_OWNER`
    following: Indices  # (n, 3): the next point along each axis, or -1


class _Axis(NamedTuple):
    """The points along one axis. Empty stretches are left out, so that a vacuum costs nothing."""

    used: Indices
    margin: int  # the tables below begin and end so many points beyond the cell
    ranks: Indices  # per point, its place in `used`; one more than the last if there is none
    images: Links  # per point, what a link to an atom gains when the point is wrapped


class _Atoms(NamedTuple):
    places: Vectors  # in steps of the grid, sorted by their plane
    links: Links
    reach: Vectors  # in steps along each axis
    radius: float


def grid_points(
    lattice: LatticeField, grid: Grid, atoms: Indices, searched: Mask, holes: Indices
) -> Steps[GridPoints]:
    """The points whose nearest of `atoms` is `searched`, and those in `holes` that have none."""
    places = grid.places(lattice.frame.positions.take(atoms, axis=0))
    radius = ATOM_RADIUS * lattice.spacing
    reach = radius * np.linalg.norm(np.linalg.inv(grid.steps) * ~grid.flat, axis=0)
    near = np.all([np.abs(places[:, k] - (n - 1) / 2) <= n / 2 + 1 + reach[k]
                   for k, n in enumerate(grid.counts)], axis=0)  # fmt: skip
    atoms, places = atoms[near], places.compress(near, axis=0)
    first, *axes = (_axis(places[:, k], holes[:, k], reach[k], grid, k) for k in range(3))
    kind = np.min_scalar_type(len(first.ranks))  # Short integers are sorted in linear time.
    order = np.argsort((places[:, 0] + first.margin).astype(kind), kind="stable")
    own = _Atoms(
        places.take(order, axis=0), (atoms[order] << NEIGHBOR_SHIFT) + HOME_IMAGE, reach, radius
    )
    holes = holes.take(np.argsort(holes[:, 0].astype(kind), kind="stable"), axis=0)

    # Per plane and image of it: where it lies, and the atoms that may reach it.
    most = -(-first.margin // grid.counts[0]) * grid.pbc[0]
    levels = first.used[:, None] + np.arange(-most, most + 1) * grid.counts[0]
    heights = (own.places[:, 0] + first.margin).astype(kind).astype(np.int64) - first.margin
    starts, stops = (np.searchsorted(heights, levels + d) for d in (-reach[0] - 1, reach[0] + 1))
    planes = np.stack([levels, starts, stops], axis=2)
    shape, span = [len(axis.used) + 1 for axis in axes], int(np.prod(2 * reach[1:] + 1))

    def give(start: int, stop: int) -> Indices:
        bounds = np.searchsorted(holes[:, 0], [*first.used, grid.counts[0]][start : stop + 1])
        room = span * int((stops - starts)[start:stop].sum()) + bounds[-1] - bounds[0]
        out = np.empty((min(room, (stop - start) * shape[0] * shape[1]), 4), dtype=np.int64)
        plane = np.zeros(shape), np.empty(shape, dtype=np.int64), np.zeros(shape[0], dtype=bool)
        return out[: _give_to_atoms(
            own, grid.steps, planes[start:stop], holes, bounds, *axes, searched, plane, out
        )]  # fmt: skip

    size = max(1, ATOMS_PER_CHUNK * len(planes) // max(1, len(atoms)))
    found = yield from map_chunks(give, len(planes), size)
    at = np.concatenate([part[:, :3] for part in found], dtype=np.int32)
    following = np.empty_like(at)
    _link_points(at, grid.counts, grid.pbc, np.empty(len(at), dtype=np.int64), following)
    return GridPoints(at, np.concatenate([part[:, 3] for part in found]), following)


def _axis(places: Array, holes: Indices, reach: float, grid: Grid, k: int) -> _Axis:
    count, margin = int(grid.counts[k]), 2 * int(reach) + 5
    periods, points = np.divmod(np.arange(-margin, count + margin), count)
    held, used = np.zeros(len(points)), np.zeros(count, dtype=bool)
    held[(places + margin).astype(np.int64)] = 1
    used[points[np.convolve(held, np.ones(margin), "same") > 0]] = used[holes] = True
    there = used[points] & (grid.pbc[k] | (periods == 0))
    ranks = np.where(there, used.cumsum()[points] - 1, used.sum())
    return _Axis(np.flatnonzero(used), margin, ranks, -periods << 16 - 8 * k)


@kernel
def _give_to_atoms(
    atoms: _Atoms, steps: Vectors, planes: Indices, holes: Indices, bounds: Indices, rows: _Axis,
    columns: _Axis, searched: Mask, plane: tuple[Array, Links, Mask], out: Indices,
) -> int:  # fmt: skip
    """Fill `out` with places and owners. `plane` holds radius² − distance², and is left clear."""
    (nearness, owners, touched), reach, count = plane, atoms.reach, 0
    middle, tall, wide = planes.shape[1] // 2, int(2 * reach[1]) + 1, int(2 * reach[2]) + 1
    for k in range(len(planes)):
        for n in range(bounds[k], bounds[k + 1]):
            b, c = (
                rows.ranks[holes[n, 1] + rows.margin],
                columns.ranks[holes[n, 2] + columns.margin],
            )
            nearness[b, c], owners[b, c], touched[b] = 1e-300, NO_OWNER, True
        for image in range(planes.shape[1]):
            for n in range(planes[k, image, 1], planes[k, image, 2]):
                du, v, w = (
                    planes[k, image, 0] - atoms.places[n, 0],
                    atoms.places[n, 1],
                    atoms.places[n, 2],
                )
                b0, c0 = int(np.ceil(v - reach[1])), int(np.ceil(w - reach[2]))
                for row in range(b0, b0 + tall if abs(du) <= reach[0] else b0):
                    b, dv = unsigned(rows.ranks[unsigned(row + rows.margin)]), row - v
                    link = atoms.links[n] + (middle - image << 16) + rows.images[row + rows.margin]
                    x, y = du * steps[0, 0] + dv * steps[1, 0], du * steps[0, 1] + dv * steps[1, 1]
                    z, touched[b] = du * steps[0, 2] + dv * steps[1, 2], True
                    for column in range(c0, c0 + wide):
                        at, dw = unsigned(column + columns.margin), column - w
                        c, near = unsigned(columns.ranks[at]), atoms.radius**2
                        near -= (x + dw * steps[2, 0]) ** 2 + (y + dw * steps[2, 1]) ** 2
                        near -= (z + dw * steps[2, 2]) ** 2
                        # Arithmetic, since the processor could not foresee a branch.
                        owners[b, c] += (near > nearness[b, c]) * (
                            link + columns.images[at] - owners[b, c]
                        )
                        nearness[b, c] = max(near, nearness[b, c])
        for b in range(len(rows.used)):
            for c in range(len(columns.used) if touched[b] else 0):
                link = owners[b, c]
                if nearness[b, c] and (link == NO_OWNER or searched[link >> NEIGHBOR_SHIFT]):
                    out[count, 0], out[count, 1] = planes[k, middle, 0], rows.used[b]
                    out[count, 2], out[count, 3], count = columns.used[c], link, count + 1
                nearness[b, c] = 0.0
            touched[b] = False
    return count


@kernel
def _link_points(
    places: Indices, counts: Indices, pbc: Mask, keys: Indices, following: Indices
) -> None:
    """`keys` number the points row by row and ascend, so each search goes on from the last."""
    for n in range(len(keys)):
        keys[n] = (places[n, 0] * counts[1] + places[n, 1]) * counts[2] + places[n, 2]
    stride = 1
    for axis in range(2, -1, -1):
        ahead = behind = 0
        for n in range(len(keys)):
            if places[n, axis] + 1 < counts[axis]:
                wanted = keys[n] + stride
                while ahead + 1 < len(keys) and keys[ahead] < wanted:
                    ahead += 1
                following[n, axis] = ahead if keys[ahead] == wanted else -1
            else:
                wanted = keys[n] - (counts[axis] - 1) * stride
                while keys[behind] < wanted:
                    behind += 1
                following[n, axis] = behind if pbc[axis] and keys[behind] == wanted else -1
        stride *= counts[axis]
