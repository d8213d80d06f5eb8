"""All the dislocations of a frame."""

from dataclasses import dataclass

import numpy as np

from ovito_dld.cores.clusters import dilated
from ovito_dld.cores.dislocations import Describer, Dislocation, Shape
from ovito_dld.cores.families import family_of
from ovito_dld.cores.grouping import Grouping
from ovito_dld.cores.lines import Lines, find_lines
from ovito_dld.cores.screening import Screening, screened
from ovito_dld.cores.specimen import Specimen
from ovito_dld.cores.straight import measure_straight
from ovito_dld.runtime.types import Labels, Mask, Scalars, Steps

SHORTEST_MEASURED = 8.0  # spacings: a shorter line that ends leaves a window no room


@dataclass(frozen=True)
class Findings:
    lines: Lines
    grains: Labels  # per segment: the grain that its indices refer to
    families: list[str]  # per segment
    dislocations: list[Dislocation]
    density: Scalars  # per atom: the averaged |G−| over the usual |b|
    unsearched: Mask  # per atom: whether it lies outside the cores, where no circuit can pass


def find_dislocations(
    specimen: Specimen, ramp_width: float = 0.0, selected: Mask | None = None
) -> Steps[Findings]:
    """The lines with their exact vectors, and the dislocations that they form.

    b = Σ p around a line, over the ideal vectors p of a circuit's bonds. It is in the axes of p,
    in DXA's sign for the order of the line's points. Lines whose cores hold no `selected` (N,)
    atom are left out.
    """
    yield "Finding cores"
    screening = yield from screened(specimen)
    norms, blocked = screening.norms, screening.surface | (specimen.grains == 0)
    lines = yield from find_lines(specimen, screening, selected)
    grains, families = _named(lines, specimen)
    groups = yield from Grouping(lines, specimen, grains).groups()
    yield "Measuring Burgers vectors"
    describer, cores = Describer(lines, specimen), np.zeros(len(norms), dtype=bool)
    cores[lines.atoms] = True
    dislocations = []
    for done, group in enumerate(groups):
        yield done / len(groups)
        whole = describer.dislocation(group)
        long = whole.endless or whole.length > SHORTEST_MEASURED * specimen.spacing
        if whole.shape == Shape.CROWDED and long and len(whole.atoms):
            cluster = describer.cluster(whole)
            yield from measure_straight(whole, cluster, specimen, cores, blocked, ramp_width)
        dislocations.append(whole)
    usual = np.array([crystal.shortest_translation for crystal in specimen.crystals])
    density = norms / usual[specimen.phases][specimen.grains]
    unsearched = _out_of_reach(specimen, screening, lines) & ~cores
    return Findings(lines, grains, families, dislocations, density, unsearched)


def _out_of_reach(specimen: Specimen, screening: Screening, lines: Lines) -> Mask:
    """The atoms deep in disorder, on a grain boundary, or where a line was given up."""
    bonds, good, groups = specimen.bonds, screening.good, specimen.groups
    out = np.zeros(len(good), dtype=bool)
    out[lines.unconfirmed] = True
    bad = np.flatnonzero(~good & specimen.frame.finite)
    rows, neighbors = bonds.reached(bad)
    foreign = groups[specimen.grains[bad]][rows] != groups[specimen.grains[neighbors]]
    near = dilated(bonds, good)[neighbors]
    out[bad] |= (np.bincount(rows, foreign, len(bad)) > 0) | (
        np.bincount(rows, near, len(bad)) == 0
    )
    return (out & ~screening.surface) | ((specimen.grains == 0) & specimen.frame.finite)


def _named(lines: Lines, specimen: Specimen) -> tuple[Labels, list[str]]:
    """Of the grains that a segment touches, the one in which its indices are simplest."""
    segments, known = lines.segments, {}
    choices: list[tuple[int, int, int, str]] = [(1 << 30, 0, 0, "")] * len(segments)
    pairs = np.column_stack([segments.owners, lines.grains])
    for (k, grain), count in zip(*np.unique(pairs, return_counts=True, axis=0), strict=True):
        vector = segments.burgers[k] @ specimen.axes[grain]
        key = specimen.phases[grain], *np.rint(vector / specimen.spacing * 1e4).tolist()
        if key not in known:
            known[key] = family_of(vector, specimen.crystal_of(grain))
        choices[k] = min(choices[k], (known[key][1], -count, grain, known[key][0]))
    return np.array([c[2] for c in choices], dtype=np.int64), [c[3] for c in choices]
