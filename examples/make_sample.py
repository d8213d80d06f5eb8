"""Rebuild the sample that ships with the package: a dissociated edge dipole in copper.

Needs LAMMPS and its Cu_mishin1.eam.alloy (Mishin et al., Phys. Rev. B 63, 224106).
"""

import sys
from pathlib import Path

from model_crystals.dislocations import FCC_AXES, relaxed_dipole
from model_crystals.lammps import LammpsError
from model_crystals.materials import CU

SAMPLE = Path(__file__).resolve().parents[1] / "ovito_dld" / "samples" / "cu_edge.dump.gz"


def main() -> None:
    dipole = relaxed_dipole(
        CU.unit(), FCC_AXES["edge"], "edge", CU.potential, (245, 100), half_width=8
    )
    dipole.write(SAMPLE)
    print(f"Wrote {SAMPLE}: {len(dipole.perfect.types)} atoms, b = {dipole.burgers_vector} Å")


if __name__ == "__main__":
    try:
        main()
    except LammpsError as error:
        sys.exit(str(error))
