"""The method in plain NumPy, by brute force: what the kernels must equal."""

import itertools

import numpy as np

EPSILON = np.array([[np.cross(a, b) for b in np.eye(3)] for a in np.eye(3)])


def bonds(positions, cell, cutoff):
    """Per point: its neighbours, their images and the vectors to them."""
    reach = np.ceil(cutoff * np.linalg.norm(np.linalg.inv(cell), axis=0)).astype(int) + 1
    images = np.array(list(itertools.product(*(range(-n, n + 1) for n in reach))))
    found = []
    for position in positions:
        vectors = positions[:, None] + images @ cell - position
        lengths = np.linalg.norm(vectors, axis=2)
        neighbors, which = np.nonzero((lengths > 0) & (lengths <= cutoff))
        found.append((neighbors, images[which], vectors[neighbors, which]))
    return found


def fit(y, x, weight=None):
    w = np.ones(len(x)) if weight is None else weight(np.linalg.norm(x, axis=1))
    return np.einsum("b,b...,bj->...j", w, y, x) @ np.linalg.inv((w * x.T) @ x)


def g_tensor(F2):
    return np.einsum("kjl,nikl->nij", EPSILON, F2)


def identity(own, own_cell, other, other_cell, cutoffs, weight=None):
    """F1, F2, … with neighbourhoods in `own`. Positions must not be wrapped between frames."""
    tensors = []
    for cutoff in cutoffs:
        rows = []
        for i, (neighbors, images, x) in enumerate(bonds(own, own_cell, cutoff)):
            if tensors:
                y = tensors[-1][neighbors] - tensors[-1][i]
            else:
                y = other[neighbors] + images @ other_cell - other[i]
            rows.append(fit(y, x, weight))
        tensors.append(np.array(rows))
    return tensors


def hartley_mishin(current, cell, environment, cutoff, angle):
    """F1±, F2± and the pair counts, for a lattice with one `environment`."""
    lengths = np.linalg.norm(environment, axis=1)
    pairs = []
    for neighbors, _, q in bonds(current, cell, cutoff):
        sizes = np.linalg.norm(q, axis=1)
        cosines = q @ environment.T / np.outer(sizes, lengths)
        choice = np.where(
            cosines.max(axis=1) > np.cos(np.radians(angle)), cosines.argmax(axis=1), -1
        )
        claims = [np.flatnonzero(choice == k) for k in range(len(environment))]
        kept = [c[np.abs(sizes[c] - lengths.min()).argmin()] for c in claims if len(c)]
        pairs.append((neighbors, q, kept, environment[choice[kept]]))
    plus = np.array([fit(q[kept], p) for _, q, kept, p in pairs])
    minus = np.array([fit(p, q[kept]) for _, q, kept, p in pairs])
    return {
        "F1 Plus": plus,
        "F1 Minus": minus,
        "F2 Plus": np.array([fit(plus[n[k]] - plus[i], p) for i, (n, _, k, p) in enumerate(pairs)]),
        "F2 Minus": np.array([fit(minus[n] - minus[i], q) for i, (n, q, _, _) in enumerate(pairs)]),
        "DLD Neighbors": np.array([len(kept) for _, _, kept, _ in pairs]),
    }
