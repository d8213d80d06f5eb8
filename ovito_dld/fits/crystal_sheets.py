"""Two-dimensional crystals, flat, buckled or rippled: the fits are made within the sheet."""

from dataclasses import dataclass, replace

import numpy as np

from ovito_dld.crystals.quaternions import matrices_of, nearest_rotations
from ovito_dld.fits.moments import moments
from ovito_dld.frames.cell import unit
from ovito_dld.pairing.lattice import LatticePairing
from ovito_dld.pairing.paired import Family, PairedBonds, Refinement
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.types import Steps, Vectors


@dataclass
class CrystalSheet(Refinement):
    """`pairing`, with each bond's height above the sheet taken off both its p and its q."""

    pairing: LatticePairing
    _normals: tuple[Vectors, Vectors] | None = None  # per atom, in the reference and now

    def paired(self, family: Family, order: int) -> Steps[PairedBonds]:
        if self._normals is None:
            self._normals = yield from self._find_normals()
        before, now = self._normals
        paired, sense = (
            (yield from self.pairing.paired(family, order)),
            1 if family == "Plus" else -1,
        )

        def flattened(start: int, stop: int) -> tuple[Vectors, Vectors]:
            (p, q), atoms = paired.vectors(start, stop)[::sense], paired.bonds.owners(start, stop)
            heights = np.nan_to_num(np.einsum("bi,bi->b", p, before[atoms]))[:, None]
            return (p - heights * before[atoms], q - heights * now[atoms])[::sense]  # type: ignore[return-value]

        return replace(paired, vectors=flattened, normals=(before, now)[::sense])  # type: ignore[arg-type]

    def _find_normals(self) -> Steps[tuple[Vectors, Vectors]]:
        pairing = self.pairing
        before = unit(pairing.maps[:, :, 2])[pairing.grains.labels.clip(0)]
        if pairing.same is not None and len(pairing.same.bends):
            bends = matrices_of(pairing.same.bends[pairing.same.match])
            before = np.einsum("nij,nj->ni", bends, before)
        paired = yield from pairing.paired("Plus", 1)

        def turned(start: int, stop: int) -> Vectors:
            p, q = paired.vectors(start, stop)
            offsets = paired.bonds.offsets[start : stop + 1]
            turns = nearest_rotations(moments(offsets, 1.0 - np.isnan(p[:, 0]), q, p))
            return np.einsum("nij,nj->ni", turns, before[start:stop])

        now = np.concatenate((yield from map_chunks(turned, len(before), paired.bonds.chunk_size)))
        return before, now
