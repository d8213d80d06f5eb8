"""Defects other than straight lines, unrelaxed. Lengths are in Å."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from model_crystals.atoms import Atoms
from model_crystals.lammps import Potential, run
from model_crystals.lattices import box, unit_cell

CLOSEST = 1.9  # of two atoms nearer than this at a grain boundary, one is dropped


def slab_with_vacancies(bulk: Atoms, vacuum: float, places: np.ndarray) -> tuple[Atoms, np.ndarray]:
    """`bulk` opened along y, less the atoms nearest to the fractional `places`; and their sites."""
    size, gap = np.diag(bulk.cell), np.array([0, vacuum, 0])
    slab = Atoms(np.diag(size + 2 * gap), bulk.positions + gap, bulk.types, (True, False, True))
    vacant = KDTree(slab.positions).query(places * size + gap)[1]
    return slab.select(np.delete(np.arange(len(slab.types)), vacant)), slab.positions[vacant]


def faulted(atoms: Atoms, height: float, vector: list[float]) -> Atoms:
    """The atoms above y = `height` shifted by `vector`."""
    shifts = np.outer(atoms.positions[:, 1] > height, vector)
    return replace(atoms, positions=atoms.positions + shifts)


def prismatic_loop(perfect: Atoms, radius: float, b: float) -> tuple[Atoms, np.ndarray]:
    """A disc of vacancies, `b` thick along z, closed; and the mask of the atoms it lacks."""
    centre = np.diag(perfect.cell) / 2
    x, y, z = (perfect.positions - centre).T
    prism = np.hypot(x, y) < radius
    disc = prism & (np.abs(z) < b / 2)
    closing = -np.outer(prism * np.sign(z) * (1 - np.abs(z) / centre[2]) ** 2, [0, 0, b / 2])
    return replace(perfect, positions=perfect.positions + closing).select(~disc), disc


def four_grains(
    unit: Atoms, edge: float, rotations: np.ndarray
) -> tuple[Atoms, np.ndarray, np.ndarray, np.ndarray]:
    """Voronoi grains of a cubic crystal in a periodic cube.

    With them come the grains' centres, each atom's grain, and its vector from that centre.
    """
    seeds = (unit_cell("fcc", 1).positions + 0.25) * edge
    count = int(edge / unit.cell[0, 0]) + 4
    cloud = unit.repeat([count] * 3).positions - count / 2 * unit.cell[0, 0]
    cloud = cloud[np.linalg.norm(cloud, axis=1) < edge / 2]
    nearest_seed = KDTree(seeds, boxsize=edge)
    parts = []
    for seed, rotation in zip(seeds, rotations, strict=True):
        arms = cloud @ rotation.T
        # Comparing distances also drops the points that are nearer an image of the same seed.
        own = nearest_seed.query(seed + arms)[0] > np.linalg.norm(arms, axis=1) - 1e-9
        parts.append(arms[own])
    grain = np.repeat(np.arange(4), [len(part) for part in parts])
    arms = np.vstack(parts)
    positions = (seeds[grain] + arms) % edge
    overlaps = KDTree(positions, boxsize=edge).query_pairs(CLOSEST, output_type="ndarray")
    keep = np.delete(np.arange(len(grain)), overlaps[:, 1])
    atoms = Atoms(edge * np.eye(3), positions[keep], np.ones(len(keep), dtype=int))
    return atoms, seeds, grain[keep], arms[keep]


def relaxed_disc(count: int) -> Atoms:
    """Iron with a ½<111> loop of `count` interstitials, or if that is negative of vacancies."""
    a = 2.8553
    b, perfect = np.full(3, a / 2), box("bcc", [int(11 + 0.8 * abs(count) ** 0.5)] * 3, a)
    offsets = perfect.positions - np.diag(perfect.cell) / 2 + 0.01 * np.array([1, 2, 4])
    heights = offsets @ b / (b @ b)
    radii = np.linalg.norm(offsets - np.outer(heights, b), axis=1)
    # Each row of atoms along b that crosses the disc gains or loses one atom.
    layer = np.flatnonzero(np.abs(heights) < 0.5)
    disc = layer[np.argsort(radii[layer])[: abs(count)]]
    opening = (
        np.sign(count * heights)
        * np.exp(-np.abs(heights) / 4)
        * (radii <= radii[disc].max() + 1e-9)
    )
    moved = perfect.positions + np.outer(0.42 * opening, b)
    extra = [perfect.positions[disc] + sign * 0.4 * b for sign in (1, -1) if count > 0]
    positions = np.vstack([np.delete(moved, disc, axis=0), *extra])
    atoms = Atoms(perfect.cell, positions, np.ones(len(positions), dtype=int))
    return run(atoms, Potential("Fe_mm.eam.fs", ("Fe",), "eam/fs"), "minimize 0 1e-2 200 500")
