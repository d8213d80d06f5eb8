"""Compare with atomman and OVITO's Atomic strain on a dislocation, and print the largest gaps.

    python benchmarks/compare_peers.py dipole.dump.gz           # frame 0 is the perfect crystal
    python benchmarks/compare_peers.py relaxed.dump perfect.dump

It needs atomman. With --save, atomman's results near the cores are stored for the tests.
"""

import argparse
import warnings

import atomman
import numpy as np
from ovito.data import CutoffNeighborFinder, DataCollection
from ovito.io import import_file
from ovito.modifiers import AtomicStrainModifier, ReplicateModifier
from ovito.pipeline import StaticSource
from scipy.spatial import KDTree

from ovito_dld import local_deformation


def thick_system(data: DataCollection, cutoff: float) -> atomman.System:
    """atomman takes minimum images, so the cell must be more than two cutoffs thick."""
    heights = 1 / np.linalg.norm(np.linalg.inv(data.cell[:, :3]), axis=1)
    x, y, z = (int(2 * cutoff / height) + 1 for height in heights)
    data = data.clone()
    data.apply(ReplicateModifier(num_x=x, num_y=y, num_z=z))
    box = atomman.Box(vects=data.cell[:, :3].T, origin=data.cell[:, 3])
    order = np.argsort(data.particles.identifiers)
    system = atomman.System(atomman.Atoms(pos=data.particles.positions[order]), box, data.cell.pbc)
    system.wrap()
    return system


def ours(current: DataCollection, reference: DataCollection, **parameters: object):
    first, second = (np.argsort(data.particles.identifiers) for data in (current, reference))
    return local_deformation(
        current.particles.positions[first],
        reference.particles.positions[second],
        cell=current.cell[:, :3].T,
        reference_cell=reference.cell[:, :3].T,
        pbc=current.cell.pbc,
        reference_pbc=reference.cell.pbc,
        **parameters,
    )


