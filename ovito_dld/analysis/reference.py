"""The work on a reference, which is done once for all frames."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ovito_dld.analysis.crystal_pairing import CrystalPairing, Ideal, pair_with_crystals
from ovito_dld.analysis.reference_defects import has_defects
from ovito_dld.crystals.crystal import Crystal
from ovito_dld.crystals.quaternions import (
    UNTURNED,
    inverse,
    nearest_rotations,
    product,
    quaternions_of,
)
from ovito_dld.fits.crystal_sheets import CrystalSheet
from ovito_dld.fits.least_squares import deformation_of
from ovito_dld.frames.frame import Frame
from ovito_dld.frames.matching import require_unique_identifiers
from ovito_dld.frames.species import of_types, types_in
from ovito_dld.grains.labels import label_grains
from ovito_dld.grains.segmentation import Grains, turned_from
from ovito_dld.lattices.core_shell import with_shell_type
from ovito_dld.lattices.identify import median_spacing, nearest_count
from ovito_dld.lattices.material import Material, find_material
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.neighborhoods.by_order import BondsByOrder, NeighborLists, Radii
from ovito_dld.neighborhoods.neighbor_list import REFINEMENT
from ovito_dld.neighborhoods.sampling import NeighborSample, rough_spacing, sample_neighbors
from ovito_dld.neighborhoods.shell_rule import bulk_radius, first_minimum
from ovito_dld.neighborhoods.strain_windows import as_surface, window_radii
from ovito_dld.pairing.axes import UNROTATED
from ovito_dld.pairing.lattice import crystal_radii
from ovito_dld.pairing.paired import Pairing, first_status
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.graphs import tally
from ovito_dld.runtime.types import Array, Labels, Mask, Quaternions, Steps, Tensors
from ovito_dld.status import Status

RESCALED = 1.5  # a ratio of spacings that no crystal is strained by

UNSTRAINED = 1e-12
FEW_POINTS = 100  # of an amorphous reference, which give its pairing angle
WIDEST_ANGLE = 27.0  # degrees, as in fcc
CONE_SHARE = 0.45  # of the least angle between two bonds: 27° of 60°
COLLINEAR = 0.999  # the cosine between a bond and itself


@dataclass(frozen=True)
class ReferenceLattice:
    """What a reference offers to pair with."""

    material: Material  # with the constants that fit it
    radii: list[Radii]  # per crystal, with the user's cutoff
    perfect: bool  # whether its own environments will do; else its defects would show in G
    turn: Quaternions | None = None  # from the first crystal's axes, unless it has several grains
    strain: Tensors = field(default_factory=lambda: np.eye(3))  # if perfect; in the crystal's axes
    bends: Quaternions | None = None  # per atom, its turn from `turn`, if any is large


class OwnLattice(NamedTuple):
    """The reference against its own ideal crystal."""

    crystal: Crystal
    F1: Tensors  # F1−
    grains: Labels
    environments: Labels
    table: dict[str, Array]  # of its grains


class Reference:
    """Build it with `prepare_reference`."""

    def __init__(self, material: Material, parameters: Parameters) -> None:
        self.material, self.sample, self.frame = material, material.sample, material.sample.frame
        self.solute: Mask = of_types(self.frame, material.solutes)
        self._parameters, self._neighbor_lists = parameters, NeighborLists()
        self._identity: BondsByOrder | None = None
        self._bonds: dict[float, tuple[Bonds, Mask]] = {}
        self._lattice: ReferenceLattice | None = None
        self._own: OwnLattice | None = None

    @property
    def crystal(self) -> Crystal | None:
        return self.material.crystals[0] if self.material.crystals else None

    @property
    def catalogued(self) -> bool:
        """Whether it is a crystal of the catalogue that no measured grid resembles."""
        crystal = self.crystal
        return crystal is not None and bool(crystal.structure) and (
            crystal.name != "sc" or self._parameters.lattice == "sc"
        )  # fmt: skip

    @property
    def crystalline(self) -> bool:
        """Regular points without types are a measured grid; a cell of few atoms repeats nothing."""
        crystal = self.crystal
        if crystal is None or self.frame.types is None:
            return self.catalogued
        return len(crystal.rotations) > 1 or 2 * len(crystal.sites) <= len(self.frame)

    def rescaled_sample(self, frame: Frame) -> Steps[NeighborSample | None]:
        """A sample of `frame` if its spacing is far from the reference's, else None."""

        def far(spacing: float) -> bool:
            return not 1 / RESCALED < spacing / self.sample.spacing < RESCALED

        if not far((yield from rough_spacing(frame))):
            return None
        sample = yield from sample_neighbors(frame)
        return sample if far(sample.spacing) else None

    def identity_bonds(self) -> Steps[BondsByOrder]:
        if self._identity is None:
            if self.crystal is not None and self.catalogued:
                crystal = yield from steadied(self.crystal, self.sample, self._neighbor_lists)
                radii = crystal_radii(crystal)
            else:
                sample = as_surface(self.sample)
                radii = Radii(sample, first_minimum(sample), sample.spacing)
            radii = yield from window_radii(radii, self._parameters.strain_window)
            radii = radii.with_cutoff(self._parameters.cutoff)
            self._identity = BondsByOrder(self.frame, radii, self._neighbor_lists, grow=True)
        return self._identity

    def within(self, radius: float) -> Steps[tuple[Bonds, Mask]]:
        """The bonds up to `radius`, and the atoms that share a position."""
        if radius not in self._bonds:
            self._bonds[radius] = yield from self._neighbor_lists.within(
                self.frame, radius, self.sample
            )
        return self._bonds[radius]

    def lattice(self) -> Steps[ReferenceLattice]:
        if self._lattice is None:
            yield "Examining the reference"
            self._lattice = yield from (self._examined() if self.crystal else self._amorphous())
        return self._lattice

    def own_lattice(self) -> Steps[OwnLattice]:
        if self._own is None:
            own = yield from self._paired()
            pairing: Pairing = CrystalSheet(own.pairing) if own.crystals[0].planar else own.pairing
            F1 = yield from deformation_of((yield from pairing.paired("Minus", 1)))
            labels, table, _ = label_grains(own.pairing.grains, own.axes)
            self._own = OwnLattice(
                own.crystals[0], F1, labels["DLD Grain"], labels["DLD Environment"], table
            )
        return self._own

    def _paired(self) -> Steps[CrystalPairing]:
        status = first_status(
            (Status.NON_FINITE_POSITION, ~self.frame.finite), beside=self.frame.positions
        )
        plain = Parameters(lattice=self._parameters.lattice)
        return (
            yield from pair_with_crystals(
                self.frame, status, Ideal(self.material), plain, self._neighbor_lists
            )
        )

    def _examined(self) -> Steps[ReferenceLattice]:
        own = yield from self._paired()
        grains = own.pairing.grains
        barred = [*self.material.barred, *[set()] * (len(own.crystals) - len(self.material.barred))]
        material = replace(self.material, crystals=own.crystals, barred=barred)
        radii = [crystal_radii(crystal, self._parameters.cutoff) for crystal in own.crystals]
        sizes = tally(grains.labels, max(2, len(grains.domains)))
        main, groups = 1 + int(sizes[1:].argmax()), np.array(grains.domains.groups)
        if len(set(groups)) != 2 or grains.domains.phases[main]:
            return ReferenceLattice(material, radii, False)
        turn = quaternions_of(own.axes[main])
        if len(groups) > 2 or has_defects(own):
            return ReferenceLattice(material, radii, False, turn)
        assert own.distortion is not None
        variant = nearest_rotations(own.pairing.maps[main]).T @ own.axes[main]
        strain = variant.T @ own.distortion.strain(grains, main) @ variant
        strain = strain if np.abs(strain - np.eye(3)).max() > UNSTRAINED else np.eye(3)
        return ReferenceLattice(material, radii, True, turn, strain, _bends(grains))

    def _amorphous(self) -> Steps[ReferenceLattice]:
        """A crystal without bonds, which leaves each atom only its own environment."""
        sample = self.sample
        cutoff = yield from bulk_radius(sample, 2, first_minimum(sample))
        axes = (
            np.eye(3)
            if self.frame.normal is None
            else np.linalg.svd(self.frame.normal[None])[2][::-1]
        )
        cell, angle = 3 * cutoff * np.eye(3), _pairing_angle(sample, cutoff)
        crystal = Crystal(
            "none", cell[: sample.dimensions], np.zeros((1, 3)), np.zeros(1, dtype=int), cell,
            np.eye(3)[None], sample.spacing, cutoff, angle, np.empty((0, 3)),
        )  # fmt: skip
        radii = Radii(sample, cutoff, sample.spacing).with_cutoff(self._parameters.cutoff)
        turn = (
            UNTURNED if self.frame.normal is None else quaternions_of(axes.T * np.linalg.det(axes))
        )
        return ReferenceLattice(
            Material(sample, [crystal], [set()], self.material.solutes), [radii], True, turn
        )


