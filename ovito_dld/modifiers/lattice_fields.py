"""From the results of a deformation modifier to the arrays in which dislocations are sought."""

from dataclasses import replace

import numpy as np

from ovito_dld.analysis.correspondence import Comparison
from ovito_dld.analysis.frame_analysis import analyze_frame
from ovito_dld.errors import DLDError
from ovito_dld.frames.cell import Cell, completed_cell, unit
from ovito_dld.frames.frame import Frame
from ovito_dld.modifiers.moved_atoms import tensors_fit_atoms
from ovito_dld.modifiers.record import Record, record_of
from ovito_dld.neighborhoods.by_order import NeighborLists
from ovito_dld.neighborhoods.neighbor_list import NeighborList
from ovito_dld.ovito_tools.outputs import Outputs, Results
from ovito_dld.parameters import Parameters
from ovito_dld.runtime.types import Steps
from ovito_dld.status import Status
from ovito_dld.topology.lattice_field import LatticeField
from ovito_dld.topology.twins import with_twins

MOST_MOVED = 0.005  # strain or turn since the tensors were found, and so the error of a vector
SAMPLED_NORMALS = 1000


def usable_results(given: Outputs, frame: Frame) -> Steps[tuple[Results, list[str]]]:
    """`given`; or, if these cannot serve, those of a new analysis, with a note that says why."""
    if given.attribute("correspondence") == "identity":
        raise DLDError(
            "Under the identity correspondence G integrates to zero, so it shows no Burgers "
            "vector. Set the deformation modifier's correspondence to lattice or ideal."
        )
    given.array("G Minus")
    record = _with_crystals(given)
    crystal, settings = record.crystals[0], dict(record.settings)
    if crystal.structure:  # A reference may have given the constants.
        settings |= {
            "lattice_constant": crystal.a,
            "c_over_a": crystal.c_over_a * crystal.hexagonal,
        }
    if not (yield from tensors_fit_atoms(given, frame, MOST_MOVED)):
        cause = "The atoms were turned, scaled or thinned out after the deformation modifier."
        remedy = "Its tensors no longer fit them: move that step before it, or to the end."
        settings = {name: settings[name] for name in {"solutes", "lattice"} & settings.keys()}
    elif np.any(given.array("DLD Status") == Status.NOT_SELECTED):
        cause = "Burgers circuits need the atoms that are not selected, too."
        remedy = "Lines that touch no selected atom are left out."
    elif not given.has("DLD Environment"):
        cause = "These tensors were stored by release 1.0, which kept no environments."
        remedy = "Run the deformation modifier again to use its reference."
    else:
        return given, []
    yield "Analysing the frame again"
    comparison = Comparison(Parameters(correspondence="ideal", **settings), NeighborLists())
    return (yield from analyze_frame(comparison, frame)), [
        f"{cause} So the lines come from a new analysis, against the ideal lattice. {remedy}"
    ]


def lattice_field_of(
    source: Results, frame: Frame, upstream: NeighborLists | None, neighbors: NeighborList
) -> Steps[LatticeField]:
    """`neighbors` serves unless the deformation modifier has a list that will do."""
    found = _with_crystals(source)
    frame = frame.without(source.array("DLD Status") == Status.SOLUTE)
    if found.seams:
        frame = replace(
            frame, cell=frame.cell.with_pbc(frame.pbc & ~np.isin(range(3), found.seams))
        )
    frame = _as_sheet(frame, source, found) if found.crystals[0].planar else frame
    yield "Finding neighbours"
    cutoff = max(crystal.cutoff for crystal in found.crystals)
    if upstream is not None and not found.seams:
        neighbors = upstream.for_radius(cutoff) or neighbors
    bonds = (yield from neighbors.within(frame, cutoff)).bonds
    neighbors.forget()
    lattice = LatticeField(
        frame, bonds, source.array("F1 Minus"), source.array("G Minus"),
        source.array("DLD Environment"), source.array("DLD Grain"), found.crystals, found.phases,
        found.axes, found.groups,
        source.array("F1 Plus") if source.has("F1 Plus") else None,
    )  # fmt: skip
    return with_twins(lattice, found.twins)


def _with_crystals(source: Results) -> Record:
    found = record_of(source)
    if not found.crystals:
        raise DLDError(
            "Dislocations need a crystal, and none was found in this frame. Name its lattice in "
            "the deformation modifier, or give that a unit cell as its reference."
        )
    return found


def _as_sheet(frame: Frame, source: Results, found: Record) -> Frame:
    """`frame` in one piece, with the sheet's normal as an open cell vector. It may be buckled."""
    F1, grains = source.array("F1 Minus"), source.array("DLD Grain")
    atoms = np.flatnonzero((grains > 0) & ~np.isnan(F1[:, 0, 0]))
    atoms = atoms[:: 1 + len(atoms) // SAMPLED_NORMALS]
    normals = unit(np.einsum("ij,ijk->ik", found.axes[grains[atoms], :, 2], F1[atoms]))
    normal = np.linalg.eigh(normals.T @ normals)[1][:, -1]
    row = np.abs(unit(frame.cell.vectors) @ normal).argmax()
    pbc, cell, positions = (
        frame.pbc & (np.arange(3) != row),
        frame.cell.vectors.copy(),
        frame.positions,
    )
    if frame.pbc[row]:
        heights = (positions - positions[atoms[0]]) @ frame.cell.inverse[:, row]
        positions = positions - np.outer(np.rint(heights), cell[row])
    normal = unit(normal - np.linalg.pinv(cell[pbc]) @ cell[pbc] @ normal)
    cell[row] = normal = normal * np.sign(normal @ cell[row])
    cell = completed_cell(cell, pbc | (np.arange(3) == row))
    return replace(
        frame, positions=positions, cell=Cell(cell, pbc, frame.cell.origin), normal=normal
    )