def slip_measures(current: DataCollection, reference: DataCollection, cutoff: float) -> dict:
    """atomman's results for a dipole that glides along x on a plane y, after comparing them."""
    result = ours(
        current, reference, output_slip_vector=True, output_disregistry=True, output_arrows=True
    )
    # An atom that has crossed a thin cell's face would be another atom in the replicated frames.
    current, cell = current.clone(), current.cell[:, :3].T
    moves = current.particles.positions[...] - reference.particles.positions[...]
    current.particles_.positions_[...] -= np.rint(moves @ np.linalg.inv(cell)) @ cell
    after, before = thick_system(current, cutoff), thick_system(reference, cutoff)
    slip = atomman.defect.slip_vector(before, after, cutoff=cutoff)[: current.particles.count]
    # atomman reads a change of the cell as slip, at the faces where it is tilted.
    heights = reference.particles.positions[:, 1][np.argsort(reference.particles.identifiers)]
    inside = np.minimum(heights - heights.min(), heights.max() - heights) > cutoff
    print(f"atomman, slip vector: {np.abs(slip - result['Slip Vector'])[inside].max():.1e}")
    plane, table = [0, result.attributes["glide_plane"], 0], result.tables["dld-disregistry"]
    coordinates, profile = atomman.defect.disregistry(before, after, planepos=plane)
    profile = np.transpose(
        [np.interp(table["Coordinate"], coordinates, part) for part in profile.T]
    )
    print(f"atomman, disregistry: {np.abs(profile - table['Disregistry']).max():.1e}")
    changes = atomman.defect.DifferentialDisplacement(before, after, cutoff=cutoff, reference=1)
    # The two may give a bond from opposite ends. Bond ⊗ change is the same from either.
    theirs = (changes.arrowuvectors[:, :, None] * changes.ddvectors[:, None]).reshape(-1, 9)
    arrows = result.tables["dld-arrows"]
    directions = arrows["Bond"] / np.linalg.norm(arrows["Bond"], axis=1, keepdims=True)
    products = (directions[:, :, None] * arrows["Differential Displacement"][:, None]).reshape(
        -1, 9
    )
    gaps = [KDTree(a).query(b)[0].max() for a, b in ((theirs, products), (products, theirs))]
    print(f"atomman, differential displacements: {max(gaps):.1e}")
    sizes = np.linalg.norm(theirs, axis=1)
    return {
        "slip": slip,
        "disregistry": profile,
        "changes": theirs[(sizes > 0.3) & (sizes < 1.2)][:200],
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("current")
    parser.add_argument("reference", nargs="?")
    parser.add_argument("--save", metavar="NPZ")
    parser.add_argument("--slip", action="store_true", help="for an edge along z on a plane y")
    options = parser.parse_args()
    source = import_file(options.current)
    current = source.compute(source.num_frames - 1)
    reference = import_file(options.reference or options.current).compute(0)
    count = current.particles.count

    result = ours(current, reference, output_strain=True, output_rotation=True)
    cutoff, angle = result.attributes["cutoff"], result.attributes["max_angle"]
    print(result.attributes["summary"])
    after, before = thick_system(current, cutoff), thick_system(reference, cutoff)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        strain = atomman.defect.Strain(after, cutoff=cutoff, basesystem=before, theta_max=angle)
        theirs = {
            "F1 Minus": strain.G.transpose(0, 2, 1),
            "G Minus": -strain.nye.transpose(0, 2, 1),
            "Small Strain Minus": strain.strain,
            "Strain Invariants Minus": np.transpose(
                [strain.invariant1, strain.invariant2, strain.invariant3]
            ),
            "Small Rotation Minus": strain.rotation[:, [1, 2, 0], [2, 0, 1]],
        }
    theirs = {name: values[:count] for name, values in theirs.items()}
    # atomman's search loses bonds at the faces of a cell that is tilted along its thin side.
    pairs = CutoffNeighborFinder(cutoff, current).find_all(np.arange(count))[0]
    pairs = np.argsort(np.argsort(current.particles.identifiers))[pairs]
    lost = strain.neighbors.coord[:count] != np.bincount(pairs[:, 0], minlength=count)
    lost |= (
        np.bincount(
            np.arange(after.natoms) % count,
            strain.neighbors.coord != np.resize(strain.neighbors.coord[:count], after.natoms),
        )
        > 0
    )
    lost[pairs[lost[pairs[:, 1]], 0]] = True
    good = (result["DLD Status"] == 0) & ~lost
    print(f"{good.sum()} of {count} atoms compared; atomman lost bonds at or beside {lost.sum()}")
    for name, values in theirs.items():
        miss = np.abs(values - result[name])[good].max()
        print(f"atomman {atomman.__version__}, {name}: {miss:.1e}")

    slip = slip_measures(current, reference, cutoff) if options.slip else {}

    # Atomic strain takes the current frame's periodic flags for both frames.
    reference = reference.clone()
    reference.cell_.pbc = current.cell.pbc
    modifier = AtomicStrainModifier(cutoff=cutoff, output_deformation_gradients=True)
    modifier.reference = StaticSource(data=reference)
    source.modifiers.append(modifier)
    particles = source.compute(source.num_frames - 1).particles
    gradient = particles["Deformation Gradient"][np.argsort(particles.identifiers)]
    identity = ours(current, reference, correspondence="identity", cutoff=cutoff)["F1 Plus"]
    gap = np.nanmax(np.abs(gradient.reshape(-1, 3, 3).transpose(0, 2, 1) - identity))
    print(f"Atomic strain, F1 Plus: {gap:.1e}")

    if options.save:
        atoms = np.argsort(-np.linalg.norm(theirs["G Minus"], axis=(1, 2)))[:200]
        kept = {name: values[atoms] for name, values in theirs.items()}
        if slip:
            slip["slip"] = slip["slip"][atoms]
        np.savez_compressed(options.save, atoms=atoms, cutoff=cutoff, angle=angle, **kept, **slip)


if __name__ == "__main__":
    main()
