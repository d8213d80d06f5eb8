"""Time and memory by size and shape, responsiveness, and start-up. Needs Linux for the memory.

    python benchmarks/scaling.py                  # up to 2.6 million atoms
    python benchmarks/scaling.py --ten-million    # needs 16 GB

Each row is measured in a new process. Times and memory are per atom. In brackets is the processor
time of all threads, without the system's.
"""

import argparse
import itertools
import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from ovito.data import DataCollection
from speed_inputs import box, jiggled, numbered, pipeline, read_pair, replicated

from ovito_dld import DiscreteLocalDeformationModifier

A = 4.0701
START_UP = """
import time, ovito.io, importlib.resources
started = time.perf_counter()
from ovito_dld import DiscreteLocalDeformationModifier
pipeline = ovito.io.import_file(importlib.resources.files("ovito_dld") / "samples/cu_edge.dump.gz")
pipeline.modifiers.append(DiscreteLocalDeformationModifier())
pipeline.compute(1)
print(f"{time.perf_counter() - started:.2f}")
"""


class Watched(DiscreteLocalDeformationModifier):
    """Records when it reports progress. OVITO cancels a modifier at these moments."""

    def modify(self, data, **kwargs):
        MOMENTS.append(time.perf_counter())
        for step in super().modify(data, **kwargs):
            MOMENTS.append(time.perf_counter())
            yield step
        MOMENTS.append(time.perf_counter())


MOMENTS: list[float] = []


def perfect(cells: tuple[int, int, int]) -> np.ndarray:
    return box("fcc", cells, A).positions


def pair_of(case: str) -> list[DataCollection]:
    if "dipole" in case:
        return [replicated(data, z=int(case.partition("×")[2])) for data in read_pair(None)]
    if case == "block":
        return [numbered(perfect((40, 40, 40)), 40 * A * np.eye(3))] * 2
    if case == "wire":
        sides = np.diag([4000 * A, 500, 500])
        return [numbered(perfect((4000, 4, 4)), sides, (True, False, False))] * 2
    points = perfect((50, 50, 50))
    points = points[np.linalg.norm(points - 25 * A, axis=1) < 24.8 * A]
    return [numbered(points + 3e4, 1e5 * np.eye(3))] * 2


def memory(name: str) -> int:
    return 1024 * int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(case: str) -> None:
    warnings.simplefilter("ignore")
    small = numbered(perfect((4, 4, 4)), 4 * A * np.eye(3))
    list(pipeline([small, jiggled(small, 0), jiggled(small, 1)], Watched()).frames)  # compiles
    fit = "coupled" if case.startswith("coupled") else "hierarchical"
    reference, current = pair_of(case)
    count = current.particles.count
    frames = [
        reference,
        *(jiggled(current, seed) for seed in range(5 if count < 5e6 and fit != "coupled" else 1)),
    ]
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, peaks, times, gaps = memory("VmRSS"), [], {}, []
    for _ in range(3 if frames[2:] else 1):
        scrubbed = pipeline(frames, Watched(fit=fit))
        for frame in range(1, len(frames)):
            MOMENTS.clear()
            started = np.array([time.perf_counter(), os.times().user])
            scrubbed.compute(frame)
            spent = np.array([time.perf_counter(), os.times().user]) - started
            times.setdefault(min(frame, 3), []).append(1e6 * spent / count)
            gaps += [later - earlier for earlier, later in itertools.pairwise(MOMENTS)]
            peaks.append((memory("VmHWM") - before) / count)
    cells = [
        "{:.2f} ({:.2f})".format(*np.median(times[k], axis=0)) if k in times else "–"
        for k in (1, 3)
    ]
    cells += [f"{peaks[0]:.0f}", f"{peaks[len(frames) - 2]:.0f}" if frames[2:] else "–"]
    print(f"| {case} | {count:,} | {' | '.join(cells)} | {max(gaps):.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--ten-million", action="store_true")
    parser.add_argument("--case", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.case:
        return measure(options.case)
    print("| | atoms | first frame, µs | further frame, µs ", end="")
    print("| first peak, B | scrubbing peak, B | longest silence, s |")
    print("|---|--:|--:|--:|--:|--:|--:|", flush=True)
    cases = ["block", "wire", "cluster in a huge box", "dipole ×1", "dipole ×10"]
    for case in [*cases, *["dipole ×39"] * options.ten_million, "coupled fit, dipole ×1"]:
        subprocess.run([sys.executable, __file__, "--case", case], check=True)
    with tempfile.TemporaryDirectory() as cache:
        for label in ("the first process ever", "a later process", "another"):
            print(f"{label}, seconds from import to result: ", end="", flush=True)
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", START_UP], env=environment, check=True)
    return None


if __name__ == "__main__":
    main()
