"""The ideal vector between two atoms: the lattice or fault vector nearest to F1− q.

Each atom near a defect takes F1− from the good crystal around it, and the pool of ideal vectors
that suits its bonds best: that of one site, or of the crystal and one of its twins.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.crystal import Crystal
from ovito_dld.grains.boundaries import SEAM
from ovito_dld.neighborhoods.bonds import (
    HOME_IMAGE,
    NEIGHBOR_SHIFT,
    Bonds,
    link_vector,
    load_vectors,
    neighbor_of,
    offsets_of,
    places_of,
)
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.graphs import distinct
from ovito_dld.runtime.kernel import inlined, kernel, unsigned
from ovito_dld.runtime.quads import load_row, store_row, zero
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
from ovito_dld.topology.clusters import dilated
from ovito_dld.topology.lattice_field import FAULT_SITE, LATTICE_SITE, LatticeField, Twin
from ovito_dld.topology.terraces import Crossings, Layers, crossing_vectors

POOL_RADIUS = 2.7  # spacings: reaches across a vacancy
SAME = 1e-5  # spacings, within which two ideal vectors are one
VOXELS, PER_SPACING = 64, 14  # per side of the grid that looks vectors up, and per spacing
CORE_LAYERS = 4  # of neighbours, through which F1− is handed into a core

# Costs, as squared distances in spacings.
UNMATCHED = 0.16  # the most that one bond adds to an atom's misfit
FAULT_COST = 0.008  # a fifth of what an hcp-like atom gains by the bonds of a twin
DEFECT_COST = 0.02  # of an atom that is not good crystal
LONG_COST = 0.15  # of a vector that is no bond: a fault could lie across it unseen
SURE = 0.04  # below this no other pool, and no detour, is tried
MOST_COST = 0.16  # of a vector that is believed
MOST_MISFIT = 0.10  # of an atom that has a site at all
SITE_ROUNDS = 3  # of neighbours, through which sites with like bonds are told apart

ATOMS_PER_CHUNK = 8192
_VOXEL = 1 / PER_SPACING
_ALIGNED = ((1 + 2 * np.cos(np.radians(SEAM))) / 3) ** 2


class Pools(NamedTuple):
    """Pool k is `vectors[starts[k]:starts[k + 1]]`, in crystal axes."""

    vectors: Vectors  # in spacings
    lengths: Scalars
    targets: Indices  # per vector: the pool of the site that it leads to; -1 in a fault
    starts: Indices
    sites: Vectors  # per pool: its site in the cell, in the crystal's axes; NaN for a fault
    costs: Scalars  # per pool
    cutoffs: Scalars  # per pool: the longest bond
    voxels: Array  # per pool, a grid with 1 + the nearest vector's place; 0 until it is needed
    of_grain: Indices  # (grains, 2): the first pool of its crystal, and the one after the last


class LocalLattices(NamedTuple):
    """The lattice at each atom of the searched zone."""

    rows: Indices  # per atom of the frame; -1 outside the zone
    F1: Tensors  # F1− of the good crystal nearby
    to_crystal: Tensors  # the same, into the crystal's axes and in spacings
    grains: Labels  # 0: too deep in disorder to have one
    good: Mask
    pools: Indices
    misfits: Scalars
    axes: Tensors  # per grain
    groups: Labels  # per grain
    terraced: Mask  # per grain
    beside_twin: Mask
    crossings: Crossings
    spacing: float


def local_lattices(
    lattice: LatticeField, zone: Indices, good: Mask
) -> Steps[tuple[LocalLattices, Pools]]:
    """F1− (n, 3, 3) and a pool for each atom of `zone`, by the least Σ |F1− q − p|²."""
    rows = np.full(len(lattice.frame), -1, dtype=np.int32)
    rows[zone] = np.arange(len(zone))
    bonds, pools = lattice.bonds, _pools_of(lattice)
    F1 = np.asarray(lattice.F1.take(zone, axis=0), dtype=float)
    grains = np.where(np.isnan(F1[:, 0, 0]), 0, lattice.grains[zone]).astype(np.int64)
    local = LocalLattices(
        rows, F1, np.zeros_like(F1), grains * (lattice.environments[zone] == LATTICE_SITE),
        good[zone], np.zeros(len(zone), dtype=np.int64), np.zeros(len(zone)),
        np.array(lattice.axes, float, order="C"), lattice.groups.astype(np.int64), lattice.terraced,
        np.zeros(len(zone), dtype=bool),
        Crossings(np.zeros(len(zone) + 1, np.int64), np.empty(0, np.int64), np.empty((0, 3))),
        lattice.spacing,
    )  # fmt: skip
    for layer in range(CORE_LAYERS):
        if layer == CORE_LAYERS // 2:  # Deep in an hcp band only the band's own atoms can tell.
            inner = (lattice.environments[zone] == FAULT_SITE) & (local.grains == 0)
            local.grains[inner] = grains[inner]
        yield from _hand_on(bonds, zone, local, np.flatnonzero((local.grains == 0) | (layer == 0)))
    widest = bonds.widest()

    # The bonds of a twin are only for atoms at which a fault or a twin can be seen.
    if twins := [twin for twin in lattice.twins if lattice.terraced[twin.grains[0]]]:
        local.beside_twin[:] = _beside_twins(lattice, twins, zone, local)
    faulted = dilated(bonds, lattice.environments == FAULT_SITE)[zone]
    faulted |= lattice.recognised[zone] & ~local.beside_twin
    misfits = np.full((len(zone), np.ptp(pools.of_grain, axis=1).max()), np.inf, dtype=np.float32)

    def weigh(rows: Indices) -> Steps[None]:
        def chunk(start: int, stop: int) -> None:
            space = np.empty((widest, 4))
            _weigh_pools(bonds, zone, local, pools, faulted, rows[start:stop], space, misfits)

        misfits[rows] = np.inf
        yield from map_chunks(chunk, len(rows), ATOMS_PER_CHUNK)

    yield from weigh(np.arange(len(zone)))
    if twins:  # An atom that fits its own side of a twin boundary badly may belong to the other.
        own, others = _across_twins(bonds, zone, local, np.min(list(misfits.T), axis=0) > SURE)
        before = [(values, values[own]) for values in (local.grains, local.F1)]
        for values, _ in before:
            values[own] = values[others]
        yield from weigh(distinct(own))
        failed, beside = misfits[own].min(axis=1) > SURE / 4, local.beside_twin.copy()
        for values, old in before:
            values[own[failed]] = old[failed]
        local.beside_twin[:] = _beside_twins(lattice, twins, zone, local)
        yield from weigh(np.flatnonzero(beside | local.beside_twin))
    wider = yield from _with_neighbors(bonds, zone, local, pools, misfits)
    best = wider.argmin(axis=1)
    local.pools[:] = pools.of_grain[local.grains, 0] + best
    local.misfits[:] = misfits[np.arange(len(zone)), best] + DEFECT_COST * ~local.good
    if twins:
        local = yield from _with_terraces(lattice, twins, zone, local, pools)
    return local, pools


def _across_twins(
    bonds: Bonds, zone: Indices, local: LocalLattices, poor: Mask
) -> tuple[Indices, Indices]:
    """Pairs of rows: a `poor` atom beside a twin, and a neighbour in the twin that is not."""
    rows = np.flatnonzero(poor & local.beside_twin)
    own, others = bonds.reached(zone[rows])
    own, others = rows[own], local.rows[others]
    across = (others >= 0) & (local.beside_twin & ~poor)[others]
    across &= local.grains[own] != local.grains[others]
    return own[across], others[across]


def _beside_twins(
    lattice: LatticeField, twins: list[Twin], zone: Indices, local: LocalLattices
) -> Mask:
    return beside_twins(
        lattice, twins, zone, np.append(local.grains, 0).astype(np.int32)[local.rows]
    )


def beside_twins(lattice: LatticeField, twins: list[Twin], atoms: Indices, grains: Labels) -> Mask:
    """Which of `atoms` have a bond across one of these boundaries. `grains` are per atom."""
    (rows, neighbors), count = lattice.bonds.across(atoms, grains), len(lattice.groups)
    keys = [a * count + b for twin in twins for a, b in (twin.grains, twin.grains[::-1])]
    across = np.isin(grains[atoms[rows]].astype(np.int64) * count + grains[neighbors], keys)
    return np.bincount(rows[across], minlength=len(atoms)) > 0


def _with_terraces(
    lattice: LatticeField, twins: list[Twin], zone: Indices, local: LocalLattices, pools: Pools
) -> Steps[LocalLattices]:
    """The atoms of a terrace count as good crystal, and their bonds across it get vectors."""
    bonds, atoms = lattice.bonds, zone[local.beside_twin]
    atoms = bonds.grown(bonds.grown(atoms))
    atoms = atoms[(local.rows[atoms] >= 0) & (local.grains[local.rows[atoms]] > 0)]
    rows, (own, places) = local.rows[atoms], bonds.places(atoms)
    links = bonds.links[places]
    numbers = np.full(len(local.rows), -1, dtype=np.int32)
    numbers[atoms] = np.arange(len(atoms))
    other = numbers[links >> NEIGHBOR_SHIFT].astype(np.int64)
    inside = other >= 0
    own, other, links = own[inside], other[inside], links[inside]
    q, p = np.empty((2, len(links), 3))

    def fill(start: int, stop: int) -> None:
        part = slice(start, stop)
        _fill_vectors(bonds, local, pools, atoms[own[part]], links[part], q[part], p[part])

    yield from map_chunks(fill, len(links), 4 * ATOMS_PER_CHUNK)
    sites = np.einsum("nij,nj->ni", local.axes[local.grains[rows]], pools.sites[local.pools[rows]])
    sites[local.misfits[rows] > 2 * SURE - DEFECT_COST] = np.nan  # as on the wrong side of it
    placed = ~np.isnan(sites[:, 0])
    p[~(placed[own] & placed[other] & np.isfinite(p[:, 0]))] = np.nan
    layers = Layers(
        local.grains[rows], local.beside_twin[rows], local.F1[rows], sites, np.array([own, other]),
        q, p,
    )  # fmt: skip
    vectors = yield from crossing_vectors(layers, twins, lattice.spacing)
    across = ~np.isnan(vectors[:, 0])
    counts = np.bincount(rows[own[across]], minlength=len(zone))
    local.misfits[(counts > 0) & ~local.good] -= DEFECT_COST
    local.good[counts > 0] = True
    return local._replace(crossings=Crossings(offsets_of(counts), links[across], vectors[across]))


def ideal_vectors(
    bonds: Bonds, local: LocalLattices, pools: Pools, atoms: Indices, links: Links
) -> Vectors:
    """`ideal_vector` of each atom's link."""
    q, p = np.empty((2, len(atoms), 3))
    _fill_vectors(bonds, local, pools, atoms, links, q, p)
    return p


