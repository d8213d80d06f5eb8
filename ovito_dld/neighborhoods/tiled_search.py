"""The neighbour search of a tiled frame. Atoms may be in any order, so it goes by slabs in space.

Each slab with its rim is searched as a frame of its own. The tiles then collect their bonds.
"""

import zlib

import numpy as np

from ovito_dld.frames.frame import Frame
from ovito_dld.neighborhoods.bond_search import find_bonds, place_links
from ovito_dld.neighborhoods.bonds import NEIGHBOR_SHIFT, Bonds, offsets_of
from ovito_dld.neighborhoods.selection import sort_bonds
from ovito_dld.runtime.chunks import run
from ovito_dld.runtime.storage import ROWS_PER_BLOCK, large_empty
from ovito_dld.runtime.tiling import PerBond, Tiling, checksum_of, map_points
from ovito_dld.runtime.types import Array, Indices, Steps

PROBES = 20_000  # points, whose quantiles place the cuts
MOST_LAYERS = 30_000  # which 16 bits can number
_NOWHERE = -2  # the layer of a point that is not finite


def find_bonds_in_tiles(frame: Frame, radius: float, tiling: Tiling) -> Steps[Bonds]:
    """The sorted bonds up to about `radius`."""
    positions, cell = frame.positions, frame.cell
    layers, cuts, count = yield from _layers(frame, radius, tiling.tile_count(len(frame)))

    def search(low: int, high: int) -> list[Array]:
        """The points of these layers, where their links begin, and those."""
        near = (layers >= low - 1) & (layers <= high)
        if low == 0 or high == count:
            near |= (layers == (low - 1) % count) | (layers == high % count)
        members = np.flatnonzero(near)
        centers = np.flatnonzero((layers[members] >= low) & (layers[members] < high))
        bonds = run(find_bonds(Frame(positions.take(members, axis=0), cell), radius, centers))
        run(sort_bonds(bonds))
        shifts, links = (members - np.arange(len(members))) << NEIGHBOR_SHIFT, bonds.links
        links += shifts.take(bonds.neighbors())
        return [members[centers], np.append(bonds.offsets[centers], len(links)), links]

    settings = zlib.crc32(np.hstack([cell.vectors.ravel(), cell.pbc, radius]).tobytes())
    name = f"bonds-{(yield from checksum_of(positions))}-{settings:08x}"
    slabs = yield from tiling.map(search, cuts, name=name)

    def parts(start: int, stop: int) -> list[tuple[Indices, Indices, Array]]:
        found = [(np.searchsorted(slab[0], [start, stop]), *slab) for slab in slabs]
        return [(points[a:b], at[a : b + 1], links) for (a, b), points, at, links in found]

    def tally(start: int, stop: int) -> None:
        counts[start:stop] = 0
        for points, starts, _ in parts(start, stop):
            counts[points] = np.diff(starts)

    def collect(start: int, stop: int) -> None:
        for points, starts, found in parts(start, stop):
            place_links(offsets, points, found[starts[0] : starts[-1]], links)

    counts = large_empty(len(frame), np.int32, positions)
    yield from map_points(tally, positions, tiling.size, [counts])
    offsets = offsets_of(counts, positions)
    links = large_empty(int(offsets[-1]), np.int64, positions)
    yield from map_points(collect, positions, tiling.size, [PerBond(links, offsets)])
    return Bonds(positions, cell.vectors, offsets, links)


def _layers(frame: Frame, radius: float, slabs: int) -> Steps[tuple[Indices, list[int], int]]:
    """Each point's layer, which is thicker than `radius`; the slabs' bounds; the layers' number."""
    positions, cell = frame.positions, frame.cell
    probes = cell.reduced(positions[np.random.default_rng(0).integers(len(frame), size=PROBES)])
    probes = np.vstack(
        [probes[~np.isnan(probes[:, 0])], np.zeros((int(np.isnan(probes).all()), 3))]
    )
    low, high = np.quantile(probes, [0.001, 0.999], axis=0)
    axis = int(np.argmax((high - low) * cell.heights))
    bottom, span = (0.0, 1.0) if cell.pbc[axis] else (low[axis], high[axis] - low[axis])
    count = int(np.clip(span * cell.heights[axis] / (1.001 * radius), 1, MOST_LAYERS))

    def layer_at(heights: Array) -> Array:
        return np.floor((heights - bottom) * (count / (span or 1))).clip(0, count - 1)

    def sort(start: int, stop: int) -> None:
        own = layer_at(cell.reduced_along(positions[start:stop], axis))
        layers[start:stop] = np.nan_to_num(own, nan=_NOWHERE)

    layers = large_empty(len(frame), np.int16, positions)
    yield from map_points(sort, positions, ROWS_PER_BLOCK, [layers])
    cuts = np.quantile(layer_at(probes[:, axis]), np.arange(1, slabs) / slabs).astype(int)
    return layers, sorted({0, count, *cuts.tolist()}), count
