"""The Nye tensor on a grid over the cell."""

import itertools

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.frames.cell import Cell
from ovito_dld.runtime.graphs import sum_by
from ovito_dld.runtime.types import Array, Steps
from ovito_dld.topology.lattice_field import LatticeField

MOST_VOXELS = 50_000_000  # 3.6 GB
ATOMS_PER_CHUNK = 500_000


def nye_grid(lattice: LatticeField, domain: Array, voxel_size: float) -> Steps[Array]:
    """(nz, ny, nx, 3, 3): Σ w G− Ω / V, over atoms of volume Ω, in voxels of volume V.

    `domain` is OVITO's (3, 4) cell matrix. The weights w share an atom linearly among the eight
    nearest voxels, so the grid's integral is that of the atoms.
    """
    vectors = np.where(lattice.across_sheet[:, None], lattice.cell.vectors, domain[:, :3].T)
    cell = Cell(vectors, lattice.cell.pbc, domain[:, 3])
    if not cell.volume > 0:
        raise DLDError("A voxel grid needs a cell with a volume. Give the frame one.")
    counts = np.maximum(1, np.rint(np.linalg.norm(vectors, axis=1) / voxel_size))
    counts[lattice.across_sheet] = 1
    if counts.prod() > MOST_VOXELS:
        raise DLDError(f"A grid of {counts.prod():.3g} voxels is too large. Raise voxel_size.")
    counts = counts.astype(int)
    grid, atoms = np.zeros((counts.prod(), 3, 3)), np.flatnonzero(~np.isnan(lattice.G[:, 0, 0]))
    for start in range(0, len(atoms), ATOMS_PER_CHUNK):
        yield start / len(atoms)
        some = atoms[start : start + ATOMS_PER_CHUNK]
        places = cell.reduced(lattice.frame.positions[some]) * counts
        lower, shares = np.divmod(places - 0.5, 1)
        volumes = lattice.atomic_volumes[lattice.grains[some]]
        for corner in itertools.product((0, 1), repeat=3):
            voxels = lower.astype(int) + corner
            voxels = np.where(lattice.frame.pbc, voxels % counts, voxels.clip(0, counts - 1))
            weights = volumes * np.where(corner, shares, 1 - shares).prod(axis=1)
            flat = np.ravel_multi_index(tuple(voxels.T[::-1]), tuple(counts[::-1]))
            grid += sum_by(flat, lattice.G[some] * weights[:, None, None], len(grid))
    return grid.reshape(*counts[::-1], 3, 3) * (counts.prod() / cell.volume)
