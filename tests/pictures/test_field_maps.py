"""Maps of measured fields."""

import numpy as np
import pytest
from grids import assert_close, grid, tube
from ovito.io import import_file
from tables import H, analyzed, values_of, write

from ovito_dld import core_map, core_view

pytest.importorskip("matplotlib")


def discs_of(figure):
    return {axes.get_title(): axes.collections[0] for axes in figure.axes if axes.get_title()}


def table(tmp_path, X, moves):
    values = dict(zip("xyzuvw", np.hstack([X, moves]).T, strict=True))
    return write(tmp_path / "a.csv", "x,y,z,u,v,w", "xyzuvw", values)


def test_the_default_shows_the_strains_on_scales_that_an_outlier_does_not_set(tmp_path):
    values = values_of()
    values["u"][17] += 0.4
    discs = discs_of(core_map(analyzed(write(tmp_path / "a.csv", "x,y,u,v", "xyuv", values))))
    assert list(discs) == [f"Surface Strain Plus.{name}" for name in ("XX", "YY", "XY")]
    green = (H + H.T + H.T @ H) / 2
    for drawn, exact in zip(discs.values(), green[[0, 1, 0], [0, 1, 1]], strict=True):
        assert_close([drawn.norm.vmin, drawn.norm.vmax], exact, 1e-3)


@pytest.mark.parametrize("share", [0.3, 1])
def test_every_point_of_a_curved_sheet_has_its_own_place(tmp_path, share):
    X = tube(60, 12)
    X = X[np.abs(np.arctan2(X[:, 0], X[:, 2])) <= share * np.pi]
    discs = discs_of(core_map(analyzed(table(tmp_path, X, X * [0.02, 0.01, 0.02]))))
    for drawn, exact in zip(discs.values(), [0.0202, 0.01005, 0], strict=True):
        assert len(np.unique(drawn.get_offsets().round(1), axis=0)) == len(X)
        assert_close(drawn.get_array(), exact, 3e-4)
        assert drawn.norm.vmax - drawn.norm.vmin > 4e-4  # Even zero strain shows no rounding.


def test_a_volume_shows_its_middle_layer(tmp_path):
    X = grid(5, 6, 7)
    discs = discs_of(core_map(analyzed(table(tmp_path, X, X[:, ::-1] * X * [0.01, 0, 0]))))
    assert len(discs) == 6 and len(discs["Green Strain Plus.XX"].get_array()) == 30
    assert_close(discs["Green Strain Plus.XX"].get_array(), (1.03**2 - 1) / 2, 1e-9)


def test_a_name_is_no_formula(tmp_path):
    path = write(tmp_path / "a.csv", "x,y,u,v,$e_{$,$a$", "xyuvii", values_of())
    with pytest.importorskip("matplotlib").rc_context({"svg.fonttype": "none"}):
        core_map(analyzed(path), tmp_path / "a.svg", ["$e_{$", "$a$"], length_unit="$_$")
    text = (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert all(f">{label}</text>" in text for label in ("$e_{$", "$a$", "x ($_$)"))


def test_the_view_keeps_a_whole_curved_sheet_and_shows_its_largest_strain(tmp_path):
    X = tube(60, 12)
    X = X[X[:, 2] > 0]
    shown = core_view(import_file(table(tmp_path, X, X * [0, 0.01, 0]))).pipeline.compute(1)
    assert shown.particles.count == len(X)
    assert_close(shown.particles["Green strain YY"][...], 0.01005, 1e-4)
