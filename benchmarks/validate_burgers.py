"""Print the errors of the Burgers vectors on relaxed configurations, as a Markdown table.

    python benchmarks/make_validation_set.py configs
    python benchmarks/validate_burgers.py configs

Each error is |b − b_true| / |b_true|, for the worst line. Partials are compared with DXA's.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from ovito.data import DataCollection
from ovito.io import import_file
from ovito.modifiers import AffineTransformationModifier
from scipy.spatial.transform import Rotation

from ovito_dld import DiscreteLocalDeformationModifier, DislocationCoresModifier

TURN = Rotation.from_rotvec([0.5, -0.9, 1.3]).as_matrix()


def analyzed(folder: Path, case: dict, turned: bool = False, alone: bool = False) -> DataCollection:
    """With `turned`, the current frame is rotated against its reference."""
    pipeline = import_file(folder / case["file"])
    last = pipeline.num_frames - 1

    def turn(frame: int, data: DataCollection) -> None:
        if turned and frame == last:
            data.apply(AffineTransformationModifier(transformation=np.c_[TURN, [0, 0, 0]]))

    modifier = DiscreteLocalDeformationModifier(correspondence="ideal" if alone else "auto")
    if "reference" in case and not alone:
        modifier.reference.load(str(folder / case["reference"]))
    for step in (turn, modifier, DislocationCoresModifier()):
        pipeline.modifiers.append(step)
    return pipeline.compute(last)


def worst_error(data: DataCollection, table: str, lines: list[dict], turn: np.ndarray) -> str:
    found = data.tables[table]
    if found.count != len(lines):
        return f"{found.count} of {len(lines)} lines"
    errors = []
    for line in lines:
        direction = turn @ line.get("direction", [0, 0, 1])
        offsets = np.cross(found["Position"][...] - turn @ line["position"], direction)
        row = int(np.nan_to_num(np.linalg.norm(offsets, axis=1)).argmin())
        measured = found["Burgers Vector"][row] * np.sign(found["Line Direction"][row] @ direction)
        true = turn @ line["burgers_vector"]
        errors.append(np.linalg.norm(measured - true) / np.linalg.norm(true))
    return f"{100 * np.max(errors):.3f}"


def summed_error(data: DataCollection, case: dict) -> str:
    """Of the plain sum of G over each line's side of the cell, with the lattice's atomic volume."""
    cell, errors = data.cell[:, :3].T, []
    if not all(data.cell.pbc):
        return "–"
    area = abs(np.linalg.det(cell)) / data.particles.count / np.linalg.norm(cell[2])
    for line in case["lines"]:
        reduced = (data.particles.positions - line["position"]) @ np.linalg.inv(cell)
        near = np.abs(reduced[:, 0] - np.rint(reduced[:, 0])) < 0.25
        summed = area * np.nansum(data.particles["G Minus"][near][:, 2::3], axis=0)
        errors.append(
            np.linalg.norm(summed - line["burgers_vector"]) / np.linalg.norm(line["burgers_vector"])
        )
    return f"{100 * max(errors):.1f}"


def main() -> None:
    warnings.simplefilter("ignore")
    straight, others = [], []
    for folder in map(Path, sys.argv[1:] or sys.exit(__doc__)):
        for case in json.loads((folder / "cases.json").read_text()):
            (straight if case["kind"] in ("dipole", "line") else others).append((folder, case))
    print("| case | lattice | with reference | rotated | lone, rotated | partials | Nye sum |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for folder, case in straight:
        data, lines, same = analyzed(folder, case), case["lines"], np.eye(3)
        split = len(case.get("dxa") or ()) > len(lines)
        cells = [
            case["name"],
            data.attributes["DLD.lattice"],
            worst_error(data, "dld-dislocations", lines, same),
            worst_error(analyzed(folder, case, True), "dld-dislocations", lines, TURN),
            worst_error(analyzed(folder, case, True, True), "dld-dislocations", lines, TURN),
            worst_error(data, "dld-partials", case["dxa"] if split else [], same)
            if split or data.attributes["DLD.partials"]
            else "–",
            summed_error(data, case),
        ]
        print(f"| {' | '.join(cells)} |")
    print("\n| case | lone snapshot | dislocations |\n|---|---|---|")
    for folder, case in others:
        data = analyzed(folder, case, alone=True)
        shapes = data.tables["dld-dislocations"]["Shape"]
        listed = ", ".join(shapes.type_by_id(shape).name for shape in shapes[...]) or "none"
        print(f"| {case['name']} | {data.attributes['DLD.summary']} | {listed} |")


if __name__ == "__main__":
    main()
