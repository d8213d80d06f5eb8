"""Against atomman's stored results and OVITO's own Atomic strain."""

import numpy as np
import pytest
from builders import DATA, SAMPLE, collection, oriented, pipeline, tensor, volterra
from numpy.testing import assert_allclose
from ovito.io import import_file
from ovito.modifiers import AtomicStrainModifier
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ovito_dld import DiscreteLocalDeformationModifier


def test_lattice_mode_equals_atomman():
    theirs = np.load(DATA / "peers" / "atomman_cu_edge.npz")
    source = import_file(SAMPLE)
    source.modifiers.append(
        DiscreteLocalDeformationModifier(
            output_strain=True,
            output_rotation=True,
            output_nye_atomman=True,
            output_nye_atomsk=True,
        )
    )
    data = source.compute(1)
    atoms = np.argsort(data.particles.identifiers)[theirs["atoms"]]
    assert data.attributes["DLD.cutoff"] == pytest.approx(theirs["cutoff"])
    for name in set(theirs) - {"atoms", "cutoff", "angle", "slip", "disregistry", "changes"}:
        assert_allclose(tensor(data, name)[atoms], theirs[name], atol=1e-12, err_msg=name)
    assert_allclose(
        tensor(data, "Nye atomman")[atoms], -theirs["G Minus"].swapaxes(1, 2), atol=1e-12
    )
    assert_allclose(tensor(data, "Nye Atomsk")[atoms], -theirs["G Minus"], atol=1e-12)


def test_the_slip_measures_equal_atommans():
    theirs, source = np.load(DATA / "peers" / "atomman_cu_edge.npz"), import_file(SAMPLE)
    outputs = dict.fromkeys(["output_slip_vector", "output_disregistry", "output_arrows"], True)
    source.modifiers.append(DiscreteLocalDeformationModifier(**outputs))
    data = source.compute(1)
    atoms = np.argsort(data.particles.identifiers)[theirs["atoms"]]
    assert_allclose(tensor(data, "Slip Vector")[atoms], theirs["slip"], atol=1e-9)
    profile = data.tables["dld-disregistry"]["Disregistry"]
    assert_allclose(profile, theirs["disregistry"], atol=1e-9)
    bonds, changes = (
        data.vectors["dld-arrows"][k][...] for k in ("Bond", "Differential Displacement")
    )
    products = np.einsum("ni,nj,n->nij", bonds, changes, 1 / np.linalg.norm(bonds, axis=1))
    assert KDTree(products.reshape(-1, 9)).query(theirs["changes"])[0].max() < 1e-9


def thin_screw():
    period = 4 / 2**0.5
    before = oriented("fcc", [[-1, -1, 2], [1, 1, 1], [-1, 1, 0]], (40, 40, period))
    frames = before, volterra(before, [0, 0, period], (0.9, -0.7))
    box = {
        "cell": np.diag([60, 60, period]),
        "pbc": [False, False, True],
        "origin": (-30, -30, -period / 2),
    }
    return pipeline([collection(frame, **box) for frame in frames])


@pytest.mark.parametrize(
    ("source", "cutoff"), [(lambda: import_file(SAMPLE), 3.1), (thin_screw, 3.4)]
)
def test_identity_mode_equals_atomic_strain(source, cutoff):
    source = source()
    source.modifiers.append(
        AtomicStrainModifier(
            cutoff=cutoff,
            output_deformation_gradients=True,
            output_nonaffine_squared_displacements=True,
            output_strain_tensors=True,
            output_rotations=True,
        )
    )
    source.modifiers.append(
        DiscreteLocalDeformationModifier(
            correspondence="identity", cutoff=cutoff,
            output_residuals=True, output_strain=True, output_rotation=True,
        )
    )  # fmt: skip
    data = source.compute(1)
    good = data.particles["DLD Status"][...] == 0
    assert good.mean() > 0.98

    def compare(ours, theirs, tolerance=1e-9):
        assert_allclose(ours[good], theirs[good], atol=tolerance)

    assert np.abs(tensor(data, "F1 Plus")[good] - np.eye(3)).max() > 0.3  # slip
    compare(tensor(data, "F1 Plus"), tensor(data, "Deformation Gradient").swapaxes(1, 2))
    compare(tensor(data, "Residual F1 Plus"), tensor(data, "Nonaffine Squared Displacement"))
    voigt = tensor(data, "Green Strain Plus")[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    compare(voigt, data.particles["Strain Tensor"][...])
    turns = Rotation.from_quat(np.array(data.particles["Rotation"])).as_rotvec()
    compare(tensor(data, "Rotation Plus"), turns, 1e-6)  # OVITO stores single precision
