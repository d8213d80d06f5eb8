"""Lattice planes: their Miller indices, the ones that hold a vector, and the twins on them."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ovito_dld.crystals.catalogue import site_translations
from ovito_dld.crystals.crystal import Crystal, lattice_points
from ovito_dld.crystals.families import LARGEST_DENOMINATOR, usual_order
from ovito_dld.frames.cell import unit
from ovito_dld.runtime.types import Array, Indices, Scalars, Tensors, Vectors

LARGEST_INDEX = 4  # of a plane, in the primitive cell
GLIDE_PLANES = 12  # the most widely spaced are offered: in bcc {110}, {112} and {123}
TWIN_PLANES = 2.05  # the closest planes to twin on are so many times closer than the widest
MOST_PLANES = 12  # the height of the highest step on a twin boundary
EXACT = 1e-3  # a cosine that counts as zero, or its difference from one


def lattice_planes(crystal: Crystal) -> Vectors:
    """One of each pair ±g of primitive reciprocal vectors, short first. Planes lie 1/|g| apart."""
    reciprocal = np.linalg.pinv(site_translations(crystal)).T
    span = range(-LARGEST_INDEX, LARGEST_INDEX + 1)
    indices = np.array([*itertools.product(span, repeat=len(reciprocal))])
    indices = indices[: len(indices) // 2]
    planes = -indices[np.gcd.reduce(indices, axis=1) == 1] @ reciprocal
    return planes[
        np.argsort((np.linalg.norm(planes, axis=1) * crystal.spacing).round(6), kind="stable")
    ]


def glide_planes(burgers: Vectors, planes: Vectors, crystal: Crystal) -> tuple[Vectors, Scalars]:
    """Normals of those `planes` that hold `burgers`, and how much closer each is than the widest.

    A partial glides on the plane of its fault alone.
    """
    faults = crystal.fault_planes[np.abs(crystal.fault_planes @ unit(burgers)) < EXACT]
    if len(faults) == 1 and np.linalg.norm(burgers) < 0.9 * crystal.shortest_translation:
        return faults, np.zeros(1)
    planes = planes[np.abs(unit(planes) @ unit(burgers)) < EXACT]
    sizes, indices = np.linalg.norm(planes, axis=1), np.abs(planes @ crystal.conventional.T)
    closeness = sizes / sizes.min(initial=np.inf) - 1
    # In a centred cell, planes with simple indices may be closely spaced.
    indices /= indices.max(axis=1, keepdims=True)
    simple = np.all(np.minimum(indices, 1 - indices) < EXACT, axis=1)
    closeness[simple] = np.minimum(closeness[simple], 1)
    best = np.argsort(closeness.round(6), kind="stable")[:GLIDE_PLANES]
    return unit(planes[best]), closeness[best]


def plane_indices(normals: Vectors, crystal: Crystal, degrees: float = 0.1) -> Array:
    """(h k l), or (h k i l): the smallest whole numbers within `degrees` of each normal (n, 3)."""
    exact = normals @ crystal.conventional.T
    with np.errstate(invalid="ignore"):
        exact /= np.abs(exact).max(axis=1, keepdims=True)
        tried = np.rint(np.arange(1, 13)[:, None, None] * exact)
        cosines = np.sum(
            unit(tried @ np.linalg.inv(crystal.conventional).T) * unit(normals), axis=2
        )
    best = np.minimum(np.nan_to_num(cosines), np.cos(np.radians(degrees))).argmax(axis=0)
    indices = tried[best, np.arange(len(normals))]
    if crystal.hexagonal:
        indices = np.insert(indices, 2, -indices[:, :2].sum(axis=1), axis=1)
    return indices + 0.0


def plane_family(normal: Vectors, crystal: Crystal) -> str:
    """Such as {111} or {10-12}."""
    images = crystal.rotations @ normal
    images = plane_indices(np.vstack([images, -images]), crystal)
    if crystal.hexagonal:
        h, k, _, last = images.T
        usual = images[np.lexsort((-h, last < 0, k < 0, h < 0))[0]]
    else:
        usual = np.array(usual_order(images))
    return "{" + spelled(usual) + "}"


def spelled(indices: Array) -> str:
    return (" " * int(np.abs(indices).max() > 9)).join(str(round(index)) for index in indices)


def system_name(direction: Array, plane: Array) -> str:
    """From the indices of a vector and of a plane, which may be NaN: 1/2[1-10](111)."""
    direction, plane = direction[~np.isnan(direction)], plane[~np.isnan(plane)]
    multiples = np.arange(1, LARGEST_DENOMINATOR + 1)[:, None] * direction
    whole = np.abs(multiples - np.rint(multiples)).max(axis=1) < EXACT
    name = f"[{' '.join(f'{index:z.3f}' for index in direction)}]"
    if whole.any():
        name = (
            f"1/{whole.argmax() + 1}" * (not whole[0]) + f"[{spelled(multiples[whole.argmax()])}]"
        )
    return name + (f"({spelled(plane)})" if len(plane) else "")


@dataclass(frozen=True, eq=False)
class TwinLaw:
    """A twin is the crystal after half a turn about the normal of a lattice plane."""

    normal: Vectors
    basis: Vectors  # (3, 3): two translations in the plane, and one that leads to the next plane
    spacing: float  # of the planes

    @property
    def turn(self) -> Tensors:
        return 2 * np.outer(self.normal, self.normal) - np.eye(3)

    def step_vectors(self, planes: Indices) -> Vectors:
        """The shortest Burgers vector of a step that is so many `planes` high.

        It is the difference between translations of the two crystals that climb the step.
        """
        return self._steps[planes + MOST_PLANES]

    @cached_property
    def _steps(self) -> Vectors:
        planes = np.arange(-MOST_PLANES, MOST_PLANES + 1)
        vectors = planes[:, None] * (self.turn @ self.basis[2] - self.basis[2])
        vectors = vectors - np.rint(vectors @ np.linalg.pinv(self.basis[:2])) @ self.basis[:2]
        near = (
            vectors[:, None] + np.array([*itertools.product((0, -1, 1), repeat=2)]) @ self.basis[:2]
        )
        best = (np.linalg.norm(near, axis=2) / self.spacing).round(6).argmin(axis=1)
        return near[np.arange(len(near)), best]

    def turned(self, axes: Tensors) -> "TwinLaw":
        return TwinLaw(axes @ self.normal, self.basis @ axes.T, self.spacing)


def twin_normals(crystal: Crystal) -> Vectors:
    """Of the most widely spaced planes, unless half a turn about them changes nothing."""
    if len(crystal.fault_planes) > 1:
        return crystal.fault_planes
    planes, reciprocal = lattice_planes(crystal), np.linalg.pinv(site_translations(crystal))
    widest = max(1 / crystal.spacing, np.linalg.norm(reciprocal, axis=0).max())
    normals = unit(planes[np.linalg.norm(planes, axis=1) < TWIN_PLANES * widest])
    # The trace of the half turn times a rotation is 1 + 2 cos θ, for the angle θ between them.
    traces = 2 * np.einsum("ni,kij,nj->nk", normals, crystal.rotations, normals)
    traces -= np.einsum("kii->k", crystal.rotations)
    return normals[traces.max(axis=1) < 1 + 2 * np.cos(np.radians(25))]


class TwinLaws:
    """Those of a solid crystal, each for the lattice plane nearest to a normal."""

    def __init__(self, crystal: Crystal) -> None:
        self._planes, translations = lattice_planes(crystal), site_translations(crystal)
        reach = LARGEST_INDEX * np.linalg.norm(translations, axis=1).max()
        points = lattice_points(translations, reach)
        self._points = points[np.argsort(np.linalg.norm(points, axis=1), kind="stable")][1:]

    def __call__(self, normal: Vectors) -> TwinLaw:
        plane, points = self._planes[np.abs(unit(self._planes) @ normal).argmax()], self._points
        levels = np.rint(points @ plane)
        within = points[levels == 0]
        second = within[np.abs(unit(within) @ unit(within[0])) < 1 - EXACT][0]
        basis = np.array([within[0], second, points[levels == 1][0]])
        return TwinLaw(unit(plane), basis, float(1 / np.linalg.norm(plane)))
