"""The particle properties that a picture shows, with their units."""

import re
from dataclasses import dataclass

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.ovito_tools.data import name_of_type
from ovito_dld.ovito_tools.outputs import Outputs
from ovito_dld.ovito_tools.versions import view_of
from ovito_dld.runtime.types import Indices, Scalars

RIVAL = 0.25  # of the strongest component: a weaker one gets no panel by default
ROUNDING = 1e-6  # the least span of a colour scale, with the bond as the unit of length
LARGE_VIEW, LARGE_QUANTILE = 5000, 0.995  # in more atoms than this, the largest values are left out
# The scale of a measured field.
TAILS = 0.01  # of the values, left out at either end
FENCE = 3.0  # interquartile ranges beyond a quartile: Tukey's far outliers
LEAST_SPAN = 0.01  # of the values' size, so that a uniform field has one colour
TWO_SIDED = 0.25  # the ratio of the two ends from which the scale is centred on zero

_POWERS = {-4: "⁻⁴", -3: "⁻³", -2: "⁻²", -1: "⁻¹", 1: "", 2: "²"}
_LENGTH_POWERS = [
    (r"(Norm )?(G |Sym F2)|Torsion|S2|Nye", -1),
    (r"Curvature|DLD Density", -2),
    (r"Slip Vector|Displacement|Position", 1),
]


@dataclass(frozen=True)
class Quantity:
    """One component of a particle property."""

    name: str  # as OVITO's colour coding takes it
    values: Scalars  # or labels
    neutral: float  # its value in a perfect crystal: 1 on the diagonal of F1, else 0
    power: int  # of length, in its unit
    signed: bool
    categories: dict[int, tuple[str, tuple[float, ...]]]  # names and colours, if it holds types

    @property
    def base(self) -> str:
        """The name of the whole property."""
        return self.name.partition(".")[0]

    def unit(self, length_unit: str) -> str:
        power = _POWERS.get(self.power, f"^{self.power}")
        return f"{length_unit}{power}" if self.power and length_unit else ""


def quantities_named(outputs: Outputs, name: str) -> list[Quantity]:
    """One component such as "G Minus.XZ", or all of a property."""
    particles = outputs.data.particles
    base, _, wanted = name.partition(".")
    found = outputs.full_name(base)
    if found not in particles:
        raise outputs.no_property(base)
    source = particles[found]
    components = list(source.component_names) or [""]
    if wanted and wanted.upper() not in map(str.upper, components):
        remedy = f"Choose from: {', '.join(components)}." if components[0] else "Leave it out."
        raise DLDError(f"{base} has no component {wanted}. {remedy}")
    columns = view_of(source).reshape(len(source), -1)
    if re.search(r" (Plus|Minus)\b|^Nye ", base):  # Where one fit has failed, the others are poor.
        columns = np.where(outputs.array("DLD Status")[:, None] == 0, columns, np.nan)
    return [
        Quantity(
            f"{found}.{component}" if component else found,
            columns[:, k],
            float(base.startswith(("F1 ", "F Plastic")) and component in ("XX", "YY", "ZZ")),
            _length_power(base),
            columns.dtype.kind == "f"
            and not base.startswith(
                ("DLD Density", "Norm", "Residual", "Noise", "Shear Strain", "Plastic Strain")
            ),
            {t.id: (name_of_type(t) or str(t.id), tuple(t.color)) for t in source.types},
        )
        for k, component in enumerate(components)
        if wanted.upper() in ("", component.upper())
    ]


def default_candidates(outputs: Outputs) -> list[Quantity]:
    """G where it shows dislocations; under the identity correspondence, F1."""
    names = ["G Minus", "G Plus", "F1 Plus", "F1 Minus"]
    if outputs.attribute("correspondence") == "identity":
        names = names[2:]
    return quantities_named(outputs, next((name for name in names if outputs.has(name)), names[0]))


def strongest(candidates: list[Quantity], atoms: Indices, most: int) -> list[Quantity]:
    """Those that stand out at `atoms`, strongest first."""
    sizes = np.array([np.nansum((q.values[atoms] - q.neutral) ** 4) ** 0.25 for q in candidates])
    return [
        candidates[k]
        for k in np.argsort(-sizes, kind="stable")[:most]
        if sizes[k] >= RIVAL * sizes.max()
    ]


def color_limit(quantity: Quantity, atoms: Indices, length: float) -> float:
    """The end of a colour scale. Neither rounding errors nor a large field's outliers set it."""
    sizes = np.abs(quantity.values[atoms] - quantity.neutral)
    sizes = sizes[np.isfinite(sizes)]
    limit = np.quantile(sizes, LARGE_QUANTILE) if len(sizes) > LARGE_VIEW else sizes.max(initial=0)
    return max(float(limit), ROUNDING * length**quantity.power)


def usual_range(
    quantity: Quantity, rows: Indices, length: float, size: float = 0.0
) -> tuple[float, float]:
    """The ends of a colour scale for a measured field, which its outliers do not set.

    `size` is that of the tensor's largest component, beside which a tiny one should look blank.
    """
    values = quantity.values[rows] - quantity.neutral
    values = values[np.isfinite(values)]
    low, first, third, high = np.quantile(
        values if len(values) else [0.0], [TAILS, 0.25, 0.75, 1 - TAILS]
    )
    low, high = (
        max(low, first - FENCE * (third - first)),
        min(high, third + FENCE * (third - first)),
    )
    middle = (low + high) / 2
    half = max(
        high - middle, LEAST_SPAN * max(abs(middle), size), ROUNDING * length**quantity.power
    )
    low, high = middle - half, middle + half
    if min(-low, high) > TWO_SIDED * max(-low, high):
        return -max(-low, high), max(-low, high)
    return low, high


def length_unit_of(outputs: Outputs, given: str | None) -> str:
    if given is not None:
        return given
    attributes = outputs.data.attributes
    return str(attributes.get("DisplacementTable.unit", attributes.get("PointTable.unit", "Å")))


def d111(outputs: Outputs) -> float:
    """The spacing of {111} planes, or in a hexagonal lattice of the basal planes."""
    a, c_over_a = outputs.attribute("lattice_constant"), outputs.attribute("c_over_a")
    if a is None:
        raise DLDError("Scaling by d111 needs a crystal, and this is none. Leave the scaling out.")
    return float(a * c_over_a / 2 if c_over_a else a / 3**0.5)


def _length_power(name: str) -> int:
    if order := re.match(r"Residual F(\d)", name):
        return 2 * (2 - int(order[1]))
    if order := re.match(r"(?:F|Gamma)(\d) ", name):
        return 1 - int(order[1])
    return next((power for pattern, power in _LENGTH_POWERS if re.match(pattern, name)), 0)