def prepare_reference(
    frame: Frame, parameters: Parameters, structures: Labels | None = None
) -> Steps[Reference]:
    yield "Sampling the reference"
    require_unique_identifiers(frame, "reference")
    # Only a crystal that will be used is worth learning. Periodic points may be a unit cell.
    if parameters.correspondence == "identity":
        learn = len(types_in(frame)) > 1
    else:
        learn = parameters.correspondence != "auto" or frame.types is not None or any(frame.pbc)
    if parameters.solutes.strip() == "auto":
        frame = yield from with_shell_type(frame)
    material = yield from find_material(frame.as_sheet(), parameters, structures, learn)
    return Reference(material, parameters)


def steadied(
    crystal: Crystal, sample: NeighborSample, neighbor_lists: NeighborLists
) -> Steps[Crystal]:
    """A catalogue crystal with the median spacing of all atoms, and not that of a sample.

    Its cutoff is then the same however the atoms are ordered, wrapped or shifted.
    """
    if not crystal.structure:
        return crystal
    yield "Finding neighbours"
    found = yield from neighbor_lists.within(sample.frame, crystal.cutoff, sample)
    scale = (yield from median_spacing(found.bonds, nearest_count(crystal))) / crystal.spacing
    return crystal.scaled(scale) if abs(scale - 1) < REFINEMENT else crystal


def _bends(grains: Grains) -> Quaternions | None:
    turns, mean = grains.found.orientations, grains.means[1]
    bent = turned_from(turns, mean, UNROTATED) & (grains.labels > 0)
    if not np.any(bent & (grains.found.lacking == 0) & (grains.environments > 0)):
        return None
    return np.where(grains.labels[:, None] > 0, product(turns, inverse(mean)), UNTURNED)


def _pairing_angle(sample: NeighborSample, cutoff: float) -> float:
    """Just under half the typical least angle between two bonds, as 27° is in fcc."""
    bonds = np.where(sample.distances[..., None] <= cutoff, sample.vectors, np.nan)[:FEW_POINTS]
    directions = bonds / sample.distances[:FEW_POINTS, :, None]
    cosines = np.nan_to_num(directions @ directions.mT, nan=-1)
    nearest = np.where(cosines < COLLINEAR, cosines, -1).max(axis=(1, 2))
    return round(
        min(WIDEST_ANGLE, CONE_SHARE * float(np.degrees(np.arccos(np.median(nearest))))), 1
    )
