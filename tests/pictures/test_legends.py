"""The legends of a render, on its pixels."""

import os
import subprocess
import sys

import numpy as np
import pytest
from builders import SAMPLE, collection, pipeline
from line_builders import found, glide_loop
from matplotlib.image import imread
from numpy.testing import assert_allclose
from ovito.io import import_file
from ovito.modifiers import DeleteSelectedModifier, ExpressionSelectionModifier
from ovito.vis import ColorLegendOverlay
from scipy import ndimage

from ovito_dld import core_view
from ovito_dld.crystals.families import distinct_colors
from ovito_dld.pictures.legends import color_legend

SIZES = [(1200, 800), (500, 900), (1500, 400)]


def ink(view, path, size):
    """The black pixels of the legends alone."""
    view.pipeline.modifiers.append(ExpressionSelectionModifier(expression="1"))
    view.pipeline.modifiers.append(DeleteSelectedModifier(operate_on={"particles"}))
    view.render(path / "view.png", size)
    pixels = imread(path / "view.png")[..., :3]
    return (pixels.max(axis=2) < 0.55) & (np.ptp(pixels, axis=2) < 0.02)


def widths(black):
    """Of the connected shapes, from left to right."""
    boxes = ndimage.find_objects(ndimage.label(black, np.ones((3, 3)))[0])
    return [box[1].stop - box[1].start for box in sorted(boxes, key=lambda box: box[1].start)]


@pytest.mark.vulkan
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("title", ["H Minus H", "H" + " a very long name" * 5 + " H"])
def test_the_colour_scale_keeps_its_first_and_last_letters(title, size, tmp_path):
    view = core_view(import_file(SAMPLE, multiple_frames=True))
    (old,) = (entry for entry in view.viewport.overlays if isinstance(entry, ColorLegendOverlay))
    view.viewport.overlays = [legend := color_legend(old.modifier, title)]
    legend.border_enabled, legend.label1, legend.label2 = False, " ", " "
    black = ink(view, tmp_path, (3 * size[0], 3 * size[1]))
    assert not black[:, [0, -1]].any()
    assert widths(black)[0] == pytest.approx(widths(black)[-1], abs=1)


@pytest.mark.vulkan
@pytest.mark.parametrize("size", SIZES)
def test_the_key_is_whole_and_the_scale_bar_true(size, tmp_path):
    def rename(frame, data):
        data.lines["dld-lines_"]["Family_"].types_[0].name = "H 1/54<22 -22 0 33> and more H"

    view = core_view(pipeline([collection(glide_loop(14))]))
    view.pipeline.modifiers.append(rename)
    width, height = 2 * size[0], 2 * size[1]
    black = ink(view, tmp_path, (width, height))
    assert not black[[0, -1]].any() and not black[:, [0, -1]].any()
    letters = widths(black[: height // 4])
    assert letters[0] == pytest.approx(letters[-1], abs=1)
    assert black[height * 3 // 4 :, : width // 8].any()  # the axes
    pixels = imread(tmp_path / "view.png")
    loop = np.nonzero((pixels[..., 1] - pixels[..., 0] > 0.3)[height // 5 : height * 4 // 5])[1]
    bar = max(widths(black[height * 3 // 4 :, width - int(0.3 * min(height, width / 1.5)) :]))
    assert bar / np.ptp(loop) * (28 + 1.7) == pytest.approx(10, rel=0.07)


@pytest.mark.vulkan
def test_the_axes_point_as_those_of_the_cell_do(tmp_path):
    view = core_view(import_file(SAMPLE, multiple_frames=True))
    view.viewport.camera_dir, view.viewport.camera_up = (0, 1, 0), (-1, 0, 0)
    black = ink(view, tmp_path, (1200, 800))[600:, :200]
    # Seen along y with x downwards, z points to the right. The arms are the one large shape.
    shapes = ndimage.label(black, np.ones((3, 3)))[0]
    arms = shapes == 1 + np.argmax(np.bincount(shapes.ravel())[1:])
    down, right = np.nonzero(arms)
    assert arms.sum(axis=1).argmax() < down.mean() and arms.sum(axis=0).argmax() < right.mean()
    assert np.ptp(down) == pytest.approx(np.ptp(right), abs=2)


def test_no_two_families_share_a_colour():
    colors = np.array(distinct_colors(40, [(0.2, 0.2, 1.0)]))
    assert np.min(np.linalg.norm(colors[:, None] - colors, axis=2) + np.eye(40)) > 0.2


def test_lines_are_coloured_by_character_or_by_system():
    frame = collection(glide_loop())
    lines = found(frame, cores={"color_lines": "character"}).lines["dld-lines"]
    angles, (red, _, blue) = lines["Character Angle"][...], lines["Color"][...].T
    assert np.all((red > blue + 0.5)[angles < 10]) and np.all((blue > red + 0.5)[angles > 80])
    lines = found(frame, cores={"color_lines": "system"}).lines["dld-lines"]
    (system,) = lines["Slip System"].types
    assert_allclose(lines["Color"], [system.color] * lines.count, atol=1e-6)


@pytest.mark.vulkan
def test_a_machine_without_fonts_draws_the_same(tmp_path):
    (tmp_path / "none.conf").write_text("<fontconfig></fontconfig>", encoding="utf-8")
    for name, settings in (
        ("a.png", {}),
        ("b.png", {"FONTCONFIG_FILE": str(tmp_path / "none.conf")}),
    ):
        command = [sys.executable, "-m", "ovito_dld", "render", SAMPLE, "-q", "-o", name]
        subprocess.run(command, cwd=tmp_path, env=os.environ | settings, check=True)
    usual, bare = (
        imread(tmp_path / name)[-130:, :, :3].max(axis=2) < 0.3 for name in ("a.png", "b.png")
    )
    assert bare.sum() == pytest.approx(usual.sum(), rel=0.25)


@pytest.mark.vulkan
def test_the_scale_bar_keeps_the_unit_of_a_file_in_metres(tmp_path):
    data = import_file(SAMPLE, multiple_frames=True).compute(1)
    frame = collection(1e-10 * data.particles.positions[...], 1e-10 * data.cell[:, :3].T)
    view = core_view(pipeline([frame]), length_unit="m")
    black = ink(view, tmp_path, (1200, 800))
    # It reads 5e-10 m, which is far wider than 5 m; the magnified scene has 10¹⁰ lengths per metre.
    bar, *letters = sorted(widths(black[650:, 950:]), reverse=True)
    assert len(letters) == 6
    assert bar / 800 * 2 * view.viewport.fov == pytest.approx(5, rel=0.03)
