"""The boundaries between grains: their areas, their misorientations, and which are twins."""

from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.crystal import Crystal
from ovito_dld.crystals.planes import plane_family, twin_normals
from ovito_dld.crystals.quaternions import matrices_of, nearest_variants, quaternions_of, twin_gaps
from ovito_dld.neighborhoods.bonds import Bonds, link_vector, neighbor_of, places_of
from ovito_dld.runtime.graphs import sum_by
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.tiling import map_points
from ovito_dld.runtime.types import Array, Indices, Labels, Quaternions, Steps, Vectors

NEAR_TWIN = 6.0  # degrees from its law; a thin twin under load comes near that
PER_DEGREE = 0.03  # from the law, against the share of the area that faces along a twin's normal
PATCH = 3.0  # spacings, over which a boundary counts as flat
ATOMS_PER_CHUNK = 65536


class Boundaries(NamedTuple):
    table: dict[str, Array]  # a row per pair of grains, the largest first
    planes: list[str]  # the names of the values in its `Twin Plane`; 0 is "none"


def find_boundaries(
    bonds: Bonds, grains: Labels, turns: Quaternions, phases: Indices, crystals: list[Crystal]
) -> Steps[Boundaries]:
    """`turns` and `phases` are per grain, from grain 0 on."""

    def face(start: int, stop: int) -> list[Array]:
        rows = np.empty((stop - start, 5))
        return [rows[: _facing(bonds, grains, start, stop, rows)].copy()]

    rows = np.empty((0, 5))
    if len(turns) > 2:
        (rows,) = yield from map_points(face, grains, ATOMS_PER_CHUNK)
    atoms, others = rows[:, :2].T.astype(np.int64)
    own = grains[atoms].astype(np.int64)
    # Σ Ω (Σ q ⊗ q)⁻¹ q, over both ends of the bonds that a surface cuts, is its area vector.
    volumes = [c.atomic_volume * (c.packed_spacing if c.planar else 1) for c in crystals]
    scales = np.array(volumes)[phases[own]]
    keys, pairs = np.unique(
        np.minimum(own, others) * len(turns) + np.maximum(own, others), return_inverse=True
    )
    voxels = np.floor(bonds.positions[atoms] / (PATCH * crystals[0].packed_spacing)).astype(
        np.int64
    )
    _, firsts, patches = np.unique(
        (pairs << 36) + (voxels & 4095) @ [1 << 24, 1 << 12, 1], True, True
    )
    vectors = sum_by(patches, rows[:, 2:] * (scales * np.sign(others - own))[:, None], len(firsts))
    sizes = np.maximum(np.linalg.norm(vectors, axis=1), 1e-300)
    areas = np.bincount(pairs[firsts], sizes, len(keys)).astype(float)
    facing = sum_by(
        pairs[firsts], vectors[:, None] * (vectors / sizes[:, None])[..., None], len(keys)
    )
    first, second = np.divmod(keys, len(turns))
    normals, angles = np.linalg.eigh(facing)[1][..., -1], np.full(len(keys), np.nan)
    names, planes = ["none"], np.zeros(len(keys), dtype=int)
    for phase, crystal in enumerate(crystals):
        if not len(alike := np.flatnonzero((phases[first] == phase) & (phases[second] == phase))):
            continue
        one, two, symmetries = (
            turns[first[alike]],
            turns[second[alike]],
            quaternions_of(crystal.rotations),
        )
        angles[alike], laws = nearest_variants(one, two, symmetries)[1], twin_normals(crystal)
        gaps = twin_gaps(one, two, laws, symmetries)
        named: dict[np.intp, str] = {}
        for k in np.flatnonzero(gaps.min(axis=1, initial=np.inf) < NEAR_TWIN):
            # One misorientation may be a twin on several planes. The boundary's own tells which.
            row, turned = alike[k], laws @ matrices_of(one[k]).T
            shares = np.einsum("ni,ij,nj->n", turned, facing[row], turned) / areas[row]
            best = np.where(gaps[k] < NEAR_TWIN, shares - PER_DEGREE * gaps[k], -np.inf).argmax()
            name = named[best] = named.get(best) or plane_family(laws[best], crystal)
            names += [name] * (name not in names)
            planes[row], normals[row] = names.index(name), turned[best]
    table = {
        "Grains": np.column_stack([first, second]),
        "Area": areas,
        "Misorientation": angles,
        "Twin Plane": planes,
        "Normal": normals,
    }
    order = np.argsort(-areas, kind="stable")
    return Boundaries({name: values[order] for name, values in table.items()}, names)


@kernel
def _facing(bonds: Bonds, grains: Labels, start: int, stop: int, out: Vectors) -> int:
    """Rows of an atom, the highest other grain beside it, and the sum of its bonds into that.

    The sum is divided by the second moment of all its bonds along it.
    """
    count = 0
    for i in range(start, stop):
        other = 0
        for b in places_of(bonds.offsets, i):
            grain = grains[neighbor_of(bonds.links[b])]
            other = grain if grain != grains[i] and grain > other else other
        if other and grains[i]:
            x = y = z = 0.0
            for b in places_of(bonds.offsets, i):
                if grains[neighbor_of(bonds.links[b])] == other:
                    u, v, w = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
                    x, y, z = x + u, y + v, z + w
            moment = 1e-300
            for b in places_of(bonds.offsets, i):
                u, v, w = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
                moment += (u * x + v * y + w * z) ** 2
            scale = (x * x + y * y + z * z) / moment
            out[count, 0], out[count, 1] = i, other
            out[count, 2], out[count, 3], out[count, 4] = scale * x, scale * y, scale * z
            count += 1
    return count
