"""Finite grids and scattered points, against maps whose gradients are known."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from builders import F, turn
from grids import Polynomial, assert_close, depth, grid, in_plane, scattered

from ovito_dld import local_deformation

BODIES = {
    "grid": grid(7, 7, 7),
    "scattered": scattered(300),
    "planar grid": grid(9, 8),
    "planar scattered": scattered(90, 2),
}


@pytest.mark.parametrize("body", BODIES)
def test_an_affine_map_is_exact_at_orders_one_to_five(body):
    X = BODIES[body]
    size, exact = X.shape[1], np.eye(3)
    exact[:size, :size] = F[:size, :size]
    result = local_deformation(X @ exact[:size, :size].T + 0.3, X, order=5)
    assert not result["DLD Status"].any()
    for family, first in (("Plus", exact), ("Minus", np.linalg.inv(exact))):
        assert_close(result[f"F1 {family}"], first, 1e-13)
        for order in range(2, 6):
            assert_close(result[f"F{order} {family}"], 0, 1e-12)


@pytest.mark.parametrize(
    ("counts", "order", "margin"),
    [((5,) * 3, 1, 1), ((7,) * 3, 2, 2), ((11,) * 3, 3, 4), ((17, 17), 4, 6), ((25, 25), 5, 10)],
)
def test_fd_of_a_polynomial_of_degree_d_plus_one_is_exact_inside(counts, order, margin):
    X = grid(*counts)
    chi, inside = Polynomial(order + 1, len(counts), size=2.0 * counts[0]), depth(X) >= margin
    exact = chi.gradient(X[inside], order)
    found = local_deformation(chi(X), X, order=order)[f"F{order} Plus"][inside]
    assert_close(found if len(counts) == 3 else in_plane(found), exact, 1e-6 * np.abs(exact).max())


def test_the_minus_family_is_exact_inside_a_current_grid():
    x, inverse = grid(7, 7, 7), Polynomial(3)
    inside = depth(x) >= 2
    found = local_deformation(x, inverse(x))["F2 Minus"]
    assert_close(found[inside], inverse.gradient(x[inside], 2))


def test_tanh_shear_converges_at_second_order_inside_but_not_at_the_boundary():
    inner, outer = [], []
    for spacing in (0.5, 0.25):
        X = grid(9, round(10 / spacing) + 1, 9, spacing=spacing)
        t = np.tanh((X[:, 1] - 5) / 5)
        exact = [(1 - t**2) / 5, -2 * t * (1 - t**2) / 25, (6 * t**2 - 2) * (1 - t**2) / 125]
        result = local_deformation(X + np.outer(t, [1, 0, 0]), X, order=3, output_minus=False)
        found = [result[f"F{d} Plus"][(slice(None), 0, *[1] * d)] for d in (1, 2, 3)]
        errors = np.abs(np.subtract(found, exact)).reshape(3, 9, -1, 9)[:, 4, :, 4]
        inner.append(errors[:, 4:-4].max(axis=1))
        outer.append(errors[:2, 0])
    assert_close(np.log2(inner[0] / inner[1]), 2, 0.1)
    assert_close(np.log2(outer[0] / outer[1]), [1, 0], 0.1)


def test_f1_minus_is_not_the_inverse_of_f1_plus():
    """The centre of a grid moves by u. Its bonds have Σ p ⊗ q = 2 I and Σ q ⊗ q = 2 I + 6 u ⊗ u."""
    X, u = grid(5, 5, 5), np.array([0.08, -0.05, 0.03])
    x = X.copy()
    x[62] += u
    result = local_deformation(x @ F.T, X, order=1)
    assert_close(result["F1 Plus"][62], F)
    product = result["F1 Minus"][62] @ result["F1 Plus"][62]
    assert_close(product, np.linalg.inv(np.eye(3) + 3 * np.outer(u, u)))


@pytest.mark.parametrize("settings", [{"order": 3}, {"fit": "coupled", "output_s2": True}])
@pytest.mark.parametrize("body", ["grid", "scattered"])
def test_objectivity_under_rotation_of_either_frame(body, settings):
    X = BODIES[body]
    x, Q, R = Polynomial(3)(X), turn(70), turn(130, (3, -1, 1))
    plain = local_deformation(x, X, **settings)
    turned = local_deformation(x @ Q.T + 5, X @ R.T - 2, **settings)
    for name, values in plain.items():
        if values.ndim > 1:
            first, others = (Q, R) if name.endswith("Plus") else (R, Q)
            for rotation in (first, *[others] * (values.ndim - 2)):
                values = np.tensordot(values, rotation, (1, 1))
            assert_close(turned[name], values, 1e-8)


@pytest.mark.parametrize(
    ("point", "counts"),
    [
        ((0, 0, 0), (3, 10, 28)),
        ((0, 0, 4), (4, 9, 31)),
        ((0, 4, 4), (5, 13, 38)),
        ((4, 4, 4), (6, 18, 32)),
        ((0, 0), (2, 5, 8)),
        ((0, 4), (3, 5, 8)),
        ((4, 4), (4, 4, 8)),
    ],
)
def test_whole_shells_at_corners_edges_faces_and_inside(point, counts):
    """Each Fd equals the fit over just that many nearest points, which make up whole shells."""
    X = grid(*[9] * len(point))
    x = X + np.random.default_rng(0).normal(0, 0.01, X.shape)
    result = local_deformation(x, X, order=3, output_minus=False)
    distances = np.linalg.norm(X - point, axis=1)
    own, *others = np.argsort(distances)
    assert result["DLD Neighbors"][own] == counts[0]
    lower = x
    for order, count in enumerate(counts, 1):
        near = others[:count]
        assert distances[near[-1]] < distances[others[count]]
        changes = (lower[near] - lower[own]).reshape(count, -1)
        expected = np.linalg.lstsq(X[near] - X[own], changes)[0].T
        lower = result[f"F{order} Plus"] if len(point) == 3 else in_plane(result[f"F{order} Plus"])
        assert_close(lower[own].ravel(), expected.ravel())


def test_the_example_draws_the_study(tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    script = Path(__file__).parents[2] / "examples" / "grid_study.py"
    monkeypatch.setattr(sys, "argv", [str(script), "--small", "--output", str(tmp_path / "new")])
    runpy.run_path(str(script), run_name="__main__")
    assert len(list(tmp_path.glob("new/grid-*.png"))) == 4
    # Inside, F1 is a central difference of the displacement.
    error = 0.1 / np.tanh(0.5) - np.tanh(0.1) / np.tanh(0.5)
    assert f"| 1 | 10 | {error:.1e} |" in capsys.readouterr().out
