"""Who does the work that goes with the number of points: threads, or the workers of a tiled frame.

A tile is a run of consecutive points. Its worker reads whatever else it needs from the frame's
work files, so its values are those of the whole frame. What joins the points up, such as the flood
that labels the grains, runs as ever in the process that holds the frame.
"""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ovito_dld.runtime.chunks import map_chunks, run
from ovito_dld.runtime.storage import ROWS_PER_BLOCK, WorkFiles, files_of, mapping_of
from ovito_dld.runtime.types import Array, Indices, Steps

MOST_TILES = 120  # Each keeps a file open, and macOS allows 256.

Work = Callable[[int, int], Sequence[Array] | None]  # on the points from `start` to `stop`


class PerBond(NamedTuple):
    """An output in which point i has the entries from `offsets[i]` to `offsets[i + 1]`."""

    values: Array
    offsets: Indices


class TiledProperty(NamedTuple):
    """A particle property that OVITO does not hold."""

    values: Any  # (N, …): an array; or, unless `stored`, only to be indexed by an array
    components: list[str]
    stored: bool = True
    standard: bool = False  # whether OVITO's file formats have their own name for it
    type_names: dict[int, str] | None = None


class Tiling(WorkFiles, ABC):
    size: int  # points per tile
    outputs: dict[str, TiledProperty]

    def tile_count(self, points: int) -> int:
        return min(MOST_TILES, -(-points // self.size))

    @abstractmethod
    def map(
        self, work: Work, bounds: list[int], outputs: Sequence[Array | PerBond] = (), name: str = ""
    ) -> Steps[list[list[Array]]]:
        """What `work` returns between each two `bounds`. The rest is as in `map_points`."""


def tiling_at(values: Array) -> Tiling | None:
    """The tiling whose files hold `values`, if they lie in files."""
    files = files_of(values)
    return files if isinstance(files, Tiling) else None


def map_points(
    work: Work, points: Array, size: int, outputs: Sequence[Array | PerBond] = (), name: str = ""
) -> Steps[list[Array]]:
    """Call `work` on chunks of `size` rows of `points`, and join each array that it returns.

    It may write only to its own rows of the `outputs`, and read no others of them. If it is cut off
    while those are stored, one after another, it must give the same values when it is repeated.
    Tiles with a `name`, which must tell this work from any other, are kept for a run that resumes.
    """
    tiling, count = tiling_at(points), len(points)
    arrays = (out.values if isinstance(out, PerBond) else out for out in outputs)
    if tiling is None or any(values.size and mapping_of(values) is None for values in arrays):
        return _joined((yield from map_chunks(work, count, size)))

    def tile(first: int, last: int) -> list[Array]:
        return _joined(run(map_chunks(lambda a, b: work(first + a, first + b), last - first, size)))

    step = size * -(-count // (size * tiling.tile_count(count)))  # whole chunks, as without tiles
    return _joined((yield from tiling.map(tile, [*range(0, count, step), count], outputs, name)))


def checksum_of(values: Array) -> Steps[str]:
    """For the name of work on the contiguous `values`."""

    def add_up(start: int, stop: int) -> list[Array]:
        return [np.array([zlib.crc32(values[start:stop].data)])]

    (sums,) = yield from map_points(add_up, values, ROWS_PER_BLOCK)
    return f"{zlib.crc32(sums.data):08x}"


def _joined(results: Sequence[Sequence[Array] | None]) -> list[Array]:
    return [np.concatenate(parts) for parts in zip(*filter(None, results), strict=True)]
