"""From paired bonds to the outputs: the fits order by order, and what is derived from them.

An order needs the one below it at the neighbours, so that is held for all points. The highest
order and the derived measures are made chunk by chunk, and only the chosen ones are stored.
"""

import numpy as np

from ovito_dld.analysis.measured_fields import strain_inputs
from ovito_dld.analysis.plan import Output, families, needed_outputs
from ovito_dld.analysis.report import ROWS_PER_CHUNK, Report
from ovito_dld.fits.least_squares import Fit, Weight, fit_differences, fit_pairs
from ovito_dld.pairing.paired import Family, PairedBonds, Pairing
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.storage import large_empty
from ovito_dld.runtime.tiling import map_points
from ovito_dld.runtime.types import Array, Labels, Steps


def weight_of(parameters: Parameters, spacing: float) -> Weight:
    if callable(parameters.weighting):
        return parameters.weighting
    length = parameters.weight_length or spacing
    if parameters.weighting == "gaussian":
        return lambda distances: np.exp(-0.5 * (distances / length) ** 2)
    return None


def fitted_orders(parameters: Parameters) -> dict[Family, int]:
    """The families that the outputs need, and the highest order of each."""
    names = {output.name for output in needed_outputs(parameters)}
    orders = {
        family: sum(f"F{order} {family}" in names for order in range(1, parameters.order + 1))
        for family in families(parameters)
    }
    least = 2 if parameters.fit == "coupled" else 1
    return {family: max(order, least) for family, order in orders.items() if order}


def fill_tensors(
    pairing: Pairing, parameters: Parameters, report: Report, name: str = ""
) -> Steps[None]:
    """Fill the floating-point arrays of `report`, its status and its count of neighbours.

    The fits go to the workers of a tiled frame only if they have a `name`, as in `map_points`.
    """
    orders, weight = fitted_orders(parameters), weight_of(parameters, pairing.spacing)
    fields = _Fields(report.arrays, needed_outputs(parameters), weight, name)
    status = report.arrays["DLD Status"]
    # A family's failures are reported only where those before it have none.
    statuses = {
        family: status
        if family == families(parameters)[0]
        else large_empty(len(status), np.int32, status)
        for family in families(parameters)
    }
    for own in statuses.values():
        own[:] = pairing.status
    for family in statuses:
        fields.whole |= yield from strain_inputs(pairing, family, parameters, weight)
    highest = max(orders.values())
    fused = parameters.fit != "coupled" or highest > 2
    for order in range(1, highest + 1):
        yield f"Fitting F{order}"
        paired = {}
        for family in (family for family in orders if order <= orders[family]):
            paired[family] = yield from pairing.paired(family, order)
        yield from fields.fit(paired, order, statuses, last=fused and order == highest)
        for family in paired if order == 2 and parameters.fit == "coupled" else ():
            yield from _couple(pairing, family, parameters, fields, statuses[family], report)
    for family in (family for family in statuses if f"S2 {family}" in report.arrays):
        from ovito_dld.fits.symmetric import fit_symmetric

        yield f"Fitting S2 {family}"
        values = fields.held(f"S2 {family}", 3)
        yield from fit_symmetric(pairing, family, weight, values, statuses[family])
        report.arrays[f"S2 {family}"][...] = values
    for other in [*statuses.values()][1:]:
        np.copyto(status, other, where=status == 0)
    if not fused:
        yield "Deriving measures"
        yield from map_chunks(
            lambda a, b: fields.finish(slice(a, b), {}), len(status), ROWS_PER_CHUNK
        )


