"""Exact bonds within a cutoff, from a search that later frames reuse.

A search with a margin (the anchor) holds every bond between points that have since moved less
than half that margin. Only the points that moved further are searched again. Bonds come out
sorted, so a frame's result does not depend on which frames came before it.
"""

from dataclasses import dataclass

import numpy as np

from ovito_dld.frames.cell import nearest_image
from ovito_dld.frames.frame import Frame
from ovito_dld.frames.matching import inverse_match, match_particles
from ovito_dld.neighborhoods.bond_search import find_bonds
from ovito_dld.neighborhoods.bonds import (
    Bonds,
    reversed_links,
)
from ovito_dld.neighborhoods.selection import (
    UNMOVED,
    Carried,
    Neighborhoods,
    Selection,
    select_bonds,
    sort_bonds,
)
from ovito_dld.neighborhoods.tiled_search import find_bonds_in_tiles
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.types import Array, Indices, Links, Steps, Tensors, Vectors

REFINEMENT = 0.01  # the most by which the spacing of a whole crystal differs from a sample's
LEAST_MARGIN = 1 + 2 * REFINEMENT  # lets a rough cutoff be refined without a second search
ROUNDING = 1e-3  # of the leeway, which is kept in hand
PATIENCE = 3  # frames in a row that jump, after which a margin is tried only
RETRY = 8  # at every so many
DRIFT_PROBES = 256
MOST_MOVERS = 0.08  # beyond this share of the points, a whole new search is cheaper


@dataclass
class _Anchor:
    frame: Frame
    radius: float
    bonds: Bonds
    ordered: bool  # whether the links of each point are sorted


class NeighborList:
    """Finds the bonds of one frame after another."""

    def __init__(self, margin: float = LEAST_MARGIN) -> None:
        self._margin = max(margin, LEAST_MARGIN)
        self._anchor: _Anchor | None = None
        self._misses = 0
        self._last: Selection | None = None

    def within(self, frame: Frame, cutoff: float) -> Steps[Neighborhoods]:
        if self._last is not None and self._last.holds_for(frame, cutoff):
            return self._last.found  # as for a refined cutoff, or for the cores modifier
        self._last, anchor = None, self._anchor  # Frees the old bonds first.
        reach, carried = (1 + REFINEMENT) * cutoff, UNMOVED
        if anchor is None or anchor.radius < cutoff or not anchor.frame.has_points_of(frame):
            carried = self._carry(frame, reach) or UNMOVED
            anchor = anchor if carried is not UNMOVED else None
        if anchor is None:
            anchor = yield from self._search(frame, cutoff)
        if carried is UNMOVED:
            reach, fresh = anchor.radius, anchor.bonds._replace(positions=frame.positions)
        else:
            self._misses, movers = 0, np.flatnonzero((carried.to_anchor < 0) & frame.finite)
            fresh = yield from _bonds_of_movers(frame, reach, movers, carried)
        selection = yield from select_bonds(
            frame, anchor.bonds, carried, fresh, cutoff, anchor.ordered
        )
        if carried is UNMOVED and len(selection.found.bonds.links) == len(anchor.bonds.links):
            anchor.bonds, anchor.ordered = selection.found.bonds, True  # They are not held twice.
        self._last = selection._replace(nearest=min(selection.nearest, reach))
        return selection.found

    def _search(self, frame: Frame, cutoff: float) -> Steps[_Anchor]:
        """Make `frame` the anchor."""
        # A margin is lost on a frame that stays the only one, and on frames that keep jumping.
        self._misses += 1
        hopeful = self._anchor is not None and (
            self._misses <= PATIENCE or self._misses % RETRY == 0
        )
        self._anchor, tiling = None, frame.tiling  # Frees the old bonds first.
        radius = cutoff * (self._margin if hopeful and tiling is None else LEAST_MARGIN)
        if tiling is not None:
            bonds = yield from find_bonds_in_tiles(frame, radius, tiling)
        else:
            bonds = yield from find_bonds(frame, radius)
            if hopeful:
                yield from sort_bonds(bonds)
        self._anchor = _Anchor(frame, radius, bonds, hopeful or tiling is not None)
        return self._anchor

    def forget(self) -> None:
        """Free the latest bonds. The anchor stays."""
        self._last = None

    def _carry(self, frame: Frame, cutoff: float) -> Carried | None:
        anchor = self._anchor
        if anchor is None or anchor.radius < cutoff or np.any(anchor.frame.pbc != frame.pbc):
            return None
        if frame.tiling is not None:  # That would take memory for every point.
            return None
        affine = anchor.frame.cell.inverse @ frame.cell.vectors
        leeway = (np.linalg.svd(affine, compute_uv=False)[-1] * anchor.radius - cutoff) / 2
        if leeway <= 0:
            return None
        to_anchor = match_particles(frame, anchor.frame)
        from_anchor = inverse_match(to_anchor, len(anchor.frame))
        if np.count_nonzero(from_anchor >= 0) < np.count_nonzero(to_anchor >= 0):
            return None  # duplicate identifiers
        drift = _drift(frame, anchor.frame, to_anchor, affine)
        rewrap = np.zeros(len(frame), dtype=np.int64)
        _mark_movers(
            frame.positions, anchor.frame.positions, affine, drift, frame.cell.vectors,
            frame.cell.to_periods, (1 - ROUNDING) * leeway, to_anchor, rewrap,
        )  # fmt: skip
        if np.count_nonzero((to_anchor < 0) & frame.finite) > MOST_MOVERS * len(frame):
            return None
        from_anchor[to_anchor[from_anchor] < 0] = -1
        return Carried(to_anchor, from_anchor, rewrap)


