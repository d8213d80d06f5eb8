"""All the dislocations of a frame."""

from dataclasses import dataclass

import numpy as np

from ovito_dld.crystals.families import family_of
from ovito_dld.dislocations.description import Dislocation, Shape, described
from ovito_dld.dislocations.disconnections import add_step_densities, find_disconnections
from ovito_dld.dislocations.grouping import Grouping
from ovito_dld.dislocations.straight import measure_straight
from ovito_dld.runtime.chunks import map_chunks, run
from ovito_dld.runtime.storage import by_blocks
from ovito_dld.runtime.types import Labels, Mask, Scalars, Steps, Vectors
from ovito_dld.topology.clusters import dilated
from ovito_dld.topology.lattice_field import LatticeField
from ovito_dld.topology.lines import Lines, find_lines
from ovito_dld.topology.screening import Screening, screened

SHORTEST_MEASURED = 8.0  # spacings: a shorter line that ends leaves a window no room
THREADED_CORE = 1000  # atoms


@dataclass(frozen=True)
class Findings:
    lines: Lines
    grains: Labels  # per segment: the grain that its indices refer to
    families: list[str]  # per segment
    step_heights: Scalars  # per segment; 0 unless it is a step on a twin boundary
    twin_planes: Vectors  # per segment: the normal of that boundary in the axes of p, or NaN
    dislocations: list[Dislocation]
    density: Scalars  # per atom: the averaged |G−| over the usual |b|
    unsearched: Mask  # per atom: whether it lies outside the cores, where no circuit can pass
    rough: float  # the share of the twin boundaries that is among those


def find_dislocations(
    lattice: LatticeField, ramp_width: float = 0.0, selected: Mask | None = None
) -> Steps[Findings]:
    """The lines with their exact vectors, and the dislocations that they form.

    b = Σ p around a line, over the ideal vectors p of a circuit's bonds. It is in the axes of p,
    in DXA's sign for the order of the line's points. Lines whose cores hold no `selected` (N,)
    atom are left out.
    """
    yield "Finding cores"
    screening = yield from screened(lattice)
    norms, blocked = screening.norms, screening.surface | (lattice.grains == 0)
    lines = yield from find_lines(lattice, screening, selected)
    grains, families = _named(lines, lattice)
    steps = find_disconnections(lines, lattice)
    families = [steps.families.get(k, name) for k, name in enumerate(families)]
    lines.widths[np.isin(lines.segments.owners, list(steps.families))] = np.nan  # G cannot tell.
    groups = yield from Grouping(lines, lattice, grains, steps.heights > 0).groups()
    yield "Measuring Burgers vectors"
    dislocations, cores = described(groups, lines, lattice), np.zeros(len(norms), dtype=bool)
    cores[lines.atoms] = True
    straight = [
        whole
        for whole in dislocations
        if whole.shape == Shape.CROWDED and len(whole.atoms)
        if whole.endless or whole.length > SHORTEST_MEASURED * lattice.spacing
        if not steps.families.keys() & set(whole.segments)  # No window crosses a terrace.
    ]

    def measure(start: int, stop: int) -> None:
        for whole in straight[start:stop]:
            run(measure_straight(whole, lattice, cores, blocked, ramp_width))

    # On small windows the threads would only wait for each other. A tiled frame is short of memory.
    large = sum(len(whole.atoms) for whole in straight) > THREADED_CORE * len(straight)
    yield from map_chunks(
        measure, len(straight), 1 if large and lattice.frame.tiling is None else len(straight)
    )
    usual = np.array([crystal.shortest_translation for crystal in lattice.crystals])
    sizes = usual[lattice.phases]
    density = by_blocks(lambda rows: norms[rows] / sizes[lattice.grains[rows]], len(norms), norms)
    add_step_densities(steps, lines, lattice.spacing, density)
    unsearched = _out_of_reach(lattice, screening, lines)
    terraces = np.zeros(len(cores), dtype=bool)
    terraces[lines.at_twins] = lines.on_terraces
    unsearched[lines.at_twins] = ~(dilated(lattice.bonds, terraces) | screening.surface)[
        lines.at_twins
    ]
    unsearched &= ~cores
    rough = float(unsearched[lines.at_twins].sum() / max(1, len(lines.at_twins)))
    return Findings(
        lines,
        grains,
        families,
        steps.heights,
        steps.normals,
        dislocations,
        density,
        unsearched,
        rough,
    )


def _out_of_reach(lattice: LatticeField, screening: Screening, lines: Lines) -> Mask:
    """The atoms deep in disorder, on a grain boundary, or where a line was given up."""
    bonds, good, groups = lattice.bonds, screening.good, lattice.groups
    out = np.zeros(len(good), dtype=bool)
    out[lines.unconfirmed] = True
    bad = np.flatnonzero(~good & lattice.frame.finite)
    rows, neighbors = bonds.across(bad, lattice.grains)
    out[bad[rows[groups[lattice.grains[bad[rows]]] != groups[lattice.grains[neighbors]]]]] = True
    out[bad] |= ~dilated(bonds, dilated(bonds, good))[bad]
    return (out & ~screening.surface) | ((lattice.grains == 0) & lattice.frame.finite)


def _named(lines: Lines, lattice: LatticeField) -> tuple[Labels, list[str]]:
    """Of the grains that a segment touches, the one in which its indices are simplest."""
    segments, count = lines.segments, len(lattice.groups)
    pairs, points = np.unique(segments.owners * count + lines.grains, return_counts=True)
    owners, grains = np.divmod(pairs, count)
    vectors = np.einsum("ni,nij->nj", segments.burgers[owners], lattice.axes[grains])
    keys = np.column_stack([lattice.phases[grains], np.rint(vectors / lattice.spacing * 1e4) + 0.0])
    _, firsts, which = np.unique(keys, True, True, axis=0)
    known = [family_of(vectors[k], lattice.crystal_of(grains[k])) for k in firsts]
    denominators = np.array([denominator for _, denominator in known])[which.ravel()]
    order = np.lexsort((grains, -points, denominators, owners))
    best = order[np.diff(owners[order], prepend=-1) > 0]
    return grains[best], [known[k][0] for k in which.ravel()[best]]
