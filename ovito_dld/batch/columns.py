"""Which values of a frame go into a file."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from ovito.data import DataCollection

from ovito_dld.errors import DLDError
from ovito_dld.modifiers.load_steps import is_load_step
from ovito_dld.ovito_tools.data import name_of_type
from ovito_dld.ovito_tools.outputs import find_outputs
from ovito_dld.ovito_tools.versions import view_of
from ovito_dld.runtime.tiling import TiledProperty
from ovito_dld.runtime.types import Array

BLOCK_VALUES = 1 << 20  # numbers that a writer holds at a time
_LEADING = ("Particle Identifier", "Particle Type", "Position")


class Column(NamedTuple):
    """One component of a property.

    Writers ask `values` only for its length, its `dtype` and slices of rows, so it may be a
    memory-mapped array, or anything else that fetches rows from disk.
    """

    name: str  # as OVITO writes it: "G Minus.XZ"
    values: Array  # (n,) numbers or text
    standard: bool = False  # whether OVITO's file formats have their own name for it
    type_names: dict[int, str] | None = None  # where the numbers stand for named types

    @property
    def property_name(self) -> str:
        return self.name.partition(".")[0]

    def named(self, rows: slice) -> Array:
        """The values in `rows`, with a type's name in place of its number."""
        values = np.asarray(self.values[rows])
        if not self.type_names:
            return values
        numbers, codes = np.unique(values, return_inverse=True)
        return np.array([self.type_names.get(n) or str(n) for n in numbers.tolist()], str)[codes]


class FrameColumns(NamedTuple):
    """All that a file holds of one frame."""

    frame: int
    columns: list[Column]
    timestep: int = 0
    cell: Array | None = None  # (3, 4): the three vectors and the origin, as columns
    pbc: tuple[bool, ...] = (False, False, False)

    @property
    def rows(self) -> int:
        return len(self.columns[0].values)

    def constant(self, name: str, value: int, standard: bool = False) -> Column:
        return Column(name, np.broadcast_to(np.int32(value), self.rows), standard)

    def with_frame_number(self) -> list[Column]:
        """The columns after one named Frame. A user's own Frame becomes Frame_2."""
        own = list(dict.fromkeys(column.property_name for column in self.columns))
        free = dict(zip(own, distinct_names(own, ["Frame"], str), strict=True))
        return [self.constant("Frame", self.frame)] + [
            c._replace(name=c.name.replace(c.property_name, free[c.property_name], 1))
            for c in self.columns
        ]


def frame_columns(data: DataCollection, frame: int, columns: list[Column]) -> FrameColumns:
    """`columns`, with the cell and the time step of `data`."""
    bare = FrameColumns(frame, columns, int(data.attributes.get("Timestep", frame)))
    if data.cell is None:
        return bare
    return bare._replace(cell=view_of(data.cell).copy(), pbc=tuple(data.cell.pbc))


def particle_columns(data: DataCollection, wanted: list[str]) -> list[Column]:
    """Identifiers, types and positions; then the `wanted` properties or components, or all."""
    outputs = find_outputs(data)
    properties = properties_of(data.particles) | outputs.tiled
    if is_load_step(data):  # It ends in a Displacement, so that all its frames fit in one table.
        still = TiledProperty(np.zeros((data.particles.count, 3)), list("XYZ"), standard=True)
        properties["Displacement"] = properties.pop("Displacement", still)
    names = [name for name in _LEADING if name in properties]
    offered = columns_of({name: properties[name] for name in (*names, *properties)})
    chosen = [c for c in offered if c.property_name in names or not wanted]
    for name in wanted:
        base, dot, component = name.partition(".")
        full = f"{outputs.full_name(base)}{dot}{component}".lower()
        found = [c for c in offered if full in (c.name.lower(), c.property_name.lower())]
        if not found:
            raise outputs.no_property(name)
        chosen += found
    return list({column.name: column for column in chosen}.values())


def table_columns(data: DataCollection, identifier: str) -> list[Column]:
    table = find_outputs(data).table(identifier)
    if table is None:
        raise DLDError(f"This frame has no table {identifier}. Switch on its output.")
    return [c._replace(type_names=None) for c in columns_of(properties_of(table))]


def properties_of(container: Any) -> dict[str, TiledProperty]:
    """The properties of OVITO's particles or of a table. Numbers are not copied."""
    found = {}
    for name, source in container.items():
        if _is_text(source):
            found[name] = TiledProperty(np.array(list(source), str), [])
            continue
        count, standard = source.component_count, bool(container.standard_property_type_id(name))
        labels = [*map(str, source.component_names or range(1, count + 1))] if count > 1 else []
        types = {kind.id: name_of_type(kind) for kind in source.types} if standard else {}
        found[name] = TiledProperty(view_of(source), labels, True, standard, types)
    return found


def columns_of(properties: dict[str, TiledProperty]) -> list[Column]:
    columns = []
    for name, (values, components, stored, standard, types) in properties.items():
        labels = [f"{name}.{label}" for label in components] or [name]
        names = types if types and any(types.values()) else None
        for label, own in (
            zip(labels, values.reshape(len(values), len(labels)).T, strict=True) if stored else ()
        ):
            columns.append(Column(label, own, standard, names))
    return columns


def _is_text(values: Any) -> bool:
    """Only recent versions of OVITO have such properties, and these have no array."""
    return getattr(getattr(values, "data_type", None), "name", "") == "String"


def blocks(rows: int, width: int) -> Iterator[slice]:
    """Slices of `rows` rows of `width` numbers, each small enough to hold in memory."""
    step = max(1, BLOCK_VALUES // width)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def distinct_names(
    names: list[str], reserved: Iterable[str], key: Callable[[str], str] = str.lower
) -> list[str]:
    """`names`, with a number after each that is reserved or repeats, as `key` sees them."""
    taken, others, result = set(map(key, reserved)), set(map(key, names)), []
    for name in names:
        free, number = name, 1
        while key(free) in taken or (number > 1 and key(free) in others):
            number += 1
            free = f"{name}_{number}"
        taken.add(key(free))
        result.append(free)
    return result


def all_names(headers: list[list[str]]) -> list[str]:
    """The columns of all frames, in the order of the frame that has the most."""
    return list(dict.fromkeys(n for names in sorted(headers, key=len, reverse=True) for n in names))
