"""Which crystal of the catalogue a frame seems to hold, by OVITO's CNA and PTM on a sample."""

import numpy as np

from ovito_dld.crystals.catalogue import CATALOGUE
from ovito_dld.crystals.crystal import Crystal
from ovito_dld.neighborhoods.bonds import Bonds, link_vector, places_of
from ovito_dld.neighborhoods.sampling import NeighborSample
from ovito_dld.ovito_tools import structures as tools
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.storage import large_empty
from ovito_dld.runtime.tiling import map_points
from ovito_dld.runtime.types import Labels, Mask, Scalars, Steps

CRYSTALLINE_SHARE = 0.1  # melts and glasses stay far below; small clusters are mostly surface
CLEAR_SHARE = 0.5  # below this CNA may be blind (diamond, heat), and PTM has its say
SURROUNDED = 1.25  # spacings within which an atom away from surfaces has its first shell
IN_ORDER = 0.8  # of the atoms, which must have the neighbours that the chemical order asks for
LEAST_CORNERS = 0.1  # of the atoms, which in L1₂ must lie among unlike ones only; ideally 1/4
LIKE_NEIGHBORS = 0.3  # of those in a random alloy: the most that an ordered one has
# How many atoms are classified, and with how many neighbours each.
CNA_CLUSTERS = 200, 16
PTM_CLUSTERS = 100, 20

_COMPOUNDS = {c.structure: c for c in CATALOGUE.values() if c.name != c.structure}


def likely_structure(
    sample: NeighborSample,
    upstream: Labels | None = None,
    least: float = CRYSTALLINE_SHARE,
    classified: int = 0,
) -> tuple[str, NeighborSample] | None:
    """The prevailing structure and the part of `sample` that has it.

    `upstream` holds the structures of an earlier identification. The part must be the `least`
    share. At least so many atoms are `classified`.
    """
    if sample.frame.normal is not None or np.isnan(sample.vectors).all():
        return None
    rows = np.lexsort(sample.frame.positions[sample.points].T)
    best = (0.0, "", rows) if upstream is None else _prevailing(upstream[sample.points[rows]], rows)
    for classify, atoms, neighbors in (
        (tools.common_neighbor_analysis, *CNA_CLUSTERS),
        (tools.template_matching, *PTM_CLUSTERS),
    ):
        if best[0] < CLEAR_SHARE:
            thinned = rows[:: -(-len(rows) // max(atoms, classified))]
            clusters, centers = tools.separate_clusters(sample.vectors[thinned, :neighbors])
            found = _prevailing(classify(clusters)[centers], thinned)
            best = found if found[0] > best[0] else best
    return (best[1], sample.part(np.sort(best[2]))) if best[0] and best[0] >= least else None


def nearest_count(crystal: Crystal) -> int:
    """How many nearest neighbours a site of a catalogue crystal has."""
    ideal = CATALOGUE[crystal.structure]
    return int(np.count_nonzero(np.linalg.norm(ideal.bonds[0], axis=1) < 1.01 * ideal.spacing))


def sized_to(crystal: Crystal, sample: NeighborSample) -> Crystal:
    """A catalogue crystal with the spacing of `sample`, to a per cent or so."""
    means = sample.distances[:, : nearest_count(crystal)].mean(axis=1)
    means = means[~np.isnan(means)]
    return crystal.scaled((np.median(means) if len(means) else sample.spacing) / crystal.spacing)


def ordered_form(sample: NeighborSample, crystal: Crystal) -> str | None:
    """The compound that the types form on `crystal`: "" if it has no name, None if random."""
    nearest, types = nearest_count(crystal), sample.frame.types
    if types is None or sample.neighbors.shape[1] < nearest:
        return None
    inside = sample.distances[:, nearest - 1] < SURROUNDED * crystal.spacing
    own, shell = types[sample.points[inside]], types[sample.neighbors[inside, :nearest]]
    unlike = np.count_nonzero(shell != own[:, None], axis=1)
    if not unlike.any():
        return None
    if crystal.structure == "fcc":  # In L1₂ one atom in four has 12 unlike neighbours, the rest 4.
        named = np.mean(unlike == 12) > LEAST_CORNERS and np.isin(unlike, (4, 12)).mean() > IN_ORDER
    else:
        at_random = np.square(np.unique(shell, return_counts=True)[1] / shell.size).sum()
        named = 1 - unlike.mean() / nearest < LIKE_NEIGHBORS * at_random
    if named and crystal.structure in _COMPOUNDS:
        return _COMPOUNDS[crystal.structure].name
    usual = sum(np.bincount(unlike[own == kind], minlength=2)[1:].max() for kind in np.unique(own))
    return "" if usual > IN_ORDER * len(own) else None


def median_spacing(bonds: Bonds, nearest: int) -> Steps[float]:
    """The median over all atoms of the mean length of their `nearest` shortest bonds.

    Unlike a sample's, it is the same however the atoms are ordered, wrapped or shifted.
    """
    means = large_empty(len(bonds.positions), float, bonds.positions)

    def measure(start: int, stop: int) -> None:
        _mean_shortest(bonds, start, stop, np.empty(nearest), means)

    yield from map_points(measure, means, 4 * bonds.chunk_size, [means])
    known = means[np.isfinite(means)]
    return float(np.median(known, overwrite_input=True)) if len(known) else np.nan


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
