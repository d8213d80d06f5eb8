"""Whether the atoms still lie as they did when a deformation modifier wrote its tensors."""

import numpy as np
from scipy.spatial import KDTree

from ovito_dld.frames.frame import Frame
from ovito_dld.modifiers.record import CHECKED, positions_checksum, record_of
from ovito_dld.neighborhoods.bond_search import find_bonds
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.neighborhoods.sampling import sample_neighbors
from ovito_dld.ovito_tools.outputs import Outputs
from ovito_dld.runtime.types import Indices, Steps
from ovito_dld.status import Status
from ovito_dld.topology.lattice_field import LATTICE_SITE

OTHER_UNIT = 0.3  # the logarithm of a ratio of lengths that no strain or heat gives
SAMPLE = 100  # atoms of each kind
STRAYS = 0.01  # of the atoms, on each side of their box
CRAMMED = 10.0  # atoms per cubed bond length; close packing has 1.41
MATCH = 0.3  # nearest-neighbour distances between F1− q and its ideal vector
MATCHED = 0.6  # of the bonds, at least
EXPLAINED = 0.75  # the least Σ ΔF1 · F2 q / Σ |F2 q|², which a plain fit makes 1
FLAT = 0.1  # bonds that span less than this of their length across a plane lie in it
LEAST_G = 1e-3  # per nearest-neighbour distance; below it F2 may be rounding


def is_thinned(outputs: Outputs) -> bool:
    """Whether most of the crystal has been deleted, so that no circuit is left."""
    grains = np.count_nonzero(outputs.array("DLD Grain")) if outputs.has("DLD Grain") else 0
    return bool(grains < MATCHED * record_of(outputs).atoms)


def scale_since(outputs: Outputs, frame: Frame) -> Steps[float]:
    """The factor by which lengths have changed, if it is too large for a strain; else 1."""
    record = record_of(outputs)
    if record.checksum == positions_checksum(outputs.data) or not record.crystals:
        return 1.0
    crystal = record.crystals[0]
    frame = frame.without(outputs.array("DLD Status") == Status.SOLUTE)
    sample = yield from sample_neighbors(frame)
    if abs(np.log(sample.spacing / crystal.spacing)) < OTHER_UNIT:
        return 1.0
    # The mean over a shell is free of the bias that noise gives the nearest distance.
    count = 1 if is_thinned(outputs) else min(*map(len, crystal.bonds), sample.distances.shape[1])
    ideal = np.median([np.linalg.norm(p[:count], axis=1).mean() for p in crystal.bonds])
    return float(np.nanmedian(sample.distances[:, :count].mean(axis=1)) / ideal)


def tensors_fit_atoms(outputs: Outputs, frame: Frame, tolerance: float) -> Steps[bool]:
    """False after a strain, or a turn in radians, beyond `tolerance`. A shift does no harm.

    F1− must still map bonds onto the crystal's. That misses a turn which is a symmetry of the
    crystal, so F2− must also still be the gradient of F1−. Without a crystal nothing is tested.
    """
    record = record_of(outputs)
    if record.checksum == positions_checksum(outputs.data):
        return True
    crystals = record.crystals
    if outputs.attribute("correspondence") == "identity" or not crystals:
        return True
    if not (outputs.has("F1 Minus") and outputs.has("DLD Environment")):
        return True
    status = outputs.array("DLD Status")
    good = status == Status.GOOD
    sites = np.flatnonzero(good & (outputs.array("DLD Environment") == LATTICE_SITE))
    sites, steepest = sites[:: 1 + len(sites) // SAMPLE], sites[:0]
    if outputs.has("G Minus") and outputs.has("F2 Minus"):
        G = outputs.array("G Minus")
        sizes = np.where(good, np.einsum("ijk,ijk->i", G, G), 0)
        steepest = np.flatnonzero(sizes > (LEAST_G / crystals[0].spacing) ** 2)
        steepest = (
            steepest[np.argpartition(-sizes[steepest], SAMPLE)[:SAMPLE]]
            if len(steepest) > SAMPLE
            else steepest
        )
    frame = frame.without(status == Status.SOLUTE)
    if _is_crammed(frame, crystals[0].spacing):  # A search would find most atoms for each.
        return False
    cutoff = max(crystal.cutoff for crystal in crystals)
    bonds = yield from find_bonds(frame, cutoff, np.union1d(sites, steepest))
    return _maps_bonds(outputs, bonds, sites, tolerance) and _is_gradient(outputs, bonds, steepest)


def _is_crammed(frame: Frame, spacing: float) -> bool:
    """Whether the box around most atoms holds more than any crystal with this bond length."""
    sample = frame.positions[:: 1 + len(frame) // CHECKED] @ frame.cell.inverse
    low, high = np.nanquantile(sample, [STRAYS, 1 - STRAYS], axis=0)
    sides = np.where(frame.pbc, 1, np.maximum(high - low, spacing))  # Open axes have length 1.
    return bool(len(frame) * spacing**3 > CRAMMED * frame.cell.volume * sides.prod())


def _maps_bonds(outputs: Outputs, bonds: Bonds, atoms: Indices, tolerance: float) -> bool:
    """F1− is a least-squares fit, so Σ (p − F1− q) ⊗ F1− q vanishes, whatever the noise."""
    found = record_of(outputs)
    grains, crystal = outputs.array("DLD Grain")[atoms], found.crystals[0]
    atoms, grains = (values[found.phases[grains] == 0] for values in (atoms, grains))
    if not len(atoms):
        return True
    neighbors, q = bonds.by_distance(atoms)
    axes = found.axes[grains]
    mapped = np.nan_to_num(q @ outputs.array("F1 Minus")[atoms].transpose(0, 2, 1) @ axes)
    pool = np.vstack(crystal.bonds)
    gaps, nearest = KDTree(pool).query(mapped)
    matched = (gaps < MATCH * crystal.spacing) & (neighbors >= 0)
    expected = max(np.count_nonzero(neighbors >= 0), outputs.array("DLD Neighbors")[atoms].sum())
    if np.count_nonzero(matched) <= MATCHED * expected:
        return False
    p, mapped = (v * matched[..., None] @ axes.transpose(0, 2, 1) for v in (pool[nearest], mapped))
    misfits = np.linalg.pinv(mapped, rcond=FLAT) @ (p - mapped)
    return bool(np.abs(np.median(misfits, axis=0)).max() < tolerance)


def _is_gradient(outputs: Outputs, bonds: Bonds, atoms: Indices) -> bool:
    """Judged at the `atoms` whose neighbours all lie in their grain, where the fit is plain."""
    if not len(atoms):
        return True
    F1, grains = outputs.array("F1 Minus"), outputs.array("DLD Grain")
    neighbors, q = bonds.by_distance(atoms)
    inside = ((grains[neighbors] == grains[atoms, None]) | (neighbors < 0)).all(axis=1)
    expected = np.einsum("nijk,nbk->nbij", outputs.array("F2 Minus")[atoms], q)
    products = expected * (F1[neighbors] - F1[atoms, None])
    found, whole = (np.nansum(v, axis=(1, 2, 3))[inside] for v in (products, expected**2))
    return bool(2 * np.count_nonzero(found >= EXPLAINED * whole) >= len(whole))
