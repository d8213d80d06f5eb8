"""The lines that are steps on twin boundaries."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.planes import plane_family
from ovito_dld.runtime.types import Scalars, Vectors
from ovito_dld.topology.lattice_field import LatticeField
from ovito_dld.topology.lines import Lines
from ovito_dld.topology.twins import step_height

BOTH_SIDES = 0.1  # of a core's atoms, which each of the two grains holds at least
SPREAD = 1.2  # spacings: the standard deviation that the averaged G gives a narrow core


class Disconnections(NamedTuple):
    """Per segment."""

    heights: Scalars  # 0 unless it is a step
    normals: Vectors  # of its twin plane, in the axes of p; else NaN
    families: dict[int, str]  # of the steps that are no partials of a fault


def find_disconnections(lines: Lines, lattice: LatticeField) -> Disconnections:
    segments, owners = lines.segments, lines.segment_of_atoms
    found = Disconnections(np.zeros(len(segments)), np.full((len(segments), 3), np.nan), {})
    sizes, grains = np.bincount(owners, minlength=len(segments)), lattice.grains[lines.atoms]
    holding: dict[int, set[int]] = defaultdict(set)  # per grain, the segments whose cores it shares
    if lattice.twins:
        keys, counts = np.unique(owners * len(lattice.groups) + grains, return_counts=True)
        for key in keys[counts > BOTH_SIDES * sizes[keys // len(lattice.groups)]].tolist():
            holding[key % len(lattice.groups)].add(key // len(lattice.groups))
    names: dict[tuple[float, ...], str] = {}
    for twin in lattice.twins:
        first = twin.grains[0]
        known: dict[bytes, float] = {}
        for k in [k for k in holding[first] & holding[twin.grains[1]] if not found.heights[k]]:
            key = (segments.burgers[k].round(6) + 0.0).tobytes()
            known[key] = (
                known[key] if key in known else step_height(segments.burgers[k], twin, lattice)
            )
            if known[key]:
                found.heights[k], found.normals[k] = known[key], twin.law.normal
                if lattice.terraced[first]:
                    normal = twin.law.normal @ lattice.axes[first]
                    plane = lattice.phases[first], *normal.round(6)
                    if plane not in names:
                        names[plane] = plane_family(normal, lattice.crystal_of(first))
                    found.families[int(k)] = f"{names[plane]} step"
    return found


def add_step_densities(
    found: Disconnections, lines: Lines, spacing: float, density: Scalars
) -> None:
    """G has no bonds across a terrace, so a step's line is spread over its core instead."""
    own = np.isin(lines.segment_of_atoms, list(found.families))
    offsets, tangents = lines.offsets[own], lines.segments.tangents[lines.nearest[own]]
    squares, variance = np.square(np.cross(offsets, tangents)).sum(axis=1), (SPREAD * spacing) ** 2
    density[lines.atoms[own]] += np.exp(-squares / (2 * variance)) / (2 * np.pi * variance)
