"""Choose the correspondence for a frame, and pair its bonds."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ovito_dld.analysis.crystals import find_crystal, measure_texture, refined
from ovito_dld.analysis.reference import Environments, Reference
from ovito_dld.errors import DLDError
from ovito_dld.fits.least_squares import deformation_of
from ovito_dld.fits.sheets import SheetPairing
from ovito_dld.frames.frame import Frame
from ovito_dld.frames.matching import match_particles, require_unique_identifiers
from ovito_dld.lattices.catalogue import Crystal
from ovito_dld.lattices.miller import parse_orientation
from ovito_dld.neighborhoods.by_order import BondsByOrder, NeighborLists
from ovito_dld.neighborhoods.survey import survey_frame
from ovito_dld.pairing.guesses import LocalRotations
from ovito_dld.pairing.identity import matched_status, pair_by_identity
from ovito_dld.pairing.lattice import LatticePairing, pair_by_lattice
from ovito_dld.pairing.orientations import ANY_VARIANT, Expectation, misorientation, spread
from ovito_dld.pairing.paired import Pairing
from ovito_dld.pairing.templates import Template, crystal_template
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.types import Array, Steps

ALIGNED = 2.0  # degrees within which a grain is taken to have the reference's orientation


@dataclass
class Correspondence:
    """A frame's pairing, and what was chosen for it."""

    pairing: Pairing
    name: str
    cutoff: float
    max_angle: float = 0.0
    crystal: Crystal | None = None
    grains: Array | None = None  # per atom, its grain
    axes: Array | None = None  # per grain, the rotation from the lattice's axes to those of p
    notes: list[str] = field(default_factory=list)
    same_atoms: bool = False  # whether the reference holds the atoms of the frame


