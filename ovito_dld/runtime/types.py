"""Type names used throughout."""

from collections.abc import Generator
from typing import Any, TypeVar

from numpy.typing import NDArray

T = TypeVar("T")

# The kinds of array. They tell a reader what to expect; a type checker cannot tell them apart.
Array = NDArray[Any]  # of any kind
Scalars = NDArray[Any]  # (n,) floats
Vectors = NDArray[Any]  # (n, 3) positions, bonds or directions; or (3,) for one
Tensors = NDArray[Any]  # (n, 3, …, 3); or (3, 3) for one matrix
Quaternions = NDArray[Any]  # (n, 4) rotations as (x, y, z, w); or (4,) for one
Mask = NDArray[Any]  # (n,) booleans
Indices = NDArray[Any]  # (n,) integers that point into another array; -1 for none
Labels = NDArray[Any]  # (n,) integers that name a class, such as a type, a grain or a status
Links = NDArray[Any]  # (m,) bonds, each a neighbour and its image in one int64; see `Bonds`

# Long work is a generator. It yields the name of a stage or the finished fraction of that stage,
# which is OVITO's protocol for progress, and closing it cancels the work.
Steps = Generator[float | str, None, T]

# Each stage's name begins with this while the kernels are compiled.
COMPILING = "Compiling for this computer, which happens once and takes about half a minute."
