"""Dislocations and their tracks as tables for the terminal."""

from typing import Any

MOST_LISTED = 10  # single lines beside a network; more are the fringe of a tangle

# Heading, column and decimals. None: as many as suit the length unit.
_COLUMNS = (
    ("position", "Position", None),
    ("line", "Line Direction", 2),
    ("Burgers vector", "Burgers Vector", None),
    ("indices", "Lattice Indices", 3),
    ("angle", "Character Angle", 0),
    ("width", "Core Width", None),
    ("splitting", "Splitting Distance", None),
)


def listing(record: dict[str, Any]) -> str:
    """Each line that has one vector, followed by its partials; and a network by its families."""
    parts = [f"Frame {record['frame']}: {record['summary']}", record["lines_summary"]]
    networks = sum(core["Shape"] == "network" for core in record["dislocations"])
    single = len(record["dislocations"]) - networks
    if single and not (networks and single > MOST_LISTED):
        parts.append(_single_lines(record))
    if networks:
        parts.append(f"{networks} of them {'is a network' if networks == 1 else 'are networks'}.")
        parts[-1] += " All segments, by family (--json lists each):"
        parts.append(_families(record))
    return "\n".join(parts)


def track_listing(clock: str, tracks: list[tuple[int, int, int, Any]]) -> str:
    rows = [["track", "frames", f"velocity per {clock}"]]
    for number, first, last, velocity in tracks:
        words = " ".join(f"{part: z.4e}" for part in velocity) if last > first else "-"
        rows.append([str(number), f"{first}-{last}", words])
    return _aligned(rows) if tracks else "No line to track."


def _families(record: dict[str, Any]) -> str:
    lengths: dict[str, list[float]] = {}
    for segment in record["segments"]:
        lengths.setdefault(segment["Family"], []).append(segment["Length"])
    ranked = sorted(lengths.items(), key=lambda item: -sum(item[1]))
    ranked.append(("all", [segment["Length"] for segment in record["segments"]]))
    rows = [
        [name, str(len(own)), f"{sum(own):.5g}", f"{sum(own) / record['volume']:.3e}"]
        for name, own in ranked
    ]
    return _aligned([["family", "segments", "length", "density"], *rows])


def _single_lines(record: dict[str, Any]) -> str:
    usual_unit = 0.1 < record["cutoff"] < 1000
    rows = [["", "shape", *(heading for heading, *_ in _COLUMNS), "method"]]
    for core in record["dislocations"]:
        if core["Shape"] == "network":
            continue
        number = core["Dislocation"]
        rows.append([str(number), core["Shape"], *_cells(core, usual_unit)])
        own = [part for part in record["partials"] if part["Dislocation"] == number]
        rows += [["", "partial", *_cells(part, usual_unit)] for part in own]
    return _aligned(rows)


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)


def _cells(row: dict[str, Any], usual_unit: bool) -> list[str]:
    cells = []
    for _, name, decimals in _COLUMNS:
        values = row[name] if isinstance(row.get(name), list) else [row.get(name)]
        fine = name == "Burgers Vector"
        style = f" z.{decimals}f" if decimals is not None else f"z{'7.4' if fine else '6.1'}f"
        style = style if usual_unit or decimals is not None else " .4e"
        cells.append("-" if None in values else " ".join(format(v, style) for v in values))
    return [*cells, row["Method"]]
