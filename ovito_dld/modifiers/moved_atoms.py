"""Whether the atoms still lie as they did when a deformation modifier wrote its tensors."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ovito_dld.cores.specimen import LATTICE_SITE
from ovito_dld.modifiers.found_crystals import found_crystals
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.neighborhoods.search import find_bonds
from ovito_dld.ovito_tools.data import frame_of
from ovito_dld.ovito_tools.outputs import Outputs
from ovito_dld.runtime.types import Indices, Steps
from ovito_dld.status import Status

SAMPLE = 100  # atoms of each kind
MATCH = 0.3  # nearest-neighbour distances between F1− q and its ideal vector
MATCHED = 0.6  # of the bonds, at least
EXPLAINED = 0.75  # the least Σ ΔF1 · F2 q / Σ |F2 q|², which a plain fit makes 1
LEAST_G = 1e-3  # per nearest-neighbour distance; below it F2 may be rounding


def tensors_fit_atoms(outputs: Outputs, widest_turn: float) -> Steps[bool]:
    """False after a scaling, or a turn by over `widest_turn` degrees. A shift does no harm.

    F1− must still map bonds onto the crystal's. That misses a turn which is a symmetry of the
    crystal, so F2− must also still be the gradient of F1−. Without a crystal nothing is tested.
    """
    crystals = found_crystals(outputs).crystals
    if outputs.attribute("correspondence") == "identity" or not crystals:
        return True
    if not outputs.has("F1 Minus"):
        return True
    status = outputs.array("DLD Status")
    good = status == Status.GOOD
    sites = np.flatnonzero(good & (outputs.array("DLD Environment") == LATTICE_SITE))
    sites, steepest = sites[:: 1 + len(sites) // SAMPLE], sites[:0]
    if outputs.has("G Minus"):
        G = outputs.array("G Minus")
        sizes = np.where(good, np.einsum("ijk,ijk->i", G, G), 0)
        steepest = np.flatnonzero(sizes > (LEAST_G / crystals[0].spacing) ** 2)
        steepest = (
            steepest[np.argpartition(-sizes[steepest], SAMPLE)[:SAMPLE]]
            if len(steepest) > SAMPLE
            else steepest
        )
    frame = frame_of(outputs.data).without(status == Status.SOLUTE)
    cutoff = max(crystal.cutoff for crystal in crystals)
    bonds = yield from find_bonds(frame, cutoff, np.union1d(sites, steepest))
    return _maps_bonds(outputs, bonds, sites, widest_turn) and _is_gradient(
        outputs, bonds, steepest
    )


def _maps_bonds(outputs: Outputs, bonds: Bonds, atoms: Indices, widest_turn: float) -> bool:
    found = found_crystals(outputs)
    grains, crystal = outputs.array("DLD Grain")[atoms], found.crystals[0]
    atoms, grains = (values[found.phases[grains] == 0] for values in (atoms, grains))
    if not len(atoms):
        return True
    neighbors, q = bonds.by_distance(atoms)
    p = (q @ outputs.array("F1 Minus")[atoms].transpose(0, 2, 1) @ found.axes[grains])[
        neighbors >= 0
    ]
    pool = np.vstack(crystal.bonds)
    gaps, nearest = KDTree(pool).query(p)
    matched = gaps < MATCH * crystal.spacing
    if np.count_nonzero(matched) <= MATCHED * max(
        len(p), outputs.array("DLD Neighbors")[atoms].sum()
    ):
        return False
    rows = np.nonzero(neighbors >= 0)[0][matched]
    axes = found.axes[grains[rows]]
    ideal, mapped = (np.einsum("ijk,ik->ij", axes, v) for v in (pool[nearest[matched]], p[matched]))
    return bool(np.degrees(Rotation.align_vectors(ideal, mapped)[0].magnitude()) < widest_turn)


def _is_gradient(outputs: Outputs, bonds: Bonds, atoms: Indices) -> bool:
    if not len(atoms):
        return True
    F1, grains, groups = (
        outputs.array("F1 Minus"),
        outputs.array("DLD Grain"),
        found_crystals(outputs).groups,
    )
    neighbors, q = bonds.by_distance(atoms)
    expected = np.einsum("nijk,nbk->nbij", outputs.array("F2 Minus")[atoms], q)
    products = expected * (F1[neighbors] - F1[atoms, None])
    known = np.isfinite(products).all(axis=(2, 3))
    known &= groups[grains[neighbors]] == groups[grains[atoms, None]]
    return bool(products[known].sum() >= EXPLAINED * np.square(expected[known]).sum())
