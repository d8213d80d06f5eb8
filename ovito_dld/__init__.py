"""Discrete local deformation of any order, Nye-like tensors and Burgers vectors for OVITO."""

import importlib
from typing import TYPE_CHECKING, Any

from ovito_dld.errors import DLDError, DLDWarning
from ovito_dld.status import Environment, Status

if TYPE_CHECKING:
    from ovito_dld import fields, tensors
    from ovito_dld.analysis.arrays import LocalDeformation, local_deformation
    from ovito_dld.analysis.convergence import convergence_study
    from ovito_dld.modifiers.cores import DislocationCoresModifier
    from ovito_dld.modifiers.deformation import DiscreteLocalDeformationModifier
    from ovito_dld.pictures.maps import core_map
    from ovito_dld.pictures.scenes import CoreView
    from ovito_dld.pictures.views import core_view

__all__ = [
    "CoreView",
    "DLDError",
    "DLDWarning",
    "DiscreteLocalDeformationModifier",
    "DislocationCoresModifier",
    "Environment",
    "LocalDeformation",
    "Status",
    "convergence_study",
    "core_map",
    "core_view",
    "fields",
    "local_deformation",
    "tensors",
]

# These load on first use: OVITO and Numba take a second, which `ovito-dld --help` must not.
_HOMES = {
    "DiscreteLocalDeformationModifier": "modifiers.deformation",
    "DislocationCoresModifier": "modifiers.cores",
    "LocalDeformation": "analysis.arrays",
    "convergence_study": "analysis.convergence",
    "local_deformation": "analysis.arrays",
    "core_map": "pictures.maps",
    "core_view": "pictures.views",
    "CoreView": "pictures.scenes",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        importlib.import_module(f"{__name__}.ovito_tools")  # explains a missing system library
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
