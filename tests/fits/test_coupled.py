"""The coupled fit, against known maps and a dense solution of its objective."""

import numpy as np
import pytest
import statement
from builders import F, crystal, oriented, turn, volterra, wavy
from grids import Polynomial, assert_close, depth, grid, in_plane, scattered

from ovito_dld import DLDError, DLDWarning, Status, local_deformation
from ovito_dld.fits import coupled_solver

BODIES = {
    "grid": grid(5, 6, 4),
    "smallest grid": grid(3, 3, 3),
    "fcc block": crystal("fcc", (3, 3, 3), a=1.6)[0],
    "scattered": scattered(200),
    "planar grid": grid(7, 6),
    "planar scattered": scattered(80, 2),
}


def fit(current, reference, **settings):
    settings.setdefault("correspondence", "identity")
    return local_deformation(current, reference, fit="coupled", **settings)


def dense_solution(bonds, length, weight=None):
    """`bonds` holds, per point, its neighbours, x and y. y is NaN for an unpaired bond."""
    rows, targets = [], []
    for i, (neighbors, xs, ys) in enumerate(bonds):
        for neighbor, x, y in zip(neighbors, xs, ys, strict=True):
            root = 1 if weight is None else np.sqrt(weight(np.linalg.norm(x)))
            first, second = np.zeros((4, len(bonds), 3)), np.zeros((4, len(bonds), 3, 3))
            if not np.isnan(y[0]):
                first[3, i], second[3, i] = x, np.outer(x, x) / 2
            for j in range(3):
                first[j, neighbor, j] += length
                first[j, i, j] -= length
                second[j, i, j] = -length * x
            rows.append(root * np.hstack([first.reshape(4, -1), second.reshape(4, -1)]))
            targets.append(root * np.vstack([np.zeros((3, 3)), np.nan_to_num(y)]))
    matrix = np.vstack(rows)
    solution = np.linalg.solve(matrix.T @ matrix, matrix.T @ np.vstack(targets))
    F1, F2 = np.split(solution, [3 * len(bonds)])
    return np.moveaxis(F1.reshape(-1, 3, 3), -1, 1), np.moveaxis(F2.reshape(-1, 3, 3, 3), -1, 1)


@pytest.mark.parametrize("family", ["Plus", "Minus"])
@pytest.mark.parametrize("body", BODIES)
def test_a_quadratic_map_is_exact_at_every_point(body, family):
    X = BODIES[body]
    chi = Polynomial(2, X.shape[1])
    result = fit(chi(X), X) if family == "Plus" else fit(X, chi(X))
    for order in (1, 2):
        values = result[f"F{order} {family}"]
        assert_close(values if X.shape[1] == 3 else in_plane(values), chi.gradient(X, order), 1e-8)
    assert_close(result[f"G {family}"], 0, 1e-8)
    assert not result["DLD Status"].any()
    assert result.attributes[f"coupled_{family.lower()}_converged"]


def test_the_hierarchical_fit_is_not_exact_at_a_corner():
    X, chi = BODIES["grid"], Polynomial(2)
    exact = chi.gradient(X, 2)[0]
    error = local_deformation(chi(X), X)["F2 Plus"][0] - exact
    assert np.linalg.norm(error) > 0.2 * np.linalg.norm(exact)


@pytest.mark.parametrize(("length", "weight"), [(1.0, None), (5.0, lambda r: np.exp(-r))])
def test_it_minimises_the_objective_in_a_cell_one_period_thick(length, weight):
    X, cell, _ = crystal("fcc", (3, 2, 1))
    x = wavy(X, cell) @ F.T
    result = fit(
        x, X, cell=cell @ F.T, reference_cell=cell, cutoff=3.45, coupling_length=length,
        weighting=weight or "uniform",
    )  # fmt: skip
    frames = [(X, cell), (x, cell @ F.T)]
    for family, ((own, box), (other, other_box)) in (("Plus", frames), ("Minus", frames[::-1])):
        bonds = [
            (neighbors, vectors, other[neighbors] + images @ other_box - other[i])
            for i, (neighbors, images, vectors) in enumerate(statement.bonds(own, box, 3.45))
        ]
        F1, F2 = dense_solution(bonds, length, weight)
        assert_close(result[f"F1 {family}"], F1, 1e-8)
        assert_close(result[f"F2 {family}"], F2, 1e-8)


def test_an_unpaired_bond_counts_in_the_second_sum_of_the_minus_family_only():
    X, cell, _ = crystal("fcc", (2, 2, 2))
    x = wavy(X, cell, 0.03)
    x[5] += [0.42, 0.03, 0.01]
    settings = {"cutoff": 3.45, "max_angle": 7.5, "coupling_length": 2.0}
    result = fit(x, X, cell=cell, correspondence="lattice", **settings)
    plus, minus = [], []
    for i, (neighbors, images, q) in enumerate(statement.bonds(x, cell, 3.45)):
        p = X[neighbors] + images @ cell - X[i]
        cosines = np.sum(p * q, axis=1) / np.linalg.norm(p, axis=1) / np.linalg.norm(q, axis=1)
        kept = cosines > np.cos(np.radians(7.5))
        plus.append((neighbors[kept], p[kept], q[kept]))
        minus.append((neighbors, q, np.where(kept[:, None], p, np.nan)))
    assert result["DLD Neighbors"].min() < 12
    for family, bonds in (("Plus", plus), ("Minus", minus)):
        F1, F2 = dense_solution(bonds, 2.0)
        assert_close(result[f"F1 {family}"], F1, 1e-8)
        assert_close(result[f"F2 {family}"], F2, 1e-8)


