"""The modifier as a citizen of OVITO's pipeline."""

import itertools
import subprocess
import sys
from dataclasses import fields
from importlib.metadata import entry_points

import numpy as np
import ovito
import pytest
from builders import DATA, SAMPLE, F, collection, crystal, pipeline, rows, tensor, wavy
from numpy.testing import assert_allclose, assert_array_equal
from ovito.io import export_file, import_file
from ovito.modifiers import (
    AffineTransformationModifier,
    ColorCodingModifier,
    CommonNeighborAnalysisModifier,
)
from ovito.pipeline import StaticSource

import ovito_dld
from ovito_dld import (
    DiscreteLocalDeformationModifier,
    DislocationCoresModifier,
    DLDError,
    DLDWarning,
    Status,
)
from ovito_dld.modifiers import deformation
from ovito_dld.modifiers.stored_functions import require_storable
from ovito_dld.modifiers.writer import Writer
from ovito_dld.parameters import Parameters

POSITIONS, CELL, _ = crystal()
STEP = np.eye(3) + (F - np.eye(3)) / 2
POWERS = [np.linalg.matrix_power(STEP, n) for n in range(4)]
FRAMES = [collection(POSITIONS @ power.T, CELL @ power.T) for power in POWERS]


def test_defaults_write_the_documented_properties():
    source = import_file(SAMPLE)
    before = set(source.compute(1).particles.keys())
    source.modifiers.append(DiscreteLocalDeformationModifier())
    source.modifiers.append(ColorCodingModifier(property="G Minus.XZ", start_value=-1, end_value=1))
    data = source.compute(1)
    names = {f"{name} {family}" for name in ("F1", "F2", "G") for family in ("Plus", "Minus")}
    assert set(data.particles.keys()) - before == names | {
        "DLD Neighbors",
        "DLD Status",
        "DLD Grain",
        "DLD Phase",
        "DLD Environment",
        "Color",
    }
    assert data.particles["F2 Minus"].dtype == np.float64
    assert data.particles["F2 Minus"].component_names[:4] == ("XXX", "XXY", "XXZ", "XYX")
    assert data.attributes["DLD.summary"].startswith(
        "fcc lattice, lattice correspondence, cutoff 3.086"
    )
    assert data.attributes["DLD.lattice_constant"] == pytest.approx(3.615)


@pytest.mark.parametrize(
    ("settings", "power"),
    [({}, 3), ({"reference_frame": 1}, 2), ({"use_frame_offset": True}, 1)],
)
def test_choice_of_reference_frame(settings, power):
    data = pipeline(FRAMES, DiscreteLocalDeformationModifier(**settings)).compute(3)
    assert_allclose(tensor(data, "F1 Plus") - POWERS[power], 0, atol=1e-12)
    assert data.attributes["DLD.reference_frame"] == 3 - power


def test_reference_files_are_used_once_loaded_and_when_changed(tmp_path):
    modifier = DiscreteLocalDeformationModifier()
    source = pipeline(FRAMES[3:], modifier)
    assert source.compute().attributes["DLD.correspondence"] == "ideal"
    for frame in (0, 2):
        path = tmp_path / f"{frame}.xyz"
        export_file(FRAMES[frame], str(path), "xyz", columns=["Position"], precision=16)
        modifier.reference.load(str(path))
        assert_allclose(tensor(source.compute(), "F1 Plus") - POWERS[3 - frame], 0, atol=1e-8)


def test_reference_work_is_done_once_and_again_after_a_change(monkeypatch):
    calls, prepare = [], deformation.prepare_reference
    monkeypatch.setattr(deformation, "prepare_reference", lambda *a: calls.append(1) or prepare(*a))
    scaling = AffineTransformationModifier()
    source = pipeline(FRAMES, scaling, DiscreteLocalDeformationModifier())
    for frame in (1, 2, 3):
        source.compute(frame)
    assert len(calls) == 1
    scaling.transformation = 2 * np.eye(3, 4)
    data = source.compute(2)
    assert len(calls) == 2
    assert data.attributes["DLD.lattice_constant"] == pytest.approx(8)
    assert_allclose(tensor(data, "F1 Plus") - POWERS[2], 0, atol=1e-12)


