"""A frame, and the dump file that holds it."""

import gzip
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Atoms:
    """One frame. The rows of `cell` are its edges, and its corner is the origin."""

    cell: np.ndarray
    positions: np.ndarray
    types: np.ndarray
    periodic: tuple[bool, bool, bool] = (True, True, True)

    def select(self, keep: np.ndarray) -> "Atoms":
        return replace(self, positions=self.positions[keep], types=self.types[keep])

    def wrap(self) -> "Atoms":
        images = np.floor(self.positions @ np.linalg.inv(self.cell)) * self.periodic
        return replace(self, positions=self.positions - images @ self.cell)

    def repeat(self, counts: ArrayLike) -> "Atoms":
        counts = np.asarray(counts)
        shifts = np.array(list(np.ndindex(*counts))) @ self.cell
        positions = (shifts[:, None] + self.positions).reshape(-1, 3)
        types = np.tile(self.types, len(shifts))
        return Atoms(self.cell * counts[:, None], positions, types, self.periodic)


def write_dump(path: str | Path, frames: Sequence[Atoms], decimals: Sequence[int] = (7, 5)) -> None:
    """Write a LAMMPS dump with `decimals[i]` digits in frame i, compressed if it ends in .gz.

    The cell is in the general triclinic form, since the classic one cannot tilt y along z.
    """
    lines = []
    for step, atoms in enumerate(frame.wrap() for frame in frames):
        flags = " ".join("pp" if periodic else "ff" for periodic in atoms.periodic)
        lines += ["ITEM: TIMESTEP", str(step), "ITEM: NUMBER OF ATOMS", str(len(atoms.types))]
        lines += [f"ITEM: BOX BOUNDS abc origin {flags}"]
        lines += [f"{x:.10f} {y:.10f} {z:.10f} 0.0" for x, y, z in atoms.cell]
        lines += ["ITEM: ATOMS id type x y z"]
        row = "%d %d" + f" %.{decimals[min(step, len(decimals) - 1)]}f" * 3
        lines += [row % (i + 1, atoms.types[i], *xyz) for i, xyz in enumerate(atoms.positions)]
    content = "\n".join([*lines, ""]).encode()
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    # Without a time stamp, equal frames give equal files.
    path.write_bytes(gzip.compress(content, mtime=0) if path.suffix == ".gz" else content)
