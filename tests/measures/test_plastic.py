"""Plastic strain and slip, against Σ b ⊗ A of slip that the tests put in."""

import csv
import json

import numpy as np
import pytest
from builders import F, collection, crystal, oriented, pipeline, rows, tensor, turn
from line_builders import ball
from model_crystals.atoms import Atoms, write_dump
from model_crystals.loops import circle, with_loop
from numpy.testing import assert_allclose

from ovito_dld import DiscreteLocalDeformationModifier, DLDError, local_deformation
from ovito_dld.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*(thermal noise|compared with itself)")

# Two loops in each crystal: a Burgers vector and its plane, in the conventional cell.
LOOPS = {
    "fcc": [([0.5, -0.5, 0], [1, 1, 1]), ([0.5, 0, 0.5], [-1, 1, 1])],
    "bcc": [([0.5, 0.5, -0.5], [1, 1, 2]), ([0.5, 0.5, 0.5], [1, -1, 0])],
    "hcp": [([1, 0, 0], [0, 0, 1]), ([0, 1, 0], [1, 0, 0])],
}


def analyzed(*frames, frame=1, **settings):
    modifier = DiscreteLocalDeformationModifier(output_plastic=True, **settings)
    return pipeline(list(frames), modifier).compute(frame)


def slipped_slab(steps):
    """fcc between two surfaces, whose upper half has slipped by `steps` times b along x."""
    b, size = 8**0.5, np.array([12 * 8**0.5, 40, 6 * 24**0.5])
    before = oriented("fcc", [[1, -1, 0], [1, 1, 1], [-1, -1, 2]], size)
    after = before + np.outer(before[:, 1] > 1.2, [steps * b, 0, 0])
    return Atoms(np.diag(size), after + size / 2, np.ones(len(after), int), (True, False, True))


def as_frame(atoms):
    return collection(atoms.positions, atoms.cell, atoms.periodic)


@pytest.mark.parametrize("name", LOOPS)
def test_glide_loops_in_a_turned_noisy_block(name):
    before, _, cell = ball(name, 40000, turn(50))
    radius, volume = np.abs(before).max(), abs(np.linalg.det(cell)) / (4 if name == "fcc" else 2)
    after, loops = before, []
    for (vector, plane), side in zip(LOOPS[name], (-0.42, 0.42), strict=True):
        normal = np.linalg.solve(cell, plane)
        loops.append(circle([side * radius, 0.4, 0.7], normal, 0.4 * radius, vector @ cell))
        after = after + with_loop(before, loops[-1])[0] - before
    after = after @ turn(25, (3, -1, 1)).T + np.random.default_rng(0).normal(0, 0.04, after.shape)
    data = analyzed(collection(before), collection(after))
    total = sum(np.outer(loop.burgers, loop.area) for loop in loops)
    measured = volume * np.nansum(tensor(data, "F Plastic") - np.eye(3), axis=0)
    assert np.linalg.norm(measured - total) < 0.05 * np.linalg.norm(total)
    *systems, rest = rows(data, "dld-slip")
    explained = sum(
        np.outer(r["Burgers Vector"], r["Glide Plane"]) * r["Swept Area"] for r in systems
    )
    left = np.linalg.norm(measured - explained) / (volume * len(before))
    assert rest["Shear"] == pytest.approx(left, rel=0.02)
    for loop in loops:
        swept = np.outer(loop.burgers, loop.area)
        gaps = [
            np.outer(row["Burgers Vector"], row["Glide Plane"]) * row["Swept Area"] - swept
            for row in rows(data, "dld-slip")
        ]
        assert np.linalg.norm(gaps, axis=(1, 2)).min() < 0.05 * np.linalg.norm(swept)


def test_a_line_that_has_left_the_crystal_leaves_orowans_shear():
    before, after = slipped_slab(0), slipped_slab(1)
    data, layers = analyzed(as_frame(before), as_frame(after)), before.positions[:, 1].round(3)
    spacing = 4 / 3**0.5
    shear = 8**0.5 / (len(np.unique(layers)) * spacing)
    system, rest = rows(data, "dld-slip")
    assert system["Shear"] == pytest.approx(shear, rel=0.01)
    assert system["Swept Area"] == pytest.approx(after.cell[0, 0] * after.cell[2, 2], rel=0.01)
    assert_allclose(np.sort(np.abs(system["Lattice Indices"])), [0, 0.5, 0.5], atol=1e-9)
    assert_allclose(np.abs(system["Plane Indices"]), 1)
    assert rest["Shear"] < 0.01 * shear
    for name, value in {"distortion.XY": 1, "distortion.YX": 0, "strain.XY": 0.5}.items():
        assert data.attributes[f"DLD.plastic_{name}"] == pytest.approx(value * shear, abs=1e-4)
    assert data.attributes["DLD.plastic_strain"] == pytest.approx(shear / 3**0.5, rel=0.01)
    # The two atomic planes beside the cut share its shear.
    strains, beside = data.particles["Plastic Strain"][...], np.abs(layers - 21.6) < spacing
    assert_allclose(strains[beside], 8**0.5 / (2 * spacing) / 3**0.5, rtol=0.01)
    assert np.nanmax(strains[~beside]) < 1e-9