def test_choosing_outputs_keeps_the_work_on_the_reference(monkeypatch):
    calls, prepare = [], deformation.prepare_reference
    monkeypatch.setattr(deformation, "prepare_reference", lambda *a: calls.append(1) or prepare(*a))
    frames = [FRAMES[0], collection(wavy(POSITIONS, CELL), CELL)]
    modifier = DiscreteLocalDeformationModifier()
    source = pipeline(frames, modifier)
    source.compute(1)
    changes = {"output_norms": True, "order": 3, "weighting": "gaussian", "suffix": "new"}
    for name, value in changes.items():
        setattr(modifier, name, value)
        data = source.compute(1)
    assert len(calls) == 1
    fresh = pipeline(frames, DiscreteLocalDeformationModifier(**changes)).compute(1)
    for name in ("Norm G Minus new", "F3 Plus new"):
        assert_array_equal(data.particles[name], fresh.particles[name])
    modifier.cutoff = 4.4
    assert source.compute(1).attributes["DLD.cutoff.new"] == 4.4
    assert len(calls) == 3


def test_the_reference_may_be_any_source_or_a_pipeline():
    modifier = DiscreteLocalDeformationModifier(reference=StaticSource(data=FRAMES[1]))
    source = pipeline(FRAMES[3:], modifier)
    assert_allclose(tensor(source.compute(), "F1 Plus") - POWERS[2], 0, atol=1e-12)
    step = AffineTransformationModifier(transformation=np.column_stack([STEP, np.zeros(3)]))
    modifier.reference = pipeline(FRAMES[1:], step)
    assert_allclose(tensor(source.compute(), "F1 Plus") - POWERS[1], 0, atol=1e-12)
    modifier.reference = None
    assert source.compute().attributes["DLD.correspondence"] == "ideal"
    with pytest.raises(DLDError, match=r"reference\.load"):
        modifier.reference = "perfect.lmp"


def test_the_pipeline_list_shows_the_outcome_and_counts_the_warnings():
    modifier = DiscreteLocalDeformationModifier()
    source = pipeline(FRAMES, modifier)
    source.compute(1)
    assert modifier.get_pipeline_short_info() == "fcc, lattice"
    with pytest.warns(DLDWarning, match="compared with itself"):
        source.compute(0)
    assert modifier.get_pipeline_short_info() == "⚠ 1 warning: fcc, lattice"


def test_the_reference_and_the_arrows_stand_in_their_groups():
    traits = DiscreteLocalDeformationModifier.class_traits()
    assert traits["reference"].ovito_group == traits["reference_frame"].ovito_group
    assert traits["arrows_vis"].ovito_group == traits["output_arrows"].ovito_group
    groups = [trait.ovito_group for trait in traits.values() if trait.ovito_group]
    assert len(list(itertools.groupby(groups))) == len(set(groups))
    assert groups[0] == "Reference"


def test_applied_to_a_data_collection():
    data = FRAMES[0].clone()
    data.apply(DiscreteLocalDeformationModifier())
    assert_allclose(tensor(data, "F1 Minus") - np.eye(3), 0, atol=1e-12)


def test_only_selected_keeps_the_others_as_neighbours():
    selection = np.arange(len(POSITIONS)) % 9 == 0
    frames = [FRAMES[0], collection(wavy(POSITIONS, CELL), CELL, Selection=selection)]
    some, everyone = (
        pipeline(frames, DiscreteLocalDeformationModifier(only_selected=flag)).compute(1)
        for flag in (True, False)
    )
    assert_array_equal(tensor(some, "G Minus")[selection], tensor(everyone, "G Minus")[selection])
    assert np.isnan(tensor(some, "G Minus")[~selection]).all()
    assert_array_equal(some.particles["DLD Status"], np.where(selection, 0, Status.NOT_SELECTED))
    assert some.attributes["DLD.undetermined"] == 0


def test_nothing_is_overwritten():
    mine = np.arange(len(POSITIONS), dtype=float)
    frames = [FRAMES[0], collection(POSITIONS @ F.T, CELL @ F.T, **{"G Minus": mine})]
    settings = [{}, {"correspondence": "identity"}, {"suffix": "mine"}]
    data = pipeline(frames, *(DiscreteLocalDeformationModifier(**s) for s in settings)).compute(1)
    assert_array_equal(data.particles["G Minus"], mine)
    chosen = [data.attributes[f"DLD.correspondence.{suffix}"] for suffix in ("2", "3", "mine")]
    assert chosen == ["lattice", "identity", "lattice"]
    assert_allclose(tensor(data, "F1 Plus 3") - F, 0, atol=1e-12)


def test_upstream_structures_are_tabulated_and_left_alone():
    source = import_file(SAMPLE)
    source.modifiers.append(CommonNeighborAnalysisModifier())
    structures = np.array(source.compute(1).particles.structure_types)
    source.modifiers.append(DiscreteLocalDeformationModifier(output_norms=True, output_sym_f2=True))
    data = source.compute(1)
    assert_array_equal(data.particles.structure_types, structures)
    G, symmetric = (np.linalg.norm(data.particles[f"{n} Minus"], axis=1) for n in ("G", "Sym F2"))
    assert_allclose(data.particles["Norm G Minus"], G)
    classes = structures == 1, structures > 1, structures == 0
    for row, atoms in zip(rows(data, "dld-structures"), classes, strict=True):
        assert row["Count"] == np.count_nonzero(atoms) > 0
        assert row["Max G Minus"] == pytest.approx(G[atoms].max())
        assert row["Mean Sym F2 Minus"] == pytest.approx(symmetric[atoms].mean())


