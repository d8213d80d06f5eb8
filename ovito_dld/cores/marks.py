"""Which atoms lie in a core, in a planar fault, or where no circuit can pass."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ovito_dld.lattices.crystal import Crystal
from ovito_dld.measures.norms import frobenius
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.ovito_tools import structures as tools
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.types import Array, Steps
from ovito_dld.status import Status

# Thermal noise in G is the curl of a bounded field, so averaging removes it far faster than it
# spreads a core. The thresholds are for |G| × bond length after this many rounds.
ROUNDS = 3
LEAST_DENSITY = 0.012
OVER_NOISE = 3.5  # times the median
PEAK = 1.5  # times the threshold, which a core must reach somewhere
ONE_SIDED = 0.06  # the averaged mean bond at a surface; around a hollow core it cancels
FAULT_BONDS = 3  # unpaired bonds of an atom in a stacking fault

# Atoms that fail in these ways lie in bad crystal, or spoil only themselves.
_LOCAL = [Status.GOOD, Status.TOO_FEW_NEIGHBORS, Status.COPLANAR_NEIGHBORS, Status.INVERTED]
_ABSENT = [Status.NON_FINITE_POSITION, Status.NOT_IN_REFERENCE, Status.COINCIDENT]


@dataclass(frozen=True)
class Field:
    """The minus family of one frame, on its bonds."""

    bonds: Bonds
    crystal: Crystal
    length: float  # of a typical bond
    F1: Array
    F1_plus: Array | None
    F2: Array
    G: Array
    pairs: Array
    status: Array
    types: Array | None
    grains: Array
    axes: Array  # per grain: the rotation from the lattice's axes to those of p
    ideal_bonds: Array  # of all sites, in the lattice's axes

    def grain_of(self, atoms: Array) -> int:
        return int(np.bincount(self.grains[atoms]).argmax())

    def lattice_axes(self, atoms: Array) -> Array:
        """Those of the grain that holds `atoms`; NaN if unknown."""
        grain = self.grain_of(atoms)
        return np.full((3, 3), np.nan) if not 0 < grain < len(self.axes) else self.axes[grain]


@dataclass(frozen=True)
class Marks:
    density: Array  # the averaged |G|, over its threshold
    warm: bool  # whether thermal noise comes near that threshold
    core: Array
    defective: Array  # by CNA, or by an unpaired bond
    stacked: Array  # by CNA, in another crystal structure
    fault: Array  # stacked, or with the unpaired bonds of a fault
    antiphase: Array
    blocked: Array  # at a surface or a grain boundary, or outside the crystal or the selection


def mark_atoms(field: Field, structures: Array | None) -> Steps[Marks]:
    """`structures` are those of an upstream identification; without them CNA is run."""
    bonds = field.bonds
    values = np.empty((len(field.status), 12), dtype=np.float32)

    def gather(start: int, stop: int) -> None:
        values[start:stop, :9] = np.nan_to_num(field.G[start:stop].reshape(-1, 9) * field.length)
        sums = _adjacency(bonds, start, stop, over_bonds=True) @ bonds.vectors(start, stop)
        counts = np.maximum(np.diff(bonds.offsets[start : stop + 1]), 1)
        values[start:stop, 9:] = sums / (counts[:, None] * field.length)

    yield from map_chunks(gather, len(values), bonds.chunk_size)
    for _ in range(ROUNDS):
        values = yield from _averaged(bonds, values)
    blocked = (frobenius(values[:, 9:]) > ONE_SIDED) | ~np.isin(field.status, _LOCAL + _ABSENT)
    density = frobenius(values[:, :9])
    noise = 0.0 if blocked.all() else OVER_NOISE * float(np.median(density[~blocked]))
    density /= max(LEAST_DENSITY, noise)
    clear = ~dilated(bonds, blocked)
    core = (density > 1) & clear
    unpaired = np.where(np.isin(field.status, _ABSENT), 0, bonds.counts - field.pairs)
    suspects = np.flatnonzero(core | (clear & (unpaired > 1)))
    yield "Identifying defects"
    kinds = (
        (yield from _structures_of(field, suspects)) if structures is None else structures[suspects]
    )
    foreign = kinds != tools.STRUCTURES.index(field.crystal.structure)
    defective, stacked, fault = np.zeros((3, len(core)), dtype=bool)
    defective[suspects] = foreign | (unpaired[suspects] > 0)
    stacked[suspects] = foreign & (kinds > 0)
    fault[suspects] = stacked[suspects] | (unpaired[suspects] >= FAULT_BONDS)
    antiphase = (yield from _antiphase(field)) & clear
    return Marks(
        density, noise > LEAST_DENSITY / 4, core, defective, stacked, fault, antiphase, blocked
    )


def dilated(bonds: Bonds, mask: Array) -> Array:
    """The masked atoms and their neighbours."""
    grown = mask.copy()
    grown[bonds.reached(np.flatnonzero(mask))[1]] = True
    return grown


def _adjacency(bonds: Bonds, start: int, stop: int, over_bonds: bool = False) -> csr_array:
    """The matrix that sums over the neighbours, or the bonds, of the points in a chunk."""
    offsets = bonds.offsets[start : stop + 1] - bonds.offsets[start]
    columns = np.arange(offsets[-1]) if over_bonds else bonds.neighbors(start, stop)
    width = len(columns) if over_bonds else len(bonds.positions)
    return csr_array((np.ones(len(columns), np.float32), columns, offsets), (stop - start, width))


def _averaged(bonds: Bonds, values: Array) -> Steps[Array]:
    out = np.empty_like(values)

    def average(start: int, stop: int) -> None:
        counts = np.diff(bonds.offsets[start : stop + 1])[:, None] + 1
        out[start:stop] = (values[start:stop] + _adjacency(bonds, start, stop) @ values) / counts

    yield from map_chunks(average, len(values), 4 * bonds.chunk_size)
    return out


def _structures_of(field: Field, atoms: Array) -> Steps[Array]:
    diamond = "diamond" in field.crystal.structure
    classify = tools.diamond_analysis if diamond else tools.common_neighbor_analysis
    kinds = np.zeros(len(atoms), dtype=np.int8)
    for start in range(0, len(atoms), 4000):
        yield start / len(atoms)
        vectors = field.bonds.by_distance(atoms[start : start + 4000])[1]
        if not np.isnan(vectors).all():
            clusters, centers = tools.separate_clusters(vectors)
            kinds[start : start + 4000] = classify(clusters)[centers]
    return kinds


def _antiphase(field: Field) -> Steps[Array]:
    """In a compound, the atoms at bonds between two of a type that elsewhere keeps apart."""
    bonds, lattice, types = field.bonds, field.crystal, field.types
    if types is None or lattice.name == lattice.structure:
        return np.zeros(len(field.status), dtype=bool)

    def touching(start: int, stop: int) -> Array:
        owners = bonds.owners(start, stop)
        near = frobenius(bonds.vectors(start, stop)) < 1.08 * field.crystal.spacing
        like = near & (types[owners] == types[bonds.neighbors(start, stop)])
        return np.bincount(owners[like] - start, minlength=stop - start) > 0

    wrong = np.concatenate((yield from map_chunks(touching, len(types), bonds.chunk_size)))
    kinds = np.unique(types, return_inverse=True)[1]
    wrong &= (np.bincount(kinds, wrong) < 0.3 * np.bincount(kinds))[kinds]
    return dilated(bonds, wrong)
