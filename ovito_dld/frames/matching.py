"""Which particle of one frame is which in another."""

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.frames.frame import Frame
from ovito_dld.runtime.storage import blocks_of, by_blocks, large_full
from ovito_dld.runtime.types import Array, Indices, Vectors

SAME_PLACE = 0.02  # of the spacing: wide enough for a file's rounding
LEAST_SHARED = 0.1  # of the points; fewer meet by chance in two unrelated meshes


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


def match_particles(frame: Frame, other: Frame) -> Indices:
    """For each particle of `frame` its index in `other`, or -1.

    Two load steps of a measured series match by where their points began. Other particles match
    by identifier if both frames have them, else by order if the counts agree.
    """
    if frame.undeformed is not None and other.undeformed is not None:
        match = _match_places(frame.undeformed, other.undeformed)
        unnumbered = frame.identifiers is None or other.identifiers is None
        if np.mean(match[frame.finite] >= 0) > LEAST_SHARED:
            return match
        if unnumbered:
            return np.full(len(frame), -1)
    ids, other_ids = frame.identifiers, other.identifiers
    count, beside = len(frame), frame.positions
    if ids is None or other_ids is None or np.array_equal(ids, other_ids):
        if count != len(other):
            return large_full(count, -1, np.int64, beside)
        return by_blocks(lambda rows: np.arange(rows.start, rows.stop), count, beside)
    if ids.dtype.kind == other_ids.dtype.kind == "i":
        low = int(min(ids.min(), other_ids.min()))
        span = int(max(ids.max(), other_ids.max())) - low + 1
        if span < 4 * (len(ids) + len(other_ids)):  # The usual case needs no sort.
            table = np.full(span, -1, dtype=np.int32)
            for rows in blocks_of(len(other)):
                table[other_ids[rows] - low] = np.arange(rows.start, rows.stop)
            return by_blocks(lambda rows: table[ids[rows] - low].astype(np.int64), count, beside)
    order = np.argsort(other_ids)
    found = order[np.minimum(np.searchsorted(other_ids, ids, sorter=order), len(other) - 1)]
    return np.where(other_ids[found] == ids, found, -1)


def _match_places(places: Vectors, others: Vectors) -> Indices:
    from scipy.spatial import KDTree  # Slow to import, and atoms do without.

    own, known = (np.flatnonzero(~np.isnan(points[:, 0])) for points in (places, others))
    tree = KDTree(others[known])
    spacing = np.median(tree.query(tree.data[:: len(known) // 500 + 1], k=2)[0][:, 1])
    gaps, nearest = tree.query(places[own])
    near = gaps <= SAME_PLACE * spacing
    near &= np.bincount(nearest[near], minlength=len(known))[nearest] == 1
    match = np.full(len(places), -1)
    match[own[near]] = known[nearest[near]]
    return match


def inverse_match(match: Indices, count: int) -> Indices:
    """The match seen from the other frame, which has `count` particles."""
    inverse = large_full(count + 1, -1, np.int64, match)  # The spare entry takes the unmatched.
    for rows in blocks_of(len(match)):
        inverse[match[rows]] = np.arange(rows.start, rows.stop)
    return inverse[:-1]


def in_matched_order(values: Array, match: Indices) -> Array:
    """Rows of `values` taken at `match`, with NaN for the unmatched."""
    taken = by_blocks(lambda rows: values.take(match[rows], axis=0), len(match), match)
    taken[match < 0] = np.nan
    return taken
