"""The examples, each in a new process and an empty folder."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

EXAMPLES = Path(__file__).parents[1] / "examples"


def output_of(folder, *arguments):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def burgers_vectors(text):
    return [np.array(found.split(), float) for found in re.findall(r"b = \[(.*?)\]", text)]


def is_coloured(path):
    red, _, blue = imread(path)[..., :3].transpose(2, 0, 1)
    return np.count_nonzero(np.abs(red - blue) > 0.3) > 500


def test_the_pipeline_script(tmp_path):
    told, b = output_of(tmp_path, EXAMPLES / "pipeline_script.py"), 3.615 / 2**0.5
    assert_allclose(burgers_vectors(told), [[-b, 0, 0], [b, 0, 0]], atol=0.005)


@pytest.mark.vulkan
def test_headless_rendering(tmp_path):
    output_of(tmp_path, EXAMPLES / "render_headless.py")
    assert is_coloured(tmp_path / "core.png")


@pytest.mark.parametrize("made", ["before", "now"])
def test_the_scene_opens_from_any_folder(made, tmp_path):
    if made == "before":
        shutil.copy(EXAMPLES / "copper_core.ovito", tmp_path / "moved.ovito")
    else:
        output_of(tmp_path, EXAMPLES / "make_scene.py", "moved.ovito")
    code = (
        "import ovito; ovito.scene.load('moved.ovito'); data = ovito.scene.pipelines[0].compute()\n"
        "print(data.attributes['DLD.partials'], 'Color' in data.particles)"
    )
    assert output_of(tmp_path, "-c", code).split() == ["4", "True"]


@pytest.mark.lammps
def test_the_gold_study_at_small_size_in_copper(tmp_path):
    """LAMMPS ships no gold potential that keeps the dipole."""
    copper = "Cu_mishin1.eam.alloy --element Cu --lattice-constant 3.615 --size 180 64"
    told, b = output_of(tmp_path, EXAMPLES / "gold_study.py", *copper.split()), 3.615 / 2**0.5
    expected = [[-b, 0, 0], [b, 0, 0], [0, 0, -b], [0, 0, b]]
    assert_allclose(burgers_vectors(told), expected, atol=0.005)
    assert [is_coloured(path) for path in tmp_path.glob("gold/*.png")] == [True] * 10


@pytest.mark.lammps
def test_the_bcc_screw(tmp_path):
    output_of(tmp_path, EXAMPLES / "bcc_screw.py")
    assert is_coloured(tmp_path / "fe-screw.png")