def test_g_still_integrates_to_the_burgers_vector():
    b = 4.0 / np.sqrt(2)
    X = oriented("fcc", [[1, 1, -2], [1, 1, 1], [1, -1, 0]], (50, 50, b))
    result = fit(
        volterra(X, (0, 0, b), center=(1.1, 1.6)), None, cell=np.diag([1, 1, b]), pbc=(0, 0, 1),
        correspondence="ideal",
    )  # fmt: skip
    near = np.linalg.norm(X[:, :2], axis=1) < 15
    assert result["G Minus"][near, 2, 2].sum() * 16 / b == pytest.approx(b, rel=0.03)


@pytest.mark.parametrize("unit", [1e-10, 1e6])
def test_any_length_unit_and_the_default_length(unit):
    X = BODIES["grid"]
    x = Polynomial(4)(X)
    plain, scaled = fit(x, X, coupling_length=1.0), fit(unit * x, unit * X)
    assert_close(scaled["F1 Plus"], plain["F1 Plus"], 1e-8)
    assert_close(unit * scaled["F2 Plus"], plain["F2 Plus"], 1e-8)


def test_a_tilted_sheet_that_bulges():
    flat, rotation = grid(7, 7), turn(50)
    u, v = flat.T
    X = np.column_stack([flat, 0 * u]) @ rotation.T
    x = np.column_stack([u + 0.1 * v, v, 0.01 * u * u - 0.02 * u * v])
    result = fit(x, X)
    first = np.transpose([1 + 0 * u, 0 * u, 0.02 * (u - v)])
    second = np.transpose([0.1 + 0 * u, 1 + 0 * u, -0.02 * u])
    normal = np.cross(first, second)
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    assert_close(result["F1 Plus"] @ rotation, np.stack([first, second, normal], axis=2), 1e-8)
    assert_close(result["F1 Minus"] @ result["F1 Plus"], np.eye(3), 0.01)


def test_lost_points_are_left_out():
    X, chi = grid(6, 6, 5), Polynomial(2)
    x = chi(X)
    lost = np.isin(np.arange(len(X)), [0, 1, 77])
    x[lost] = np.nan
    result = fit(x, X)
    assert np.isnan(result["F2 Plus"][lost]).all()
    assert np.array_equal(result["DLD Status"], Status.NON_FINITE_POSITION * lost)
    assert_close(result["F2 Plus"][~lost], chi.gradient(X[~lost], 2), 1e-8)


def test_a_film_of_two_layers_is_undetermined_and_spoils_no_other_body():
    """z (z − 1) vanishes on both layers, so any multiple of it fits as well."""
    X = np.vstack([grid(5, 5, 5), np.add(grid(5, 5, 2), [0, 0, 12])])
    chi, film = Polynomial(2), X[:, 2] > 8
    result = fit(chi(X), X)
    assert np.array_equal(result["DLD Status"], Status.TOO_FEW_NEIGHBORS * film)
    for name in ("F1 Plus", "F2 Plus", "F1 Minus", "F2 Minus"):
        assert np.isnan(result[name][film]).all()
    assert_close(result["F2 Plus"][~film], chi.gradient(X[~film], 2), 1e-8)


def test_nothing_determined():
    X = grid(4, 4, 2)
    assert np.isnan(fit(X @ F.T, X)["F1 Plus"]).all()


def test_order_three_builds_on_the_coupled_f2():
    X = grid(5, 5, 5)
    assert_close(fit(Polynomial(2)(X), X, order=3)["F3 Plus"][depth(X) == 0], 0, 1e-8)


def test_stopping_early_is_reported(monkeypatch):
    monkeypatch.setattr(coupled_solver, "MAX_ITERATIONS", 2)
    X = BODIES["grid"]
    with pytest.warns(DLDWarning, match="coupled fit"):
        attributes = fit(Polynomial(3)(X), X, output_minus=False).attributes
    assert not attributes["coupled_plus_converged"]
    assert attributes["coupled_plus_iterations"] == 2
    assert attributes["coupled_plus_residual"] > coupled_solver.TOLERANCE


def test_a_length_in_another_unit_is_refused():
    X = 1e-10 * BODIES["grid"]
    with pytest.raises(DLDError, match="unit of the positions"):
        fit(X @ F.T, X, coupling_length=1.0)


def test_any_number_of_threads_gives_the_same_bits(monkeypatch):
    X = BODIES["scattered"]
    x = Polynomial(3)(X)
    results = [fit(x, X, output_minus=False)["F2 Plus"]]
    monkeypatch.setattr(coupled_solver, "BONDS_PER_CHUNK", 400)
    for threads in ("1", "2"):
        monkeypatch.setenv("OVITO_THREAD_COUNT", threads)
        results.append(fit(x, X, output_minus=False)["F2 Plus"])
    assert_close(results[1], results[0], 1e-8)
    assert np.array_equal(results[1], results[2])


def test_solving_around_a_defect_first_changes_nothing(monkeypatch):
    X = grid(40, 40)
    x = Polynomial(2, 2, size=60.0)(X)
    x[820] += [0.1, -0.05]
    results = []
    for share in (1, 0):
        monkeypatch.setattr(coupled_solver, "MAX_ROUGH", share)
        results.append(fit(x, X)["F2 Plus"])
    assert_close(*results, 1e-9)
    assert not np.array_equal(*results)
