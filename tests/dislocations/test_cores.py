"""Burgers vectors of elastic and relaxed dislocations, and what must not count as one."""

import json

import numpy as np
import pytest
from builders import DATA, SAMPLE, collection, crystal, oriented, pipeline, rows, turn, volterra
from numpy.testing import assert_allclose
from ovito.io import import_file
from ovito.modifiers import (
    AffineTransformationModifier,
    CommonNeighborAnalysisModifier,
    DislocationAnalysisModifier,
    ReplicateModifier,
)

from ovito_dld import DiscreteLocalDeformationModifier, DislocationCoresModifier

STRAIGHT, CURVED, NETWORK, CROWDED = range(4)
WINDOW, CIRCUIT = 1, 2
B = 3.615 / 2**0.5
BCC_SCREW = [[1, 1, -2], [-1, 1, 0], [1, 1, 1]]
CASES = json.loads((DATA / "cores" / "cases.json").read_text())


def analyzed(source, *before, **settings):
    for modifier in (
        *before,
        DiscreteLocalDeformationModifier(**settings),
        DislocationCoresModifier(),
    ):
        source.modifiers.append(modifier)
    return source.compute(source.num_frames - 1)


def error(row, burgers, direction=(0, 0, 1)):
    along = row["Line Direction"] @ direction
    assert abs(along) > 0.995
    return np.linalg.norm(np.sign(along) * row["Burgers Vector"] - burgers) / np.linalg.norm(
        burgers
    )


def test_the_dissociated_sample():
    data = analyzed(import_file(SAMPLE), CommonNeighborAnalysisModifier())
    left, right = rows(data, "dld-dislocations")
    assert max(error(left, [-B, 0, 0]), error(right, [B, 0, 0])) < 2e-3
    assert_allclose(sorted(np.abs(left["Lattice Indices"])), [0, 0.5, 0.5], atol=1e-3)
    assert left["Character Angle"] == pytest.approx(90, abs=0.1)
    partials = rows(data, "dld-partials")
    assert [row["Dislocation"] for row in partials] == [1, 1, 2, 2]
    for row in partials:
        assert_allclose(sorted(np.abs(row["Lattice Indices"])), [1 / 6, 1 / 6, 1 / 3], atol=3e-3)
        assert row["Character Angle"] == pytest.approx(60, abs=0.5)
        assert 2 < row["Core Width"] < 15
    fault = data.particles.positions[data.particles.structure_types[...] == 2]
    fault = fault[fault[:, 0] < data.cell[0, 0] / 2, 0]
    assert left["Position"][0] == pytest.approx(fault.mean(), abs=1)
    assert np.ptp(fault) - 2 * left["Core Width"] < left["Splitting Distance"] < np.ptp(fault)
    numbers = data.particles["DLD Core"][...]
    assert numbers[data.particles.structure_types[...] != 1].all()
    assert np.count_nonzero(numbers) < 0.05 * len(numbers)


def test_partials_agree_with_dxa():
    data = analyzed(import_file(SAMPLE), ReplicateModifier(num_z=4), DislocationAnalysisModifier())
    assert len(data.dislocations.lines) == 4
    for line in data.dislocations.lines:
        partials = rows(data, "dld-partials")
        row = min(partials, key=lambda row: abs(row["Position"][0] - line.points[0, 0]))
        sense = np.sign(line.points[-1, 2] - line.points[0, 2])
        assert error(row, sense * np.array(line.spatial_burgers_vector)) < 0.03


@pytest.mark.parametrize("correspondence", ["auto", "ideal"])
@pytest.mark.parametrize("frames", ["both", "current"])
def test_turned_and_shifted_across_the_boundary(correspondence, frames):
    Q = turn(117)

    def move(frame, data):
        data.particles_.positions_[...] += [-60, 49, 0]  # The boundaries now cut the cores.
        if frame or frames == "both":
            data.apply(AffineTransformationModifier(transformation=np.column_stack([Q, [0, 0, 0]])))

    found = rows(
        analyzed(import_file(SAMPLE), move, correspondence=correspondence), "dld-dislocations"
    )
    assert [row["Partials"] for row in found] == [2, 2]
    for sign in (1, -1):
        assert min(error(row, sign * B * Q[:, 0], Q[:, 2]) for row in found) < 2e-3


