"""Units of length: their spellings, and the conversion between columns."""

import re
import unicodedata

from ovito_dld.errors import DLDError

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12}
_METRES["in"] = 0.0254

_SPELLINGS = {
    "m": "m meter metre",
    "cm": "cm centimeter centimetre",
    "mm": "mm millimeter millimetre",
    "µm": "μm um micron micrometer micrometre",
    "nm": "nm nanometer nanometre",
    "Å": "å angstrom ångström",
    "pm": "pm picometer picometre",
    "in": "in inch inche",
    "pixel": "px pix pixel",
    "voxel": "vox voxel",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_UNITS |= {word + "s": unit for word, unit in _UNITS.items() if len(word) > 3}


def unit_named(text: str) -> str:
    """The usual spelling of a unit. An unknown one is kept as it is."""
    text = text.strip(" [](){}-")
    return _UNITS.get(unicodedata.normalize("NFKC", text).casefold(), text)


def split_unit(name: str) -> tuple[str, str]:
    """`x [mm]`, `x (mm)`, `x/mm`, `x_mm` and `x in mm` all give ("x", "mm")."""
    if match := re.fullmatch(r"(.*?)[\[({]([^\[({]*)[\])}]", name):
        return match[1].rstrip(), unit_named(match[2])
    if match := re.fullmatch(r"(.+?)[ _]+(\w+ ?/ ?(?:[mµu]?s|sec|frame|dt))", name, re.IGNORECASE):
        return match[1], match[2]
    if (match := re.fullmatch(r"(.+?)(?: in |[ _/,]+)([^ _/,]+)", name, re.IGNORECASE)) and (
        unit := unit_named(match[2])
    ) in _SPELLINGS:
        return match[1], unit
    return name, ""


def unit_in_title(title: str) -> str:
    """The unit that a line such as GOM's `# Units: length:mm` gives all lengths, or ""."""
    match = re.search(r"\bUnits: *length: *(\w+)", title, re.IGNORECASE)
    return unit_named(match[1]) if match else ""


def is_metric(unit: str) -> bool:
    """Whether a unit is a length on the lattice."""
    return unit in _METRES


def is_rate(name: str) -> bool:
    """Whether a column's name or unit is that of a velocity."""
    bare, unit = split_unit(name)
    return "/" in unit or bool(re.search(r"vel|speed|^v_?[xyz]$", bare, re.IGNORECASE))


def is_pixel(unit: str) -> bool:
    """Whether a unit is a length in the image."""
    return unit in ("pixel", "voxel")


def common_unit(units: dict[str, str], line: int) -> tuple[str, dict[str, float], list[str]]:
    """The unit of x, the factor that converts each role's column to it, and any assumption."""
    stated = [unit for unit in units.values() if unit]
    listed = ", ".join(f"{role} in {unit or 'no unit'}" for role, unit in units.items())
    if any("/" in unit or unit.endswith(("-1", "⁻¹", "%")) for unit in stated):
        raise DLDError(
            f"line {line}: the columns are not all lengths ({listed}). "
            "Export displacements, not velocities or strains."
        )
    if len({unit.casefold() for unit in stated}) <= 1:
        notes = []
        if 0 < len(stated) < len(units):
            notes.append(
                f"line {line}: only some columns state a unit ({listed}), so all are taken to be "
                f"in {stated[0]}. Give each its unit in the header."
            )
        return next(iter(stated), ""), dict.fromkeys(units, 1.0), notes
    if not all(map(is_metric, units.values())):
        raise DLDError(
            f"line {line}: the units cannot be converted into each other ({listed}). "
            "Export coordinates and displacements in one unit, or choose others with columns."
        )
    factors = {role: _METRES[unit] / _METRES[units["x"]] for role, unit in units.items()}
    return units["x"], factors, []
