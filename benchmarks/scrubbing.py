"""Time the modifiers on real consecutive frames, as multiples of OVITO's Atomic strain.

    python benchmarks/make_line_cases.py cases warm_dipole copper_wire magnesium_wire
    python benchmarks/scrubbing.py cases/warm_dipole.dump.gz cases/*_wire.dump.gz

Frame 0 is the reference, and the last seven frames are timed; a shorter file's last frame is
repeated with 0.02 length units of noise. Each is replicated to about 250,000 atoms. Atomic strain
gets the very same input, frame by frame, with or without identifiers. Reading is not timed.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from compare_dxa import dxa_for
from ovito.data import DataCollection
from ovito.io import import_file
from ovito.modifiers import AtomicStrainModifier
from speed import computing, seconds
from speed_inputs import copies_for, jiggled, pipeline, replicated

from ovito_dld import DiscreteLocalDeformationModifier as Tensors
from ovito_dld import DislocationCoresModifier as Lines

ATOMS, FRAMES = 250_000, 7


def frames_of(path: Path) -> list[DataCollection]:
    source = import_file(path)
    count = source.num_frames
    frames = [source.compute(k) for k in (0, *range(max(1, count - FRAMES), count))]
    copies = copies_for(frames[-1], ATOMS)
    frames = [replicated(data, *copies) for data in frames]
    return (
        frames if count > FRAMES else [frames[0], *(jiggled(frames[-1], k) for k in range(FRAMES))]
    )


def without_identifiers(data: DataCollection) -> DataCollection:
    data = data.clone()
    if "Particle Identifier" in data.particles:
        del data.particles_["Particle Identifier"]
    return data


def timed(frames: list[DataCollection], cutoff: float, *modifiers: object) -> np.ndarray:
    """Per frame, our seconds and those of Atomic strain, which runs in turn with us."""
    strain = AtomicStrainModifier(cutoff=cutoff, output_deformation_gradients=True)
    pairs = zip(computing(frames, *modifiers), computing(frames, strain), strict=True)
    return np.array([(seconds(ours), seconds(theirs)) for ours, theirs in pairs]).T


def column(path: Path) -> dict[str, str]:
    frames = frames_of(path)
    warm = pipeline(frames, Tensors(output_plastic=True), Lines()).compute(1)  # compiles
    cutoff, bare = warm.attributes["DLD.cutoff"], list(map(without_identifiers, frames))
    runs = {
        "tensors": timed(frames, cutoff, Tensors()),
        "tensors and plastic strain": timed(frames, cutoff, Tensors(output_plastic=True)),
        "tensors and lines": timed(frames, cutoff, Tensors(), Lines()),
        "tensors, no identifiers": timed(bare, cutoff, Tensors()),
    }
    strain = {name: np.median(times[1]) for name, times in runs.items()}
    dxa = seconds(lambda: dxa_for(warm.attributes["DLD.lattice"])(frames[-1]))
    return {
        "atoms": f"{frames[-1].particles.count:,}",
        "Atomic strain, s": f"{strain['tensors']:.2f}",
        "Atomic strain, no identifiers, s": f"{strain['tensors, no identifiers']:.2f}",
        "the first frame: tensors": f"{runs['tensors'][0, 0] / strain['tensors']:.1f}",
        "the second frame: tensors": f"{runs['tensors'][0, 1] / strain['tensors']:.1f}",
        **{f"a further frame: {n}": f"{t[0, 2:].mean() / strain[n]:.1f}" for n, t in runs.items()},
        "DXA's time over that of tensors and lines": (
            f"{dxa / runs['tensors and lines'][0, 2:].mean():.1f}"
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+", type=Path, help="of fcc, bcc or hcp")
    warnings.simplefilter("ignore")
    columns = {path.name.split(".")[0]: column(path) for path in parser.parse_args().files}
    print(f"| | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    for row in next(iter(columns.values())):
        print(f"| {row} | {' | '.join(own[row] for own in columns.values())} |")
    time.sleep(1)  # OVITO hangs at exit if Atomic strain's thread is still freeing its pipeline.


if __name__ == "__main__":
    main()
