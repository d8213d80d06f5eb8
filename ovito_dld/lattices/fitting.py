"""The crystal that a sample shows: one of the catalogue if that fits, or else a learnt one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.catalogue import CATALOGUE, with_constants
from ovito_dld.crystals.crystal import Crystal, shape_of
from ovito_dld.crystals.quaternions import misorientation
from ovito_dld.grains.boundaries import are_twins
from ovito_dld.grains.environments import environments_of, sites_of_kinds
from ovito_dld.grains.recognition import (
    Recognition,
    evenly,
    evenly_among,
    paired_with_ideal,
    recognized_sample,
)
from ovito_dld.lattices.identify import likely_structure, ordered_form, sized_to
from ovito_dld.lattices.learnt import plain_crystal, symmetric_crystal
from ovito_dld.lattices.periods import find_cell
from ovito_dld.neighborhoods.sampling import NeighborSample, neighbors_within
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.types import Labels, Quaternions, Steps, Tensors, Vectors

# A crystal goes by a name of the catalogue while its principal stretches differ by less than:
MOST_STRAIN = 0.065  # more than a metal bears without flowing; indium has 0.076
MOST_UNIFORM_STRAIN = 0.03  # where it is free of defects and heat, and strained along its axes
# In units of the spacing.
MOST_SHIFT = 0.04  # of the sublattices against each other
UNIFORM = 1e-3  # the scatter of the bonds in a crystal without defects or heat
SYMMETRY_TOLERANCES = (1e-3, 0.06)  # the least and the most
STRAIN_PER_SCATTER = 2.0

# Of the atoms on sites: with more in faults, these may be an ordered stacking.
STACKED, STACKED_METAL = 0.1, 0.42
UNYIELDED = 0.85  # of the well surrounded atoms: the lattice sites of a crystal that has not flowed
EXPLAINED = 0.65  # of a sample; if a crystal explains less, another may do better
LEAST_SHARE = 0.25  # of a sample, which a learnt crystal must explain
ONE_GRAIN = 10.0  # degrees from the prevailing orientation, within which atoms refine a crystal
PATCH_SIZES = (250, 1500, 6000)  # atoms; the largest shows translations of some five bonds
CENTERS = 4
# Of a patch, the share that a further phase must fill to be learnt there, and to try a larger one.
LEAST_FILLED = 0.7
WELL_FILLED = 0.95
BEST_SURROUNDED = 0.3  # the quantile of the atoms that lies inside even a thin body
CENTERED = 0.75  # the quantile of the mean bond's length up to which an atom may centre a patch
NUCLEUS_PROBES = 4000
NUCLEUS_NEIGHBORS = 4  # of each probe that matches, and
NUCLEUS_SHARE = 0.15  # the share of these that must match too
LEAST_NUCLEUS = 20  # atoms
RANK_TOLERANCE = 1e-8  # a common shift of all sites changes no bond


class Fit(NamedTuple):
    """A crystal, laid on the atoms of a sample: q ≈ R · stretch · (p + the shifts of its ends)."""

    found: Recognition
    prevailing: Quaternions  # the orientation of the grain that was fitted
    stretch: Tensors
    shifts: Vectors  # per site
    scatter: float  # of the bonds about that, in spacings
    aligned: float = 0.0  # the share of the atoms on lattice sites in the prevailing orientation

    @property
    def share(self) -> float:
        """Of the atoms: those on a site, with no bond to spare."""
        return float(np.mean((self.found.kinds >= 0) & (self.found.strays == 0)))

    @property
    def vacant(self) -> int:
        """The bonds that even the best surrounded atoms lack."""
        lacking = self.found.lacking[self.found.kinds >= 0]
        return int(np.quantile(lacking, BEST_SURROUNDED)) if len(lacking) else 0


class Finding(NamedTuple):
    crystal: Crystal
    note: str = ""


def find_crystal(
    sample: NeighborSample,
    parameters: Parameters,
    structures: Labels | None = None,
    learn: bool = True,
) -> Steps[Finding | None]:
    """The prevailing crystal, with constants to about 1 %. `structures` are from upstream."""
    yield "Identifying the crystal"
    if parameters.lattice != "auto":
        named = yield from _from_catalogue(CATALOGUE[parameters.lattice].structure, sample)
        return Finding(_as_compound(named[0], parameters.lattice))
    likely = likely_structure(sample, structures)
    if likely is None:
        learnt = (yield from learn_crystal(sample)) if learn else None
        if learnt is None or learnt.name not in CATALOGUE:
            return None if learnt is None else Finding(learnt)
        likely = learnt.name, sample
    crystal, fit = yield from _from_catalogue(*likely)
    compound = ordered_form(likely[1], crystal)
    crystal = _as_compound(crystal, compound) if compound else crystal
    insisted = parameters.lattice_constant or parameters.c_over_a or parameters.orientation.strip()
    if insisted or not learn:
        return Finding(crystal)
    return (yield from _challenged(crystal, fit, compound == "", sample))


def find_nucleus(sample: NeighborSample) -> Steps[list[Crystal]]:
    """A crystal of the catalogue that fills too little of a melt to show in `sample`, if any."""
    frame = sample.frame
    atoms = evenly_among(frame.finite, NUCLEUS_PROBES)
    # Atoms that only happen to match have no like neighbours.
    for least in (0.0, NUCLEUS_SHARE):
        yield "Looking for a nucleus"
        near = yield from neighbors_within(frame, sample.radius, atoms)
        if (likely := likely_structure(near, None, least, len(atoms))) is None:
            return []
        atoms = np.unique(likely[1].neighbors[:, :NUCLEUS_NEIGHBORS])
        if len(atoms := atoms[atoms >= 0]) < LEAST_NUCLEUS:
            return []
    return [(yield from _from_catalogue(*likely))[0]] if likely else []


def _challenged(named: Crystal, fit: Fit, ordered: bool, sample: NeighborSample) -> Steps[Finding]:
    """`named`, unless the sample only resembles it. `ordered`: unlike any named compound."""
    stretches = np.linalg.svd(fit.stretch, compute_uv=False)
    strain, uniform = stretches[0] / stretches[2] - 1, fit.scatter < UNIFORM
    shifted = np.abs(fit.shifts).max() > MOST_SHIFT * named.spacing
    whole = yield from fit_crystal(named, sample)
    found, share = whole.found, whole.share
    surrounded = np.count_nonzero(sample.distances < named.cutoff, axis=1) >= len(named.bonds[0])
    perfect = environments_of(named).sites.perfect
    lattice_sites = (found.kinds >= 0) & (found.kinds < perfect)
    strained = strain > (MOST_UNIFORM_STRAIN if uniform else MOST_STRAIN)
    # A metal yields by twins as well as by faults. Flawless twins were built, as in martensite.
    if strained and not uniform:
        lattice_sites &= ~are_twins(whole.prevailing, found.orientations, named)
    strained &= lattice_sites[surrounded].sum() > UNYIELDED * surrounded.sum()
    # A cubic metal with a twin plane in every third layer is still called twinned.
    metal = not (named.species.any() or named.hexagonal)
    faulted = np.mean(found.kinds[found.kinds >= 0] >= perfect) if share else 0.0
    stacked = faulted > (STACKED_METAL if metal else STACKED)
    if not (shifted or strained or ordered or stacked or share < EXPLAINED or whole.vacant):
        return Finding(named)
    learnt = yield from learn_crystal(sample)
    if learnt is None or learnt.name in CATALOGUE:
        return Finding(named)
    rival = yield from fit_crystal(learnt, sample)
    differs = shifted or rival.vacant < whole.vacant or (ordered and learnt.species.any())
    differs |= stacked and rival.aligned > whole.aligned + STACKED and len(learnt.rotations) > 1
    if rival.share > share + (-LEAST_SHARE if differs else LEAST_SHARE):
        return Finding(learnt)
    # Lines can shear a small cell that much, but leave it little symmetry.
    if strained and len(learnt.rotations) > (1 if uniform else 2):
        return Finding(
            learnt,
            f"The crystal is taken as {learnt.name}. If it is {named.name} under a strain of "
            f'{strain:.1%}, set lattice to "{named.name}".',
        )
    return Finding(named)


def learn_crystal(sample: NeighborSample) -> Steps[Crystal | None]:
    """From the patches around a few well surrounded atoms; then refined on the whole sample."""
    frame, counts = sample.frame, np.count_nonzero(sample.neighbors >= 0, axis=1)
    lopsided = np.linalg.norm(np.nansum(sample.vectors, axis=1), axis=1) / np.maximum(counts, 1)
    inner = sample.points[
        (lopsided <= np.quantile(lopsided, CENTERED)) & (counts >= np.median(counts))
    ]
    inner = inner[np.lexsort(frame.positions[inner].T)]
    types = np.zeros(len(frame), dtype=int) if frame.types is None else frame.types
    fits: list[tuple[Crystal, Fit, float]] = []
    for size in PATCH_SIZES if len(inner) else ():
        yield "Learning the crystal"
        radius = sample.radius * (size / max(np.median(counts), 1)) ** (1 / 3)
        patches = yield from neighbors_within(frame, radius, np.sort(evenly(inner, CENTERS)))
        filled = []
        for center, atoms, vectors in zip(
            patches.points, patches.neighbors, patches.vectors, strict=True
        ):
            filled.append(1.0 if sample.region is None else sample.region[atoms[atoms >= 0]].mean())
            if filled[-1] < LEAST_FILLED:
                continue
            kinds = np.unique(types[np.append(center, atoms[atoms >= 0])], return_inverse=True)[1]
            cell = find_cell(np.vstack([np.zeros(3), vectors[atoms >= 0]]), kinds)
            if cell is not None and (plain := plain_crystal(cell)) is not None:
                fit = yield from fit_crystal(plain, sample)
                fits += [(plain, fit, cell.scatter)] if fit.share >= LEAST_SHARE else []
                if fit.scatter < UNIFORM and fit.aligned > EXPLAINED:
                    break
        # Too small a cell shows in vacant sites, or in layers that pass for its twins.
        sound = any(not f.vacant and f.aligned > UNYIELDED * f.share for _, f, _ in fits)
        sound |= size > PATCH_SIZES[0] and any(not f.vacant for _, f, _ in fits)
        whole_body = not frame.pbc.any() and patches.neighbors.shape[1] >= frame.finite.sum()
        if whole_body or max(filled) < WELL_FILLED or sound:
            break
    if not fits:
        return None
    plain, fit, _ = min(
        fits, key=lambda f: (f[1].vacant, -round(f[1].share + f[1].aligned, 1), f[2])
    )
    plain = replace(plain, sites=plain.sites + fit.shifts).stretched(fit.stretch)
    # Where defects or heat scatter the bonds, they may strain the whole by as much.
    scatter = float(np.clip(fit.scatter, *SYMMETRY_TOLERANCES))
    strain = STRAIN_PER_SCATTER * scatter  # A micrograph may distort a sheet by more than it bears.
    return symmetric_crystal(
        plain, scatter * plain.spacing, strain if plain.planar else min(strain, MOST_STRAIN)
    )


def fit_crystal(crystal: Crystal, sample: NeighborSample) -> Steps[Fit]:
    if crystal.cutoff > sample.radius:
        sample = yield from neighbors_within(sample.frame, crystal.cutoff, sample.points)
    table, (bonds, centers) = environments_of(crystal), sample.as_bonds()
    found, prevailing = recognized_sample(bonds, table, centers)
    used = (found.kinds >= 0) & (found.kinds < table.sites.perfect)
    used &= misorientation(found.orientations, prevailing) < ONE_GRAIN
    aligned = float(np.mean(used & (found.strays == 0)))
    whole = used & (found.lacking == 0)
    used = whole if 2 * whole.sum() > used.sum() else used  # Surfaces relax.
    kinds = found.kinds[used]
    turned, rows = paired_with_ideal(sample.vectors[used], table, kinds, found.orientations[used])
    if np.count_nonzero(rows >= 0) < 3:
        return Fit(found, prevailing, np.eye(3), np.zeros_like(crystal.sites), np.inf)
    owners = np.repeat(sites_of_kinds(crystal), np.diff(table.sites.offsets))
    ends = crystal.sites_at(crystal.sites[owners] + table.sites.vectors)
    identity = np.eye(len(crystal.sites))
    plane = np.linalg.pinv(crystal.translations) @ crystal.translations
    terms = np.hstack(
        [
            table.sites.vectors @ plane,
            identity[ends] - identity[owners],
        ]
    )[rows[rows >= 0]]
    changes = (turned - table.sites.vectors[rows])[rows >= 0]
    solution = np.linalg.lstsq(terms, changes, rcond=RANK_TOLERANCE)[0]
    scatter = np.sqrt(np.square(terms @ solution - changes).sum(axis=1).mean()) / crystal.spacing
    stretch = np.eye(3) + solution[:3].T
    shifts = solution[3:] @ np.linalg.inv(stretch).T
    return Fit(found, prevailing, stretch, shifts, float(scatter), aligned)


def _from_catalogue(structure: str, sample: NeighborSample) -> Steps[tuple[Crystal, Fit]]:
    """The element with this structure and its free parameters, and the misfit that remains."""
    crystal = sized_to(CATALOGUE[structure], sample)
    fit = yield from fit_crystal(crystal, sample)
    if not crystal.hexagonal:
        return crystal, fit
    turns, shifts = crystal.rotations, np.zeros_like(fit.shifts)
    shape = shape_of((turns @ fit.stretch.T @ fit.stretch @ turns.mT).sum(axis=0), crystal)
    if structure == "hexagonal diamond":  # Its two pairs of sites may slide along c.
        shifts[:, 2] = np.repeat(fit.shifts[:, 2].reshape(2, 2).mean(axis=1), 2)
    crystal = replace(crystal, sites=crystal.sites + shifts).stretched(shape)
    return crystal, fit._replace(
        stretch=fit.stretch @ np.linalg.inv(shape), shifts=fit.shifts - shifts
    )


def _as_compound(element: Crystal, name: str) -> Crystal:
    compound = CATALOGUE[name]
    if element.hexagonal:
        return replace(element, name=name, species=compound.species)
    return with_constants(compound, element.spacing / compound.spacing)
