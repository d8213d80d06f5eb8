"""Curved surfaces, strain windows, bad vectors and noise, against closed forms."""

import numpy as np
import pytest
from builders import F, turn
from grids import assert_close, depth, grid, scattered, tube
from ovito.io import import_file
from ovito.modifiers import AtomicStrainModifier
from tables import SCATTERED, write

from ovito_dld import DiscreteLocalDeformationModifier, DLDError, DLDWarning, local_deformation

RANDOM = np.random.default_rng(0)


def sphere(count):
    z, angle = (2 * np.arange(count) + 1) / count - 1, np.pi * (1 + 5**0.5) * np.arange(count)
    return np.c_[np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z]


PLATE = np.c_[grid(14, 12), np.zeros(168)]
SURFACES = {
    "sphere": 5 * sphere(300),
    "tube": tube(),
    "tube with distant rings": tube(pitch=2.5),
    "rough": PLATE + RANDOM.normal(0, 0.15, (168, 1)) * [0, 0, 1],
    "very rough": PLATE + np.random.default_rng(3).normal(0, 0.35, (168, 1)) * [0, 0, 1],
    "two faces": np.vstack([PLATE, PLATE + np.array([0.3, 0, 9])]),
    "rounded": (PLATE @ turn(25).T).round(3),
}


def stretches(tensors):
    return np.linalg.svd(tensors, compute_uv=False)


@pytest.mark.parametrize("settings", [{}, {"strain_window": 5}, {"weighting": "gaussian"}])
@pytest.mark.parametrize("body", SURFACES)
def test_a_surface_that_swells_and_turns_has_two_equal_stretches(body, settings):
    X = SURFACES[body]
    result = local_deformation(1.01 * X @ turn(40).T, X, output_strain=True, **settings)
    assert result.attributes["surface"] == "curved" and not result["DLD Status"].any()
    assert_close(stretches(result["F1 Plus"]), [1.01, 1.01, 1])
    assert_close(stretches(result["F1 Minus"]), [1, 1 / 1.01, 1 / 1.01])
    for family in ("Plus", "Minus"):
        assert_close(result[f"Principal Strains {family}"], [0.01005, 0.01005, 0])


@pytest.mark.parametrize(
    "X",
    [
        grid(9, 9, 2),
        np.vstack([grid(9, 9, 1), grid(9, 9, 1) + 0.5]),
        grid(12, 12, 3) * [1, 1, 3.5],
        grid(12, 12, 3) * [1, 1, 8],
        grid(2, 2, 3),
        scattered(300),
    ],
)
def test_thin_and_sparse_solids_stay_solids(X):
    result = local_deformation(X @ F.T, X, order=1, correspondence="identity", output_minus=False)
    assert_close(result["F1 Plus"], F)


def test_some_wild_heights_make_no_solid():
    X = np.c_[grid(30, 30), np.random.default_rng(0).normal(0, 0.01, 900)]
    X[::47, 2] += 5
    result = local_deformation(1.01 * X, X, order=1)
    assert_close(stretches(result["F1 Plus"][X[:, 2] < 1]), [1.01, 1.01, 1])


def test_a_barely_curved_sheet_has_no_bad_vectors():
    X = np.c_[grid(60, 20), np.zeros(1200)]
    X[:, 2] = 1e-6 * X[:, 0] ** 3
    assert local_deformation(1.01 * X, X, order=1, robust=True).attributes["outliers"] == 0


