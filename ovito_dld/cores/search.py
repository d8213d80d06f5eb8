"""All the dislocations of a frame."""

from dataclasses import dataclass

import numpy as np

from ovito_dld.cores.clusters import dilated
from ovito_dld.cores.density import averaged_density
from ovito_dld.cores.dislocations import Describer, Dislocation, Shape
from ovito_dld.cores.families import family_of
from ovito_dld.cores.grouping import Grouping
from ovito_dld.cores.lines import Lines, find_lines
from ovito_dld.cores.specimen import Specimen
from ovito_dld.cores.straight import measure_straight
from ovito_dld.runtime.types import Labels, Mask, Scalars, Steps

# Where the averaged |G−| stands out.
LEAST_DENSITY = 0.012  # per bond length
OVER_NOISE = 3.5  # times its median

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

    Lines whose cores hold no `selected` atom are left out.
    """
    yield "Finding cores"
    norms, surface = yield from averaged_density(specimen)
    blocked = surface | (specimen.grains == 0)
    noise = 0.0 if blocked.all() else OVER_NOISE * float(np.median(norms[~blocked]))
    dense = (norms > max(LEAST_DENSITY / specimen.bond_length, noise)) & ~surface
    lines = yield from find_lines(specimen, dense, selected)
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
        if whole.shape == Shape.CROWDED and long:
            cluster = describer.cluster(whole)
            yield from measure_straight(whole, cluster, specimen, cores, blocked, ramp_width)
        dislocations.append(whole)
    usual = np.array([crystal.shortest_translation for crystal in specimen.crystals])
    density = norms / usual[specimen.phases][specimen.grains]
    reached = dilated(specimen.bonds, specimen.recognised) & (specimen.grains > 0)
    unsearched = specimen.frame.finite & ~(reached | cores)
    return Findings(lines, grains, families, dislocations, density, unsearched)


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
