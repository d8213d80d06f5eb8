"""Strain and rotation of a homogeneous deformation, against their definitions."""

import numpy as np
import pytest
from builders import F, collection, crystal, pipeline, tensor
from numpy.testing import assert_allclose

from ovito_dld import DiscreteLocalDeformationModifier


@pytest.mark.parametrize(
    ("family", "H"), [("Plus", F - np.eye(3)), ("Minus", np.eye(3) - np.linalg.inv(F))]
)
def test_the_small_rotation_and_the_invariants_of_the_small_strain(family, H):
    positions, cell, _ = crystal()
    frames = [collection(positions, cell), collection(positions @ F.T, cell @ F.T)]
    modifier = DiscreteLocalDeformationModifier(output_strain=True, output_rotation=True)
    data = pipeline(frames, modifier).compute(1)
    strain, v = (H + H.T) / 2, np.array([0.3, -1.1, 0.7])
    assert_allclose(tensor(data, f"Small Strain {family}") - strain, 0, atol=1e-12)
    turned = np.cross(data.particles[f"Small Rotation {family}"], v)
    assert_allclose(turned - (H - strain) @ v, 0, atol=1e-12)
    invariants = np.poly(strain)[1:] * [-1, 1, -1]  # from the characteristic polynomial
    assert_allclose(data.particles[f"Strain Invariants {family}"][...] / invariants, 1, rtol=1e-8)
