"""The modifier that lists dislocations. Saved scenes name this module, so it must not move."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from ovito.data import DataCollection
from ovito.traits import OvitoObject
from ovito.vis import LinesVis

from ovito_dld.analysis.plan import Output
from ovito_dld.dislocations.description import Method, Shape
from ovito_dld.dislocations.findings import find_dislocations
from ovito_dld.dislocations.loops import Nature
from ovito_dld.dislocations.tables import CoreTables
from ovito_dld.dislocations.voxels import nye_grid
from ovito_dld.modifiers.lattice_fields import lattice_field_of, usable_results
from ovito_dld.modifiers.line_objects import write_lines, write_nye_grid
from ovito_dld.modifiers.settings import modifier_base, settings_of, upstream_sessions
from ovito_dld.modifiers.writer import Writer
from ovito_dld.neighborhoods.neighbor_list import NeighborList
from ovito_dld.ovito_tools.data import frame_of
from ovito_dld.ovito_tools.outputs import find_outputs
from ovito_dld.parameters import CoreParameters
from ovito_dld.runtime.types import Steps, Vectors
from ovito_dld.status import Status
from ovito_dld.topology.profiles import CORE_KERNEL

UNSEARCHED = 0.01  # of the atoms: a share that is worth a note even where lines were found

_CACHE = "dld-neighbors"
CORE_OBJECTS = (
    "dld-lines", "dld-dislocations", "dld-partials", "dld-segments", "dld-nodes", "dld-loops",
    "dld-slip-systems",
)  # fmt: skip
CORE_OUTPUTS = (
    Output("DLD Core", 0, dtype=np.int32),
    Output("DLD Burgers Vector", 1),
    Output("DLD Character Angle", 0),
    Output("DLD Density", 0),
)


class DislocationCoresModifier(modifier_base(CoreParameters)):  # type: ignore[misc]
    """Finds every dislocation as a line with its Burgers vector.

    It follows a `DiscreteLocalDeformationModifier`. It writes the lines `dld-lines`, particle
    properties, and tables of dislocations, partials, segments, nodes, loops and slip systems::

        pipeline.modifiers.append(DiscreteLocalDeformationModifier())
        pipeline.modifiers.append(DislocationCoresModifier())
        print(pipeline.compute().tables["dld-segments"]["Burgers Vector"][...])

    Put any Affine transformation before both modifiers. After them, OVITO turns the lines but
    leaves their Burgers vectors, their glide planes and the tables in the old axes.
    """

    lines_vis = OvitoObject(
        LinesVis, title="Dislocation lines", width=1.2, flat_shading=False, wrapped_lines=True
    )

    _late_kernel = staticmethod(CORE_KERNEL)

    def _steps(
        self,
        data: DataCollection,
        frame: int,
        input_slots: Mapping[str, Any],
        data_cache: DataCollection,
    ) -> Steps[None]:
        parameters = settings_of(self, CoreParameters)
        given = find_outputs(data, parameters.source)
        atoms = frame_of(data)
        atoms.require_within("ramp_width", parameters.ramp_width)
        source, notes = yield from usable_results(given, atoms)
        if _CACHE not in data_cache.attributes:
            data_cache.attributes[_CACHE] = NeighborList(margin=4 / 3)
        lists = (session.neighbor_lists() for session in upstream_sessions(input_slots))
        upstream = next(filter(None, lists), None)
        lattice = yield from lattice_field_of(
            source, atoms, upstream, data_cache.attributes[_CACHE]
        )
        selected = given.array("DLD Status") != Status.NOT_SELECTED
        found = yield from find_dislocations(lattice, parameters.ramp_width, selected)
        tables = CoreTables(
            found, lattice, source.array("F2 Minus") if source.has("F2 Minus") else None
        )

        writer = Writer(
            data, given.suffix, [out.name for out in CORE_OUTPUTS], marker="dislocations"
        )
        tables.atoms(*map(writer.allocate, CORE_OUTPUTS))
        labels = {
            "Shape": [shape.name.lower() for shape in Shape],
            "Method": [method.name.lower() for method in Method],
            "Family": list(tables.colors),
            "Kind": ["junction", "end"],
            "Nature": [nature.name.lower() for nature in Nature],
        }
        writer.table("dld-dislocations", tables.dislocations(), labels)
        writer.table("dld-partials", tables.partials(), labels)
        writer.table("dld-segments", tables.segments(), labels)
        writer.table("dld-nodes", tables.nodes(), labels)
        (loops, families), systems = tables.loops(), tables.systems()
        writer.table("dld-loops", loops, labels | {"Family": families})
        writer.table("dld-slip-systems", systems, labels)
        if source is given:
            writer.extend("dld-grains", given.suffix, tables.grains())
        write_lines(
            data,
            writer.suffix,
            tables.points(),
            tables.colors,
            systems,
            self.lines_vis,
            parameters.color_lines,
        )
        if parameters.voxel_size:
            domain = np.zeros((3, 4)) if data.cell is None else np.array(data.cell)
            grid = yield from nye_grid(lattice, domain, parameters.voxel_size)
            write_nye_grid(data, writer.suffix, grid)

        counts = {
            "dislocations": len(found.dislocations),
            "partials": sum(len(line.partials) for line in found.dislocations),
            "segments": len(found.lines.segments),
        }
        totals, unsearched = tables.totals(lattice.volume), found.unsearched & selected
        places, missed = lattice.frame.positions[unsearched], found.lines.missed
        share = len(places) / np.count_nonzero(lattice.frame.finite)
        if share > (UNSEARCHED if found.dislocations else 0):
            notes.append(
                f"{len(places)} atoms ({100 * share:.2g} %) {_between(places)} lie in disorder, at "
                "a grain boundary or outside the crystal. No Burgers circuit passes there, so no "
                "line was sought."
            )
        if found.rough > UNSEARCHED:
            notes.append(
                f"{100 * found.rough:.2g} % of the twin boundaries is too rough to show its steps."
            )
        summary = _summary(counts, totals["line_length"], places)
        if missed:
            summary = (
                f"A Burgers circuit through {_point(missed.position)} fails to close by "
                f"{missed.gap:.4g}, but no line could be traced within it."
            )
            notes.append(f"{summary} Look there for a wide hole, a fault or a very small loop.")
        if parameters.plain_names:
            totals = {name.replace("/", "_"): value for name, value in totals.items()}
        writer.attributes(
            counts
            | totals
            | {"loops": len(loops["Nature"]), "color_lines": parameters.color_lines}
            | {"unsearched": len(places), "lines_summary": summary}
        )
        self._tell(frame, f"{counts['dislocations']} found", summary, notes)
        yield summary


def _point(place: Vectors) -> str:
    return f"({', '.join(format(part, 'z.3g') for part in place)})"


def _between(places: Vectors) -> str:
    return f"between {_point(places.min(axis=0))} and {_point(places.max(axis=0))}"


def _summary(counts: dict[str, int], length: float, unsearched: Vectors) -> str:
    if not counts["segments"] and not len(unsearched):
        return "No dislocations."
    if not counts["segments"]:
        return (
            f"No dislocations outside the {len(unsearched)} atoms of disorder or boundary "
            f"{_between(unsearched)}, that is, in the part that could be searched."
        )
    words = [f"{n} {name[: -1 if n == 1 else None]}" for name, n in counts.items()]
    return "{} with {}; {}".format(*words) + f", {length:.5g} long in all."
