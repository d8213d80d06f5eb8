"""Choose the correspondence for a frame, and pair its bonds.

Solutes are set aside first. Then a frame either follows its particles, `by_identity`, or is paired
with its crystals. A reference only says which crystals these are, and how they lay before.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ovito_dld.analysis.compatibility import (
    match_hosts,
    require_like_spacing,
    required_match,
    same_configuration,
)
from ovito_dld.analysis.crystal_pairing import (
    CrystalPairing,
    Ideal,
    pair_with_crystals,
    use_crystal,
)
from ovito_dld.analysis.reference import Reference, steadied
from ovito_dld.crystals.catalogue import with_constants
from ovito_dld.crystals.crystal import Crystal
from ovito_dld.crystals.miller import parse_orientation
from ovito_dld.crystals.quaternions import product, quaternions_of
from ovito_dld.errors import DLDError
from ovito_dld.fits.crystal_sheets import CrystalSheet
from ovito_dld.fits.sheets import SheetPairing
from ovito_dld.frames.frame import Frame
from ovito_dld.frames.matching import require_unique_identifiers
from ovito_dld.frames.species import of_types
from ovito_dld.grains.recognition import evenly_among
from ovito_dld.grains.seams import find_seams
from ovito_dld.lattices.core_shell import SHELL, with_shell_type
from ovito_dld.lattices.fitting import find_nucleus
from ovito_dld.lattices.material import find_material, further_solutes, require_named_solutes
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.neighborhoods.by_order import BondsByOrder, NeighborLists
from ovito_dld.pairing.axes import Expectation
from ovito_dld.pairing.identity import pair_by_identity
from ovito_dld.pairing.lattice import SameAtoms
from ovito_dld.pairing.local_rotations import LocalRotations
from ovito_dld.pairing.paired import Pairing, first_status
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.types import Indices, Labels, Quaternions, Steps
from ovito_dld.status import Environment, Status

# Shares of the atoms.
MATCHED = 0.9  # which a separate file must hold, to be of the same atoms
INTACT_IN_FILE = 0.5  # which must also have kept their neighbours, in a separate file
INTACT_IN_ORDER = 0.1  # and in a trajectory without identifiers, to trust its order
POORLY_RECOGNIZED = 0.15

NOTED_TURN = 10.0  # degrees from the user's orientation

SELF_COMPARISON = (
    "This frame is compared with itself, so F1 is the identity and G is zero. "
    "Go to another frame, or choose another reference."
)


@dataclass
class Correspondence:
    """A frame's pairing, and what was chosen for it."""

    pairing: Pairing
    name: str
    cutoff: float
    crystal: Crystal | None = None
    lattice: CrystalPairing | None = None  # unless by identity
    max_angle: float = 0.0
    notes: list[str] = field(default_factory=list)
    solutes: set[str] = field(default_factory=set)
    host: Frame | None = None  # the frame without them
    match: Indices | None = None  # per atom its index in the reference, if that has the same atoms
    seams: list[int] = field(default_factory=list)  # the cell vectors that are periodic by mistake


