"""The parameters as traits, from which OVITO builds a modifier's panel."""

from dataclasses import Field, fields
from typing import Any, TypeVar

from ovito.pipeline import ModifierInterface
from traits.api import Bool, Enum, Int, Range, Str

from ovito_dld.parameters import as_words, require_known

P = TypeVar("P")


class _EnumOrFunction(Enum):
    """A choice in the panel, which scripts may also set to a function."""

    def init_fast_validate(self, *args: Any) -> None:
        """Keeps `validate` in use."""

    def validate(self, owner: Any, name: str, value: Any) -> Any:
        return value if callable(value) else super().validate(owner, name, value)


class _Words(Str):
    """Text in the panel, which scripts may also set to a number or a list."""

    fast_validate = None

    def validate(self, owner: Any, name: str, value: Any) -> Any:
        return super().validate(owner, name, as_words(value))


class _Checked(ModifierInterface):
    def __init__(self, **settings: Any) -> None:
        require_known(settings, list(self.class_traits()))  # Traits would accept a misspelling.
        super().__init__(**settings)


def modifier_base(*definitions: type) -> Any:
    """A modifier class with one trait for each field of the dataclasses `definitions`."""
    entries = [entry for definition in definitions for entry in fields(definition)]
    groups = [entry.metadata["group"] for entry in entries]
    entries.sort(key=lambda entry: groups.index(entry.metadata["group"]))
    traits = {entry.name: _trait(entry) for entry in entries}
    return type(ModifierInterface)("Settings", (_Checked,), traits)


def settings_of(modifier: object, definition: type[P]) -> P:
    names = [entry.name for entry in fields(definition)]  # type: ignore[arg-type]
    return definition(**{name: getattr(modifier, name) for name in names})


def _trait(entry: Field[Any]) -> Any:
    about, default = entry.metadata, entry.default
    display = {"label": about["label"], "ovito_group": about["group"], "desc": about["help"]}
    if "choices" in about:
        kind = _EnumOrFunction if about.get("functions") else Enum
        return kind(default, about["choices"], **display)
    if about.get("lists"):
        return _Words(default, **display)
    if "low" in about:
        return Range(about["low"], about.get("high"), default, **display)
    return {bool: Bool, int: Int, str: Str}[type(default)](default, **display)
