"""Sums and connected sets over labels, by SciPy's sparse matrices."""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from ovito_dld.runtime.storage import blocks_of
from ovito_dld.runtime.types import Array, Indices, Labels


def sum_by(labels: Indices, values: Array, count: int) -> Array:
    """The sum of `values` (n, …) for each label below `count`."""
    matrix = csr_array(
        (np.ones(len(labels)), labels, np.arange(len(labels) + 1)), (len(labels), count)
    )
    flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
    return (matrix.T @ flat).reshape(count, *values.shape[1:])


def tally(labels: Labels, count: int) -> Indices:
    """How many of a frame's atoms have each label below `count`. A negative one counts as 0."""
    out = np.zeros(count, dtype=np.int64)
    for rows in blocks_of(len(labels)):
        out += np.bincount(labels[rows].clip(0), minlength=count)
    return out


def components(pairs: Indices, count: int) -> Labels:
    """For each of `count` things, the number of the set that `pairs` (m, 2) connect it to."""
    matrix = graph_of(np.ones(len(pairs), dtype=bool), pairs, count)
    return connected_components(matrix, directed=False)[1].astype(np.int64)


def graph_of(weights: Array, pairs: Indices, count: int) -> csr_array:
    """A matrix for `csgraph`, which before SciPy 1.17 needs 32-bit indices and no entry twice."""
    return coo_array((weights, tuple(pairs.T.astype(np.int32))), (count, count)).tocsr()


def distinct(values: Indices) -> Indices:
    """`np.unique`, which from NumPy 2.3 on is several times slower on integers than a sort."""
    values = np.sort(values)
    return values[np.diff(values, prepend=values[:1] - 1) > 0]