def test_every_output_at_once():
    everything = {
        entry.name: True for entry in fields(Parameters) if entry.name.startswith("output_")
    }
    modifier = DiscreteLocalDeformationModifier(order=3, fit="coupled", **everything)
    data = pipeline(FRAMES, modifier).compute(2)
    assert data.attributes["DLD.coupled_minus_converged"]
    assert_allclose(tensor(data, "H Plus") + np.eye(3) - POWERS[2], 0, atol=1e-9)
    for name in ("Gamma3 Plus", "Torsion Minus", "Curvature Plus", "S2 Minus", "Slip Vector"):
        assert_allclose(data.particles[name], 0, atol=1e-9)


@pytest.mark.parametrize("correspondence", ["identity", "lattice"])
def test_no_entry_of_an_output_is_left_as_it_was_allocated(correspondence, monkeypatch):
    allocate = Writer.allocate

    def poisoned(self, output):
        values = allocate(self, output)
        values[...] = 7777
        return values

    monkeypatch.setattr(Writer, "allocate", poisoned)
    before, cell, _ = crystal()
    after = before @ F.T
    after[3], after[8], after[20] = np.nan, after[9], after[20] + 50
    frames = [collection(before, cell, False), collection(after, cell, False)]
    outputs = {f.name: True for f in fields(Parameters) if f.name.startswith("output_")}
    outputs["output_plastic"] = correspondence != "identity"
    modifier = DiscreteLocalDeformationModifier(order=3, correspondence=correspondence, **outputs)
    particles = pipeline(frames, modifier).compute(1).particles
    assert len(particles) > 40
    assert [name for name, values in particles.items() if np.any(values[...] == 7777)] == []


def test_a_function_as_the_weight():
    frames = [FRAMES[0], collection(wavy(POSITIONS, CELL), CELL)]
    given, named = (
        pipeline(frames, DiscreteLocalDeformationModifier(weighting=w, weight_length=1)).compute(1)
        for w in (lambda r: np.exp(-r * r / 2), "gaussian")
    )
    assert_allclose(given.particles["F2 Minus"], named.particles["F2 Minus"], atol=1e-13)


def test_cancelling_leaves_the_cache_sound():
    positions, cell, _ = crystal("fcc", (12, 12, 12))
    frames = [collection(positions, cell), collection(positions @ F.T, cell @ F.T)]

    class Slot:
        num_frames = 2
        compute = staticmethod(frames.__getitem__)

    modifier, cache = DiscreteLocalDeformationModifier(), ovito.data.DataCollection()
    for allowed in range(0, 400, 3):
        data = frames[1].clone()
        steps = modifier.modify(data, frame=1, input_slots={"upstream": Slot}, data_cache=cache)
        told = [step for _, step in zip(range(allowed), steps, strict=False)]
        steps.close()
        if len(told) < allowed:
            break
    assert allowed > 9
    assert all(isinstance(step, str) or 0 <= step <= 1 for step in told)
    assert told[-1] == data.attributes["DLD.summary"]
    assert_allclose(tensor(data, "F1 Plus") - F, 0, atol=1e-12)


def test_entry_points_and_labels():
    ours = [
        e.load() for e in entry_points(group="OVITO.Modifier") if e.module.startswith("ovito_dld")
    ]
    assert set(ours) == {DiscreteLocalDeformationModifier, DislocationCoresModifier}
    traits = DiscreteLocalDeformationModifier.class_traits()
    assert all(
        traits[entry.name].label and traits[entry.name].ovito_group for entry in fields(Parameters)
    )
    assert all(getattr(ovito_dld, name) for name in ovito_dld.__all__)


def in_new_process(code, *arguments):
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True
    )
    return done.stdout + done.stderr


def test_a_scene_saves_and_reloads(tmp_path):
    source = import_file(SAMPLE)
    source.modifiers.append(DiscreteLocalDeformationModifier(max_angle=25, output_plus=False))
    source.modifiers.append(DislocationCoresModifier(ramp_width=12))
    source.add_to_scene()
    try:
        ovito.scene.save(str(tmp_path / "scene.ovito"))
    finally:
        source.remove_from_scene()
    told = in_new_process(
        "import ovito, sys; ovito.scene.load(sys.argv[1]); p = ovito.scene.pipelines[0]\n"
        "a = p.compute(1).attributes\n"
        "print(a['DLD.max_angle'], a['DLD.partials'], p.modifiers[1].delegate.ramp_width)",
        tmp_path / "scene.ovito",
    )
    assert told.split() == ["25.0", "4", "12.0"]


