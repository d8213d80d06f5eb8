"""The neighbour search of a frame in tiles, which here are slabs with a rim of one radius."""

import zlib
from functools import partial

import numpy as np

from ovito_dld.frames.frame import Frame
from ovito_dld.frames.slabs import Slab
from ovito_dld.neighborhoods.bond_search import Batch, bonds_of, search_slab, slabs_within
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.runtime.tiling import Tiling, tile_count
from ovito_dld.runtime.types import Array, Steps

SPARE = 1.02  # on the radius, so that the search also serves the fitted lattice's cutoff
WASTED = 1.06  # the ratio of radii from which a new search is cheaper than the old bonds


def find_bonds_in_tiles(frame: Frame, radius: float, tiling: Tiling) -> Steps[Bonds]:
    """The bonds up to `radius` and somewhat beyond, in no order."""
    checksum = zlib.crc32(np.vstack([frame.cell.vectors, frame.pbc]).tobytes())
    key = f"{len(frame)}-{zlib.crc32(frame.positions.data, checksum):08x}"
    known, parts = tiling.searches.get(key, (0.0, []))
    if not radius <= known <= WASTED * radius:
        known, count = SPARE * radius, tile_count(len(frame), tiling.size)
        slabs = slabs_within(frame, known, count=count)
        tiles = (partial(_itself, slab) for slab in slabs)
        parts = yield from tiling.map(f"bonds-{key}-{known!r}", search_tile, tiles, count)
        tiling.searches[key] = known, parts
    return (yield from bonds_of(frame, [Batch(*part) for part in parts]))


def search_tile(slab: Slab) -> list[Array]:
    return [np.concatenate(column) for column in zip(*search_slab(slab), strict=True)]


def _itself(slab: Slab) -> Slab:
    return slab
