"""Zimmerman's S2 and Zhang's fit: exact for a quadratic map, and blind to incompatibility."""

import numpy as np
import pytest
import statement
from builders import F, crystal, oriented, turn, volterra, wavy
from grids import Polynomial, assert_close, grid, in_plane, scattered

from ovito_dld import DLDError, Status, local_deformation, tensors
from ovito_dld.fields import moving_least_squares

BODIES = [grid(5, 6, 4), scattered(200), grid(7, 6), scattered(80, 2)]


def quadratic_fit(x, y, weights, constant):
    """Value, gradient and second gradient. The least-norm solution is the symmetric one."""
    terms = np.column_stack(
        [np.full(len(x), constant), x, np.einsum("bj,bk->bjk", x, x / 2).reshape(-1, 9)]
    )
    root = np.sqrt(weights)[:, None]
    solution = np.linalg.lstsq(root * terms, root * y, rcond=1e-10)[0].T
    return solution[:, 0], solution[:, 1:4], solution[:, 4:].reshape(3, 3, 3)


@pytest.mark.parametrize("X", BODIES)
def test_s2_of_a_quadratic_map_at_every_point(X):
    chi = Polynomial(2, X.shape[1])
    plus = local_deformation(chi(X), X, output_s2=True)["S2 Plus"]
    minus = local_deformation(X, chi(X), output_s2=True)["S2 Minus"]
    for S2 in (plus, minus):
        assert_close(S2 if X.shape[1] == 3 else in_plane(S2), chi.gradient(X, 2))


def test_s2_equals_a_weighted_fit_by_brute_force():
    X, cell, _ = crystal("hcp", (3, 2, 1), a=2.8)
    x = wavy(X, cell)
    result = local_deformation(
        x,
        X,
        cell=cell,
        cutoff=4.3,
        weighting=np.reciprocal,
        output_s2=True,
        correspondence="identity",
    )
    for i, (neighbors, images, p) in enumerate(statement.bonds(X, cell, 4.3)):
        q = x[neighbors] + images @ cell - x[i]
        assert_close(result["S2 Plus"][i], quadratic_fit(p, q, 1 / np.linalg.norm(p, axis=1), 0)[2])


def test_s2_of_two_layers_is_undetermined():
    X = grid(5, 5, 2)
    result = local_deformation(X @ F.T, X, output_s2=True)
    assert np.isnan(result["S2 Plus"]).all()
    assert np.all(result["DLD Status"] == Status.TOO_FEW_NEIGHBORS)
    assert_close(result["F1 Plus"], F)


def test_neither_fit_sees_a_dislocation():
    b = 4.0 / np.sqrt(2)
    X = oriented("fcc", [[1, 1, -2], [1, 1, 1], [1, -1, 0]], (44, 44, b))
    x, box = volterra(X, (0, 0, b), center=(1.1, 1.6)), {"cell": b * np.eye(3), "pbc": (0, 0, 1)}
    near = np.linalg.norm(X[:, :2], axis=1) < 14
    result = local_deformation(x, output_s2=True, **box)
    assert result["G Minus"][near, 2, 2].sum() * 16 / b == pytest.approx(b, rel=0.1)
    zhang = moving_least_squares(x, X, X[near], cutoff=6.0, **box)[2]
    for second in (result["S2 Minus"][near], result["S2 Plus"][near], zhang):
        assert np.abs(second).max() > 0.01
        assert_close(tensors.g_tensor(second), 0, 1e-14)


@pytest.mark.parametrize("unit", [1.0, 1e-10])
@pytest.mark.parametrize("X", BODIES)
def test_zhang_is_exact_for_a_quadratic_map_between_the_points(X, unit):
    size = X.shape[1]
    chi, points = Polynomial(2, size), np.random.default_rng(0).uniform(0.5, 2.5, (20, size))
    value, *gradients = moving_least_squares(
        unit * chi(X), unit * X, unit * points, cutoff=2.8 * unit
    )
    assert_close(value[:, :size] / unit, chi(points))
    for order, found in enumerate(gradients, 1):
        found = found if size == 3 else in_plane(found)
        assert_close(found * unit ** (order - 1), chi.gradient(points, order))
    if size == 2:
        assert_close(gradients[0][:, :, 2], [0, 0, 1])


@pytest.mark.parametrize("weighting", [None, lambda r: np.exp(-r)])
def test_zhang_equals_a_fit_by_brute_force_in_a_thin_sheared_cell(weighting):
    X, cell, _ = crystal("fcc", (3, 2, 1))
    cell[1] += [4, 0, 0]
    x, new_cell = wavy(X, cell) @ F.T, cell @ F.T
    points = np.array([[0.1, 0.2, 0.3], [-7.0, 9.0, 5.0]])
    shuffled = x + np.random.default_rng(0).integers(-2, 3, x.shape) @ new_cell
    found = moving_least_squares(
        shuffled, X, points, cutoff=5.5, weighting=weighting, cell=new_cell, reference_cell=cell
    )
    images = grid(9, 9, 9) - 4
    before, after = (
        (a[:, None] + images @ c).reshape(-1, 3) for a, c in ((X, cell), (x, new_cell))
    )
    for i, point in enumerate(points):
        r = np.linalg.norm(before - point, axis=1)
        weights = (weighting or (lambda r: (1 - r**2 / 5.5**2) ** 2))(r[r < 5.5])
        expected = quadratic_fit(before[r < 5.5] - point, after[r < 5.5], weights, 1)
        for values, value in zip(found, expected, strict=True):
            assert_close(values[i], value)


def test_zhang_turns_the_normal_of_a_sheet():
    X = np.column_stack([grid(6, 6), np.zeros(36)]) @ turn(20).T
    assert_close(
        moving_least_squares(X @ turn(70, (1, 0, 1)).T, X, X[14], cutoff=2.5)[1],
        turn(70, (1, 0, 1)),
    )


@pytest.mark.filterwarnings("error")
def test_zhang_leaves_lost_particles_out_and_is_nan_far_away():
    X = grid(5, 5, 5)
    x = X @ F.T
    x[62] = np.nan
    points = [[[2, 2, 2], [9, 9, 9]], [[np.nan, 0, 0], [2, 2, 6]]]
    value, gradient, second = moving_least_squares(x, X, points, cutoff=2.5)
    assert second.shape == (2, 2, 3, 3, 3)
    assert_close(gradient[0, 0], F)
    assert np.isnan(value.reshape(4, 3)[1:]).all()
    assert np.isnan(moving_least_squares(x, X, [9, 9, 9], cutoff=2.5)[0]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cutoff": 0}, "cutoff cannot"),
        ({"weighting": "gaussian"}, "function"),
        ({"weighting": np.negative}, "negative"),
        ({"points": [1.0]}, "shape"),
        ({"current": grid(3, 3, 3)}, "same particles"),
    ],
)
def test_zhang_refusals(change, message):
    X = grid(4, 4, 4)
    with pytest.raises(DLDError, match=message):
        moving_least_squares(**{"current": X, "reference": X, "points": X, "cutoff": 2} | change)