def _with_neighbors(
    bonds: Bonds, zone: Indices, local: LocalLattices, pools: Pools, misfits: Array
) -> Steps[Array]:
    """Where several sites suit an atom, each one's misfit with those that it implies nearby.

    In a long stacking sequence, two sites may differ only beyond their bonds.
    """
    if np.count_nonzero(pools.costs == 0) == len(np.unique(pools.of_grain[:, 0])):
        return misfits  # Each crystal has one kind of site.
    close = misfits < np.min(list(misfits.T), axis=0)[:, None] + SURE / 2
    columns = pools.of_grain[:, :1] + np.arange(close.shape[1])
    close &= (pools.costs.take(columns, mode="clip") == 0)[local.grains]  # A fault has no sites.
    rows, wider = np.flatnonzero(np.count_nonzero(close, axis=1) > 1), misfits
    for _ in range(SITE_ROUNDS if len(rows) else 0):
        before, wider = wider, wider.copy()

        def average(start: int, stop: int, before: Array = before, wider: Array = wider) -> None:
            _average_misfits(
                bonds, zone, local, pools, rows[start:stop], close, misfits, before, wider
            )

        yield from map_chunks(average, len(rows), ATOMS_PER_CHUNK)
    return wider


def _pools_of(lattice: LatticeField) -> Pools:
    spacing = lattice.spacing
    pools: list[tuple[Vectors, Indices, Vectors, float, float]] = []
    bounds = [0]
    for crystal in lattice.crystals:
        for vectors, targets, site in _crystal_pools(crystal, spacing):
            faulted = targets[0] < 0
            targets = targets if faulted else bounds[-1] + targets
            pools.append(
                (vectors / spacing, targets, site, FAULT_COST * faulted, crystal.cutoff / spacing)
            )
        bounds.append(len(pools))
    parts, reached, sites, costs, cutoffs = zip(*pools, strict=True)
    vectors = np.vstack(parts)
    return Pools(
        vectors,
        np.linalg.norm(vectors, axis=1),
        np.concatenate(reached),
        offsets_of(np.array([len(part) for part in parts])),
        np.array(sites),
        np.array(costs),
        np.array(cutoffs),
        np.zeros((len(parts), VOXELS, VOXELS, VOXELS), dtype=np.int16),
        np.column_stack([bounds[:-1], bounds[1:]])[lattice.phases],
    )


