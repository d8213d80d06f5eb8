"""The sizes of the two parts of F2, which is (N, 3, 3, 3)."""

import math

import numpy as np

from ovito_dld.measures.tensors import g_tensor, sym_last
from ovito_dld.runtime.types import Array


def frobenius(tensors: Array) -> Array:
    flat = tensors.reshape(len(tensors), math.prod(tensors.shape[1:]))
    return np.sqrt(np.einsum("ij,ij->i", flat, flat))


def g_norm(F2: Array) -> Array:
    return frobenius(g_tensor(F2))


def sym_norm(F2: Array) -> Array:
    return frobenius(sym_last(F2))