def test_a_twisted_tube_in_its_own_axes():
    """Twist γ and stretch λ give E_xy = γ/2 and E_yy = (λ² + γ² − 1)/2, all round."""
    X, twist, stretch = tube(120), 0.02, 1.03
    radius = np.linalg.norm(X[0])
    angle = np.arctan2(X[:, 0], X[:, 2]) + twist * X[:, 1] / radius
    x = np.c_[radius * np.sin(angle), stretch * X[:, 1], radius * np.cos(angle)]
    result = local_deformation(x, X, order=1, output_surface_strain=True)
    inside = (X[:, 1] > 0) & (X[:, 1] < 8)
    for family in ("Plus", "Minus"):
        expected = [0, (stretch**2 + twist**2 - 1) / 2, twist / 2]
        assert_close(result[f"Surface Strain {family}"][inside], expected, 2e-4)
        assert_close(
            result[f"Surface Normal {family}"][inside], X[inside] * [1, 0, 1] / radius, 0.02
        )


@pytest.mark.parametrize(
    ("window", "counts"), [(3, (9, 9)), (5, (9, 9)), (9, (19, 19)), (3, (7,) * 3)]
)
def test_a_window_is_the_affine_fit_to_that_many_points(window, counts):
    X = grid(*counts)
    X[:, :2] = X[:, :2] @ [[0.8, 0.6], [-0.6, 0.8]]  # no grid along the axes
    x = X + RANDOM.normal(0, 0.01, X.shape)
    result = local_deformation(x, X, order=1, strain_window=window)
    assert result["DLD Neighbors"][len(X) // 2] == window ** len(counts) - 1
    for point in (len(X) // 2, 0, 4):
        near = np.linalg.norm(X - X[point], axis=1) <= result.attributes["cutoff"]
        expected = np.linalg.lstsq(np.c_[X[near], np.ones(near.sum())], x[near])[0][:-1].T
        assert_close(result["F1 Plus"][point, : len(counts), : len(counts)], expected)


@pytest.mark.parametrize("window", [3, 7])
@pytest.mark.parametrize("body", ["oblong", "steep", "solid"])
def test_on_a_grid_the_window_is_a_square_of_nodes(body, window):
    nodes = grid(8, 8, 8) if body == "solid" else grid(15, 15)
    nodes = nodes[np.random.default_rng(2).permutation(len(nodes))[5:]]
    X = nodes * [1, 1.7, 1.3][: nodes.shape[1]]
    if body != "solid":
        X = np.c_[X, np.sqrt(60 - (X[:, 0] - 7) ** 2) * (body == "steep")]
    x = X + RANDOM.normal(0, 0.01, X.shape)
    result = local_deformation(x, X, order=1, strain_window=window)
    for point in range(0, len(X), 7):
        near = np.abs(nodes - nodes[point]).max(axis=1) <= window // 2
        p, q = X[near] - X[near].mean(axis=0), x[near] - x[near].mean(axis=0)
        axes = np.linalg.svd(p)[2][: nodes.shape[1]].T
        assert result["DLD Neighbors"][point] == near.sum() - 1
        assert_close(result["F1 Plus"][point] @ axes, np.linalg.lstsq(p @ axes, q)[0].T)


def test_a_point_on_a_spur_of_the_grid_looks_farther():
    X = np.vstack([grid(8, 8), [[8, 3], [9, 3], [12, 5]]])
    result = local_deformation(X @ F[:2, :2].T, X, order=1, strain_window=3)
    assert_close(result["F1 Plus"][:-1, :2, :2], F[:2, :2])


@pytest.mark.parametrize("size", [0.01, 0.7, 1e4])
@pytest.mark.parametrize(
    "X", [PLATE, SURFACES["tube"], grid(6, 6, 6)], ids=["flat", "tube", "solid"]
)
def test_bad_vectors_spoil_nothing(X, size):
    x, bad = X @ (turn(30) @ F).T, [0, 5, 77, 78, 130]
    clean = local_deformation(x, X, strain_window=5, output_minus=False)
    x[bad] += size * np.random.default_rng(1).normal(size=(5, 3))
    result = local_deformation(x, X, strain_window=5, robust=True, output_minus=False)
    assert list(np.flatnonzero(result["DLD Outlier"])) == bad
    assert_close(result["F1 Plus"], clean["F1 Plus"], 1e-6)


def test_neither_noise_nor_a_crack_nor_bending_is_a_bad_vector():
    X = grid(30, 30)
    x = X + np.outer(X[:, 1] > 14, [0.2, 0.5]) + 1e-3 * np.outer(np.sum((X - 7) ** 2, 1), [1, 0])
    for noise in (0, 0.01):
        noisy = x + RANDOM.normal(0, noise, X.shape)
        assert local_deformation(noisy, X, order=1, robust=True).attributes["outliers"] <= 1


@pytest.mark.parametrize("settings", [{}, {"strain_window": 5}, {"weighting": "gaussian"}])
def test_the_noise_is_the_scatter_of_the_values(settings):
    X = tube(120, 40)
    exact = X * [1.1, 1.3, 1] @ (turn(20) @ F).T
    wanted = {"order": 1, "output_surface_strain": True, "output_strain": True, **settings}
    noisy = exact + np.random.default_rng(0).normal(size=X.shape) * [1e-4, 2e-4, 1e-4]
    clean, found = (local_deformation(x, X, output_noise=True, **wanted) for x in (exact, noisy))
    assert_close(clean["Noise F1 Plus"], 0, 1e-8)
    for name in (name.removeprefix("Noise ") for name in found if name.startswith("Noise")):
        scatter = np.mean((found[name] - clean[name]) ** 2, axis=0)
        estimate = np.mean(found[f"Noise {name}"] ** 2, axis=0)
        assert_close(np.sqrt(estimate / scatter), 1, 0.2 if name == "F1 Minus" else 0.1)


def test_the_noise_of_a_central_difference():
    X = grid(70, 70)
    x = X + RANDOM.normal(size=X.shape) * [0.01, 0.03]
    noise = local_deformation(x, X, order=1, output_noise=True)["Noise F1 Plus"][depth(X) > 0]
    assert_close(np.sqrt(2 * np.mean(noise**2, axis=0))[:2, :2], [[0.01], [0.03]], 1e-3)


@pytest.mark.parametrize("letters", ["xyuv", "xyzuvw"])
def test_the_shear_strain_is_that_of_atomic_strain(tmp_path, letters):
    X = scattered(200) if "z" in letters else SCATTERED
    values = dict(zip("xyzuvw", np.hstack([X, 0.05 * np.sin(X @ F)]).T, strict=True))
    pipeline = import_file(write(tmp_path / "a.csv", ",".join(letters), letters, values))
    pipeline.modifiers.append(AtomicStrainModifier(cutoff=2.2))
    pipeline.modifiers.append(DiscreteLocalDeformationModifier(cutoff=2.2, output_strain=True))
    particles = pipeline.compute(1).particles
    assert_close(particles["Shear Strain Plus"][...], particles["Shear Strain"][...], 1e-7)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"strain_window": 4}, "odd"),
        ({"strain_window": 5, "cutoff": 2.0}, "Set one"),
        ({"robust": True, "cell": 4 * np.eye(3)}, "periodic"),
    ],
)
def test_what_does_not_apply_is_refused(settings, message):
    with pytest.raises(DLDError, match=message):
        local_deformation(grid(4, 4, 4) @ F.T, grid(4, 4, 4), **settings)


@pytest.mark.parametrize(
    ("settings", "names", "message"),
    [
        ({"output_surface_strain": True}, ["Surface Strain", "Surface Normal"], "no surface"),
        ({"output_noise": True, "fit": "coupled"}, ["Noise F1"], "hierarchical"),
    ],
)
def test_an_output_that_does_not_apply_is_nan_with_one_note(settings, names, message):
    with pytest.warns(DLDWarning, match=message) as notes:
        result = local_deformation(grid(5, 5, 5) @ F.T, grid(5, 5, 5), **settings)
    assert len(notes) == 1 and all(np.isnan(result[f"{name} Plus"]).all() for name in names)
    assert_close(result["F1 Plus"], F)
