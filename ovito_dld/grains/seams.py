"""Periodic boundaries across which the crystal does not fit."""

from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.quaternions import misorientation
from ovito_dld.frames.frame import Frame
from ovito_dld.grains.recognition import evenly_among
from ovito_dld.grains.segmentation import Grains
from ovito_dld.neighborhoods.bonds import HOME_IMAGE, Bonds, images_of
from ovito_dld.runtime.storage import by_blocks
from ovito_dld.runtime.types import Indices, Mask

LEAST_MISS = 0.05  # of an atom that does not fit, and
OVER_NOISE = 2.0  # times the median miss
SEAM_SHARE = 0.4  # of the atoms at a boundary that must not fit, and
OVER_INSIDE = 4.0  # times that share among the others
SURROUNDED = 0.75  # of the usual number of bonds, which an atom away from surfaces has
LEAST_ATOMS = 4  # at a seam
LEAST_HEIGHT = 4  # cutoffs; a thinner cell has no inside to compare with
LEAST_AWAY = 0.2  # of the atoms, which must lie away from the boundaries to stand for the inside
ALONG_AXIS = 0.999  # the cosine from which a cell vector is named after an axis
UNPAIRED = 0.02  # of the atoms at a boundary that may have lost their pairs, if it still fits
LEAST_TURN = 3.0  # degrees across a grain boundary whose cores are close enough to seem a seam
PROBES = 3000


class Seams(NamedTuple):
    notes: list[str]
    cuts: list[int]  # the cell vectors whose seam is no grain boundary, and so holds no real line


def find_seams(frame: Frame, grains: Grains) -> Seams:
    bonds, misses = grains.bonds, grains.found.misses
    typical = evenly_among(grains.labels > 0, PROBES)
    if not frame.pbc.any() or not len(typical):
        return Seams([], [])
    poor = misses > max(LEAST_MISS, OVER_NOISE * float(np.median(misses[typical])))
    suspects = _crossing(bonds, evenly_among(poor, PROBES)).sum(axis=0) >= LEAST_ATOMS
    suspects &= frame.cell.heights > LEAST_HEIGHT * grains.crystals[0].cutoff
    if not suspects.any():
        return Seams([], [])
    surrounded = SURROUNDED * np.median(bonds.offsets[typical + 1] - bonds.offsets[typical])
    inside = typical[bonds.offsets[typical + 1] - bonds.offsets[typical] > surrounded]
    depths = grains.crystals[0].cutoff / frame.cell.heights
    places = np.abs(frame.cell.reduced(frame.positions[typical]) - 0.5)
    away = typical[np.all((places < 0.5 - 2 * depths) | ~suspects, axis=1)]
    others = poor[away if len(away) > LEAST_AWAY * len(typical) else inside].mean()
    names, cuts, whole = [], [], True
    for axis in np.flatnonzero(suspects).tolist():
        atoms = evenly_among(_at_faces(frame, axis, depths[axis]), PROBES)
        atoms = atoms[_crossing(bonds, atoms)[:, axis]]
        atoms = atoms[bonds.offsets[atoms + 1] - bonds.offsets[atoms] > surrounded]
        if len(atoms) >= LEAST_ATOMS and poor[atoms].mean() > max(SEAM_SHARE, OVER_INSIDE * others):
            along = np.abs(frame.cell.vectors[axis]) / np.linalg.norm(frame.cell.vectors[axis])
            names.append("xyz"[axis] if along[axis] > ALONG_AXIS else f"cell vector {axis + 1}")
            unpaired = ~np.isfinite(misses[atoms]) | (grains.found.strays[atoms] > 0)
            whole &= bool(unpaired.mean() < UNPAIRED)
            if _turn_across(frame, grains, typical, axis) < LEAST_TURN:
                cuts.append(axis)
        else:
            suspects[axis] = False
    if not names or whole:  # A gap that only stretches the bonds does no harm.
        return Seams([], [])
    flags = " ".join(str(int(flag)) for flag in frame.pbc & ~suspects)
    note = (
        f"The crystal does not fit across the periodic boundary along {' and '.join(names)}, so "
        f"that seam shows as a defect{', but holds no listed line' * bool(cuts)}. Unless it is a "
        "grain boundary, switch periodicity off there: "
        f"in the simulation cell, or with --pbc {flags}."
    )
    return Seams([note], cuts)


def _at_faces(frame: Frame, axis: int, depth: float) -> Mask:
    def near(rows: slice) -> Mask:
        return np.abs(frame.cell.reduced_along(frame.positions[rows], axis) - 0.5) > 0.5 - depth

    return by_blocks(near, len(frame), None)


def _turn_across(frame: Frame, grains: Grains, atoms: Indices, axis: int) -> float:
    """Degrees between the mean lattices on the two sides of a boundary, just beyond its reach."""
    heights = frame.cell.reduced_along(frame.positions[atoms], axis)
    depths = np.minimum(heights, 1 - heights) * frame.cell.heights[axis] / grains.crystals[0].cutoff
    near, sides = (depths > 1) & (depths < 3), []
    for side in (atoms[near & (heights < 0.5)], atoms[near & (heights > 0.5)]):
        if not len(side):
            return 0.0
        turns = grains.found.orientations[side].astype(float)
        sides.append(np.linalg.eigh(turns.T @ turns)[1][:, -1])
    return float(misorientation(*sides))


def _crossing(bonds: Bonds, atoms: Indices) -> Mask:
    """(n, 3): whether each atom has a bond through each pair of faces."""
    rows, places = bonds.places(atoms)
    outward = bonds.links[places] & 0xFFFFFF != HOME_IMAGE
    found, axes = np.nonzero(images_of(bonds.links[places[outward]]))
    crossing = np.zeros((len(atoms), 3), dtype=bool)
    crossing[rows[outward][found], axes] = True
    return crossing
