"""The lines summed by slip system, and by grain."""

import numpy as np

from ovito_dld.runtime.graphs import sum_by
from ovito_dld.runtime.types import Array, Indices, Labels, Scalars, Tensors, Vectors
from ovito_dld.topology.segments import senses

PURE = 30.0  # degrees from screw, or from edge, within which a line counts as that


def slip_systems(
    grains: Labels, burgers: Vectors, normals: Vectors, lengths: Scalars
) -> tuple[Indices, Indices]:
    """For points with these values, a point of each system, longest first, and each one's system.

    Neither the sign of the vector nor that of the normal, which may be NaN, tells systems apart.
    """
    if not len(grains):
        return grains, grains
    normals = np.nan_to_num(normals)
    keys = np.column_stack([grains, np.abs(burgers).max() ** -1 * burgers, normals])
    # Most points repeat the one before.
    new = np.flatnonzero(np.append(True, np.any(keys[1:] != keys[:-1], axis=1)))
    keys = keys[new]
    keys[:, 1:4] *= senses(keys[:, 1:4])[:, None]
    keys[:, 4:] *= senses(keys[:, 4:] + 1e-30)[:, None]
    _, firsts, which = np.unique(keys.round(4) + 0.0, True, True, axis=0)
    which = np.repeat(which.ravel(), np.diff(new, append=len(grains)))
    order = np.argsort(-np.bincount(which, lengths), kind="stable")
    return new[firsts[order]], np.argsort(order)[which]


def lengths_by_character(systems: Indices, lengths: Scalars, angles: Scalars) -> dict[str, Array]:
    shares = {"Length": 1, "Edge Length": angles > 90 - PURE, "Screw Length": angles < PURE}
    return {name: np.bincount(systems, lengths * own).astype(float) for name, own in shares.items()}


def necessary_shares(grains: Labels, nye: Tensors, strengths: Scalars, count: int) -> Scalars:
    """Per grain, the share of the lines that its net Σ b ⊗ ξ needs.

    `nye` is b ⊗ ξ and `strengths` is |b|, both times the length. The sum of the singular values is
    the least Σ |b| L that any lines with this tensor can have.
    """
    needed = np.linalg.svd(sum_by(grains, nye, count), compute_uv=False).sum(axis=1)
    return np.minimum(1, needed / np.maximum(np.bincount(grains, strengths, count), 1e-300))
