"""The work on a reference, which is done once for all frames."""

from dataclasses import dataclass

import numpy as np

from ovito_dld.analysis.crystals import find_crystal, measure_texture, refined
from ovito_dld.fits.least_squares import deformation_of
from ovito_dld.frames.frame import Frame
from ovito_dld.frames.matching import require_unique_identifiers
from ovito_dld.lattices.catalogue import Crystal
from ovito_dld.neighborhoods.by_order import BondsByOrder, NeighborLists, Radii
from ovito_dld.neighborhoods.measured import as_surface, window_radii
from ovito_dld.neighborhoods.shells import bulk_radius, first_minimum
from ovito_dld.neighborhoods.survey import Survey, rough_spacing, survey_frame
from ovito_dld.pairing.lattice import LatticePairing, pair_by_lattice
from ovito_dld.pairing.orientations import ANY_VARIANT
from ovito_dld.pairing.templates import (
    Template,
    crystal_template,
    distinct_sites,
    make_template,
    pairing_angle,
)
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.types import Array, Steps
from ovito_dld.status import Status

RESCALED = 1.5  # a ratio of spacings that no crystal is strained by

# Non-affine misses of an atom's bonds, relative to their length.
DEFECT_MISS = 0.06  # beyond a relaxed random alloy, and below a bcc screw core
RELAXED_MISS = 0.003  # around a vacancy: the crystal has given way, and not just lost an atom
STRAINED_MISS = 2e-4  # non-rigid: a block that differs from the catalogue's crystal


@dataclass(frozen=True)
class Environments:
    """What a reference offers to pair with."""

    own: Template | None  # each atom's own; None if the reference has defects
    ideal: Template | None  # None if the reference is no crystal
    crystal: Crystal | None  # with exact constants
    axes: Array | None  # the rotation from the lattice's axes to the reference's, if there is one
    stretch: Array | None = None  # from `ideal` to `crystal`; None if it is the reference's own


