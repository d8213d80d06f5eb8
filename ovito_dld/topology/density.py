"""G− averaged over neighbours, in which cores stand out from thermal noise."""

from typing import NamedTuple

import numpy as np

from ovito_dld.neighborhoods.bonds import Bonds, link_vector, neighbor_of, places_of
from ovito_dld.runtime.kernel import kernel, unsigned
from ovito_dld.runtime.storage import large_empty
from ovito_dld.runtime.tiling import map_points
from ovito_dld.runtime.types import Array, Mask, Scalars, Steps, Tensors
from ovito_dld.topology.lattice_field import LatticeField

# Thermal noise in G is the curl of a bounded field, so averaging removes it far faster than it
# spreads a core.
ROUNDS = 3
ONE_SIDED = 0.06  # spacings: the averaged mean bond at a surface; around a hollow core it cancels
ATOMS_PER_CHUNK = 16384


class Density(NamedTuple):
    norms: Scalars  # of the averaged G−
    surface: Mask  # the outer layer or two of atoms


def averaged_density(lattice: LatticeField) -> Steps[Density]:
    """|G−| after each atom has taken, `ROUNDS` times, the mean over itself and its neighbours."""
    bonds, G, spacing, count = lattice.bonds, lattice.G, lattice.spacing, len(lattice.frame)
    # The nine components of G, and the mean bond.
    values, means = (large_empty((count, 12), np.float32, bonds.links) for _ in range(2))
    out = Density(large_empty(count, float, bonds.links), large_empty(count, bool, bonds.links))

    def gather(start: int, stop: int) -> None:
        _gather(bonds, G, spacing, start, stop, values)

    def average(start: int, stop: int) -> None:
        _average(bonds, values, start, stop, means[start:stop])

    def finish(start: int, stop: int) -> None:
        last = np.empty((stop - start, 12), dtype=np.float32)
        _average(bonds, values, start, stop, last)
        norms, lopsided = (np.sqrt(np.einsum("ij,ij->i", v, v)) for v in np.hsplit(last, [9]))
        out.norms[start:stop] = norms.astype(float) / spacing
        out.surface[start:stop] = lopsided > ONE_SIDED

    yield from map_points(gather, values, ATOMS_PER_CHUNK, [values])
    for _ in range(ROUNDS - 1):
        yield from map_points(average, values, ATOMS_PER_CHUNK, [means])
        values, means = means, values
    yield from map_points(finish, values, ATOMS_PER_CHUNK, out)
    return out


@kernel
def _gather(bonds: Bonds, G: Tensors, spacing: float, start: int, stop: int, out: Array) -> None:
    for i in range(start, stop):
        for k in range(9):
            value = G[i, k // 3, k % 3]
            out[i, k] = value * spacing if np.isfinite(value) else 0.0
        x = y = z = 0.0
        for b in places_of(bonds.offsets, i):
            u, v, w = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
            x, y, z = x + u, y + v, z + w
        scale = spacing * max(1, bonds.offsets[i + 1] - bonds.offsets[i])
        out[i, 9], out[i, 10], out[i, 11] = x / scale, y / scale, z / scale


@kernel
def _average(bonds: Bonds, values: Array, start: int, stop: int, out: Array) -> None:
    for i in range(start, stop):
        row = unsigned(i - start)
        for k in range(12):
            out[row, k] = values[i, k]
        for b in places_of(bonds.offsets, i):
            j = neighbor_of(bonds.links[b])
            for k in range(12):
                out[row, k] += values[j, k]
        for k in range(12):
            out[row, k] /= bonds.offsets[i + 1] - bonds.offsets[i] + 1
