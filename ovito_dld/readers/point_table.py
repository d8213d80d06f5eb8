"""The OVITO file reader for plain tables of points. Saved scenes name this module."""

import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from ovito.data import DataCollection
from ovito.io import FileReaderInterface
from traits.api import Enum, Str

from ovito_dld.errors import DLDError, DLDWarning
from ovito_dld.readers.particles import spacing_of, write_points
from ovito_dld.readers.points import Points, is_point_table, read_points
from ovito_dld.readers.text import version_of


class PointTableReader(FileReaderInterface):
    """Opens a table of x, y and perhaps z, with or without a header, as a lone crystal.

    With the columns `frame` and `particle`, as from trackpy, it is a trajectory.

    Attributes:
        columns: Header names, or column numbers from 1, as in "x=2, y=3".
        decimal: The decimal mark: "auto", "." or ",".
        encoding: The encoding of a file that is not Unicode, such as "cp1252".
    """

    columns = Str("", label="Columns (x=…, y=…)")
    decimal = Enum("auto", ".", ",", label="Decimal mark")
    encoding = Str("", label="Text encoding")

    @staticmethod
    def detect(filename: str) -> bool:
        try:
            return is_point_table(filename)
        except DLDError:
            return False

    def scan(self, filename: str, register_frame: Callable[..., None]) -> None:
        for frame in np.unique(self._points(filename).frames).astype(int).tolist():
            register_frame(frame_info=frame, label=f"Frame {frame}")

    def parse(
        self,
        data: DataCollection,
        *,
        filename: str,
        frame_info: int | None = None,
        is_new_file: bool = True,
        **kwargs: Any,
    ) -> None:
        points = self._points(filename)
        if is_new_file:
            for note in points.notes:
                warnings.warn(note, DLDWarning, stacklevel=2)
        frame = points.frames.min() if frame_info is None else frame_info
        rows = points.frames == frame
        properties: dict[str, Any] = {"Position": points.positions[rows]}
        if points.identifiers is not None:
            properties["Particle Identifier"] = points.identifiers[rows]
        if points.types is not None:
            names, numbers = np.unique(points.types, return_inverse=True)
            properties["Particle Type"] = numbers[rows] + 1
        others = [(name, values[rows]) for name, values in points.others]
        spacing = spacing_of(points.positions[rows])
        write_points(data, properties, others, points.positions, spacing, is_new_file)
        if points.types is not None:
            for number, name in enumerate(names.tolist(), 1):
                data.particles_.particle_types_.add_type_id(number, data.particles_, name=name)
        data.cell_.is2D = points.planar
        data.attributes["PointTable.unit"] = points.unit
        data.attributes["Timestep"] = int(frame)

    def _points(self, filename: str) -> Points:
        return _load(filename, version_of(filename), self.columns, self.decimal, self.encoding)


@lru_cache(maxsize=1)
def _load(filename: str, version: tuple[int, int], *options: str) -> Points:
    """The table, read once for all its frames and again if the file changes."""
    return read_points(filename, *options)
