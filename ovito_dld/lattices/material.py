"""What a frame is made of: its crystals, and the interstitial types that have no site in them."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from ovito_dld.crystals.crystal import Crystal
from ovito_dld.errors import DLDError
from ovito_dld.frames.frame import Frame
from ovito_dld.frames.species import of_types, types_in
from ovito_dld.grains.recognition import evenly_among
from ovito_dld.lattices.core_shell import SHELL
from ovito_dld.lattices.fitting import Finding, find_crystal, fit_crystal, learn_crystal
from ovito_dld.lattices.identify import likely_structure
from ovito_dld.neighborhoods.sampling import NeighborSample, neighbors_within, sample_neighbors
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.types import Indices, Labels, Steps

PROBES = 16  # atoms that vote for their type
MOST_SOLUTE = 0.45  # of the atoms
LEAST_SUBLATTICE = 0.05  # of the atoms; a rarer type is a solute, even if a small cell repeats it
CROWDED = 0.82  # spacings to the nearest atom; octahedral sites relax to 0.75, a core has 0.88
OWN_PHASE = 0.08  # the difference in spacing from which the regions of two types are two phases
PURE_SHELL = 12  # the neighbours that are alike around an atom in such a region
MOST_VACANT = 0.3  # of the sites of a sublattice; emptier ones are the holes that solutes visit


@dataclass
class Material:
    sample: NeighborSample  # of the frame without its solutes
    crystals: list[Crystal] = field(default_factory=list)  # the prevailing one first
    barred: list[set[str]] = field(default_factory=list)  # per crystal, the types of other phases
    solutes: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)


def find_material(
    frame: Frame, parameters: Parameters, structures: Labels | None, learn: bool = True
) -> Steps[Material]:
    """Without `learn`, only the crystals of the catalogue are found."""

    def without(names: set[str]) -> Steps[Material]:
        host = frame.without(of_types(frame, names))
        if not host.finite.any():
            raise DLDError("Every particle is named as a solute. Name only the interstitial types.")
        material = Material((yield from sample_neighbors(host)), solutes=names)
        # An upstream identification has seen the solutes.
        upstream = None if names else structures
        for part, barred in _regions(material.sample):
            finding: Finding | None = yield from find_crystal(part, parameters, upstream, learn)
            if finding is not None:
                material.crystals.append(finding.crystal)
                material.barred.append(barred)
                material.notes += [finding.note] if finding.note else []
        return material

    if parameters.solutes.strip() != "auto":
        return (yield from without(named_solutes(parameters.solutes, frame)))
    shells = {SHELL} & {*types_in(frame)}
    material = yield from without(shells)
    cores = material.sample.frame
    minorities = _minorities(cores, shells)
    suspects = yield from _off_site(cores, material.sample, material.crystals, minorities)
    if vacant := not suspects and (yield from _has_vacant_sites(material)):
        suspects = {*minorities}  # So many solutes may have passed for a sublattice.
    names = {*types_in(cores)} - shells
    if learn and len(names) > 1 and (vacant or _is_irregular(material)):
        # However common it is, a species without order of its own is no part of the crystal.
        ordered = set()
        for name in sorted(names):
            ordered |= {name} if (yield from _is_ordered(cores, name, None)) else set()
        suspects = names - ordered if ordered else suspects
    if suspects and suspects != names:
        host = yield from without(suspects | shells)
        solutes = yield from _interstitial(cores, host.crystals, suspects)
        if solutes:
            material = host if solutes == suspects else (yield from without(solutes | shells))
    if shells:
        material.notes.append("The shells of this core-shell model are left out, like solutes.")
    if common := material.solutes - minorities - shells:
        material.notes.append(
            f"The atoms of type {', '.join(sorted(common))} have no order of their own, so they "
            'are left out, like solutes. Set solutes to "none" to keep them.'
        )
    return material


def _is_irregular(material: Material) -> bool:
    return not material.crystals or len(material.crystals[0].rotations) == 1


def further_solutes(frame: Frame, known: Material, setting: str) -> Steps[set[str]]:
    """The solutes of `frame`, whose crystals are `known` from a reference."""
    if setting.strip() != "auto":
        return known.solutes | named_solutes(setting, frame)
    new = _minorities(frame, {*known.solutes, *types_in(known.sample.frame)})
    if not new or not known.crystals:
        return known.solutes
    host = frame.without(of_types(frame, known.solutes))
    suspects = yield from _off_site(host, None, known.crystals, new)
    return known.solutes | (yield from _interstitial(host, known.crystals, suspects))


def named_solutes(setting: str, frame: Frame) -> set[str]:
    """The types of `frame` that a user's `solutes` names."""
    words = _words(setting)
    present = types_in(frame).items() if words else ()
    return {name for name, value in present if name in words or str(value) in words}


def require_named_solutes(setting: str, frames: list[Frame]) -> None:
    if words := _words(setting):
        present = {name: str(value) for frame in frames for name, value in types_in(frame).items()}
        if unknown := words - {*present, *present.values()}:
            raise DLDError(
                f"There is no particle of the type {min(unknown)}. Set solutes to auto, none, or "
                f"some of the types here: {', '.join(present) or 'there are none'}."
            )


def _words(setting: str) -> set[str]:
    words = {word.strip() for word in setting.split("," if "," in setting else None)}
    return set() if words in ({"auto"}, {"none"}) else words - {""}


