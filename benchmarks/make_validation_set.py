"""Make the relaxed and thermal configurations that the Burgers vectors are validated on.

Writes two-frame LAMMPS dumps and OUTDIR/cases.json, a list with one record for each. Cases that
are already there are kept. Every case is checked before it is written, without this package.
tests/data/cores/README.md describes the records. Needs LAMMPS and its potential files.
"""

import argparse
import json
import shutil
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from ovito.data import DataCollection
from ovito.modifiers import CommonNeighborAnalysisModifier, DislocationAnalysisModifier
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))

from crystal_blocks import HEXAGONAL, IDEAL_C_OVER_A, Atoms, Axes, block, unit_cell, write_dump
from lammps_dislocations import FCC_AXES, Character, Dipole, build_dipole
from lammps_driver import LammpsError, Potential, run

Record = dict[str, Any]
Case = tuple[list[Atoms], Record]

MINIMIZE = "minimize 0 1e-3 3000 10000"
# Å of good crystal between cores, so that a window around one does not touch the next.
CLEARANCE = 45.0


class CheckError(RuntimeError):
    """A configuration does not hold what it was built to hold."""


@dataclass(frozen=True)
class Material:
    name: str
    lattice: str
    potential: Potential
    a: float
    c_over_a: float = IDEAL_C_OVER_A
    random_alloy: bool = False

    def unit(self) -> Atoms:
        return unit_cell(self.lattice, self.a, self.c_over_a)

    def decorate(self, atoms: Atoms) -> Atoms:
        if not self.random_alloy:
            return atoms
        return replace(atoms, types=np.random.default_rng(1).permutation(len(atoms.types)) % 2 + 1)


_SILICON = Potential("Si.sw", ("Si",), "sw", (28.0855,))
_NIAL = Potential("NiAlH_jea.eam.alloy", ("Ni", "Al"))
# These lattice constants are only the start of `equilibrated`.
CU = Material("Cu", "fcc", Potential("Cu_mishin1.eam.alloy", ("Cu",)), 3.615)
FE = Material("Fe", "bcc", Potential("Fe_mm.eam.fs", ("Fe",), "eam/fs"), 2.855)
MG = Material("Mg", "hcp", Potential("Mg_mm.eam.fs", ("Mg",), "eam/fs"), 3.184, 1.628)
ZR = Material("Zr", "hcp", Potential("Zr_mm.eam.fs", ("Zr",), "eam/fs"), 3.234, 1.598)
SI = Material("Si", "diamond", _SILICON, 5.431)
HEX_SI = Material("Si", "hexagonal diamond", _SILICON, 3.840)
NIAL = Material("NiAl", "B2", _NIAL, 2.87)
NI3AL = Material("Ni3Al", "L12", _NIAL, 3.57)
NACL = Material("NaCl", "rock salt", Potential("ffield.eim", ("Na", "Cl"), "eim", (23, 35.5)), 5.64)
CDTE = Material("CdTe", "zincblende", Potential("CdTe.sw", ("Cd", "Te"), "sw", (112, 128)), 6.48)
CUNI = Material("CuNi", "fcc", Potential("CuNi.eam.alloy", ("Cu", "Ni")), 3.57, random_alloy=True)

# Slip systems, as the axes that put the Burgers vector along x (edge) or z (screw).
BCC_AXES = {
    "edge": ((1, 1, 1), (-1, 1, 0), (-1, -1, 2)),
    "screw": ((-1, -1, 2), (1, -1, 0), (1, 1, 1)),
}
BASAL_AXES = {
    "edge": ((2, -1, -1, 0), (0, 0, 0, 1), (0, -1, 1, 0)),
    "screw": ((0, 1, -1, 0), (0, 0, 0, 1), (2, -1, -1, 0)),
}
PRISM_AXES = {"edge": ((2, -1, -1, 0), (0, 1, -1, 0), (0, 0, 0, 1))}
B2_AXES = {
    "edge": ((1, 0, 0), (0, 1, 1), (0, -1, 1)),
    "screw": ((0, 1, 1), (0, -1, 1), (1, 0, 0)),
}
SALT_AXES = {
    "edge": ((1, 1, 0), (-1, 1, 0), (0, 0, 1)),
    "screw": ((0, 0, 1), (1, -1, 0), (1, 1, 0)),
}
CUBE_AXES = ((1, 0, 0), (0, 1, 0), (0, 0, 1))


