"""What is refused, and what only marks the atoms concerned."""

import numpy as np
import pytest
from builders import SAMPLE, F, collection, crystal, pipeline
from numpy.testing import assert_allclose, assert_array_equal
from ovito.io import import_file
from ovito.modifiers import (
    CommonNeighborAnalysisModifier,
    DeleteSelectedModifier,
    ExpressionSelectionModifier,
)

from ovito_dld import (
    DiscreteLocalDeformationModifier,
    DislocationCoresModifier,
    DLDError,
    DLDWarning,
    Status,
    local_deformation,
)

POSITIONS, CELL, _ = crystal()
IDS = np.arange(len(POSITIONS)) + 1
PERFECT = collection(POSITIONS, CELL, ids=IDS)
STRAINED = collection(POSITIONS @ F.T, CELL @ F.T, ids=IDS)
GAS = np.random.default_rng(0).uniform(0, 16, (300, 3))
MODES = pytest.mark.parametrize("mode", ["lattice", "identity"])


@pytest.mark.parametrize(
    ("frames", "settings", "message"),
    [
        ([PERFECT, collection(POSITIONS, CELL, ids=IDS // 2)], {}, "current frame has duplicate"),
        ([collection(POSITIONS, CELL, ids=IDS // 2), STRAINED], {}, "reference has duplicate"),
        ([PERFECT, STRAINED], {"reference_frame": 7}, "frame 7 does not exist.*0 to 1"),
        ([STRAINED], {"reference_frame": 1}, "frame 1 does not exist"),
        ([PERFECT, STRAINED], {"use_frame_offset": True, "frame_offset": -2}, "frame_offset"),
        ([PERFECT, collection(POSITIONS[5:], CELL)], {}, "cannot be matched"),
        ([PERFECT, collection(POSITIONS, CELL, ids=IDS + 999)], {}, "cannot be matched"),
        ([PERFECT, collection(POSITIONS[:0], CELL)], {}, "no particles"),
        ([PERFECT, STRAINED], {"cutoff": 400.0}, "GB of memory.*Lower the cutoff"),
        ([PERFECT, STRAINED], {"cutoff": 400.0, "correspondence": "identity"}, "GB of memory"),
        ([PERFECT, collection(POSITIONS / 10, CELL / 10, ids=IDS)], {}, "same length unit"),
        ([PERFECT, STRAINED], {"output_plus": False, "output_minus": False}, "Both families"),
        ([PERFECT, STRAINED], {"only_selected": True}, "no selection"),
        ([PERFECT, STRAINED], {"output_curvature": True}, "order to 3"),
        ([PERFECT, STRAINED], {"cutoff": float("inf")}, "cutoff cannot be"),
        ([PERFECT, STRAINED], {"suffix": "a.b"}, "suffix"),
        ([collection(GAS, CELL)], {}, "no known crystal"),
        ([STRAINED], {"orientation": "[100] [110] [001]"}, "not perpendicular"),
        ([STRAINED], {"orientation": "[010] [100] [001]"}, "left-handed"),
        ([STRAINED], {"orientation": "cube"}, "cannot be read"),
        ([STRAINED], {"lattice_constant": 0.4}, "same length unit"),
        ([STRAINED], {"output_slip_vector": True}, "same atoms"),
    ],
)
def test_refusals(frames, settings, message):
    with pytest.raises(DLDError, match=message):
        pipeline(frames, DiscreteLocalDeformationModifier(**settings)).compute(len(frames) - 1)


def test_an_order_that_does_not_fit_in_memory(monkeypatch):
    monkeypatch.setattr("ovito_dld.runtime.memory.memory_limit", lambda: 2e6)
    with pytest.raises(DLDError, match=r"Order 5.*Lower the order"):
        local_deformation(POSITIONS @ F.T, POSITIONS, order=5)


def test_a_misspelt_parameter():
    with pytest.raises(DLDError, match="Did you mean cutoff"):
        DiscreteLocalDeformationModifier(cutof=3)
    with pytest.raises(DLDError, match="Did you mean order"):
        local_deformation(POSITIONS, oder=3)


@pytest.mark.parametrize(
    ("before", "message"),
    [
        ([], "Put a DiscreteLocalDeformationModifier"),
        ([{"correspondence": "identity"}], "integrates to zero"),
        ([{"output_minus": False}], "output_minus"),
    ],
)
def test_cores_need_the_minus_family_of_a_lattice(before, message):
    modifiers = [DiscreteLocalDeformationModifier(**settings) for settings in before]
    with pytest.raises(DLDError, match=message):
        pipeline([PERFECT, STRAINED], *modifiers, DislocationCoresModifier()).compute(1)


@MODES
@pytest.mark.parametrize("spoilt", ["current", "reference"])
def test_non_finite_and_coincident_atoms_spoil_no_others(mode, spoilt):
    frames = {"current": POSITIONS @ F.T, "reference": POSITIONS.copy()}
    frames[spoilt][[3, 40]] = [[np.nan, 0, 0], [0, np.inf, 0]]
    frames[spoilt][100] = frames[spoilt][101]
    result = local_deformation(**frames, cell=CELL @ F.T, reference_cell=CELL, correspondence=mode)
    expected = np.zeros(len(IDS))
    expected[[3, 40]], expected[[100, 101]] = Status.NON_FINITE_POSITION, Status.COINCIDENT
    assert_array_equal(result["DLD Status"], expected)
    assert result.attributes["undetermined"] == 4
    assert np.isnan(result["G Plus"][expected > 0]).all()
    assert_allclose(result["F1 Plus"][expected == 0] - F, 0, atol=1e-12)
    assert_allclose(result["F2 Minus"][expected == 0], 0, atol=1e-12)


@MODES
def test_an_atom_far_from_the_others(mode):
    before = np.vstack([POSITIONS, [[90, 90, 90]]])
    result = local_deformation(before @ F.T, before, correspondence=mode)
    assert result["DLD Status"][-1] == Status.TOO_FEW_NEIGHBORS
    assert np.isnan(result["F1 Minus"][-1]).all()
    assert_allclose(result["F1 Plus"][:-1] - F, 0, atol=1e-12)


def test_coplanar_neighbours():
    layers = np.indices((6, 6, 2)).reshape(3, -1).T * [1, 1, 5]
    result = local_deformation(layers @ F.T, layers, cutoff=1.5, correspondence="identity")
    assert_array_equal(result["DLD Status"], Status.COPLANAR_NEIGHBORS)
    assert np.isnan(result["F1 Plus"]).all()


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_mirrored_part_is_inverted(dimensions):
    grid = np.indices((4,) * dimensions).reshape(dimensions, -1).T * 1.0
    stretch, mirror = F[:dimensions, :dimensions], np.eye(dimensions) * [-1, 1, 1][:dimensions]
    before = (
        np.vstack([grid, grid, grid, grid, grid]) + np.repeat(np.arange(5) * 30, len(grid))[:, None]
    )
    after = before @ stretch.T
    after[: len(grid)] = grid @ mirror
    result = local_deformation(after, before)
    assert_array_equal(
        result["DLD Status"], np.where(np.arange(len(after)) < len(grid), Status.INVERTED, 0)
    )
    assert_allclose(
        result["F1 Plus"][len(grid) :, :dimensions, :dimensions] - stretch, 0, atol=1e-12
    )


def test_a_frame_compared_with_itself_says_so():
    with pytest.warns(DLDWarning, match="compared with itself"):
        data = pipeline([PERFECT, STRAINED], DiscreteLocalDeformationModifier()).compute(0)
    assert "compared with itself" in data.attributes["DLD.summary"]


def test_a_molten_frame_has_no_lattice_distortion():
    frames = [PERFECT, collection(GAS[: len(IDS)], CELL, ids=IDS)]
    with pytest.warns(DLDWarning, match="No part of this frame fits"):
        data = pipeline(frames, DiscreteLocalDeformationModifier()).compute(1)
    assert np.isnan(data.particles["G Minus"]).all()
    assert np.all(data.particles["DLD Status"][...] > 0)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_handful_of_points(count):
    before = np.arange(count)[:, None] * [1.0, 0.5, 0.2]
    try:
        result = local_deformation(before @ F.T, before)
    except DLDError as error:
        assert count == 1, error
    else:
        assert result["DLD Status"].all()
        assert np.isnan(result["F1 Plus"]).all()


def test_deleting_the_good_atoms_upstream_is_named_as_the_cause():
    source = import_file(SAMPLE)
    source.modifiers.append(CommonNeighborAnalysisModifier())
    source.modifiers.append(ExpressionSelectionModifier(expression="StructureType == 1"))
    source.modifiers.append(DeleteSelectedModifier())
    source.modifiers.append(DiscreteLocalDeformationModifier())
    with pytest.raises(DLDError, match=r"An earlier modifier .* delete atoms only after"):
        source.compute(1)
