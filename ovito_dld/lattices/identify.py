"""Which crystal of the catalogue a frame seems to hold, by OVITO's CNA and PTM on a survey."""

import numpy as np

from ovito_dld.lattices.catalogue import CATALOGUE
from ovito_dld.lattices.crystal import Crystal
from ovito_dld.neighborhoods.bonds import Bonds, link_vector, places_of
from ovito_dld.neighborhoods.survey import Survey
from ovito_dld.ovito_tools import structures as tools
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.types import Labels, Mask, Scalars, Steps

CRYSTALLINE_SHARE = 0.1  # melts and glasses stay far below; small clusters are mostly surface
CLEAR_SHARE = 0.5  # below this CNA may be blind (diamond, heat), and PTM has its say
SURROUNDED = 1.25  # spacings within which an atom away from surfaces has its first shell
IN_ORDER = 0.8  # of the atoms, which must have the neighbours that the chemical order asks for

_COMPOUNDS = {c.structure: c for c in CATALOGUE.values() if c.name != c.structure}


def likely_structure(survey: Survey, upstream: Labels | None = None) -> tuple[str, Survey] | None:
    """The prevailing structure and the part of `survey` that has it.

    `upstream` holds the structures of an earlier identification.
    """
    if survey.frame.normal is not None or np.isnan(survey.vectors).all():
        return None
    rows = np.lexsort(survey.frame.positions[survey.points].T)
    best = (0.0, "", rows) if upstream is None else _prevailing(upstream[survey.points[rows]], rows)
    for classify, atoms, neighbors in (
        (tools.common_neighbor_analysis, 200, 16),
        (tools.template_matching, 100, 20),
    ):
        if best[0] < CLEAR_SHARE:
            thinned = rows[:: -(-len(rows) // atoms)]
            clusters, centers = tools.separate_clusters(survey.vectors[thinned, :neighbors])
            found = _prevailing(classify(clusters)[centers], thinned)
            best = found if found[0] > best[0] else best
    return (best[1], survey.part(np.sort(best[2]))) if best[0] >= CRYSTALLINE_SHARE else None


def nearest_count(crystal: Crystal) -> int:
    """How many nearest neighbours a site of a catalogue crystal has."""
    ideal = CATALOGUE[crystal.structure]
    return int(np.count_nonzero(np.linalg.norm(ideal.bonds[0], axis=1) < 1.01 * ideal.spacing))


def sized_to(crystal: Crystal, survey: Survey) -> Crystal:
    """A catalogue crystal with the spacing of `survey`, to a per cent or so."""
    means = survey.distances[:, : nearest_count(crystal)].mean(axis=1)
    means = means[~np.isnan(means)]
    return crystal.scaled((np.median(means) if len(means) else survey.spacing) / crystal.spacing)


def ordered_form(survey: Survey, crystal: Crystal) -> str | None:
    """The compound that the types form on `crystal`: "" if it has no name, None if random."""
    nearest, types = nearest_count(crystal), survey.frame.types
    if types is None or survey.neighbors.shape[1] < nearest:
        return None
    inside = survey.distances[:, nearest - 1] < SURROUNDED * crystal.spacing
    own, shell = types[survey.points[inside]], types[survey.neighbors[inside, :nearest]]
    unlike = np.count_nonzero(shell != own[:, None], axis=1)
    if not unlike.any():
        return None
    if crystal.structure == "fcc":  # In L1₂ one atom in four has 12 unlike neighbours, the rest 4.
        named = np.mean(unlike == 12) > 0.1 and np.isin(unlike, (4, 12)).mean() > IN_ORDER
    else:
        at_random = np.square(np.unique(shell, return_counts=True)[1] / shell.size).sum()
        named = 1 - unlike.mean() / nearest < 0.3 * at_random
    if named and crystal.structure in _COMPOUNDS:
        return _COMPOUNDS[crystal.structure].name
    usual = sum(np.bincount(unlike[own == kind], minlength=2)[1:].max() for kind in np.unique(own))
    return "" if usual > IN_ORDER * len(own) else None


def median_spacing(bonds: Bonds, nearest: int) -> Steps[float]:
    """The median over all atoms of the mean length of their `nearest` shortest bonds.

    Unlike a sample's, it is the same however the atoms are ordered, wrapped or shifted.
    """
    means = np.empty(len(bonds.positions))

    def measure(start: int, stop: int) -> None:
        _mean_shortest(bonds, start, stop, np.empty(nearest), means)

    yield from map_chunks(measure, len(means), 4 * bonds.chunk_size)
    means = means[np.isfinite(means)]
    return float(np.median(means)) if len(means) else np.nan


def _prevailing(structures: Labels, rows: Labels) -> tuple[float, str, Mask]:
    counts = np.bincount(structures, minlength=2)
    # A cubic close packing explains hexagonal layers on any of its planes, and not the reverse.
    weights = [1 + (name in ("fcc", "diamond")) for name in tools.STRUCTURES[: len(counts)]]
    best = int((counts * weights)[1:].argmax()) + 1
    return counts[best] / len(structures), tools.STRUCTURES[best], rows[structures == best]


@kernel
def _mean_shortest(bonds: Bonds, start: int, stop: int, shortest: Scalars, out: Scalars) -> None:
    for i in range(start, stop):
        total, few = 0.0, bonds.offsets[i + 1] - bonds.offsets[i] == len(shortest)
        for k in range(0 if few else len(shortest)):
            shortest[k] = np.inf
        for b in places_of(bonds.offsets, i):
            x, y, z = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
            squared = x * x + y * y + z * z
            total += np.sqrt(squared) if few else 0.0
            for k in range(0 if few else len(shortest)):
                shortest[k], squared = min(shortest[k], squared), max(shortest[k], squared)
        for k in range(0 if few else len(shortest)):
            total += np.sqrt(shortest[k])
        out[i] = total / len(shortest)
