"""The plastic deformation of a frame: its properties, the table of slip systems, and the means."""

import itertools

import numpy as np

from ovito_dld.analysis.correspondence import Correspondence
from ovito_dld.analysis.reference import Reference
from ovito_dld.analysis.report import Report, Table
from ovito_dld.crystals.crystal import Crystal
from ovito_dld.crystals.miller import lattice_indices
from ovito_dld.crystals.planes import plane_indices
from ovito_dld.crystals.quaternions import (
    matrices_of,
    misorientation,
    nearest_rotations,
    nearest_variants,
    quaternions_of,
)
from ovito_dld.fits.least_squares import deformation_of
from ovito_dld.grains.recognition import evenly
from ovito_dld.measures.plastic import (
    Descents,
    Lattices,
    equivalent_strain,
    plastic_deformation,
    slip_vectors_of,
)
from ovito_dld.measures.swept_areas import Systems, swept_areas, twin_systems
from ovito_dld.pairing.paired import PairedBonds
from ovito_dld.runtime.graphs import sum_by
from ovito_dld.runtime.types import Indices, Labels, Mask, Steps, Tensors

PROBES = 24  # atoms of a grain, which tell how it lay in the reference
INTACT = 0.2  # the greatest miss of an atom's bonds after a rotation, relative to their length
SAME_LATTICE = 12.0  # degrees between a grain, turned back by its intact atoms, and its origin
UNTURNED = 3.0  # degrees within which two frames share their axes of p


def add_plasticity(
    plus: PairedBonds, chosen: Correspondence, reference: Reference, report: Report
) -> Steps[None]:
    """`plus` are the reference's bonds, paired by identity."""
    yield "Measuring plastic strain"
    arrays, match, table = report.arrays, chosen.match, report.tables["dld-grains"]
    assert match is not None
    F1 = arrays.get("F1 Minus")
    if F1 is None or F1.dtype != np.float64:
        F1 = yield from deformation_of((yield from chosen.pairing.paired("Minus", 1)))
    grains, origin = arrays["DLD Grain"], (yield from reference.own_lattice())
    frames = (
        Lattices(F1, _column(table, "F1 Group")[grains], arrays["DLD Environment"].astype(np.int8)),
        Lattices(origin.F1, _column(origin.table, "F1 Group")[origin.grains], origin.environments),
    )
    earlier = np.where(match >= 0, origin.grains[match], 0)
    keys = np.where(grains * earlier > 0, grains * (earlier.max() + 1) + earlier, 0)
    present = np.flatnonzero(np.bincount(keys)[1:]) + 1
    numbers = np.full(keys.max() + 1, -1)
    numbers[present] = np.arange(len(present))
    of_atoms, (new, old) = numbers[keys], np.divmod(present, earlier.max() + 1)
    crystal, axes = origin.crystal, matrices_of(origin.table["Orientation"])[old - 1]
    turns, kept = _turns(plus, frames, match, of_atoms, (table, new), (origin.table, old), crystal)
    kept &= origin.table["Phase"][old - 1] == 1
    own = quaternions_of(turns @ matrices_of(table["Orientation"])[new - 1])
    twinned = nearest_variants(own, quaternions_of(axes), quaternions_of(crystal.rotations))[1]
    back = np.ascontiguousarray(axes.mT) / crystal.packed_spacing
    descents = Descents(of_atoms, match, back @ turns, back, kept, twinned > SAME_LATTICE)

    Fp, vectors = arrays.get("F Plastic", np.empty((len(match), 3, 3))), slip_vectors_of(crystal)
    slips = yield from plastic_deformation(plus, frames, descents, vectors, Fp)
    if "Plastic Strain" in arrays:
        arrays["Plastic Strain"][:] = equivalent_strain(Fp)
    places = reference.frame.positions[match[slips.atoms]]
    systems = swept_areas(slips, of_atoms[slips.atoms], places, vectors, crystal)
    rows = np.where(np.isnan(Fp[:, 0, 0]), len(present), of_atoms)
    counts = np.bincount(rows, minlength=len(present) + 1)[:-1]
    sums = sum_by(rows, Fp, len(present) + 1)[:-1] - counts[:, None, None] * np.eye(3)
    volume = crystal.atomic_volume * (crystal.packed_spacing if crystal.planar else 1)
    renewed = np.flatnonzero(~kept & (counts >= PROBES))
    shears = axes[renewed].mT @ sums[renewed] @ axes[renewed]
    twins, b, normals = twin_systems(shears / counts[renewed, None, None], crystal)
    areas = volume * np.einsum("ni,nij,nj->n", b, shears[twins], normals) / np.square(b).sum(axis=1)
    systems = Systems(
        *map(np.concatenate, zip(systems, (renewed[twins], b, normals, areas), strict=True))
    )
    # Atoms in disorder count with no strain, so that the mean is that of the whole body.
    total = max(1, int(np.count_nonzero(plus.bonds.counts)))
    mean = sums.sum(axis=0) / total
    report.tables["dld-slip"] = _table(systems, new, axes, crystal, mean, total * volume)
    report.attributes["plastic_strain"] = float(equivalent_strain(mean))
    for (i, first), (j, second) in itertools.product(enumerate("XYZ"), repeat=2):
        report.attributes[f"plastic_distortion.{first}{second}"] = float(mean[i, j])
        if i <= j:
            report.attributes[f"plastic_strain.{first}{second}"] = (
                float(mean[i, j] + mean[j, i]) / 2
            )


