"""A modifier's panel: the parameters as traits, and the line beside its name in the pipeline."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import Field, dataclass, fields
from typing import Any, TypeVar

import ovito
from ovito.data import DataCollection
from ovito.pipeline import FileSource, ModifierInterface, Pipeline, PipelineNode
from ovito.traits import OvitoObject
from traits.api import Bool, Enum, Instance, Int, Range, Str

from ovito_dld.errors import DLDError, DLDWarning
from ovito_dld.modifiers.stored_functions import StoredFunction
from ovito_dld.parameters import as_words, require_known
from ovito_dld.runtime.first_run import telling_of_compiling
from ovito_dld.runtime.types import Steps

P = TypeVar("P")

# The top of the panel: what a first user needs. The other groups follow in their own order.
_FIRST_GROUPS = ("Reference", "Outputs", "Bonds", "Fit")

# These act only on paired bonds, as do all whose name begins with "output". Changing one keeps
# OVITO's `data_cache`, and with it the work on the reference.
_AFTER_PAIRING = frozenset({
    "order", "fit", "coupling_length", "weighting", "weight_length", "line_axis", "glide_normal",
    "arrow_component", "only_selected", "suffix", "single_precision",
})  # fmt: skip


@dataclass
class _Session:
    """What a modifier remembers between evaluations. A change is no edit, and is not saved."""

    short_info: str = ""
    reference_frame: int | None = None  # which a later modifier evaluates only as its reference
    neighbor_lists: Callable[[], Any] = lambda: None  # a weak reference, for a later modifier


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
    _session = Instance(_Session, (), transient=True, private=True, visible=False, editable=False)

    def __init__(self, **settings: Any) -> None:
        require_known(settings, list(self.class_traits()))  # Traits would accept a misspelling.
        super().__init__(**settings)

    def modify(
        self,
        data: DataCollection,
        *,
        frame: int,
        input_slots: Mapping[str, Any],
        data_cache: DataCollection,
        **kwargs: Any,
    ) -> Steps[None]:
        """A subclass gives `_steps`, and a `_late_kernel` that shows if they have ever run."""
        self._session.short_info = ""
        steps = self._steps(data, frame, input_slots, data_cache)
        yield from telling_of_compiling(steps, self._late_kernel)

    def get_pipeline_short_info(self, *args: Any, **kwargs: Any) -> str:
        """OVITO shows this beside the modifier's name."""
        return str(self._session.short_info)

    def _tell(self, frame: int, outcome: str, summary: str, notes: list[str]) -> None:
        """The desktop shows what a modifier prints. Scripts get warnings, for the notes only."""
        if frame == self._session.reference_frame:
            return
        warned = f"⚠ {len(notes)} warning{'s' * (len(notes) > 1)}: " if notes else ""
        self._session.short_info = warned + outcome
        if ovito.gui_mode:
            print(summary)
        else:
            for note in notes:
                warnings.warn(note, DLDWarning, stacklevel=2)

    def trait_get(self, *names: Any, **metadata: Any) -> dict[str, Any]:
        values: dict[str, Any] = super().trait_get(*names, **metadata)
        if "transient" in metadata and callable(values.get("weighting")):  # A scene is being saved.
            values["weighting"] = StoredFunction(values["weighting"])
        return values


def upstream_sessions(slots: Mapping[str, Any]) -> Iterator[_Session]:
    """Those of this package's modifiers earlier in the pipeline, the nearest first."""
    node: Any = slots["upstream"].input_node if "upstream" in slots else None
    while hasattr(node, "modifier"):
        modifier, node = getattr(node.modifier, "delegate", node.modifier), node.input
        if isinstance(modifier, _Modifier):
            yield modifier._session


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
