"""Faults and twins are crystal: flat ones have G = 0, and only disorder is NaN."""

import numpy as np
import pytest
from builders import F, crystal, oriented, turn
from numpy.testing import assert_allclose

from ovito_dld import DLDWarning, Environment, local_deformation

BOND = 2.55


def stacked(letters):
    """Close-packed planes along z, periodic in all directions: positions, cell and plane."""
    sites = np.indices((7, 7)).reshape(2, -1).T
    basis = BOND * np.array([[1, 0, 0], [0.5, 0.75**0.5, 0], [0, 0, (2 / 3) ** 0.5]])
    planes = [np.c_[sites + "ABC".index(c) / 3, np.full(49, k)] for k, c in enumerate(letters)]
    cell = basis * [[7], [7], [len(letters)]]
    return np.vstack(planes) @ basis, cell, np.repeat(np.arange(len(letters)), 49)


@pytest.mark.parametrize(
    "letters",
    [
        "ABCABCABCBCABCABC",  # intrinsic fault
        "ABCABCABACABCABC",  # extrinsic fault
        "ABCABCABCABACBACBACB",  # two twin planes
        "ABCACBABCACB",  # a twin plane in every third layer
        "ABCABCABABABABCABCABC",  # a band of hcp
    ],
)
@pytest.mark.parametrize("strain", [np.eye(3), turn(40) @ F])
def test_flat_faults_have_no_g(letters, strain):
    positions, cell, planes = stacked(letters)
    result = local_deformation(positions @ strain.T, cell=cell @ strain.T)
    assert result.attributes["lattice"] == "fcc"
    assert_allclose(result["G Minus"], 0, atol=1e-10)
    assert_allclose(result["G Plus"], 0, atol=1e-10)
    mirrored = np.roll(list(letters), 1) == np.roll(list(letters), -1)
    assert np.array_equal(result["DLD Environment"] == Environment.FAULT, mirrored[planes])


def mirrored(positions, normal):
    """The atoms on one side of a plane through the origin, and their mirror images."""
    heights = positions @ normal
    above = positions[heights > 1.0]
    return np.vstack(
        [positions[np.abs(heights) < 1e-6], above, above - 2 * np.outer(above @ normal, normal)]
    )


@pytest.mark.parametrize(
    ("lattice", "a", "normal"),
    [("bcc", 2.87, (1, 1, 2)), ("hcp", 3.2, (0, 1, 3**0.5 / (8 / 3) ** 0.5))],
)
def test_twins_in_bcc_and_hcp_are_grains_with_values_up_to_their_boundary(lattice, a, normal):
    positions, cell, _ = crystal(lattice, (16, 16, 16) if lattice == "bcc" else (14, 8, 8), a)
    positions, normal = positions - np.diag(cell) / 2, np.divide(normal, np.linalg.norm(normal))
    positions = mirrored(positions[np.linalg.norm(positions, axis=1) < 19], normal)
    result = local_deformation(positions)
    inside, heights = np.linalg.norm(positions, axis=1) < 14, positions @ normal
    assert result.attributes["grains"] == 2
    assert np.isfinite(result["G Minus"][inside]).all()
    assert_allclose(result["G Minus"][inside & (np.abs(heights) > 3 * a)], 0, atol=1e-9)


def test_a_five_fold_twin_is_blank_nowhere():
    sides, atoms = [turn(72 * k, (0, 0, 1))[:, 0] * BOND * 0.866 for k in range(6)], []
    for k in range(5):
        for i, j, z in np.ndindex(9, 9, 4):
            if i + j < 9 and (i or not (j or k)):
                atoms.append(i * sides[k] + j * sides[k + 1] + [0, 0, BOND * (z + (i + j) % 2 / 2)])
    result = local_deformation(atoms, cell=np.diag([80, 80, 4 * BOND]), pbc=[False, False, True])
    inside = np.hypot(*np.transpose(atoms)[:2]) < 12
    assert result.attributes["grains"] == 5
    assert np.mean(np.isfinite(result["G Minus"][inside])) > 0.95


def test_a_seam_is_named():
    positions = oriented("bcc", [(1, 1, -2), (-1, 1, 0), (1, 1, 1)], (40, 40, 3**0.5 * 2.87), 2.87)
    positions += [20, 20, 0]
    cell = np.diag([40, 40, 3**0.5 * 2.87])
    with pytest.warns(
        DLDWarning, match="does not fit across the periodic boundary along x and y.*--pbc 0 0 1"
    ):
        local_deformation(positions, cell=cell)
    assert (
        "boundary"
        not in local_deformation(positions, cell=cell, pbc=[0, 0, 1]).attributes["summary"]
    )


def test_an_amorphous_reference_pairs_with_itself():
    random = np.random.default_rng(1)
    glass = crystal("fcc", (5, 5, 5))[0] + random.uniform(-0.9, 0.9, (500, 3))
    strain = turn(40) @ F
    result = local_deformation(glass @ strain.T, glass, correspondence="lattice")
    assert_allclose(result["F1 Plus"] - strain, 0, atol=1e-12)
