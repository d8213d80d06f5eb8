"""The parameters, defined once for the modifier, the command line and the array functions.

This module imports nothing heavy, so that `--help` is instant.
"""

import difflib
import math
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from ovito_dld.errors import DLDError

MAX_ORDER = 5
MAX_WINDOW = 101  # points
_AXES = ("x", "y", "z")
LATTICE_NAMES = (
    "fcc", "bcc", "hcp", "sc", "diamond", "hexagonal diamond",
    "B2", "L12", "rock salt", "zincblende", "wurtzite",
)  # fmt: skip
_LEAST_ORDERS = {
    "output_sym_f2": 2,
    "output_norms": 2,
    "output_gamma": 2,
    "output_torsion": 2,
    "output_curvature": 3,
    "output_nye_atomman": 2,
    "output_nye_atomsk": 2,
}


def _parameter(default: Any, group: str, label: str, help: str, **limits: Any) -> Any:
    """`limits` may hold `choices`, or `low` and `high`."""
    return field(default=default, metadata={"group": group, "label": label, "help": help, **limits})


def _output(label: str, help: str) -> Any:
    return _parameter(False, "More outputs", label, help)


def _classical(label: str, help: str) -> Any:
    return _parameter(False, "Classical measures", label, help)


@dataclass(frozen=True)
class Parameters:
    """Settings of the analysis of one frame."""

    order: int = _parameter(
        2, "Fit", "Order", "the highest order of F to compute", low=1, high=MAX_ORDER
    )
    fit: str = _parameter(
        "hierarchical", "Fit", "Fit", "find F2 from F1, or both together",
        choices=("hierarchical", "coupled"),
    )  # fmt: skip
    coupling_length: float = _parameter(
        0.0, "Fit", "Coupling length",
        "weights the coupled fit's second sum; 0: the neighbour distance", low=0.0,
    )  # fmt: skip
    weighting: Any = _parameter(  # noqa: RUF009
        "uniform", "Fit", "Weighting", "the weight of a bond, by its length",
        choices=("uniform", "gaussian"), functions=True,
    )  # fmt: skip
    weight_length: float = _parameter(
        0.0, "Fit", "Weight length",
        "L in the Gaussian weight exp(-r²/2L²); 0: the neighbour distance", low=0.0,
    )  # fmt: skip
    correspondence: str = _parameter(
        "auto", "Bonds", "Correspondence", "how a bond finds its reference vector",
        choices=("auto", "identity", "lattice", "ideal"),
    )  # fmt: skip
    cutoff: float = _parameter(
        0.0, "Bonds", "Cutoff radius", "the longest bond; 0: automatic", low=0.0
    )
    max_angle: float = _parameter(
        0.0, "Bonds", "Pairing angle", "the widest angle of a pair, in degrees; 0: automatic",
        low=0.0, high=180.0,
    )  # fmt: skip
    solutes: Any = _parameter(  # noqa: RUF009
        "auto", "Bonds", "Solutes",
        "interstitial types to leave out: auto, none, or their names or numbers, as in H, C",
        lists=True,
    )  # fmt: skip
    strain_window: int = _parameter(
        0, "Measured fields", "Strain window",
        "the width of each fit, in points: 3, 5, 7, ...; 0: the nearest neighbours",
        low=0, high=MAX_WINDOW,
    )  # fmt: skip
    robust: bool = _parameter(
        False, "Measured fields", "Robust fit", "replace bad vectors by what their neighbours say"
    )
    output_surface_strain: bool = _parameter(
        False, "Measured fields", "Surface strain", "Green-Lagrange strain in a sheet's own axes"
    )
    output_noise: bool = _parameter(
        False, "Measured fields", "Noise", "the standard deviation of F1 and of the strains"
    )
    lattice: str = _parameter(
        "auto", "Ideal lattice", "Lattice", "the crystal structure",
        choices=("auto", *LATTICE_NAMES),
    )  # fmt: skip
    lattice_constant: float = _parameter(
        0.0, "Ideal lattice", "Lattice constant", "a of the ideal lattice; 0: from the data",
        low=0.0,
    )  # fmt: skip
    c_over_a: float = _parameter(
        0.0, "Ideal lattice", "c/a ratio", "of a hexagonal ideal lattice; 0: from the data",
        low=0.0,
    )  # fmt: skip
    orientation: str = _parameter(
        "", "Ideal lattice", "Orientation",
        "lattice directions along x, y and z, as in [1-10] [111] [-1-12]; empty: from the data",
    )  # fmt: skip
    outputs: Any = _parameter(  # noqa: RUF009
        "all", "Outputs", "Outputs to keep",
        "all, or the properties to store, as in G Minus, F1; fewer take less time and memory",
        lists=True,
    )  # fmt: skip
    single_precision: bool = _parameter(
        False, "Outputs", "Single precision", "store float32; the fits are still made in float64"
    )
    output_plus: bool = _parameter(True, "Outputs", "Plus family", "F and G, reference to current")
    output_minus: bool = _parameter(
        True, "Outputs", "Minus family", "F and G, current to reference"
    )
    output_sym_f2: bool = _output("Sym F2", "the part of F2 that G leaves out")
    output_norms: bool = _output("Norms", "the Frobenius norms of G and of sym F2")
    output_residuals: bool = _output("Residuals", "each fit's residual; D²min at order 1")
    output_distortion: bool = _output("Distortion", "H: F1 Plus - I, or I - F1 Minus")
    output_gamma: bool = _output("Reduced form Γ", "Γ of order 2 and up")
    output_torsion: bool = _output("Torsion", "the torsion of Γ2")
    output_curvature: bool = _output("Curvature", "the curvature of Γ2; needs order 3")
    output_s2: bool = _output("Zimmerman's S2", "the symmetric second-order fit")
    output_nye_atomman: bool = _output("Nye tensor (atomman)", "in atomman's layout and sign")
    output_nye_atomsk: bool = _output("Nye tensor (Atomsk)", "in Atomsk's layout and sign")
    output_strain: bool = _classical(
        "Strain", "small, Green-Lagrange, von Mises shear and principal strains"
    )
    output_rotation: bool = _classical("Rotation", "small and finite rotation vectors")
    output_plastic: bool = _classical(
        "Plastic strain", "and the slip on each system; needs the same atoms in the reference"
    )
    output_slip_vector: bool = _classical("Slip vector", "needs the same atoms in the reference")
    output_disregistry: bool = _classical(
        "Disregistry", "a table, across the most slipped plane; needs the same atoms"
    )
    output_arrows: bool = _classical("Differential displacements", "arrows between neighbours")
    line_axis: str = _parameter(
        "z", "Classical measures", "Line axis",
        "the dislocation line, for the arrows and the disregistry", choices=_AXES,
    )  # fmt: skip
    glide_normal: str = _parameter(
        "y", "Classical measures", "Glide plane normal", "for the disregistry", choices=_AXES
    )
    arrow_component: str = _parameter(
        "auto", "Classical measures", "Arrow component",
        "the component that the arrows show; auto: the largest", choices=("auto", *_AXES),
    )  # fmt: skip

    def __post_init__(self) -> None:
        for name in ("solutes", "outputs"):
            object.__setattr__(self, name, as_words(getattr(self, name)))
        for entry in fields(self):
            _check(entry.name, getattr(self, entry.name), entry.default, dict(entry.metadata))
        if not (self.output_plus or self.output_minus):
            raise DLDError("Both families are switched off. Set output_plus or output_minus.")
        if self.fit == "coupled" and self.order < 2:
            raise DLDError("The coupled fit finds F1 and F2 together. Set order to 2 or more.")
        if self.strain_window and (self.strain_window < 3 or self.strain_window % 2 == 0):
            raise DLDError(
                f"strain_window cannot be {self.strain_window}. A window is centred on its point: "
                "give an odd number from 3 on, or 0."
            )
        if self.strain_window and self.cutoff:
            raise DLDError("strain_window and cutoff both set the neighbourhood. Set one to 0.")
        for name, least in _LEAST_ORDERS.items():
            if getattr(self, name) and self.order < least:
                raise DLDError(f"{name} needs F{least}. Set order to {least}, or switch it off.")
        if (self.output_nye_atomman or self.output_nye_atomsk) and not self.output_minus:
            raise DLDError("The Nye tensor comes from the minus family. Set output_minus.")
        if self.output_disregistry and self.line_axis == self.glide_normal:
            raise DLDError("The line lies in its glide plane. Change line_axis or glide_normal.")


