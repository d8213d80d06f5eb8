"""The lattice at every atom of a frame: all that the search for dislocations needs to know."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.crystal import Crystal
from ovito_dld.crystals.families import LARGEST_DENOMINATOR, is_translation
from ovito_dld.crystals.planes import MOST_PLANES, TwinLaw
from ovito_dld.frames.cell import Cell
from ovito_dld.frames.frame import Frame
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.runtime.graphs import tally
from ovito_dld.runtime.types import Indices, Labels, Mask, Scalars, Tensors, Vectors
from ovito_dld.status import Environment

DEFECT, LATTICE_SITE, FAULT_SITE = map(int, Environment)
FILLED = 0.9  # of a periodic cell: beyond it the cell's volume is the material's


class Twin(NamedTuple):
    """Two grains whose axes of p differ by exactly half a turn."""

    grains: tuple[int, int]
    law: TwinLaw  # in the axes of p, with translations of the first grain


@dataclass(frozen=True)
class LatticeField:
    """Plain arrays, which may be views and of single precision. None is copied whole."""

    frame: Frame  # without the solutes; a sheet is open along its normal
    bonds: Bonds  # within the crystals' cutoff
    F1: Tensors  # (N, 3, 3): F1−
    G: Tensors  # (N, 3, 3): G−
    environments: Labels
    grains: Labels  # 0: none
    crystals: list[Crystal]  # the prevailing one first
    phases: Indices  # per grain, its place in `crystals`
    axes: Tensors  # per grain, the rotation from its crystal's axes to those of p
    groups: Labels  # per grain; F1 is continuous within a group
    F1_plus: Tensors | None = None
    twins: tuple[Twin, ...] = ()

    @cached_property
    def terraced(self) -> Mask:
        """Per grain: whether its twin boundaries have no ideal bonds, as those of fcc do."""
        return np.array([len(crystal.fault_planes) < 2 for crystal in self.crystals])[self.phases]

    @cached_property
    def spacing(self) -> float:
        """The unit of the search's constants: the bond length, were the atoms closely packed."""
        return self.crystals[0].packed_spacing

    @cached_property
    def bond_length(self) -> float:
        """The root mean square, in the prevailing crystal."""
        return float(np.sqrt(np.square(np.vstack(self.crystals[0].bonds)).sum(axis=1).mean()))

    @cached_property
    def atomic_volumes(self) -> Scalars:
        """Per grain."""
        volumes = [c.atomic_volume * (self.spacing if c.planar else 1) for c in self.crystals]
        return np.array(volumes)[self.phases]

    @cached_property
    def cell(self) -> Cell:
        """The frame's. A sheet counts as one spacing thick, and its lines as that long."""
        scales = np.where(self.across_sheet, self.spacing, 1)[:, None]
        return replace(self.frame.cell, vectors=scales * self.frame.cell.vectors)

    @cached_property
    def across_sheet(self) -> Mask:
        """Which of the cell's three vectors is the normal of a sheet, if any is."""
        normal = self.frame.normal
        if normal is None or not self.crystals[0].planar:
            return np.zeros(3, dtype=bool)
        return np.arange(3) == np.abs(self.frame.cell.vectors @ normal * ~self.frame.pbc).argmax()

    @cached_property
    def recognised(self) -> Mask:
        """The atoms of a grain whose surroundings are those of a lattice or fault site."""
        return (self.environments != DEFECT) & (self.grains > 0)

    @cached_property
    def volume(self) -> float:
        """Of the material: the cell's if the atoms fill a periodic one, and else the atoms'."""
        counts = tally(self.grains[self.frame.finite], len(self.groups))
        atoms = float(self.atomic_volumes @ counts)
        cell = self.cell.volume
        periodic = (self.frame.pbc | self.across_sheet).all()
        return cell if periodic and atoms > FILLED * cell else atoms

    def crystal_of(self, grain: int) -> Crystal:
        return self.crystals[self.phases[grain]]


def least_multiples(burgers: Vectors, grains: Labels, lattice: LatticeField) -> Labels:
    """For vectors in the axes of p: 1 for a translation, 2 for half of one, and 3 for a partial.

    0 marks one that no line can have. Within a fault the sites are not told apart, so a sum of
    ideal vectors there may lead from one site to another.
    """
    vectors = np.einsum("ij,ijk->ik", burgers, lattice.axes[grains])
    out = np.empty(len(grains), dtype=np.int64)
    for phase, crystal in enumerate(lattice.crystals):
        own = lattice.phases[grains] == phase
        tests = [is_translation(k * vectors[own], crystal) for k in (1, 2, 3 * LARGEST_DENOMINATOR)]
        out[own] = np.select(tests, [1, 2, 3], 0 if crystal.structure else 3)
    odd = np.flatnonzero(out == 0)
    for pair, law in lattice.twins:
        rows = odd[(out[odd] == 0) & ((grains[odd] == pair[0]) | (grains[odd] == pair[1]))]
        if not len(rows):
            continue
        _, firsts, alike = np.unique(
            np.rint(burgers[rows] / lattice.spacing * 1e4) @ [1e10, 1e5, 1], True, True
        )
        rest = burgers[rows[firsts], None] - law.step_vectors(
            np.arange(-MOST_PLANES, MOST_PLANES + 1)
        )
        rest = np.tensordot(rest, 3 * LARGEST_DENOMINATOR * lattice.axes[pair[0]], 1)
        out[rows] = 3 * is_translation(rest, lattice.crystal_of(pair[0]))[alike].any(axis=1)
    return out
