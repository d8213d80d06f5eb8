"""Which crystal a frame holds, judged from a survey."""

from dataclasses import replace

import numpy as np

from ovito_dld.lattices.catalogue import COMPOUNDS, IDEAL_C_OVER_A, LATTICES, Crystal, Lattice
from ovito_dld.neighborhoods.bonds import Bonds, link_vector, places_of
from ovito_dld.neighborhoods.survey import Survey
from ovito_dld.ovito_tools import structures as tools
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.types import Array, Steps

CRYSTALLINE_SHARE = 0.1  # melts and glasses stay far below; small clusters are mostly surface
CLEAR_SHARE = 0.5  # below this CNA may be blind (diamond, heat), and PTM has its say


def identify_lattice(survey: Survey, upstream: Array | None = None) -> Lattice | None:
    """The prevailing lattice, or None. `upstream` holds structures already identified."""
    if survey.frame.normal is not None or np.isnan(survey.vectors).all():
        return None
    share, structure = (0.0, "") if upstream is None else _prevailing(upstream[survey.points])
    for classify, atoms, neighbors in (
        (tools.common_neighbor_analysis, 200, 16),
        (tools.template_matching, 100, 20),
    ):
        if share < CLEAR_SHARE:
            thinned = survey.vectors[np.lexsort(survey.frame.positions[survey.points].T)]
            clusters, centers = tools.separate_clusters(
                thinned[:: -(-len(thinned) // atoms), :neighbors]
            )
            share, structure = max((share, structure), _prevailing(classify(clusters)[centers]))
    if share < CRYSTALLINE_SHARE:
        return None
    lattice = LATTICES[structure]
    return LATTICES[COMPOUNDS[structure]] if _is_ordered(survey, lattice) else lattice


def rough_crystal(survey: Survey, lattice: Lattice) -> Crystal:
    """The constants to a percent or so, which is enough to pair bonds."""
    shell = survey.vectors[:, : lattice.nearest]
    shell = shell[~np.isnan(shell).any(axis=(1, 2))]
    if not len(shell):
        return Crystal(lattice, survey.spacing / lattice.shells[0])
    spacing = float(np.median(np.linalg.norm(shell, axis=2).mean(axis=1)))
    c_over_a = IDEAL_C_OVER_A
    if lattice.name == "hcp":
        # The second moments of the twelve bonds are 4a², 4a² and 3c²/2.
        low, middle, high = np.linalg.eigvalsh(np.einsum("nki,nkj->nij", shell, shell)).T
        along_c = np.where(high - middle > middle - low, high, low)
        ratio = np.mean(np.sqrt(along_c / middle))
        c_over_a *= round(float(ratio), 2)
    return with_spacing(Crystal(lattice, 1.0, c_over_a), spacing)


def with_spacing(crystal: Crystal, spacing: float) -> Crystal:
    return replace(crystal, a=crystal.a * spacing / crystal.spacing)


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


def _prevailing(structures: Array) -> tuple[float, str]:
    counts = np.bincount(structures, minlength=2)
    best = int(counts[1:].argmax()) + 1
    return counts[best] / len(structures), tools.STRUCTURES[best]


def _is_ordered(survey: Survey, lattice: Lattice) -> bool:
    """Whether the types follow the compound that is built on `lattice`."""
    types = survey.frame.types
    shell = survey.neighbors[:, : lattice.nearest]
    if types is None or lattice.name not in COMPOUNDS or shell.shape[1] < lattice.nearest:
        return False
    inside = survey.distances[:, lattice.nearest - 1] < 1.25 * survey.spacing
    if not inside.any():
        return False
    unlike = np.count_nonzero(types[shell[inside]] != types[survey.points[inside], None], axis=1)
    if lattice.name == "fcc":  # In L1₂ one atom in four has 12 unlike neighbours, the rest 4.
        return bool(np.mean(unlike == 12) > 0.1 and np.isin(unlike, (4, 12)).mean() > 0.8)
    shares = np.unique(types[shell[inside]], return_counts=True)[1] / shell[inside].size
    return bool(1 - unlike.mean() / lattice.nearest < 0.3 * np.square(shares).sum())


@kernel
def _mean_shortest(bonds: Bonds, start: int, stop: int, shortest: Array, out: Array) -> None:
    for i in range(start, stop):
        for k in range(len(shortest)):
            shortest[k] = np.inf
        for b in places_of(bonds.offsets, i):
            x, y, z = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
            squared = x * x + y * y + z * z
            for k in range(len(shortest)):
                shortest[k], squared = min(shortest[k], squared), max(shortest[k], squared)
        total = 0.0
        for k in range(len(shortest)):
            total += np.sqrt(shortest[k])
        out[i] = total / len(shortest)