@dataclass(frozen=True)
class PipelineParameters:
    """Settings that only a pipeline has."""

    reference_frame: int = _parameter(
        0, "Reference", "Reference frame", "the frame to compare with"
    )
    use_frame_offset: bool = _parameter(
        False, "Reference", "Relative to current frame", "use the frame offset instead"
    )
    frame_offset: int = _parameter(
        -1, "Reference", "Frame offset", "the reference frame minus the current frame"
    )
    only_selected: bool = _parameter(
        False, "Outputs", "Only selected", "the others get NaN, but still serve as neighbours"
    )
    suffix: str = _parameter("", "Outputs", "Name suffix", "added to the name of every output")


@dataclass(frozen=True)
class CoreParameters:
    """Settings of the search for dislocations."""

    ramp_width: float = _parameter(
        0.0, "Cores", "Window ramp",
        "the width of the ring in which a Burgers vector is measured; 0: automatic", low=0.0,
    )  # fmt: skip
    voxel_size: float = _parameter(
        0.0, "Cores", "Voxel size", "of a grid that holds the Nye tensor; 0: no grid", low=0.0
    )
    color_lines: str = _parameter(
        "family", "Cores", "Colour lines by", "what the colours of the lines show",
        choices=("family", "system", "character"),
    )  # fmt: skip
    plain_names: bool = _parameter(
        False, "Cores", "Names without slashes",
        "spell 1/6<112> as 1_6<112> in attribute names, as NetCDF and Time averaging need",
    )  # fmt: skip
    source: str = _parameter(
        "", "Cores", "Source suffix",
        "the name suffix of the deformation outputs to use; empty: the latest",
    )  # fmt: skip


