"""How much of a deformed crystal has a value of G, by OVITO's CNA and DXA as the judges.

python benchmarks/blank_atoms.py FILE [FILE ...]    # frame 0 is the reference, the last is used
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from ovito.data import DataCollection
from ovito.io import import_file
from ovito.modifiers import (
    CommonNeighborAnalysisModifier,
    DislocationAnalysisModifier,
    ReplicateModifier,
)

from ovito_dld import DiscreteLocalDeformationModifier
from ovito_dld.neighborhoods.point_tree import PointTree
from ovito_dld.ovito_tools.data import frame_of

NEAR_LINE = 3.5  # Å
LEAST_HEIGHT = 20.0  # Å; DXA refuses a thinner periodic cell
STEP = 0.5  # Å between the points that stand for a line
LATTICES = DislocationAnalysisModifier.Lattice


def near_lines(data: DataCollection) -> np.ndarray:
    """The atoms beside DXA's lines."""
    frame, data, lattice = frame_of(data), data.clone(), data.attributes["DLD.lattice"].upper()
    x, y, z = (
        np.where(frame.pbc, np.ceil(LEAST_HEIGHT / frame.cell.heights), 1).astype(int).tolist()
    )
    data.apply(ReplicateModifier(num_x=x, num_y=y, num_z=z))
    data.apply(DislocationAnalysisModifier(input_crystal_structure=getattr(LATTICES, lattice)))
    places = [
        line.point_along_line(share)
        for line in data.dislocations.lines
        for share in np.linspace(0, 1, 2 + int(line.length / STEP))
    ]
    tree = PointTree(frame, NEAR_LINE)
    return np.unique(tree.within(np.reshape(places, (-1, 3)), NEAR_LINE)[1])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("files", nargs="+", type=Path)
    warnings.simplefilter("ignore")
    print("| | atoms | all, % | fcc, hcp or bcc, % | near a line, % |\n|---|--:|--:|--:|--:|")
    for path in parser.parse_args().files:
        pipeline = import_file(path)
        pipeline.modifiers.append(DiscreteLocalDeformationModifier())
        pipeline.modifiers.append(CommonNeighborAnalysisModifier())
        data = pipeline.compute(pipeline.num_frames - 1)
        finite = np.isfinite(data.particles["G Minus"][:, 0])
        crystalline = np.isin(data.particles["Structure Type"], (1, 2, 3))
        shares = (100 * finite[rows].mean() for rows in (..., crystalline, near_lines(data)))
        name = path.name.partition(".")[0]
        print(f"| {name} | {len(finite):,} | {' | '.join(f'{share:.2f}' for share in shares)} |")


if __name__ == "__main__":
    main()
