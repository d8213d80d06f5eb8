"""What the pairs of a frame say about its ideal crystals: their orientations and constants."""

from dataclasses import dataclass

import numpy as np

from ovito_dld.crystals.crystal import shape_of
from ovito_dld.grains.environments import Sites
from ovito_dld.grains.segmentation import Grains
from ovito_dld.neighborhoods.bonds import Bonds, link_vector, places_of
from ovito_dld.pairing.partners import Partners
from ovito_dld.runtime.kernel import kernel, unsigned
from ovito_dld.runtime.storage import by_blocks, large_zeros
from ovito_dld.runtime.tiling import map_points
from ovito_dld.runtime.types import Array, Indices, Labels, Scalars, Steps, Tensors
from ovito_dld.status import Environment

_LATTICE = int(Environment.LATTICE)


@dataclass(frozen=True)
class MeanDistortion:
    """From F1+, in the crystal's axes, of the lattice atoms that have all their pairs."""

    sums: Tensors  # per domain, Σ F1+
    squares: Tensors  # per domain, Σ F1+ᵀ F1+
    sizes: list[float]  # per crystal, the median linear dilatation; 1 without such atoms

    def stretch(self, grains: Grains, phase: int) -> Tensors:
        """The map, true to its symmetry, from a crystal to the one that fits the frame."""
        crystal, own = grains.crystals[phase], np.equal(grains.domains.phases, phase)
        square, turns = self.squares[own].sum(axis=0), crystal.rotations
        return self.sizes[phase] * shape_of((turns @ square @ turns.mT).sum(axis=0), crystal)

    def strain(self, grains: Grains, label: int) -> Tensors:
        """The part of one domain's mean stretch that its crystal's symmetry does not allow."""
        phase = grains.domains.phases[label]
        whole = shape_of(self.squares[label], grains.crystals[phase])
        return self.sizes[phase] * whole @ np.linalg.inv(self.stretch(grains, phase))


def mean_distortion(
    grains: Grains, bonds: Bonds, sites: Sites, partners: Partners
) -> Steps[MeanDistortion]:
    """`sites` are those of all crystals, end to end. Atoms on their own sites are left out."""
    parts = np.split(sites.vectors, sites.offsets[1:-1])
    duals = np.hstack([np.linalg.pinv(p, rcond=1e-9) for p in parts]).T.copy()
    planar, count = grains.crystals[0].planar, len(grains.domains)
    labels, environments = grains.labels, grains.environments
    volumes = large_zeros(len(labels), float, labels)

    def measure(start: int, stop: int) -> tuple[Indices, Array]:
        sums = np.zeros((count, 2, 3, 3))
        _add_up(
            bonds, sites._replace(vectors=duals), partners, labels, environments,
            planar, start, stop, (sums, volumes),
        )  # fmt: skip
        present = np.flatnonzero(sums[:, 1, 0, 0])
        return present, sums[present]

    totals = np.zeros((count, 2, 3, 3))
    np.add.at(totals, *(yield from map_points(measure, labels, 4 * bonds.chunk_size, [volumes])))
    sizes, of_domain = [], np.array(grains.domains.phases, dtype=np.int8)
    phases = by_blocks(lambda rows: of_domain[labels[rows]], len(labels), None)
    for phase in range(len(grains.crystals)):
        own = volumes[(volumes > 0) & (phases == phase)]
        volume = np.median(own, overwrite_input=True) if len(own) else 1.0
        sizes.append(float(volume ** (1 / 2 if planar else 1 / 3)))
    return MeanDistortion(totals[:, 0], totals[:, 1], sizes)


@kernel
def _add_up(
    bonds: Bonds,
    dual_sites: Sites,
    partners: Partners,
    labels: Labels,
    environments: Labels,
    planar: bool,
    start: int,
    stop: int,
    out: tuple[Array, Scalars],
) -> None:
    """With every pair, F1+ = Σ q ⊗ (Σ p ⊗ p)⁻¹ p, and the second factors are the `duals`."""
    offsets, duals, (sums, volumes) = dual_sites.offsets, dual_sites.vectors, out
    for i in range(start, stop):
        site, label = partners.sites[i], labels[i]
        if site < 0 or label <= 0 or environments[i] != _LATTICE:
            continue
        ax = ay = az = bx = by = bz = cx = cy = cz = 0.0
        first, paired = offsets[site], 0
        for b in places_of(bonds.offsets, i):
            if partners.slots[b] >= 0:
                row, paired = unsigned(first + partners.slots[b]), paired + 1
                u, v, w = link_vector(bonds.positions, bonds.cell, i, bonds.links[b])
                x, y, z = duals[row, 0], duals[row, 1], duals[row, 2]
                ax, ay, az = ax + u * x, ay + u * y, az + u * z
                bx, by, bz = bx + v * x, by + v * y, bz + v * z
                cx, cy, cz = cx + w * x, cy + w * y, cz + w * z
        if paired < offsets[site + 1] - first:
            continue
        x, y, z = bx * cy - cx * by, cx * ay - ax * cy, ax * by - bx * ay
        volumes[i] = np.sqrt(x * x + y * y + z * z) if planar else x * az + y * bz + z * cz
        rows = (ax, ay, az), (bx, by, bz), (cx, cy, cz)
        for k in range(3):
            for m in range(3):
                sums[label, 0, k, m] += rows[k][m]
                sums[label, 1, k, m] += (
                    rows[0][k] * rows[0][m] + rows[1][k] * rows[1][m] + rows[2][k] * rows[2][m]
                )
