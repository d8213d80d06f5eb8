"""Type names used throughout."""

from collections.abc import Generator
from typing import Any, TypeVar

from numpy.typing import NDArray

T = TypeVar("T")

Array = NDArray[Any]

# Long work is a generator. It yields the name of a stage or the finished fraction of that stage,
# which is OVITO's protocol for progress, and closing it cancels the work.
Steps = Generator[float | str, None, T]
