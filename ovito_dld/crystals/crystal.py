"""A crystal as data: translations, the sites of one cell, their bonds and the proper rotations."""

import json
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ovito_dld.frames.cell import unit
from ovito_dld.frames.frame import Z_AXIS, Frame, make_frame
from ovito_dld.runtime.types import Labels, Tensors, Vectors

MOST_BONDS = 127  # of one site, since a byte numbers them


@dataclass(frozen=True, eq=False)
class Crystal:
    """All vectors are in the crystal's own axes: a lies along x, and c or a sheet's normal on z."""

    name: str
    translations: Vectors  # primitive, and true to the chemical order: (3, 3), or (2, 3) in a sheet
    sites: Vectors  # (m, 3)
    species: Labels  # per site; equal numbers hold the same element
    conventional: Vectors  # (3, 3): the cell that Miller indices refer to
    rotations: Tensors  # (k, 3, 3): those that map the sites, whatever their species, onto sites
    spacing: float  # between nearest neighbours
    cutoff: float  # the longest bond, midway between two shells
    max_angle: float  # degrees: the widest angle of a pair
    fault_planes: Vectors  # (f, 3): the unit normals of the planes on which it stacks and twins
    structure: str = ""  # the catalogue's name for its geometry, as "bcc" for B2; else empty
    by_distance: bool = False  # whether its bonds lie too close in angle to pair by that

    @property
    def planar(self) -> bool:
        return len(self.translations) == 2

    @property
    def a(self) -> float:
        return float(np.linalg.norm(self.conventional[0]))

    @property
    def c_over_a(self) -> float:
        return float(np.linalg.norm(self.conventional[2])) / self.a

    @cached_property
    def hexagonal(self) -> bool:
        """Whether directions take four indices."""
        first, second, _ = self.conventional / self.a
        return bool(np.allclose([first @ second, second @ second], [-0.5, 1], atol=1e-6))

    @property
    def shortest_translation(self) -> float:
        """The length of the usual Burgers vector."""
        return float(np.linalg.norm(self.translations, axis=1).min())

    @property
    def atomic_volume(self) -> float:
        """In a sheet, the area per atom."""
        periods = self.translations
        return float(np.sqrt(np.linalg.det(periods @ periods.T))) / len(self.sites)

    @property
    def packed_spacing(self) -> float:
        """The bond length, were the atoms closely packed: a unit that suits any crystal."""
        room = self.atomic_volume
        return float((room / 0.75**0.5) ** (1 / 2) if self.planar else (room * 2**0.5) ** (1 / 3))

    @cached_property
    def to_periods(self) -> Tensors:
        """A vector times this is in units of the translations."""
        return np.linalg.pinv(self.translations)

    @cached_property
    def twins(self) -> Tensors:
        """(f, 3, 3): the half turns about the normals of the fault planes."""
        return 2 * self.fault_planes[:, :, None] * self.fault_planes[:, None, :] - np.eye(3)

    @cached_property
    def bonds(self) -> list[Vectors]:
        """Per site, the vectors to its neighbours, shortest first."""
        return self.bonds_within(self.cutoff)

    def bonds_within(self, radius: float) -> list[Vectors]:
        """Per site, the vectors to all other sites within `radius`, shortest first."""
        found = []
        periods = lattice_points(self.translations, radius)
        for site in self.sites:
            offsets = self.sites - site
            offsets -= np.rint(offsets @ self.to_periods) @ self.translations
            vectors = (offsets[:, None] + periods).reshape(-1, 3)
            lengths = np.linalg.norm(vectors, axis=1)
            near = np.flatnonzero((lengths > 0) & (lengths <= radius))
            found.append(
                vectors[near[np.argsort((lengths[near] / radius).round(9), kind="stable")]]
            )
        return found

    def sites_at(self, places: Vectors) -> Labels:
        """The site nearest to each of `places` (n, 3), in whichever cell."""
        offsets = places[:, None] - self.sites
        offsets -= np.rint(offsets @ self.to_periods) @ self.translations
        return np.square(offsets).sum(axis=2).argmin(axis=1)

    def stretched(self, stretch: Tensors) -> "Crystal":
        """This crystal after the linear map `stretch`, which must have its symmetry."""
        size = len(self.translations)
        scale = float(np.linalg.det(stretch[:size, :size])) ** (1 / size)
        return replace(
            self,
            translations=self.translations @ stretch.T,
            sites=self.sites @ stretch.T,
            conventional=self.conventional @ stretch.T,
            spacing=scale * self.spacing,
            cutoff=scale * self.cutoff,
            fault_planes=unit(self.fault_planes @ np.linalg.inv(stretch)),
        )

    def scaled(self, factor: float) -> "Crystal":
        return self.stretched(factor * np.eye(3))

    def unit_cell(self) -> Frame:
        cell = np.vstack([self.translations, Z_AXIS])[:3]
        frame = make_frame(self.sites, cell, [True, True, not self.planar])
        return replace(frame, normal=Z_AXIS if self.planar else None)

    def to_json(self) -> str:
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        return json.dumps(values, default=np.ndarray.tolist)

    @staticmethod
    def from_json(text: str) -> "Crystal":
        values = json.loads(text)
        values |= {name: np.array(v) for name, v in values.items() if isinstance(v, list)}
        return Crystal(**values | {"fault_planes": values["fault_planes"].reshape(-1, 3)})


def lattice_points(translations: Vectors, radius: float) -> Vectors:
    """The lattice points whose cells reach within `radius` of the origin, and some more."""
    reach = np.floor(radius * np.linalg.norm(np.linalg.pinv(translations), axis=0) + 0.5)
    steps = np.indices(tuple(2 * reach.astype(int) + 1)).reshape(len(reach), -1).T - reach
    return steps @ translations


def shape_of(square: Tensors, crystal: Crystal) -> Tensors:
    """The root of `square`, with a determinant of one."""
    size, shape = len(crystal.translations), np.eye(3)
    if square.any():
        values, axes = np.linalg.eigh(square[:size, :size])
        shape[:size, :size] = axes * np.sqrt(values / values.prod() ** (1 / size)) @ axes.T
    return shape
