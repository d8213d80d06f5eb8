"""The Nye tensor on a grid over the cell."""

import itertools

import numpy as np

from ovito_dld.cores.graph import sum_by
from ovito_dld.cores.specimen import Specimen
from ovito_dld.errors import DLDError
from ovito_dld.runtime.types import Array, Steps

MOST_VOXELS = 50_000_000  # 3.6 GB
ATOMS_PER_CHUNK = 500_000


def nye_grid(specimen: Specimen, domain: Array, voxel_size: float) -> Steps[Array]:
    """(nz, ny, nx, 3, 3): Σ w G− Ω / V, over atoms of volume Ω, in voxels of volume V.

    `domain` is OVITO's (3, 4) cell matrix. The weights w share an atom linearly among the eight
    nearest voxels, so the grid's integral is that of the atoms.
    """
    cell = np.where(specimen.across_sheet[:, None], specimen.cell, domain[:, :3].T)
    if not abs(np.linalg.det(cell)) > 0:
        raise DLDError("A voxel grid needs a cell with a volume. Give the frame one.")
    counts = np.maximum(1, np.rint(np.linalg.norm(cell, axis=1) / voxel_size))
    counts[specimen.across_sheet] = 1
    if counts.prod() > MOST_VOXELS:
        raise DLDError(f"A grid of {counts.prod():.3g} voxels is too large. Raise voxel_size.")
    counts = counts.astype(int)
    grid, atoms = np.zeros((counts.prod(), 3, 3)), np.flatnonzero(~np.isnan(specimen.G[:, 0, 0]))
    for start in range(0, len(atoms), ATOMS_PER_CHUNK):
        yield start / len(atoms)
        some = atoms[start : start + ATOMS_PER_CHUNK]
        places = (specimen.frame.positions[some] - domain[:, 3]) @ np.linalg.inv(cell) * counts
        lower, shares = np.divmod(places - 0.5, 1)
        volumes = specimen.atomic_volumes[specimen.grains[some]]
        for corner in itertools.product((0, 1), repeat=3):
            voxels = lower.astype(int) + corner
            voxels = np.where(specimen.frame.pbc, voxels % counts, voxels.clip(0, counts - 1))
            weights = volumes * np.where(corner, shares, 1 - shares).prod(axis=1)
            flat = np.ravel_multi_index(tuple(voxels.T[::-1]), tuple(counts[::-1]))
            grid += sum_by(flat, specimen.G[some] * weights[:, None, None], len(grid))
    return grid.reshape(*counts[::-1], 3, 3) * (counts.prod() / abs(np.linalg.det(cell)))
