"""Time the modifiers beside OVITO's Atomic strain, DXA, the bare neighbour search and atomman.

    python benchmarks/speed.py                      # builds a 259,200-atom edge dipole in gold
    python benchmarks/speed.py FILE --replicate 3   # frame 0 is the reference, the last is used

Every timed frame differs from all others: each atom gets a new random displacement. The frames
are made beforehand, so that no time is spent on reading. Times are medians.
"""

import argparse
import os
import platform
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from itertools import cycle, islice
from pathlib import Path

import numpy as np
from ovito.data import CutoffNeighborFinder, DataCollection
from ovito.modifiers import AtomicStrainModifier, DislocationAnalysisModifier
from speed_inputs import jiggled, pipeline, read_pair, replicated

from ovito_dld import DiscreteLocalDeformationModifier, DislocationCoresModifier
from ovito_dld.runtime.chunks import thread_count

REPEATS = 11

Work = Callable[[], object]


def seconds(work: Work) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def computing(frames: list[DataCollection], *modifiers: object) -> Iterator[Work]:
    """One frame after another, from the first that is no reference."""
    compute = pipeline(frames, *modifiers).compute
    return (partial(compute, k) for k in range(len(frames) > 1, len(frames)))


def after(count: int, runs: Iterator[Work]) -> Iterator[Work]:
    """`runs`, once the first `count` are done."""
    for work in islice(runs, count):
        work()
    yield from runs


def report(name: str, runs: Iterable[Work], yardstick: Iterator[Work]) -> None:
    """Atomic strain is timed beside each run, since a shared machine's speed drifts."""
    times = [(seconds(work), seconds(next(yardstick))) for work in runs]
    spent, ratio = np.median([(ours, ours / theirs) for ours, theirs in times], axis=0)
    print(f"| {name} | {spent:.3g} | {ratio:.3g} |", flush=True)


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
    reference, current = (replicated(data, z=options.replicate) for data in read_pair(options.file))
    frames = [reference, *(jiggled(current, seed) for seed in range(REPEATS + 1))]
    ours, cores = DiscreteLocalDeformationModifier, DislocationCoresModifier
    *_, warm = pipeline(frames[:4], ours(), cores()).frames  # compiles
    cutoff, count = warm.attributes["DLD.cutoff"], current.particles.count
    print(f"{count} atoms; {thread_count()} of {os.cpu_count()} cores, {processor()}")
    print(", ".join(f"{name} {version(name)}" for name in ("ovito", "numba", "numpy")), "\n")

    strain = AtomicStrainModifier(cutoff=cutoff, output_deformation_gradients=True)
    yardstick = after(1, cycle(computing(frames, strain)))
    hot = [reference, *(jiggled(current, seed, 0.1) for seed in range(REPEATS))]
    starts = [[reference, *frames[k:]] for k in range(1, 8)]
    results = (next(computing(start, ours()))() for start in starts[:5])
    rows = {
        "the bare neighbour search": (partial(bare_search, data, cutoff) for data in frames[1:]),
        "a further frame, G Minus alone": after(2, computing(frames, ours(outputs="G Minus"))),
        "a further frame, minus family alone": after(2, computing(frames, ours(output_plus=False))),
        "a further frame, defaults": after(2, computing(frames, ours())),
        "a further frame, defaults, 0.1 Å of noise": after(2, computing(hot, ours())),
        "a further frame, identity": after(2, computing(frames, ours(correspondence="identity"))),
        "a further frame, ideal": after(2, computing(frames, ours(correspondence="ideal"))),
        "the first frame": (next(computing(start, ours())) for start in starts),
        "the second frame": (next(after(1, computing(start, ours()))) for start in starts),
        "a lone snapshot": (next(computing([data], ours())) for data in frames[1:8]),
        "the cores, after the tensors": (partial(data.apply, cores()) for data in results),
        "the first frame and its cores": (next(computing(s, ours(), cores())) for s in starts[:5]),
    }
    if not options.quick:
        rows["the coupled fit"] = after(1, computing(frames[:5], ours(fit="coupled")))
        rows["DXA"] = computing(frames[:2], DislocationAnalysisModifier())
        if find_spec("atomman"):
            name = f"the Nye tensor of atomman {version('atomman')}"
            rows[name] = iter([partial(atomman_nye, reference, frames[1], cutoff)])
        else:
            print("atomman is not installed, and is left out.", file=sys.stderr)
    print("| | seconds | × Atomic strain |\n|---|--:|--:|")
    print(f"| Atomic strain | {np.median([*map(seconds, islice(yardstick, REPEATS))]):.3g} | 1 |")
    for name, runs in rows.items():
        report(name, runs, yardstick)
    time.sleep(1)  # OVITO hangs at exit if Atomic strain's thread is still freeing its pipeline.


if __name__ == "__main__":
    main()
