"""Dislocations, loops, slip and tracks as tables for the terminal."""

from typing import Any

from ovito_dld.cli.slip_curves import name_of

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
    """Each line that has one vector, with its partials; the loops; a network by its families."""
    parts = [f"Frame {record['frame']}: {record['summary']}", record["lines_summary"]]
    closed = {loop["Dislocation"] for loop in record["loops"]}
    lines = [line for line in record["dislocations"] if line["Dislocation"] not in closed]
    networks = sum(line["Shape"] == "network" for line in lines)
    single = len(lines) - networks
    if single and not (networks and single > MOST_LISTED):
        parts.append(_single_lines(record, lines))
    if closed:
        parts.append(_loops(record["loops"]) if len(closed) <= MOST_LISTED else _census(record))
    if networks:
        parts.append(f"{networks} of them {'is a network' if networks == 1 else 'are networks'}.")
        parts[-1] += " The longest slip systems:"
        parts += [
            _systems(record),
            "All segments, by family (--json lists each):",
            _families(record),
        ]
    if record["slip"]:
        parts.append(slip_listing(record))
    return "\n".join(parts)


def slip_listing(record: dict[str, Any]) -> str:
    *systems, rest = record["slip"]
    rows = [["slip system", "grain", "swept area", "shear"]]
    for row in systems[:MOST_LISTED]:
        area, shear = f"{row['Swept Area']:.5g}", f"{row['Shear']:.3e}"
        rows.append([name_of(row), str(row["Grain"]), area, shear])
    if others := [row["Shear"] for row in systems[MOST_LISTED:]]:
        rows.append([f"{len(others)} others", "", "", f"{sum(others):.3e}"])
    rows.append([name_of(rest), "", "", f"{rest['Shear']:.3e}"])
    mean = record["plastic_strain"]["equivalent"]
    return f"The equivalent of the mean plastic strain is {mean:.3e}.\n{_aligned(rows)}"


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


def _systems(record: dict[str, Any]) -> str:
    columns = ("Length", "Edge Length", "Screw Length")
    rows = [
        [name_of(row), str(row["Grain"]), *(f"{row[name]:.4g}" for name in columns)]
        for row in record["slip_systems"][: MOST_LISTED // 2]
    ]
    return _aligned([["slip system", "grain", "length", "edge", "screw"], *rows])


def _loops(loops: list[dict[str, Any]]) -> str:
    rows = [["", "loop", "vector and plane", "center", "diameter", "point defects"]]
    for loop in loops:
        center = " ".join(f"{part:z6.4g}" for part in loop["Center"])
        count = f"{'' if loop['Counted'] else 'about '}{abs(loop['Point Defects']):.0f}"
        rows.append([
            str(loop["Dislocation"]), loop["Nature"], name_of(loop), center,
            f"{loop['Diameter']:.3g}", "-" if loop["Nature"] == "glide" else count,
        ])  # fmt: skip
    return _aligned(rows)


def _census(record: dict[str, Any]) -> str:
    """Many loops, by nature and family."""
    kinds: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for loop in record["loops"]:
        kinds.setdefault((loop["Nature"], loop["Family"]), []).append(loop)
    rows = [["nature", "family", "loops", "per volume", "mean diameter", "range", "point defects"]]
    for kind, own in sorted(kinds.items(), key=lambda item: -len(item[1])):
        sizes = [loop["Diameter"] for loop in own]
        rows.append([
            *kind, str(len(own)), f"{len(own) / record['volume']:.3e}",
            f"{sum(sizes) / len(own):.3g}", f"{min(sizes):.3g} to {max(sizes):.3g}",
            f"{abs(sum(loop['Point Defects'] for loop in own)):.0f}",
        ])  # fmt: skip
    return f"{len(record['loops'])} of them are loops (--json lists each):\n{_aligned(rows)}"


def _single_lines(record: dict[str, Any], lines: list[dict[str, Any]]) -> str:
    usual_unit = 0.1 < record["cutoff"] < 1000
    rows = [["", "shape", *(heading for heading, *_ in _COLUMNS), "method"]]
    for core in lines:
        if core["Shape"] == "network":
            continue
        number = core["Dislocation"]
        heights = {s["Step Height"] for s in record["segments"] if s["Dislocation"] == number}
        shape = f"step of {max(heights):.4g}" if min(heights) else core["Shape"]
        rows.append([str(number), shape, *_cells(core, usual_unit)])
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
