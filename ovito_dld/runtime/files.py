"""Output files that appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ovito_dld.errors import DLDError

PathLike = str | os.PathLike[str]


def require_writable(path: PathLike, suffixes: tuple[str, ...]) -> None:
    """Check `path` before the work that fills it."""
    path = Path(path)
    if not path.name.lower().endswith(suffixes):
        raise DLDError(f"{path.name} has no known format. End its name in {', '.join(suffixes)}.")
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise DLDError(
            f"{path} cannot be written. Name a file in a folder that exists and is yours."
        )


@contextmanager
def whole_file(path: PathLike, folder: Path | None = None) -> Iterator[Path]:
    """A temporary name with the same extension, which becomes `path` if all goes well."""
    path = Path(path)
    draft = (folder or path.parent) / f".{uuid.uuid4().hex[:8]}-{path.name}"
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
