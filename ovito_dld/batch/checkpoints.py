"""Finished pieces of work, kept in a folder so that an interrupted run can resume."""

import hashlib
import json
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

_RECIPE = ".recipe-"


@dataclass(frozen=True)
class Checkpoints:
    """A piece is done once its file exists, so write it with `whole_file`."""

    folder: Path

    def begin(self, recipe: object, inputs: Iterable[Path]) -> None:
        """Drop what was made from another `recipe`, any plain data, or from older `inputs`."""
        stamps = [(file.stat().st_size, file.stat().st_mtime_ns) for file in inputs]
        text = json.dumps([version("ovito_dld"), recipe, stamps], sort_keys=True)
        mark = self.folder / f"{_RECIPE}{hashlib.sha256(text.encode()).hexdigest()[:32]}"
        if not mark.exists():
            self.remove()
            self.folder.mkdir(exist_ok=True)
            mark.touch()

    def path(self, piece: str) -> Path:
        return self.folder / piece

    def has(self, piece: str) -> bool:
        return self.path(piece).exists()

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def remove_if_empty(self) -> None:
        """Drafts and the recipe's mark, whose names begin with a dot, do not count."""
        if not any(self.folder.glob("[!.]*")):
            self.remove()
