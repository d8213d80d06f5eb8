"""The audit that nothing is missed: where no line is listed, every circuit in good crystal closes.

A spanning tree of bonds gives the good atoms lattice coordinates, and each other bond closes a
circuit. One that runs round the periodic cell must carry the cell's vectors, and nothing else.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.neighborhoods.bonds import NEIGHBOR_SHIFT, Bonds, places_of
from ovito_dld.runtime.kernel import inlined, kernel
from ovito_dld.runtime.types import Array, Indices, Mask, Vectors
from ovito_dld.topology.closure import LEAST_BURGERS
from ovito_dld.topology.ideal_vectors import SURE, LocalLattices, Pools, ideal_vector
from ovito_dld.topology.lattice_field import LatticeField, least_multiples

MOST_CIRCUITS = 256  # different ones that are kept


class OpenCircuit(NamedTuple):
    position: Vectors  # of an atom on it
    gap: float  # |Σ p|


class _Forest(NamedTuple):
    parents: Indices
    sizes: Indices
    sums: Array  # (n, 6): Σ p and the periods crossed, on the way from the parent


def open_circuit(
    lattice: LatticeField, zone: Indices, local: LocalLattices, pools: Pools
) -> OpenCircuit | None:
    """A circuit among the good atoms of `zone` that fails to close, if there is one."""
    count, found = len(zone), np.empty((MOST_CIRCUITS + 1, 8))
    forest = _Forest(np.arange(count), np.ones(count, np.int64), np.zeros((count, 6)))
    trusted = local.good & (local.misfits < SURE)
    found = found[: _collect_circuits(lattice.bonds, zone, local, pools, trusted, forest, found)]
    for group in np.unique(found[:, 6]):
        own = found[found[:, 6] == group]
        sums, periods = own[:, :3], own[:, 3:6]
        cell: list[int] = []  # circuits with independent periods, which fix the cell's vectors
        for k in range(len(own)):
            if np.linalg.matrix_rank(periods[[*cell, k]]) > len(cell):
                cell.append(k)
        gaps = sums - periods @ np.linalg.pinv(periods[cell]) @ sums[cell]
        atoms, sizes = own[:, 7].astype(np.int64), np.linalg.norm(gaps, axis=1)
        real = least_multiples(gaps, lattice.grains[atoms], lattice) > 0
        if len(rows := np.flatnonzero(real & (sizes > LEAST_BURGERS * lattice.spacing))):
            return OpenCircuit(lattice.frame.positions[atoms[rows[0]]], sizes[rows[0]])
    return None


@inlined
def _root(forest: _Forest, row: int, sign: float, out: Array, at: int) -> int:
    """The root of a row's tree. The sums on the way from there are added to `out[at]`."""
    while forest.parents[row] != row:
        for k in range(6):
            out[at, k] += sign * forest.sums[row, k]
        row = forest.parents[row]
    return row


@kernel
def _collect_circuits(
    bonds: Bonds, zone: Indices, local: LocalLattices, pools: Pools, trusted: Mask,
    forest: _Forest, out: Array,
) -> int:  # fmt: skip
    """The different sums that are not zero, as rows of Σ p, periods, twin group and an atom."""
    n = 0
    for row in range(len(zone)):
        for b in places_of(bonds.offsets, zone[row]):
            link = bonds.links[b]
            end = np.int64(local.rows[link >> NEIGHBOR_SHIFT])
            if end < row or not (trusted[row] and trusted[end]):
                continue
            out[n, 0], out[n, 1], out[n, 2] = ideal_vector(bonds, local, pools, zone[row], link)
            if not np.isfinite(out[n, 0]):
                continue
            for k in range(3):
                out[n, 3 + k] = (link >> 16 - 8 * k & 255) - 128
            first, second = _root(forest, row, 1.0, out, n), _root(forest, end, -1.0, out, n)
            if first != second:
                sign = 1.0
                if forest.sizes[first] < forest.sizes[second]:
                    first, second, sign = second, first, -1.0
                forest.parents[second] = first
                forest.sizes[first] += forest.sizes[second]
                for k in range(6):
                    forest.sums[second, k] = sign * out[n, k]
                continue
            out[n, 6], out[n, 7] = local.groups[local.grains[row]], zone[row]
            known = False
            for m in range(-1, n):
                gap = 0.0 if m < 0 else abs(out[n, 6] - out[m, 6])
                for k in range(6):
                    unit = local.spacing if k < 3 else 1.0
                    gap += abs(out[n, k] - (0.0 if m < 0 else out[m, k])) / unit
                if gap < LEAST_BURGERS:
                    known = True
                    break
            n += not known and n + 1 < len(out)
    return n
