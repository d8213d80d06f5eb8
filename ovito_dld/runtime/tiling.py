"""Who works on the tiles of a large frame. The frame carries its `Tiling`.

The stages with the largest work per atom, the neighbour search and the fits, then hand it out
tile by tile. What needs the whole frame, such as its grains, runs as ever, on arrays in files.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

from ovito_dld.runtime.storage import WorkFiles
from ovito_dld.runtime.types import Array, Steps

MOST_TILES = 120  # Each keeps a file open, and macOS allows 256.

TileFunction = Callable[[Any], list[Array]]  # a function at the top level of its module


class TiledOutput(NamedTuple):
    """A particle property that OVITO does not hold."""

    values: Any  # (N, 3, …, 3): an array; or, unless `stored`, only to be indexed by an array
    components: list[str]
    stored: bool = True


class Tiling(Protocol):
    size: int  # atoms per tile
    files: WorkFiles
    outputs: dict[str, TiledOutput]
    searches: dict[str, tuple[float, list[list[Array]]]]  # by frame: the radius, and the bonds

    def map(
        self, name: str, function: TileFunction, tiles: Iterable[Callable[[], Any]], count: int
    ) -> Steps[list[list[Array]]]:
        """`function` of about `count` tiles, in order. `name` tells this work from any other."""


def tile_count(points: int, size: int) -> int:
    return min(MOST_TILES, -(-points // size))
