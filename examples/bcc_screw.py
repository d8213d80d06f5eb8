"""The compact core of a ½⟨111⟩ screw dislocation in iron: bcc_screw.py [IMAGE].

Needs LAMMPS and its Fe_mm.eam.fs (Mendelev et al., Phil. Mag. 83, 3977).
"""

import sys
import tempfile
from pathlib import Path

from model_crystals.dislocations import relaxed_dipole
from model_crystals.lammps import LammpsError
from model_crystals.lattices import unit_cell
from model_crystals.materials import FE
from ovito.io import import_file

from ovito_dld import DiscreteLocalDeformationModifier, core_map

AXES = ((1, 1, -2), (-1, 1, 0), (1, 1, 1))


def main() -> None:
    dipole = relaxed_dipole(unit_cell("bcc", 2.8553), AXES, "screw", FE.potential, (126, 63))
    with tempfile.TemporaryDirectory() as folder:
        dipole.write(Path(folder) / "screw.dump.gz")
        pipeline = import_file(Path(folder) / "screw.dump.gz")
        pipeline.modifiers.append(DiscreteLocalDeformationModifier(output_arrows=True))
        data = pipeline.compute(1)
    path = sys.argv[1] if sys.argv[1:] else "fe-screw.png"
    core_map(data, path, "G Minus.ZZ", style="contour", arrows=True, size=(18, 16))


if __name__ == "__main__":
    try:
        main()
    except LammpsError as error:
        sys.exit(str(error))
