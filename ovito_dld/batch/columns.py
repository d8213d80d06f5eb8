"""Which values of a frame go into a file."""

from typing import Any, NamedTuple

import numpy as np
from ovito.data import DataCollection

from ovito_dld.errors import DLDError
from ovito_dld.ovito_tools.outputs import find_outputs
from ovito_dld.runtime.types import Array

_LEADING = ("Particle Identifier", "Particle Type", "Position")


class Column(NamedTuple):
    name: str  # as OVITO writes it: "G Minus.XZ"
    values: Array
    standard: bool  # whether OVITO's file formats have their own name for it


def particle_columns(data: DataCollection, wanted: list[str]) -> list[Column]:
    """Identifiers, types and positions; then the `wanted` properties or components, or all."""
    particles, outputs = data.particles, find_outputs(data)
    names = [name for name in _LEADING if name in particles]
    offered = _columns(particles, names + [name for name in particles if name not in names])
    chosen = _columns(particles, names) if wanted else offered
    for name in wanted:
        base, dot, component = name.partition(".")
        full = f"{outputs.full_name(base)}{dot}{component}".lower()
        found = [c for c in offered if full in (c.name.lower(), c.name.lower().partition(".")[0])]
        if not found:
            raise outputs.no_property(name)
        chosen += found
    return list({column.name: column for column in chosen}.values())


def table_columns(data: DataCollection, identifier: str) -> list[Column]:
    table = find_outputs(data).table(identifier)
    if table is None:
        raise DLDError(f"This frame has no table {identifier}. Switch on its output.")
    return _columns(table, list(table.keys()))


def _columns(container: Any, names: list[str]) -> list[Column]:
    columns = []
    for name in names:
        source = container[name]
        values = np.asarray(source).reshape(len(source), source.component_count)
        labels = source.component_names or range(1, source.component_count + 1)
        standard = bool(container.standard_property_type_id(name))
        for k, label in enumerate(labels):
            full = f"{name}.{label}" if source.component_count > 1 else name
            columns.append(Column(full, values[:, k], standard))
    return columns
