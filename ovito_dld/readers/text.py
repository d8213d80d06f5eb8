"""Bytes to lines, and lines to cells."""

import codecs
import csv
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from ovito_dld.errors import DLDError

MAX_TITLE_LINES = 200
DETECTION_BYTES = 1 << 16
SPACES = " "
DELIMITERS = ("\t", ";", ",", "|", SPACES)
UNDECODED = "\ufffd"
ENCODING_REMEDY = "Save the file as UTF-8, or set encoding, such as encoding='cp1252'."

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WORD = re.compile(r'"([^"]*)"|((?:[^\s\[(]|\s*\[[^\]]*\]|\s*\([^)]*\))+)')
_PADDED_QUOTE = re.compile(r'" +(?=[\t;,|]|$)')
_MAX_LINES_IN_HEADER = 32


def version_of(path: str) -> tuple[int, int]:
    """A key for a cache, which changes when the file does."""
    status = Path(path).stat()
    return status.st_mtime_ns, status.st_size


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """Put the file's name before any error about its content."""
    try:
        yield
    except DLDError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise DLDError(f"{Path(path).name}{joint}{error}") from None


def read_bytes(path: str, size: int = -1) -> bytes:
    """The first `size` bytes of a plain or gzipped file, or all of it."""
    try:
        with opened(path) as file:
            return file.read(size)
    except (OSError, EOFError, zlib.error) as error:
        raise DLDError(f"cannot be read ({error}). Copy or export it again.") from None


@contextmanager
def opened(path: str) -> Iterator[Any]:
    with Path(path).open("rb") as file:
        yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file


def read_lines(path: str, encoding: str = "", size: int = -1) -> list[str]:
    """The lines in those bytes."""
    # DOS programs end a file with Ctrl-Z.
    text = _decode(read_bytes(path, size), encoding).lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def encoding_of(raw: bytes, given: str = "") -> str:
    """That of a byte-order mark; else the `given` one; else UTF-16 if it shows; else ""."""
    if encoding := next((name for mark, name in _MARKS if raw.startswith(mark)), given):
        return encoding
    # Without a mark, UTF-16 shows as a zero byte beside every ASCII character.
    start = raw[:1024]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return ""


def _decode(raw: bytes, encoding: str) -> str:
    encoding = encoding_of(raw, encoding)
    if encoding:
        try:
            return raw.decode(encoding, "replace")
        except (LookupError, UnicodeError):
            raise DLDError(
                f"encoding={encoding!r} is not a text encoding. "
                "Use a name such as 'utf-8', 'utf-16' or 'cp1252'."
            ) from None
    try:
        return raw.decode()
    except UnicodeDecodeError:
        # These two bytes mean the same in the Windows code pages. Others would be guesses.
        text = raw.decode(errors="surrogateescape").replace("\udcb5", "µ").replace("\udcb0", "°")
        return re.sub("[\udc80-\udcff]", UNDECODED, text)


def split_header(lines: list[str], index: int, delimiter: str) -> tuple[list[str], int]:
    """The names that start on `lines[index]`, and the index of the line after them."""
    first = lines[index].lstrip(" ").lstrip("#%")
    if delimiter == SPACES:
        return [quoted or bare for quoted, bare in _WORD.findall(first)], index + 1
    following = lines[index + 1 : index + _MAX_LINES_IN_HEADER]
    reader = csv.reader(
        (line + "\n" for line in [first, *following]), delimiter=delimiter, skipinitialspace=True
    )
    try:
        cells = next(reader)
    except csv.Error:
        return [], index + 1
    return [" ".join(cell.split()).strip("'\"") for cell in cells], index + reader.line_num


def split_rows(lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row from `lines[start]` on, less blanks and comments."""
    body = islice(lines, start, None)
    if delimiter == SPACES:
        for number, line in enumerate(body, start + 1):
            cells = [q or bare for q, bare in _WORD.findall(line)] if '"' in line else line.split()
            if cells and not _is_comment(cells[0]):
                yield number, cells
        return
    # Strict, or a quote that is never closed would swallow the rest of the file.
    reader = csv.reader(
        (_PADDED_QUOTE.sub('"', line) if '" ' in line else line for line in body),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=True,
    )
    number = start + 1
    try:
        for cells in reader:
            if "".join(cells).strip() and not _is_comment(cells[0]):
                yield number, cells
            number = start + reader.line_num + 1
    except csv.Error as error:
        raise DLDError(
            f"line {number}: the row cannot be split into cells ({error}). Check its quotes."
        ) from None


def _is_comment(cell: str) -> bool:
    # A spreadsheet's error values, such as #N/A, are cells.
    return cell.startswith(("#", "%")) and not re.fullmatch(r"#N/A|#[A-Z/0]+[!?]|#{3,}", cell)


def delimiter_of(row: str) -> str:
    """The delimiter in a row of numbers."""
    # In "0,5 1,5" the commas are decimal marks; in "0, 1" they are not.
    if "\t" not in row and ";" not in row and re.search(r"\d +[-+.\d]", row):
        return SPACES
    return next((delimiter for delimiter in DELIMITERS if delimiter in row.strip()), SPACES)
