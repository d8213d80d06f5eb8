"""Connected sets of atoms, unwrapped across periodic boundaries."""

from typing import NamedTuple

import numpy as np

from ovito_dld.neighborhoods.bonds import (
    HOME_IMAGE,
    IMAGE_STEPS,
    NEIGHBOR_SHIFT,
    Bonds,
    images_of,
    neighbor_of,
    places_of,
)
from ovito_dld.runtime.kernel import inlined, kernel, unsigned
from ovito_dld.runtime.types import Array, Indices, Links, Mask, Tensors, Vectors


class Cluster(NamedTuple):
    atoms: Indices
    images: Indices  # (n, 3): the periods to add to each position
    period: Indices  # (3,): the cell vectors after which an endless line repeats; else zero

    def positions(self, bonds: Bonds) -> Vectors:
        return bonds.positions[self.atoms] + self.images @ bonds.cell


def dilated(bonds: Bonds, mask: Mask) -> Mask:
    """The masked atoms and their neighbours."""
    grown = mask.copy()
    _mark_neighbors(bonds, mask, bool(2 * np.count_nonzero(mask) < len(mask)), grown)
    return grown


@kernel
def _mark_neighbors(bonds: Bonds, mask: Mask, few: bool, out: Mask) -> None:
    """It reads the bonds of the masked atoms if these are `few`, and else those of the others."""
    for i in range(len(mask)):
        if mask[i] == few:
            for b in places_of(bonds.offsets, i):
                j = neighbor_of(bonds.links[b])
                out[j if few else unsigned(i)] |= few or mask[j]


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
    slots = np.full(4 << len(atoms).bit_length(), -1, dtype=np.int32)
    _flood(bonds, atoms, slots, np.empty(len(atoms), dtype=np.int64), out)
    return out


@inlined
def hashed(key: int, slots: Indices) -> int:
    """Where to begin in a hash table whose size is a power of two."""
    return (key * 0x9E3779B1 >> 16) & (len(slots) - 1)


@kernel
def _flood(bonds: Bonds, atoms: Indices, slots: Indices, queue: Indices, out: Indices) -> None:
    """`slots` becomes a hash table from atoms to rows."""
    for row in range(len(atoms)):
        slot = hashed(atoms[row], slots)
        while slots[slot] >= 0:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = row
    first, last, sets = 0, 0, 0
    for seed in range(len(atoms)):
        if out[seed, 0] < 0:
            out[seed, 0], queue[last] = sets, seed
            last, sets = last + 1, sets + 1
        while first < last:
            row, first = queue[first], first + 1
            for b in places_of(bonds.offsets, atoms[row]):
                j = bonds.links[b] >> NEIGHBOR_SHIFT
                slot = hashed(j, slots)
                while slots[slot] >= 0 and atoms[slots[slot]] != j:
                    slot = (slot + 1) & (len(slots) - 1)
                other = slots[slot]
                if other >= 0 and out[other, 0] < 0:
                    out[other, 0], queue[last], last = out[row, 0], other, last + 1
                    for k in range(3):
                        step = (bonds.links[b] >> (16 - 8 * k) & 255) - 128
                        out[other, 1 + k] = out[row, 1 + k] + step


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
    period, count = cluster.period, -1
    images = cluster.images - np.outer(cluster.images @ period // max(1, period @ period), period)
    own = (cluster.atoms << NEIGHBOR_SHIFT) + HOME_IMAGE + images @ IMAGE_STEPS
    room = 1 << (32 * len(own) + 1024).bit_length()
    while count < 0:
        found, places = np.empty((room, 2), dtype=np.int64), np.empty((room, 4))
        latest = np.zeros(room, dtype=np.int32)
        count, room = _fill(bonds, period, sleeve, own, latest, found, places), 8 * room
    links = found[:count, 0]
    return Cluster(links >> NEIGHBOR_SHIFT, images_of(links), period), places[:count]


@kernel
def _fill(
    bonds: Bonds, period: Indices, sleeve: Sleeve, own: Links, latest: Indices, found: Indices,
    places: Array,
) -> int:  # fmt: skip
    """A row of `found` is an atom's link, and 1 + the row before it in its slot of `latest`."""
    A, ends, row, count = sleeve.axes, sleeve.ends, -1, 0
    du, dv = ends[1, 0] - ends[0, 0], ends[1, 1] - ends[0, 1]
    square, links, start, stop, shift = du * du + dv * dv, own, 0, len(own), 0
    length = period[0] * period[0] + period[1] * period[1] + period[2] * period[2]
    while row < count:
        if row >= 0:
            i, shift = found[row, 0] >> NEIGHBOR_SHIFT, (found[row, 0] & 0xFFFFFF) - HOME_IMAGE
            links, start, stop = bonds.links, bonds.offsets[i], bonds.offsets[i + 1]
        for b in range(start, stop):
            link = links[unsigned(b)] + shift
            p, q, r = (link >> 16 & 255) - 128, (link >> 8 & 255) - 128, (link & 255) - 128
            if length and link & 0xFFFFFF != HOME_IMAGE:  # into the first period of an endless line
                whole = (p * period[0] + q * period[1] + r * period[2]) // length
                p, q, r = p - whole * period[0], q - whole * period[1], r - whole * period[2]
                link -= whole * ((period[0] << 16) + (period[1] << 8) + period[2])
            slot = unsigned(link >> NEIGHBOR_SHIFT & len(latest) - 1)
            seen = np.int64(latest[slot])
            while seen and found[unsigned(seen - 1), 0] != link:
                seen = found[unsigned(seen - 1), 1]
            if seen:
                continue
            if count == len(found):
                return -1
            u = v = w = 0.0
            for k in range(3):
                x = bonds.positions[neighbor_of(link), k] + p * bonds.cell[0, k]
                x += q * bonds.cell[1, k] + r * bonds.cell[2, k]
                u, v, w = u + A[0, k] * x, v + A[1, k] * x, w + A[2, k] * x
            s, t = u - ends[0, 0], v - ends[0, 1]
            share = min(1.0, max(0.0, (s * du + t * dv) / square)) if square else 0.0
            distance = np.sqrt((s - share * du) ** 2 + (t - share * dv) ** 2)
            if row < 0 or (distance < sleeve.across and abs(w - sleeve.middle) < sleeve.along):
                places[count, 0], places[count, 1], places[count, 2] = u, v, w
                found[count, 0], found[count, 1], places[count, 3] = link, latest[slot], distance
                latest[slot] = count = count + 1
        row += 1
    return count
