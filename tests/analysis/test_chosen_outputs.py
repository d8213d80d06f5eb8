"""Fewer outputs, and single precision, change no value."""

import numpy as np
import pytest
from builders import F, crystal, wavy
from numpy.testing import assert_allclose, assert_array_equal

from ovito_dld import DLDError, local_deformation

POSITIONS, CELL, _ = crystal()
INTEGERS = {"DLD Neighbors", "DLD Status", "DLD Grain", "DLD Phase", "DLD Environment"}


def analysed(**settings):
    current = wavy(POSITIONS, CELL) @ F.T
    return local_deformation(current, POSITIONS, cell=CELL @ F.T, reference_cell=CELL, **settings)


@pytest.mark.parametrize(
    ("outputs", "names", "settings"),
    [
        ("G Minus", ["G Minus"], {}),
        ("g", ["G Minus", "G Plus"], {"order": 3}),
        (["F1 Plus", "Norm G Minus"], ["F1 Plus", "Norm G Minus"], {"output_norms": True}),
        ("Residual F2 Plus", ["Residual F2 Plus"], {"output_residuals": True}),
        ("Shear Strain Minus", ["Shear Strain Minus"], {"output_strain": True}),
        ("S2 Plus, F1 Minus", ["S2 Plus", "F1 Minus"], {"output_s2": True}),
        ("F1 Plus", ["F1 Plus"], {"fit": "coupled"}),
        ("DLD Status", [], {}),
    ],
)
def test_only_the_chosen_outputs_are_stored(outputs, names, settings):
    chosen, everything = analysed(outputs=outputs, **settings), analysed(**settings)
    assert set(chosen) == {*names, *INTEGERS}
    for name in chosen:
        assert_array_equal(chosen[name], everything[name])


@pytest.mark.parametrize("fit", ["hierarchical", "coupled"])
def test_single_precision_only_rounds_the_results(fit):
    settings = {"fit": fit, "output_residuals": True, "output_s2": True, "output_strain": True}
    single, double = analysed(single_precision=True, **settings), analysed(**settings)
    for name, values in double.items():
        assert single[name].dtype == (np.int32 if name in INTEGERS else np.float32)
        assert_array_equal(single[name], values.astype(single[name].dtype))


def test_a_chosen_output_has_the_closed_form():
    result = local_deformation(POSITIONS @ F.T, POSITIONS, outputs="F1 Minus")
    assert_allclose(result["F1 Minus"] - np.linalg.inv(F), 0, atol=1e-12)


def test_an_output_that_is_not_computed_is_refused():
    with pytest.raises(DLDError, match=r"norm g minus.*Switch that output on.*G Plus"):
        analysed(outputs="Norm G Minus")
