"""Core maps and OVITO views: what they frame, and the colours that they show."""

import subprocess
import sys

import numpy as np
import pytest
from builders import DATA, SAMPLE, collection, crystal, pipeline, turn
from line_builders import B, found, glide_loop
from matplotlib.image import imread
from numpy.testing import assert_allclose
from ovito.io import import_file
from ovito.modifiers import AffineTransformationModifier, ColorCodingModifier
from PIL import Image

from ovito_dld import DiscreteLocalDeformationModifier, DLDError, core_map, core_view
from ovito_dld.pictures.legends import color_legend


def analyzed(*before, **settings):
    source = import_file(SAMPLE)
    for modifier in (*before, DiscreteLocalDeformationModifier(**settings)):
        source.modifiers.append(modifier)
    return source


@pytest.fixture(scope="module")
def data():
    return analyzed(output_arrows=True).compute(1)


def panels(figure):
    return {axes.get_title(): axes for axes in figure.axes if axes.get_title()}


def test_the_default_map_shows_both_partials_on_a_centred_scale(data):
    figure = core_map(data)
    assert list(panels(figure)) == ["G Minus.XZ", "G Minus.ZZ"]
    axes = panels(figure)["G Minus.ZZ"]
    discs = axes.collections[0]
    assert discs.norm.vmin == -discs.norm.vmax
    assert (axes.get_xlabel(), discs.colorbar.ax.get_ylabel()) == ("x (Å)", "Å⁻¹")
    ends = discs.get_offsets()[[discs.get_array().argmin(), discs.get_array().argmax()], 0]
    assert_allclose(ends, [51, 71], atol=3)  # where DXA has the partials
    assert axes.get_xlim()[0] < 45 < 77 < axes.get_xlim()[1] < 100


def test_scaling_by_d111(data):
    plain, scaled = (
        core_map(data, None, "G Minus.XZ", scale_d111=scale).axes[0].collections[0].norm.vmax
        for scale in (False, True)
    )
    assert scaled / plain == pytest.approx(3.615 / 3**0.5)


def test_a_turned_core_is_seen_down_its_line():
    move = AffineTransformationModifier(transformation=np.column_stack([turn(70), [0, 0, 0]]))
    discs = core_map(analyzed(move).compute(1), None, "DLD Neighbors").axes[0].collections[0]
    fault = discs.get_offsets()[discs.get_array() == 9]
    assert len(fault) > 8
    assert np.ptp(fault[:, 1]) < 3 < 10 < np.ptp(fault[:, 0])


def test_undetermined_atoms_are_grey():
    def select(frame, data):
        data.particles_.create_property("Selection", data=data.particles.positions[:, 1] < 90)

    figure = core_map(analyzed(select, only_selected=True).compute(1), size=(60, 90))
    grey = figure.axes[0].collections[1]
    assert_allclose(grey.get_facecolor(), [[0.55, 0.55, 0.55, 1]])
    assert np.all(grey.get_offsets()[:, 1] % 100.18 >= 89.9)
    assert len(grey.get_offsets()) > 50


@pytest.mark.parametrize(
    ("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_formats_with_contours_and_arrows(data, kind, start, tmp_path):
    core_map(data, tmp_path / f"core.{kind}", "G Minus.XZ", style="contour", arrows=True)
    assert (tmp_path / f"core.{kind}").read_bytes().startswith(start)


def test_an_atom_with_a_status_does_not_set_the_scale(data):
    spoilt = data.clone()
    atom = np.abs(data.particles["G Minus"][:, 2]).argmax()
    spoilt.particles_["G Minus_"][atom], spoilt.particles_["DLD Status_"][atom] = 2.0, 6
    figure = core_map(spoilt, None, "G Minus.XZ", size=(250, 30))
    assert figure.axes[0].collections[0].norm.vmax < 0.1


def test_a_panel_per_component_of_a_crystal_without_cores():
    positions, cell, _ = crystal()
    data = pipeline([collection(positions, cell)], DiscreteLocalDeformationModifier()).compute()
    assert len(panels(core_map(data, None, "G Minus"))) == 9


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"properties": "G Minus.XW"}, "no component XW"),
        ({"properties": "F3 Minus"}, "no property F3 Minus"),
        ({"dislocation": 3}, "no dislocation 3"),
        ({"style": "dots"}, "atoms, contour"),
        ({"size": (0, 10)}, "two lengths above 0"),
        ({"path": "core.bmp"}, "no known format"),
    ],
)
def test_a_wrong_request_is_refused(data, settings, cause):
    with pytest.raises(DLDError, match=cause):
        core_map(data, **settings)