@dataclass
class Comparison:
    """Pairs one frame after another with a reference, or each with its ideal crystal."""

    parameters: Parameters
    lists: NeighborLists
    reference: Reference | None = None
    foreign: bool = False  # whether the reference may be a block of other atoms

    def pair(self, frame: Frame, structures: Array | None = None) -> Steps[Correspondence]:
        yield "Matching the frames"
        require_unique_identifiers(frame, "current frame")
        reference, wanted = self.reference, self.parameters.correspondence
        if reference is None:
            if wanted in ("identity", "lattice"):
                raise DLDError(
                    f"The {wanted} correspondence needs a reference. Give one, or choose ideal."
                )
            return (yield from self._alone(frame, structures))
        frame = frame if reference.frame.normal is None else frame.as_sheet()
        if wanted == "identity" or (wanted == "auto" and not (yield from self._is_crystal(frame))):
            result = yield from self.by_identity(frame)
        else:
            result = yield from self._by_environments(frame, reference)
        if reference.frame.normal is not None:
            result.pairing = SheetPairing(result.pairing, reference.frame.normal, frame.normal)
        if result.name != "ideal" and _same_configuration(frame, reference.frame):
            result.notes.append(
                "This frame is compared with itself, so F1 is the identity and G is zero. "
                "Go to another frame, or choose another reference."
            )
        return result

    def by_identity(self, frame: Frame) -> Steps[Correspondence]:
        reference = self.reference
        assert reference is not None
        match = _required_match(frame, reference.frame)
        yield "Finding neighbours"
        own = yield from reference.identity_bonds()
        radii = own.radii
        if (survey := (yield from reference.rescaled_survey(frame))) is not None:
            radii = radii.rescaled(survey, survey.spacing / reference.survey.spacing)
        current = BondsByOrder(frame, radii, self.lists, grow=True)
        pairing = yield from pair_by_identity(own, current, match)
        crystal = reference.crystal if reference.crystalline else None
        return Correspondence(
            pairing, "identity", (yield from own.radii.of(1)), crystal=crystal, same_atoms=True
        )

    def _is_crystal(self, frame: Frame) -> Steps[bool]:
        """Whether the reference is a known crystal, or a unit cell of any."""
        assert self.reference is not None
        if self.reference.crystalline:
            return True
        if not self.foreign or 2 * len(self.reference.frame) > len(frame):
            return False
        periodic = self.reference.frame.pbc.any()
        return bool(periodic) and (yield from self.reference.environments()).ideal is not None

    def _alone(self, frame: Frame, structures: Array | None) -> Steps[Correspondence]:
        parameters = self.parameters
        survey = yield from survey_frame(frame)
        rough = yield from find_crystal(survey, parameters, structures, self.lists)
        if rough is None:
            raise DLDError(
                "There is no reference, and no known crystal to take an ideal lattice from. "
                "Give a reference frame, file or unit cell, or name the lattice."
            )
        _require_like_spacing(refined(rough, np.ones(3), parameters).spacing, rough.spacing)
        template = yield from crystal_template(rough, parameters.cutoff)
        given = self._given_orientation(rough)
        expected = ANY_VARIANT if given is None else Expectation(given, firm=True)
        pairing = yield from self._pair(template, frame, expected)
        texture = yield from measure_texture(pairing, rough.lattice.hexagonal)
        crystal = refined(rough, texture.stretch, parameters)
        axes, notes = _grain_axes(texture.rotations, given, always=True)
        maps = axes * (crystal.stretch / rough.stretch)
        return self._described(replace(pairing, maps=maps), "ideal", crystal, axes, notes)

    def _by_environments(self, frame: Frame, reference: Reference) -> Steps[Correspondence]:
        environments = yield from reference.environments()
        template = environments.own or environments.ideal
        assert template is not None
        if (survey := (yield from reference.rescaled_survey(frame))) is not None:
            _require_like_spacing(reference.survey.spacing, survey.spacing)
        match = (match_particles if self.foreign else _required_match)(frame, reference.frame)
        guesses = None
        yield 0.0
        if not self.foreign or np.mean(match >= 0) > 0.9:
            radii = template.standard.radii
            bonds = yield from reference.bonds_within(radii).of(1)
            guesses = LocalRotations(reference.frame, bonds, frame, match, radii.spacing)
            if self.foreign and np.isnan(guesses(spread(np.arange(len(frame))))).mean() > 0.5:
                guesses = None
        if guesses is None or environments.own is None or self.parameters.correspondence == "ideal":
            result = yield from self._by_block(frame, environments, guesses)
            return replace(result, same_atoms=guesses is not None)
        yield 0.0
        current = BondsByOrder(frame, template.standard.radii, self.lists, grow=False)
        status = yield from matched_status(template.standard, current, match)
        expected = Expectation(firm=True, local=guesses)
        pairing = yield from self._pair(
            template, frame, expected, np.where(status, -1, match), status
        )
        axes = environments.axes
        axes = None if axes is None else np.tile(axes, (len(pairing.grains.orientations), 1, 1))
        result = self._described(pairing, "lattice", environments.crystal, axes, [])
        return replace(result, same_atoms=True)

    def _by_block(
        self, frame: Frame, environments: Environments, guesses: LocalRotations | None
    ) -> Steps[Correspondence]:
        """Ideal environments, with the reference's constants."""
        template, crystal = environments.ideal, environments.crystal
        if template is None:
            raise DLDError(
                "The reference has other atoms than this frame and is no perfect crystal, so the "
                "frames cannot be matched. Give a reference with the same particle identifiers, "
                "or a unit cell."
            )
        # `known` is the orientation at which the template lies in the reference.
        known = None if environments.axes is None else Rotation.from_matrix(environments.axes)
        inner: Rotation | None = Rotation.identity()  # from the lattice's axes to the template's
        if environments.stretch is None:
            inner, known = known, inner
        given = None if crystal is None else self._given_orientation(crystal)
        if given is not None and inner is not None:
            prior = (Rotation.from_quat(given) * inner.inv()).as_quat()
            expected, always = Expectation(prior, firm=True), True
        elif known is not None:
            prior, always = known.as_quat(), guesses is not None
            expected = Expectation(prior, always, guesses and guesses.after(known))
        else:
            prior, always, expected = None, False, ANY_VARIANT
        pairing = yield from self._pair(template, frame, expected)
        texture = yield from measure_texture(pairing, hexagonal=False)
        maps, notes = _grain_axes(texture.rotations, prior, always, by_user=given is not None)
        axes = None if inner is None else maps @ inner.as_matrix()
        if environments.stretch is not None:
            maps = maps * environments.stretch
        if environments.own is None:
            notes.append(
                "The reference holds defects or thermal noise, which would show in G, "
                "so ideal environments with its lattice constants are used instead."
            )
        return self._described(replace(pairing, maps=maps), "ideal", crystal, axes, notes)

    def _given_orientation(self, crystal: Crystal) -> Array | None:
        if not self.parameters.orientation.strip():
            return None
        return Rotation.from_matrix(
            parse_orientation(self.parameters.orientation, crystal)
        ).as_quat()

    def _pair(
        self, template: Template, frame: Frame, expected: Expectation, *own: Array
    ) -> Steps[LatticePairing]:
        yield "Pairing bonds"
        current = BondsByOrder(frame, template.standard.radii, self.lists, grow=False)
        angle = self.parameters.max_angle
        return (
            yield from pair_by_lattice(template, current, expected, angle, deformation_of, *own)
        )

    def _described(
        self,
        pairing: LatticePairing,
        name: str,
        crystal: Crystal | None,
        axes: Array | None,
        notes: list[str],
    ) -> Correspondence:
        labels = pairing.grains.labels
        if not labels.any():
            notes.append(
                "No part of this frame fits the lattice. If it has melted or transformed, "
                "choose the identity or the ideal correspondence."
            )
        elif pairing.grains.fit_poorly:
            notes.append(
                "Most atoms fit the lattice poorly. If the crystal is of another kind, "
                "give its unit cell as the reference."
            )
        angle = self.parameters.max_angle or pairing.template.angle
        cutoff = pairing.current.radii.start
        return Correspondence(pairing, name, cutoff, angle, crystal, labels, axes, notes)


