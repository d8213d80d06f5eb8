"""The potentials that LAMMPS ships, each with its crystal."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from model_crystals.atoms import Atoms
from model_crystals.dislocations import PRISM_AXES
from model_crystals.lammps import Potential, run, thermostat
from model_crystals.lattices import HEXAGONAL, IDEAL_C_OVER_A, Axes, block, unit_cell

CUBE_AXES = ((1, 0, 0), (0, 1, 0), (0, 0, 1))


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


def natural_axes(material: Material) -> Axes:
    return PRISM_AXES["edge"] if material.lattice in HEXAGONAL else CUBE_AXES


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
