"""Memory: whether work will fit, and pages for large outputs."""

import contextlib
import ctypes
import mmap
import sys
from pathlib import Path

import psutil

from ovito_dld.errors import DLDError
from ovito_dld.runtime.types import Array

USABLE_SHARE = 0.9  # of the memory; the system and the interpreter need the rest
_HUGE_PAGES_FROM = 1 << 22  # bytes, as in NumPy
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """The bytes of physical memory, or a container's smaller share."""
    limits: list[int] = [psutil.virtual_memory().total]
    for path in _GROUP_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_bytes()))
    return min(limits)


def require_memory(size: float, purpose: str, remedy: str) -> None:
    """Raise unless `size` bytes fit."""
    limit = memory_limit()
    if size > USABLE_SHARE * limit:
        raise DLDError(
            f"{purpose} would need about {size / 1e9:.3g} GB of memory, "
            f"and this machine has {limit / 1e9:.3g} GB. {remedy}"
        )


def use_huge_pages(values: Array) -> None:
    """Ask Linux for large pages, as NumPy does for its own arrays: they are quicker to fill."""
    if hasattr(mmap, "MADV_HUGEPAGE") and values.nbytes >= _HUGE_PAGES_FROM:
        skipped = -values.ctypes.data % mmap.PAGESIZE
        start, size = ctypes.c_void_p(values.ctypes.data + skipped), values.nbytes - skipped
        ctypes.CDLL(None).madvise(start, ctypes.c_size_t(size), mmap.MADV_HUGEPAGE)


def trim_heap() -> None:
    """Have Linux's C library hand back the freed memory that it would keep for later."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)
