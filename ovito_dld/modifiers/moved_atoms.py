"""Whether the atoms still lie as they did when a deformation modifier wrote its tensors."""

import zlib

import numpy as np
from ovito.data import DataCollection
from scipy.spatial import KDTree

from ovito_dld.cores.specimen import LATTICE_SITE
from ovito_dld.frames.frame import Frame
from ovito_dld.modifiers.found_crystals import found_crystals
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.neighborhoods.search import find_bonds
from ovito_dld.ovito_tools.data import frame_of
from ovito_dld.ovito_tools.outputs import Outputs
from ovito_dld.ovito_tools.versions import view_of
from ovito_dld.runtime.types import Indices, Steps
from ovito_dld.status import Status

CHECKED = 10_000  # atoms in the checksum
SAMPLE = 100  # atoms of each kind
STRAYS = 0.01  # of the atoms, on each side of their box
CRAMMED = 10.0  # atoms per cubed bond length; close packing has 1.41
MATCH = 0.3  # nearest-neighbour distances between F1− q and its ideal vector
MATCHED = 0.6  # of the bonds, at least
EXPLAINED = 0.75  # the least Σ ΔF1 · F2 q / Σ |F2 q|², which a plain fit makes 1
FLAT = 0.1  # bonds that span less than this of their length across a plane lie in it
LEAST_G = 1e-3  # per nearest-neighbour distance; below it F2 may be rounding


def positions_checksum(data: DataCollection) -> int:
    """Of a sample. The deformation modifier records it, to spare most frames the tests below."""
    positions = view_of(data.particles.positions)
    sample = positions[:: 1 + len(positions) // CHECKED]
    return zlib.crc32(sample.tobytes(), len(positions) % 2**32) >> 1


def tensors_fit_atoms(outputs: Outputs, tolerance: float) -> Steps[bool]:
    """False after a strain, or a turn in radians, beyond `tolerance`. A shift does no harm.

    F1− must still map bonds onto the crystal's. That misses a turn which is a symmetry of the
    crystal, so F2− must also still be the gradient of F1−. Without a crystal nothing is tested.
    """
    if outputs.attribute("positions_checksum") == positions_checksum(outputs.data):
        return True
    crystals = found_crystals(outputs).crystals
    if outputs.attribute("correspondence") == "identity" or not crystals:
        return True
    if not outputs.has("F1 Minus"):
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
    frame = frame_of(outputs.data).without(status == Status.SOLUTE)
    if _is_crammed(frame, crystals[0].spacing):  # A search would find most atoms for each.
        return False
    cutoff = max(crystal.cutoff for crystal in crystals)
    bonds = yield from find_bonds(frame, cutoff, np.union1d(sites, steepest))
    return _maps_bonds(outputs, bonds, sites, tolerance) and _is_gradient(outputs, bonds, steepest)


def _is_crammed(frame: Frame, spacing: float) -> bool:
    """Whether the box around most atoms holds more than any crystal with this bond length."""
    sample = frame.positions[:: 1 + len(frame) // CHECKED] @ np.linalg.inv(frame.cell)
    low, high = np.nanquantile(sample, [STRAYS, 1 - STRAYS], axis=0)
    sides = np.where(frame.pbc, 1, np.maximum(high - low, spacing))  # Open axes have length 1.
    return bool(len(frame) * spacing**3 > CRAMMED * abs(np.linalg.det(frame.cell)) * sides.prod())


def _maps_bonds(outputs: Outputs, bonds: Bonds, atoms: Indices, tolerance: float) -> bool:
    """F1− is a least-squares fit, so Σ (p − F1− q) ⊗ F1− q vanishes, whatever the noise."""
    found = found_crystals(outputs)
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
