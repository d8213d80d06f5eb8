"""A frame cut into boxes that hold about as many points each."""

import numpy as np

from ovito_dld.runtime.types import Indices, Vectors

PROBES = 20_000  # points, whose quantiles place the cuts
BLOCK = 1 << 20  # points that are sorted into boxes at a time


def boxes_of(positions: Vectors, count: int) -> list[Indices]:
    """The ascending indices of the points in each of at most `count` boxes. None is empty."""
    probes = positions[np.random.default_rng(0).integers(len(positions), size=PROBES)]
    lost = np.isnan(probes[:, 0])
    probes = np.zeros((1, 3)) if lost.all() else probes[~lost]
    extents, shape = probes.std(axis=0), np.ones(3, dtype=int)
    while (room := count // (shape.prod() // shape) > shape).any():
        shape[np.where(room, extents / shape, -1).argmax()] += 1
    cuts = [np.quantile(probes[:, k], np.arange(1, n) / n) for k, n in enumerate(shape)]
    parts: list[list[Indices]] = [[] for _ in range(shape.prod())]
    for start in range(0, len(positions), BLOCK):
        block = positions[start : start + BLOCK]
        places = [np.searchsorted(cuts[k], block[:, k]) for k in range(3)]
        boxes = np.ravel_multi_index(places, shape).astype(np.int16)
        points = (start + np.argsort(boxes, kind="stable")).astype(np.int32)
        for box, own in enumerate(np.split(points, np.bincount(boxes).cumsum()[:-1])):
            parts[box] += [own] if len(own) else []
    return [np.concatenate(own) for own in parts if own]
