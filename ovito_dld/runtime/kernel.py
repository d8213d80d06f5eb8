"""The decorators for hot loops.

Some things rest on Numba's internals: the option `_nrt`, a dispatcher's `compile`, and its cache.
Where a release lacks one, the kernels give the same results without it.
"""

import gc
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.runtime.types import Array

# Numba tests every signed index for a negative value, which halves the speed of a loop over bonds.
# Never add a signed integer to one of these: the sum is a float.
unsigned: Any = np.uintp

DAMAGED_CACHE = (EOFError, pickle.UnpicklingError)  # as a full disk or a crash leaves it


def _known(**options: Any) -> dict[str, Any]:
    """Those of the `options` that this Numba has. It would refuse another only when compiling."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    **_known(no_cfunc_wrapper=True, _nrt=False),
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, to run without the GIL.

    Kernels allocate nothing: callers pass outputs and scratch space. That lets them do without
    Numba's reference counts, for which the threads would contend.
    """
    try:
        compiled = numba.jit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        compiled = numba.jit(**_OPTIONS)(function)
    with suppress(AttributeError, TypeError):
        compiled.compile = _guarded(compiled.compile, compiled)
    return compiled


def read_only(values: Array) -> Array:
    """A view for a kernel, which then has one signature for writable arrays and for others."""
    view = values.view()
    view.flags.writeable = False
    return view


def inlined(function: Callable[..., Any]) -> Any:
    """A part of a kernel. Python cannot call it."""
    return numba.jit(forceinline=True, **_known(no_cpython_wrapper=True), **_OPTIONS)(function)


def _guarded(compile_: Callable[..., Any], dispatcher: Any) -> Callable[..., Any]:
    """`compile_`, which now also replaces a damaged cache."""

    @_without_collection()
    def guarded(*arguments: Any, **keywords: Any) -> Any:
        with suppress(*DAMAGED_CACHE):
            return _on_roomy_stack(compile_, arguments, keywords)
        try:
            dispatcher._cache.flush()
            return compile_(*arguments, **keywords)
        except (*DAMAGED_CACHE, AttributeError, OSError) as error:
            raise DLDError(
                f"Numba's cache in {dispatcher.stats.cache_path} is damaged. Delete its .nbi and "
                ".nbc files, or set NUMBA_CACHE_DIR to another folder."
            ) from error

    return guarded


def _on_roomy_stack(function: Callable[..., Any], arguments: Any, keywords: Any) -> Any:
    """CPython maps and unmaps a block of its frame stack whenever a call crosses the block's end.

    Numba's deep recursion does so all the time, which costs a quarter of the time of compiling.
    This frame claims over half of a large block, whose rest then holds all the calls below it.
    """
    return function(*arguments, **keywords)


_on_roomy_stack.__code__ = _on_roomy_stack.__code__.replace(co_stacksize=140_000)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Python's garbage collector would take a tenth of the time of compiling."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
