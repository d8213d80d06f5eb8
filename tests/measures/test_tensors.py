"""The tensor tools, against their definitions in index notation."""

import itertools

import numpy as np
import pytest
from grids import Polynomial, assert_close, grid
from statement import EPSILON

from ovito_dld import DLDError, local_deformation, tensors

RANDOM = np.random.default_rng(0)
F1 = np.eye(3) + 0.2 * RANDOM.normal(size=(2, 4, 3, 3))
F2, F3, F4 = (RANDOM.normal(size=(2, 4, *[3] * rank)) for rank in (3, 4, 5))


@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_symmetric_and_skew_parts_are_means_over_permutations(k):
    kept = F4.ndim - k
    orders = list(itertools.permutations(range(k)))
    terms = [F4.transpose(*range(kept), *np.add(order, kept)) for order in orders]
    signs = [np.linalg.det(np.eye(k)[list(order)]) for order in orders]
    assert_close(tensors.sym(F4, k), np.mean(terms, axis=0))
    assert_close(tensors.skw(F4, k), np.tensordot(signs, terms, 1) / len(terms))


def test_sym_difference():
    assert_close(tensors.sym_difference(F2, 2), tensors.skw(F2))
    assert_close(tensors.sym_difference(F3, 3) + tensors.sym(F3, 3), tensors.sym(F3))


def test_axial_vectors_and_tensors():
    a, b = RANDOM.normal(size=(2, 3))
    assert_close(tensors.axt(a) @ b, np.cross(a, b))
    assert_close(tensors.axt(F1) @ a @ b, F1 @ np.cross(a, b))
    assert_close(np.cross(tensors.axv(F1), b), tensors.skw(F1) @ b)
    assert_close(tensors.axv(F2) @ np.cross(a, b), tensors.skw(F2) @ a @ b)
    assert_close(2 * tensors.axv(F2), tensors.g_tensor(F2))


@pytest.mark.parametrize(
    ("curl", "indices"),
    [
        (tensors.g_tensor, "kjl,...ikl"),
        (tensors.curl1, "kjl,...ikl"),
        (tensors.curl2, "kil,...jkl"),
        (tensors.curl3, "kjl,...kil"),
        (tensors.curl4, "kil,...kjl"),
    ],
)
def test_curls(curl, indices):
    assert_close(curl(F2), np.einsum(f"{indices}->...ij", EPSILON, F2))


def test_nye_layouts():
    """Hartley and Mishin's tensor is −∇ × Ĝ, of Ĝ = (F1−)ᵀ."""
    G = tensors.g_tensor(F2)
    assert_close(tensors.nye_atomman(G), -np.einsum("ilk,...jkl->...ij", EPSILON, F2))
    assert_close(tensors.nye_atomsk(G), tensors.nye_atomman(G).swapaxes(-1, -2))


def test_either_distortion_gives_the_change_of_a_bond():
    p = RANDOM.normal(size=3)
    q = F1[0, 0] @ p
    assert_close(tensors.distortion(F1[0, 0]) @ p, q - p)
    assert_close(tensors.distortion(np.linalg.inv(F1[0, 0]), "Minus") @ q, q - p)


def test_reduced_form_and_torsion():
    inverse = np.linalg.inv(F1)
    assert_close(tensors.reduced_form(F1, F3), np.einsum("...im,...mjkl->...ijkl", inverse, F3))
    axial = tensors.axt(tensors.g_tensor(F2))
    assert_close(tensors.torsion(F1, F2), np.einsum("...im,...mjk->...ijk", inverse, axial))


def test_curvature_is_the_commutator_of_covariant_derivatives():
    second, third = tensors.reduced_form(F1, F2)[0, 0], tensors.reduced_form(F1, F3)[0, 0]
    a, b, v = RANDOM.normal(size=(3, 3))

    def along(direction, field):
        def derivative(x):
            slope = (field(x + direction) - field(x - direction)) / 2  # exact: fields are linear
            return slope + (second + third @ x) @ direction @ field(x)

        return derivative

    commutator = along(a, along(b, lambda x: v))(0 * a) - along(b, along(a, lambda x: v))(0 * a)
    assert_close(tensors.curvature(F1, F2, F3)[0, 0] @ a @ b @ v, commutator)
    assert_close(tensors.curvature(F1, F2), tensors.curvature(F1, F2, 0 * F3))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_an_unknown_or_singular_f1_spoils_its_own_point_only(value):
    spoilt = F1.copy()
    spoilt[1, 2] = value
    result = tensors.curvature(spoilt, F2, F3)
    assert np.isnan(result[1, 2]).all()
    assert_close(result[0], tensors.curvature(F1, F2, F3)[0])


def test_no_points():
    assert tensors.curvature(F1[:0], F2[:0], F3[:0]).shape == (0, 4, 3, 3, 3, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tensors.g_tensor(np.zeros((5, 27))), "Reshape"),
        (lambda: tensors.sym(F2, 0), "whole number"),
        (lambda: tensors.sym_difference(F2, 1), "2 or more"),
        (lambda: tensors.reduced_form(F1, F2[0]), "same points"),
        (lambda: tensors.distortion(F1, "minus"), "Plus, Minus"),
        (lambda: tensors.axt("x"), "array of numbers"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(DLDError, match=message):
        call()


def test_the_outputs_are_these_functions():
    X = grid(5, 5, 5)
    wanted = ("distortion", "gamma", "torsion", "curvature")
    result = local_deformation(
        Polynomial(3)(X), X, order=3, **{f"output_{n}": True for n in wanted}
    )
    for family in ("Plus", "Minus"):
        first, second, third = (result[f"F{d} {family}"] for d in (1, 2, 3))
        assert_close(result[f"H {family}"], tensors.distortion(first, family))
        assert_close(result[f"Gamma3 {family}"], tensors.reduced_form(first, third))
        assert_close(result[f"Torsion {family}"], tensors.torsion(first, second))
        assert_close(result[f"Curvature {family}"], tensors.curvature(first, second, third))
