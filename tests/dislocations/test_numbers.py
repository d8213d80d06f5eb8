"""Each number of the tables, against a value that does not come from the package."""

import numpy as np
import pytest
from builders import SAMPLE, collection, oriented, rows, tensor, turn, volterra
from line_builders import BCC_SCREW, B, along_z, found, gliding_screw, lines_of, matched
from numpy.testing import assert_allclose
from ovito.io import import_file
from scipy.spatial.transform import Rotation

from ovito_dld.dislocations.tracking import Sighting, Tracker

PERIODS = 100 * np.eye(3)


@pytest.fixture(scope="module")
def sample():
    return found(import_file(SAMPLE).compute(1))


def test_the_place_and_width_of_a_partial_are_the_moments_of_g(sample):
    positions, G = sample.particles.positions[...], tensor(sample, "G Minus")
    for row in rows(sample, "dld-partials"):
        offsets = positions[:, :2] - row["Position"][:2]
        weights = np.maximum(0, G @ row["Line Direction"] @ row["Burgers Vector"])
        weights *= (np.linalg.norm(offsets, axis=1) < 10) & (weights > 0.05 * weights.max())
        assert_allclose(np.average(offsets, axis=0, weights=weights), 0, atol=0.3)
        variance = np.linalg.eigvalsh(np.cov(offsets.T, aweights=weights, bias=True))[-1]
        assert row["Core Width"] == pytest.approx(np.sqrt(8 * np.log(2) * variance), rel=0.2)


def test_the_columns_of_a_split_line_follow_from_its_atoms_and_partials(sample):
    F2, partials = tensor(sample, "F2 Minus"), rows(sample, "dld-partials")
    for row, pair in zip(
        rows(sample, "dld-dislocations"), (partials[:2], partials[2:]), strict=True
    ):
        core = F2[sample.particles["DLD Core"][...] == row["Dislocation"]]
        share = np.square((core + core.swapaxes(2, 3)) / 2).sum() / np.square(core).sum()
        assert (row["Sym F2 Share"], row["Atoms"]) == (pytest.approx(share), len(core))
        first, second = (part["Position"] for part in pair)
        assert row["Splitting Distance"] == pytest.approx(np.linalg.norm(first - second))
        assert row["Core Width"] == pytest.approx(np.mean([part["Core Width"] for part in pair]))
        assert row["Length"] == pytest.approx(sample.cell[2, 2], rel=0.01)
        assert_allclose(row["Center"][:2], (first + second)[:2] / 2, atol=1)
    assert sample.attributes["DLD.volume"] == pytest.approx(sample.cell.volume)


def test_the_orientation_turns_the_indices_into_the_vector(sample):
    for row in rows(sample, "dld-segments"):
        vector = Rotation.from_quat(row["Orientation"]).apply(row["Lattice Indices"])
        assert_allclose(
            sample.attributes["DLD.lattice_constant"] * vector, row["Burgers Vector"], atol=1e-9
        )


def test_the_density_sums_to_one_line():
    data = found(gliding_screw(1.0))
    near = np.hypot(*data.particles.positions[:, :2].T) < 14
    assert data.particles["DLD Density"][near].sum() * 13.5 / (2 * B) == pytest.approx(1, rel=0.25)


def test_a_ramp_that_is_asked_for_sets_the_ring():
    """Only a narrow ring keeps clear of the noisy atoms far out."""
    positions = volterra(oriented("bcc", BCC_SCREW, (90, 90, B), a=3), [0, 0, B], (1.5, 1.2))
    far = np.hypot(*positions[:, :2].T) > 24
    positions[far] += np.random.default_rng(0).normal(0, 0.05, (far.sum(), 3))
    frame = collection(positions, np.diag([1, 1, B]), [0, 0, 1])
    narrow, wide = (along_z(found(frame, cores={"ramp_width": w}))[0] for w in (6.0, 30.0))
    assert abs(narrow[2] - B) < abs(wide[2] - B) / 2 < 0.01


