"""The first run on a computer, which compiles the kernels. Run as a module, this is a helper.

Numba compiles on one core, and each kernel only when it is called. So while the first kernels are
compiled, helper processes put the later ones into Numba's cache. `kernels.json` lists them with the
types of their arguments. An outdated entry wastes a helper's time, and changes no result.
"""

import atexit
import json
import os
import pkgutil
import subprocess
import sys
import threading
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from numba import types

from ovito_dld.runtime.chunks import thread_count
from ovito_dld.runtime.kernel import DAMAGED_CACHE
from ovito_dld.runtime.types import COMPILING, Steps, T

TABLE = Path(__file__).with_name("kernels.json")
MOST_HELPERS = 3  # The longest kernel alone takes a sixth of the time.


def telling_of_compiling(steps: Steps[T], late: Any) -> Steps[T]:
    """`steps`, whose stages say so if they must compile. `late` is one of their last kernels."""
    compiled = bool(late.signatures)
    with suppress(AttributeError, *DAMAGED_CACHE):  # Without a cache, a helper would be no help.
        compiled = compiled or bool(late._cache._cache_file._load_index())
        if not compiled and late.py_func.__module__.startswith("ovito_dld."):
            _start_helpers()
    if compiled:
        return (yield from steps)
    yield COMPILING
    with closing(steps):
        try:
            while True:
                step = next(steps)
                yield f"{COMPILING} {step}" if isinstance(step, str) else step
        except StopIteration as end:
            result: T = end.value
            return result


def _start_helpers() -> None:
    """Each works backwards through the table, from a place of its own, until this process ends."""
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return  # A program that embeds Python would start itself again.
    count = min(thread_count() - 1, MOST_HELPERS)
    for helper in range(count):
        with suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str((helper + 2) / (count + 1))],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
            atexit.register(process.kill)
            threading.Thread(target=process.wait, daemon=True).start()


def listed_kernels() -> list[tuple[str, list[Any]]]:
    """The names of the kernels, in the order of their first calls, and their arguments' types."""
    table = json.loads(TABLE.read_text(encoding="utf-8"))

    def type_of(entry: Any) -> Any:
        if isinstance(entry, list):
            return types.BaseTuple.from_types([*map(type_of, entry)])
        if entry in table["tuples"]:
            fields = [*map(type_of, table["tuples"][entry])]
            return types.BaseTuple.from_types(fields, pkgutil.resolve_name(f"ovito_dld.{entry}"))
        name, *array = entry.split()  # as in "float64 2 C read-only"
        kind = getattr(types, name)
        return types.Array(kind, int(array[0]), array[1], bool(array[2:])) if array else kind

    return [(name, [*map(type_of, entries)]) for name, entries in table["kernels"].items()]


if __name__ == "__main__":
    kernels = listed_kernels()
    for name, signature in reversed(kernels[: round(float(sys.argv[1]) * len(kernels))]):
        with suppress(Exception):  # The run itself will meet the same error, and report it.
            pkgutil.resolve_name(f"ovito_dld.{name}").compile(tuple(signature))
