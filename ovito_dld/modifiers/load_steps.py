"""A series of displacement tables: each load step brings its own reference points."""

from dataclasses import replace
from typing import Any

import numpy as np
from ovito.data import DataCollection

from ovito_dld.analysis.correspondence import Comparison
from ovito_dld.analysis.reference import prepare_reference
from ovito_dld.errors import DLDError
from ovito_dld.frames.frame import Frame
from ovito_dld.neighborhoods.by_order import NeighborLists
from ovito_dld.ovito_tools.data import frame_of
from ovito_dld.ovito_tools.versions import view_of
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.tiling import Tiling
from ovito_dld.runtime.types import Steps, Vectors

_KIND = "DisplacementTable.frame"  # "reference", "displaced", or "step" if it stands alone
_CACHE = "dld-load-step"


def is_load_step(data: DataCollection) -> bool:
    return _KIND in data.attributes


def has_own_reference(modifier: Any, data: DataCollection, slot: str | None) -> bool:
    """Whether `data` is a load step, for which the user has chosen no other reference."""
    chosen = slot == "reference" or modifier.use_frame_offset or modifier.reference_frame
    return is_load_step(data) and not chosen and modifier.correspondence != "ideal"


def own_reference_frame(data: DataCollection, frame: int) -> int:
    """The frame that holds the reference points of a load step."""
    return frame - (data.attributes[_KIND] == "displaced")


def matchable_frame(
    data: DataCollection, name: str = "current frame", tiling: Tiling | None = None
) -> Frame:
    """`frame_of`; but a load step keeps where its points began, and drops mere row numbers."""
    frame = frame_of(data, name, tiling)
    if not is_load_step(data):
        return frame
    numbered = data.attributes["DisplacementTable.identifiers"] == "file"
    identifiers = frame.identifiers if numbered else None
    return replace(frame, undeformed=_undeformed(data), identifiers=identifiers)


def own_comparison(
    data: DataCollection, frame: int, slots: Any, parameters: Parameters, cache: DataCollection
) -> Steps[Comparison]:
    """A comparison with the step's own reference points. Steps that share them share the work."""
    yield "Reading the reference"
    if data.attributes[_KIND] == "step":
        before = data.clone()
        before.particles_.positions_[...] = _undeformed(data)
    else:
        number = own_reference_frame(data, frame)
        before = data if number == frame else slots["upstream"].compute(number)
    reference = frame_of(before, "reference")
    comparison: Comparison | None = cache.attributes.get(_CACHE)
    if comparison is None or not _same_points(comparison, reference):
        prepared = yield from prepare_reference(reference, parameters)
        comparison = cache.attributes[_CACHE] = Comparison(parameters, NeighborLists(), prepared)
    return comparison


def _undeformed(data: DataCollection) -> Vectors:
    positions = view_of(data.particles.positions).copy()
    if data.attributes[_KIND] == "reference":
        return positions
    if "Displacement" not in data.particles:
        raise DLDError(
            "This load step has lost its Displacement property, which leads back to its reference "
            "points. Keep that property until after the deformation modifier."
        )
    return positions - view_of(data.particles["Displacement"])


def _same_points(comparison: Comparison, frame: Frame) -> bool:
    assert comparison.reference is not None
    known = comparison.reference.frame
    return np.array_equal(known.positions, frame.positions, equal_nan=True) and np.array_equal(
        np.asarray(known.identifiers), np.asarray(frame.identifiers)
    )
