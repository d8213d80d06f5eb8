"""A process that is forked while OVITO has threads waits for them for ever. Refuse it instead."""

import os
from contextlib import suppress
from pathlib import Path

from ovito_dld.errors import DLDError

_POOL_THREAD = b"Thread (pooled)"  # Qt's name for them. They end after 30 s without work.

_state = {"has threads": False, "lost threads": False}


def require_own_threads() -> None:
    if _state["lost threads"]:
        raise DLDError(
            "This process was forked from one that had used OVITO, which would now hang. Start "
            'workers with multiprocessing.get_context("spawn"), or use ovito-dld --jobs.'
        )


def _before_fork() -> None:
    """Of the systems that can fork, only Linux does so by default, and only it has /proc."""
    _state["has threads"] = False
    for name in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):
            _state["has threads"] |= name.read_bytes().startswith(_POOL_THREAD)


def _in_child() -> None:
    _state["lost threads"] |= _state["has threads"]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)