@dataclass
class Comparison:
    """Pairs one frame after another with a reference, or each with its ideal crystal."""

    parameters: Parameters
    neighbor_lists: NeighborLists
    reference: Reference | None = None
    separate: bool = False  # whether the reference is a file of its own, which may hold other atoms

    def pair(self, frame: Frame, structures: Labels | None = None) -> Steps[Correspondence]:
        yield "Matching the frames"
        require_unique_identifiers(frame, "current frame")
        reference, parameters = self.reference, self.parameters
        frames = [frame] if reference is None else [frame, reference.frame]
        require_named_solutes(parameters.solutes, frames)
        if frames[-1].normal is not None:
            frame = frame.as_sheet()
        shelled = reference is None or SHELL in reference.material.solutes
        if shelled and parameters.solutes.strip() == "auto":
            frame = yield from with_shell_type(frame)
        if reference is None:
            ideal = yield from self._own_ideal(frame, structures)
            solutes, host = ideal.material.solutes, ideal.material.sample.frame
            status = first_status((Status.NON_FINITE_POSITION, ~host.finite), beside=host.positions)
            result = yield from self._by_lattice(host, status, ideal)
        else:
            solutes = yield from further_solutes(frame, reference.material, parameters.solutes)
            host = frame.without(solute := of_types(frame, solutes))
            match = match_hosts(host, solute, reference)
            if parameters.correspondence == "identity" or (
                parameters.correspondence == "auto" and not self._is_crystal(frame)
            ):
                result = yield from self.by_identity(
                    host, required_match(match, host, reference.frame)
                )
            else:
                result = yield from self._by_reference(host, match, reference)
            if result.name != "ideal" and same_configuration(host, reference.frame):
                result.notes.append(SELF_COMPARISON)
        if solutes:
            result.pairing.status[of_types(frame, solutes)] = Status.SOLUTE
        return replace(result, solutes=solutes, host=host)

    def by_identity(self, frame: Frame, match: Indices) -> Steps[Correspondence]:
        reference = self.reference
        assert reference is not None
        yield "Finding neighbours"
        own = yield from reference.identity_bonds()
        radii = own.radii
        if (sample := (yield from reference.rescaled_sample(frame))) is not None:
            radii = radii.rescaled(sample, sample.spacing / reference.sample.spacing)
        current = BondsByOrder(frame, radii, self.neighbor_lists, grow=True)
        pairing: Pairing = yield from pair_by_identity(own, current, match)
        if reference.frame.normal is not None:
            pairing = SheetPairing(pairing, reference.frame.normal, frame.normal)
        crystal = reference.crystal if reference.crystalline else None
        cutoff = yield from own.radii.of(1)
        return Correspondence(pairing, "identity", cutoff, crystal, match=match)

    def _is_crystal(self, frame: Frame) -> bool:
        """Whether the reference is a crystal, or small enough to be meant as a unit cell."""
        reference = self.reference
        assert reference is not None
        small = self.separate and 2 * len(reference.frame) <= len(frame)
        unit_cell = small and reference.frame.pbc.any() and reference.crystal is not None
        return reference.crystalline or bool(unit_cell)

    def _own_ideal(self, frame: Frame, structures: Labels | None) -> Steps[Ideal]:
        """Without a reference, the frame's own crystals."""
        parameters = self.parameters
        if parameters.correspondence in ("identity", "lattice"):
            raise DLDError(
                f"The {parameters.correspondence} correspondence needs a reference. "
                "Give one, or choose ideal."
            )
        material = yield from find_material(frame, parameters, structures)
        if not material.crystals:
            material.crystals, material.barred = (yield from find_nucleus(material.sample)), [set()]
        if not material.crystals:
            raise DLDError(
                "There is no reference, and no known crystal to take an ideal lattice from, nor "
                "one that repeats often enough to be learnt. Give a reference frame, file or unit "
                "cell, or name the lattice."
            )
        if len(material.crystals) == 1:
            material.crystals = [
                (yield from steadied(material.crystals[0], material.sample, self.neighbor_lists))
            ]
        crystal = material.crystals[0]
        require_like_spacing(self._with_constants(crystal).spacing, crystal.spacing)
        return Ideal(material, expected=self._given_orientation(crystal) or Expectation())

    def _by_reference(
        self, frame: Frame, match: Indices, reference: Reference
    ) -> Steps[Correspondence]:
        lattice = yield from reference.lattice()
        material, crystal = lattice.material, lattice.material.crystals[0]
        if (sample := (yield from reference.rescaled_sample(frame))) is not None:
            require_like_spacing(reference.sample.spacing, sample.spacing)
        if not self.separate:
            required_match(match, frame, reference.frame)
        bonds, coincident = yield from reference.within(crystal.cutoff)
        local = yield from self._local_rotations(frame, match, bonds)
        own = local is not None and lattice.perfect and self.parameters.correspondence != "ideal"
        if not own and reference.crystal is None:
            raise DLDError(
                "The reference has other atoms than this frame and is no perfect crystal, so the "
                "frames cannot be matched. Give a reference with the same particle identifiers, "
                "or a unit cell."
            )

        def carried(atoms: Indices) -> Quaternions:
            assert local is not None and lattice.turn is not None
            bent = (
                lattice.turn
                if lattice.bends is None
                else product(lattice.bends[match[atoms]], lattice.turn)
            )
            return product(local(atoms), bent)

        def own_bonds(radius: float) -> Steps[Bonds]:
            return (yield from reference.within(radius))[0]

        related = local is not None or not self.separate
        known = local is not None and lattice.turn is not None
        expected = Expectation(lattice.turn, related, lattice.strain, carried if known else None)
        ideal = Ideal(material, material.crystals, expected, None, lattice.radii)
        causes = [(Status.NON_FINITE_POSITION, ~frame.finite)]
        if own:
            ideal.same = SameAtoms(
                match, own_bonds, np.empty((0, 4)) if lattice.bends is None else lattice.bends
            )
            causes += [
                (Status.NOT_IN_REFERENCE, match < 0),
                (Status.NON_FINITE_POSITION, ~reference.frame.finite[match]),
                (Status.COINCIDENT, coincident[match]),
            ]
        elif (given := self._given_orientation(crystal)) is not None:
            ideal.expected = given
        result = yield from self._by_lattice(
            frame, first_status(*causes, beside=frame.positions), ideal
        )
        if not lattice.perfect:
            result.notes.append(
                "The reference holds defects, grains or thermal noise, which would show in G, "
                "so ideal environments with its lattice constants are used instead."
            )
        elif local is None and not self.separate:
            result.notes.append(
                "The frames have no identifiers, and their atoms are in another order, so ideal "
                "environments with the reference's lattice constants are used."
            )
        return replace(result, match=match if related else None)

    def _local_rotations(
        self, frame: Frame, match: Indices, bonds: Bonds
    ) -> Steps[LocalRotations | None]:
        """How each atom has turned, or None if the reference does not hold the same atoms."""
        reference = self.reference
        assert reference is not None
        yield 0.0
        if self.separate and np.mean(match[frame.finite] >= 0) <= MATCHED:
            return None
        local = LocalRotations(reference.frame, bonds, frame, match, reference.sample.spacing)
        identified = frame.identifiers is not None and reference.frame.identifiers is not None
        if identified and not self.separate:
            return local
        intact = np.mean(~np.isnan(local(evenly_among(frame.finite))[:, 0]))
        return local if intact >= (INTACT_IN_FILE if self.separate else INTACT_IN_ORDER) else None

    def _by_lattice(self, frame: Frame, status: Labels, ideal: Ideal) -> Steps[Correspondence]:
        parameters = self.parameters
        found = yield from pair_with_crystals(frame, status, ideal, parameters, self.neighbor_lists)
        if ideal.same is None:
            use_crystal(found, 0, self._with_constants(found.crystals[0]))
        grains, crystal, notes = found.pairing.grains, found.crystals[0], list(ideal.material.notes)
        placed = np.count_nonzero(grains.labels > 0)
        if not placed:
            notes.append(
                "No part of this frame fits the lattice. If it has melted or transformed, "
                "choose the identity or the ideal correspondence."
            )
        elif crystal.name != "none" and (
            np.count_nonzero(grains.environments != Environment.DEFECT) < POORLY_RECOGNIZED * placed
        ):
            notes.append(
                "Most atoms fit the lattice poorly. If the crystal is of another kind, "
                "give its unit cell as the reference."
            )
        if parameters.orientation.strip() and ideal.same is None and found.turned > NOTED_TURN:
            notes.append(
                f"The crystal is turned {found.turned:.0f}° from the given orientation, and F1 "
                "shows that rotation. Leave the orientation empty to find it from the data."
            )
        seams = find_seams(frame, grains)
        return Correspondence(
            CrystalSheet(found.pairing) if crystal.planar else found.pairing,
            "ideal" if ideal.same is None else "lattice",
            found.pairing.radii[0].start,
            None if crystal.name == "none" else crystal,
            found,
            parameters.max_angle or crystal.max_angle,
            notes + seams.notes,
            seams=seams.cuts,
        )

    def _with_constants(self, crystal: Crystal) -> Crystal:
        return with_constants(crystal, self.parameters.lattice_constant, self.parameters.c_over_a)

    def _given_orientation(self, crystal: Crystal) -> Expectation | None:
        if not self.parameters.orientation.strip():
            return None
        axes = parse_orientation(self.parameters.orientation, self._with_constants(crystal))
        return Expectation(quaternions_of(axes), binding=True)