def _drift(frame: Frame, anchor: Frame, match: Indices, affine: Tensors) -> Array:
    """The common displacement of the points. A poor estimate costs time, never a bond."""
    probes = np.arange(0, len(frame), max(1, len(frame) // DRIFT_PROBES))
    moves = frame.positions[probes] - anchor.positions[match[probes]] @ affine
    moves = moves[np.isfinite(moves[:, 0]) & (match[probes] >= 0)]
    if not len(moves):
        return np.zeros(3)
    return np.median(moves - frame.cell.images(moves - moves[0]) @ frame.cell.vectors, axis=0)


def _bonds_of_movers(
    frame: Frame, cutoff: float, movers: Indices, carried: Carried
) -> Steps[Bonds]:
    """The bonds that have a mover at either end."""
    if not len(movers):
        none = np.zeros(len(frame) + 1, dtype=np.int64)
        return Bonds(frame.positions, frame.cell.vectors, none, none[:0])
    bonds = yield from find_bonds(frame, cutoff, movers)
    neighbors = bonds.neighbors()
    resting = carried.to_anchor[neighbors] >= 0
    return bonds.extended(neighbors[resting], reversed_links(bonds.owners(), bonds.links)[resting])


@kernel
def _mark_movers(
    positions: Vectors,
    anchored: Vectors,
    affine: Tensors,
    drift: Vectors,
    cell: Vectors,
    to_periods: Tensors,
    leeway: float,
    to_anchor: Indices,
    rewrap: Links,
) -> None:
    for i in range(len(positions)):
        if to_anchor[i] < 0:
            continue
        u, v, w = anchored[to_anchor[i], 0], anchored[to_anchor[i], 1], anchored[to_anchor[i], 2]
        x = positions[i, 0] - drift[0] - u * affine[0, 0] - v * affine[1, 0] - w * affine[2, 0]
        y = positions[i, 1] - drift[1] - u * affine[0, 1] - v * affine[1, 1] - w * affine[2, 1]
        z = positions[i, 2] - drift[2] - u * affine[0, 2] - v * affine[1, 2] - w * affine[2, 2]
        x, y, z, a, b, c = nearest_image(x, y, z, cell, to_periods)
        if x * x + y * y + z * z < leeway * leeway:
            rewrap[i] = (int(a) << 16) + (int(b) << 8) + int(c)
        else:
            to_anchor[i] = -1