class Reference:
    """Build it with `prepare_reference`."""

    def __init__(
        self, survey: Survey, crystal: Crystal | None, parameters: Parameters, lists: NeighborLists
    ) -> None:
        self.frame, self.survey, self.crystal = survey.frame, survey, crystal
        self._parameters, self._lists = parameters, lists
        self._identity: BondsByOrder | None = None
        self._fixed: BondsByOrder | None = None
        self._environments: Environments | None = None

    @property
    def crystalline(self) -> bool:
        """Plain simple cubic points are a measured grid, unless the user says otherwise."""
        if self.crystal is None:
            return False
        return self.crystal.lattice.name != "sc" or self._parameters.lattice == "sc"

    def rescaled_survey(self, frame: Frame) -> Steps[Survey | None]:
        """A survey of `frame` if its spacing is far from the reference's, else None."""

        def far(spacing: float) -> bool:
            return not 1 / RESCALED < spacing / self.survey.spacing < RESCALED

        if not far((yield from rough_spacing(frame))):
            return None
        survey = yield from survey_frame(frame)
        return survey if far(survey.spacing) else None

    def identity_bonds(self) -> Steps[BondsByOrder]:
        if self._identity is None:
            if self.crystal is not None and self.crystalline:
                radii = (yield from crystal_template(self.crystal, 0)).standard.radii
            else:
                survey = as_surface(self.survey)
                radii = Radii(survey, first_minimum(survey), survey.spacing)
            radii = yield from window_radii(radii, self._parameters.strain_window)
            radii = radii.with_cutoff(self._parameters.cutoff)
            self._identity = BondsByOrder(self.frame, radii, self._lists, grow=True)
        return self._identity

    def bonds_within(self, radii: Radii) -> BondsByOrder:
        if self._fixed is None or self._fixed.radii is not radii:
            self._fixed = BondsByOrder(self.frame, radii, self._lists, grow=False)
        return self._fixed

    def environments(self) -> Steps[Environments]:
        if self._environments is None:
            yield "Examining the reference"
            if self.crystal is None:
                self._environments = yield from self._of_unknown_lattice()
            else:
                self._environments = yield from self._of_crystal(self.crystal)
        return self._environments

    def _of_unknown_lattice(self) -> Steps[Environments]:
        survey = self.survey
        cutoff = yield from bulk_radius(survey, 2, first_minimum(survey))
        radii = Radii(survey, cutoff, survey.spacing)
        standard = self.bonds_within(radii)
        bonds = yield from standard.of(1)
        common = distinct_sites(bonds, survey.points, 1e-3 * survey.spacing)
        angle = pairing_angle(bonds, survey.points)
        own = make_template(standard, self._parameters.cutoff, angle, common)
        repeats = len(common) and (self.frame.pbc.any() or 2 * len(common) < len(survey.points))
        return Environments(own, own if repeats else None, None, None)

    def _of_crystal(self, rough: Crystal) -> Steps[Environments]:
        cutoff, points = self._parameters.cutoff, self.survey.points
        template = yield from crystal_template(rough, 0)
        standard = self.bonds_within(template.standard.radii)
        pairing = yield from pair_by_lattice(template, standard, ANY_VARIANT, 0, deformation_of)
        if pairing.grains.fit_poorly and self._parameters.lattice == "auto":
            unknown = yield from self._of_unknown_lattice()  # A sublattice may look familiar.
            if unknown.ideal is not None or not pairing.grains.labels.any():
                return unknown
        texture = yield from measure_texture(pairing, rough.lattice.hexagonal)
        crystal = refined(rough, texture.stretch, self._parameters)
        axes = texture.rotations[1] if len(texture.rotations) == 2 else None
        ideal = make_template(template.standard, cutoff, template.angle, template.common)
        stretch = crystal.stretch / rough.stretch
        if (yield from _has_defects(pairing)):
            return Environments(None, ideal, crystal, axes, stretch)
        bonds = yield from standard.of(1)
        common = distinct_sites(bonds, points, 0.3 * rough.spacing)
        own = make_template(standard, cutoff, template.angle, common)
        strained = np.median(pairing.grains.matches.misses[points, 1]) > STRAINED_MISS
        if strained and not (self._parameters.lattice_constant or self._parameters.c_over_a):
            exact = distinct_sites(bonds, points, 1e-3 * rough.spacing)
            if 0 < len(exact) <= len(common):
                block = make_template(standard, cutoff, template.angle, exact)
                return Environments(own, block, crystal, axes)
        return Environments(own, ideal, crystal, axes, stretch)


def prepare_reference(
    frame: Frame, parameters: Parameters, structures: Array | None = None
) -> Steps[Reference]:
    yield "Surveying the reference"
    require_unique_identifiers(frame, "reference")
    survey = yield from survey_frame(frame.as_sheet())
    lists = NeighborLists()
    crystal = yield from find_crystal(survey, parameters, structures, lists)
    return Reference(survey, crystal, parameters, lists)


def _has_defects(pairing: LatticePairing) -> Steps[bool]:
    """Whether the reference's own environments would print a ghost. Surfaces do not count."""
    yield 0.0
    grains = pairing.grains
    bonds = yield from pairing.current.of(1)
    counts = bonds.counts
    lacking = (yield from pairing.template.standard.of(1)).counts.max() - counts
    unpaired, _, misses = grains.matches.misses.T
    inside = lacking <= 0
    if len(grains.orientations) != 2 or np.any(pairing.status == Status.GRAIN_BOUNDARY):
        return True
    if np.any(unpaired[grains.labels > 0] > 0) or np.any(misses[inside] > DEFECT_MISS):
        return True
    atoms = np.flatnonzero((lacking == 1) & (misses > RELAXED_MISS))
    rows, neighbors = bonds.reached(atoms)
    return bool(np.any(np.bincount(rows, lacking[neighbors] > 1, len(atoms)) == 0))
