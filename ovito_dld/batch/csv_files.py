"""CSV files: those with a row per atom and frame, and small tables."""

import csv
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

from ovito_dld.batch.columns import FrameColumns, all_names, blocks
from ovito_dld.batch.decimals import as_lines
from ovito_dld.runtime.files import PathLike, whole_file

CSV = (".csv",)


def write_csv(content: FrameColumns, out: IO[bytes]) -> None:
    columns = content.with_frame_number()
    out.write(_line([inert(column.name) for column in columns]))
    for rows in blocks(content.rows, len(columns)):
        values = [column.named(rows) for column in columns]
        out.write(as_lines(values, ",", lambda text: _quoted(inert(text))))


def write_rows(path: PathLike, rows: list[dict[str, Any]], first: Sequence[str] = ()) -> None:
    """A small table. The columns named `first` stand in its header even if it has no rows."""
    names = dict.fromkeys([*first, *(name for row in rows for name in row)])
    with whole_file(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(names))
        writer.writeheader()
        writer.writerows(rows)


def join_csv(parts: list[Path], out: IO[bytes]) -> None:
    """The rows of all `parts` under one header. A column that a part lacks is NaN there."""
    headers = [_header(part) for part in parts]
    names = all_names(headers)
    out.write(_line(names))
    for part, header in zip(parts, headers, strict=True):
        if header == names:
            with part.open("rb") as source:
                source.seek(len(_line(names)))
                shutil.copyfileobj(source, out)
            continue
        with part.open(encoding="utf-8", newline="") as text:
            for row in csv.DictReader(text):
                out.write(_line([row.get(name, "nan") for name in names]))


def inert(text: str) -> str:
    """`text`, after an apostrophe if a spreadsheet would run it as a formula."""
    formula = re.match(r"\s*[-+=@]", text) and not re.fullmatch(r"[-+][\d.]*", text)
    return f"'{text}" if formula else text


def _header(part: Path) -> list[str]:
    with part.open(encoding="utf-8", newline="") as text:
        return next(csv.reader(text))


def _line(fields: list[str]) -> bytes:
    return f"{','.join(map(_quoted, fields))}\n".encode()


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,"\r\n]', text) else text