class _Fields:
    """The values of one frame. They are computed in float64, whatever is stored."""

    def __init__(
        self, stored: dict[str, Array], needed: list[Output], weight: Weight, name: str
    ) -> None:
        self.stored, self.needed, self.weight, self.name = stored, needed, weight, name
        self.whole: dict[str, Array] = {}  # what is held for all points

    def held(self, name: str, rank: int) -> Array:
        """A new array for all points, which is the output itself if that will do."""
        values = self.stored.get(name)
        if values is None or values.dtype != np.float64:
            status = self.stored["DLD Status"]
            values = large_empty((len(status), *[3] * rank), float, status)
        self.whole[name] = values
        return values

    def fit(
        self,
        paired: dict[Family, PairedBonds],
        order: int,
        statuses: dict[Family, Labels],
        last: bool,
    ) -> Steps[None]:
        """One order of the families. If it is the `last`, the outputs are finished with it."""
        ranks = {f"F{order} {family}": order + 1 for family in paired}
        ranks |= {f"Residual {name}": 0 for name in ranks if f"Residual {name}" in self.stored}
        for name, rank in () if last else ranks.items():
            self.held(name, rank)

        def fit(start: int, stop: int) -> None:
            rows, before = slice(start, stop), None
            made = {name: self._rows(name, rank, rows) for name, rank in ranks.items()}
            for family, bonds in paired.items():
                name, reported = f"F{order} {family}", order == 1 and before is None
                counts = (
                    self.stored["DLD Neighbors"][rows]
                    if reported
                    else np.empty(stop - start, np.int32)
                )
                out = Fit(
                    start, made[name], statuses[family][rows], counts, made.get(f"Residual {name}")
                )
                if order > 1:
                    fit_differences(bonds, self.whole[f"F{order - 1} {family}"], self.weight, out)
                    continue
                # Families with the same bonds have the same pairs, the other way round.
                shared = before is not None and before[0] is bonds.bonds
                x, y = before[1] if before and shared else bonds.vectors(start, stop)
                fit_pairs(bonds, x, y, self.weight, out)
                before = bonds.bonds, (y, x)
            if last:
                self.finish(rows, made)

        size = min(bonds.bonds.chunk_size for bonds in paired.values())
        if not self.name:
            yield from map_chunks(fit, len(self.stored["DLD Status"]), size)
            return
        outputs = [self.stored["DLD Neighbors"]] * (order == 1) + [statuses[f] for f in paired]
        if last:
            finished = {*ranks, *(o.name for o in self.needed if o.formula or o.name in self.whole)}
            outputs += [
                values for name, values in self.stored.items()
                if name in finished and values is not self.whole.get(name)
            ]  # fmt: skip
        else:
            outputs += [self.whole[name] for name in ranks]
        yield from map_points(fit, outputs[0], size, outputs, self.name * last)

    def finish(self, rows: slice, made: dict[str, Array]) -> None:
        """Derive the measures of some rows from those `made` and those held, and store them."""
        values = {name: whole[rows] for name, whole in self.whole.items()} | made
        for name, _, inputs, formula, *_ in self.needed:
            if formula is not None:
                values[name] = formula(*(values[given] for given in inputs))
            if name in self.stored and name in values:
                target = self.stored[name][rows]
                if not np.may_share_memory(target, values[name]):
                    target[...] = values[name]

    def _rows(self, name: str, rank: int, rows: slice) -> Array:
        values = self.whole.get(name, self.stored.get(name))
        if values is None or values.dtype != np.float64:
            return np.empty((rows.stop - rows.start, *[3] * rank))
        return values[rows]


def _couple(
    pairing: Pairing,
    family: Family,
    parameters: Parameters,
    fields: _Fields,
    status: Labels,
    report: Report,
) -> Steps[None]:
    from ovito_dld.fits.coupled import fit_coupled

    yield f"Coupling F1 and F2 {family}"
    first, second = (fields.whole[f"F{order} {family}"] for order in (1, 2))
    length = parameters.coupling_length
    outcome = yield from fit_coupled(pairing, family, fields.weight, length, first, second, status)
    for name, value in outcome._asdict().items():
        value = int(value) if isinstance(value, bool) else value
        report.attributes[f"coupled_{family.lower()}_{name}"] = value
    if not outcome.converged:
        report.notes.append(
            f"The coupled fit of the {family.lower()} family stopped at a relative residual of "
            f"{outcome.residual:.1e}. Try another coupling length, or the hierarchical fit."
        )
