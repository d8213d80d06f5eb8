"""Make loops, networks and tangles with LAMMPS, each as a dump of one frame.

    python benchmarks/make_line_cases.py cases [NAME ...]

Cases that are already there are kept. `compare_dxa.py` reads them.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))

from model_crystals.atoms import Atoms, write_dump
from model_crystals.lammps import Potential, run
from model_crystals.lattices import block, unit_cell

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


def around_a_void(perfect: Atoms, potential: Potential, strains: list[float], steps: int) -> Atoms:
    """At 50 K: an elastic strain at once, and a quarter more over `steps`."""
    offsets = perfect.positions - np.diag(perfect.cell) / 2
    atoms, scale = perfect.select(np.linalg.norm(offsets, axis=1) > 11), 1 + np.array(strains)
    atoms = replace(atoms, cell=atoms.cell * scale, positions=atoms.positions * scale)
    more = " ".join(f"{axis} scale {1 + e / 4}" for axis, e in zip("yzx", strains, strict=True))
    return run(atoms, potential, *heated(50, steps, f"fix pull all deform 1 {more}"))


def copper_tangle() -> Atoms:
    perfect = block(unit_cell("fcc", A_COPPER), np.eye(3, dtype=int), (80, 80, 80))
    return around_a_void(perfect, COPPER, [0.03, 0.03, 0.03], 1200)


def magnesium_tangle() -> Atoms:
    axes = [[2, -1, -1, 0], [0, 1, -1, 0], [0, 0, 0, 1]]
    perfect = block(unit_cell("hcp", 3.184, 1.628), axes, (86, 86, 83))
    return around_a_void(perfect, MAGNESIUM, [0.085, -0.06, 0.01], 1200)


CASES = {
    case.__name__: case
    for case in (
        frank_loop,
        tetrahedron,
        misfit_interface,
        kink_pair,
        copper_tangle,
        magnesium_tangle,
    )
}

if __name__ == "__main__":
    folder, *names = sys.argv[1:] or sys.exit(__doc__)
    for name in names or CASES:
        if not (path := Path(folder, f"{name}.dump.gz")).exists():
            write_dump(path, [CASES[name]()], (4,))
            print(f"Wrote {path}", flush=True)
