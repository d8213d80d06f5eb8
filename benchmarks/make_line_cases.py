"""Make loops, networks and tangles with LAMMPS, each as a dump.

    python benchmarks/make_line_cases.py cases [NAME ...]

Cases that are already there are kept. `compare_dxa.py` and `speed.py` read them. The trajectories
hold a perfect frame, and then consecutive ones.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))

from model_crystals.atoms import Atoms, write_dump
from model_crystals.dislocations import FCC_AXES, build_dipole
from model_crystals.lammps import Potential, run
from model_crystals.lattices import block, unit_cell
from model_crystals.loops import loop_displacements

COPPER, A_COPPER = Potential("Cu_mishin1.eam.alloy", ("Cu",)), 3.615
IRON, A_IRON = Potential("Fe_mm.eam.fs", ("Fe",), "eam/fs"), 2.8553
MAGNESIUM = Potential("Mg_mm.eam.fs", ("Mg",), "eam/fs")
CLOSE_PACKED = [[-1, 1, 0], [1, 1, 1], [1, 1, -2]]  # y is the plane's normal
RELAX = "minimize 0 1e-3 300 1000"


def heated(kelvin: float, steps: int, *commands: str) -> list[str]:
    return [
        f"velocity all create {2 * kelvin} 1 mom yes", "timestep 0.005", "fix move all nve",
        f"fix heat all langevin {kelvin} {kelvin} 2 1 zero yes", *commands, f"run {steps}",
    ]  # fmt: skip


def collapsed_platelet(inside: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Atoms:
    """Copper without the atoms of one {111} plane whose x and z from the middle are `inside`."""
    atoms = block(unit_cell("fcc", A_COPPER), CLOSE_PACKED, (66, 56, 66))
    offsets = atoms.positions - np.diag(atoms.cell) / 2
    x, y, z = (offsets - offsets[np.linalg.norm(offsets, axis=1).argmin()]).T
    closing = -np.sign(y) * inside(x, z) * 0.9 * np.exp(-np.abs(y) / 12)
    atoms = replace(atoms, positions=atoms.positions + np.outer(closing, [0, 1, 0]))
    return atoms.select(~(inside(x, z) & (np.abs(y) < 0.1)))


def frank_loop() -> Atoms:
    return run(collapsed_platelet(lambda x, z: np.hypot(x, z) < 18), COPPER, RELAX)


def tetrahedron() -> Atoms:
    """A triangle of vacancies unfolds into four faults, edged by stair rods."""
    atoms = collapsed_platelet(lambda x, z: (z > -8) & (z + 3**0.5 * np.abs(x) < 16))
    return run(atoms, COPPER, RELAX, *heated(500, 600), RELAX)


def misfit_interface() -> Atoms:
    """Copper on nickel, cube on cube: 30 rows on 31 along each <110>."""
    axes, height = [[1, 1, 0], [0, 0, 1], [1, -1, 0]], 18.0
    side = 31 * 3.53 / 2**0.5
    layers = [
        block(unit_cell("fcc", side * 2**0.5 / n), axes, (side, height, side)) for n in (31, 30)
    ]
    lift = layers[0].cell[1]
    atoms = Atoms(
        np.diag([side, 3 * height, side]),
        np.add(np.vstack([layers[0].positions, layers[1].positions + lift]), [0, height / 2, 0]),
        np.repeat([1, 2], [len(layer.types) for layer in layers]),
        (True, False, True),
    )
    return run(atoms, Potential("CuNi.eam.alloy", ("Ni", "Cu")), RELAX)


def twist_boundary() -> Atoms:
    """A plate of copper, whose halves are turned by 3° against each other on {111}."""
    size = np.array([150.0, 25.0, 100.0])
    perfect = block(unit_cell("fcc", A_COPPER), CLOSE_PACKED, (165, size[1], 115))
    offsets = perfect.positions - perfect.positions.mean(axis=0)
    turns = np.outer(np.radians(1.5) * np.sign(offsets[:, 1]), [0, 1, 0])
    offsets = Rotation.from_rotvec(turns).apply(offsets)
    inside = np.all(np.abs(offsets) < size / 2, axis=1)
    atoms = Atoms(np.diag(size + 10), offsets + size / 2 + 5, perfect.types, (False,) * 3)
    return run(atoms.select(inside), COPPER, "minimize 0 1e-3 80 200")


def kink_pair() -> Atoms:
    """A screw in iron, half of whose length lies in the next Peierls valley."""
    b, valley = A_IRON * 3**0.5 / 2, A_IRON * (2 / 3) ** 0.5
    atoms = block(unit_cell("bcc", A_IRON), [[1, 1, -2], [-1, 1, 0], [1, 1, 1]], (42, 40, 60 * b))
    offsets = atoms.positions - np.diag(atoms.cell) / 2
    nearest = offsets[np.linalg.norm(offsets, axis=1).argmin()]
    x, y, z = (offsets - nearest * [1, 1, 0] - [valley / 2, valley / 12**0.5, 0]).T
    x = x - valley / (1 + np.exp((np.abs(z) - 15 * b) / b))
    positions = atoms.positions - np.outer(b * np.arctan2(y, x) / (2 * np.pi), [0, 0, 1])
    atoms = Atoms(
        atoms.cell + np.diag([10, 10, 0]),
        np.add(positions, [5, 5, 0]),
        atoms.types,
        (False, False, True),
    )
    inner = "region inner cylinder x 26 25 15 INF INF", "group inner region inner"
    hold = "group outer subtract all inner", "fix hold outer setforce 0 0 0"
    return run(atoms.wrap(), IRON, *inner, *hold, RELAX)


def copper_tangle() -> Atoms:
    """A void at 50 K, which emits lines in a cell stretched by 3 %, and then by 0.75 % more."""
    perfect = block(unit_cell("fcc", A_COPPER), np.eye(3, dtype=int), (80, 80, 80))
    offsets = perfect.positions - np.diag(perfect.cell) / 2
    atoms = perfect.select(np.linalg.norm(offsets, axis=1) > 11)
    atoms = replace(atoms, cell=atoms.cell * 1.03, positions=atoms.positions * 1.03)
    pull = "fix pull all deform 1 y scale 1.0075 z scale 1.0075 x scale 1.0075"
    return run(atoms, COPPER, *heated(50, 1200, pull))


def magnesium_tangle() -> Atoms:
    """Six glide loops on basal and prism planes, which cut each other and begin to shrink."""
    a, c = 3.184, np.array([0.0, 0, 1])
    axes = [[2, -1, -1, 0], [0, 1, -1, 0], [0, 0, 0, 1]]
    atoms = block(unit_cell("hcp", a, 1.628), axes, (100, 100, 90))
    offsets, random = atoms.positions - np.diag(atoms.cell) / 2, np.random.default_rng(0)
    positions = atoms.positions.copy()
    for k in range(6):
        slip = Rotation.from_rotvec(2 * np.pi / 3 * k * c).apply([1.0, 0, 0])
        radii = 27 * np.array([slip, c if k % 2 else np.cross(c, slip)])
        positions += loop_displacements(offsets - random.uniform(-13, 13, 3), radii, a * slip)
    atoms = Atoms(atoms.cell + 10 * np.eye(3), positions + 5, atoms.types, (False,) * 3)
    return run(atoms, MAGNESIUM, "minimize 0 1e-3 25 100", *heated(100, 100))


def trajectory(start: Atoms, last: Atoms, potential: Potential, *commands: str) -> list[Atoms]:
    """`start`, `last`, and six more frames, 0.5 ps apart at 300 K."""
    frames = [start, last]
    for seed in range(1, 7):
        warm = f"velocity all create 300 {seed} mom yes", "timestep 0.005", "fix move all nve"
        frames.append(run(frames[-1], potential, *warm, *commands, "run 100"))
    return frames


def pulled_wire(perfect: Atoms, potential: Potential, radius: float, strain: float) -> list[Atoms]:
    """Along z, at 300 K."""
    offsets = perfect.positions - np.diag(perfect.cell) / 2
    wire = replace(
        perfect.select(np.hypot(*offsets[:, :2].T) < radius), periodic=(False, False, True)
    )
    pull = f"fix pull all deform 1 x scale {1 + strain}"
    return trajectory(wire, run(wire, potential, *heated(300, 4000, pull)), potential)


def copper_wire() -> list[Atoms]:
    """Pulled along [001] by 25 %, which fills it with faults and twins."""
    perfect = block(unit_cell("fcc", A_COPPER), np.eye(3, dtype=int), (80, 80, 76))
    return pulled_wire(perfect, COPPER, 26, 0.25)


def magnesium_wire() -> list[Atoms]:
    """Pulled along c by 12 %, which twins it."""
    axes = [[2, -1, -1, 0], [0, 1, -1, 0], [0, 0, 0, 1]]
    return pulled_wire(
        block(unit_cell("hcp", 3.184, 1.628), axes, (100, 100, 88)), MAGNESIUM, 34, 0.12
    )


def warm_dipole() -> list[Atoms]:
    """Two edges in copper at 300 K, which glide towards each other."""
    dipole = build_dipole(unit_cell("fcc", A_COPPER), FCC_AXES["edge"], "edge", (200, 75), 5)
    return trajectory(dipole.perfect, run(dipole.dislocated, COPPER, *heated(300, 300)), COPPER)


CASES = {
    case.__name__: case
    for case in (
        frank_loop,
        tetrahedron,
        misfit_interface,
        twist_boundary,
        kink_pair,
        copper_tangle,
        magnesium_tangle,
        copper_wire,
        magnesium_wire,
        warm_dipole,
    )
}

if __name__ == "__main__":
    folder, *names = sys.argv[1:] or sys.exit(__doc__)
    for name in names or CASES:
        if not (path := Path(folder, f"{name}.dump.gz")).exists():
            frames = CASES[name]()
            write_dump(path, frames if isinstance(frames, list) else [frames], (4,))
            print(f"Wrote {path}", flush=True)
