"""Write the input files of the manual's gallery. None needs LAMMPS, and none is relaxed.

python examples/make_inputs.py FOLDER
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from model_crystals.atoms import Atoms, write_dump
from model_crystals.dislocations import volterra
from model_crystals.lattices import box, unit_cell
from model_crystals.loops import circle, with_loop
from model_crystals.twins import island, stepped_twin

OPEN = (False, False, False)


def irradiated_iron(random: np.random.Generator) -> Atoms:
    """Twelve prismatic loops, of interstitials and of vacancies."""
    a = 2.855
    perfect = box("bcc", (45, 30, 30), a)
    positions = perfect.positions
    for k, corner in enumerate(np.ndindex(3, 2, 2)):
        b = a * (np.eye(3)[k % 3] if k % 4 == 3 else random.choice([-0.5, 0.5], 3))
        center = 15 * a * np.add(corner, 0.5) + random.uniform(-2, 2, 3)
        loop = circle(center, -b if k % 4 == 1 else b, random.uniform(6.5, 13), b)
        positions = with_loop(positions, loop)[0]
    return Atoms(perfect.cell, positions, np.ones(len(positions), dtype=int))


def growing_loops() -> list[Atoms]:
    """Three glide loops in copper, which appear one after another and grow."""
    a = 3.615
    perfect = replace(box("fcc", (26, 22, 20), a), periodic=OPEN)
    systems = [
        ([28, 30, 30.9], [1, 1, 1], [1, -1, 0]),
        ([66, 50, 44.6], [1, -1, 1], [1, 0, -1]),
        ([30, 60, 55.6], [-1, 1, 1], [1, 1, 0]),
    ]
    frames = []
    for frame in range(7):
        moved = perfect.positions.copy()
        for k, (center, normal, direction) in enumerate(systems):
            if frame > 2 * k:
                loop = circle(
                    center, normal, 8 + 3 * (frame - 2 * k), np.multiply(direction, a / 2)
                )
                moved += with_loop(perfect.positions, loop)[0] - perfect.positions
        frames.append(replace(perfect, positions=moved))
    return frames


def twin_with_island() -> Atoms:
    """A {10-12} twin in magnesium, whose boundary has one round, raised terrace."""
    size = np.array([80.0, 36, 80])
    unit = unit_cell("hcp", 3.2, 1.623)
    height = 3.2 * 3**0.5 * 1.623 / (3 + 1.623**2) ** 0.5  # two {10-12} planes
    positions = stepped_twin(unit, (1, 0, 2), (-2, -1, 1), height, island(20), size)[0]
    return Atoms(np.diag(size), positions + size / 2, np.ones(len(positions), dtype=int), OPEN)


def atom_columns(random: np.random.Generator) -> np.ndarray:
    """As picked from a micrograph, in nm, with an edge dislocation."""
    rows = np.indices((60, 60)).reshape(2, -1).T - 30
    points = rows @ [[0.25, 0, 0], [0.125, 0.2165, 0]]
    points = volterra(points[np.abs(points).max(axis=1) < 3], [0.25, 0, 0], (0.03, 0.11))
    return points[:, :2] + random.normal(0, 0.003, (len(points), 2))


def plate_with_hole(random: np.random.Generator) -> np.ndarray:
    """x, y, u and v in mm: Kirsch's field of a plate that is stretched by 0.5 % along x."""
    x, y = np.indices((121, 81)).reshape(2, -1) / 2 - [[30], [20]]
    x, y = x[np.hypot(x, y) > 6], y[np.hypot(x, y) > 6]
    poisson, r, angle = 0.3, np.hypot(x, y) / 6, np.arctan2(y, x)
    kappa, third = (3 - poisson) / (1 + poisson), 2 / r - 2 / r**3
    u = (kappa + 1) * (r + 2 / r) * np.cos(angle) + third * np.cos(3 * angle)
    v = ((kappa - 3) * r + 2 * (1 - kappa) / r) * np.sin(angle) + third * np.sin(3 * angle)
    moves = 0.005 * 6 * (1 + poisson) / 4 * np.column_stack([u, v])
    return np.column_stack([x, y, moves + random.normal(0, 2e-4, moves.shape)])


def main(folder: Path) -> None:
    random = np.random.default_rng(0)
    write_dump(folder / "irradiated.dump", [irradiated_iron(random)], (3,))
    write_dump(folder / "glide.dump", growing_loops(), (3,))
    write_dump(folder / "twin.dump", [twin_with_island()], (3,))
    tables = {
        "columns.csv": (atom_columns(random), "x [nm],y [nm]"),
        "plate.csv": (plate_with_hole(random), "x [mm],y [mm],u [mm],v [mm]"),
    }
    for name, (rows, header) in tables.items():
        np.savetxt(folder / name, rows, "%.5f", ",", header=header, comments="")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else sys.exit(__doc__)))