def as_words(value: Any) -> Any:
    """A number or a list of names as the text that a panel holds. Anything else stays as it is."""
    if isinstance(value, list | tuple | set | frozenset):
        return "".join(f"{word}, " for word in sorted(map(str, value))).rstrip() or "none"
    return str(value) if isinstance(value, Integral) else value


def parameters_from(settings: dict[str, Any]) -> Parameters:
    """Parameters from a user's keywords."""
    require_known(settings, [entry.name for entry in fields(Parameters)])
    return Parameters(**settings)


def require_known(settings: dict[str, Any], known: list[str]) -> None:
    for name in settings.keys() - known:
        close = difflib.get_close_matches(name, known, 1)
        remedy = f"Did you mean {close[0]}?" if close else "docs/reference.md lists them all."
        raise DLDError(f"There is no parameter {name}. {remedy}")


def _check(name: str, value: Any, default: Any, limits: dict[str, Any]) -> None:
    if "choices" in limits:
        valid = isinstance(value, str) and value in limits["choices"]
        if not valid and not (limits.get("functions") and callable(value)):
            raise DLDError(
                f"{name} cannot be {value!r}. Choose from: {', '.join(limits['choices'])}."
            )
    elif "low" in limits:
        low, high = limits["low"], limits.get("high", math.inf)
        whole = isinstance(default, int)
        number: Any = value if isinstance(value, Integral if whole else Real) else math.nan
        if not (low <= number <= high and math.isfinite(number)):
            span = f"from {low:g} to {high:g}" if high < math.inf else f"of {low:g} or more"
            raise DLDError(
                f"{name} cannot be {value!r}. Give a {'whole ' if whole else ''}number {span}."
            )
    elif isinstance(default, str) and not isinstance(value, str):
        raise DLDError(f"{name} cannot be {value!r}. Give it as text.")
