"""The modifier that writes F and G. Saved scenes name this module, so it must not move."""

import weakref
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ovito.data import DataCollection
from ovito.pipeline import FileSource
from ovito.traits import OvitoObject
from ovito.vis import VectorVis

from ovito_dld.analysis.correspondence import Comparison
from ovito_dld.analysis.frame_analysis import analyze_frame, require_room
from ovito_dld.analysis.plan import LABELS, plan_outputs
from ovito_dld.analysis.reference import prepare_reference
from ovito_dld.errors import DLDError
from ovito_dld.fits.least_squares import FIT_KERNEL
from ovito_dld.modifiers import load_steps
from ovito_dld.modifiers.record import record_attributes
from ovito_dld.modifiers.settings import SourceTrait, modifier_base, settings_of, upstream_sessions
from ovito_dld.modifiers.writer import Writer
from ovito_dld.neighborhoods.by_order import NeighborLists
from ovito_dld.ovito_tools.data import particle_values
from ovito_dld.ovito_tools.structures import structures_in
from ovito_dld.parameters import Parameters, PipelineParameters
from ovito_dld.runtime.tiling import Tiling
from ovito_dld.runtime.types import Mask, Steps

_CACHE = "dld-comparison"
_ARROWS = OvitoObject(
    VectorVis,
    title="Differential displacements",
    alignment=VectorVis.Alignment.Center,
    color=(0.0, 0.0, 0.0),
    width=0.12,
)
_Settings: Any = modifier_base(
    Parameters,
    PipelineParameters,
    reference=("reference_frame", SourceTrait()),
    arrows_vis=("output_arrows", _ARROWS),
)