def test_a_fault_counts_with_its_partial():
    before = slipped_slab(0)
    vector = np.array([0, 0, -4 / 6**0.5])
    after = before.positions + np.outer(before.positions[:, 1] > 21.2, vector)
    data = analyzed(as_frame(before), collection(after, before.cell, before.periodic))
    assert (data.particles["DLD Environment"][...] == 2).any()
    system, _ = rows(data, "dld-slip")
    assert_allclose(system["Burgers Vector"] * system["Glide Plane"][1], vector, atol=1e-6)
    assert system["Swept Area"] == pytest.approx(before.cell[0, 0] * before.cell[2, 2], rel=0.01)


@pytest.mark.parametrize("name", LOOPS)
def test_heat_rotation_and_elastic_strain_are_not_plastic(name):
    before, cell, _ = crystal(name, (9, 8, 8), 3.3)
    moved, random = turn(40) @ F, np.random.default_rng(1)
    after = before @ moved.T + random.normal(0, 0.09, before.shape)
    data = analyzed(collection(before, cell), collection(after, cell @ moved.T))
    assert data.attributes["DLD.plastic_strain"] < 1e-4
    assert data.tables["dld-slip"].count == 1


def test_a_twin_counts_with_the_vector_of_its_steps():
    """The upper half of bcc is sheared by 1/√2 along [11-1] on (112), which mirrors it."""
    size = np.array([8 * 3**0.5 * 3, 50, 6 * 2**0.5 * 3])
    before = oriented("bcc", [[1, 1, -1], [1, 1, 2], [1, -1, 0]], size, a=3)
    heights = np.maximum(0, before[:, 1] - 0.47)
    frames = (
        collection(x, np.diag(size), [1, 0, 1])
        for x in (before, before + np.outer(heights, [-(0.5**0.5), 0, 0]))
    )
    system, rest = rows(analyzed(*frames), "dld-slip")
    assert_allclose(np.abs(system["Lattice Indices"]), 1 / 6, atol=1e-6)
    assert sorted(np.abs(system["Plane Indices"])) == [1, 1, 2]
    assert system["Shear"] == pytest.approx(
        0.5**0.5 * heights.max() / np.ptp(before[:, 1]), rel=0.08
    )
    assert rest["Shear"] < 0.08 * system["Shear"]


def test_other_atoms_are_no_reference():
    positions, cell, _ = crystal()
    with pytest.raises(DLDError, match="same atoms"):
        local_deformation(positions, cell=cell, output_plastic=True)


@pytest.mark.parametrize(
    ("flags", "expected"), [([], [0, 1, 2, 1]), (["--frame-offset", "-1"], [-1, -1, 1])]
)
def test_the_command_follows_a_system_through_the_frames(flags, expected, tmp_path, capsys):
    source, out = str(tmp_path / "run.dump"), tmp_path / "slip.csv"
    write_dump(source, [slipped_slab(steps) for steps in (0, 1, 2, 1)])
    assert main(["slip", source, "-o", str(out), *flags]) == 0
    table = list(csv.DictReader(out.read_text(encoding="utf-8").splitlines()))
    (system,) = (name for name in table[0] if name.startswith("1/2["))
    shears = np.array([float(row[system]) for row in table])
    assert_allclose(shears, np.multiply(expected, 8**0.5 / (17 * 4 / 3**0.5)), atol=1e-3)
    assert main(["slip", source, "-o", str(tmp_path / "slip.png"), *flags]) == 0
    assert system in capsys.readouterr().out
    assert main(["cores", source, "--json", "--output-plastic", "--tile-size", "1000"]) == 0
    (record,) = json.loads(capsys.readouterr().out)
    assert record["plastic_strain"]["XY"] == pytest.approx(abs(shears[-1]) / 2, rel=0.01)
    assert record["slip"][0]["Shear"] == pytest.approx(abs(shears[-1]))
