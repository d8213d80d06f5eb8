"""Measured cores as the columns of `dld-dislocations` and `dld-partials`."""

import numpy as np
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

from ovito_dld.cores.marks import Field
from ovito_dld.cores.straight import Core
from ovito_dld.frames.frame import Frame, unit
from ovito_dld.measures.norms import frobenius, sym_norm
from ovito_dld.runtime.types import Array

BENT = np.radians(2)  # between the lattice around a core and its grain's mean


class CoreTables:
    """The cores are numbered by their positions."""

    def __init__(self, cores: list[Core], field: Field, frame: Frame) -> None:
        self._field, self._frame = field, frame
        self._rotations: dict[int, Array] = {}
        places = np.array([self._wrapped(core.position) for core in cores]).reshape(-1, 3)
        order = np.lexsort(np.round(places / (2 * field.length)).T[::-1])
        self._cores = [cores[k] for k in order]

    def numbers(self, out: Array) -> None:
        """Write each atom's dislocation, or 0."""
        out[:] = 0
        for number, core in enumerate(self._cores, 1):
            out[core.atoms] = number

    def dislocations(self) -> dict[str, Array]:
        cores = self._cores
        return {
            "Dislocation": np.arange(1, len(cores) + 1),
            "Shape": np.array([core.shape for core in cores], dtype=int),
            **self._columns(cores),
            "Splitting Distance": np.array([core.splitting for core in cores], dtype=float),
            "Partials": np.array([len(core.partials) for core in cores], dtype=int),
        }

    def partials(self) -> dict[str, Array]:
        counts = np.array([len(core.partials) for core in self._cores], dtype=int)
        return {
            "Dislocation": np.repeat(np.arange(1, len(counts) + 1), counts),
            **self._columns([part for core in self._cores for part in core.partials]),
        }

    def _columns(self, cores: list[Core]) -> dict[str, Array]:
        def vectors(rows: list[Array]) -> Array:
            return np.array(rows, dtype=float).reshape(-1, 3)

        directions = vectors([core.direction for core in cores])
        burgers = vectors([self._to_cell_axes(core) @ core.burgers for core in cores])
        in_lattice = vectors(
            [core.burgers @ self._field.lattice_axes(core.atoms) for core in cores]
        )
        cosines = np.abs(np.sum(unit(burgers) * directions, axis=1))
        return {
            "Position": vectors([self._wrapped(core.position) for core in cores]),
            "Line Direction": directions,
            "Burgers Vector": burgers,
            "Lattice Indices": self._indices(in_lattice),
            "Character Angle": np.degrees(np.arccos(np.minimum(cosines, 1))),
            "Core Width": np.array([core.width for core in cores], dtype=float),
            "Sym F2 Share": np.array([self._symmetric_share(core) for core in cores], dtype=float),
            "Atoms": np.array([len(core.atoms) for core in cores], dtype=int),
        }

    def _indices(self, vectors: Array) -> Array:
        u, v, w = (vectors @ np.linalg.inv(self._field.crystal.conventional)).T
        if self._field.crystal.hexagonal:
            return np.transpose([(2 * u - v) / 3, (2 * v - u) / 3, -(u + v) / 3, w])
        return np.transpose([u, v, w])

    def _wrapped(self, position: Array) -> Array:
        frame = self._frame
        periods = np.floor((position - frame.origin) @ np.linalg.inv(frame.cell)) * frame.pbc
        return position - periods @ frame.cell

    def _to_cell_axes(self, core: Core) -> Array:
        """The rotation of the core's grain since the reference; in a bent grain, the local one."""
        if core.surrounding is None:
            return np.eye(3)
        grain = self._field.grain_of(core.atoms)
        if grain not in self._rotations:
            known = (self._field.grains == grain) & ~np.isnan(self._field.F1[:, 0, 0])
            self._rotations[grain] = polar(self._field.F1.sum(axis=0, where=known[:, None, None]))[
                0
            ].T
        mean, local = self._rotations[grain], polar(core.surrounding)[0].T
        near = np.linalg.det(mean) > 0 and Rotation.from_matrix(mean @ local.T).magnitude() < BENT
        return mean if near else local

    def _symmetric_share(self, core: Core) -> float:
        """F2 is the orthogonal sum of its symmetric part and the part that G holds."""
        F2 = self._field.F2[core.atoms]
        total = np.nansum(frobenius(F2) ** 2)
        return float(np.nansum(sym_norm(F2) ** 2) / total) if total else np.nan
