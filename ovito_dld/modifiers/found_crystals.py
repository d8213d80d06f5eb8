"""The crystals and grains that a deformation modifier found, read back from its outputs."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ovito_dld.lattices.crystal import Crystal
from ovito_dld.lattices.named import CATALOGUE, with_constants
from ovito_dld.ovito_tools.outputs import Outputs
from ovito_dld.runtime.types import Indices, Labels, Tensors


class FoundCrystals(NamedTuple):
    """Rows are indexed by `DLD Grain`. Row 0, for the atoms in no grain, holds no value."""

    crystals: list[Crystal]  # the prevailing one first; empty if there is none
    phases: Indices  # per grain, its place in `crystals`
    axes: Tensors  # per grain, the rotation from its crystal's axes to those of p
    groups: Labels  # per grain; twins share one, and F1 is continuous between them


def found_crystals(outputs: Outputs) -> FoundCrystals:
    name, table = outputs.attribute("lattice"), outputs.table("dld-grains")
    crystals = []
    if name in CATALOGUE:
        constants = outputs.attribute("lattice_constant"), outputs.attribute("c_over_a") or 0.0
        crystals.append(with_constants(CATALOGUE[name], *constants))
    turns = [[0, 0, 0, 1], *([] if table is None else np.array(table["Orientation"]))]
    count = len(turns)
    axes = Rotation.from_quat(turns).as_matrix()
    return FoundCrystals(crystals, np.zeros(count, dtype=int), axes, np.arange(count))
