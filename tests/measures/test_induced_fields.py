"""The induced fields, against polynomial maps and numerical derivatives."""

import numpy as np
import pytest
from builders import F, crystal
from grids import Polynomial, assert_close, grid, in_plane

from ovito_dld import DLDError, local_deformation, tensors
from ovito_dld.fields import InducedFields

RANDOM = np.random.default_rng(0)
POINTS = RANDOM.uniform(-0.5, 0.5, (7, 3))
CENTER = np.array([[0.1, -0.2, 0.3]])
TENSORS = [F[None], *(RANDOM.normal(size=(1, *[3] * rank)) for rank in (3, 4, 5))]


def slope(field, points, step=1e-3):
    """The gradient, by a stencil that is exact up to degree four."""
    weights = {-2: 1, -1: -8, 1: 8, 2: -1}
    parts = [sum(w * field(points + n * step * e) for n, w in weights.items()) for e in np.eye(3)]
    return np.stack(parts, axis=-1) / (12 * step)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_the_gradients_of_a_polynomial_give_it_back(order):
    chi = Polynomial(order, size=1.0)
    given = [chi.gradient(CENTER, d) for d in range(1, order + 1)]
    fields, inverse = InducedFields(CENTER, chi(CENTER), given), np.linalg.inv(given[0][0])
    assert_close(fields.chi(POINTS), chi(POINTS))
    assert_close(fields.F(POINTS), chi.gradient(POINTS, 1))
    assert_close(fields.D(POINTS), inverse @ chi.gradient(POINTS, 1))
    assert_close(fields.remainder(POINTS), 0)
    if order > 1:
        expected = np.einsum("im,nmjk->nijk", inverse, chi.gradient(POINTS, 2))
        assert_close(fields.gamma(POINTS), expected)


def test_the_coefficients_of_the_paper():
    fields = InducedFields(CENTER, 2 * CENTER, TENSORS, coefficients="paper")
    (F1,), (F2,), (F3,), (F4,) = TENSORS
    s = POINTS[0] - CENTER[0]
    chi = 2 * CENTER[0] + F1 @ s + F2 @ s @ s / 2 + F3 @ s @ s @ s / 3 + F4 @ s @ s @ s @ s / 4
    assert_close(fields.chi(POINTS[0]), chi)
    assert_close(fields.F(POINTS[0]), F1 + F2 @ s + F3 @ s @ s + F4 @ s @ s @ s)
    assert_close(np.tensordot(F1, fields.gamma(POINTS[0]), 1), F2 + F3 @ s + F4 @ s @ s)


@pytest.mark.parametrize("coefficients", ["taylor", "paper"])
def test_identities(coefficients):
    fields = InducedFields(CENTER, CENTER, TENSORS, coefficients=coefficients)
    G = tensors.g_tensor(TENSORS[1])

    def compatible(points):
        return fields.F(points) - fields.remainder(points)

    assert_close(compatible(POINTS), slope(fields.chi, POINTS))
    assert_close(tensors.curl1(slope(compatible, POINTS)), 0)
    assert_close(tensors.curl1(slope(fields.F, CENTER)), G)
    assert_close(F @ tensors.curl1(slope(fields.D, CENTER)), G)
    assert_close(2 * tensors.skw(fields.gamma(CENTER)), tensors.torsion(*TENSORS[:2]))
    gamma = fields.gamma(CENTER)
    change = slope(fields.gamma, CENTER) + np.einsum("niml,nmjk->nijkl", gamma, gamma)
    assert_close(2 * tensors.skw(change), tensors.curvature(*TENSORS[:3]))


@pytest.mark.parametrize("X", [grid(5, 4, 4), grid(6, 5)])
def test_the_assembly_of_a_coupled_fit_is_the_quadratic_map(X):
    size = X.shape[1]
    chi, points = Polynomial(2, size), RANDOM.uniform(-0.5, 3.5, (50, size))
    result = local_deformation(chi(X), X, fit="coupled")
    fields = InducedFields(X, chi(X), [result["F1 Plus"], result["F2 Plus"]])
    assert_close(fields.chi(points)[:, :size], chi(points), 1e-8)
    assert_close(in_plane(fields.F(points)), in_plane(chi.gradient(points, 1)), 1e-8)


def test_each_point_takes_its_nearest_centre_or_the_given_one():
    centers, given = RANDOM.random((30, 3)), RANDOM.normal(size=(30, 3, 3))
    centers[4] = np.nan
    fields, points = InducedFields(centers, centers, [given]), RANDOM.random((5, 8, 3))
    nearest = np.nanargmin(np.linalg.norm(points[:, :, None] - centers, axis=3), axis=2)
    assert_close(fields.F(points), given[nearest])
    assert_close(fields.F(points, center=7), given[7])
    assert_close(fields.F(points, center=nearest[::-1]), given[nearest[::-1]])
    assert np.isnan(fields.chi([np.nan, 0, 0])).all()
    assert fields.F(np.empty((0, 3))).shape == (0, 3, 3)


@pytest.mark.parametrize("pbc", [(1, 1, 1), (1, 0, 1)])
def test_periodic_images_are_centres_too(pbc):
    X, cell, _ = crystal("fcc", (4, 2, 1))
    X = X[X[:, 0] < 7] + cell[0]  # with a void, and outside the cell
    cell[1] += [8, 0, 0]
    points, labels = RANDOM.uniform(-9, 20, (60, 3)), RANDOM.normal(size=(len(X), 3, 3))
    boxes = {"cell": cell, "mapped_cell": cell @ F.T, "pbc": pbc}
    affine = InducedFields(X, X @ F.T, [np.tile(F, (len(X), 1, 1))], **boxes)
    assert_close(affine.chi(points), points @ F.T)
    images = X[:, None] + np.unique((grid(13, 13, 13) - 6) * pbc, axis=0) @ cell
    nearest = [np.linalg.norm(images - point, axis=2).min(axis=1).argmin() for point in points]
    assert_close(InducedFields(X, X, [labels], **boxes).F(points), labels[nearest])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: InducedFields(CENTER, CENTER, []), "list of F1"),
        (lambda: InducedFields(CENTER, CENTER, TENSORS[1:]), "in this order"),
        (lambda: InducedFields(CENTER, POINTS, TENSORS), "one mapped position"),
        (lambda: InducedFields(CENTER, CENTER, TENSORS, coefficients="x"), "taylor, paper"),
        (lambda: InducedFields(CENTER, CENTER, TENSORS[:1]).gamma(POINTS), "needs F2"),
        (lambda: InducedFields(CENTER, CENTER, TENSORS).F(POINTS, center=1), "whole index"),
        (lambda: InducedFields(CENTER, CENTER, TENSORS).F([1, 2, 3, 4]), "shape"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(DLDError, match=message):
        call()
