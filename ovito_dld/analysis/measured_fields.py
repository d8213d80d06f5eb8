"""What a measured field adds to the analysis: bad vectors, windows, curved surfaces and noise."""

from dataclasses import replace

import numpy as np

from ovito_dld.analysis.correspondence import Comparison, Correspondence
from ovito_dld.analysis.plan import families
from ovito_dld.analysis.report import Report
from ovito_dld.errors import DLDError
from ovito_dld.fits.least_squares import Weight
from ovito_dld.fits.outliers import repair_outliers
from ovito_dld.fits.sheets import SheetPairing
from ovito_dld.fits.surfaces import SurfacePairing
from ovito_dld.fits.windows import WindowPairing, noise_of, on_its_grid
from ovito_dld.frames.frame import Frame
from ovito_dld.frames.matching import in_matched_order, match_particles
from ovito_dld.measures.surface_axes import on_one_side, surface_axes
from ovito_dld.pairing.identity import IdentityPairing
from ovito_dld.pairing.paired import Family, Pairing
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.types import Mask, Steps, Tensors


def without_outliers(comparison: Comparison, frame: Frame) -> Steps[tuple[Frame, Mask]]:
    """`frame` with its bad vectors replaced, and which they are."""
    if comparison.reference is None or frame.pbc.any():
        raise DLDError(
            "robust is for a measured field, which has a reference and no periodic cell. "
            "Switch it off."
        )
    yield "Looking for bad vectors"
    reference = comparison.reference.frame
    before = in_matched_order(reference.positions, match_particles(frame, reference))
    positions, outliers = yield from repair_outliers(before, frame.positions)
    return replace(frame, positions=positions), outliers


def is_curved(chosen: Correspondence) -> bool:
    return isinstance(chosen.pairing, IdentityPairing) and chosen.pairing.curved


def pairing_to_fit(chosen: Correspondence, parameters: Parameters, weight: Weight) -> Pairing:
    """The pairing, with a strain window's centred bonds and a curved surface's normals."""
    if parameters.strain_window and chosen.name != "identity":
        raise DLDError(
            f"A strain window follows the same points, but the correspondence is {chosen.name}. "
            "Give a reference and choose identity, or set strain_window to 0."
        )
    pairing = _windowed(chosen.pairing, parameters) if parameters.strain_window else chosen.pairing
    return SurfacePairing(pairing, weight) if is_curved(chosen) else pairing


def strain_inputs(
    pairing: Pairing, family: Family, parameters: Parameters, weight: Weight
) -> Steps[dict[str, Tensors]]:
    """What the outputs need beside F1: a sheet's axes, or zeros in a solid; and F1's noise."""
    if not (
        parameters.output_strain or parameters.output_surface_strain or parameters.output_noise
    ):
        return {}
    paired = yield from pairing.paired(family, 1)
    inputs = {f"axes {family}": np.broadcast_to(0.0, (len(pairing.status), 3, 3))}
    if paired.normals is not None:
        in_reference = paired.normals[0 if family == "Plus" else 1]
        ends = paired.bonds.owners(), paired.bonds.neighbors()
        normals = on_one_side(in_reference, paired.bonds.positions, ends)
        inputs[f"axes {family}"] = surface_axes(normals)
    if parameters.output_noise and parameters.fit == "coupled":
        inputs[f"noise {family}"] = np.broadcast_to(np.nan, (len(pairing.status), 2, 3, 3))
    elif parameters.output_noise:
        inputs[f"noise {family}"] = yield from noise_of(paired, weight, _centers(parameters))
    return inputs


def note_blank_outputs(parameters: Parameters, report: Report) -> None:
    """Say why an output that does not apply to this frame is NaN throughout."""
    normals = report.arrays.get(f"Surface Normal {families(parameters)[0]}")
    if normals is not None and np.isnan(normals).all():
        report.notes.append(
            "The surface strain is NaN, since these points lie on no surface. Use output_strain."
        )
    if parameters.output_noise and parameters.fit == "coupled":
        report.notes.append("The noise is NaN, since only the hierarchical fit estimates it.")


def _windowed(pairing: Pairing, parameters: Parameters) -> Pairing:
    if isinstance(pairing, SheetPairing):  # Its normals come from the window's own fit.
        inner = _windowed(pairing.pairing, parameters)
        return SheetPairing(inner, pairing.reference_normal, pairing.current_normal)
    if isinstance(pairing, IdentityPairing):
        pairing = on_its_grid(pairing, parameters.strain_window)
    return WindowPairing(pairing) if _centers(parameters) else pairing


def _centers(parameters: Parameters) -> bool:
    """A weighting goes by the distance from the point itself, so it keeps the bonds as they are."""
    return bool(parameters.strain_window) and parameters.weighting == "uniform"
