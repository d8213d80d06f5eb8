"""The names of a deformation modifier's outputs, and how to find them again."""

from dataclasses import dataclass
from typing import Any, Protocol, cast

from ovito.data import DataCollection

from ovito_dld.errors import DLDError
from ovito_dld.ovito_tools.data import tiled_properties
from ovito_dld.ovito_tools.versions import view_of
from ovito_dld.runtime.tiling import TiledProperty
from ovito_dld.runtime.types import Array

_RANKS = {3**rank: rank for rank in range(8)}


def property_name(name: str, suffix: str) -> str:
    return f"{name} {suffix}" if suffix else name


def object_name(name: str, suffix: str) -> str:
    """The name of a table or of a set of vectors."""
    return f"{name}.{suffix}" if suffix else name


def attribute_name(name: str, suffix: str) -> str:
    return object_name(f"DLD.{name}", suffix)


class Results(Protocol):
    """The results of an analysis, wherever they are held."""

    def has(self, name: str) -> bool: ...
    def array(self, name: str) -> Array: ...
    def attribute(self, name: str) -> Any: ...
    def table(self, identifier: str) -> Any: ...


@dataclass(frozen=True)
class Outputs:
    """What one deformation modifier, and a cores modifier after it, wrote into `data`."""

    data: DataCollection
    suffix: str

    @property
    def tiled(self) -> dict[str, TiledProperty]:
        return tiled_properties(self.data)

    def has(self, name: str) -> bool:
        name = property_name(name, self.suffix)
        return name in self.data.particles or name in self.tiled

    def array(self, name: str) -> Array:
        """A particle property, with the shape (N, 3, …, 3) of its tensor."""
        if (tiled := self.tiled.get(property_name(name, self.suffix))) is not None:
            return cast(Array, tiled.values)
        values = self.data.particles.get(property_name(name, self.suffix))
        if values is None:
            raise DLDError(
                f"The property {property_name(name, self.suffix)} is missing. Switch on its "
                "output in the deformation modifier, and keep it in outputs; "
                "G Minus needs output_minus and order 2."
            )
        return view_of(values).reshape(len(values), *[3] * _RANKS[values.component_count])

    def full_name(self, name: str) -> str:
        """A user's name for a property, with the suffix if it is one of these outputs."""
        return property_name(name, self.suffix) if self.has(name) else name

    def no_property(self, name: str) -> DLDError:
        return DLDError(
            f"There is no property {name}. Switch on its output, or choose from: "
            f"{', '.join([*self.data.particles.keys(), *self.tiled])}."
        )

    def attribute(self, name: str) -> Any:
        """An attribute without its "DLD." prefix, or None."""
        return self.data.attributes.get(attribute_name(name, self.suffix))

    def table(self, identifier: str) -> Any:
        """A data table or a set of vectors, or None."""
        name = object_name(identifier, self.suffix)
        return self.data.tables[name] if name in self.data.tables else self.data.vectors.get(name)


def has_outputs(data: DataCollection) -> bool:
    return bool(_suffixes(data))


def _suffixes(data: DataCollection) -> list[str]:
    marker = attribute_name("correspondence", "")
    return [name[len(marker) + 1 :] for name in data.attributes if name.startswith(marker)]


def find_outputs(data: DataCollection, suffix: str = "") -> Outputs:
    """The outputs with `suffix`; without one, those of the last deformation modifier."""
    suffixes = _suffixes(data)
    if not suffixes or (suffix and suffix not in suffixes):
        raise DLDError(
            f"There are no deformation results{f' with the suffix {suffix}' if suffix else ''}. "
            "Put a DiscreteLocalDeformationModifier earlier in the pipeline."
        )
    return Outputs(data, suffix or suffixes[-1])
