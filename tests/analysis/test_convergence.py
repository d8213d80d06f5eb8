"""The convergence study, against known shells and the brute-force fit."""

import numpy as np
import pytest
import statement
from builders import F, crystal, wavy
from grids import assert_close, grid

from ovito_dld import DLDError, convergence_study


@pytest.mark.parametrize("reference", [True, False])
@pytest.mark.parametrize(
    ("name", "counts"),
    [("fcc", [12, 18, 42, 54]), ("bcc", [14, 26, 50, 58]), ("hcp", [12, 18, 20, 38])],
)
def test_each_step_adds_a_shell_of_the_crystal(name, counts, reference):
    X, cell, _ = crystal(name, (3, 3, 3))
    x = X + np.random.default_rng(0).normal(0, 0.01, X.shape)
    study = convergence_study(x, X if reference else None, cell=cell, order=1)
    assert list(study["Neighbors"]) == counts
    assert not study["Undetermined"].any()
    assert np.all(np.diff(study["RMS Change F1 Minus"][[1, 3]]) < 0)  # Noise averages out.


@pytest.mark.parametrize(
    ("X", "squares"), [(grid(7, 7, 7), [1, 2, 3, 4, 5]), (grid(12, 12), [1, 2, 4, 5, 8])]
)
def test_the_cutoffs_lie_between_the_shells_of_a_grid(X, squares):
    size = X.shape[1]
    study = convergence_study(X @ F[:size, :size].T, X)
    radii = np.sqrt(squares)
    assert_close(study["Cutoff"], (radii[:-1] + radii[1:]) / 2)
    assert_close(study["Max Change F1 Plus"][1:], 0)
    assert np.isnan(study["Max Change F1 Plus"][0])


def test_scattered_points_grow_by_a_fifth():
    X = np.random.default_rng(0).uniform(0, 10, (1000, 3))
    study = convergence_study(X @ F.T, X, steps=3, cutoff=1.7)
    assert_close(study["Cutoff"], [1.7, 1.7 * 1.2, 1.7 * 1.2**2])


def test_the_columns_equal_those_from_the_brute_force_fit():
    X, cell, _ = crystal("fcc", (3, 2, 1))
    x, cutoffs = wavy(X, cell), [3.4, 4.4]
    study = convergence_study(x, X, cell=cell, cutoffs=cutoffs, correspondence="identity")
    first, second = (
        statement.identity(X, cell, x, cell, [c, c])[1].reshape(-1, 27) for c in cutoffs
    )
    change = np.linalg.norm(second - first, axis=1)
    assert_close(study["RMS F2 Plus"], np.linalg.norm([first, second], axis=(1, 2)) / len(X) ** 0.5)
    assert_close(study["RMS Change F2 Plus"][1], np.sqrt(np.mean(change**2)))
    assert_close(study["Max Change F2 Plus"][1], change.max())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 0}, "whole number"),
        ({"cutoffs": []}, "list of lengths"),
        ({"cutoffs": [1.2, -1]}, "list of lengths"),
        ({"cutoffs": [1.2], "cutoff": 1.5}, "Leave one out"),
        ({"oder": 2}, "Did you mean order"),
    ],
)
def test_refusals(arguments, message):
    X = grid(3, 3, 3)
    with pytest.raises(DLDError, match=message):
        convergence_study(X @ F.T, X, **arguments)
