"""Twins in any crystal: axes of p in which F1 is continuous, and the heights of their steps."""

from dataclasses import replace

import numpy as np

from ovito_dld.crystals.families import is_translation
from ovito_dld.crystals.planes import MOST_PLANES, TwinLaws
from ovito_dld.crystals.quaternions import nearest_rotations
from ovito_dld.grains.recognition import evenly_among
from ovito_dld.runtime.graphs import sum_by
from ovito_dld.runtime.storage import ROWS_PER_BLOCK, large_full
from ovito_dld.runtime.types import Array, Tensors, Vectors
from ovito_dld.topology.lattice_field import LATTICE_SITE, LatticeField, Twin

PROBES = 20_000  # atoms, which give the grains' mean rotations
EXACT = 1e-6  # between two matrices of axes, or in spacings between two vectors


def with_twins(lattice: LatticeField, pairs: list[tuple[int, int, Vectors]]) -> LatticeField:
    """Turn each twin's axes of p into the exact twin of its neighbour's, and join their groups.

    `pairs` are two grains and their twin plane's normal in the cell's axes, the largest first.
    """
    pairs = [pair for pair in pairs if not lattice.crystal_of(pair[0]).planar]
    if not pairs:
        return lattice
    atoms = evenly_among(lattice.environments == LATTICE_SITE, PROBES)
    means = sum_by(lattice.grains[atoms], np.nan_to_num(lattice.F1[atoms]), len(lattice.groups))
    current = nearest_rotations(means + EXACT * np.eye(3)).mT @ lattice.axes
    axes, groups, twins = lattice.axes.copy(), lattice.groups.copy(), []
    laws = {k: TwinLaws(lattice.crystals[k]) for k in {lattice.phases[pair[0]] for pair in pairs}}
    for first, second, normal in pairs:
        crystal = lattice.crystal_of(first)
        law = laws[lattice.phases[first]](normal @ current[first])
        options = law.turn @ crystal.rotations
        option = options[np.einsum("kij,ij->k", current[first] @ options, current[second]).argmax()]
        if groups[first] != groups[second] and lattice.terraced[first]:
            members = groups == groups[second]
            axes[members] = axes[first] @ option @ axes[second].T @ axes[members]
            groups[members] = groups[first]
        if (
            groups[first] == groups[second]
            and np.abs(axes[first] @ option - axes[second]).max() < EXACT
        ):
            twins.append(((first, second), law))
    lattice, turns = replace(lattice, axes=axes, groups=groups), axes @ lattice.axes.mT
    if np.abs(turns - np.eye(3)).max() > EXACT:
        F1, G = (_turned(values, turns, lattice) for values in (lattice.F1, lattice.G))
        lattice = replace(lattice, F1=F1, G=G, F1_plus=None)
    return replace(
        lattice, twins=tuple(Twin(pair, law.turned(axes[pair[0]])) for pair, law in twins)
    )


def _turned(values: Array, turns: Tensors, lattice: LatticeField) -> Array:
    out = large_full(values.shape, values, values.dtype, lattice.bonds.links)
    atoms = np.flatnonzero((np.abs(turns - np.eye(3)).max(axis=(1, 2)) > EXACT)[lattice.grains])
    for start in range(0, len(atoms), ROWS_PER_BLOCK):
        some = atoms[start : start + ROWS_PER_BLOCK]
        out[some] = turns[lattice.grains[some]] @ out[some]
    return out


def step_height(burgers: Vectors, twin: Twin, lattice: LatticeField) -> float:
    """Of a line with this vector on the boundary; 0 if it is no step, as a translation is not.

    A vector leaves the height open by whole periods of the two lattices, so a pile of like steps
    is tried first, and then the lowest step.
    """
    crystal, law = lattice.crystal_of(twin.grains[0]), twin.law
    if is_translation(burgers @ lattice.axes[list(twin.grains)], crystal).any():
        return 0.0
    planes = np.arange(1, MOST_PLANES + 1)
    steps = law.step_vectors(planes)
    piles = np.concatenate([planes, -planes])[:, None, None] * steps
    heights = np.outer(np.tile(planes, 2), planes)
    found = heights[np.linalg.norm(piles - burgers, axis=2) < EXACT * lattice.spacing]
    if not len(found) and lattice.terraced[twin.grains[0]]:
        rests = (burgers + np.array([steps, -steps])) @ lattice.axes[twin.grains[0]]
        found = planes[is_translation(rests, crystal).any(axis=0)]
    return float(law.spacing * found.min()) if len(found) else 0.0
