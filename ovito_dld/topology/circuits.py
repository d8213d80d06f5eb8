"""The audit that nothing is invented: each line has a Burgers circuit in good crystal.

Closure also fails across a crack, along a surface and within disorder. No circuit fits there.
"""

import numpy as np

from ovito_dld.runtime.graphs import components
from ovito_dld.runtime.types import Indices, Labels, Mask, Steps, Vectors
from ovito_dld.topology.circuit_search import CircuitSearch
from ovito_dld.topology.closure import LEAST_BURGERS
from ovito_dld.topology.clusters import dilated
from ovito_dld.topology.graph import Graph, without_short_cycles
from ovito_dld.topology.ideal_vectors import DEFECT_COST, LocalLattices
from ovito_dld.topology.lattice_field import FAULT_SITE, LatticeField, least_multiples

# In spacings.
USUAL_RADIUS = 3.0  # within which the circuits of most lines lie
LONGEST_CYCLE = 12.0  # of edges without circuits that is opened; a longer one is dropped

TRUSTED_MISFIT = 0.045  # of an atom through which a circuit may pass
LEAST_FAULT = 2  # neighbours in the fault, of the six or nine that an atom amid one has
LEAST_GUESSED_FAULT = 5  # the same in a learnt crystal, whose faults no catalogue vouches for
PROBED = 8  # one edge in so many is tried with a wide circuit, before all are


def confirmed_lines(
    graph: Graph, circuits: CircuitSearch, widest: float, walls: Mask
) -> Steps[tuple[Graph, Mask]]:
    """The graph, and which of its edges have a circuit or follow from such edges.

    The edges gain their `radii`, which are at most `widest` spacings. A line may end at an atom
    among the `walls`, as on a void.
    """
    lattice, local = circuits.lattice, circuits.local
    spacing, count, tails = lattice.spacing, len(graph.positions), graph.ends[:, 0]
    radii, loose, burgers = graph.radii.copy(), graph.loose_ends(spacing), graph.burgers.copy()
    # A cycle of vectors that no line can have is an error of any length.
    multiples = _multiples(graph, lattice, local)
    impossible = multiples == 0
    burgers[impossible] = without_short_cycles(graph.where(impossible), np.inf, spacing).burgers

    def changed_to(burgers: Vectors) -> Graph:
        changed, new = (burgers != graph.burgers).any(axis=1), graph._replace(burgers=burgers)
        radii[changed], multiples[changed] = np.nan, _multiples(new.where(changed), lattice, local)
        return new

    graph = changed_to(burgers)._replace(radii=radii)
    # A circuit may step from good crystal to an atom that lies close to its site, and back.
    fitting = local.misfits - DEFECT_COST * ~local.good < TRUSTED_MISFIT
    trust = np.where(fitting, 2 * local.good, -1).astype(np.int8)
    possible = (multiples > 0) & (np.linalg.norm(burgers, axis=1) > LEAST_BURGERS * spacing)

    def search(edges: Mask, trust: Labels, radius: float) -> Steps[None]:
        radii[edges & possible] = yield from circuits.radii(
            graph.where(edges & possible), trust, radius
        )

    def gaps_with(marked: Indices) -> Mask:
        """The edges without a circuit that such edges join to one of the `marked` nodes."""
        gaps = components(graph.ends[np.isnan(radii)], count)
        return np.isnan(radii) & np.isin(gaps[tails], gaps[marked])

    yield from search(np.isnan(radii), trust, USUAL_RADIUS)
    probed = _probes(np.isnan(radii), components(graph.ends[np.isnan(radii)], count)[tails])
    yield from search(probed, trust, widest)
    tried = probed.copy()
    while (probed := probed & ~np.isnan(radii)).any():  # Go on along the lines from each success.
        for _ in range(PROBED // 2):
            reached = np.bincount(graph.ends[probed].ravel(), minlength=count) > 0
            probed = reached[tails] | reached[graph.ends[:, 1]]
        probed &= ~tried & np.isnan(radii)
        tried |= probed
        yield from search(probed, trust, widest)
    # No good crystal threads a small loop, but atoms that lie close to their sites do.
    inner = np.isnan(radii) & ~gaps_with(np.flatnonzero(loose | walls[graph.atoms]))
    yield from search(inner, fitting.astype(np.int8), widest)
    # The vectors of the other inner edges follow from their nodes, unless they form a cycle.
    # Partials that part for a short way, with no fault between them, are one line too.
    faulted = dilated(lattice.bonds, _in_faults(lattice))[graph.atoms]
    unfaulted = (multiples == 2) | ((multiples > 2) & ~faulted[graph.ends].any(axis=1))
    doubtful = np.where(np.isnan(radii), inner, unfaulted)
    burgers = graph.burgers.copy()
    burgers[doubtful] = without_short_cycles(
        graph.where(doubtful), LONGEST_CYCLE * spacing, spacing
    ).burgers
    graph = changed_to(burgers)
    inner = doubtful & np.isnan(radii) & (multiples > 0)
    inner &= np.linalg.norm(burgers, axis=1) > LEAST_BURGERS * spacing
    gaps = components(graph.ends[inner], count)
    trees = np.bincount(gaps[tails], inner, count) < np.bincount(gaps, minlength=count)
    keep = ~np.isnan(radii) | (inner & trees[gaps[tails]])
    return graph, keep


def _in_faults(lattice: LatticeField) -> Mask:
    """The fault sites that lie among others. A few alone may be misread atoms of a core."""
    faulted = lattice.environments == FAULT_SITE
    atoms = np.flatnonzero(faulted)
    bonds, least = (
        lattice.bonds,
        LEAST_FAULT if lattice.crystals[0].structure else LEAST_GUESSED_FAULT,
    )
    others = np.bincount(bonds.across(atoms, lattice.environments)[0], minlength=len(atoms))
    faulted[atoms] = bonds.offsets[atoms + 1] - bonds.offsets[atoms] - others >= least
    return faulted


def _multiples(graph: Graph, lattice: LatticeField, local: LocalLattices) -> Labels:
    grains = local.grains[local.rows[graph.atoms[graph.ends[:, 0]]]]
    return least_multiples(graph.burgers, grains, lattice)


def _probes(edges: Mask, sets: Labels) -> Mask:
    """Some of the `edges` of each set, the middle one among them."""
    order = np.flatnonzero(edges)[np.argsort(sets[edges], kind="stable")]
    sets, probed = sets[order], np.zeros(len(edges), dtype=bool)
    middles = (np.searchsorted(sets, sets) + np.searchsorted(sets, sets, "right")) // 2
    probed[order] = (np.arange(len(order)) - middles) % PROBED == 0
    return probed
