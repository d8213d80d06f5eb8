"""The slip measures of a frame, which follow particles where the main pairing may not."""

import numpy as np

from ovito_dld.analysis.correspondence import Comparison, Correspondence
from ovito_dld.analysis.plasticity import add_plasticity
from ovito_dld.analysis.report import Report
from ovito_dld.errors import DLDError
from ovito_dld.frames.matching import in_matched_order
from ovito_dld.measures.slip import arrows, bond_changes, disregistry, slip_vectors
from ovito_dld.pairing.paired import Pairing
from ovito_dld.runtime.types import Steps

_AXES = dict(zip("xyz", np.eye(3), strict=True))


def add_slip_measures(
    comparison: Comparison, chosen: Correspondence, report: Report
) -> Steps[None]:
    parameters, reference = comparison.parameters, comparison.reference
    needs_identity = parameters.output_slip_vector or parameters.output_disregistry
    if not (needs_identity or parameters.output_arrows or parameters.output_plastic):
        return
    yield "Measuring slip"
    pairing: Pairing = chosen.pairing
    frame, match = chosen.host, chosen.match
    assert frame is not None
    if match is not None and chosen.name != "identity":
        pairing = (yield from comparison.by_identity(frame, match)).pairing
    if needs_identity and match is None:
        raise DLDError(
            "The slip vector and the disregistry need the same atoms in a reference. "
            "Give such a reference, or switch these outputs off."
        )
    if parameters.output_plastic:
        if match is None or reference is None:
            raise DLDError(
                "Plastic strain needs the same atoms in a reference, to see how they have slipped. "
                "Give an earlier frame or such a file, or switch output_plastic off."
            )
        if chosen.lattice is None or chosen.crystal is None:
            raise DLDError(
                "Plastic strain needs a crystal, whose lattice tells the elastic part. Choose the "
                "lattice or the ideal correspondence, or switch output_plastic off."
            )
        yield from add_plasticity((yield from pairing.paired("Plus", 1)), chosen, reference, report)
    if "Slip Vector" in report.arrays:
        slip, status = report.arrays["Slip Vector"], report.arrays["DLD Status"]
        yield from slip_vectors((yield from pairing.paired("Plus", 1)), slip)
        status[status == 0] = pairing.status[status == 0]
    line = _AXES[parameters.line_axis]
    if parameters.output_disregistry and reference is not None and match is not None:
        normal = _AXES[parameters.glide_normal]
        before = in_matched_order(reference.frame.positions, match)
        profile = disregistry(before, frame, pairing.spacing, normal, 1 - normal - line)
        report.attributes["glide_plane"] = profile.position
        report.tables["dld-disregistry"] = {
            "Coordinate": profile.coordinates,
            "Disregistry": profile.values,
        }
    if parameters.output_arrows:
        bonds = yield from bond_changes((yield from pairing.paired("Minus", 1)))
        period = pairing.spacing if chosen.crystal is None else chosen.crystal.shortest_translation
        axis = parameters.arrow_component
        if axis == "auto":
            axis = "xyz"[int(np.square(np.square(bonds.changes)).sum(axis=0).argmax())]
        report.attributes["arrow_component"] = axis
        report.attributes["arrow_period"] = period
        report.tables["dld-arrows"] = {
            "Position": bonds.centers,
            "Direction": arrows(bonds.vectors, bonds.changes, line, _AXES[axis], period),
            "Pair": bonds.pairs,
            "Bond": bonds.vectors,
            "Differential Displacement": bonds.changes,
        }
