"""What a column's name says: its role and its unit."""

import re
import unicodedata
from collections.abc import Mapping

from ovito_dld.errors import DLDError

ROLES = ("x", "y", "z", "u", "v", "w")
REQUIRED = ("x", "y", "u", "v")
EXAMPLE = "columns='x=X0, y=Y0, u=dX, v=dY'"

# Roles to header names or column numbers from 1. An empty name switches a role off.
Columns = dict[str, str | int]

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12}
METRES["in"] = 0.0254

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

_COORDINATE_FORMS = (
    "{a} {a}0 {a}ref ref{a} {a}pos pos{a} {a}position position{a} {a}coord coord{a} coor{a} "
    "{a}coordinate coordinate{a} coordinates{a}"
)
_DISPLACEMENT_FORMS = (
    "{d} u{a} u{n} d{a} δ{a} delta{a} disp{a} {a}disp displ{a} {a}displ disp{d} {d}disp "
    "displacement{a} {a}displacement displacements{a} displacement{d} {d}displacement"
)
_ROLE_OF = {
    name: role
    for n, (a, d) in enumerate(zip("xyz", "uvw", strict=True), 1)
    for role, forms in ((a, _COORDINATE_FORMS), (d, _DISPLACEMENT_FORMS))
    for name in forms.format(a=a, d=d, n=n).split()
}


def fold(name: str) -> str:
    """A name without case, spacing or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def unit_named(text: str) -> str:
    """The usual spelling of a unit. An unknown one is kept as it is."""
    text = text.strip(" [](){}-")
    return _UNITS.get(unicodedata.normalize("NFKC", text).casefold(), text)


def split_unit(name: str) -> tuple[str, str]:
    """`x [mm]`, `x (mm)`, `x/mm`, `x_mm` and `x in mm` all give ("x", "mm")."""
    if match := re.fullmatch(r"(.*?)[\[({]([^\[({]*)[\])}]", name):
        return match[1].rstrip(), unit_named(match[2])
    if (match := re.fullmatch(r"(.+?)(?: in |[ _/,]+)([^ _/,]+)", name, re.IGNORECASE)) and (
        unit := unit_named(match[2])
    ) in _SPELLINGS:
        return match[1], unit
    return name, ""


def role_of(name: str) -> str | None:
    """The role that a column of this name usually has."""
    # In OVITO's own exports Position is the displaced point, not the reference.
    if name.casefold().startswith("position.") or len(name) > 80:
        return None
    return _ROLE_OF.get(fold(split_unit(name)[0]))


def format_columns(columns: Mapping[str, str | int | None]) -> str:
    """A mapping as the text that `parse_columns` reads."""
    if unknown := [role for role in columns if str(role).lower() not in ROLES]:
        raise DLDError(
            f"columns has the key {unknown[0]!r}. Its keys are x, y, z, u, v and w, "
            f"and its values are the file's columns, as in {EXAMPLE}."
        )
    return ", ".join(f"{role}={'' if name is None else name}" for role, name in columns.items())


def parse_columns(text: str) -> Columns:
    """Read `x=X0, y=Y0, u=3, v=4`."""
    columns: Columns = {}
    for entry in re.split(r"[,;](?=\s*\w+\s*=)", text.strip(" ,;")) if text.strip() else []:
        role, equals, name = (part.strip(" '\"") for part in entry.partition("="))
        role = role.lower()
        if not equals or role not in ROLES or role in columns or (not name and role in REQUIRED):
            raise DLDError(
                f"columns has the entry {entry.strip()!r}. Give each of x, y, z, u, v and w "
                f"at most once, with a name or a column number, as in {EXAMPLE}."
            )
        columns[role] = int(name) if re.fullmatch(r"-?\d+", name) else name
    if any(isinstance(column, int) and column < 1 for column in columns.values()):
        raise DLDError(f"columns={text!r} has a number below 1. The first column is number 1.")
    return columns
