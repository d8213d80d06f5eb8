"""The decorator for hot loops."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, to run without the GIL.

    Kernels allocate nothing: callers pass outputs and scratch space. That lets them do without
    Numba's reference counts, for which the threads would contend.
    """
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract"},
        "no_cfunc_wrapper": True,
        "_nrt": False,
    }
    try:
        return numba.jit(cache=True, **options)(function)
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        return numba.jit(**options)(function)
