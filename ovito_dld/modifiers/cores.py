"""The modifier that lists dislocations. Saved scenes name this module, so it must not move."""

from typing import Any

import numpy as np
from ovito.data import DataCollection

from ovito_dld.analysis.plan import Output
from ovito_dld.cores.marks import Field
from ovito_dld.cores.search import find_cores
from ovito_dld.cores.shapes import Shape
from ovito_dld.cores.tables import CoreTables
from ovito_dld.errors import DLDError
from ovito_dld.frames.frame import Frame
from ovito_dld.modifiers.found_crystals import found_crystals
from ovito_dld.modifiers.settings import modifier_base, settings_of
from ovito_dld.modifiers.writer import Writer, announce
from ovito_dld.neighborhoods.neighbor_list import NeighborList
from ovito_dld.ovito_tools.data import frame_of
from ovito_dld.ovito_tools.outputs import Outputs, find_outputs
from ovito_dld.ovito_tools.structures import upstream_structures
from ovito_dld.parameters import CoreParameters
from ovito_dld.runtime.types import Steps

_CACHE = "dld-neighbors"
_CORE = Output("DLD Core", 0, dtype=np.int32)


class DislocationCoresModifier(modifier_base(CoreParameters)):  # type: ignore[misc]
    """Finds the dislocations, and measures their Burgers vectors from F1 Minus.

    It follows a `DiscreteLocalDeformationModifier`, and writes the data tables
    `dld-dislocations` and `dld-partials` and the particle property `DLD Core`::

        pipeline.modifiers.append(DiscreteLocalDeformationModifier())
        pipeline.modifiers.append(DislocationCoresModifier())
        print(pipeline.compute().tables["dld-dislocations"]["Burgers Vector"][...])
    """

    def modify(
        self, data: DataCollection, *, data_cache: DataCollection, **kwargs: Any
    ) -> Steps[None]:
        parameters = settings_of(self, CoreParameters)
        source, frame = find_outputs(data, parameters.source), frame_of(data)
        if _CACHE not in data_cache.attributes:
            data_cache.attributes[_CACHE] = NeighborList(margin=4 / 3)
        field = yield from _field_of(source, frame, data_cache.attributes[_CACHE])
        cores = yield from find_cores(field, upstream_structures(data), parameters.ramp_width)
        tables = CoreTables(cores, field, frame)
        writer = Writer(data, source.suffix, [_CORE.name], marker="dislocations")
        tables.numbers(writer.allocate(_CORE))
        shapes = {"Shape": [shape.name.lower() for shape in Shape]}
        writer.table("dld-dislocations", tables.dislocations(), shapes)
        writer.table("dld-partials", tables.partials())
        partials = sum(len(core.partials) for core in cores)
        writer.attributes({"dislocations": len(cores), "partials": partials})
        unmeasured = sum(core.shape != Shape.STRAIGHT for core in cores)
        summary = f"{len(cores)} dislocations with {partials} partials"
        summary += (
            f"; {unmeasured} curved, joined or crowded, with no vector." if unmeasured else "."
        )
        announce(summary, [])
        yield summary


def _field_of(source: Outputs, frame: Frame, neighbors: NeighborList) -> Steps[Field]:
    if source.attribute("correspondence") == "identity":
        raise DLDError(
            "Under the identity correspondence G integrates to zero, so it shows no Burgers "
            "vector. Set the deformation modifier's correspondence to lattice or ideal."
        )
    found = found_crystals(source)
    if not found.crystals:
        raise DLDError(
            "Cores are found in the known lattices only, and this frame was given none. "
            "Name its lattice in the deformation modifier."
        )
    F1, F2, G = (source.array(f"{name} Minus") for name in ("F1", "F2", "G"))
    plus = source.array("F1 Plus") if source.has("F1 Plus") else None
    crystal = found.crystals[0]
    yield "Finding neighbours"
    bonds = (yield from neighbors.within(frame, source.attribute("cutoff"))).bonds
    ideal = np.vstack(crystal.bonds)
    length = float(np.sqrt(np.square(ideal).sum(axis=1).mean()))
    pairs, status, grains = (
        source.array(f"DLD {name}") for name in ("Neighbors", "Status", "Grain")
    )
    return Field(
        bonds,
        crystal,
        length,
        F1,
        plus,
        F2,
        G,
        pairs,
        status,
        frame.types,
        grains,
        found.axes,
        ideal,
    )
