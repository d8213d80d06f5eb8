"""Print how well the lines agree with those of OVITO's DXA, as a Markdown table.

    python benchmarks/make_line_cases.py cases
    python benchmarks/compare_dxa.py cases/*.dump.gz

A stretch of line is matched if the other set passes within two bond lengths of it, with the same
Burgers vector to 15 %. Steadiness is the lesser matched share between a method's lines and its own,
after the atoms are shuffled and moved by 0.02 length units.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from ovito.data import DataCollection
from ovito.io import import_file
from ovito.modifiers import DislocationAnalysisModifier
from ovito.pipeline import Pipeline, StaticSource
from scipy.spatial import KDTree

from ovito_dld import DiscreteLocalDeformationModifier, DislocationCoresModifier

REACH, SAME_VECTOR, SHAKE, STEP = 2.0, 0.15, 0.02, 0.5

Line = tuple[np.ndarray, np.ndarray]  # its points and its Burgers vector


def analyzed(frame: DataCollection) -> DataCollection:
    pipeline = Pipeline(source=StaticSource(data=frame.clone()))
    pipeline.modifiers.extend([DiscreteLocalDeformationModifier(), DislocationCoresModifier()])
    return pipeline.compute()


def our_lines(frame: DataCollection) -> list[Line]:
    data = analyzed(frame)
    points, sections = (np.array(data.lines["dld-lines"][n]) for n in ("Position", "Section"))
    vectors = np.array(data.tables["dld-segments"]["Burgers Vector"])
    return [(points[sections == k], vector) for k, vector in enumerate(vectors, 1)]


def dxa_for(lattice: str) -> Callable[[DataCollection], list[Line]]:
    def lines(frame: DataCollection) -> list[Line]:
        data, kind = frame.clone(), getattr(DislocationAnalysisModifier.Lattice, lattice.upper())
        data.apply(DislocationAnalysisModifier(input_crystal_structure=kind))
        found = data.dislocations.lines
        return [(np.array(line.points), np.array(line.spatial_burgers_vector)) for line in found]

    return lines


def shaken(frame: DataCollection) -> DataCollection:
    data, random = frame.clone(), np.random.default_rng(1)
    order = random.permutation(data.particles.count)
    for name in list(data.particles.keys()):
        data.particles_[f"{name}_"][...] = np.array(frame.particles[name])[order]
    data.particles_.positions_[...] += random.normal(0, SHAKE, (len(order), 3))
    return data


def stretches(lines: list[Line]) -> np.ndarray:
    """(3, n, 3): the middles, spans and Burgers vectors of short, equal stretches of each line."""
    parts = [np.empty((3, 0, 3))]
    for points, burgers in lines:
        arcs = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
        cuts = np.linspace(0, arcs[-1], 2 + int(arcs[-1] / STEP))
        ends = np.transpose([np.interp(cuts, arcs, part) for part in points.T])
        spans = np.diff(ends, axis=0)
        parts.append(np.array([ends[1:] - spans / 2, spans, burgers + 0 * spans]))
    return np.concatenate(parts, axis=1)


def length_of(lines: list[Line]) -> float:
    return float(np.linalg.norm(stretches(lines)[1], axis=1).sum())


def matched(lines: list[Line], others: list[Line], frame: DataCollection) -> float:
    """The share of the length of `lines`, in per cent."""
    if not lines or not others:
        return 100.0 * (not lines)
    own, other, positions = stretches(lines), stretches(others), np.array(frame.particles.positions)
    bond = np.median(KDTree(positions).query(positions[::50], k=5)[0][:, 1:])
    periods = np.array(frame.cell[:, :3]).T[list(frame.cell.pbc)]
    for places in (own[0], other[0]):
        places -= np.floor(places @ np.linalg.pinv(periods)) @ periods
    found, tree = np.zeros(own.shape[1], dtype=bool), KDTree(own[0])
    for image in itertools.product((-1, 0, 1), repeat=len(periods)):
        near = KDTree(other[0] + image @ periods)
        pairs = tree.sparse_distance_matrix(near, REACH * bond, output_type="ndarray")
        (_, span, vector), (_, its_span, its_vector) = own[:, pairs["i"]], other[:, pairs["j"]]
        gaps = vector - its_vector * np.sign(np.sum(span * its_span, axis=1, keepdims=True))
        alike = np.linalg.norm(gaps, axis=1) < SAME_VECTOR * np.linalg.norm(vector, axis=1)
        found[pairs["i"][alike]] = True
    return float(100 * np.average(found, weights=np.linalg.norm(own[1], axis=1)))


def agreement_row(frame: DataCollection, lattice: str) -> list[str]:
    methods = dxa_for(lattice), our_lines
    theirs, ours = (method(frame) for method in methods)
    values = [length_of(theirs), length_of(ours)]
    values += [matched(theirs, ours, frame), matched(ours, theirs, frame)]
    for method, lines in zip(methods, (theirs, ours), strict=True):
        again = method(shaken(frame))
        values.append(min(matched(lines, again, frame), matched(again, lines, frame)))
    return [f"{value:.0f}" for value in values]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+", type=Path, help="of fcc, bcc or hcp; the last frames")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    headings = ["DXA (Å)", "ours (Å)", "DXA's matched", "ours matched", "DXA steady", "ours steady"]
    print(f"| case | {' | '.join(headings)} |\n|---|{'--:|' * len(headings)}")
    for path in options.files:
        pipeline = import_file(path)
        frame = pipeline.compute(pipeline.num_frames - 1)
        lattice = analyzed(frame).attributes["DLD.lattice"]
        row = agreement_row(frame, lattice)
        print(f"| {path.name.split('.')[0]} | {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
