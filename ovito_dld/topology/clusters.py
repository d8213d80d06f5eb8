"""Connected sets of atoms, unwrapped across periodic boundaries."""

from typing import NamedTuple

import numpy as np

from ovito_dld.neighborhoods.bonds import NEIGHBOR_SHIFT, Bonds, neighbor_of, places_of
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.types import Array, Indices, Mask, Tensors, Vectors


class Cluster(NamedTuple):
    atoms: Indices
    images: Indices  # (n, 3): the periods to add to each position
    period: Indices  # (3,): the cell vectors after which an endless line repeats; else zero

    def positions(self, bonds: Bonds) -> Vectors:
        return bonds.positions[self.atoms] + self.images @ bonds.cell


def dilated(bonds: Bonds, mask: Mask) -> Mask:
    """The masked atoms and their neighbours."""
    grown = mask.copy()
    _mark_neighbors(bonds, mask, grown)
    return grown


@kernel
def _mark_neighbors(bonds: Bonds, mask: Mask, out: Mask) -> None:
    for i in range(len(mask)):
        if mask[i]:
            for b in places_of(bonds.offsets, i):
                out[neighbor_of(bonds.links[b])] = True


def connected(bonds: Bonds, atoms: Indices) -> list[Indices]:
    """The ascending `atoms`, split into the sets that bonds connect."""
    if not len(atoms):
        return []
    labels = _joined(bonds, atoms)[:, 0]
    return np.split(atoms[np.argsort(labels, kind="stable")], np.bincount(labels).cumsum()[:-1])


def unwrapped(bonds: Bonds, atoms: Indices) -> Cluster:
    """The connected, ascending `atoms` as one piece."""
    return Cluster(atoms, _joined(bonds, atoms)[:, 1:], np.zeros(3, dtype=np.int64))


def _joined(bonds: Bonds, atoms: Indices) -> Indices:
    """Per atom, the number of its set and its image there."""
    out = np.zeros((len(atoms), 4), dtype=np.int64)
    out[:, 0] = -1
    _flood(bonds, atoms, np.empty(len(atoms), dtype=np.int64), out)
    return out


@kernel
def _flood(bonds: Bonds, atoms: Indices, queue: Indices, out: Indices) -> None:
    first, last, sets = 0, 0, 0
    for seed in range(len(atoms)):
        if out[seed, 0] < 0:
            out[seed, 0], queue[last] = sets, seed
            last, sets = last + 1, sets + 1
        while first < last:
            row = queue[first]
            first += 1
            for b in range(bonds.offsets[atoms[row]], bonds.offsets[atoms[row] + 1]):
                j, other, span = bonds.links[b] >> NEIGHBOR_SHIFT, 0, len(atoms)
                while span > 1:  # a binary search
                    other += (span >> 1) * (atoms[other + (span >> 1)] <= j)
                    span -= span >> 1
                if atoms[other] == j and out[other, 0] < 0:
                    out[other, 0], queue[last] = out[row, 0], other
                    for k in range(3):
                        step = (bonds.links[b] >> (16 - 8 * k) & 255) - 128
                        out[other, 1 + k] = out[row, 1 + k] + step
                    last += 1


class Sleeve(NamedTuple):
    """The space within `across` of a strip along a line, and within `along` of its middle."""

    axes: Tensors  # as rows; the third is the line
    ends: Array  # (2, 2): the strip's edges, in the first two axes
    middle: float
    across: float
    along: float


def surroundings(bonds: Bonds, cluster: Cluster, sleeve: Sleeve) -> tuple[Cluster, Array]:
    """The atoms in `sleeve` that bonds join to `cluster`; its own come first.

    An atom comes once for each of its images, except that the cluster's period counts once.
    With each come its place in the sleeve's axes and its distance from the strip.
    """
    own, count = len(cluster.atoms), -1
    room = 1 << (8 * own + 1024).bit_length()
    while count < 0:
        found, places = np.empty((room, 5), dtype=np.int64), np.empty((room, 4))
        found[:own, 0], found[:own, 1:4] = cluster.atoms, cluster.images
        latest = np.zeros(room, dtype=np.int32)
        count, room = _fill(bonds, cluster.period, sleeve, own, latest, found, places), 8 * room
    return Cluster(found[:count, 0].copy(), found[:count, 1:4], cluster.period), places[:count]


@kernel
def _fill(
    bonds: Bonds, period: Indices, sleeve: Sleeve, own: int, latest: Indices, found: Indices,
    places: Array,
) -> int:  # fmt: skip
    """A row of `found` is an atom, its image, and 1 + the row before it in its slot of `latest`."""
    A, ends, row, count = sleeve.axes, sleeve.ends, -1, 0
    du, dv = ends[1, 0] - ends[0, 0], ends[1, 1] - ends[0, 1]
    endless, square = period[0] != 0 or period[1] != 0 or period[2] != 0, du * du + dv * dv
    while row < count:
        start = 0 if row < 0 else bonds.offsets[found[row, 0]]
        for b in range(start, own if row < 0 else bonds.offsets[found[row, 0] + 1]):
            if row < 0:
                j, p, q, r = found[b, 0], found[b, 1], found[b, 2], found[b, 3]
            else:
                link = bonds.links[b]
                j, p = link >> NEIGHBOR_SHIFT, found[row, 1] + (link >> 16 & 255) - 128
                q, r = found[row, 2] + (link >> 8 & 255) - 128, found[row, 3] + (link & 255) - 128
            slot = j & (len(latest) - 1)
            seen = np.int64(latest[slot])
            while seen:
                a, c, d = p - found[seen - 1, 1], q - found[seen - 1, 2], r - found[seen - 1, 3]
                if endless:
                    a, c, d = (
                        c * period[2] - d * period[1],
                        d * period[0] - a * period[2],
                        a * period[1] - c * period[0],
                    )
                if found[seen - 1, 0] == j and a == 0 and c == 0 and d == 0:
                    break
                seen = found[seen - 1, 4]
            if seen:
                continue
            if count == len(found):
                return -1
            u = v = w = 0.0
            for k in range(3):
                x = bonds.positions[j, k] + p * bonds.cell[0, k] + q * bonds.cell[1, k]
                x += r * bonds.cell[2, k]
                u, v, w = u + A[0, k] * x, v + A[1, k] * x, w + A[2, k] * x
            s, t = u - ends[0, 0], v - ends[0, 1]
            share = min(1.0, max(0.0, (s * du + t * dv) / square)) if square else 0.0
            distance = np.sqrt((s - share * du) ** 2 + (t - share * dv) ** 2)
            if row < 0 or (distance < sleeve.across and abs(w - sleeve.middle) < sleeve.along):
                found[count, 0], found[count, 1], found[count, 2], found[count, 3] = j, p, q, r
                places[count, 0], places[count, 1], places[count, 2] = u, v, w
                places[count, 3], found[count, 4] = distance, latest[slot]
                latest[slot] = count = count + 1
        row += 1
    return count
