"""The fits of a tiled frame. Those that are not stored can be made later, for some of the atoms.

Such a part has as many rings of neighbours around it as the order, and keeps their pairs. So its
values are those of the whole frame.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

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
from ovito_dld.runtime.storage import large_empty
from ovito_dld.runtime.tiling import checksum_of
from ovito_dld.runtime.types import Indices, Steps, Tensors

ATOMS_PER_PART = 20_000


def fill_in_tiles(pairing: Pairing, parameters: Parameters, report: Report) -> Steps[None]:
    """As `fill_tensors`. The F that are not stored go into `report.on_demand`.

    Sheets, strain windows, S2 and the coupled fit take the frame in one piece.
    """
    local = parameters.fit != "coupled" and not parameters.output_s2
    later: Callable[[Parameters], object] = partial(_WholeOnDemand, pairing)
    if local and isinstance(pairing, LatticePairing | IdentityPairing):
        finished = yield from pairing.finished(families(parameters), parameters.order)
        checksum = yield from checksum_of(finished.all_bonds[0].positions)
        name = f"fits-{checksum}-{zlib.crc32(repr(parameters).encode()):08x}"
        yield from fill_tensors(finished, parameters, report, name)
        later = partial(_OnDemand, finished)
    else:
        yield from fill_tensors(pairing, parameters, report)
    for family in families(parameters):
        for order in range(1, parameters.order + 1):
            if (name := f"F{order} {family}") not in report.arrays:
                report.on_demand[Output(name, order + 1)] = later(replace(parameters, outputs=name))


def _one_output(pairing: Pairing, parameters: Parameters) -> Tensors:
    count, place = len(pairing.status), pairing.status
    outputs = plan_outputs(parameters)
    arrays = {o.name: large_empty((count, *[3] * o.rank), o.dtype, place) for o in outputs}
    run(fill_tensors(pairing, parameters, Report(arrays)))
    return arrays[parameters.outputs]


@dataclass(frozen=True)
class _WholeOnDemand:
    """One F, which is fitted for all atoms when it is first indexed."""

    pairing: Pairing
    parameters: Parameters

    @cached_property
    def _values(self) -> Tensors:
        return _one_output(self.pairing, self.parameters)

    def __getitem__(self, atoms: Indices) -> Tensors:
        return self._values[atoms]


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
        values = _one_output(self.pairing.part(members, bonded), self.parameters)
        return values[np.searchsorted(members, wanted)]
