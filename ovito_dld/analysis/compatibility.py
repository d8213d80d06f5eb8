"""How a frame relates to its reference: the same atoms, the same unit, or the same frame."""

import numpy as np

from ovito_dld.analysis.reference import Reference
from ovito_dld.errors import DLDError
from ovito_dld.frames.frame import Frame
from ovito_dld.frames.matching import match_particles
from ovito_dld.runtime.types import Indices, Mask

LIKE_SPACINGS = 0.4, 5.0  # ratios to the lattice's spacing, wide enough for a melt or a vapour
FIRST_ROWS = 100  # which tell most frames from their reference at no cost


def match_hosts(frame: Frame, solute: Mask, reference: Reference) -> Indices:
    """As `match_particles`. Where that goes by order, it counts only the atoms of the host."""
    by_order = frame.identifiers is None or reference.frame.identifiers is None
    if not (by_order and (solute.any() or reference.solute.any())):
        return match_particles(frame, reference.frame)
    match, before = np.full(len(frame), -1), np.flatnonzero(~reference.solute)
    if len(before) == np.count_nonzero(~solute):
        match[~solute] = before
    return match


def required_match(match: Indices, frame: Frame, reference: Frame) -> Indices:
    if np.all(match < 0):
        if frame.identifiers is None or reference.identifiers is None:
            counts = f"{len(frame)} and {len(reference)}"
            cause = f"they have {counts} particles, and no identifiers in common"
        else:
            cause = "they have no particle identifier in common"
        raise DLDError(
            f"The frame and the reference cannot be matched: {cause}. Save both with the same "
            "identifiers, or for a crystal choose the ideal correspondence."
        )
    return match


def require_like_spacing(expected: float, found: float) -> None:
    if not LIKE_SPACINGS[0] < found / expected < LIKE_SPACINGS[1]:
        raise DLDError(
            f"Neighbours lie {found:.4g} apart in this frame, but {expected:.4g} in the reference "
            "lattice. Give both in the same length unit, or choose the identity correspondence."
        )


def same_configuration(frame: Frame, reference: Frame) -> bool:
    return np.array_equal(frame.cell.vectors, reference.cell.vectors) and all(
        np.array_equal(frame.positions[rows], reference.positions[rows], equal_nan=True)
        for rows in (slice(FIRST_ROWS), slice(None))
    )