# Lattice constants and heat


def natural_axes(material: Material) -> Axes:
    return PRISM_AXES["edge"] if material.lattice in HEXAGONAL else CUBE_AXES


def thermostat(temperature: float) -> list[str]:
    # Half the starting kinetic energy turns into potential energy.
    return [
        "timestep 0.004",
        f"velocity all create {2 * temperature} 1 mom yes dist gaussian",
        f"fix bath all langevin {temperature} {temperature} 0.5 2 zero yes",
    ]


def heat(atoms: Atoms, material: Material, temperature: float) -> Atoms:
    """A snapshot after 5 ps at a fixed cell, not quenched."""
    return run(atoms, material.potential, *thermostat(temperature), "fix md all nve", "run 1250")


@cache
def equilibrated(material: Material, temperature: float = 0) -> Material:
    """The material with its lattice constants at zero pressure."""
    start = material.decorate(block(material.unit(), natural_axes(material), (22, 22, 22)))
    coupling = "aniso" if material.lattice in HEXAGONAL else "iso"
    if temperature:
        commands = [
            *thermostat(temperature),
            f"fix md all nph {coupling} 0 0 1",
            "run 1000",
            *(f"variable l{axis} equal l{axis}" for axis in "xyz"),
            "fix mean all ave/time 1 3000 4000 v_lx v_ly v_lz",
            "run 3000",
            *(
                f"change_box all {axis} final 0 $(f_mean[{i + 1}]) remap units box"
                for i, axis in enumerate("xyz")
            ),
        ]
    else:
        commands = [f"fix cell all box/relax {coupling} 0", "minimize 0 1e-6 300 1000"]
    scale = np.diag(run(start, material.potential, *commands).cell) / np.diag(start.cell)
    basal = scale[:2].mean()
    c_over_a = round(material.c_over_a * scale[2] / basal, 6)
    return replace(material, a=round(material.a * basal, 5), c_over_a=c_over_a)


# Checks


def rounded(values: Any, decimals: int) -> Any:
    return (np.round(np.asarray(values, dtype=float), decimals) + 0.0).tolist()


def to_ovito(atoms: Atoms) -> DataCollection:
    data = DataCollection()
    data.create_cell(np.column_stack([atoms.cell.T, np.zeros(3)]), pbc=atoms.periodic)
    particles = data.create_particles(count=len(atoms.types))
    particles.create_property("Position", data=atoms.wrap().positions)
    return data


def dxa_segments(atoms: Atoms, lattice: str) -> list[Record]:
    """What DXA finds. It ignores species, so a compound counts as its parent lattice."""
    if lattice == "rock salt":  # DXA has no simple cubic lattice, but each sublattice is fcc
        atoms = atoms.select(atoms.types == 1)
    parents = {"bcc": "BCC", "B2": "BCC", "hcp": "HCP", "hexagonal diamond": "HexagonalDiamond"}
    parents |= {"diamond": "CubicDiamond", "zincblende": "CubicDiamond"}
    structure = getattr(DislocationAnalysisModifier.Lattice, parents.get(lattice, "FCC"))
    atoms = atoms.repeat([1, 1, int(np.ceil(25 / atoms.cell[2, 2]))])
    data = to_ovito(atoms)
    data.apply(DislocationAnalysisModifier(input_crystal_structure=structure))
    segments = []
    for line in data.dislocations.lines:
        points = np.array(line.points)
        rise = (points[-1, 2] - points[0, 2]) / atoms.cell[2, 2]
        if abs(rise) > 1e-6:
            sense = np.sign(rise)
        else:  # a closed loop is taken counterclockwise about +z
            sense = np.copysign(1, np.cross(points[:-1], points[1:])[:, 2].sum())
        centre = replace(atoms, positions=points[:-1].mean(axis=0)).wrap().positions
        segments.append(
            {
                "position": rounded(centre, 2),
                "burgers_vector": rounded(sense * np.array(line.spatial_burgers_vector), 4),
                "z_span": rounded(abs(rise), 3),
                "length": rounded(line.length, 1),
            }
        )
    return sorted(segments, key=lambda segment: segment["position"])


