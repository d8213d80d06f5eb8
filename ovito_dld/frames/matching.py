"""Which particle of one frame is which in another."""

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.frames.frame import Frame
from ovito_dld.runtime.types import Array


def require_unique_identifiers(frame: Frame, name: str) -> None:
    ids = frame.identifiers
    if ids is None or np.all(ids[1:] > ids[:-1]):
        return
    ordered = np.sort(ids)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeated):
        raise DLDError(
            f"The {name} has duplicate particle identifiers, such as {repeated[0]}. Give every "
            "particle its own identifier, or remove the identifiers to match particles by order."
        )


def match_particles(frame: Frame, other: Frame) -> Array:
    """For each particle of `frame` its index in `other`, or -1.

    Particles match by identifier if both frames have them, else by order if the counts agree.
    """
    ids, other_ids = frame.identifiers, other.identifiers
    if ids is None or other_ids is None or np.array_equal(ids, other_ids):
        return np.arange(len(frame)) if len(frame) == len(other) else np.full(len(frame), -1)
    if ids.dtype.kind == other_ids.dtype.kind == "i":
        low = int(min(ids.min(), other_ids.min()))
        span = int(max(ids.max(), other_ids.max())) - low + 1
        if span < 4 * (len(ids) + len(other_ids)):  # The usual case needs no sort.
            table = np.full(span, -1)
            table[other_ids - low] = np.arange(len(other))
            return table[ids - low]
    order = np.argsort(other_ids)
    found = order[np.minimum(np.searchsorted(other_ids, ids, sorter=order), len(other) - 1)]
    return np.where(other_ids[found] == ids, found, -1)


def inverse_match(match: Array, count: int) -> Array:
    """The match seen from the other frame, which has `count` particles."""
    inverse = np.full(count + 1, -1)  # The spare entry takes the unmatched.
    inverse[match] = np.arange(len(match))
    return inverse[:-1]


def in_matched_order(values: Array, match: Array) -> Array:
    """Rows of `values` taken at `match`, with NaN for the unmatched."""
    taken = values.take(match, axis=0)
    taken[match < 0] = np.nan
    return taken