class DiscreteLocalDeformationModifier(_Settings):
    """Writes the discrete local deformation F1, F2, … and the Nye-like tensors G.

    The defaults suit most input::

        pipeline.modifiers.append(DiscreteLocalDeformationModifier())
        pipeline.modifiers.append(ColorCodingModifier(property="G Minus.XZ"))

    The reference is frame 0, or the ideal lattice for a lone snapshot. For a separate file,
    call `modifier.reference.load(path)`; `reference` may also be set to a `StaticSource` or a
    `Pipeline`. `ovito_dld.parameters` describes every parameter.
    """

    def input_caching_hints(
        self, frame: int, *, input_slots: Mapping[str, Any], **kwargs: Any
    ) -> dict[str, list[int]]:
        hints = {name: [frame] if name == "upstream" else [] for name in input_slots}
        slot, number = self._reference_at(frame, input_slots)
        if slot is not None and 0 <= number < _frame_count(input_slots, slot, frame):
            hints[slot].append(number)
        for session in upstream_sessions(input_slots):  # Their notes on that frame would mislead.
            session.reference_frame = number if slot == "upstream" and number != frame else None
        return hints

    _late_kernel = staticmethod(FIT_KERNEL)

    def _steps(
        self,
        data: DataCollection,
        frame: int,
        input_slots: Mapping[str, Any],
        data_cache: DataCollection,
    ) -> Steps[None]:
        parameters = settings_of(self, Parameters)
        current, selection = load_steps.matchable_frame(data), self._selection(data)
        require_room(current, parameters)
        names = [output.name for output in (*plan_outputs(parameters), *LABELS)]
        writer = Writer(data, self.suffix, names, marker="correspondence")
        slot, number = self._reference_at(frame, input_slots)
        if load_steps.has_own_reference(self, data, slot):
            number = load_steps.own_reference_frame(data, frame)
            steps = load_steps.own_comparison(data, frame, input_slots, parameters, data_cache)
        else:
            steps = self._comparison(parameters, frame, input_slots, data_cache, current.tiling)
        comparison = replace((yield from steps), parameters=parameters)
        structures = structures_in(data)
        report = yield from analyze_frame(
            comparison, current, writer.allocate, structures, selection
        )
        if comparison.reference is not None:
            report.attributes["reference_frame"] = number
        self._session.neighbor_lists = weakref.ref(comparison.neighbor_lists)
        writer.attributes(report.attributes | record_attributes(data, parameters))
        writer.offer(report.on_demand)
        for identifier, columns in report.tables.items():
            if identifier == "dld-arrows":
                rows = slice(None) if selection is None else selection[columns["Pair"]].all(axis=1)
                writer.arrows({name: columns[name][rows] for name in columns}, self.arrows_vis)
            else:
                writer.table(identifier, columns, report.labels)
        self._tell(frame, _outcome(report.attributes), report.attributes["summary"], report.notes)
        yield report.attributes["summary"]

    def _selection(self, data: DataCollection) -> Mask | None:
        if not self.only_selected:
            return None
        if (selection := particle_values(data, "Selection")) is None:
            raise DLDError(
                "Only selected particles are to be analysed, but there is no selection. "
                "Add a selection modifier before this one, or switch only_selected off."
            )
        return selection != 0

    def _reference_at(self, frame: int, slots: Mapping[str, Any]) -> tuple[str | None, int]:
        """The input slot that holds the reference, if any does, and the frame there."""
        number = frame + self.frame_offset if self.use_frame_offset else self.reference_frame
        if self.reference.source_path if isinstance(self.reference, FileSource) else self.reference:
            return "reference", number
        alone = "upstream" not in slots or _frame_count(slots, "upstream", frame) < 2
        if self.correspondence == "ideal" or (
            self.correspondence == "auto" and alone and not number
        ):
            return None, number
        return "upstream", number

    def _comparison(
        self,
        parameters: Parameters,
        frame: int,
        slots: Mapping[str, Any],
        cache: DataCollection,
        tiling: Tiling | None,
    ) -> Steps[Comparison]:
        """The work that frames share. OVITO clears `cache` when an input or the pairing changes."""
        slot, number = self._reference_at(frame, slots)
        key = slot and (slot, number)
        known, comparison = cache.attributes.get(_CACHE, (None, None))
        if comparison is not None and known == key:
            return comparison
        neighbor_lists = NeighborLists() if comparison is None else comparison.neighbor_lists
        comparison = Comparison(parameters, neighbor_lists, separate=slot == "reference")
        if slot is not None:
            frames = _frame_count(slots, slot, frame)
            if not 0 <= number < frames:
                source = "reference file" if slot == "reference" else "trajectory"
                remedy = "frame_offset or the frame" if self.use_frame_offset else "reference_frame"
                raise DLDError(
                    f"Reference frame {number} does not exist: the {source} has frames 0 to "
                    f"{frames - 1}. Change {remedy}."
                )
            yield "Reading the reference"
            before = slots[slot].compute(number)
            if slot == "upstream" and (before.particles is None or not before.particles.count):
                raise DLDError(
                    f"An earlier modifier leaves no particles in frame {number}, which is the "
                    "reference. The fits need each atom's neighbours: delete atoms only after "
                    "this modifier, or select them and set only_selected."
                )
            yield 0.0
            comparison.reference = yield from prepare_reference(
                load_steps.matchable_frame(before, "reference", tiling),
                parameters,
                structures_in(before),
            )
        cache.attributes[_CACHE] = key, comparison
        return comparison


def _outcome(attributes: dict[str, Any]) -> str:
    """The summary in a few words: "fcc, lattice, 12 undetermined"."""
    words = [attributes.get("lattice"), attributes["correspondence"]]
    words.append(attributes["undetermined"] and f"{attributes['undetermined']} undetermined")
    return ", ".join(word for word in words if word and word != "none")


def _frame_count(slots: Mapping[str, Any], slot: str, frame: int) -> int:
    """While OVITO is still scanning a file, it may compute a frame that it has not counted yet."""
    return int(max(slots[slot].num_frames, frame + 1 if slot == "upstream" else 0))
