"""The fits of a tiled frame. Those that are not stored can be made later, for some of the atoms.

Such a part has as many rings of neighbours around it as the order, and keeps their pairs. So its
values are those of the whole frame.
"""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from ovito_dld.analysis.plan import Output, families, plan_outputs
from ovito_dld.analysis.report import Report
from ovito_dld.analysis.tensor_fields import fill_tensors, fitted_orders
from ovito_dld.pairing.identity import IdentityPairing
from ovito_dld.pairing.lattice import LatticePairing
from ovito_dld.pairing.paired import FinishedPairing, Pairing
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.chunks import run
from ovito_dld.runtime.graphs import distinct
from ovito_dld.runtime.tiling import checksum_of
from ovito_dld.runtime.types import Array, Indices, Steps, Tensors

ATOMS_PER_PART = 20_000


def has_tiles(pairing: Pairing, parameters: Parameters) -> bool:
    """Sheets, strain windows, S2 and the coupled fit take the frame in one piece."""
    local = parameters.fit != "coupled" and not parameters.output_s2
    return local and isinstance(pairing, LatticePairing | IdentityPairing)


def fill_in_tiles(pairing: Pairing, parameters: Parameters, report: Report) -> Steps[None]:
    """As `fill_tensors`. The F that are not stored go into `report.on_demand`."""
    assert isinstance(pairing, LatticePairing | IdentityPairing)
    finished = yield from pairing.finished(families(parameters), parameters.order)
    checksum = yield from checksum_of(finished.all_bonds[0].positions)
    name = f"fits-{checksum}-{zlib.crc32(repr(parameters).encode()):08x}"
    yield from fill_tensors(finished, parameters, report, name)
    for family in families(parameters):
        for order in range(1, parameters.order + 1):
            if (name := f"F{order} {family}") not in report.arrays:
                own = replace(parameters, outputs=name)
                report.on_demand[Output(name, order + 1)] = _OnDemand(finished, own)


@dataclass(frozen=True)
class _OnDemand:
    """One F, which is fitted for the atoms that it is indexed with."""

    pairing: FinishedPairing
    parameters: Parameters

    def __getitem__(self, atoms: Indices) -> Tensors:
        wanted, rows = np.unique(atoms, return_inverse=True)
        parts = np.array_split(
            wanted if len(wanted) else np.zeros(1), 1 + len(wanted) // ATOMS_PER_PART
        )
        return np.concatenate([self._fitted(part.astype(np.int64)) for part in parts])[rows]

    def _fitted(self, wanted: Indices) -> Tensors:
        members = inner = wanted
        for _ in range(max(fitted_orders(self.parameters).values())):
            inner, rings = members, [bonds.grown(members) for bonds in self.pairing.all_bonds]
            members = distinct(np.concatenate(rings)) if len(rings) > 1 else rings[0]
        bonded = np.zeros(len(members), dtype=bool)
        bonded[np.searchsorted(members, inner)] = True
        outputs = plan_outputs(self.parameters)
        arrays: dict[str, Array] = {
            o.name: np.empty((len(members), *[3] * o.rank), o.dtype) for o in outputs
        }
        run(fill_tensors(self.pairing.part(members, bonded), self.parameters, Report(arrays)))
        return arrays[self.parameters.outputs][np.searchsorted(members, wanted)]
