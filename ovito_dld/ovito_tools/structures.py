"""OVITO's structure identification."""

import numpy as np
from ovito.data import DataCollection
from ovito.modifiers import (
    CommonNeighborAnalysisModifier,
    PolyhedralTemplateMatchingModifier,
)

from ovito_dld.ovito_tools.data import collection_of, particle_values, type_names
from ovito_dld.runtime.types import Array, Labels

# Structures are passed around as indices into this tuple.
STRUCTURES = ("other", "fcc", "hcp", "bcc", "sc", "diamond", "hexagonal diamond")
MOST_RMSD = 0.13  # above the 0.1 of PTM's default, for crystals at half their melting point
_OVITO_NAMES = {"cubic diamond": "diamond", "simple cubic": "sc"}


def structures_in(data: DataCollection) -> Labels | None:
    """The structures that a `Structure Type` property names, if there is one."""
    if (ids := particle_values(data, "Structure Type")) is None:
        return None
    # A file keeps only the numbers. These are the ones that CNA and PTM share.
    names = {1: "fcc", 2: "hcp", 3: "bcc", 5: "sc", 6: "diamond", 7: "hexagonal diamond"}
    given = type_names(data, "Structure Type") or {}
    names |= {number: label.lower() for number, label in given.items() if label}
    structures = np.zeros(len(ids), dtype=np.int8)
    for number, label in names.items():
        if (name := _OVITO_NAMES.get(label, label)) in STRUCTURES:
            structures[ids == number] = STRUCTURES.index(name)
    return structures


def common_neighbor_analysis(data: DataCollection) -> Labels:
    return _identified(data, CommonNeighborAnalysisModifier())


def template_matching(data: DataCollection) -> Labels:
    modifier = PolyhedralTemplateMatchingModifier(rmsd_cutoff=MOST_RMSD)
    for kind in modifier.structures:
        kind.enabled = kind.name.lower() not in ("ico", "graphene")
    return _identified(data, modifier)


def separate_clusters(vectors: Array) -> tuple[DataCollection, Array]:
    """Atoms with the (n, k, 3) neighbours `vectors`, set far apart, and the atoms' indices.

    This lets OVITO classify a sample, which its selection cannot: that hides the neighbours.
    """
    clusters = np.concatenate([np.zeros((len(vectors), 1, 3)), vectors], axis=1)
    clusters /= 6 * np.nanmax(np.abs(clusters))
    side = int(np.ceil(np.cbrt(len(vectors))))
    clusters += np.indices((side,) * 3).reshape(3, -1).T[: len(vectors), None] + 0.5
    present = ~np.isnan(clusters[..., 0])
    data = collection_of(20 * clusters[present], 20 * side * np.eye(3), np.zeros(3), np.zeros(3))
    sizes = present.sum(axis=1)
    return data, sizes.cumsum() - sizes


def _identified(data: DataCollection, modifier: object) -> Labels:
    data = data.clone()
    data.apply(modifier)
    return np.asarray(structures_in(data))