def _crystal_pools(crystal: Crystal, spacing: float) -> list[tuple[Vectors, Indices, Vectors]]:
    """The vectors of each kind of site, and the kinds that they lead to; then each fault's."""

    def rounded(vectors: Vectors) -> Indices:
        return np.rint(vectors / (SAME * spacing)).astype(int)

    def different(vectors: Vectors) -> Vectors:
        return vectors[np.unique(rounded(vectors), True, axis=0)[1]]

    sites = list(map(different, crystal.bonds_within(max(POOL_RADIUS * spacing, crystal.cutoff))))
    keys = [rounded(vectors).tobytes() for vectors in sites]
    firsts, kinds = np.unique([keys.index(key) for key in keys], return_inverse=True)
    pools = [
        (sites[k], kinds[crystal.sites_at(crystal.sites[k] + sites[k])], crystal.sites[k])
        for k in firsts
    ]
    for twin in crystal.twins:
        vectors = different(np.vstack([*sites, np.vstack(sites) @ twin.T]))
        pools.append((vectors, np.full(len(vectors), -1), np.full(3, np.nan)))
    return pools


def _hand_on(bonds: Bonds, zone: Indices, local: LocalLattices, rows: Indices) -> Steps[None]:
    grains, F1 = local.grains[rows], local.F1.take(rows, axis=0)

    def average(start: int, stop: int) -> None:
        _average_lattices(bonds, zone, local, rows[start:stop], grains[start:stop], F1[start:stop])

    yield from map_chunks(average, len(rows), ATOMS_PER_CHUNK)
    some = slice(None) if len(rows) == len(zone) else rows  # which is quicker
    local.grains[some], local.F1[some] = grains, F1


