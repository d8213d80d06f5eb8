"""Each kind of configuration in the validation set: built, relaxed, checked and described."""

from dataclasses import replace
from typing import Any

import numpy as np
from model_crystals.atoms import Atoms
from model_crystals.defects import faulted, four_grains, prismatic_loop, slab_with_vacancies
from model_crystals.dislocations import BCC_AXES, FCC_AXES, Character, Dipole, build_dipole
from model_crystals.lammps import heat, run
from model_crystals.lattices import HEXAGONAL, Axes, block
from model_crystals.materials import CU, FE, Material, equilibrated, natural_axes
from ovito.modifiers import CommonNeighborAnalysisModifier
from scipy.spatial.transform import Rotation
from validation_checks import (
    CheckError,
    Record,
    clearance,
    dxa_segments,
    dxa_total,
    locate_lines,
    rounded,
    to_ovito,
)

Case = tuple[list[Atoms], Record]

MINIMIZE = "minimize 0 1e-3 3000 10000"
# Å of good crystal between cores, so that a window around one does not touch the next.
CLEARANCE = 45.0


def describe(kind: str, material: Material, axes: Axes | None, temperature: float = 0) -> Record:
    return {
        "kind": kind,
        "lattice": material.lattice,
        "material": material.name,
        "elements": material.potential.elements,
        "potential": material.potential.file,
        "a": material.a,
        "c_over_a": material.c_over_a if material.lattice in HEXAGONAL else None,
        "temperature": temperature,
        "axes": axes,
        "lines": [],
    }


def relax(atoms: Atoms, material: Material, minimize: str = MINIMIZE) -> Atoms:
    # Without noise, a symmetric core could stay on a saddle point.
    noise = np.random.default_rng(0).normal(0, 0.005, atoms.positions.shape)
    return run(replace(atoms, positions=atoms.positions + noise), material.potential, minimize)


def dipole_case(
    material: Material,
    slip_system: dict[Any, Axes],
    character: Character,
    size: tuple[float, float],
    half_width: float = 2.0,
    periods: int = 1,
    temperature: float = 0,
) -> Case:
    material, axes = equilibrated(material, temperature), slip_system[character]
    # A warm cell is relaxed one period thick, which is cheaper, and then repeated.
    relaxed_periods, copies = (1, periods) if temperature else (periods, 1)
    dipole = build_dipole(material.unit(), axes, character, size, relaxed_periods, half_width)
    perfect = material.decorate(dipole.perfect).repeat([1, 1, copies])
    current = relax(material.decorate(dipole.dislocated), material).repeat([1, 1, copies])
    if temperature:
        current = heat(current, material.potential, temperature)

    lines = locate_lines(Dipole(perfect, current, dipole.burgers_vector))
    if (gap := clearance(lines, perfect.cell)) < CLEARANCE:
        raise CheckError(f"the cores are only {gap:.0f} Å apart: {lines}")
    segments = dxa_segments(current, material.lattice)
    for line in lines:
        line["dxa_burgers_vector"] = dxa_total(segments, line, perfect.cell[0, 0])
    record = describe("dipole", material, axes, temperature)
    record |= {"character": character, "lines": lines, "clearance": rounded(gap, 1)}
    return [perfect, current], record | {"dxa": segments or None}


def without_lines(atoms: Atoms, material: Material) -> Record:
    if segments := dxa_segments(atoms, material.lattice):
        raise CheckError(f"DXA finds dislocations: {segments}")
    return {"dxa": []}


def warm_case(material: Material, temperature: float) -> Case:
    material, axes = equilibrated(material, temperature), natural_axes(material)
    size = [np.cbrt(2000 * np.linalg.det(material.unit().cell) / len(material.unit().types))] * 3
    perfect = block(material.unit(), axes, size)
    current = heat(perfect, material.potential, temperature)
    rms = np.sqrt(np.square(current.positions - perfect.positions).sum(axis=1).mean())
    record = describe("perfect", material, axes, temperature) | without_lines(current, material)
    return [perfect, current], record | {"rms_displacement": rounded(rms, 3)}


