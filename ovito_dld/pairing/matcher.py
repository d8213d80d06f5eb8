"""Atoms matched with environments, with the cones turned to a given lattice orientation.

Orientations are quaternions (x, y, z, w) that turn an environment into the current frame.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.neighborhoods.bonds import Bonds, load_vectors
from ovito_dld.pairing.hartley_mishin import Scratch, choose_partners, pair_in_order, turn_bonds
from ovito_dld.pairing.misfit import fit_pairs
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import inlined, kernel, unsigned
from ovito_dld.runtime.types import Array, Steps

# How well an atom fits its environment.
DISORDERED, CRYSTALLINE, COMPLETE = 0, 1, 2

# Root-mean-square misses of the pairs, relative to their length, that a crystal may have.
# At half the melting point the non-affine miss is about 0.08.
MOST_NON_AFFINE = 0.18
MOST_NON_RIGID = 0.25


class Sites(NamedTuple):
    """The environments on offer, as the points of `bonds`."""

    bonds: Bonds
    own: Array  # per atom, its own site or -1; empty if no atom has one
    common: Array  # sites that any atom may take
    clear_cosine: float  # a q this near a p is nearer to it than to any other


class Matches(NamedTuple):
    """Per atom, the outcome of its pairing."""

    slots: Array  # per bond: which bond of the site it pairs with, or -1; empty in trials
    sites: Array
    orientations: Array  # the rotation that best fits the pairs
    quality: Array
    misses: Array  # (n, 3): the unpaired bonds, the non-rigid miss and the non-affine miss


def empty_matches(atoms: int, bonds: int = 0) -> Matches:
    return Matches(
        np.empty(bonds, dtype=np.int32),
        np.empty(atoms, dtype=np.int64),
        np.empty((atoms, 4)),
        np.empty(atoms, dtype=np.int8),
        np.empty((atoms, 3), dtype=np.float32),
    )


class Matcher:
    """Pairs the bonds of chosen atoms."""

    def __init__(self, bonds: Bonds, sites: Sites, max_angle: float) -> None:
        self.bonds, self.sites = bonds, sites
        self.least_cosine = float(np.cos(np.radians(max_angle)))
        self._width = max(bonds.widest(), sites.bonds.widest()) + 16  # apart in the cache

    def scratch(self) -> Scratch:
        return Scratch(*np.empty((2, self._width, 4)), *np.empty((2, self._width), dtype=np.int64))

    def pair(self, atoms: Array, cones: Array, out: Matches) -> Steps[None]:
        """Pair `atoms` under one orientation, or one each, and update their entries of `out`."""
        yield from self._run(atoms, atoms, cones, out)

    def trial(self, atoms: Array, cones: Array) -> Steps[Matches]:
        """What pairing `atoms`, which may repeat, would give."""
        out = empty_matches(len(atoms))
        yield from self._run(atoms, np.arange(len(atoms)), cones, out)
        return out

    def _run(self, atoms: Array, rows: Array, cones: Array, out: Matches) -> Steps[None]:
        def pair(start: int, stop: int) -> None:
            turns = np.ascontiguousarray(cones[start:stop] if cones.ndim == 2 else cones[None])
            _pair_atoms(
                self.bonds, self.sites, self.least_cosine, self.scratch(), out, atoms[start:stop],
                rows[start:stop], turns,
            )  # fmt: skip

        yield from map_chunks(pair, len(atoms), self.bonds.chunk_size)


@kernel
def _pair_atoms(
    bonds: Bonds,
    sites: Sites,
    least_cosine: float,
    scratch: Scratch,
    out: Matches,
    atoms: Array,
    rows: Array,
    cones: Array,
) -> None:
    for k in range(len(atoms)):
        c = min(k, len(cones) - 1)
        cone = cones[c, 0], cones[c, 1], cones[c, 2], cones[c, 3]
        pair_atom(bonds, sites, least_cosine, scratch, out, atoms[k], rows[k], cone)


@inlined
def pair_atom(
    bonds: Bonds,
    sites: Sites,
    least_cosine: float,
    scratch: Scratch,
    out: Matches,
    i: int,
    row: int,
    cone: tuple[float, float, float, float],
) -> None:
    """An atom keeps its own site, unless it has plainly moved to another sublattice."""
    zero = np.int64(0)  # A plain 0 would have Numba compile `load_vectors` twice.
    count = load_vectors(bonds, i, scratch.q, zero)
    own = sites.own[i] if len(sites.own) else -1
    offsets = sites.bonds.offsets
    x, y, z, w = cone
    best = -np.inf
    out.quality[row], out.sites[row] = DISORDERED, -1
    for k in range(-1 if own >= 0 else 0, len(sites.common)):
        site = own if k < 0 else sites.common[k]
        size = offsets[site + 1] - offsets[site]
        if own >= 0 and k >= 0 and (out.quality[row] or offsets[own + 1] - offsets[own] < size):
            continue
        load_vectors(sites.bonds, site, scratch.p, zero)
        turn_bonds(scratch.p, size, cone)
        paired = count
        if count != size or not pair_in_order(
            scratch, count, max(least_cosine, sites.clear_cosine)
        ):
            paired = choose_partners(scratch, count, size, least_cosine)
        non_rigid, non_affine, u, v, t = fit_pairs(scratch, count)
        quality = DISORDERED
        if (
            count - paired <= count // 7
            and 2 * paired > size
            and non_affine <= MOST_NON_AFFINE
            and non_rigid <= MOST_NON_RIGID
        ):
            quality = COMPLETE if paired == count else CRYSTALLINE
        score = paired - (non_rigid if non_rigid < 1 else 1.0)
        if k >= 0 and (score <= best if own < 0 else quality == DISORDERED):
            continue
        best = score
        out.sites[row], out.quality[row] = site, quality
        out.misses[row, 0], out.misses[row, 1] = count - paired, non_rigid
        out.misses[row, 2] = non_affine
        norm = 1 / np.sqrt(1 + u * u + v * v + t * t)
        out.orientations[row, 0] = norm * (x + w * u + v * z - t * y)
        out.orientations[row, 1] = norm * (y + w * v + t * x - u * z)
        out.orientations[row, 2] = norm * (z + w * t + u * y - v * x)
        out.orientations[row, 3] = norm * (w - u * x - v * y - t * z)
        if len(out.slots):
            for b in range(count):
                out.slots[unsigned(bonds.offsets[i] + b)] = scratch.chosen[b]
