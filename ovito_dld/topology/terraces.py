"""The ideal vectors of the bonds that cross a twin boundary.

On a flat terrace the two lattices keep one offset τ, up to the translations of both. So a bond
across it has the vector τ + a translation of each crystal + the difference of its two sites, and a
circuit through two terraces adds up to the Burgers vector of the step between them. That vector is
smaller than thermal noise, so each atom's place is first taken from the lattice behind it.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ovito_dld.crystals.planes import TwinLaw
from ovito_dld.fits.moments import tangents
from ovito_dld.frames.cell import nearest_image
from ovito_dld.grains.recognition import evenly
from ovito_dld.runtime.graphs import sum_by
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.types import Array, Indices, Labels, Links, Mask, Tensors, Vectors
from ovito_dld.topology.lattice_field import Twin

# In spacings.
LEAST_STEP = 0.05  # a shorter Burgers vector, as where c/a is near √3, cannot be seen
ACROSS = 0.15  # from a bond to its ideal vector, along the boundary's normal

ALONG = 0.35  # the same within the plane, in units of the shortest step's vector
DISTINCT = 0.6  # in those units: between the offsets of two lattice planes that are told apart
DEEPEST = 6  # lattice planes from the terrace, within which the ends of a bond lie
ROUNDS = 4  # of neighbours, from which an atom's place is taken
AT_BOUNDARY = 0.15  # the weight of an atom there, which has shuffled
FLAT = 0.6  # of the bonds round an atom, which must have ideal vectors on a terrace
LEAST_BONDS = 30  # of a boundary
CANDIDATES, VOTERS = 24, 600  # bonds that are tried for τ, and those that judge them


class Layers(NamedTuple):
    """The atoms beside twin boundaries and behind those, and the bonds among them."""

    grains: Labels
    beside: Mask
    F1: Tensors
    sites: Vectors  # of each atom's site within the cell, in the axes of p; NaN if it has none
    ends: Indices  # (2, m): the rows that each bond leads from and to
    q: Vectors
    p: Vectors  # NaN across a boundary, and where unsure


class Crossings(NamedTuple):
    """The bonds of row i that cross a terrace are `links[offsets[i]:offsets[i + 1]]`."""

    offsets: Indices
    links: Links
    vectors: Vectors


class _Offsets(NamedTuple):
    """The differences between translations of the two crystals, and how closely a bond must fit."""

    steps: Vectors
    basis: Vectors
    inverse: Tensors
    along: float
    across: float


def crossing_vectors(layers: Layers, twins: list[Twin], spacing: float) -> Vectors:
    """Per bond, its ideal vector if it crosses a terrace; else NaN."""
    (own, other), count = layers.ends, len(layers.grains)
    F1, shifts = _lattices_behind(layers)
    out = np.full(layers.q.shape, np.nan)
    crossing, near = np.flatnonzero(layers.grains[own] != layers.grains[other]), (own, other)
    own, other, q = own[crossing], other[crossing], layers.q[crossing]
    heights = np.einsum("nij,nj->ni", F1[own], q)
    measured = (heights + np.einsum("nij,nj->ni", F1[other], q)) / 2
    measured += (shifts - layers.sites)[other] - (shifts - layers.sites)[own]
    ideal, tried = np.full_like(measured, np.nan), np.zeros(len(own), dtype=bool)
    keys = layers.grains[own] << 32 | layers.grains[other]
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    for (first, second), law in twins:
        ways = np.array([first, second], np.int64) << 32 | [second, first]
        parts = [order[a:b] for a, b in np.searchsorted(keys, np.transpose([ways, ways + 1]))]
        bonds, senses = np.concatenate(parts), np.repeat([1.0, -1.0], list(map(len, parts)))
        vectors, tried[bonds] = measured[bonds] * senses[:, None], True
        if len(bonds) < LEAST_BONDS:
            continue
        # The two faces of a lamella have offsets of their own.
        above = np.bincount(own[bonds], senses * (heights[bonds] @ law.normal), count)
        sides = np.sign(above[own[bonds]]) + np.sign(above[other[bonds]])
        for face in (sides == 2, sides == -2):
            face &= ~np.isnan(vectors[:, 0])
            if face.sum() >= LEAST_BONDS:
                ideal[bonds[face]] = senses[face, None] * _rounded(vectors[face], law, spacing)
    found = np.column_stack([~np.isnan(ideal[:, 0]), tried & ~np.isnan(measured[:, 0]), tried])
    votes = np.transpose([np.bincount(own, column, count) for column in found.T])
    votes = votes + _by_rows(np.ones(len(near[0])), *near, count) @ votes
    flat = (votes[:, 0] > FLAT * votes[:, 1]) & (votes[:, 0] > FLAT / 2 * votes[:, 2])
    ideal += layers.sites[other] - layers.sites[own]
    out[crossing] = np.where((flat[own] & flat[other])[:, None], ideal, np.nan)
    return out


def _by_rows(values: Array, rows: Indices, columns: Indices, count: int) -> csr_array:
    """A matrix from its entries, whose `rows` ascend."""
    return csr_array((values, columns, np.searchsorted(rows, np.arange(count + 1))), (count, count))


def _lattices_behind(layers: Layers) -> tuple[Tensors, Vectors]:
    """Per atom, F1− of the crystal behind it, and the way to its place in that lattice."""
    (own, other), count = layers.ends, len(layers.grains)
    sure = ~np.isnan(layers.p[:, 0])
    own, other, weights = own[sure], other[sure], np.where(layers.beside, AT_BOUNDARY, 1.0)
    totals = np.bincount(own, weights[other], count) + weights
    shares, rest = weights[other] / totals[own], (weights / totals)[:, None]
    mean = _by_rows(shares, own, other, count)
    F1: Array = layers.F1.reshape(-1, 9)
    for _ in range(ROUNDS):
        F1 = mean @ F1 + rest * F1
    F1 = F1.reshape(-1, 3, 3)
    # The mean over an atom's bonds of (F1 here + F1 there) q / 2 − p.
    pulls, q = -sum_by(own, shares[:, None] * layers.p[sure], count), layers.q[sure]
    for k in range(3):
        along = _by_rows(shares * q[:, k] / 2, own, other, count)
        pulls += along @ F1[:, :, k] + along.sum(axis=1)[:, None] * F1[:, :, k]
    shifts = np.zeros((count, 3))
    for _ in range(ROUNDS):
        shifts = pulls + mean @ shifts + rest * shifts
    return F1, np.where(np.bincount(own, minlength=count)[:, None] > 2, shifts, np.nan)


def _rounded(vectors: Vectors, law: TwinLaw, spacing: float) -> Vectors:
    """Each of the vectors (n, 3) between the two lattices as τ + their translations, or NaN."""
    sizes = np.linalg.norm(law.step_vectors(np.arange(1, 2 * DEEPEST + 1)), axis=1)
    sizes[sizes < 1e-6 * spacing] = np.inf  # The lattices coincide again.
    shortest = sizes[:4].min()
    if not LEAST_STEP * spacing < shortest < np.inf:
        return np.nan * vectors
    distinct = np.argmax(np.append(sizes, 0) < DISTINCT * shortest) + 1
    planes = np.arange(distinct) - distinct // 2
    planes = planes[np.argsort(np.abs(planes), kind="stable")]
    # In axes whose third is the boundary's normal.
    axes = np.vstack([tangents(law.normal[None])[0], law.normal])
    steps, basis, local = law.step_vectors(planes) @ axes.T, law.basis @ axes.T, vectors @ axes.T
    lattice = _Offsets(steps, basis, np.linalg.inv(basis), ALONG * shortest, ACROSS * spacing)

    def misses(vectors: Vectors, offset: Vectors) -> tuple[Vectors, Indices, Mask]:
        """What is left of each, the lattice plane that it leads into, and whether it fits."""
        rests, best = vectors - offset, np.empty(len(vectors), dtype=np.int64)
        _reduce(lattice, rests, best)
        return rests, planes[best], best >= 0

    voters = local[evenly(np.arange(len(local)), VOTERS)]
    offset = max(voters[:: 1 + len(voters) // CANDIDATES], key=lambda v: misses(voters, v)[2].sum())
    for _ in range(3):
        rests, reached, fits = misses(voters, offset)
        if fits.any():
            middle = np.rint(reached[fits].mean(keepdims=True) - planes.mean()).astype(int)
            offset = offset + rests[fits].mean(axis=0) + axes @ law.step_vectors(middle)[0]
    rests, _, fits = misses(local, offset)
    return np.where(fits[:, None], vectors - rests @ axes, np.nan)


@kernel
def _reduce(lattice: _Offsets, rests: Vectors, best: Indices) -> None:
    """Take from each the nearest step and translation. `best` is that step, or -1 if none fits."""
    steps, basis, inverse, along, across = lattice
    for n in range(len(rests)):
        least, u, v, w = np.inf, rests[n, 0], rests[n, 1], rests[n, 2]
        for k in range(len(steps)):
            x, y, z = u - steps[k, 0], v - steps[k, 1], w - steps[k, 2]
            x, y, z, _, _, _ = nearest_image(x, y, z, basis, inverse)
            if x * x + y * y + z * z < least - 1e-9 * along * along:
                least, rests[n, 0], rests[n, 1], rests[n, 2] = x * x + y * y + z * z, x, y, z
                best[n] = k if x * x + y * y < along * along and abs(z) < across else -1
