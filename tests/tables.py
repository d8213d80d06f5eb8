"""Displacement tables of an affine field, written in any layout."""

import numpy as np
from ovito.io import import_file

from ovito_dld import DiscreteLocalDeformationModifier

H = np.array([[0.03, 0.07, 0.0], [-0.02, -0.04, 0.0], [0.0, 0.0, 0.0]])
GRID = np.array([[10.0 + i, 20.0 + j, 0.0] for j in range(6) for i in range(7)])
SCATTERED = GRID + np.random.default_rng(0).uniform(-0.2, 0.2, GRID.shape) * [1, 1, 0]


def values_of(points=GRID, step=1, deformed=False):
    """Columns by letter: x … w in mm, and X, Y, U, V as a camera at an angle would see them."""
    moves = step * points @ H.T
    listed = points + moves if deformed else points
    pixels = np.column_stack([17 * GRID[: len(points), :2], 30 * moves[:, 1::-1]])
    columns = dict(zip("xyzuvwXYUV", np.hstack([listed, moves, pixels]).T, strict=True))
    return columns | {"i": np.arange(len(points)), "0": 0 * points[:, 0], "1": 0 * points[:, 0] + 1}


def write(path, header, letters, values, rows=slice(None), delimiter=",", encoding="utf-8"):
    table = np.column_stack([values[letter] for letter in letters])[rows]
    lines = [delimiter.join(f"{value:.12g}" for value in row) for row in table]
    path.write_text("\n".join([header, *lines, ""]), encoding=encoding)
    return str(path)


def analyzed(source, frame=1, reader=None, **settings):
    pipeline = import_file(source, **reader or {})
    pipeline.modifiers.append(DiscreteLocalDeformationModifier(**settings))
    return pipeline.compute(frame)


def assert_gradient(data, F, lacking=()):
    """All points have F, but those that are `lacking`."""
    good = data.particles["DLD Status"][...] == 0
    assert list(np.flatnonzero(~good)) == list(lacking)
    np.testing.assert_allclose(data.particles["F1 Plus"][...][good] - F.ravel(), 0, atol=1e-8)
