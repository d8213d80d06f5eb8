"""The ideal vectors of the bonds that cross a twin boundary.

On a flat terrace the two lattices keep one offset τ, up to the translations of both. So a bond
across it has the vector τ + a translation of each crystal + the difference of its two sites, and a
circuit through two terraces adds up to the Burgers vector of the step between them. That vector is
smaller than thermal noise, so each atom's place is first taken from the lattice behind it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ovito_dld.crystals.planes import TwinLaw
from ovito_dld.fits.moments import tangents
from ovito_dld.frames.cell import nearest_image
from ovito_dld.grains.recognition import evenly
from ovito_dld.neighborhoods.bonds import offsets_of, places_of
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.quads import load_row, quad, scalar_product, store_row, zero
from ovito_dld.runtime.types import (
    Array,
    Indices,
    Labels,
    Links,
    Mask,
    Scalars,
    Steps,
    Tensors,
    Vectors,
)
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
ATOMS_PER_CHUNK = 8192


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


def crossing_vectors(layers: Layers, twins: list[Twin], spacing: float) -> Steps[Vectors]:
    """Per bond, its ideal vector if it crosses a terrace; else NaN."""
    (own, other), count = layers.ends, len(layers.grains)
    offsets = offsets_of(np.bincount(own, minlength=count))
    F1, shifts = yield from _lattices_behind(layers, offsets)
    out = np.full(layers.q.shape, np.nan)
    crossing = np.flatnonzero(layers.grains[own] != layers.grains[other])
    own, other, q = own[crossing], other[crossing], layers.q[crossing]
    heights = np.einsum("nij,nj->ni", F1[own], q)
    measured = (heights + np.einsum("nij,nj->ni", F1[other], q)) / 2
    measured += (shifts - layers.sites)[other] - (shifts - layers.sites)[own]
    ideal, tried = np.full_like(measured, np.nan), np.zeros(len(own), dtype=bool)
    keys = layers.grains[own] << 32 | layers.grains[other]
    order = np.argsort(keys, kind="stable")
    keys = keys[order]

    def round_off(twin: Twin) -> None:
        (first, second), law = twin
        ways = np.array([first, second], np.int64) << 32 | [second, first]
        parts = [order[a:b] for a, b in np.searchsorted(keys, np.transpose([ways, ways + 1]))]
        bonds, senses = np.concatenate(parts), np.repeat([1.0, -1.0], list(map(len, parts)))
        vectors, tried[bonds] = measured[bonds] * senses[:, None], True
        if len(bonds) < LEAST_BONDS:
            return
        # The two faces of a lamella have offsets of their own.
        ends = np.unique([own[bonds], other[bonds]], return_inverse=True)[1].reshape(2, -1)
        above = np.bincount(ends[0], senses * (heights[bonds] @ law.normal), ends.max() + 1)
        sides = np.sign(above[ends]).sum(axis=0)
        for face in (sides == 2, sides == -2):
            face &= ~np.isnan(vectors[:, 0])
            if face.sum() >= LEAST_BONDS:
                ideal[bonds[face]] = senses[face, None] * _rounded(vectors[face], law, spacing)

    yield from map_chunks(lambda a, b: list(map(round_off, twins[a:b])), len(twins), 1)
    found = np.column_stack([~np.isnan(ideal[:, 0]), tried & ~np.isnan(measured[:, 0]), tried])
    votes = np.transpose([np.bincount(own, column, count) for column in found.T])
    votes = votes + csr_array((np.ones(len(out)), layers.ends[1], offsets), (count, count)) @ votes
    flat = (votes[:, 0] > FLAT * votes[:, 1]) & (votes[:, 0] > FLAT / 2 * votes[:, 2])
    ideal += layers.sites[other] - layers.sites[own]
    out[crossing] = np.where((flat[own] & flat[other])[:, None], ideal, np.nan)
    return out


def _lattices_behind(layers: Layers, offsets: Indices) -> Steps[tuple[Tensors, Vectors]]:
    """Per atom, F1− of the crystal behind it, and the way to its place in that lattice."""
    weights, count = np.where(layers.beside, AT_BOUNDARY, 1.0), len(layers.grains)
    sure, pulls = np.empty(count, dtype=np.int64), np.empty((count, 1, 3))

    def averaged(values: Array, added: Array) -> Steps[Array]:
        for _ in range(ROUNDS):
            out = np.empty_like(values)
            work = partial(_average, offsets, layers.ends[1], layers.p, weights, values, added, out)
            yield from map_chunks(work, count, ATOMS_PER_CHUNK)
            values = out
        return values

    F1 = yield from averaged(layers.F1, pulls[:0])
    pull = partial(_pull, offsets, layers, weights, F1, pulls, sure)
    yield from map_chunks(pull, count, ATOMS_PER_CHUNK)
    shifts = yield from averaged(np.zeros_like(pulls), pulls)
    return F1, np.where(sure[:, None] > 2, shifts[:, 0], np.nan)


@kernel
def _average(
    offsets: Indices, others: Indices, p: Vectors, weights: Scalars, values: Array, added: Array,
    out: Array, start: int, stop: int,
) -> None:  # fmt: skip
    """The weighted mean of `values` (n, k, 3) over each atom and the ends of its sure bonds."""
    rows = values.shape[1]
    for i in range(start, stop):
        for k in range(rows):
            total, weight = weights[i] * load_row(values, i * rows + k), weights[i]
            for b in places_of(offsets, i):
                j = others[b]
                if not np.isnan(p[b, 0]):
                    total = total + weights[j] * load_row(values, j * rows + k)
                    weight += weights[j]
            total = total + load_row(added, i) if len(added) else total
            store_row(out, i * rows + k, 1 / weight * total)


@kernel
def _pull(
    offsets: Indices, layers: Layers, weights: Scalars, F1: Tensors, out: Array, sure: Indices,
    start: int, stop: int,
) -> None:  # fmt: skip
    """The weighted sum over an atom's sure bonds of (F1 here + F1 there) q / 2 − p."""
    for i in range(start, stop):
        total, sure[i] = zero(), 0
        for b in places_of(offsets, i):
            j, q = layers.ends[1, b], load_row(layers.q, b)
            if not np.isnan(layers.p[b, 0]):
                x = scalar_product(load_row(F1, 3 * i) + load_row(F1, 3 * j), q)
                y = scalar_product(load_row(F1, 3 * i + 1) + load_row(F1, 3 * j + 1), q)
                z = scalar_product(load_row(F1, 3 * i + 2) + load_row(F1, 3 * j + 2), q)
                total = total + weights[j] * (0.5 * quad(x, y, z, 0.0) - load_row(layers.p, b))
                sure[i] += 1
        store_row(out, i, total)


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
        rests = vectors - offset
        best = np.empty(rests.shape[:-1], dtype=np.int64)
        _reduce(lattice, rests.reshape(-1, 3), best.reshape(-1))
        return rests, planes[best], best >= 0

    voters = local[evenly(np.arange(len(local)), VOTERS)]
    offsets = voters[:: 1 + len(voters) // CANDIDATES]
    offset = offsets[misses(voters, offsets[:, None])[2].sum(axis=1).argmax()]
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
