"""Refuse work that would not fit in memory, before it starts."""

import contextlib
import math
import os
from pathlib import Path

from ovito_dld.errors import DLDError

_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """The bytes of physical memory, or a container's smaller share. Infinite where unknown."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _GROUP_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(size: float, purpose: str, remedy: str) -> None:
    """Raise unless `size` bytes fit."""
    limit = memory_limit()
    if size > 0.9 * limit:
        raise DLDError(
            f"{purpose} would need about {size / 1e9:.3g} GB of memory, "
            f"and this machine has {limit / 1e9:.3g} GB. {remedy}"
        )
