"""The surroundings of a sample of points, from which lengths and the lattice are judged."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.frames.frame import Frame
from ovito_dld.neighborhoods.bond_search import find_bonds
from ovito_dld.neighborhoods.bonds import HOME_IMAGE, NEIGHBOR_SHIFT, Bonds, offsets_of
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.memory import require_memory
from ovito_dld.runtime.storage import large_zeros
from ovito_dld.runtime.tiling import map_points
from ovito_dld.runtime.types import Array, Indices, Mask, Steps, Vectors

SAMPLE_SIZE = 400  # points
SAMPLED_BONDS = 36  # per point: past the second shell of every common lattice
UNIT_BALL = 3.6  # points within one spacing, were they spread evenly; rather too few than too many
GROWTH = 1.3  # of the radius, where that was too short
MOST_GROWTHS = 12
POINTS_PER_CHUNK = 65536


@dataclass(frozen=True)
class NeighborSample:
    """Some points of a frame and their neighbours, nearest first, padded with -1 and NaN."""

    frame: Frame
    radius: float
    points: Indices  # (n,)
    neighbors: Indices  # (n, k)
    vectors: Vectors  # (n, k, 3)
    region: Mask | None = None  # per point of the frame, if only some are in question

    def part(self, rows: Indices) -> "NeighborSample":
        """The sample of some of the points."""
        return replace(
            self,
            points=self.points[rows],
            neighbors=self.neighbors[rows],
            vectors=self.vectors[rows],
        )

    def as_bonds(self) -> tuple[Bonds, Indices]:
        """The surroundings as bonds among copies of the atoms, and the indices of the centres."""
        rows, columns = np.nonzero(self.neighbors >= 0)
        count = len(self.points)
        counts = np.bincount(rows, minlength=count + len(rows))
        links = ((count + np.arange(len(rows))) << NEIGHBOR_SHIFT) + HOME_IMAGE
        positions = np.vstack([np.zeros((count, 3)), self.vectors[rows, columns]])
        return Bonds(positions, self.frame.cell.vectors, offsets_of(counts), links), np.arange(
            count
        )

    @cached_property
    def distances(self) -> Array:
        return np.linalg.norm(self.vectors, axis=2)

    @cached_property
    def spacing(self) -> float:
        """The typical distance to the nearest neighbour."""
        nearest = self.distances[:, 0]
        nearest = nearest[nearest > 0]
        return float(np.median(nearest)) if len(nearest) else self.radius

    @property
    def dimensions(self) -> int:
        return self.frame.dimensions

    def typical_count(self, radius: float, frame: Frame | None = None) -> float:
        """How many bonds a point of this or a like frame has within `radius`."""
        seen = np.median(np.count_nonzero(self.distances <= radius, axis=1))
        frame = self.frame if frame is None else frame
        periods = np.minimum(2 * radius / frame.cell.heights[frame.pbc] + 1, 1e30)
        growth = min(max(1.0, radius / self.radius), 1e30) ** self.dimensions
        return float(min(seen * growth, len(frame) * np.prod(periods)))


def sample_neighbors(
    frame: Frame, bonds: int = SAMPLED_BONDS, among: Indices | None = None
) -> Steps[NeighborSample]:
    """Sample all points, or those `among`, out to where a typical one has `bonds` neighbours."""
    wanted = frame.finite
    if among is not None:
        wanted = large_zeros(len(frame), bool, frame.positions)
        wanted[among] = True
    points = yield from _drawn(frame.positions, wanted, SAMPLE_SIZE)
    radius = (yield from rough_spacing(frame, points)) * (bonds / UNIT_BALL) ** (
        1 / frame.dimensions
    )
    attainable = bonds if frame.pbc.any() else min(bonds, np.count_nonzero(frame.finite) - 1)
    for _ in range(MOST_GROWTHS):
        found = yield from find_bonds(frame, radius, points)
        if np.median(found.counts[points]) >= attainable:
            break
        radius *= GROWTH
    return NeighborSample(frame, radius, points, *found.by_distance(points))


def neighbors_within(frame: Frame, radius: float, points: Indices) -> Steps[NeighborSample]:
    """The surroundings of the ascending `points` up to `radius`."""
    found = yield from find_bonds(frame, radius, points)
    return NeighborSample(frame, radius, points, *found.by_distance(points))


def _drawn(positions: Vectors, wanted: Mask, size: int) -> Steps[Array]:
    """Points chosen by a hash of their positions, so that their order does not matter."""

    def lowest(start: int, stop: int) -> tuple[Array, Array]:
        points = start + np.flatnonzero(wanted[start:stop])
        keys = np.zeros(len(points), dtype=np.uint64)
        for bits in positions.take(points, axis=0).view(np.uint64).T:
            keys ^= bits
            keys ^= keys >> np.uint64(29)
            keys *= np.uint64(0x9E3779B97F4A7C15)
        kept = np.argpartition(keys, size)[:size] if len(keys) > size else slice(None)
        return points[kept], keys[kept]

    points, keys = yield from map_points(lowest, positions, POINTS_PER_CHUNK)
    return np.sort(points[np.argsort(keys)[:size]])


def rough_spacing(frame: Frame, points: Indices | None = None) -> Steps[float]:
    """The median nearest distance of a few points, by brute force: a search needs a radius."""
    if points is None:
        points = np.flatnonzero(frame.finite)
        points = points[:: len(points) // 5 + 1]
    probes = points[np.lexsort(frame.positions[points].T)][:: len(points) // 15 + 1]
    nearest, _, twins = yield from nearest_distances(frame, probes)
    require_memory(
        48.0 * len(frame) * twins.mean(),
        f"Many particles share one position, and their {len(frame) * twins.mean():.3g} bonds",
        "Check the input positions.",
    )
    periods = np.linalg.norm(frame.cell.periods, axis=1)
    spacing = float(min([np.median(nearest), *periods]))
    if not np.isfinite(spacing):
        raise DLDError(
            "All particles lie at one position, so they have no neighbourhoods. "
            "Check the input positions."
        )
    return spacing


def nearest_distances(frame: Frame, probes: Indices) -> Steps[Array]:
    """(3, n): the distances to the two nearest other positions, and how many share each one's."""

    positions, places = frame.positions, frame.positions[probes]

    def probe(start: int, stop: int) -> list[Array]:
        return [np.array([[_nearest(positions[start:stop], place) for place in places]])]

    (found,) = yield from map_points(probe, positions, POINTS_PER_CHUNK)  # (chunks, n, 3)
    distances = np.sort(np.vstack([found[..., 0], found[..., 1]]), axis=0)
    return np.vstack([distances[:2], found[..., 2].sum(axis=0) - 1])


@kernel
def _nearest(positions: Vectors, place: Vectors) -> tuple[float, float, int]:
    best, second, twins = np.inf, np.inf, 0
    for j in range(len(positions)):
        x = positions[j, 0] - place[0]
        y = positions[j, 1] - place[1]
        z = positions[j, 2] - place[2]
        squared = x * x + y * y + z * z
        if squared == 0:
            twins += 1
        elif squared < second:
            best, second = min(best, squared), max(best, squared)
    return np.sqrt(best), np.sqrt(second), twins
