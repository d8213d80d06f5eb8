"""What an analysis tells beside its per-particle arrays: attributes, tables and notes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ovito_dld.analysis.correspondence import Correspondence
from ovito_dld.analysis.plan import Output
from ovito_dld.measures.norms import frobenius, g_norm, sym_norm
from ovito_dld.runtime import graphs
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.types import Array, Indices, Labels, Scalars, Steps, Tensors
from ovito_dld.status import Status

Table = dict[str, Array]  # columns by name
ATOM_CLASSES = ("lattice", "fault", "core")
MISMATCHED = 0.25  # of the points; with so many inverted, the frames hardly hold the same ones
ROWS_PER_CHUNK = 2048

# The norms in the table by structure, and the outputs that each can be taken from.
_SIZES: dict[str, list[tuple[str, Callable[[Tensors], Scalars]]]] = {
    "G": [("G", frobenius), ("F2", g_norm)],
    "Sym F2": [("Sym F2", frobenius), ("F2", sym_norm)],
}


@dataclass
class Report:
    arrays: dict[str, Array]
    attributes: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)  # the names of a column's values
    notes: list[str] = field(default_factory=list)
    on_demand: dict[Output, Any] = field(
        default_factory=dict
    )  # in tiles: the F that are not stored

    def has(self, name: str) -> bool:
        return name in self.arrays

    def array(self, name: str) -> Array:
        return self.arrays[name]

    def attribute(self, name: str) -> Any:
        return self.attributes.get(name)

    def table(self, identifier: str) -> Any:
        return self.tables.get(identifier)


def describe(chosen: Correspondence, structures: Labels | None, report: Report) -> Steps[None]:
    """Add what was chosen, and what came of it."""
    crystal, attributes = chosen.crystal, report.attributes
    tally = graphs.tally(report.arrays["DLD Status"], len(Status))
    attributes["correspondence"] = chosen.name
    attributes["lattice"] = "none" if crystal is None else crystal.name
    if crystal is not None:
        attributes["lattice_constant"] = float(crystal.a)
        if crystal.hexagonal:
            attributes["c_over_a"] = float(crystal.c_over_a)
    attributes["cutoff"] = float(chosen.cutoff)
    attributes["max_angle"] = float(chosen.max_angle)
    attributes["undetermined"] = int(tally[Status.NOT_SELECTED + 1 :].sum())
    attributes["solutes"] = ", ".join(sorted(chosen.solutes)) or "none"
    if chosen.lattice is not None:
        attributes["grains"] = len(report.tables["dld-grains"]["Grain"])
        if crystal is None or not attributes["grains"]:
            del report.tables["dld-grains"], report.tables["dld-boundaries"]
        crystals = [] if crystal is None else chosen.lattice.crystals
        attributes["phases"] = ", ".join(own.name for own in crystals) or "none"
        attributes["seams"] = " ".join(str(axis + 1) for axis in chosen.seams) or "none"
        attributes["crystals"] = f"[{', '.join(own.to_json() for own in crystals)}]"
    if structures is not None:
        report.tables["dld-structures"] = yield from _by_structure(structures, report.arrays)
    if tally[Status.INVERTED] > MISMATCHED * tally.sum():
        report.notes.append(
            f"{tally[Status.INVERTED]} particles have det F ≤ 0. Check that the frame and the "
            "reference hold the same particles, with the same identifiers or in the same order."
        )
    attributes["summary"] = " ".join([_summary(attributes, tally, report.labels), *report.notes])


def _summary(attributes: dict[str, Any], tally: Indices, labels: dict[str, list[str]]) -> str:
    names = attributes.get("phases", attributes["lattice"]).split(", ")
    lattice = "No lattice" if names == ["none"] else f"{' and '.join(names)} lattice"
    lattice += "s" * (len(names) > 1)
    parts = [lattice, f"{attributes['correspondence']} correspondence"]
    parts.append(f"cutoff {attributes['cutoff']:.4g}")
    if attributes["max_angle"]:
        parts.append(f"pairing angle {attributes['max_angle']:g}°")
    if attributes.get("grains", 1) > 1:
        parts.append(f"{attributes['grains']} grains")
    if attributes.get("twinned_share"):
        planes = " and ".join(labels["Twin Plane"][1:])
        parts.append(f"{100 * attributes['twinned_share']:.3g} % of the volume in {planes} twins")
    if attributes["solutes"] != "none":
        parts.append(f"solutes of type {attributes['solutes']} left out")
    causes = [
        f"{tally[status]} {status.name.lower().replace('_', ' ')}"
        for status in Status
        if status > Status.NOT_SELECTED and tally[status]
    ]
    parts.append(f"{attributes['undetermined']} particles undetermined")
    return ", ".join(parts) + (f" ({', '.join(causes)})." if causes else ".")


def _by_structure(structures: Labels, arrays: dict[str, Array]) -> Steps[Table]:
    """Lattice atoms have the prevailing structure, fault atoms another, and core atoms none."""
    prevailing = 1 + np.bincount(structures, minlength=2)[1:].argmax()
    classes = np.where(structures == prevailing, 0, np.where(structures > 0, 1, 2))
    classes[arrays["DLD Status"] == Status.NOT_SELECTED] = 3
    table = {"Class": np.arange(3), "Count": np.bincount(classes, minlength=3)[:3]}
    for family in ("Minus", "Plus"):
        for name, sources in _SIZES.items():
            known = [
                (arrays[f"{of} {family}"], n) for of, n in sources if f"{of} {family}" in arrays
            ]
            if not known:
                continue
            sizes = yield from _sizes(*known[0])
            groups = [sizes[(classes == k) & ~np.isnan(sizes)] for k in range(3)]
            for label, statistic in (("Mean", np.mean), ("Max", np.max)):
                column = [statistic(group) if len(group) else np.nan for group in groups]
                table[f"{label} {name} {family}"] = np.array(column, dtype=float)
    return table


def _sizes(values: Tensors, norm: Callable[[Tensors], Scalars]) -> Steps[Scalars]:
    parts = yield from map_chunks(lambda a, b: norm(values[a:b]), len(values), ROWS_PER_CHUNK)
    return np.concatenate(parts)
