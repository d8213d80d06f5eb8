"""The per-particle outputs that a set of parameters asks for, and how each is derived."""

import itertools
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.measures import noise, strain, tensors
from ovito_dld.measures.norms import g_norm, sym_norm
from ovito_dld.pairing.paired import Family
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.types import Array


class Output(NamedTuple):
    name: str
    rank: int
    inputs: tuple[str, ...] = ()  # other outputs, or what `strain_inputs` gives
    formula: Callable[..., Array] | None = None  # of the inputs; None if a fit writes it
    dtype: type = np.float64
    labels: tuple[str, ...] = ()  # of the components, if these are no Cartesian ones

    @property
    def components(self) -> list[str]:
        names = map("".join, itertools.product("XYZ", repeat=self.rank))
        return list(self.labels or names) if self.rank else []


def families(parameters: Parameters) -> list[Family]:
    """Minus comes first: its failures and its pair counts are the ones reported."""
    wanted: dict[Family, bool] = {"Minus": parameters.output_minus, "Plus": parameters.output_plus}
    return [family for family in wanted if wanted[family]]


def plan_outputs(parameters: Parameters) -> list[Output]:
    """The outputs to store, all but the `LABELS` of a crystal. Integers always are."""
    offered = offered_outputs(parameters)
    chosen = _chosen(parameters.outputs, offered)
    dtype = np.float32 if parameters.single_precision else np.float64
    return [
        output._replace(dtype=dtype) if output.dtype is np.float64 else output
        for output in offered
        if output.name in chosen or output.dtype is not np.float64
    ]


def needed_outputs(parameters: Parameters) -> list[Output]:
    """Those to compute: the stored ones and their inputs, each after its own inputs."""
    offered = offered_outputs(parameters)
    names = {output.name for output in plan_outputs(parameters)}
    for output in reversed(offered):
        names.update(output.inputs if output.name in names else ())
    fitted = any(output.name in names for output in offered if re.match(r"F\d", output.name))
    # The status and the count of neighbours come from the fits.
    return [o for o in offered if o.name in names or (not fitted and re.match(r"F\d", o.name))]


def _chosen(setting: str, offered: list[Output]) -> set[str]:
    """The names that a user's `outputs` stands for. "G" is G Plus and G Minus."""
    words = {" ".join(word.split()).lower() for word in setting.split(",")} - {""}
    names = {output.name: output.name.lower() for output in (*offered, *LABELS)}
    if words <= {"all"}:
        return set(names)
    chosen: set[str] = set()
    for word in sorted(words):
        found = {name for name in names if names[name] in (word, f"{word} plus", f"{word} minus")}
        if not found:
            raise DLDError(
                f"outputs names {word!r}, which is not computed. Switch that output on, or choose "
                f"from: {', '.join(names)}."
            )
        chosen |= found
    return chosen


def offered_outputs(parameters: Parameters) -> list[Output]:
    """All that are switched on, each after its inputs."""
    outputs = [output for family in families(parameters) for output in _of(family, parameters)]
    if parameters.output_nye_atomman:
        outputs.append(Output("Nye atomman", 2, ("G Minus",), tensors.nye_atomman))
    if parameters.output_nye_atomsk:
        outputs.append(Output("Nye Atomsk", 2, ("G Minus",), tensors.nye_atomsk))
    if parameters.output_slip_vector:
        outputs.append(Output("Slip Vector", 1))
    if parameters.output_plastic:
        outputs += [Output("F Plastic", 2), Output("Plastic Strain", 0)]
    if parameters.robust:
        outputs.append(Output("DLD Outlier", 0, dtype=np.int32))
    return [
        *outputs,
        *(Output(name, 0, dtype=np.int32) for name in ("DLD Neighbors", "DLD Status")),
    ]


_IN_PLANE = ("XX", "YY", "XY")
LABELS = [Output(f"DLD {name}", 0, dtype=np.int32) for name in ("Grain", "Phase", "Environment")]


