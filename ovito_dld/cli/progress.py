"""What the command tells on standard error."""

import shutil
import sys
import time

from ovito_dld.runtime.types import COMPILING

WIDTH = 24  # characters of the bar
PATIENCE = 0.5  # seconds of work before a bar appears
REDRAW_INTERVAL = 0.1  # seconds
LOG_INTERVAL = 30.0  # seconds between lines, where there is no terminal to redraw


class Progress:
    """A bar for the frames; or, while there is only one, for the stage of its analysis."""

    def __init__(self, quiet: bool) -> None:
        self._quiet, self._terminal = quiet, sys.stderr.isatty()
        self._done, self._frames, self._stage, self._fraction = 0, 1, "", 0.0
        self._due = time.monotonic() + (PATIENCE if self._terminal else LOG_INTERVAL)
        self._drawn = 0  # characters of the bar on the screen
        self._told_of_compiling = False
        self._notes: set[str] = set()

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        self.clear()

    def frames(self, done: int, total: int) -> None:
        self._done, self._frames = done, total
        self._draw()

    def step(self, step: float | str) -> None:
        if isinstance(step, str) and step.startswith(COMPILING):
            if not self._told_of_compiling:
                self.say(COMPILING)
            step, self._told_of_compiling = step.removeprefix(COMPILING).strip(), True
        self._stage, self._fraction = (step, 0.0) if isinstance(step, str) else (self._stage, step)
        self._draw()

    def say(self, text: str) -> None:
        if not self._quiet:
            self.clear()
            print(self.without_notes(text), file=sys.stderr)

    def without_notes(self, text: str) -> str:
        """`text` less the notes already told, which a summary repeats."""
        for note in self._notes:
            text = text.replace(f" {note}", "")
        return text

    def warn(self, notes: list[str], frame: int | None = None) -> None:
        """Each note once, quiet or not."""
        for note in notes:
            if note not in self._notes:
                self._notes.add(note)
                self.clear()
                where = "" if frame is None else f"frame {frame}: "
                print(f"ovito-dld: note: {where}{note}", file=sys.stderr)

    def clear(self) -> None:
        if self._drawn:  # With spaces, since a Windows console may not know escape codes.
            print(f"\r{'':{self._drawn}}\r", end="", file=sys.stderr, flush=True)
        self._drawn = 0

    def _draw(self) -> None:
        if self._quiet or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + (REDRAW_INTERVAL if self._terminal else LOG_INTERVAL)
        many = self._frames > 1
        fraction = self._done / self._frames if many else self._fraction
        counter = f"{self._done}/{self._frames} frames " if many else ""
        line = f"[{'#' * round(WIDTH * fraction):-<{WIDTH}}] {fraction:4.0%} {counter}{self._stage}"
        if self._terminal:
            line = line[: shutil.get_terminal_size().columns - 1]
            print(f"\r{line:{self._drawn}}", end="", file=sys.stderr, flush=True)
            self._drawn = len(line)
        else:
            print(line, file=sys.stderr, flush=True)
