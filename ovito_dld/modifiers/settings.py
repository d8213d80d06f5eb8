"""A modifier's panel: the parameters as traits, and the line beside its name in the pipeline."""

from dataclasses import Field, fields
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from ovito.pipeline import FileSource, ModifierInterface, Pipeline, PipelineNode
from ovito.traits import OvitoObject
from traits.api import Bool, Enum, Int, Range, Str

from ovito_dld.errors import DLDError
from ovito_dld.modifiers.stored_functions import StoredFunction
from ovito_dld.parameters import as_words, require_known

P = TypeVar("P")

# The top of the panel: what a first user needs. The other groups follow in their own order.
_FIRST_GROUPS = ("Reference", "Outputs", "Bonds", "Fit")

# These act only on paired bonds, as do all whose name begins with "output". Changing one keeps
# OVITO's `data_cache`, and with it the work on the reference.
_AFTER_PAIRING = frozenset({
    "order", "fit", "coupling_length", "weighting", "weight_length", "line_axis", "glide_normal",
    "arrow_component", "only_selected", "suffix", "single_precision",
})  # fmt: skip

# Not an attribute of the modifier: OVITO would take a change of that for an edit, and save it.
_short_infos: WeakKeyDictionary[object, str] = WeakKeyDictionary()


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


class SourceTrait(OvitoObject):
    """A file in the panel, which scripts may also set to any other source or to a pipeline."""

    def __init__(self) -> None:
        super().__init__(FileSource)

    def init_fast_validate(self) -> None:
        """Keeps `validate` in use."""

    def validate(self, owner: Any, name: str, value: Any) -> Any:
        if isinstance(value, Pipeline):
            return value.head
        if value is None or isinstance(value, PipelineNode):
            return value
        raise DLDError(
            f"{name} cannot be {value!r}. Call {name}.load(path), or give a FileSource, "
            "a StaticSource or a Pipeline."
        )


class _Modifier(ModifierInterface):
    def __init__(self, **settings: Any) -> None:
        require_known(settings, list(self.class_traits()))  # Traits would accept a misspelling.
        super().__init__(**settings)

    def get_pipeline_short_info(self, *args: Any, **kwargs: Any) -> str:
        """OVITO shows this beside the modifier's name."""
        return _short_infos.get(self, "")

    def _tell(self, outcome: str = "", notes: int = 0) -> None:
        """Sets that text. The warnings themselves are in the panel's log."""
        warned = f"⚠ {notes} warning{'s' * (notes > 1)}: " if notes else ""
        _short_infos[self] = warned + outcome

    def trait_get(self, *names: Any, **metadata: Any) -> dict[str, Any]:
        values: dict[str, Any] = super().trait_get(*names, **metadata)
        if "transient" in metadata and callable(values.get("weighting")):  # A scene is being saved.
            values["weighting"] = StoredFunction(values["weighting"])
        return values


def modifier_base(*definitions: type, **objects: tuple[str, OvitoObject]) -> Any:
    """A modifier class with one trait for each field of the dataclasses `definitions`.

    `objects` are further traits, each with the name of the parameter whose group it closes.
    """
    entries = [entry for definition in definitions for entry in fields(definition)]
    groups: dict[str, dict[str, Any]] = {group: {} for group in _FIRST_GROUPS}
    for entry in entries:
        groups.setdefault(entry.metadata["group"], {})[entry.name] = _trait(entry)
    for name, (beside, trait) in objects.items():
        group = next(group for group, members in groups.items() if beside in members)
        trait._metadata["ovito_group"] = group  # Its constructor takes no such keyword.
        groups[group][name] = trait
    traits = {name: trait for members in groups.values() for name, trait in members.items()}
    return type(ModifierInterface)("Settings", (_Modifier,), traits)


def settings_of(modifier: object, definition: type[P]) -> P:
    names = [entry.name for entry in fields(definition)]  # type: ignore[arg-type]
    return definition(**{name: getattr(modifier, name) for name in names})


def _trait(entry: Field[Any]) -> Any:
    about, default = entry.metadata, entry.default
    display = {"label": about["label"], "ovito_group": about["group"], "desc": about["help"]}
    if entry.name.startswith("output") or entry.name in _AFTER_PAIRING:
        display["ovito_invalidate_cache"] = False
    if "choices" in about:
        kind = _EnumOrFunction if about.get("functions") else Enum
        return kind(default, about["choices"], **display)
    if about.get("lists"):
        return _Words(default, **display)
    if "low" in about:
        return Range(about["low"], about.get("high"), default, **display)
    return {bool: Bool, int: Int, str: Str}[type(default)](default, **display)