def _minorities(frame: Frame, known: Collection[str] = ()) -> set[str]:
    present = types_in(frame)
    return {
        name
        for name, value in (present.items() if len(present) > 1 else ())
        if name not in known and np.mean(frame.types == value) < MOST_SOLUTE
    }


def _probes(frame: Frame, name: str) -> Indices:
    return evenly_among(of_types(frame, {name}) & frame.finite, PROBES)


def _off_site(
    frame: Frame, sample: NeighborSample | None, crystals: list[Crystal], names: set[str]
) -> Steps[set[str]]:
    """Those of the types `names` whose atoms are mostly on no site of `crystals`."""
    if not crystals or not names:
        return names
    values = types_in(frame)
    assert frame.types is not None
    seen = frame.types[:0] if sample is None else frame.types[sample.points]
    if sample is None or any(np.sum(seen == values[name]) < PROBES for name in names):
        points = np.sort(np.concatenate([_probes(frame, name) for name in names]))
        if not len(points):
            return set()
        sample = yield from neighbors_within(frame, max(c.cutoff for c in crystals), points)
    on_site = np.zeros(len(sample.points), dtype=bool)
    for crystal in crystals:
        on_site |= (yield from fit_crystal(crystal, sample)).found.kinds >= 0
    kinds = frame.types[sample.points]
    return {n for n in names if 2 * on_site[kinds == values[n]].sum() < np.sum(kinds == values[n])}


def _has_vacant_sites(material: Material) -> Steps[bool]:
    if len(material.crystals) != 1 or not material.crystals[0].species.any():
        return False
    return (yield from fit_crystal(material.crystals[0], material.sample)).vacant > 0


def _interstitial(frame: Frame, crystals: list[Crystal], suspects: set[str]) -> Steps[set[str]]:
    """The `suspects` that lie between the sites, and form neither a sublattice nor a phase.

    An atom does if it crowds another, or if its nearest host atom has every bond without it.
    """
    solutes: set[str] = set()
    if not crystals:
        return solutes
    crystal, hidden = crystals[0], of_types(frame, suspects)
    for name in sorted(suspects):
        probed = yield from neighbors_within(frame, crystal.cutoff, _probes(frame, name))
        between = probed.distances[:, 0] < CROWDED * min(c.spacing for c in crystals)
        if 2 * between.sum() <= len(between):
            hosts = (probed.neighbors >= 0) & ~hidden[probed.neighbors]
            rows = np.flatnonzero(hosts.any(axis=1))
            nearest = probed.neighbors[rows, hosts[rows].argmax(axis=1)]
            nearest, which = np.unique(nearest, return_inverse=True)
            if len(nearest):
                beside = yield from neighbors_within(frame.without(hidden), crystal.cutoff, nearest)
                found = (yield from fit_crystal(crystal, beside)).found
                between[rows] |= ((found.kinds >= 0) & (found.lacking == 0))[which]
        if 2 * between.sum() > len(between) and not (yield from _is_ordered(frame, name, probed)):
            solutes.add(name)
    return solutes


def _is_ordered(frame: Frame, name: str, probed: NeighborSample | None) -> Steps[bool]:
    """Whether a type that is common, or keeps to itself, is a crystal of its own."""
    own = of_types(frame, {name})
    nearest = np.array([-1]) if probed is None else probed.neighbors[:, 0]
    clustered = np.mean(own[nearest] & (nearest >= 0)) > 0.5
    if own.mean() < LEAST_SUBLATTICE and not clustered:
        return False
    sample = yield from sample_neighbors(frame.without(~own))
    crystal = yield from learn_crystal(sample)
    if (
        crystal is None
        or len(crystal.sites) * 2 > own.sum()
        or (probed is None and len(crystal.rotations) == 1)
    ):
        return False
    found = (yield from fit_crystal(crystal, sample)).found
    return bool(np.median(found.lacking[found.kinds >= 0]) < MOST_VACANT * len(crystal.bonds[0]))


def _regions(sample: NeighborSample) -> list[tuple[NeighborSample, set[str]]]:
    """The sample; or its parts, where types keep apart and differ in spacing or structure."""
    values, types = types_in(sample.frame), sample.frame.types
    if len(values) < 2 or types is None or sample.neighbors.shape[1] <= PURE_SHELL:
        return [(sample, set())]
    shell, own = sample.neighbors[:, :PURE_SHELL], types[sample.points]
    pure = np.all((types[shell] == own[:, None]) & (shell >= 0), axis=1)
    parts = {name: np.flatnonzero(pure & (own == value)) for name, value in values.items()}
    names = sorted((n for n in parts if len(parts[n]) >= PROBES // 2), key=lambda n: -len(parts[n]))
    phases: list[tuple[float, str, list[str]]] = []
    for name in names if len(names) > 1 else ():
        part = sample.part(parts[name])
        structure = (likely_structure(part) or [""])[0]
        for spacing, other, members in phases:
            alike = structure == other or "" in (structure, other)
            if alike and abs(np.log(part.spacing / spacing)) < OWN_PHASE:
                members.append(name)
                break
        else:
            phases.append((part.spacing, structure, [name]))
    if len(phases) < 2:
        return [(sample, set())]
    return [
        (
            sample.part(np.sort(np.concatenate([parts[name] for name in members]))),
            {*names} - {*members},
        )
        for *_, members in phases
    ]
