"""The dislocations of a frame as a table for the terminal."""

from typing import Any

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
    """Each dislocation, followed by its partials."""
    title = f"Frame {record['frame']}: {record['summary']}"
    if not record["dislocations"]:
        return f"{title}\nNo dislocations."
    usual_unit = 0.1 < record["cutoff"] < 1000
    rows = [["", "shape", *(heading for heading, *_ in _COLUMNS)]]
    for core in record["dislocations"]:
        number = core["Dislocation"]
        rows.append([str(number), core["Shape"], *_cells(core, usual_unit)])
        own = [part for part in record["partials"] if part["Dislocation"] == number]
        rows += [["", "partial", *_cells(part, usual_unit)] for part in own]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
    return "\n".join([title, *lines])


def _cells(row: dict[str, Any], usual_unit: bool) -> list[str]:
    cells = []
    for _, name, decimals in _COLUMNS:
        values = row[name] if isinstance(row.get(name), list) else [row.get(name)]
        fine = name == "Burgers Vector"
        style = f" z.{decimals}f" if decimals is not None else f"z{'7.4' if fine else '6.1'}f"
        style = style if usual_unit or decimals is not None else " .4e"
        cells.append("-" if None in values else " ".join(format(v, style) for v in values))
    return cells
