"""Axes in a sheet: e1 is x projected on the tangent plane, e3 the normal, and e2 = e3 × e1."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from ovito_dld.frames.frame import unit
from ovito_dld.neighborhoods.bonds import Bonds
from ovito_dld.runtime.types import Tensors, Vectors

FACING = 0.9  # the mean cosine at which a sheet faces along x, so that y must serve for e1
GRAZING = 0.2  # the least cosine to the mean normal that tells a point's side for sure
ALONG = 1e-3  # the sine below which x has no projection to speak of


def surface_axes(normals: Vectors) -> Tensors:
    """(N, 3, 3), with e1, e2 and e3 as rows."""
    facing_x = np.sum(np.abs(normals[:, 0]) > FACING) > FACING * np.isfinite(normals[:, 0]).sum()
    first, second = np.eye(3)[1:] if facing_x else np.eye(3)[:2]
    e2 = np.cross(normals, first)
    along = np.linalg.norm(e2, axis=1) < ALONG
    e2[along] = second - normals[along] * (normals[along] @ second)[:, None]
    e2 = unit(e2)
    return np.stack([np.cross(e2, normals), e2, normals], axis=1)


def on_one_side(normals: Vectors, bonds: Bonds) -> Vectors:
    """`normals` (N, 3), turned to the side that faces the nearest axis; of a tube, the outside."""
    known = np.nan_to_num(normals)
    mean = np.linalg.eigh(known.T @ known)[1][:, -1]
    cosines = known @ mean * np.sign(mean[np.abs(mean).argmax()])
    if np.all(np.abs(cosines[known.any(axis=1)]) > GRAZING):
        return normals * np.sign(cosines)[:, None]
    # Sides are handed on along a tree of the most nearly parallel neighbours. In a graph with a
    # node for either side of each point, each piece of the surface then falls into two halves.
    count, ends = len(normals), (bonds.owners(), bonds.neighbors())
    agreement = np.abs(np.einsum("bk,bk->b", known[ends[0]], known[ends[1]]))
    tree = minimum_spanning_tree(coo_array((2 - agreement, ends), (count, count)).tocsr()).tocoo()
    flipped = count * (np.einsum("bk,bk->b", known[tree.row], known[tree.col]) < 0)
    sides = np.r_[tree.row, tree.row + count], np.r_[tree.col + flipped, tree.col + count - flipped]
    halves = connected_components(coo_array((np.ones(len(sides[0])), sides), (2 * count,) * 2))[1]
    outward = np.nan_to_num(bonds.positions - np.nanmean(bonds.positions, axis=0))
    votes = cosines + GRAZING * np.sign(np.einsum("nk,nk->n", known, outward))
    kept = np.bincount(halves, np.r_[votes, -votes])[halves[:count]] >= 0
    return np.where(kept[:, None], normals, -normals)