def _of(family: Family, parameters: Parameters) -> Iterator[Output]:
    def derived(name: str, rank: int, formula: Callable[..., Array], *orders: int) -> Output:
        return Output(f"{name} {family}", rank, tuple(f"F{d} {family}" for d in orders), formula)

    def gradient(F1: Array) -> Array:
        return tensors.distortion(F1, family)

    for d in range(1, parameters.order + 1):
        yield Output(f"F{d} {family}", d + 1, (f"F{d - 1} {family}",) * (d > 1))
        if parameters.output_residuals:
            yield Output(f"Residual F{d} {family}", 0, (f"F{d} {family}",))
        if parameters.output_gamma and d > 1:
            yield derived(f"Gamma{d}", d + 1, tensors.reduced_form, 1, d)
    if parameters.order > 1:
        yield derived("G", 2, tensors.g_tensor, 2)
    if parameters.output_sym_f2:
        yield derived("Sym F2", 3, tensors.sym_last, 2)
    if parameters.output_norms:
        yield derived("Norm G", 0, g_norm, 2)
        yield derived("Norm Sym F2", 0, sym_norm, 2)
    if parameters.output_distortion:
        yield derived("H", 2, gradient, 1)
    if parameters.output_torsion:
        yield derived("Torsion", 3, tensors.torsion, 1, 2)
    if parameters.output_curvature:
        yield derived("Curvature", 4, tensors.curvature, 1, 2, 3)
    if parameters.output_s2:
        yield Output(f"S2 {family}", 3)

    # In either family, strain and rotation lead from the reference to the current frame.
    def forward(F1: Array) -> Array:
        return F1 if family == "Plus" else strain.inverted(F1)

    def surface_strain(F1: Array, axes: Array) -> Array:
        return strain.surface_strain(forward(F1), axes)

    axes = f"axes {family}"
    if parameters.output_strain:
        yield derived("Small Strain", 2, lambda F1: strain.small_strain(gradient(F1)), 1)
        yield derived("Green Strain", 2, lambda F1: strain.green_strain(forward(F1)), 1)
        yield Output(
            f"Strain Invariants {family}", 1, (f"Small Strain {family}",), strain.invariants,
            labels=("I1", "I2", "I3"),
        )  # fmt: skip
        green = (f"Green Strain {family}", axes)
        yield Output(f"Shear Strain {family}", 0, green, strain.shear_strain)
        yield Output(
            f"Principal Strains {family}", 1, green, strain.principal_strains,
            labels=("E1", "E2", "E3"),
        )  # fmt: skip
    if parameters.output_surface_strain:
        inputs = (f"F1 {family}", axes)
        yield Output(f"Surface Strain {family}", 1, inputs, surface_strain, labels=_IN_PLANE)
        yield Output(f"Surface Normal {family}", 1, (axes,), strain.surface_normal)
    if parameters.output_noise:
        yield from _noise_of(family, parameters)
    if parameters.output_rotation:
        yield derived("Small Rotation", 1, lambda F1: strain.small_rotation(gradient(F1)), 1)
        yield derived("Rotation", 1, lambda F1: strain.rotation_vector(forward(F1)), 1)


def _noise_of(family: Family, parameters: Parameters) -> Iterator[Output]:
    inputs = (f"F1 {family}", f"noise {family}", f"axes {family}")

    def of(name: str, rank: int, formula: Callable[..., Array], *labels: str) -> Output:
        formula = partial(formula, minus=family == "Minus")
        return Output(f"Noise {name} {family}", rank, inputs, formula, labels=labels)

    yield of("F1", 2, noise.gradient_noise)
    if parameters.output_strain:
        yield of("Green Strain", 2, noise.green_strain_noise)
    if parameters.output_surface_strain:
        yield of("Surface Strain", 1, noise.surface_strain_noise, *_IN_PLANE)