@pytest.mark.skipif(ovito.version < (3, 17), reason="OVITO opens no scene of a later version")
def test_a_scene_of_the_first_release_opens_whole():
    """Never rewrite this file: it stands for the scenes that users hold."""
    told = in_new_process(
        "import ovito, sys; ovito.scene.load(sys.argv[1]); p = ovito.scene.pipelines[0]\n"
        "d = p.compute(); m = p.modifiers[0].delegate\n"
        "print(m.order, m.weighting, p.modifiers[1].delegate.ramp_width)\n"
        "print(d.attributes['DLD.dislocations.old'], 'Norm G Minus old' in d.particles)",
        DATA / "scenes" / "release-1.0.ovito",
    )
    assert told.split() == ["3", "gaussian", "12.0", "2", "True"]


def test_a_scene_of_release_1_1_opens_whole():
    """Never rewrite this file either. It holds a screw in bcc, with one solute atom."""
    told = in_new_process(
        "import ovito, sys; ovito.scene.load(sys.argv[1]); p = ovito.scene.pipelines[0]\n"
        "d = p.compute(); a = d.attributes\n"
        "print(a['DLD.solutes'], a['DLD.segments'], d.particles['G Minus'].dtype, d.cell.pbc[0])\n"
        "print('G Plus' in d.particles, 'dld-nye' in d.grids)",
        DATA / "scenes" / "release-1.1.ovito",
    )
    assert told.split() == ["2", "1", "float32", "False", "False", "True"]


@pytest.mark.skipif(ovito.version < (3, 17), reason="OVITO opens no scene of a later version")
@pytest.mark.vulkan
def test_a_scene_of_release_1_2_opens_whole(tmp_path):
    """Nor this one. It is a view of a screw in bcc, which has slipped across half of its block."""
    told = in_new_process(
        "import ovito, sys; ovito.scene.load(sys.argv[1]); a = ovito.scene.pipelines[0].compute()\n"
        "a = a.attributes; print(a['DLD.color_lines'], a['DLD.line_length.1_2<111>'])\n"
        "v = ovito.scene.viewports.active_vp; v.render_image(filename=sys.argv[2], size=(90, 60))\n"
        "print(a['DLD.plastic_distortion.ZY'], v.overlays[0].delegate.with_lines)",
        DATA / "scenes" / "release-1.2.ovito",
        tmp_path / "view.png",  # OVITO loads an overlay only to draw it.
    )
    color, length, shear, has_key = told.split()
    assert (color, has_key) == ("character", "True")
    assert float(length) == pytest.approx(3 * 3**0.5)
    assert float(shear) == pytest.approx(-1.5 * 3**0.5 / 2 / 26, rel=0.05)


def test_a_scene_opens_though_its_weighting_was_a_function(tmp_path):
    told = in_new_process(
        "import numpy, ovito, sys; from ovito.io import import_file\n"
        "from ovito_dld import DiscreteLocalDeformationModifier as M\n"
        "def own(r): return 1 / r\n"
        "p = import_file(sys.argv[2]); p.add_to_scene()\n"
        "for w in (numpy.reciprocal, own, lambda r: r): p.modifiers.append(M(weighting=w))\n"
        "ovito.scene.save(sys.argv[1])",
        tmp_path / "scene.ovito",
        SAMPLE,
    )
    assert "A scene cannot hold the function" in told
    told = in_new_process(
        "import ovito, sys; ovito.scene.load(sys.argv[1]); p = ovito.scene.pipelines[0]\n"
        "try: p.compute(1)\n"
        "except Exception as error: print(p.modifiers[0].delegate.weighting.__name__, error)",
        tmp_path / "scene.ovito",
    )
    assert told.startswith("reciprocal")
    assert "Choose a weighting again" in told
    require_storable(pipeline(FRAMES, DiscreteLocalDeformationModifier(weighting=np.reciprocal)))
    with pytest.raises(DLDError, match="cannot hold the function"):
        require_storable(pipeline(FRAMES, DiscreteLocalDeformationModifier(weighting=lambda r: r)))


def test_missing_system_libraries_are_named(tmp_path):
    (tmp_path / "ovito.py").write_text(
        "raise ImportError('libEGL.so.1: cannot open shared object file')"
    )
    told = in_new_process(
        "import sys; sys.path.insert(0, sys.argv[1])\n"
        "from ovito_dld import DiscreteLocalDeformationModifier",
        tmp_path,
    )
    assert "apt-get install libgl1 libegl1" in told