@pytest.mark.parametrize("thickness", [30, 70])
def test_a_line_that_ends_on_free_surfaces(thickness):
    b, Q = 1.5 * 3**0.5, turn(50)
    before = oriented("bcc", BCC_SCREW, (70, 70, thickness), a=3)
    after = volterra(before, [0, 0, b], (1.5, 1.2)) @ Q.T
    (row,) = rows(analyzed(pipeline([collection(after)])), "dld-dislocations")
    assert error(row, b * Q[:, 2], Q[:, 2]) < 0.01
    assert row["Character Angle"] < 3
    assert row["Partials"] == 0


def test_a_bowed_line_is_curved_and_has_the_vector_of_its_circuit():
    b = 1.5 * 3**0.5
    before = oriented("bcc", BCC_SCREW, (80, 60, 40 * b), a=3)
    bow = np.outer(12 * np.sin(2 * np.pi * before[:, 2] / (40 * b)), [1, 0, 0])
    after = volterra(before - bow, [0, 0, b], (1.5, 1.2)) + bow
    data = analyzed(pipeline([collection(after, np.diag([1, 1, 40 * b]), [False, False, True])]))
    (row,) = rows(data, "dld-dislocations")
    assert row["Shape"] == CURVED
    assert row["Method"] == CIRCUIT
    assert_allclose(row["Burgers Vector"] * np.sign(row["Line Direction"][2]), [0, 0, b], atol=2e-3)


def test_crossing_lines_are_a_network():
    before = oriented("bcc", np.eye(3), (60, 60, 60), a=3)
    turned = before[:, [1, 2, 0]]
    across = (volterra(turned, [0, 0, 3], (0.9, 0.2)) - turned)[:, [2, 0, 1]]
    data = analyzed(pipeline([collection(volterra(before, [0, 0, 3], (1.0, 0.4)) + across)]))
    assert [row["Shape"] for row in rows(data, "dld-dislocations")] == [NETWORK]


@pytest.mark.parametrize("name", ["fcc", "bcc", "hcp", "diamond", "B2"])
def test_surfaces_vacancies_and_heat_are_no_dislocations(name):
    positions, cell, types = crystal(name, (8, 6, 8))
    random = np.random.default_rng(4)
    kept = random.random(len(positions)) > 0.005
    positions = positions + random.normal(0, 0.08 if name != "diamond" else 0.05, positions.shape)
    data = analyzed(pipeline([collection(positions[kept], cell, [1, 0, 0], types=types[kept])]))
    assert data.tables["dld-dislocations"].count == data.tables["dld-partials"].count == 0
    assert not np.any(data.particles["DLD Core"])


@pytest.mark.parametrize("correspondence", ["auto", "ideal"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_relaxed_cores_in_every_lattice(case, correspondence):
    data = analyzed(import_file(DATA / "cores" / case["file"]), correspondence=correspondence)
    assert data.attributes["DLD.lattice"] == case["lattice"]
    bound = 0.03 if case["temperature"] else 0.002 if correspondence == "auto" else 0.01
    for row, line in zip(rows(data, "dld-dislocations"), case["lines"], strict=True):
        assert error(row, line["burgers_vector"]) < bound
    if case["material"] in ("Cu", "Mg"):
        assert data.attributes["DLD.partials"] == len(case["dxa"]) == 4
        for row in rows(data, "dld-partials"):
            line = min(case["dxa"], key=lambda line: abs(line["position"][0] - row["Position"][0]))
            assert error(row, line["burgers_vector"]) < 0.03
