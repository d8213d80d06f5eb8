"""A sheet's own axes: two in each point's tangent plane, and its normal."""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from ovito_dld.frames.cell import unit
from ovito_dld.runtime.graphs import components, graph_of
from ovito_dld.runtime.types import Indices, Tensors, Vectors

FACING = 0.97  # the cosine beyond which a normal is too near an axis for that to be projected
STRAYS = 0.005  # the share of the normals that may be so all the same
GRAZING = 0.2  # the least cosine to the mean normal that tells a point's side for sure


def surface_axes(normals: Vectors) -> Tensors:
    """(N, 3, 3), with the rows e1, e2 and the normal e3 = e1 × e2.

    e1 is x, projected on the tangent plane. Where the sheet faces along x, as a tube about y or z
    does, e2 is the projection of z or y instead, whichever the sheet never faces.
    """
    facing = np.mean(np.abs(normals) > FACING, axis=0) > STRAYS
    pole = next((axis for axis in (0, 2, 1) if not facing[axis]), 0)
    across = np.cross(normals, np.eye(3)[pole])
    across[~across.any(axis=1)] = np.eye(3)[(pole + 1) % 3]  # at the very pole of a sphere
    across = unit(across)
    along = np.cross(across, normals)
    return np.stack([along, across, normals] if pole == 0 else [-across, along, normals], axis=1)


def on_one_side(normals: Vectors, points: Vectors, ends: tuple[Indices, Indices]) -> Vectors:
    """`normals` (N, 3), turned to the side that faces the nearest axis; of a tube, the outside.

    `ends` are those of the bonds between neighbouring `points`.
    """
    known = np.nan_to_num(normals)
    mean = np.linalg.eigh(known.T @ known)[1][:, -1]
    cosines = known @ mean * np.sign(mean[np.abs(mean).argmax()])
    if np.all(np.abs(cosines[known.any(axis=1)]) > GRAZING):
        return normals * np.sign(cosines)[:, None]
    # Sides are handed on along a tree of the most nearly parallel neighbours. In a graph with a
    # node for either side of each point, each piece of the surface then falls into two halves.
    count = len(normals)
    agreement = np.abs(np.einsum("bk,bk->b", known[ends[0]], known[ends[1]]))
    tree = minimum_spanning_tree(graph_of(2 - agreement, np.transpose(ends), count)).tocoo()
    flipped = count * (np.einsum("bk,bk->b", known[tree.row], known[tree.col]) < 0)
    sides = np.r_[tree.row, tree.row + count], np.r_[tree.col + flipped, tree.col + count - flipped]
    halves = components(np.transpose(sides), 2 * count)
    outward = np.nan_to_num(points - np.nanmean(points, axis=0))
    votes = cosines + GRAZING * np.sign(np.einsum("nk,nk->n", known, outward))
    kept = np.bincount(halves, np.r_[votes, -votes])[halves[:count]] >= 0
    return np.where(kept[:, None], normals, -normals)
