"""What a configuration of the validation set holds, found without this package."""

from dataclasses import replace
from typing import Any

import numpy as np
from model_crystals.atoms import Atoms
from model_crystals.dislocations import Dipole
from model_crystals.pipelines import collection
from ovito.data import DataCollection
from ovito.modifiers import DislocationAnalysisModifier
from scipy.spatial import KDTree

Record = dict[str, Any]


class CheckError(RuntimeError):
    """A configuration does not hold what it was built to hold."""


def rounded(values: Any, decimals: int) -> Any:
    return (np.round(np.asarray(values, dtype=float), decimals) + 0.0).tolist()


def to_ovito(atoms: Atoms) -> DataCollection:
    return collection(atoms.wrap().positions, atoms.cell, atoms.periodic)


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