def locate_lines(dipole: Dipole) -> list[Record]:
    """Find both cores from the displacements, and confirm each with a Burgers circuit."""
    perfect, b = dipole.perfect, dipole.burgers_vector
    length, height, thickness = np.diag(perfect.cell)
    # Averaging over each atomic column removes most of the thermal noise.
    sites, column = np.unique(perfect.positions[:, :2].round(4), axis=0, return_inverse=True)
    shifts = np.zeros((len(sites), 3))
    np.add.at(shifts, column, dipole.dislocated.positions - perfect.positions)
    shifts /= np.bincount(column)[:, None]
    current = sites + shifts[:, :2]

    def slip(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whole Burgers vectors slipped between columns, and whether much is left over."""
        step = shifts[end] - shifts[start]
        whole = np.rint(step @ b / (b @ b))
        return whole, np.linalg.norm(step - np.outer(whole, b), axis=1) > 0.2 * np.linalg.norm(b)

    tree = KDTree(sites)
    reach = 1.2 * np.cbrt(length * height * thickness / len(column))
    bonds = tree.query_pairs(reach, output_type="ndarray")
    faulted = current[bonds[slip(*bonds.T)[1]]].mean(axis=1)
    lines = []
    for sign, core in ((1, faulted[:, 0] < length / 2), (-1, faulted[:, 0] >= length / 2)):
        if not core.any():
            raise CheckError("a core is gone")
        low, high = faulted[core].min(axis=0), faulted[core].max(axis=0)
        centre, angles = (low + high) / 2, np.linspace(0, 2 * np.pi, 200, endpoint=False)
        ellipse = np.column_stack([np.cos(angles), np.sin(angles)]) * (high - centre + 15)
        circuit = tree.query(centre + ellipse)[1]
        whole, bad = slip(circuit, np.roll(circuit, -1))
        if bad.any() or whole.sum() != sign:
            raise CheckError(f"the circuit around {centre} does not give the Burgers vector")
        lines.append(
            {
                "position": rounded([*centre, thickness / 2], 2),
                "direction": [0.0, 0.0, 1.0],
                "burgers_vector": rounded(sign * b, 7),
                "core_extent": rounded(high - low, 1),
            }
        )
    return lines


def clearance(lines: list[Record], cell: np.ndarray) -> float:
    """The least distance between the edges of two cores, periodic images included."""
    extents = np.array([line["core_extent"] for line in lines])
    apart = lines[1]["position"][0] - lines[0]["position"][0]
    along_x = min(apart, cell[0, 0] - apart) - extents[:, 0].mean()
    return min(along_x, cell[1, 1] - extents[:, 1].max())


def dxa_total(segments: list[Record], line: Record, length: float) -> list[float] | None:
    """The sum over DXA's segments nearer to this line of the dipole than to the other."""
    near = [s for s in segments if abs(s["position"][0] - line["position"][0]) < length / 4]
    total = sum(s["z_span"] * np.array(s["burgers_vector"]) for s in near)
    return rounded(total, 4) if near else None


# Cases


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
        current = heat(current, material, temperature)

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
    current = heat(perfect, material, temperature)
    rms = np.sqrt(np.square(current.positions - perfect.positions).sum(axis=1).mean())
    record = describe("perfect", material, axes, temperature) | without_lines(current, material)
    return [perfect, current], record | {"rms_displacement": rounded(rms, 3)}


def slab_case() -> Case:
    """Free {111} surfaces, an intrinsic stacking fault midway, and vacancies in both frames."""
    material, axes = equilibrated(CU), FCC_AXES["edge"]
    bulk = block(material.unit(), axes, (31, 100, 31))
    size, vacuum = np.diag(bulk.cell), np.array([0, 10.0, 0])
    slab = Atoms(
        np.diag(size + 2 * vacuum), bulk.positions + vacuum, bulk.types, (True, False, True)
    )
    places = np.array([[0.2, 0.15, 0.3], [0.7, 0.33, 0.8], [0.4, 0.67, 0.6], [0.9, 0.85, 0.1]])
    vacant = KDTree(slab.positions).query(places * size + vacuum)[1]
    perfect = slab.select(np.delete(np.arange(len(slab.types)), vacant))
    fault_y, fault_vector = slab.cell[1, 1] / 2, [0, 0, material.a / 6**0.5]
    shifts = np.outer(perfect.positions[:, 1] > fault_y, fault_vector)
    current = relax(replace(perfect, positions=perfect.positions + shifts), material)

    data = to_ovito(current)
    data.apply(CommonNeighborAnalysisModifier())
    per_plane = size[0] * size[2] / (3**0.5 / 4 * material.a**2)
    if data.attributes["CommonNeighborAnalysis.counts.HCP"] != round(2 * per_plane):
        raise CheckError("the stacking fault is not two hcp planes")
    record = describe("slab", material, axes) | without_lines(current, material)
    record |= {"fault_y": rounded(fault_y, 2), "fault_vector": rounded(fault_vector, 7)}
    return [perfect, current], record | {"vacancies": rounded(slab.positions[vacant], 2)}


def loop_case(radius: float = 12.0) -> Case:
    """A prismatic loop: a disc of vacancies, closed. Frame 1 lacks the last atoms of frame 0."""
    material, axes = equilibrated(FE), BCC_AXES["screw"]
    perfect = block(material.unit(), axes, (70, 70, 45))
    centre, b = np.diag(perfect.cell) / 2, np.array([0, 0, material.a * 3**0.5 / 2])
    x, y, z = (perfect.positions - centre).T
    prism = np.hypot(x, y) < radius
    disc = prism & (np.abs(z) < b[2] / 2)
    closing = -np.outer(prism * np.sign(z) * (1 - np.abs(z) / centre[2]) ** 2, b / 2)
    start = replace(perfect, positions=perfect.positions + closing).select(~disc)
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
    seeds = (unit_cell("fcc", 1).positions + 0.25) * edge
    rotations = Rotation.from_quat(np.random.default_rng(3).normal(size=(4, 4))).as_matrix()
    cloud = material.unit().repeat([21] * 3).positions - 10.5 * material.a
    cloud = cloud[np.linalg.norm(cloud, axis=1) < edge / 2]
    nearest_seed = KDTree(seeds, boxsize=edge)
    parts = []
    for seed, rotation in zip(seeds, rotations, strict=True):
        arms = cloud @ rotation.T
        # Comparing distances also drops the points that are nearer an image of the same seed.
        own = nearest_seed.query(seed + arms)[0] > np.linalg.norm(arms, axis=1) - 1e-9
        parts.append(arms[own])
    grain = np.repeat(np.arange(4), [len(part) for part in parts])
    arms = np.vstack(parts)
    positions = (seeds[grain] + arms) % edge
    overlaps = KDTree(positions, boxsize=edge).query_pairs(1.9, output_type="ndarray")
    keep = np.delete(np.arange(len(grain)), overlaps[:, 1])
    start = Atoms(edge * np.eye(3), positions[keep], np.ones(len(keep), dtype=int))
    current = relax(start, material, "minimize 0 1e-2 1000 3000")

    grain, arms, shifts = grain[keep], arms[keep], current.positions - start.positions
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


CASES: dict[str, Callable[[], Case]] = {
    "cu_edge": partial(dipole_case, CU, FCC_AXES, "edge", (180, 63), 8),
    "cu_screw": partial(dipole_case, CU, FCC_AXES, "screw", (142, 63), 4),
    "fe_edge": partial(dipole_case, FE, BCC_AXES, "edge", (130, 57)),
    "fe_screw": partial(dipole_case, FE, BCC_AXES, "screw", (126, 63)),
    "mg_edge": partial(dipole_case, MG, BASAL_AXES, "edge", (166, 63), 6),
    "mg_screw": partial(dipole_case, MG, BASAL_AXES, "screw", (144, 63), 4),
    "si_edge": partial(dipole_case, SI, FCC_AXES, "edge", (130, 57)),
    "si_screw": partial(dipole_case, SI, FCC_AXES, "screw", (130, 57), 1),
    "hex_si_edge": partial(dipole_case, HEX_SI, BASAL_AXES, "edge", (130, 63)),
    "hex_si_screw": partial(dipole_case, HEX_SI, BASAL_AXES, "screw", (130, 63), 1),
    "nial_edge": partial(dipole_case, NIAL, B2_AXES, "edge", (130, 63)),
    "nial_screw": partial(dipole_case, NIAL, B2_AXES, "screw", (130, 63)),
    "ni3al_edge": partial(dipole_case, NI3AL, FCC_AXES, "edge", (220, 50)),
    # b = <100>, since the superpartials of a <110> screw dipole annihilate in so small a cell.
    "ni3al_screw": partial(dipole_case, NI3AL, B2_AXES, "screw", (140, 60)),
    "nacl_edge": partial(dipole_case, NACL, SALT_AXES, "edge", (130, 63)),
    "nacl_screw": partial(dipole_case, NACL, SALT_AXES, "screw", (130, 63)),
    "cdte_edge": partial(dipole_case, CDTE, FCC_AXES, "edge", (130, 67)),
    "cdte_screw": partial(dipole_case, CDTE, FCC_AXES, "screw", (130, 67), 1),
    "zr_prism_edge": partial(dipole_case, ZR, PRISM_AXES, "edge", (166, 63), 6),
    "cuni_edge": partial(dipole_case, CUNI, FCC_AXES, "edge", (170, 62), 6, periods=2),
    "cu_edge_600K": partial(dipole_case, CU, FCC_AXES, "edge", (200, 63), 8, 4, 600),
    "cu_screw_600K": partial(dipole_case, CU, FCC_AXES, "screw", (178, 63), 4, 6, 600),
    # Half the measured melting points.
    "cu_warm": partial(warm_case, CU, 679),
    "fe_warm": partial(warm_case, FE, 906),
    "mg_warm": partial(warm_case, MG, 462),
    "si_warm": partial(warm_case, SI, 844),
    "cu_slab": slab_case,
    "fe_loop": loop_case,
    "cu_polycrystal": polycrystal_case,
}
TEST_CASES = (
    *("cu_edge", "cu_screw", "fe_edge", "fe_screw", "mg_edge", "si_screw", "hex_si_edge"),
    *("nial_screw", "ni3al_edge", "nacl_screw", "cdte_edge", "cu_screw_600K"),
)


def write_index(folder: Path, records: dict[str, Record]) -> None:
    # One line for each field keeps vectors readable.
    entries = [
        ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
        for record in (records[name] for name in CASES if name in records)
    ]
    text = ",\n".join(f" {{\n{entry}\n }}" for entry in entries)
    (folder / "cases.json").write_text(f"[\n{text}\n]\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("outdir", type=Path)
    parser.add_argument("--only", nargs="+", choices=CASES, metavar="CASE", help="rebuild these")
    parser.add_argument("--test-copies", type=Path, metavar="DIR", help="copy the tests' cases")
    options = parser.parse_args()

    index = options.outdir / "cases.json"
    records = {r["name"]: r for r in json.loads(index.read_text())} if index.exists() else {}
    failed = []
    for name in options.only or [name for name in CASES if name not in records]:
        started = time.perf_counter()
        try:
            frames, record = CASES[name]()
        except CheckError as error:
            print(f"{name}: FAILED, {error}", flush=True)
            failed.append(name)
            continue
        file, count = f"{name}.dump.gz", len(frames[0].types)
        write_dump(options.outdir / file, frames, (7, 3 if record["temperature"] else 5))
        records[name] = {"name": name, "file": file, "atoms": count} | record
        write_index(options.outdir, records)
        print(f"{name}: {count} atoms, {time.perf_counter() - started:.0f} s", flush=True)

    if options.test_copies:
        options.test_copies.mkdir(parents=True, exist_ok=True)
        copies = {name: records[name] for name in TEST_CASES if name in records}
        for record in copies.values():
            shutil.copy(options.outdir / record["file"], options.test_copies)
        write_index(options.test_copies, copies)
    if failed:
        sys.exit(f"Not written: {', '.join(failed)}")


if __name__ == "__main__":
    try:
        main()
    except LammpsError as error:
        sys.exit(str(error))
