"""Run the LAMMPS executable on a frame and get the frame back.

Set LAMMPS_COMMAND if the executable is not `lmp`, and LAMMPS_POTENTIALS to the folder of
potential files if it is not one of the usual ones.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from model_crystals.atoms import Atoms

# LAMMPS can tilt its third edge along both others. Its (x, y, z) is therefore our (z, x, y),
# which lets our y edge tilt along x for an edge dipole and along z for a screw dipole.
_TO_LAMMPS = [2, 0, 1]
_FROM_LAMMPS = [1, 2, 0]

MINIMIZE = "minimize 0 1e-4 5000 20000"


class LammpsError(RuntimeError):
    """LAMMPS or a potential file is missing, or the run failed."""


@dataclass(frozen=True)
class Potential:
    """A potential file, by path or by its name in LAMMPS's collection, and each type's element."""

    file: str | Path
    elements: tuple[str, ...]
    style: str = "eam/alloy"
    masses: tuple[float, ...] = ()  # for styles whose files hold none

    def path(self) -> Path:
        folders = [
            ".",
            os.environ.get("LAMMPS_POTENTIALS", "."),
            f"{sys.prefix}/share/lammps/potentials",
            "/usr/share/lammps/potentials",
        ]
        for folder in folders:
            if (path := Path(folder, self.file)).is_file():
                return path
        raise LammpsError(
            f"The potential file {self.file} was not found. Give its full path, or set "
            "LAMMPS_POTENTIALS to its folder (Debian: apt install lammps-data)."
        )

    def commands(self) -> list[str]:
        elements = " ".join(self.elements)
        # EIM wants the elements to read before the file, and the mapping to types after it.
        selection = elements if self.style == "eim" else ""
        return [
            *(f"mass {number} {mass}" for number, mass in enumerate(self.masses, start=1)),
            f"pair_style {self.style}",
            f"pair_coeff * * {selection} potential {elements}",
        ]


def lammps_command() -> list[str]:
    command = shlex.split(os.environ.get("LAMMPS_COMMAND") or "lmp", posix=os.name != "nt")
    if (executable := shutil.which(command[0])) is None:
        raise LammpsError(
            f"The LAMMPS executable {command[0]!r} was not found. Install LAMMPS (Debian: "
            "apt install lammps lammps-data), or set LAMMPS_COMMAND to the command that starts it."
        )
    return [str(Path(executable).absolute()), *command[1:]]


def run(atoms: Atoms, potential: Potential, *commands: str) -> Atoms:
    """The frame after the LAMMPS `commands`, in metal units, with atoms in order and unwrapped.

    In the commands, x, y and z mean the frame's z, x and y. The cell may be scaled, not sheared.
    """
    command = lammps_command()
    script = [
        "units metal",
        "boundary " + " ".join("p" if atoms.periodic[axis] else "f" for axis in _TO_LAMMPS),
        "read_data atoms.data",
        *potential.commands(),
        "neighbor 1.0 bin",
        "neigh_modify delay 0",
        *commands,
        'print "$(lx:%.12f) $(ly:%.12f) $(lz:%.12f) $(xlo) $(ylo) $(zlo)" file box.txt',
        "write_dump all custom atoms.dump xu yu zu modify sort id format float %.10f",
    ]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copy(potential.path(), folder / "potential")
        _write_data(folder / "atoms.data", atoms, len(potential.elements))
        (folder / "in.lammps").write_text("\n".join([*script, ""]), encoding="utf-8")
        arguments = [*command, "-in", "in.lammps", "-log", "none"]
        result = subprocess.run(arguments, cwd=folder, capture_output=True, text=True)
        if result.returncode != 0:
            raise LammpsError(f"LAMMPS failed:\n{result.stdout[-1000:]}{result.stderr[-1000:]}")
        lengths, corner = np.loadtxt(folder / "box.txt").reshape(2, 3)[:, _FROM_LAMMPS]
        positions = np.loadtxt(folder / "atoms.dump", skiprows=9, ndmin=2)[:, _FROM_LAMMPS]
    cell = atoms.cell * lengths / np.diag(atoms.cell)
    return replace(atoms, cell=cell, positions=positions - corner)


def relax(atoms: Atoms, potential: Potential) -> Atoms:
    """Minimize the energy at a fixed cell, by conjugate gradients."""
    return run(atoms, potential, MINIMIZE)


def thermostat(temperature: float) -> list[str]:
    # Half the starting kinetic energy turns into potential energy.
    return [
        "timestep 0.004",
        f"velocity all create {2 * temperature} 1 mom yes dist gaussian",
        f"fix bath all langevin {temperature} {temperature} 0.5 2 zero yes",
    ]


def heat(atoms: Atoms, potential: Potential, temperature: float) -> Atoms:
    """A snapshot after 5 ps at a fixed cell, not quenched."""
    return run(atoms, potential, *thermostat(temperature), "fix md all nve", "run 1250")


def _write_data(path: Path, atoms: Atoms, type_count: int) -> None:
    cell = atoms.cell[np.ix_(_TO_LAMMPS, _TO_LAMMPS)]
    if np.triu(cell, 1).any():
        raise ValueError("The cell's z edge must lie along z, and its x edge in the xz plane.")
    count = len(atoms.types)
    header = [
        f"Crystal\n\n{count} atoms\n{type_count} atom types",
        *(f"0 {cell[i, i]:.12f} {axis}lo {axis}hi" for i, axis in enumerate("xyz")),
        # A tilt of exactly half an edge is the most LAMMPS accepts, so stay clear of rounding.
        "{:.12f} {:.12f} {:.12f} xy xz yz".format(*cell[np.tril_indices(3, -1)] * (1 - 1e-10)),
        "\nAtoms # atomic\n",
    ]
    rows = np.column_stack([np.arange(count) + 1, atoms.types, atoms.positions[:, _TO_LAMMPS]])
    np.savetxt(path, rows, fmt="%d %d %.12f %.12f %.12f", header="\n".join(header), comments="")