@inlined
def continuous(local: LocalLattices, first: int, second: int) -> bool:
    """Whether two grains are one, or exact twins. Round a five-fold twin one pair is not."""
    if first == 0 or second == 0 or local.groups[first] != local.groups[second]:
        return False
    if first != second:
        if local.terraced[first]:
            return False
        for k in range(9):  # A twin's cubic axes are thirds of its host's.
            thirds = 0.0
            for m in range(3):
                thirds += 3 * local.axes[first, m, k // 3] * local.axes[second, m, k % 3]
            if abs(thirds - np.rint(thirds)) > 1e-3:
                return False
    return True


@inlined
def _aligned(F1: Tensors, first: int, second: int) -> bool:
    """Whether two atoms' lattices lie alike. Round a disclination, one pair's do not."""
    overlap = one = other = 0.0
    for k in range(9):
        a, b = F1[first, k // 3, k % 3], F1[second, k // 3, k % 3]
        overlap, one, other = overlap + a * b, one + a * a, other + b * b
    return overlap * abs(overlap) > _ALIGNED * one * other


@kernel
def _average_lattices(
    bonds: Bonds, zone: Indices, local: LocalLattices, rows: Indices, grains: Labels, F1: Tensors
) -> None:
    """An atom without a grain joins that of its nearest neighbour. F1− becomes the mean there."""
    for n in range(len(rows)):
        row = guide = rows[n]
        i, grain, nearest = zone[row], local.grains[row], np.inf
        if not grain:
            for b in places_of(bonds.offsets, i):
                other = local.rows[neighbor_of(bonds.links[b])]
                if other >= 0 and local.grains[other]:
                    x, y, z = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
                    if x * x + y * y + z * z < nearest:
                        grain, nearest, guide = local.grains[other], x * x + y * y + z * z, other
        if not grain:
            continue
        grains[n], count = grain, int(local.grains[row] > 0)
        for k in range(9):
            F1[n, k // 3, k % 3] = local.F1[row, k // 3, k % 3] if count else 0.0
        for b in places_of(bonds.offsets, i):
            other = local.rows[neighbor_of(bonds.links[b])]
            if other >= 0 and continuous(local, grain, local.grains[other]):
                if not _aligned(local.F1, guide, np.int64(other)):
                    continue
                count += 1
                for k in range(9):
                    F1[n, k // 3, k % 3] += local.F1[other, k // 3, k % 3]
        for k in range(9):
            F1[n, k // 3, k % 3] /= count


@inlined
def _in_crystal_axes(
    M: Tensors, row: int, x: float, y: float, z: float
) -> tuple[float, float, float]:
    r = unsigned(row)
    return (
        M[r, 0, 0] * x + M[r, 0, 1] * y + M[r, 0, 2] * z,
        M[r, 1, 0] * x + M[r, 1, 1] * y + M[r, 1, 2] * z,
        M[r, 2, 0] * x + M[r, 2, 1] * y + M[r, 2, 2] * z,
    )


@kernel
def _scanned(vectors: Vectors, start: int, stop: int, x: float, y: float, z: float) -> int:
    best, least = start, np.inf
    for k in range(start, stop):
        square = (vectors[k, 0] - x) ** 2 + (vectors[k, 1] - y) ** 2 + (vectors[k, 2] - z) ** 2
        if square < least:
            best, least = k, square
    return best


@inlined
def _nearest(pools: Pools, pool: int, x: float, y: float, z: float) -> tuple[int, float]:
    """The vector nearest to the centre of the point's voxel, and its squared distance.

    Threads that fill the same voxel write the same number.
    """
    start, stop, half = pools.starts[pool], pools.starts[pool + 1], VOXELS / 2
    a, b, c = x * PER_SPACING + half, y * PER_SPACING + half, z * PER_SPACING + half
    if min(a, b, c) >= 0 and max(a, b, c) < VOXELS:
        voxel = unsigned(pool), unsigned(int(a)), unsigned(int(b)), unsigned(int(c))
        if not pools.voxels[voxel]:
            a, b, c = np.floor(a) + 0.5 - half, np.floor(b) + 0.5 - half, np.floor(c) + 0.5 - half
            found = _scanned(pools.vectors, start, stop, a * _VOXEL, b * _VOXEL, c * _VOXEL)
            pools.voxels[voxel] = found + 1 - start
        k = unsigned(start + pools.voxels[voxel] - 1)
    else:
        k = unsigned(_scanned(pools.vectors, start, stop, x, y, z))
    x, y, z = pools.vectors[k, 0] - x, pools.vectors[k, 1] - y, pools.vectors[k, 2] - z
    return k, x * x + y * y + z * z


@kernel
def _weigh_pools(
    bonds: Bonds, zone: Indices, local: LocalLattices, pools: Pools, faulted: Mask, rows: Indices,
    p: Vectors, out: Array,
) -> None:  # fmt: skip
    """Fill `local.to_crystal`, and `out` with the misfit of each pool."""
    for row in rows:
        i, grain, least = zone[row], local.grains[row], np.inf
        if not grain:
            continue
        for k in range(3):
            total = zero()
            for m in range(3):
                total = total + local.axes[grain, m, k] * load_row(local.F1, 3 * row + m)
            store_row(local.to_crystal, 3 * row + k, 1 / local.spacing * total)
        count, first = load_vectors(bonds, i, p), pools.of_grain[grain, 0]
        all_bonds, count = count, 0
        for b in range(all_bonds):
            other = local.rows[neighbor_of(bonds.links[bonds.offsets[i] + b])]
            if not local.beside_twin[row] or other < 0 or local.grains[other] == grain:
                x, y, z = _in_crystal_axes(local.to_crystal, row, p[b, 0], p[b, 1], p[b, 2])
                p[count, 0], p[count, 1], p[count, 2], count = x, y, z, count + 1
        for pool in range(first, pools.of_grain[grain, 1]):
            if pools.costs[pool] and (least < 2 * FAULT_COST or not faulted[row]):
                break
            misfit, enough = 0.0, (least - FAULT_COST) * count if pools.costs[pool] else np.inf
            for b in range(count):
                misfit += min(UNMATCHED, _nearest(pools, pool, p[b, 0], p[b, 1], p[b, 2])[1])
                if misfit > enough:  # This fault has lost.
                    misfit = np.inf
                    break
            out[row, pool - first] = misfit = misfit / max(1, count) + pools.costs[pool]
            least = min(least, misfit)


@kernel
def _average_misfits(
    bonds: Bonds, zone: Indices, local: LocalLattices, pools: Pools, rows: Indices, close: Mask,
    own: Array, before: Array, out: Array,
) -> None:  # fmt: skip
    for row in rows:
        i, first = zone[row], pools.of_grain[local.grains[row], 0]
        for kind in range(close.shape[1]):
            if not close[row, kind]:
                out[row, kind] = np.inf
                continue
            total, count = 0.0, 0
            for b in places_of(bonds.offsets, i):
                other = local.rows[neighbor_of(bonds.links[b])]
                if other >= 0 and local.grains[other] == local.grains[row]:
                    x, y, z = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
                    x, y, z = _in_crystal_axes(local.to_crystal, row, x, y, z)
                    target = pools.targets[_nearest(pools, first + kind, x, y, z)[0]]
                    misfit = before[other, target - first] if target >= 0 else own[row, kind]
                    total, count = total + min(UNMATCHED, misfit), count + 1
            out[row, kind] = (own[row, kind] + total) / (1 + count)


@inlined
def _direct(
    local: LocalLattices, pools: Pools, first: int, second: int, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """The ideal vector by the better of its two ends, and its cost.

    Outside faults it must lead to the other end's site. Then any circuit adds to a translation.
    """
    sense = 1.0 if local.misfits[first] <= local.misfits[second] else -1.0
    row, reached = (first, local.pools[second]) if sense > 0 else (second, local.pools[first])
    x, y, z = _in_crystal_axes(local.to_crystal, row, sense * x, sense * y, sense * z)
    k, cost = _nearest(pools, local.pools[row], x, y, z)
    cost += local.misfits[row]
    if cost > MOST_COST or not (pools.targets[k] in (-1, reached) or pools.costs[reached]):
        return np.nan, np.nan, np.nan, np.inf
    cost += LONG_COST * (pools.lengths[k] > pools.cutoffs[local.pools[row]])
    R, g, scale = local.axes, local.grains[row], sense * local.spacing
    x, y, z = scale * pools.vectors[k, 0], scale * pools.vectors[k, 1], scale * pools.vectors[k, 2]
    return (
        R[g, 0, 0] * x + R[g, 0, 1] * y + R[g, 0, 2] * z,
        R[g, 1, 0] * x + R[g, 1, 1] * y + R[g, 1, 2] * z,
        R[g, 2, 0] * x + R[g, 2, 1] * y + R[g, 2, 2] * z,
        cost,
    )


@inlined
def ideal_vector(
    bonds: Bonds, local: LocalLattices, pools: Pools, i: int, link: int
) -> tuple[float, float, float]:
    """From atom i along `link`, in the axes of p; NaN if unsure, infinite across a boundary.

    It is found directly or by way of a common neighbour, whichever is surer. The reverse link
    gives the same bits with the other sign.
    """
    j, sense = link >> NEIGHBOR_SHIFT, 1.0
    if j < i or (j == i and link & 0xFFFFFF < HOME_IMAGE):
        link = (i << NEIGHBOR_SHIFT) + 2 * HOME_IMAGE - (link & 0xFFFFFF)
        i, j, sense = j, i, -1.0
    first, second = np.int64(local.rows[i]), np.int64(local.rows[j])
    if not continuous(local, local.grains[first], local.grains[second]):
        across = local.crossings
        for b in places_of(across.offsets, first):
            if across.links[b] == link:
                return (
                    sense * across.vectors[b, 0],
                    sense * across.vectors[b, 1],
                    sense * across.vectors[b, 2],
                )
        x = np.nan if local.beside_twin[first] or local.beside_twin[second] else np.inf
        return x, x, x
    if not _aligned(local.F1, first, second):
        return np.nan, np.nan, np.nan
    x, y, z = link_vector(bonds.positions, bonds.cell, i, link)
    px, py, pz, least = _direct(local, pools, first, second, x, y, z)
    reach = (pools.cutoffs[local.pools[first]] * local.spacing) ** 2
    if least > SURE:
        for b in places_of(bonds.offsets, i):
            via = np.int64(local.rows[neighbor_of(bonds.links[b])])
            misfit = local.misfits[unsigned(max(via, 0))]
            onward = min(misfit, local.misfits[second])  # the least that the second step can cost
            u, v, w = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
            # One branch in place of five, none of which the processor could foresee.
            hopeful = (2 * misfit <= least) & (min(misfit, local.misfits[first]) + onward < least)
            near = (bonds.links[b] != link) & ((x - u) ** 2 + (y - v) ** 2 + (z - w) ** 2 <= reach)
            if not (hopeful & near & (via >= 0)):
                continue
            if not continuous(local, local.grains[first], local.grains[via]):
                continue
            ax, ay, az, to = _direct(local, pools, first, via, u, v, w)
            if to + onward < least:
                bx, by, bz, on = _direct(local, pools, via, second, x - u, y - v, z - w)
                if to + on < least:
                    px, py, pz, least = ax + bx, ay + by, az + bz, to + on
    return sense * px, sense * py, sense * pz


@kernel
def _fill_vectors(
    bonds: Bonds,
    local: LocalLattices,
    pools: Pools,
    atoms: Indices,
    links: Links,
    q: Vectors,
    p: Vectors,
) -> None:
    for k in range(len(atoms)):
        q[k, 0], q[k, 1], q[k, 2] = link_vector(bonds.positions, bonds.cell, atoms[k], links[k])
        p[k, 0], p[k, 1], p[k, 2] = ideal_vector(bonds, local, pools, atoms[k], links[k])
