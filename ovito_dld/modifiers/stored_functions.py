"""A parameter that is a Python function, in a saved scene. Scenes name this module.

A scene stores a function only by its name. If that fails, OVITO crashes on saving or cannot open
the scene. So the function is wrapped: the scene always opens, and the modifier says what it lost.
"""

import pickle
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

from ovito.pipeline import Pipeline

from ovito_dld.errors import DLDError, DLDWarning

_REMEDY = 'Use "uniform" or "gaussian", or a function from a module that can be imported.'
_CAUSE = "A scene cannot hold the function given as weighting."


class StoredFunction:
    """Is pickled in place of `function`, and is unpickled as it, or as `lost_function`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[bytes | None]]:
        if not _opens_elsewhere(self._function):
            try:
                warnings.warn(f"{_CAUSE} {_REMEDY}", DLDWarning, stacklevel=2)
            except DLDWarning as warning:  # Raised as an error, it would crash OVITO.
                print(warning)
        return restored_function, (_pickled(self._function),)


def restored_function(pickled: bytes | None) -> Any:
    try:
        return pickle.loads(pickled) if pickled else lost_function
    except (ImportError, AttributeError):
        return lost_function


def lost_function(*arguments: Any) -> NoReturn:
    raise DLDError(
        "This scene was saved with a Python function as weighting, which is not available here. "
        "Choose a weighting again."
    )


def require_storable(pipeline: Pipeline) -> None:
    """Raise if a scene with `pipeline` would lose a function."""
    for modifier in pipeline.modifiers:
        weighting = getattr(getattr(modifier, "delegate", modifier), "weighting", None)
        if callable(weighting) and not _opens_elsewhere(weighting):
            raise DLDError(f"{_CAUSE} {_REMEDY}")


def _opens_elsewhere(function: Callable[..., Any]) -> bool:
    return b"__main__" not in (_pickled(function) or b"__main__")


def _pickled(function: Callable[..., Any]) -> bytes | None:
    try:
        return pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
