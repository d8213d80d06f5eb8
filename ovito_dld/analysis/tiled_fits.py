"""The fits of a frame in tiles.

A tile is a box of atoms. Its halo is as many rings of neighbours as the order, taken along the
frame's own bonds, and it keeps their pairs. So its values are those of the whole frame.
"""

import zlib
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ovito_dld.analysis.plan import Output, families, plan_outputs
from ovito_dld.analysis.report import Report
from ovito_dld.analysis.tensor_fields import fill_tensors, fitted_orders
from ovito_dld.frames.boxes import boxes_of
from ovito_dld.pairing.identity import IdentityPairing
from ovito_dld.pairing.lattice import LatticePairing
from ovito_dld.pairing.paired import FinishedPairing, Pairing
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.chunks import run
from ovito_dld.runtime.graphs import distinct
from ovito_dld.runtime.storage import merge_rows
from ovito_dld.runtime.tiling import Tiling, tile_count
from ovito_dld.runtime.types import Array, Indices, Steps, Tensors

_FILLED_ELSEWHERE = ("Slip Vector", "F Plastic", "Plastic Strain", "DLD Outlier")


class Tile(NamedTuple):
    pairing: FinishedPairing  # of its atoms and their halo
    rows: Indices  # where its atoms are in that
    parameters: Parameters


def has_tiles(pairing: Pairing, parameters: Parameters) -> bool:
    """Sheets, strain windows, S2 and the coupled fit take the frame in one piece."""
    local = parameters.fit != "coupled" and not parameters.output_s2
    return local and isinstance(pairing, LatticePairing | IdentityPairing)


def fill_in_tiles(
    pairing: Pairing, parameters: Parameters, report: Report, tiling: Tiling
) -> Steps[None]:
    """As `fill_tensors`. The F that are not stored go into `report.on_demand`."""
    assert isinstance(pairing, LatticePairing | IdentityPairing)
    finished = yield from pairing.finished(families(parameters), parameters.order)
    positions = finished.all_bonds[0].positions
    boxes = boxes_of(positions, tile_count(len(positions), tiling.size))
    yield "Fitting the tiles"
    checksum = zlib.crc32(positions.data, zlib.crc32(repr(parameters).encode()))
    tiles = (partial(_tile, finished, atoms, parameters) for atoms in boxes)
    parts = yield from tiling.map(f"fits-{checksum:08x}", fit_tile, tiles, len(boxes))
    yield "Joining the tiles"
    for k, output in enumerate(_filled(parameters)):
        yield from merge_rows(boxes, [part[k] for part in parts], report.arrays[output.name])
    for family in families(parameters):
        for order in range(1, parameters.order + 1):
            if (name := f"F{order} {family}") not in report.arrays:
                own = replace(parameters, outputs=name)
                report.on_demand[Output(name, order + 1)] = _OnDemand(finished, own)


def fit_tile(tile: Tile) -> list[Array]:
    count = len(tile.pairing.status)
    outputs = _filled(tile.parameters)
    arrays: dict[str, Array] = {o.name: np.empty((count, *[3] * o.rank), o.dtype) for o in outputs}
    run(fill_tensors(tile.pairing, tile.parameters, Report(arrays)))
    return [arrays.pop(output.name)[tile.rows] for output in outputs]


@dataclass(frozen=True)
class _OnDemand:
    """One F, which is fitted for the atoms that it is indexed with."""

    pairing: FinishedPairing
    parameters: Parameters

    def __getitem__(self, atoms: Indices) -> Tensors:
        wanted, rows = np.unique(atoms, return_inverse=True)
        if not len(wanted):
            wanted = np.zeros(1, dtype=np.int64)
        return fit_tile(_tile(self.pairing, wanted, self.parameters))[0][rows]


def _filled(parameters: Parameters) -> list[Output]:
    return [output for output in plan_outputs(parameters) if output.name not in _FILLED_ELSEWHERE]


def _tile(pairing: FinishedPairing, atoms: Indices, parameters: Parameters) -> Tile:
    members = inner = atoms.astype(np.int64)
    for _ in range(max(fitted_orders(parameters).values())):
        inner, rings = members, [bonds.grown(members) for bonds in pairing.all_bonds]
        members = distinct(np.concatenate(rings)) if len(rings) > 1 else rings[0]
    bonded = np.zeros(len(members), dtype=bool)
    bonded[np.searchsorted(members, inner)] = True
    return Tile(pairing.part(members, bonded), np.searchsorted(members, atoms), parameters)
