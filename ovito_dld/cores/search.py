"""All the dislocations of a frame."""

import numpy as np

from ovito_dld.cores.clusters import connected, unwrapped
from ovito_dld.cores.marks import PEAK, Field, Marks, mark_atoms
from ovito_dld.cores.shapes import Shape, classify, is_compact
from ovito_dld.cores.straight import LEAST_BURGERS, Core, measure_straight
from ovito_dld.runtime.types import Array, Steps


def find_cores(field: Field, structures: Array | None, ramp_width: float) -> Steps[list[Core]]:
    yield "Finding cores"
    marks = yield from mark_atoms(field, structures)
    for atoms in connected(field.bonds, np.flatnonzero(marks.core)):
        if marks.density[atoms].max() < PEAK or not marks.defective[atoms].any():
            marks.core[atoms] = False
    yield "Measuring Burgers vectors"
    ties = [marks.core | marks.fault | marks.antiphase, marks.core | marks.fault, marks.core]
    groups = _groups(field, marks, np.flatnonzero(ties[0]))
    # A first look finds the point defects, which a window may pass over.
    obstacles = marks.core.copy()
    for atoms in groups:
        yield 0.0
        obstacles[atoms] &= classify(field, marks, unwrapped(field.bonds, atoms))[0] is not None
    found = []
    for done, atoms in enumerate(groups):
        yield done / len(groups)
        found += yield from _measure(field, marks, atoms, ties[1:], obstacles, ramp_width)
    return found


def _groups(field: Field, marks: Marks, atoms: Array) -> list[Array]:
    return [group for group in connected(field.bonds, atoms) if marks.core[group].any()]


def _measure(
    field: Field, marks: Marks, atoms: Array, ties: list[Array], obstacles: Array, ramp_width: float
) -> Steps[list[Core]]:
    """The dislocation that `atoms` form; or, if they form none, those of their looser parts."""
    cluster = unwrapped(field.bonds, atoms)
    shape, direction = classify(field, marks, cluster)
    if shape is None:
        return []
    core = Core(atoms, cluster.positions(field.bonds).mean(axis=0), shape)
    if shape == Shape.STRAIGHT:
        core = yield from measure_straight(field, marks, cluster, direction, obstacles, ramp_width)
    if core.shape == Shape.CROWDED and is_compact(field, cluster):
        return []  # a bulge of a grain boundary or a surface
    # A fault may tie a dislocation to its opposite, or run around the cell.
    cancels = np.linalg.norm(core.burgers) < LEAST_BURGERS * field.length
    if cancels or core.shape in (Shape.CROWDED, Shape.NETWORK):
        for level, tie in enumerate(ties):
            if tie[atoms].all():
                continue
            parts = []
            for group in _groups(field, marks, atoms[tie[atoms]]):
                looser = ties[level + 1 :]
                parts += yield from _measure(field, marks, group, looser, obstacles, ramp_width)
            if cancels or all(part.shape == Shape.STRAIGHT for part in parts):
                return parts
            break
    return [] if cancels else [core]
