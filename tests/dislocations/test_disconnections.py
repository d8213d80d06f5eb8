"""Twins of any crystal, and the steps on them, against the closed forms of Hirth and Pond."""

import numpy as np
import pytest
from builders import collection, rows, turn, volterra
from line_builders import along_z, found, lines_of, node_sums
from model_crystals.lattices import unit_cell
from model_crystals.twins import band, island, stepped_twin
from numpy.testing import assert_allclose

from ovito_dld import core_map
from ovito_dld.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*(no line was sought|too rough)")
SIZE = (110, 60, 30)


def mode(name, g=1.623, a=3.2):
    """The crystal, the plane, the direction of shear, and b and h."""
    hcp, root = unit_cell("hcp", a, g), np.sqrt
    p, q, r = root([3 + g * g, 4 * g * g + 1, 4 * g * g + 3])
    return {
        "{112}": (unit_cell("bcc", a), (1, 1, 2), (1, 1, -1), a * root(3) / 6, a / root(6)),
        "{10-12}": (hcp, (1, 0, 2), (-2, -1, 1), a * abs(3 - g * g) / p, a * root(3) * g / p),
        "{11-21}": (hcp, (1, 1, 1), (-1, -1, 2), a / q, a * g / q),
        "{10-11}": (hcp, (1, 0, 1), (-2, -1, 2), a * (4 * g * g - 9) / r, 4 * a * root(3) * g / r),
    }[name]  # fmt: skip


def twin(name, terrace, size=SIZE, raised=True, noise=0.0, **constants):
    unit, plane, shear, b, h = mode(name, **constants)
    positions, shift = stepped_twin(unit, plane, shear, h * raised, terrace, size)
    return positions + np.random.default_rng(0).normal(0, noise, positions.shape), shift, b, h


@pytest.mark.parametrize(("degrees", "noise"), [(0, 0), (77, 0.09)])
@pytest.mark.parametrize("name", ["{112}", "{10-12}", "{11-21}", "{10-11}"])
def test_two_steps_have_the_vector_and_height_of_their_twin(name, degrees, noise):
    positions, shift, b, h = twin(name, band(-25, 25), noise=noise)
    data, Q = found(collection(positions @ turn(degrees).T)), turn(degrees)
    (boundary,) = rows(data, "dld-boundaries")
    assert (
        data.tables["dld-boundaries"]["Twin Plane"].type_by_id(boundary["Twin Plane"]).name == name
    )
    assert boundary["Area"] == pytest.approx(SIZE[0] * SIZE[2], rel=0.25)
    angles = {"{112}": 60, "{10-12}": 86.3, "{11-21}": 34.2, "{10-11}": 56.2}  # for c/a = 1.623
    assert boundary["Misorientation"] == pytest.approx(angles[name], abs=1)
    assert abs(boundary["Normal"] @ Q[:, 1]) > 0.999
    assert data.tables["dld-grains"]["Twin Group"][...].tolist() == [1, 1]
    assert data.attributes["DLD.twinned_share"] == pytest.approx(0.5 - h * 50 / 110 / 60, abs=0.04)
    steps = sorted(
        ((points @ Q, vector @ Q) for points, vector in lines_of(data)), key=lambda s: s[0][0, 0]
    )
    assert len(steps) == 2
    for (points, vector), side in zip(steps, (-1, 1), strict=True):
        assert_allclose(points.mean(axis=0)[:2], [25 * side, h / 2], atol=5)
        # The side y > 0 has moved by `shift`, so the lines run counterclockwise about +y.
        assert_allclose(
            vector * np.sign(points[-1, 2] - points[0, 2]), -side * shift, atol=0.03 * b
        )
        assert np.linalg.norm(vector) == pytest.approx(b, rel=0.03)
    assert_allclose(data.tables["dld-segments"]["Step Height"], h, rtol=0.03)
    assert data.attributes[f"DLD.line_length.{name} step"] == data.attributes["DLD.line_length"]
    x, y, z = np.abs(positions.T)
    density, terrace = data.particles["DLD Density"][...], (x < 8) & (y < 6) & (z < 8)
    assert density[(np.abs(x - 25) < 6) & (y < 6) & (z < 8)].max() > 3 * density[terrace].max()
    assert not data.particles["DLD Core"][terrace].any()


