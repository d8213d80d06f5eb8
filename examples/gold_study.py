"""The paper's study of dissociated edge and screw dislocations in gold, with every panel it shows.

    python examples/gold_study.py Au-Grochola-JCP05.eam.alloy --output screenshots

It needs LAMMPS and the potential of Grochola, Russo and Snook, J. Chem. Phys. 123, 204719 (2005),
from NIST's Interatomic Potentials Repository. With Au_u3.eam the edge dipole annihilates.
The cells are the paper's, but one period thick, which gives the same tensors.
"""

import argparse
import sys
from pathlib import Path

from model_crystals.dislocations import FCC_AXES, Character, relaxed_dipole
from model_crystals.lammps import LammpsError, Potential
from model_crystals.lattices import unit_cell
from ovito.io import import_file
from ovito.modifiers import CalculateDisplacementsModifier, CommonNeighborAnalysisModifier

from ovito_dld import DiscreteLocalDeformationModifier, DislocationCoresModifier, core_map

SIZES: dict[Character, tuple[float, float]] = {"edge": (691, 423), "screw": (598, 423)}
FIGURES = {
    "edge": {
        "displacements": ["Displacement.X", "Displacement.Z"],
        "structure": ["Structure Type", "DLD Neighbors"],
        "f1": ["F1 Minus.XX", "F1 Minus.YY", "F1 Minus.XY", "F1 Minus.YX"],
        "f2": ["F2 Minus.XYY", "Sym F2 Minus.XXY"],
        "g": ["G Minus.XZ", "G Minus.ZZ"],
    },
    "screw": {
        "displacements": ["Displacement.X", "Displacement.Z"],
        "structure": ["Structure Type", "DLD Neighbors"],
        "f1": ["F1 Minus.XX", "F1 Minus.XY", "F1 Minus.ZX", "F1 Minus.ZY"],
        "f2": ["F2 Minus.ZYY", "Sym F2 Minus.ZXY"],
        "g": ["G Minus.XZ", "G Minus.ZZ"],
    },
}


def draw(dump: Path, character: Character, folder: Path) -> None:
    pipeline = import_file(dump)
    pipeline.modifiers.append(CalculateDisplacementsModifier())
    pipeline.modifiers.append(CommonNeighborAnalysisModifier())
    pipeline.modifiers.append(DiscreteLocalDeformationModifier(output_sym_f2=True))
    pipeline.modifiers.append(DislocationCoresModifier())
    data = pipeline.compute(1)
    table = data.tables["dld-dislocations"]
    if not table.count:
        sys.exit(f"The {character} dipole has annihilated. Make the cell wider, or less high.")
    for burgers, splitting in zip(
        table["Burgers Vector"], table["Splitting Distance"], strict=True
    ):
        print(f"{character}: b = {burgers.round(4)} Å, split by {splitting:.1f} Å")
    for name, properties in FIGURES[character].items():
        path = folder / f"au-{character}-{name}.png"
        core_map(data, path, properties, scale_d111=name in ("f2", "g"))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("potential", help="an eam/alloy file")
    parser.add_argument("--output", type=Path, default=Path("gold"), help="for the pictures")
    parser.add_argument("--dumps", type=Path, default=Path("gold"), help="for the relaxed cells")
    parser.add_argument("--size", nargs=2, type=float, help="of a smaller cell, such as 180 64")
    parser.add_argument("--element", default="Au")
    parser.add_argument("--lattice-constant", type=float, default=4.0701)
    options = parser.parse_args()
    potential = Potential(options.potential, (options.element,))
    unit = unit_cell("fcc", options.lattice_constant)
    for folder in (options.output, options.dumps):
        folder.mkdir(parents=True, exist_ok=True)
    for character in SIZES:
        dump, size = options.dumps / f"{character}.dump.gz", options.size or SIZES[character]
        print(f"Relaxing the {character} dipole into {dump}", flush=True)
        relaxed_dipole(unit, FCC_AXES[character], character, potential, size).write(dump)
        draw(dump, character, options.output)


if __name__ == "__main__":
    try:
        main()
    except LammpsError as error:
        sys.exit(str(error))
