"""Periodic boundaries across which the crystal does not fit."""

import numpy as np

from ovito_dld.frames.frame import Frame
from ovito_dld.neighborhoods.bonds import HOME_IMAGE, Bonds, images_of
from ovito_dld.pairing.grains import Grains
from ovito_dld.pairing.recognition import evenly
from ovito_dld.runtime.types import Indices, Mask

LEAST_MISS = 0.05  # of an atom that does not fit, and
OVER_NOISE = 2.0  # times the median miss
SEAM_SHARE = 0.25  # of the atoms at a boundary that must not fit, and
OVER_INSIDE = 4.0  # times that share among the others
SURROUNDED = 0.75  # of the usual number of bonds, which an atom away from surfaces has
LEAST_ATOMS = 4  # at a seam
LEAST_HEIGHT = 4  # cutoffs; a thinner cell has no inside to compare with
ALONG_AXIS = 0.999  # the cosine from which a cell vector is named after an axis
PROBES = 3000


def seam_note(frame: Frame, grains: Grains) -> list[str]:
    """A note that names them, if there are any."""
    bonds, misses = grains.bonds, grains.found.misses
    typical = evenly(np.flatnonzero(grains.labels > 0), PROBES)
    if not frame.pbc.any() or not len(typical):
        return []
    poor = misses > max(LEAST_MISS, OVER_NOISE * float(np.median(misses[typical])))
    suspects = _crossing(bonds, evenly(np.flatnonzero(poor), PROBES)).sum(axis=0) >= LEAST_ATOMS
    suspects &= frame.heights > LEAST_HEIGHT * grains.crystals[0].cutoff
    surrounded = SURROUNDED * np.median(bonds.offsets[typical + 1] - bonds.offsets[typical])
    inside = poor[typical[bonds.offsets[typical + 1] - bonds.offsets[typical] > surrounded]]
    names = []
    for axis in np.flatnonzero(suspects):
        reciprocal = np.linalg.inv(frame.cell)[:, axis]
        heights = np.einsum("ij,j->i", frame.positions, reciprocal) - frame.origin @ reciprocal
        depth = grains.crystals[0].cutoff / frame.heights[axis]
        atoms = evenly(np.flatnonzero(np.abs(heights - 0.5) > 0.5 - depth), PROBES)
        atoms = atoms[_crossing(bonds, atoms)[:, axis]]
        atoms = atoms[bonds.offsets[atoms + 1] - bonds.offsets[atoms] > surrounded]
        away = np.abs(heights[typical] - 0.5) < 0.5 - 2 * depth
        others = poor[typical[away]].mean() if away.any() else inside.mean()
        if len(atoms) >= LEAST_ATOMS and poor[atoms].mean() > max(SEAM_SHARE, OVER_INSIDE * others):
            along = np.abs(frame.cell[axis]) / np.linalg.norm(frame.cell[axis])
            names.append("xyz"[axis] if along[axis] > ALONG_AXIS else f"cell vector {axis + 1}")
        else:
            suspects[axis] = False
    if not names:
        return []
    flags = " ".join(str(int(flag)) for flag in frame.pbc & ~suspects)
    return [
        f"The crystal does not fit across the periodic boundary along {' and '.join(names)}, so "
        "that seam shows as a defect. Unless it is a grain boundary, switch periodicity off there: "
        f"in the simulation cell, or with --pbc {flags}."
    ]


def _crossing(bonds: Bonds, atoms: Indices) -> Mask:
    """(n, 3): whether each atom has a bond through each pair of faces."""
    rows, places = bonds.places(atoms)
    outward = bonds.links[places] & 0xFFFFFF != HOME_IMAGE
    found, axes = np.nonzero(images_of(bonds.links[places[outward]]))
    crossing = np.zeros((len(atoms), 3), dtype=bool)
    crossing[rows[outward][found], axes] = True
    return crossing