def test_the_vector_reverses_where_c_over_a_passes_the_root_of_three():
    mg, zn = (found(collection(twin("{10-12}", band(-25, 25), g=g)[0])) for g in (1.623, 1.856))
    b = mode("{10-12}", g=1.856)[3]
    assert_allclose(along_z(zn)[:, 0], -b * np.sign(along_z(mg)[:, 0]), rtol=0.03)


def test_the_density_of_a_step_adds_up_to_its_length():
    positions = twin("{112}", band(-25, 25))[0]
    inner = np.abs(positions[:, 2]) < 8
    total = np.nansum(found(collection(positions)).particles["DLD Density"][inner]) * 3.2**3 / 2
    assert total == pytest.approx(2 * 16, rel=0.25)


def test_an_island_is_one_closed_loop():
    positions, shift, _, h = twin("{10-12}", island(20), (80, 36, 80), noise=0.03)
    data = found(collection(positions))
    (loop,), (segment,) = rows(data, "dld-loops"), rows(data, "dld-segments")
    assert (segment["Start Node"], loop["Nature"]) == (0, 0)
    assert segment["Step Height"] == pytest.approx(h, rel=0.03)
    assert_allclose(loop["Burgers Vector"] * np.sign(loop["Area"][1]), shift, atol=0.02)
    assert loop["Diameter"] == pytest.approx(40, rel=0.1)


@pytest.mark.parametrize("noise", [0, 0.11])
@pytest.mark.parametrize("name", ["{112}", "{10-12}", "{11-21}", "{10-11}"])
def test_a_flat_twin_has_no_step(name, noise):
    data = found(collection(twin(name, band(-25, 25), (60, 36, 40), False, noise)[0]))
    assert data.attributes["DLD.segments"] == 0
    assert noise or data.attributes["DLD.lines_summary"] == "No dislocations."


def test_a_lattice_line_meets_a_step_in_a_node():
    """½[11-1] lies in the twin plane, so an edge with it can pass from one crystal to the other."""
    positions, _, b, _ = twin("{112}", band(-25, 25), (110, 60, 70))
    turned = positions[:, [0, 2, 1]] * [1, -1, 1]
    positions = (volterra(turned, [3 * b, 0, 0], (24.3, 1.1)) * [1, -1, 1])[:, [0, 2, 1]]
    data = found(collection(positions))
    segments, nodes = rows(data, "dld-segments"), rows(data, "dld-nodes")
    junctions = [node for node in nodes if node["Kind"] == 0]
    met = [
        s for s in segments if any(n["Node"] in (s["Start Node"], s["End Node"]) for n in junctions)
    ]
    sizes = {round(np.linalg.norm(s["Burgers Vector"]) / b) for s in met}
    assert sizes >= {1, 3}
    assert_allclose([node["Position"] for node in junctions], [[24, 0, 0]] * len(junctions), atol=8)
    assert_allclose(node_sums(data)[[node["Kind"] == 0 for node in nodes]], 0, atol=1e-9)


def test_a_step_is_mapped_and_tracked(tmp_path):
    frames = [twin("{112}", band(-25, x), noise=0.02)[0] + np.divide(SIZE, 2) for x in (12, 20, 28)]
    (axes,) = (a for a in core_map(found(collection(frames[0])), segment=1).axes if a.get_title())
    discs = axes.collections[0]
    peak = discs.get_offsets()[discs.get_array().argmax()]
    assert axes.get_title() == "DLD Density"
    assert np.linalg.norm(peak - np.mean([axes.get_xlim(), axes.get_ylim()], axis=1)) < 5
    for k, positions in enumerate(frames):
        np.savetxt(tmp_path / f"{k}.txt", positions, header="x y z")
    out = tmp_path / "tracks.csv"
    assert (
        main(["track", str(tmp_path / "*.txt"), "-o", str(out), "--correspondence", "ideal"]) == 0
    )
    tracks = np.genfromtxt(out, delimiter=",", names=True)
    places = sorted(tracks["PositionX"][tracks["Track"] == k].tolist() for k in (1, 2))
    assert_allclose(np.subtract(places, 55), [[-25] * 3, [12, 20, 28]], atol=4)
