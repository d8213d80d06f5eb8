"""Print the kernels that `ovito-dld cores` calls on the sample, as `runtime/kernels.json` has them.

python tests/runtime/list_kernels.py > kernels.json && mv kernels.json ovito_dld/runtime/
"""

import contextlib
import io
import json
from pathlib import Path

from numba import types
from numba.core.dispatcher import Dispatcher

SAMPLE = Path(__file__).parents[1] / "data" / "cores" / "cu_edge.dump.gz"
tuples, kernels = {}, {}


def name_of(thing):
    return f"{thing.__module__.removeprefix('ovito_dld.')}:{thing.__name__}"


def entry_of(kind):
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + " read-only" * (not kind.mutable)
    if not isinstance(kind, types.BaseTuple):
        return str(kind)
    fields = [*map(entry_of, kind)]
    if not isinstance(kind, types.BaseNamedTuple):
        return fields
    name = name_of(kind.instance_class)
    assert tuples.setdefault(name, fields) == fields, f"{name} comes with two sets of types"
    return name


def noting(dispatcher, signature, compile_=Dispatcher.compile):
    if not dispatcher.targetoptions.get("forceinline") and "ovito_dld" in dispatcher.__module__:
        name, entries = name_of(dispatcher.py_func), [*map(entry_of, signature)]
        if not running:  # One that another calls is compiled with that.
            assert kernels.setdefault(name, entries) == entries, f"{name} is compiled twice"
    running.append(dispatcher)
    try:
        return compile_(dispatcher, signature)
    finally:
        running.pop()


if __name__ == "__main__":
    Dispatcher.compile, running = noting, []
    from ovito_dld.cli import main

    with contextlib.redirect_stdout(io.StringIO()):
        assert main(["cores", "-q", str(SAMPLE)]) == 0
    parts = (
        f'"{title}": {{\n' + ",\n".join(f' "{k}": {json.dumps(v)}' for k, v in rows.items()) + "\n}"
        for title, rows in (("tuples", tuples), ("kernels", kernels))
    )
    print("{" + ",\n".join(parts) + "}")
