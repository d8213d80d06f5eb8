"""The particle types of a frame, by name. Two files may number the same elements differently."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ovito_dld.frames.frame import Frame
from ovito_dld.runtime.types import Mask


def types_in(frame: Frame) -> dict[str, Any]:
    """The values of `frame.types` by their names, or else by their numbers as text."""
    types = frame.types
    if types is None:
        return {}
    if types.dtype.kind in "iu" and types.min() >= 0 and types.max() < 2**16:
        values = types[:1] if types.min() == types.max() else np.flatnonzero(np.bincount(types))
    else:
        values = np.unique(types)
    return {(frame.type_names or {}).get(value) or str(value): value for value in values.tolist()}


def of_types(frame: Frame, names: Collection[str]) -> Mask:
    values = [value for name, value in types_in(frame).items() if name in names] if names else []
    return np.isin(frame.types, values) if values else np.zeros(len(frame), dtype=bool)  # type: ignore[arg-type]