def slab_case() -> Case:
    """Free {111} surfaces, an intrinsic stacking fault midway, and vacancies in both frames."""
    material, axes = equilibrated(CU), FCC_AXES["edge"]
    bulk = block(material.unit(), axes, (31, 100, 31))
    size = np.diag(bulk.cell)
    places = np.array([[0.2, 0.15, 0.3], [0.7, 0.33, 0.8], [0.4, 0.67, 0.6], [0.9, 0.85, 0.1]])
    perfect, vacancies = slab_with_vacancies(bulk, 10.0, places)
    fault_y, fault_vector = perfect.cell[1, 1] / 2, [0, 0, material.a / 6**0.5]
    current = relax(faulted(perfect, fault_y, fault_vector), material)

    data = to_ovito(current)
    data.apply(CommonNeighborAnalysisModifier())
    per_plane = size[0] * size[2] / (3**0.5 / 4 * material.a**2)
    if data.attributes["CommonNeighborAnalysis.counts.HCP"] != round(2 * per_plane):
        raise CheckError("the stacking fault is not two hcp planes")
    record = describe("slab", material, axes) | without_lines(current, material)
    record |= {"fault_y": rounded(fault_y, 2), "fault_vector": rounded(fault_vector, 7)}
    return [perfect, current], record | {"vacancies": rounded(vacancies, 2)}


def loop_case(radius: float = 12.0) -> Case:
    """A prismatic loop: a disc of vacancies, closed. Frame 1 lacks the last atoms of frame 0."""
    material, axes = equilibrated(FE), BCC_AXES["screw"]
    perfect = block(material.unit(), axes, (70, 70, 45))
    b = np.array([0, 0, material.a * 3**0.5 / 2])
    start, disc = prismatic_loop(perfect, radius, b[2])
    current = relax(start, material, "minimize 0 1e-2 1000 3000")

    segments = dxa_segments(current, "bcc")
    if len(segments) != 1 or not np.allclose(np.abs(segments[0]["burgers_vector"]), b, atol=0.05):
        raise CheckError(f"DXA does not find one prismatic loop: {segments}")
    loop = {
        "position": segments[0]["position"],
        "normal": [0.0, 0.0, 1.0],
        "radius": radius,
        "burgers_vector": rounded(np.sign(segments[0]["burgers_vector"][2]) * b, 7),
        "removed_atoms": int(disc.sum()),
    }
    record = describe("loop", material, axes) | {"loop": loop, "dxa": segments}
    return [perfect.select(np.argsort(disc, kind="stable")), current], record


def polycrystal_case(edge: float = 62.0) -> Case:
    """Four Voronoi grains of random orientation. Frame 0 is the unrelaxed construction."""
    material = equilibrated(CU)
    rotations = Rotation.from_quat(np.random.default_rng(3).normal(size=(4, 4))).as_matrix()
    start, seeds, grain, arms = four_grains(material.unit(), edge, rotations)
    current = relax(start, material, "minimize 0 1e-2 1000 3000")

    shifts = current.positions - start.positions
    grains = []
    for index, (seed, rotation) in enumerate(zip(seeds, rotations, strict=True)):
        inner = (grain == index) & (np.linalg.norm(arms, axis=1) < 15)
        moved = arms[inner] + shifts[inner] - shifts[inner].mean(axis=0)
        turn = Rotation.align_vectors(moved, arms[inner])[0]
        ids = np.flatnonzero(grain == index) + 1
        grains.append(
            {
                "centre": rounded(seed, 2),
                "id_range": [int(ids[0]), int(ids[-1])],
                "orientation": rounded(rotation, 9),
                "relaxed_orientation": rounded(turn.as_matrix() @ rotation, 6),
                "turn_degrees": rounded(np.degrees(turn.magnitude()), 2),
            }
        )
    record = describe("polycrystal", material, None) | {"grains": grains}
    return [start, current], record | {"dxa": dxa_segments(current, "fcc")}