def _grain_axes(
    rotations: Array, prior: Array | None, always: bool, by_user: bool = True
) -> tuple[Array, list[str]]:
    """Each grain's own orientation; but `prior` where it is near, or `always` for one grain."""
    if prior is None or len(rotations) < 2:
        return rotations, []
    turns = Rotation.from_matrix(rotations).as_quat()
    angles = misorientation(turns, prior)
    taken, notes = angles < ALIGNED, []
    if always:
        grain = 1 + int(angles[1:].argmin()) if by_user else 1
        taken |= misorientation(turns, turns[grain]) < ALIGNED
        if by_user and angles[grain] > 10:
            notes.append(
                f"The crystal is turned {angles[grain]:.0f}° from the given orientation, and F1 "
                "shows that rotation. Leave the orientation empty to find it from the data."
            )
    return np.where(taken[:, None, None], Rotation.from_quat(prior).as_matrix(), rotations), notes


def _required_match(frame: Frame, reference: Frame) -> Array:
    match = match_particles(frame, reference)
    if np.all(match < 0):
        if frame.identifiers is None or reference.identifiers is None:
            counts = f"{len(frame)} and {len(reference)}"
            cause = f"they have {counts} particles, and no identifiers in common"
        else:
            cause = "they have no particle identifier in common"
        raise DLDError(
            f"The frame and the reference cannot be matched: {cause}. Save both with the same "
            "identifiers, or for a crystal choose the ideal correspondence."
        )
    return match


def _require_like_spacing(expected: float, found: float) -> None:
    if not 0.4 < found / expected < 5:  # wide enough for a melt or a vapour
        raise DLDError(
            f"Neighbours lie {found:.4g} apart in this frame, but {expected:.4g} in the reference "
            "lattice. Give both in the same length unit, or choose the identity correspondence."
        )


def _same_configuration(frame: Frame, reference: Frame) -> bool:
    return np.array_equal(frame.cell, reference.cell) and all(
        np.array_equal(frame.positions[rows], reference.positions[rows], equal_nan=True)
        for rows in (slice(100), slice(None))
    )
