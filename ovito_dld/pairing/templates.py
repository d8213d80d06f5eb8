"""The environments that bonds are paired with: those of a reference, or of an ideal crystal."""

from dataclasses import dataclass, field, replace

import numpy as np

from ovito_dld.frames.frame import unit
from ovito_dld.lattices.catalogue import Crystal
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.neighborhoods.by_order import BondsByOrder, NeighborLists, Radii
from ovito_dld.neighborhoods.survey import survey_frame
from ovito_dld.pairing.hartley_mishin import NEVER_CLEAR, clear_cosine
from ovito_dld.pairing.matcher import Sites
from ovito_dld.runtime.types import Array, Steps

MOST_SITES = 32


@dataclass(frozen=True)
class Template:
    """Grains are found with the standard cutoff and angle, whatever the user has chosen."""

    standard: BondsByOrder
    chosen: BondsByOrder  # the same object, unless the user gave a cutoff
    angle: float  # the standard one
    common: Array  # one point of each kind of site
    _clear: dict[BondsByOrder, float | None] = field(default_factory=dict)

    def sites(self, environments: BondsByOrder, own: Array) -> Steps[Sites]:
        """From the `standard` or the `chosen` environments. `own` holds each atom's, or nothing."""
        bonds = yield from environments.of(1)
        if environments not in self._clear:  # Finding it pays only if more frames follow.
            self._clear[environments] = None
        elif self._clear[environments] is None:
            self._clear[environments] = yield from clear_cosine(bonds)
        # With a single kind of site, an atom's own is as good as any.
        common = self.common if len(self.common) > 1 or not len(own) else self.common[:0]
        return Sites(bonds, own, common, self._clear[environments] or NEVER_CLEAR)


def make_template(standard: BondsByOrder, cutoff: float, angle: float, common: Array) -> Template:
    chosen = standard.at(standard.radii.with_cutoff(cutoff))
    return Template(standard, chosen, angle, common)


def crystal_template(crystal: Crystal, cutoff: float) -> Steps[Template]:
    cell = replace(crystal.unit_cell(), normal=None)
    standard_cutoff = crystal.lattice.cutoff_ratio * crystal.spacing
    radii = Radii((yield from survey_frame(cell)), standard_cutoff, crystal.spacing)
    standard = BondsByOrder(cell, radii, NeighborLists(), grow=False)
    return make_template(standard, cutoff, crystal.lattice.max_angle, np.arange(len(cell)))


def distinct_sites(bonds: Bonds, points: Array, tolerance: float) -> Array:
    """One of `points` for each kind of environment; none if there are too many kinds.

    An environment that only lacks some bonds of another, as at a surface, is of its kind.
    """
    points = points[np.argsort(-bonds.counts[points], kind="stable")]
    vectors = bonds.by_distance(points)[1]
    sites: list[int] = []
    while len(points):
        if len(sites) == MOST_SITES:
            return points[:0]
        sites.append(points[0])
        model = vectors[0][~np.isnan(vectors[0, :, 0])]
        gaps = np.square(vectors).sum(axis=2)[..., None] - 2 * vectors @ model.T
        gaps = (gaps + np.square(model).sum(axis=1)).min(axis=2, initial=np.inf)
        others = np.any((gaps > tolerance**2) & ~np.isnan(vectors[..., 0]), axis=1)
        points, vectors = points[others], vectors[others]
    return np.array(sites, dtype=np.int64)


def pairing_angle(bonds: Bonds, points: Array) -> float:
    """Just under half the typical least angle between two bonds, as 27° is in fcc."""
    directions = unit(bonds.by_distance(points[:100])[1])
    cosines = np.nan_to_num(directions @ directions.transpose(0, 2, 1), nan=-1)
    nearest = np.where(cosines < 0.999, cosines, -1).max(axis=(1, 2))
    return round(min(27.0, 0.45 * float(np.degrees(np.arccos(np.median(nearest))))), 1)
