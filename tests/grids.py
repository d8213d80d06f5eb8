"""Point sets and smooth maps whose gradients are known."""

import math

import numpy as np
from builders import F
from scipy.stats import qmc


def grid(*counts, spacing=1.0):
    return spacing * np.indices(counts).reshape(len(counts), -1).T


def scattered(count, dimensions=3):
    """Irregular points with one per unit volume."""
    return qmc.Halton(dimensions, seed=1).random(count) * count ** (1 / dimensions)


def tube(around=40, along=9, pitch=1.0):
    """About y, with a spacing of one around it."""
    angle, y = (grid(around, along) * [2 * np.pi / around, pitch]).T
    return np.c_[np.sin(angle), 0 * y, np.cos(angle)] * around / (2 * np.pi) + np.outer(
        y, [0, 1, 0]
    )


def depth(points):
    """The distance from the nearest side of the bounding box."""
    return np.minimum(points - points.min(axis=0), points.max(axis=0) - points).min(axis=1)


class Polynomial:
    """F X plus a few terms u (v · X)^n for each n up to `degree`, with no symmetry."""

    def __init__(self, degree, dimensions=3, size=12.0):
        random = np.random.default_rng(degree)
        self.F = F[:dimensions, :dimensions]
        self.terms = [
            (n, 0.015 * size / n * random.normal(size=dimensions), v / size)
            for n in range(2, degree + 1)
            for v in random.uniform(-1, 1, (6, dimensions))
        ]

    def __call__(self, X):
        return X @ self.F.T + sum(np.outer((X @ v) ** n, u) for n, u, v in self.terms)

    def gradient(self, X, order):
        total = np.zeros((len(X), *[len(self.F)] * (order + 1)))
        total += self.F if order == 1 else 0
        for n, u, v in self.terms:
            if n >= order:
                term = math.perm(n, order) * np.outer((X @ v) ** (n - order), u)
                for _ in range(order):
                    term = np.multiply.outer(term, v)
                total += term
        return total


def in_plane(tensors):
    return tensors[(slice(None), *[slice(2)] * (tensors.ndim - 1))]


def assert_close(actual, expected, tolerance=1e-10):
    """Equal within an absolute tolerance, and free of NaN."""
    expected = np.broadcast_to(expected, np.shape(actual))
    assert np.size(actual)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)