def seen(x, sign=1):
    return Sighting(np.array([x, 0.0, 0]), sign * np.eye(3), np.array([0.0, 0, 1]))


def test_tracks_follow_the_vector_and_not_the_nearest_line():
    tracker = Tracker()
    tracker.add([seen(40), seen(50, -1)], PERIODS)
    assert [track for track, _ in tracker.add([seen(41, -1), seen(49)], PERIODS)] == [2, 1]


@pytest.mark.parametrize(("gap", "track"), [(4, 1), (5, 2)])
def test_a_track_bridges_four_frames(gap, track):
    tracker = Tracker()
    for sightings in [[seen(90)], [seen(94)], *[[]] * gap]:
        tracker.add(sightings, PERIODS)
    ((number, place),) = tracker.add([seen(14)], PERIODS)
    assert (number, place[0]) == (track, 114 if track == 1 else 14)


def test_like_lines_that_pass_each_other_keep_their_tracks():
    tracker = Tracker()
    for places in ((20, 65), (30, 55), (40, 45)):
        tracker.add([*map(seen, places)], PERIODS)
    assert [track for track, _ in tracker.add([seen(35), seen(50)], PERIODS)] == [2, 1]


@pytest.mark.parametrize(("jump", "doubt"), [(30, False), (40, True)])
def test_a_jump_by_over_a_third_of_the_cell_is_in_doubt(jump, doubt):
    tracker = Tracker()
    for x in (10, 10 + jump):
        tracker.add([seen(x)], PERIODS)
    assert tracker.ambiguous == doubt


@pytest.mark.parametrize("seed", range(3))
def test_every_output_survives_a_shift_a_turn_a_shuffle_and_another_cell(seed):
    random, settings = np.random.default_rng(seed), {"output_norms": True, "output_strain": True}
    source = import_file(SAMPLE).compute(1)
    positions, cell = source.particles.positions[...], source.cell[:, :3].T
    Q, order = (
        turn(random.uniform(0, 180), random.normal(size=3)),
        random.permutation(len(positions)),
    )
    shift, other = random.normal(0, 40, 3), np.array([[1, 0, 2], [0, 1, -1], [0, 0, 1]]) @ cell
    before = found(collection(positions, cell), **settings)
    after = found(collection(positions[order] @ Q.T + shift, other @ Q.T), **settings)
    for name in set(before.particles.keys()) - {
        "Position",
        "DLD Core",
        "DLD Burgers Vector",
        "DLD Character Angle",
    }:
        old, new = (data.particles[name][...] for data in (before, after))
        if old.ndim == 2 and not name.startswith(("Strain Invariants", "Principal")):
            old, new = tensor(before, name), tensor(after, name)
            for axis in range(1, old.ndim):
                old = np.moveaxis(np.tensordot(Q, old, (1, axis)), 0, axis)
        assert_allclose(new, old[order], atol=1e-6, err_msg=name)
    for name, value in before.attributes.items():
        if not isinstance(value, str) and name != "DLD.positions_checksum":
            assert after.attributes[name] == pytest.approx(value, rel=0.01), name
    for name in ("Splitting Distance", "Core Width", "Character Angle", "Length", "Sym F2 Share"):
        old, new = (np.sort(d.tables["dld-dislocations"][name][...]) for d in (before, after))
        assert_allclose(new, old, rtol=0.02, err_msg=name)
    images = np.indices((3, 3, 21)).reshape(3, -1).T - [1, 1, 10]
    lines = [((points - shift) @ Q, b @ Q) for points, b in lines_of(after)]
    old = [(points + image @ cell, b) for points, b in lines_of(before) for image in images]
    assert (
        matched([(p - np.floor(p[0] @ np.linalg.inv(cell)) @ cell, b) for p, b in lines], old, 2)
        == 1
    )
