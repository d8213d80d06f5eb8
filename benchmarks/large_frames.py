"""Time and peak memory of the command on one large frame. Needs Linux.

    python benchmarks/large_frames.py 2 20        # millions of atoms; each takes 1.1 GB of disk
    python benchmarks/large_frames.py 20 --dask   # on a local cluster, with a worker per core

The input is a binary LAMMPS dump in the working folder, of two frames: perfect gold, and copies of
an edge dipole with random displacements of 0.02 Å. Reading and writing are timed. The memory is
the peak resident size of the command's process, with Python, OVITO and the input.
"""

import argparse
import json
import os
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from speed_inputs import JIGGLE, Dipole, gold_dipole

COLUMNS = "Particle Identifier,Particle Type,Position.X,Position.Y,Position.Z"
COMMANDS = {
    'compute -p "G Minus" -o g.npz': ["compute", "-p", "G Minus", "-o", "g.npz"],
    "cores": ["cores", "--json"],
}


def write_input(path: Path, dipole: Dipole, copies: int, shuffled: bool) -> None:
    """The copies lie along the lines."""
    random, count = np.random.default_rng(0), len(dipole.perfect.types)
    order = random.permutation(copies * count) if shuffled else np.arange(copies * count)
    with path.open("wb") as out:
        for step, atoms in enumerate((dipole.perfect, dipole.dislocated)):
            (x, _, _), (xy, y, _), (_, _, z) = atoms.cell
            bounds = min(xy, 0), x + max(xy, 0), 0, y, 0, copies * z, xy, 0, 0
            periodic = [0] * 6
            out.write(
                struct.pack("<2q7i9d2i", step, copies * count, 1, *periodic, *bounds, 5, copies)
            )
            for numbers in np.split(order, copies):
                copy, atom = np.divmod(numbers, count)
                noise = random.normal(0, step * JIGGLE, (count, 3))
                positions = atoms.positions[atom] + noise + np.outer(copy, [0, 0, z])
                rows = np.column_stack([numbers + 1, atoms.types[atom], positions])
                out.write(struct.pack("<i", rows.size) + rows.tobytes())


def others_seconds() -> float:
    """The processor time of this script's running children, which are the cluster's workers."""
    return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))


def measure(arguments: list[str], folder: str) -> tuple[float, int, float, str]:
    """Seconds, peak bytes, the workers' share of the processor time, and the output."""
    command = [sys.executable, "-m", "ovito_dld", arguments[0], "gold.bin", *arguments[1:]]
    started, before = time.perf_counter(), others_seconds()
    with subprocess.Popen(
        [*command, "-q", "--frame", "1", "--columns", COLUMNS], cwd=folder, stdout=subprocess.PIPE
    ) as process:
        output = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments[0]} has failed.")
    workers = others_seconds() - before
    share = workers / (workers + usage.ru_utime + usage.ru_stime)
    return time.perf_counter() - started, 1024 * usage.ru_maxrss, share, output


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("millions", nargs="+", type=float)
    parser.add_argument("--shuffled", action="store_true", help="list the atoms in random order")
    parser.add_argument("--dask", action="store_true", help="share the tiles on a local cluster")
    options, dipole, flags = parser.parse_args(), gold_dipole(), []
    if options.dask:
        from distributed import LocalCluster

        cluster = LocalCluster(threads_per_worker=1, dashboard_address=None)
        flags = ["--scheduler", cluster.scheduler_address]
    print("| | atoms | seconds | µs per atom | peak GB | bytes per atom | in workers | lines |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|", flush=True)
    for millions in options.millions:
        copies = max(1, round(1e6 * millions / len(dipole.perfect.types)))
        count = copies * len(dipole.perfect.types)
        with tempfile.TemporaryDirectory(dir=".") as folder:
            write_input(Path(folder, "gold.bin"), dipole, copies, options.shuffled)
            for name, arguments in COMMANDS.items():
                seconds, peak, share, output = measure([*arguments, *flags], folder)
                lines = len(json.loads(output)[0]["dislocations"]) if output else "–"
                print(
                    f"| `{name}` | {count:,} | {seconds:.0f} | {1e6 * seconds / count:.1f} "
                    f"| {peak / 1e9:.2f} | {peak / count:.0f} | {share:.0%} | {lines} |",
                    flush=True,
                )
                Path(folder, "g.npz").unlink(missing_ok=True)


if __name__ == "__main__":
    main()
