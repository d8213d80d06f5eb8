"""Same physics, same tensors."""

import numpy as np
import pytest
from builders import F, collection, crystal, pipeline, tensor, turn, wavy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ovito_dld import DiscreteLocalDeformationModifier, Status, local_deformation

NAMES = ["F1 Plus", "F1 Minus", "F2 Plus", "F2 Minus", "G Plus", "G Minus"]
BEFORE, CELL, _ = crystal("hcp", (5, 3, 1), a=3.2, c_over_a=1.6)  # thinner than two cutoffs
AFTER, AFTER_CELL = wavy(BEFORE, CELL, 0.08) @ F.T, CELL @ F.T
IDS = np.arange(len(BEFORE)) * 7 + 3

pytestmark = pytest.mark.parametrize("mode", ["lattice", "identity"])


def analyze(mode, before, after, **parameters):
    modifier = DiscreteLocalDeformationModifier(correspondence=mode, **parameters)
    data = pipeline([before, after], modifier).compute(1)
    return {name: tensor(data, name) for name in [*NAMES, "DLD Status"]}


def plain(mode):
    return local_deformation(
        AFTER, BEFORE, cell=AFTER_CELL, reference_cell=CELL, correspondence=mode
    )


def assert_same(found, expected, rows=slice(None), scale=1.0):
    assert not found["DLD Status"].any()
    assert np.abs(expected["G Minus"]).max() > 1e-5
    for name in NAMES:
        values = found[name] * (1 if name.startswith("F1") else scale)
        assert_allclose(values, expected[name][rows], atol=1e-10, err_msg=name)


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 2**32 - 1))
def test_shuffled_unwrapped_and_drifted(mode, seed):
    random = np.random.default_rng(seed)
    first, second = random.permutation(len(IDS)), random.permutation(len(IDS))
    before = BEFORE + random.integers(-3, 4, BEFORE.shape) @ CELL
    after = AFTER + random.integers(-3, 4, BEFORE.shape) @ AFTER_CELL + random.uniform(-30, 30, 3)
    found = analyze(
        mode,
        collection(before[first], CELL, ids=IDS[first], origin=random.uniform(-9, 9, 3)),
        collection(after[second], AFTER_CELL, ids=IDS[second]),
    )
    assert_same(found, plain(mode), second)


@pytest.mark.parametrize("scale", [1e-10, 0.1, 1e6])
def test_length_units(mode, scale):
    found = analyze(
        mode,
        collection(BEFORE * scale, CELL * scale),
        collection(AFTER * scale, AFTER_CELL * scale),
    )
    assert_same(found, plain(mode), scale=scale)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (np.eye(3), [[1, 0, 0], [1, 1, 0], [0, 0, 1]]),  # a tilt flip
        (np.eye(3), [[1, 0, 0], [0, 1, 0], [-1, 1, 1]]),
        ([[0, 1, 0], [1, 0, 0], [0, 0, 1]], [[0, 1, 0], [1, 0, 0], [0, 0, 1]]),  # left-handed
        (np.eye(3), np.diag([1, 1, -1])),
        ([[1, 0, 0], [1, 1, 0], [0, 1, 1]], [[1, 0, 0], [1, 1, 0], [0, 1, 1]]),
    ],
)
def test_other_cells_with_the_same_images(mode, first, second):
    found = analyze(mode, collection(BEFORE, first @ CELL), collection(AFTER, second @ AFTER_CELL))
    assert_same(found, plain(mode))


@pytest.mark.parametrize("degrees", [20, 60, 137, 180])
def test_objectivity(mode, degrees):
    Q, expected = turn(degrees), plain(mode)
    found = analyze(mode, collection(BEFORE, CELL), collection(AFTER @ Q.T, AFTER_CELL @ Q.T))
    assert_allclose(found["F1 Plus"], Q @ expected["F1 Plus"], atol=1e-10)
    assert_allclose(found["G Minus"], expected["G Minus"] @ Q.T, atol=1e-10)


@pytest.mark.parametrize(
    ("before", "after"),
    [(None, None), (False, False), (True, False), (False, True), ((1, 0, 1), (0, 1, 1))],
)
def test_free_surfaces_and_flags_that_differ(mode, before, after):
    positions, cell, _ = crystal("bcc", (4, 4, 4))
    positions += 0.3
    found = analyze(
        mode,
        collection(positions, None if before is None else cell, before),
        collection(positions @ F.T, None if after is None else cell @ F.T, after),
    )
    assert not found["DLD Status"].any()
    assert_allclose(found["F1 Plus"] - F, 0, atol=1e-12)
    assert_allclose(found["F1 Minus"] - np.linalg.inv(F), 0, atol=1e-12)
    assert_allclose(found["F2 Minus"], 0, atol=1e-12)


def test_a_slab_in_a_resized_cell(mode):
    positions, cell, _ = crystal("fcc", (3, 3, 4))
    found = analyze(
        mode,
        collection(positions, cell * [[1], [1], [2]]),
        collection(positions @ F.T, cell * [[1], [1], [5]] @ F.T),
    )
    assert_allclose(found["F1 Plus"] - F, 0, atol=1e-12)


def test_lost_and_added_atoms(mode):
    positions, cell, _ = crystal()
    ids = np.arange(len(positions)) + 1
    kept = np.delete(np.arange(len(ids)), [3, 90, 91])
    after = np.vstack([positions[kept], [[2, 2, 2], positions[90]]]) @ F.T
    found = analyze(
        mode,
        collection(positions, cell, ids=ids),
        collection(after, cell @ F.T, ids=[*ids[kept], 900, 901]),
    )
    assert_array_equal(found["DLD Status"], [0] * len(kept) + [Status.NOT_IN_REFERENCE] * 2)
    assert np.isnan(found["F1 Minus"][-2:]).all()
    assert_allclose(found["F1 Plus"][:-2] - F, 0, atol=1e-12)
    assert_allclose(found["F2 Minus"][:-2], 0, atol=1e-12)


def test_a_frame_does_not_depend_on_those_before_it(mode):
    """The neighbour search is reused, while atoms jump, drift and change their order."""
    positions, cell, _ = crystal("fcc", (6, 6, 6))
    random, ids = np.random.default_rng(5), np.arange(len(positions))
    frames = [collection(positions, cell, ids=ids)]
    for step in range(1, 6):
        moved = positions + random.normal(0, 0.09, positions.shape) + 1.7 * step
        moved[random.integers(0, len(ids), 8)] += random.normal(0, 0.6, (8, 3))
        order, grown = random.permutation(len(ids)), 1 + 0.004 * step
        frames.append(collection(grown * moved[order], grown * cell, ids=ids[order]))
    scrubbed = pipeline(frames, DiscreteLocalDeformationModifier(correspondence=mode))
    for frame in (1, 2, 5, 3, 4):
        data, alone = scrubbed.compute(frame), analyze(mode, frames[0], frames[frame])
        for name, values in alone.items():
            assert_array_equal(tensor(data, name), values, err_msg=name)


def test_any_number_of_threads_gives_the_same_bits(mode, monkeypatch):
    positions, cell, _ = crystal("fcc", (14, 14, 14))
    after = positions + np.random.default_rng(2).normal(0, 0.15, positions.shape)
    many = local_deformation(after, positions, cell=cell, correspondence=mode)
    monkeypatch.setenv("OVITO_THREAD_COUNT", "1")
    one = local_deformation(after, positions, cell=cell, correspondence=mode)
    for name in many:
        assert_array_equal(one[name], many[name])
