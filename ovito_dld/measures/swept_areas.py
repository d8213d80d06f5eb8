"""The slip of the atoms, shared out among slip systems: a vector b and a plane with normal n.

Σ (Fp − I) Ω = Σ b ⊗ n A over the systems, plus what none explains. All is in the crystal's axes.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.crystal import Crystal
from ovito_dld.crystals.planes import TwinLaws, glide_planes, lattice_planes, twin_normals
from ovito_dld.measures.plastic import CODE_STEP, Slips, SlipVectors, decoded
from ovito_dld.runtime.graphs import sum_by
from ovito_dld.runtime.types import Indices, Labels, Scalars, Tensors, Vectors

VOXEL = 3.0  # spacings. The slip in a voxel and in those round it tells the plane.
# Degrees between a plane and the area that has slipped.
OWN_DOUBT = 8.0  # added for one voxel alone, whose faces cut the planes of atoms
PER_CLOSENESS = 4.0  # added for a plane that is twice as closely spaced as the widest
MOST_TILT = 25.0
LEAST_AREA = 3.0  # square spacings; a system with less is noise
MOST_STEPS = 64  # into which one slip is split
TWIN_MISFIT = 0.5  # between a grain's mean plastic shear and a twin's, relative to that


class Systems(NamedTuple):
    descents: Labels
    burgers: Vectors
    normals: Vectors
    areas: Scalars  # net, and positive


def swept_areas(
    slips: Slips, descents: Labels, places: Vectors, vectors: SlipVectors, crystal: Crystal
) -> Systems:
    """`descents` and reference `places` are those of the rows of `slips`."""
    spacing = crystal.packed_spacing
    codes, kinds = np.unique(slips.codes, return_inverse=True)
    voxels = np.floor((places - places.min(axis=0, initial=np.inf)) / (VOXEL * spacing)) + 1
    shape = voxels.max(axis=0, initial=0).astype(np.int64) + 2
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    places = descents * shape.prod() + voxels.astype(np.int64) @ strides
    keys, which = np.unique(places * len(codes) + kinds, return_inverse=True)
    areas = sum_by(which, slips.areas, len(keys)) * crystal.atomic_volume / spacing
    areas *= spacing if crystal.planar else 1
    places, kinds = np.divmod(keys, max(1, len(codes)))
    steps, multiples = _elementary(decoded(codes), vectors)
    around = np.array([*itertools.product((-1, 0, 1), repeat=2)]) @ strides[:2]
    planes, rows = lattice_planes(crystal), []
    for step, counts in zip(steps, multiples.T, strict=True):
        normals, closeness = glide_planes(step * spacing, planes, crystal)
        used = np.flatnonzero(counts[kinds])
        if not len(normals):
            continue
        own, which = np.unique(places[used], return_inverse=True)
        swept = sum_by(which, areas[used] * counts[kinds[used], None], len(own))
        # Voxels are numbered along z, so each row of three is a difference of running sums.
        running = np.vstack([np.zeros(3), swept.cumsum(axis=0)])
        low, high = (np.searchsorted(own, around[:, None] + own + end) for end in (-1, 2))
        wider = (running[high] - running[low]).sum(axis=0)
        tilts = np.minimum(_degrees(wider, normals), _degrees(swept, normals) + OWN_DOUBT)
        best = (tilts + PER_CLOSENESS * closeness).argmin(axis=1)
        amounts = np.sum(swept * normals[best], axis=1) * (tilts.min(axis=1) < MOST_TILT)
        totals = np.bincount(own // shape.prod() * len(normals) + best, amounts)
        for key in np.flatnonzero(np.abs(totals) > LEAST_AREA * spacing**2):
            sense = np.sign(totals[key])
            descent, plane = divmod(key, len(normals))
            rows.append([descent, *(sense * spacing * step), *normals[plane], sense * totals[key]])
    table = np.reshape(rows, (-1, 8))
    return Systems(table[:, 0].astype(np.int64), table[:, 1:4], table[:, 4:7], table[:, 7])


def twin_systems(shears: Tensors, crystal: Crystal) -> tuple[Indices, Vectors, Vectors]:
    """Which of these mean Fp − I are those of twins, and each one's step vector and plane."""
    normals = np.empty((0, 3)) if crystal.planar or not len(shears) else twin_normals(crystal)
    if not len(normals):
        return np.empty(0, dtype=np.int64), normals, normals
    laws, planes = list(map(TwinLaws(crystal), normals)), np.arange(1, 5)
    steps = np.vstack([law.step_vectors(planes) for law in laws])
    normals = np.repeat([law.normal for law in laws], len(planes), axis=0)
    slips = steps / np.outer([law.spacing for law in laws], planes).reshape(-1, 1)
    gaps = np.linalg.norm(shears[:, None] - slips[:, :, None] * normals[:, None], axis=(2, 3))
    misfits = gaps / np.maximum(np.linalg.norm(slips, axis=1), CODE_STEP)
    # Of steps with the same shear, the lowest comes first.
    best = (misfits < misfits.min(axis=1, keepdims=True) + CODE_STEP).argmax(axis=1)
    rows = np.flatnonzero(misfits.min(axis=1) < TWIN_MISFIT)
    return rows, steps[best[rows]], normals[best[rows]]


def _degrees(areas: Vectors, normals: Vectors) -> Scalars:
    sizes = np.linalg.norm(areas, axis=1, keepdims=True)
    return np.degrees(
        np.arccos(np.minimum(1, np.abs(areas @ normals.T) / np.maximum(sizes, 1e-300)))
    )


def _elementary(slips: Vectors, vectors: SlipVectors) -> tuple[Vectors, Indices]:
    """The vectors that Frank's rule leaves whole, and how often each slip (n, 3) holds each.

    Many lines on one plane add up to one long slip, which is split again here.
    """
    near, rest = vectors.near, slips.copy()
    squares = np.square(near).sum(axis=1)
    counts, rows = np.zeros((len(slips), len(near))), np.arange(len(slips))
    for _ in range(MOST_STEPS):
        # Splitting t off lowers Σ b² by 2 t · (s − t). The best aligned of such t goes first.
        along = rest[rows] @ near[: vectors.whole].T
        gains = along - squares[: vectors.whole] > 10 * CODE_STEP
        scores = np.where(gains, along / np.maximum(squares[: vectors.whole], CODE_STEP), -1)
        rows, best = rows[gains.any(axis=1)], scores.argmax(axis=1)[gains.any(axis=1)]
        rest[rows] -= near[best]
        counts[rows, best] += 1
    gaps = squares - 2 * rest @ near.T + np.square(rest).sum(axis=1, keepdims=True)
    counts[np.arange(len(slips)), gaps.argmin(axis=1)] += gaps.min(axis=1) < CODE_STEP
    opposite = np.square(near[:, None] + near).sum(axis=2).argmin(axis=1)
    counts = (counts - counts[:, opposite]) * (np.arange(len(near)) > opposite)
    used = counts.any(axis=0)
    return near[used], counts[:, used]