def _column(grains: Table, name: str) -> Labels:
    return np.append(0, grains[name]).astype(np.int32)


def _turns(
    plus: PairedBonds, frames: tuple[Lattices, Lattices], match: Indices, of_atoms: Indices,
    now: tuple[Table, Labels], before: tuple[Table, Labels], crystal: Crystal,
) -> tuple[Tensors, Mask]:  # fmt: skip
    """Per descent, the rotation between the two frames' axes of p, and whether it kept its lattice.

    The atoms that have kept their neighbours tell the rotation, once for each pair of groups.
    A grain with a new lattice, as a twin in hcp, turns with the largest that has kept its own.
    """
    (new_table, new), (old_table, old) = now, before
    groups = np.column_stack([new_table["F1 Group"][new - 1], old_table["F1 Group"][old - 1]])
    lineages = np.unique(groups, axis=0, return_inverse=True)[1].ravel()
    turns, kept = np.tile(np.eye(3), (len(new), 1, 1)), np.zeros(len(new), dtype=bool)
    sizes = np.bincount(of_atoms + 1, minlength=len(new) + 1)[1:]
    atoms = np.flatnonzero((of_atoms >= 0) & (frames[0].environments > 0))
    atoms = evenly(atoms, 200 * PROBES * min(len(new), 20))
    atoms = atoms[~np.isnan(frames[0].F1[atoms, 0, 0] + frames[1].F1[match[atoms], 0, 0])]
    means, symmetries = turns.copy(), quaternions_of(crystal.rotations)
    for lineage in range(lineages.max(initial=-1) + 1):
        members, moments = np.flatnonzero(lineages == lineage), []
        probes = evenly(atoms[lineages[of_atoms[atoms]] == lineage], PROBES)
        for i in probes:
            P, q = plus.vectors(i, i + 1)
            p, q = P @ frames[1].F1[match[i]].T, q @ frames[0].F1[i].T
            moments.append([p.T @ q, np.eye(3) * (np.square(p).sum() + np.square(q).sum())])
        if not moments:
            continue
        products, squares = np.array(moments).swapaxes(0, 1)
        fitted = nearest_rotations(products)
        misses = 2 - 4 * np.einsum("nij,nij->n", fitted, products) / squares[:, 0, 0]
        if not (intact := misses < INTACT**2).any():
            continue
        turn = nearest_rotations(fitted[intact].sum(axis=0))
        turn = np.eye(3) if misorientation(quaternions_of(turn), np.eye(4)[3]) < UNTURNED else turn
        own = quaternions_of(turn @ matrices_of(new_table["Orientation"])[new[members] - 1])
        angles = nearest_variants(own, old_table["Orientation"][old[members] - 1], symmetries)[1]
        if angles.min() < SAME_LATTICE:
            turns[members], kept[members] = turn, True
            means[members] = turn @ nearest_rotations(frames[0].F1[probes].sum(axis=0))
    for k in np.flatnonzero(~kept):
        turns[k] = means[np.argmax(sizes * kept * (1e-9 + (old == old[k])))]
    return turns, kept


def _table(
    systems: Systems, grains: Labels, axes: Tensors, crystal: Crystal, mean: Tensors, volume: float
) -> Table:
    """By shear, and last a row without a vector for what no system explains."""
    shears = np.linalg.norm(systems.burgers, axis=1) * systems.areas / volume
    b, n = (np.einsum("nij,nj->ni", axes[systems.descents], v) for v in systems[1:3])
    rest = np.linalg.norm(mean - (b * systems.areas[:, None]).T @ n / volume)
    columns = {
        "Grain": grains[systems.descents],
        "Burgers Vector": b,
        "Glide Plane": n,
        "Lattice Indices": lattice_indices(systems.burgers, crystal).round(12),
        "Plane Indices": plane_indices(systems.normals, crystal),
        "Swept Area": systems.areas,
        "Shear": shears,
    }
    order = np.argsort(-shears, kind="stable")
    last = {name: np.zeros((1, *v.shape[1:]), v.dtype) for name, v in columns.items()}
    last["Shear"] += rest
    return {name: np.concatenate([v[order], last[name]]) + 0 for name, v in columns.items()}
