"""The crystals and grains that a deformation modifier found, read back from its outputs."""

import json
from typing import NamedTuple

import numpy as np

from ovito_dld.lattices.catalogue import CATALOGUE, with_constants
from ovito_dld.lattices.crystal import Crystal
from ovito_dld.ovito_tools.outputs import Outputs
from ovito_dld.pairing.quaternions import UNTURNED, matrices_of
from ovito_dld.runtime.types import Indices, Labels, Tensors


class FoundCrystals(NamedTuple):
    """Rows are indexed by `DLD Grain`. Row 0, for the atoms in no grain, holds no value."""

    crystals: list[Crystal]  # the prevailing one first; empty if there is none
    phases: Indices  # per grain, its place in `crystals`
    axes: Tensors  # per grain, the rotation from its crystal's axes to those of p
    groups: Labels  # per grain; twins share one, and F1 is continuous between them


def found_crystals(outputs: Outputs) -> FoundCrystals:
    name, table = outputs.attribute("lattice"), outputs.table("dld-grains")
    crystals = [
        Crystal.from_json(json.dumps(c)) for c in json.loads(outputs.attribute("crystals") or "[]")
    ]
    if not crystals and name in CATALOGUE:  # as under the identity correspondence
        constants = outputs.attribute("lattice_constant"), outputs.attribute("c_over_a") or 0.0
        crystals.append(with_constants(CATALOGUE[name], *constants))

    def column(name: str, first: object) -> Labels:
        return np.array([first, *([] if table is None else np.array(table[name]))])

    axes = matrices_of(column("Orientation", UNTURNED))
    return FoundCrystals(crystals, column("Phase", 1) - 1, axes, column("Twin Group", 0))
