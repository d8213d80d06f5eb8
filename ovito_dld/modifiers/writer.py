"""Outputs into a data collection, under names that overwrite nothing."""

import contextlib
import itertools
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from ovito.data import DataCollection, DataTable
from ovito.vis import VectorVis

from ovito_dld.analysis.plan import Output
from ovito_dld.analysis.report import ATOM_CLASSES, Table
from ovito_dld.errors import DLDError
from ovito_dld.ovito_tools.data import tiled_properties, tiling_of
from ovito_dld.ovito_tools.outputs import attribute_name, object_name, property_name
from ovito_dld.ovito_tools.versions import view_of
from ovito_dld.runtime.memory import use_huge_pages
from ovito_dld.runtime.storage import large_empty
from ovito_dld.runtime.tiling import TiledProperty
from ovito_dld.runtime.types import Array

_COMPONENTS = {"Pair": "AB", "Grains": "AB", "Orientation": "XYZW"}
_INDICES = {"Lattice Indices": ("UVW", "UVTW"), "Plane Indices": ("HKL", "HKIL")}
_TITLES = {
    "dld-grains": "DLD grains",
    "dld-structures": "DLD by structure",
    "dld-disregistry": "Disregistry",
    "dld-dislocations": "Dislocations",
    "dld-partials": "Partial dislocations",
    "dld-segments": "Dislocation segments",
    "dld-nodes": "Dislocation nodes",
    "dld-slip": "Slip by system",
    "dld-slip-systems": "Lines by slip system",
    "dld-loops": "Dislocation loops",
    "dld-boundaries": "Grain boundaries",
}


class Writer:
    """Writes one modifier's outputs. If a name is taken, all of them get a number."""

    def __init__(
        self, data: DataCollection, suffix: str, properties: Iterable[str], marker: str
    ) -> None:
        """`marker` is an attribute that this kind of modifier always writes."""
        if not re.fullmatch(r"[\w -]*", suffix):
            raise DLDError(
                f"The suffix {suffix!r} cannot be part of a name. Use letters and digits."
            )
        suffix, properties = suffix.strip(), list(properties)
        numbered = (f"{suffix} {number}".strip() for number in itertools.count(2))
        self._data, taken = data, {*data.particles.keys(), *tiled_properties(data)}
        self.suffix = next(
            candidate
            for candidate in itertools.chain([suffix], numbered)
            if attribute_name(marker, candidate) not in data.attributes
            and not any(property_name(name, candidate) in taken for name in properties)
        )

    def allocate(self, output: Output) -> Array:
        """A new particle property, as an array whose every entry is to be filled."""
        if (tiling := tiling_of(self._data)) is not None:
            shape = self._data.particles.count, *[3] * output.rank
            values = large_empty(shape, output.dtype, tiling)
            name = property_name(output.name, self.suffix)
            tiling.outputs[name] = TiledProperty(values, output.components)
            return values
        particles = self._data.particles_
        layout = property_name(output.name, self.suffix), output.dtype, output.components or None
        # OVITO clears a new property on one thread, which would take a quarter of a frame's time.
        # It does not if it is given values; these do not fit, and so leave the memory untouched.
        with contextlib.suppress(ValueError):
            particles.create_property(*layout, data=np.empty((particles.count, 0)))
        made = particles.create_property(*layout)
        with made:
            values = view_of(made).reshape(particles.count, *[3] * output.rank)
        use_huge_pages(values)
        return values

    def offer(self, on_demand: dict[Output, Any]) -> None:
        """Let a later modifier of a tiled run read values that are not stored."""
        if (tiling := tiling_of(self._data)) is not None:
            for output, values in on_demand.items():
                name = property_name(output.name, self.suffix)
                tiling.outputs[name] = TiledProperty(values, output.components, stored=False)

    def attributes(self, values: dict[str, Any]) -> None:
        for name, value in values.items():
            self._data.attributes[attribute_name(name, self.suffix)] = value

    def table(self, identifier: str, columns: Table, labels: dict[str, Any] | None = None) -> None:
        """`labels` names the values 0, 1, … of integer columns."""
        name = object_name(identifier, self.suffix)
        while name in self._data.tables:
            name += "+"
        count = len(next(iter(columns.values())))
        table = DataTable(identifier=name, title=_TITLES[identifier], count=count)
        table.plot_mode = DataTable.PlotMode.NoPlot
        made = {column: _add_column(table, column, values) for column, values in columns.items()}
        for column, names in ({"Class": ATOM_CLASSES} | (labels or {})).items():
            for number, label in enumerate(names if column in made else ()):
                made[column].add_type_id(number, table, name=label)
        if identifier == "dld-disregistry":
            table.plot_mode = DataTable.PlotMode.Line
            table.x, table.y = made["Coordinate"], made["Disregistry"]
        self._data.objects.append(table)

    def extend(self, identifier: str, suffix: str, columns: Table) -> None:
        """Add columns to a table that an earlier modifier has written."""
        if (name := object_name(identifier, suffix)) in self._data.tables:
            table = self._data.make_mutable(self._data.tables[name])
            for column, values in columns.items():
                _add_column(table, column, values)

    def arrows(self, columns: Table, vis: VectorVis) -> None:
        vectors = self._data.vectors.create(
            object_name("dld-arrows", self.suffix),
            title="Differential displacements",
            count=len(columns["Position"]),
            vis=vis,
        )
        for column, values in columns.items():
            _add_column(vectors, column, values)


def _add_column(container: Any, name: str, values: Array) -> Any:
    if container.standard_property_type_id(name):
        return container.create_property(name, data=values)
    components = None
    if values.ndim == 2:
        usual = _COMPONENTS.get(name, "XYZ")
        components = list(_INDICES[name][values.shape[1] - 3] if name in _INDICES else usual)
    dtype = np.float64 if values.dtype.kind == "f" else np.int32
    return container.create_property(name, dtype, components, values if len(values) else None)
