"""The OVITO file reader for tables of measured displacements."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import lru_cache
from typing import Any

import numpy as np
from ovito.data import DataCollection
from ovito.io import FileReaderInterface
from traits.api import Bool, Enum, Str

from ovito_dld.errors import DLDError
from ovito_dld.readers.detection import is_displacement_table
from ovito_dld.readers.field import Field, Options, read_field
from ovito_dld.readers.particles import write_points
from ovito_dld.readers.roles import format_columns
from ovito_dld.readers.text import version_of

__all__ = ["DisplacementTableReader"]


class _ColumnsText(Str):
    """Text, which OVITO's panel can edit, that scripts may also set from a dict."""

    fast_validate = None

    def validate(self, owner: Any, name: str, value: Any) -> str:
        text = format_columns(value) if isinstance(value, Mapping) else value
        return super().validate(owner, name, text)


class DisplacementTableReader(FileReaderInterface):
    """Opens a DIC or volume-correlation table as two frames: 0 reference, 1 displaced.

    `import_file` finds this reader for the exports of the usual programs, and for tables with
    x, y[, z] and u, v[, w] under their usual names. For any other table, name the reader and
    the columns::

        import_file("field.csv", input_format=DisplacementTableReader,
                    columns={"x": "east", "y": "north", "u": 3, "v": 4})

    Attributes:
        columns: Header names, or column numbers from 1, for x, y, z, u, v and w: a dict, or
            text such as "x=east, y=north, u=3, v=4".
        decimal: The decimal mark: "auto", "." or ",".
        encoding: The encoding of a file without a byte-order mark, such as "cp1252".
            Empty means UTF-8 or UTF-16.
        zeros: Whether a displacement of exactly zero is "measured" or marks a "masked" point.
            "auto" takes it as measured, with a warning in a DaVis file.
        positions: Whether x, y and z are the "reference" positions or the "deformed" ones.
            "auto" tells from the numbers or the program's layout, and warns if they are deformed.
        quality: The points to keep, such as "ZNCC>=0.9, sigma<0.02". The others are masked.
        frame_per_step: Give each file one frame, the displaced one.
    """

    columns = _ColumnsText("", label="Columns (x=…, y=…, u=…, v=…)")
    decimal = Enum("auto", ".", ",", label="Decimal mark")
    encoding = Str("", label="Text encoding")
    zeros = Enum("auto", "measured", "masked", label="Zero displacements are")
    positions = Enum("auto", "reference", "deformed", label="Coordinates are")
    quality = Str("", label="Keep points with (ZNCC>=0.9)")
    frame_per_step = Bool(False, label="One frame per load step")

    @staticmethod
    def detect(filename: str) -> bool:
        """Whether the start of the file is that of a displacement table."""
        try:
            return is_displacement_table(filename)
        except DLDError:
            return False

    def scan(self, filename: str, register_frame: Callable[..., None]) -> None:
        """Announce the frames of one load step."""
        if not self.frame_per_step:
            register_frame(frame_info=0, label="Reference")
        register_frame(frame_info=1, label="Displaced")

    def parse(
        self,
        data: DataCollection,
        *,
        filename: str,
        frame_info: int | None = 0,
        is_new_file: bool = True,
        **kwargs: Any,
    ) -> None:
        """Load the reference points, or the displaced ones."""
        if is_new_file:
            _load.cache_clear()
        options = {entry.name: getattr(self, entry.name) for entry in fields(Options)}
        field = _load(filename, version_of(filename), **options)

        count, numbered = len(field.reference), field.identifiers is not None
        properties: dict[str, Any] = {
            "Particle Identifier": field.identifiers if numbered else np.arange(1, count + 1),
            "Position": field.reference,
            "Masked": field.masked.astype(np.int32),
        }
        if frame_info:
            properties["Position"] = field.reference + field.displacement
            properties["Displacement"] = field.displacement
        everywhere = np.concatenate([field.reference, field.reference + field.displacement])
        write_points(data, properties, field.others, everywhere, field.spacing, is_new_file)
        data.cell_.is2D = field.planar
        data.attributes["DisplacementTable.unit"] = field.unit
        data.attributes["DisplacementTable.masked"] = int(field.masked.sum())
        data.attributes["DisplacementTable.positions"] = field.listed
        data.attributes["DisplacementTable.identifiers"] = "file" if numbered else "rows"
        data.attributes["DisplacementTable.frame"] = (
            "reference" if not frame_info else "step" if self.frame_per_step else "displaced"
        )


@lru_cache(maxsize=1)
def _load(filename: str, version: tuple[int, int], **options: str) -> Field:
    """The field, read once for both frames and again if the file changes."""
    return read_field(filename, **options)
