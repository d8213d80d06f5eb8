"""Which column has which role: by its usual name, or by the user's mapping."""

import re
import unicodedata
from collections.abc import Mapping

from ovito_dld.errors import DLDError
from ovito_dld.readers.table import Header
from ovito_dld.readers.text import ENCODING_REMEDY, UNDECODED
from ovito_dld.readers.units import split_unit

ROLES = ("x", "y", "z", "u", "v", "w")
REQUIRED = ("x", "y", "u", "v")
EXAMPLE = "columns='x=X0, y=Y0, u=dX, v=dY'"

# Roles to header names or column numbers from 1. An empty name switches a role off.
Columns = dict[str, str | int]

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


def assign_columns(header: Header, columns: Columns) -> dict[str, int]:
    """The index of the column for each role that the table has."""
    found = candidates(header.names, columns)
    for role, indices in found.items():
        if len(indices) > 1:
            rivals = " and ".join(f"{header.names[i]!r} (column {i + 1})" for i in indices)
            raise DLDError(
                f"line {header.line}: {rivals} could each be {role}. Choose with columns, "
                f"by name or number, as in columns='{role}={indices[0] + 1}'."
            )
        if not indices and (role in REQUIRED or columns.get(role)):
            raise no_column(header.line, header.names, role, columns)
    assigned = {role: indices[0] for role, indices in found.items() if indices}
    if len(set(assigned.values())) < len(assigned):
        raise DLDError(f"line {header.line}: columns names one column twice. Give each its own.")
    return assigned


def candidates(names: list[str], columns: Columns) -> dict[str, list[int]]:
    """For each role, the indices of the columns that could have it."""
    found = {role: _matches(names, columns[role]) for role in ROLES if role in columns}
    # A full mapping is taken as it is: stereo exports hold a pixel x, y, u, v beside a metric Z, W.
    if not all(role in columns for role in REQUIRED):
        taken = {i for indices in found.values() for i in indices}
        usual = [None if i in taken else role_of(name) for i, name in enumerate(names)]
        for role in ROLES:
            found.setdefault(role, [i for i, other in enumerate(usual) if other == role])
    return {role: found.get(role, []) for role in ROLES}


def _matches(names: list[str], wanted: str | int) -> list[int]:
    if isinstance(wanted, int):
        return [wanted - 1] if wanted <= len(names) else []
    if not wanted:
        return []
    bare = [split_unit(name)[0] for name in names]
    # Exact matches come first, since X and x can be different columns.
    for spellings, target in (
        (names, wanted),
        (bare, wanted),
        (map(fold, names), fold(wanted)),
        (map(fold, bare), fold(wanted)),
    ):
        if indices := [i for i, name in enumerate(spellings) if name and name == target]:
            return indices
    return []


def all_numbered(columns: Columns) -> bool:
    """Whether the mapping can do without a header."""
    return all(isinstance(columns.get(role), int) for role in REQUIRED)


def no_column(line: int, names: list[str], role: str, columns: Columns) -> DLDError:
    """The error for a header that lacks a role."""
    wanted = f" {columns[role]!r}" if role in columns else ""
    listed = ", ".join(repr(name) for name in names[:30]) if any(names) else f"{len(names)} columns"
    remedy = f"Give its name or its number from 1, as in {EXAMPLE}."
    if any(UNDECODED in name for name in names):
        remedy = ENCODING_REMEDY
    return DLDError(f"line {line}: there is no column{wanted} for {role} among {listed}. {remedy}")
