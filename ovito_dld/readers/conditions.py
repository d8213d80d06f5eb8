"""Conditions on a table's columns, such as "ZNCC>=0.9", and the points that they mask."""

import operator
import re
from collections.abc import Iterator

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.readers.roles import columns_named
from ovito_dld.runtime.types import Mask, Scalars

Named = list[tuple[str, Scalars]]  # columns with their names

_COMPARISONS = {
    "<=": operator.le, ">=": operator.ge, "!=": operator.ne, "==": operator.eq,
    "<": operator.lt, ">": operator.gt, "=": operator.eq,
}  # fmt: skip
_CONDITION = re.compile(
    rf"\s*(.+?)\s*({'|'.join(_COMPARISONS)})\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
)


def failed_points(columns: Named, failed: str, quality: str, count: int) -> Mask:
    """The points that meet a condition of `failed`, or miss one of the user's `quality`."""
    masked = np.zeros(count, dtype=bool)
    for _, outcomes in _outcomes(failed, columns):
        for met in outcomes:
            masked |= met
    for name, outcomes in _outcomes(quality, columns):
        if not outcomes:
            listed = ", ".join(repr(other) for other, _ in columns) or "none"
            raise DLDError(
                f"quality asks for the column {name!r}. Beside coordinates and displacements, "
                f"the columns of numbers are: {listed}."
            )
        masked |= ~np.all(outcomes, axis=0)
    return masked


def _outcomes(conditions: str, columns: Named) -> Iterator[tuple[str, list[Mask]]]:
    """Per condition, its column's name, and where each column of that name meets it."""
    for condition in filter(str.strip, re.split("[,;]", conditions)):
        if (match := _CONDITION.fullmatch(condition)) is None:
            raise DLDError(
                f"quality has the entry {condition.strip()!r}. Say which points to keep, as in "
                "quality='ZNCC>=0.9, sigma<0.02'."
            )
        name, compare, limit = match[1].strip("'\""), _COMPARISONS[match[2]], float(match[3])
        found = columns_named([other for other, _ in columns], name)
        yield name, [compare(columns[i][1], limit) for i in found]
