"""The decorators for hot loops."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np

# Numba tests every signed index for a negative value, which halves the speed of a loop over bonds.
# Never add a signed integer to one of these: the sum is a float.
unsigned: Any = np.uintp

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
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
    compiled.compile = _without_collection()(compiled.compile)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """A part of a kernel. Python cannot call it."""
    return numba.jit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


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
