"""Which column has which role: by the user's mapping, a program's layout or its usual name."""

import itertools
import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

from ovito_dld.errors import DLDError
from ovito_dld.readers.layouts import IDENTIFIERS, LAYOUTS, Layout
from ovito_dld.readers.table import Header
from ovito_dld.readers.text import ENCODING_REMEDY, UNDECODED
from ovito_dld.readers.units import is_metric, is_pixel, is_rate, split_unit

ROLES = ("x", "y", "z", "u", "v", "w")
REQUIRED = ("x", "y", "u", "v")
EXAMPLE = "columns='x=X0, y=Y0, u=dX, v=dY'"

# Roles to header names or column numbers from 1. An empty name switches a role off.
Columns = dict[str, str | int]

_COORDINATE_FORMS = (
    "{a} {a}0 {a}ref ref{a} {a}pos pos{a} {a}position position{a} {a}coord coord{a} coor{a} "
    "{a}coordinate coordinate{a} coordinates{a} {a}undef {a}undf {a}undeformed"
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


@lru_cache(maxsize=4096)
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
    found = _in_one_kind_of_unit(candidates(header.names, columns), header.units)
    for role, indices in found.items():
        if len(indices) > 1 or (not indices and (role in REQUIRED or columns.get(role))):
            raise unclear_columns(header.line, header.names, found, columns)
    assigned = {role: indices[0] for role, indices in found.items() if indices}
    if len(set(assigned.values())) < len(assigned):
        raise DLDError(f"line {header.line}: columns names one column twice. Give each its own.")
    for i in assigned.values():
        if UNDECODED in header.names[i] + header.units[i]:
            raise DLDError(
                f"line {header.line}: the column {header.names[i]!r} has a name or unit in an "
                f"unknown encoding. {ENCODING_REMEDY}"
            )
    return assigned


def candidates(names: list[str], columns: Columns) -> dict[str, list[int]]:
    """For each role, the indices of the columns that could have it."""
    found = {role: columns_named(names, columns[role]) for role in ROLES if role in columns}
    # A full mapping is taken as it is: stereo exports hold a pixel x, y, u, v beside a metric Z, W.
    if not all(role in columns for role in REQUIRED):
        taken = {i for indices in found.values() for i in indices}
        layout = layout_of(names)
        own = {} if layout is None else _columns_of(layout, names)
        for role in ROLES:
            usual = own.get(role) or [i for i, name in enumerate(names) if role_of(name) == role]
            found.setdefault(role, [i for i in usual if i not in taken])
    return {role: found.get(role, []) for role in ROLES}


def layout_of(names: list[str], title: str = "") -> Layout | None:
    """The layout of the program that wrote these column names under this title, if one is known."""
    for layout in LAYOUTS if len(names) >= len(REQUIRED) else ():
        found = _columns_of(layout, names)
        taken = {i for indices in found.values() for i in indices}
        if (
            all(found[role] for role in REQUIRED)
            and all(set(columns_named(names, name)) - taken for name in layout.telltales)
            and re.search(layout.title, title, re.IGNORECASE)
        ):
            return layout
    return None


def _columns_of(layout: Layout, names: list[str]) -> dict[str, list[int]]:
    return {
        role: columns_named(names, name) for role, name in parse_columns(layout.columns).items()
    }


def _in_one_kind_of_unit(found: dict[str, list[int]], units: list[str]) -> dict[str, list[int]]:
    """Among rivals, the metric columns if they make a whole set; else those in pixels."""
    for wanted in (is_metric, lambda unit: not is_pixel(unit), is_pixel):
        kept = {role: [i for i in found[role] if wanted(units[i])] for role in found}
        if all(kept[role] for role in REQUIRED):
            return {role: kept[role] or found[role] for role in found}
    return found


def columns_named(names: list[str], wanted: str | int) -> list[int]:
    """The indices of the columns with this name, or with this number from 1."""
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


def unclear_columns(
    line: int, names: list[str], found: dict[str, list[int]], columns: Columns
) -> DLDError:
    """The one error for a header that lacks a role or has rivals for one, with a mapping to try."""
    lacking = [
        role for role in ROLES if not found[role] and (role in REQUIRED or columns.get(role))
    ]
    causes = [
        " and ".join(repr(names[i]) for i in indices) + f" could each be {role}"
        for role, indices in found.items()
        if len(indices) > 1
    ]
    causes += [f"there is no column {columns[r]!r} for {r}" for r in lacking if r in columns]
    if unnamed := [role for role in lacking if role not in columns]:
        causes.append(f"there is no column for {', '.join(unnamed)}")
    listed = ", ".join(map(repr, names)) if any(names) else f"{len(names)} columns"
    choice = f" among {listed}. Choose" if lacking else f". Choose among {listed}"
    remedy = f"with columns, by name or by number from 1. Try --columns '{_guess(names, found)}'"
    if set(lacking) & set("uv") and (rates := list(filter(is_rate, names))):
        remedy = (
            f"no velocity, such as {rates[0]!r}, for u or v. Export displacements, or multiply the "
            "velocities by their time step and name them u and v"
        )
    if lacking and any(UNDECODED in name for name in names):
        remedy += f". {ENCODING_REMEDY}"
    return DLDError(f"line {line}: {'; '.join(causes)}{choice} {remedy}")


def _guess(names: list[str], found: dict[str, list[int]]) -> str:
    """Each role's first candidate; for a role with none, the next column that has no other use."""
    taken = {i for indices in found.values() for i in indices}
    taken |= {i for name in IDENTIFIERS for i in columns_named(names, name)}
    spare = (i for i in itertools.count() if i not in taken)
    entries = []
    for role in (role for role in ROLES if found[role] or role in REQUIRED):
        i = (found[role] or [next(spare)])[0]
        name = split_unit(names[i])[0] if i < len(names) else ""
        plain = re.fullmatch(r"[A-Za-z][\w .-]*", name) and columns_named(names, name) == [i]
        entries.append(f"{role}={name if plain else i + 1}")
    return ",".join(entries)
