"""From the outputs of a deformation modifier to the arrays in which dislocations are sought."""

import re
from dataclasses import replace

import numpy as np

from ovito_dld.cores.specimen import Specimen
from ovito_dld.errors import DLDError
from ovito_dld.frames.frame import Frame, completed_cell, unit
from ovito_dld.modifiers.deformation import DiscreteLocalDeformationModifier, searches_by_checksum
from ovito_dld.modifiers.found_crystals import FoundCrystals, found_crystals
from ovito_dld.modifiers.moved_atoms import tensors_fit_atoms
from ovito_dld.neighborhoods.neighbor_list import NeighborList
from ovito_dld.ovito_tools.data import frame_of
from ovito_dld.ovito_tools.outputs import Outputs, find_outputs
from ovito_dld.runtime.types import Steps
from ovito_dld.status import Status

MOST_MOVED = 0.005  # strain or turn since the tensors were found, and so the error of a vector
SAMPLED_NORMALS = 1000


def usable_outputs(given: Outputs) -> Steps[tuple[Outputs, list[str]]]:
    """`given`; or, if these cannot serve, those of a new analysis, with a note that says why."""
    if given.attribute("correspondence") == "identity":
        raise DLDError(
            "Under the identity correspondence G integrates to zero, so it shows no Burgers "
            "vector. Set the deformation modifier's correspondence to lattice or ideal."
        )
    given.array("G Minus")
    _crystals_of(given)
    if np.any(given.array("DLD Status") == Status.NOT_SELECTED):
        cause = "Burgers circuits need the atoms that are not selected, too."
        remedy = "Lines that touch no selected atom are left out."
    elif not (yield from tensors_fit_atoms(given, MOST_MOVED)):
        cause = "The atoms were turned, scaled or thinned out after the deformation modifier."
        remedy = "Its tensors no longer fit them: move that step before it, or to the end."
    else:
        return given, []
    yield "Analysing the frame again"
    data = given.data.clone()
    data.apply(DiscreteLocalDeformationModifier(correspondence="ideal"))
    return find_outputs(data), [
        f"{cause} So the lines come from a new analysis, against the ideal lattice. {remedy}"
    ]


def specimen_of(source: Outputs, neighbors: NeighborList) -> Steps[Specimen]:
    """`neighbors` serves unless the deformation modifier's own list is still there."""
    found = _crystals_of(source)
    frame = frame_of(source.data).without(source.array("DLD Status") == Status.SOLUTE)
    if seams := re.findall(r"\d", source.attribute("seams") or ""):
        pbc = frame.pbc & [str(axis + 1) not in seams for axis in range(3)]
        frame = replace(frame, pbc=pbc, cell=completed_cell(frame.cell, pbc))
    frame = _as_sheet(frame, source, found) if found.crystals[0].planar else frame
    yield "Finding neighbours"
    cutoff = max(crystal.cutoff for crystal in found.crystals)
    upstream = searches_by_checksum.get(source.attribute("positions_checksum"))
    neighbors = (upstream and not seams and upstream.for_radius(cutoff)) or neighbors
    bonds = (yield from neighbors.within(frame, cutoff)).bonds
    neighbors.forget()
    return Specimen(
        frame,
        bonds,
        source.array("F1 Minus"),
        source.array("G Minus"),
        source.array("DLD Environment"),
        source.array("DLD Grain"),
        *found,
        source.array("F1 Plus") if source.has("F1 Plus") else None,
    )


def _crystals_of(source: Outputs) -> FoundCrystals:
    found = found_crystals(source)
    if not found.crystals:
        raise DLDError(
            "Dislocations need a crystal, and none was found in this frame. Name its lattice in "
            "the deformation modifier, or give that a unit cell as its reference."
        )
    return found


def _as_sheet(frame: Frame, source: Outputs, found: FoundCrystals) -> Frame:
    """`frame` in one piece, with the sheet's normal as an open cell vector. It may be buckled."""
    F1, grains = source.array("F1 Minus"), source.array("DLD Grain")
    atoms = np.flatnonzero((grains > 0) & ~np.isnan(F1[:, 0, 0]))
    atoms = atoms[:: 1 + len(atoms) // SAMPLED_NORMALS]
    normals = unit(np.einsum("ij,ijk->ik", found.axes[grains[atoms], :, 2], F1[atoms]))
    normal = np.linalg.eigh(normals.T @ normals)[1][:, -1]
    row = np.abs(unit(frame.cell) @ normal).argmax()
    pbc, cell, positions = frame.pbc & (np.arange(3) != row), frame.cell.copy(), frame.positions
    if frame.pbc[row]:
        heights = (positions - positions[atoms[0]]) @ np.linalg.inv(cell)[:, row]
        positions = positions - np.outer(np.rint(heights), cell[row])
    normal = unit(normal - np.linalg.pinv(cell[pbc]) @ cell[pbc] @ normal)
    cell[row] = normal = normal * np.sign(normal @ cell[row])
    cell = completed_cell(cell, pbc | (np.arange(3) == row))
    return replace(frame, positions=positions, cell=cell, pbc=pbc, normal=normal)
