"""The reader for XYZ, dump and data files whose encoding or line ends OVITO's own cannot take.

Saved scenes name this module, so it must not move.
"""

import ast
import io
import re
import tempfile
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

from ovito.data import DataCollection
from ovito.io import FileReaderInterface, import_file
from ovito.pipeline import Pipeline
from traits.api import Str

from ovito_dld.errors import DLDError
from ovito_dld.readers.text import (
    DETECTION_BYTES,
    encoding_of,
    opened,
    read_bytes,
    read_lines,
    version_of,
)

_ATOMS = re.compile(r"\A\s*\d+[ \t]*\n|^ITEM: |^\s*\d+\s+atoms\b", re.MULTILINE)


class RecodedTextReader(FileReaderInterface):
    """Opens an XYZ, LAMMPS dump or LAMMPS data file with a byte-order mark, UTF-16 or CR line ends.

    OVITO's own reader gets a clean copy in the folder for temporary files.

    Attributes:
        options: Keywords for that reader, as in "{'atom_style': 'full'}".
    """

    options = Str("{}", label="Keywords of import_file")

    @staticmethod
    def detect(filename: str) -> bool:
        try:
            raw = read_bytes(filename, DETECTION_BYTES)
        except DLDError:
            return False
        if not (encoding_of(raw) or re.search(rb"\r[^\r\n]", raw)) or b"\0" * 4 in raw:
            return False
        return bool(_ATOMS.search("\n".join(read_lines(filename, size=DETECTION_BYTES)[:50])))

    def scan(self, filename: str, register_frame: Callable[..., None]) -> None:
        for frame in range(self._pipeline(filename).num_frames):
            register_frame(frame_info=frame, label=f"Frame {frame}")

    def parse(
        self, data: DataCollection, *, filename: str, frame_info: int | None = 0, **kwargs: Any
    ) -> None:
        read = self._pipeline(filename).compute(frame_info or 0)
        # SourceFile and SourceFrame are to name the user's file, and not the copy.
        sources = [o for o in data.objects if o.identifier.startswith("Source")]
        data.objects = sources + [o for o in read.objects if not o.identifier.startswith("Source")]

    def _pipeline(self, filename: str) -> Pipeline:
        return _clean_copy(filename, version_of(filename), self.options)[0]


@lru_cache(maxsize=2)  # a frame's file and its reference
def _clean_copy(filename: str, version: tuple[int, int], options: str) -> tuple[Pipeline, Any]:
    """The copy's pipeline, and its folder, which vanishes once nothing holds it."""
    folder = tempfile.TemporaryDirectory()
    copy = Path(folder.name, Path(filename).name.removesuffix(".gz"))
    encoding = encoding_of(read_bytes(filename, DETECTION_BYTES)) or "utf-8"
    with opened(filename) as raw, copy.open("w", encoding="utf-8", newline="\n") as out:
        blanks = ""  # OVITO's XYZ reader fails on those at the end.
        for line in io.TextIOWrapper(raw, encoding, "replace"):
            if line.strip():
                out.write(blanks + line)
            blanks = "" if line.strip() else blanks + line
    return import_file(str(copy), **ast.literal_eval(options)), folder
