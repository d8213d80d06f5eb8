"""Time the modifiers beside OVITO's Atomic strain, DXA, the bare neighbour search and atomman.

    python benchmarks/speed.py                      # builds a 259,200-atom edge dipole in gold
    python benchmarks/speed.py FILE --replicate 3   # frame 0 is the reference, the last is used

Every timed frame differs from all others: each atom gets a new random displacement. The frames
are made beforehand, so that no time is spent on reading. Times are medians.
"""

import argparse
import os
import platform
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from ovito.data import CutoffNeighborFinder, DataCollection
from ovito.modifiers import AtomicStrainModifier, DislocationAnalysisModifier
from speed_inputs import jiggled, pipeline_of, read_pair, replicated

from ovito_dld import DiscreteLocalDeformationModifier, DislocationCoresModifier
from ovito_dld.runtime.chunks import thread_count

REPEATS = 11
DEFAULTS = "a further frame, defaults"


def seconds(work: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def further_frames(frames: list[DataCollection], modifiers: dict[str, object]) -> dict[str, float]:
    """The modifiers take turns, so that a change in the machine's load hits all alike."""
    pipelines = {name: pipeline_of(frames, modifier) for name, modifier in modifiers.items()}
    times = [
        {name: seconds(pipeline.compute, frame) for name, pipeline in pipelines.items()}
        for frame in range(1, len(frames))
    ]
    medians = {name: statistics.median(row[name] for row in times[1:]) for name in pipelines}
    if DEFAULTS in pipelines:  # The second frame searches with the margin that later ones reuse.
        medians["the second frame, defaults"] = times[1][DEFAULTS]
    return medians


def first_frames(pairs: list[list[DataCollection]], **settings: object) -> float:
    pipelines = (pipeline_of(pair, DiscreteLocalDeformationModifier(**settings)) for pair in pairs)
    return statistics.median(seconds(p.compute, min(1, p.num_frames - 1)) for p in pipelines)


def bare_search(data: DataCollection, cutoff: float) -> None:
    finder, count = CutoffNeighborFinder(cutoff, data), data.particles.count
    for start in range(0, count, 30_000):
        finder.find_all(np.arange(start, min(start + 30_000, count)))


def atomman_nye(reference: DataCollection, current: DataCollection, cutoff: float) -> None:
    import atomman

    base, system = (
        atomman.System(
            atomman.Atoms(pos=np.array(data.particles.positions)),
            atomman.Box(vects=data.cell[:, :3].T, origin=data.cell[:, 3]),
            data.cell.pbc,
        )
        for data in (reference, current)
    )
    atomman.defect.Strain(system, cutoff=cutoff, basesystem=base, theta_max=27).nye  # noqa: B018


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("file", nargs="?")
    parser.add_argument("--replicate", type=int, default=1, metavar="N", help="along z")
    parser.add_argument(
        "--quick", action="store_true", help="skip atomman, DXA and the coupled fit"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    reference, current = (replicated(data, options.replicate) for data in read_pair(options.file))
    frames = [reference, *(jiggled(current, seed) for seed in range(REPEATS + 1))]
    ours = DiscreteLocalDeformationModifier
    *_, warm = pipeline_of(frames[:4], ours(), DislocationCoresModifier()).frames  # compiles
    cutoff, count = warm.attributes["DLD.cutoff"], current.particles.count
    print(f"{count} atoms; {thread_count()} of {os.cpu_count()} cores, {processor()}")
    print(", ".join(f"{name} {version(name)}" for name in ("ovito", "numba", "numpy")), "\n")

    def strain() -> AtomicStrainModifier:
        return AtomicStrainModifier(cutoff=cutoff, output_deformation_gradients=True)

    times = further_frames(
        frames,
        {
            "Atomic strain, a further frame": strain(),
            "a further frame, minus family alone": ours(output_plus=False),
            DEFAULTS: ours(),
            "a further frame, ideal": ours(correspondence="ideal"),
            "a further frame, identity": ours(correspondence="identity"),
        },
    )
    unit = times["Atomic strain, a further frame"]
    hot = [reference, *(jiggled(current, seed, 0.1) for seed in range(REPEATS))]
    times |= further_frames(hot, {"a further frame, defaults, 0.1 Å of noise": ours()})
    times["the first frame"] = first_frames([[reference, *frames[k:]] for k in range(1, 8)])
    times["a lone snapshot"] = first_frames([[frame] for frame in frames[1:6]])
    times["the bare neighbour search"] = statistics.median(
        seconds(bare_search, frame, cutoff) for frame in frames[1:6]
    )
    results = (pipeline_of([reference, frame], ours()).compute(1) for frame in frames[1:4])
    times["the cores, after the tensors"] = statistics.median(
        seconds(data.apply, DislocationCoresModifier()) for data in results
    )
    both = pipeline_of(frames, ours(), DislocationCoresModifier())
    times["the first frame and its cores"] = seconds(both.compute, 1)
    if not options.quick:
        times["the coupled fit, both families"] = first_frames([frames[:2]], fit="coupled")
        dxa = DislocationAnalysisModifier()
        times["DXA"] = seconds(pipeline_of(frames, dxa).compute, 1)
        if find_spec("atomman"):
            name = f"atomman {version('atomman')}, Nye tensor"
            times[name] = seconds(atomman_nye, reference, frames[1], cutoff)
        else:
            print("atomman is not installed, and is left out.", file=sys.stderr)
    print("| | seconds | × Atomic strain |\n|---|--:|--:|")
    for name, spent in times.items():
        print(f"| {name} | {spent:.3g} | {spent / unit:.3g} |")


if __name__ == "__main__":
    main()