def test_a_map_refuses_tensors_that_no_longer_fit_the_atoms(data):
    turned = data.clone()
    turned.apply(AffineTransformationModifier(transformation=np.c_[turn(90, (0, 0, 1)), [0, 0, 0]]))
    with pytest.raises(DLDError, match="turned, scaled"):
        core_map(turned)


def test_a_loop_is_mapped_whole_and_cut_in_its_own_axes():
    data = found(collection(glide_loop() @ turn(40).T))
    (axes,) = panels(core_map(data)).values()
    assert 28 < np.ptp(axes.get_xlim()) < 50
    drawn = np.vstack(axes.collections[-1].get_segments())
    assert_allclose(np.ptp(drawn, axis=0), 28, atol=2)
    assert len(axes.collections[0].get_offsets()) < 0.1 * data.particles.count
    angles = data.lines["dld-lines"]["Character Angle"][...]
    for place, name in ((angles.argmin(), "Z′Z′"), (angles.argmax(), "X′Z′")):
        cut = core_map(data, segment=1, along=place / (len(angles) - 1))
        title, axes = next(iter(panels(cut).items()))
        assert title == f"G Minus.{name}"
        total = 13.5 / (2.5 * 2.85) * axes.collections[0].get_array().sum()  # Ω over the depth
        assert abs(total) == pytest.approx(B, rel=0.3)


@pytest.mark.parametrize(
    ("low", "high", "shown"),
    [(0.998, 1.002, ["0.998", "1.002"]), (-0.069, 0.069, ["-0.069", "0.069"])],
)
def test_a_legend_tells_its_ends_apart_and_holds_no_markup(low, high, shown):
    legend = color_legend(ColorCodingModifier(start_value=low, end_value=high), "<b>x</b> &amp;")
    assert [(legend.format_string % value).strip() for value in (low, high)] == shown
    assert not any(markup in legend.title for markup in ("<b", "</", "&amp;"))


@pytest.mark.vulkan
def test_a_network_is_rendered_whole_without_the_good_crystal(tmp_path):
    view = core_view(import_file(DATA / "cores" / "cu_tetrahedron.xyz.gz"))
    assert 100 < view.pipeline.compute().particles.count < 400
    view.render(tmp_path / "all.png", size=(300, 200))
    red, green, blue = imread(tmp_path / "all.png")[:, 70:, :3].transpose(2, 0, 1)  # no legend
    rows, _ = np.nonzero(np.minimum(red, blue) - green > 0.3)  # the stair rods' pink
    assert 0 < rows.min() < rows.max() - 70 < 110


@pytest.mark.vulkan
@pytest.mark.parametrize("unit", [1, 1e-10, 1e5])
def test_a_render_shows_the_partials_in_opposite_colours(unit, tmp_path):
    source = import_file(SAMPLE, multiple_frames=True)
    frames = [source.compute(frame) for frame in (0, 1)]
    source = pipeline(
        [collection(unit * d.particles.positions[...], unit * d.cell[:, :3].T) for d in frames]
    )
    core_view(source, "G Minus.ZZ").render(tmp_path / "core.png", size=(450, 300))
    red, _, blue = imread(tmp_path / "core.png")[:210, :, :3].transpose(2, 0, 1)  # above the legend
    assert (
        np.nonzero(blue - red > 0.3)[1].mean() < 180 < 270 < np.nonzero(red - blue > 0.3)[1].mean()
    )
    assert not source.modifiers


@pytest.mark.vulkan
def test_a_view_counts_every_frame_after_a_render(tmp_path):
    for _ in range(5):
        view = core_view(import_file(DATA / "cores" / "fe_screw.dump.gz"))
        view.render(tmp_path / "core.png", size=(40, 40))
        assert view.frame == 1


@pytest.mark.vulkan
def test_a_movie_has_every_frame(tmp_path):
    core_view(analyzed()).render(tmp_path / "core.gif", size=(160, 120))
    with Image.open(tmp_path / "core.gif") as movie:
        assert (movie.n_frames, movie.size) == (2, (160, 120))


@pytest.mark.vulkan
def test_a_saved_view_renders_alike_in_another_process(tmp_path):
    view = core_view(import_file(SAMPLE))
    view.render(tmp_path / "here.png", size=(300, 200))
    view.save(tmp_path / "core.ovito")
    code = (
        "from ovito_dld.ovito_tools.versions import headless_renderer as renderer\n"
        "import ovito; ovito.scene.load('core.ovito'); frame = ovito.scene.anim.current_frame\n"
        "window = ovito.scene.viewports.active_vp\n"
        "window.render_image((300, 200), frame, 'there.png', renderer=renderer())"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert np.abs(imread(tmp_path / "here.png") - imread(tmp_path / "there.png")).mean() < 0.005
