"""The reader of measured displacement fields, against the numbers that the files were made from."""

import gzip
import itertools
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from ovito.io import export_file, import_file

import ovito_dld
from ovito_dld import DLDError, DLDWarning
from ovito_dld.readers.displacement_table import DisplacementTableReader
from ovito_dld.readers.field import read_field

pytestmark = pytest.mark.filterwarnings("error::ovito_dld.errors.DLDWarning")

# The rows are in no spatial order, and the third point is masked.
ROWS = "10.5,0,0.25,-1.5\n0,0,0.5,2\n0,1200,,\n10.5,1200,-0.125,3e-2\n"
CLEAN = "x,y,u,v\n" + ROWS
REFERENCE = np.array([[10.5, 0, 0], [0, 0, 0], [0, 1200, 0], [10.5, 1200, 0]])
DISPLACEMENT = np.array([[0.25, -1.5, 0], [0.5, 2, 0], [np.nan] * 3, [-0.125, 0.03, 0]])
DAVIS = '#DaVis 8.4.0 2D-vector 12 2 2 "" "pixel" "" "pixel" "displacement" "pixel"\n'
TABS = ROWS.replace(",", "\t")
SPACED = ROWS.replace(",,", ",nan,nan").replace(",", "  ")


@pytest.fixture
def save(tmp_path):
    """Write each file under a new name, since OVITO remembers the format of a path."""
    numbers = itertools.count()

    def write(content):
        path = tmp_path / f"field{next(numbers)}.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write


def assert_is_the_field(pipeline):
    assert pipeline.num_frames == 2
    assert_array_equal(pipeline.compute(0).particles.positions[...], REFERENCE)
    assert_allclose(pipeline.compute(1).particles.positions[...], REFERENCE + DISPLACEMENT)


def test_two_frames_in_row_order(save):
    pipeline = import_file(save(CLEAN))
    assert_is_the_field(pipeline)
    for frame in (1, 0, 1):
        data = pipeline.compute(frame)
        assert list(data.particles.identifiers) == [1, 2, 3, 4]
        assert list(data.particles["Masked"]) == [0, 0, 1, 0]
        assert ("Displacement" in data.particles) == (frame == 1)
        assert data.attributes["DisplacementTable.masked"] == 1
        assert data.cell.is2D and not any(data.cell.pbc)
        assert np.isfinite(data.cell[...]).all()
    assert_array_equal(data.particles["Displacement"][...], DISPLACEMENT)


SAVED = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "x y u v\n" + SPACED,
    "savetxt": "# x, y, u, v\n" + SPACED,
    "padded": CLEAN.replace(",", " , "),
    "davis": DAVIS + TABS,
    "davis with decimal commas": DAVIS + TABS.replace(".", ","),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "micro in a code page": ("x [µm],y [µm],u [µm],v [µm]\n" + ROWS).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200,0"),
    "quoted with units": '"X [mm]","Y (mm)","U/mm","V_MM"\n' + ROWS,
    "other names": "x0,y0,Displacement X,u_y\n" + ROWS,
    "row of units": "x,y,u,v\nmm,mm,mm,mm\n" + ROWS,
    "row of dashes": "x,y,u,v\n-,-,-,-\n" + ROWS,
    "titles": "Specimen 4,,,\nExport of x, y, u and v\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n \t\n"),
    "comments": CLEAN + "# end\n",
    "trailing delimiters": "x,y,u,v\n" + ROWS.replace("\n", ",\n"),
    "typographic minus": CLEAN.replace("-", "−"),
    **{f"masked by {word}": CLEAN.replace(",,", f",1,{word}") for word in ("NaN", "#N/A", "inf")},
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(save, form):
    assert_is_the_field(import_file(save(SAVED[form])))


@settings(max_examples=60, deadline=None)
@given(
    rows=st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 6), min_size=1, max_size=5),
    order=st.permutations(range(6)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
)
def test_numbers_are_exact_or_refused(tmp_path_factory, rows, order, marks):
    delimiter, decimal = marks
    lines = [["xyzuvw"[i] for i in order]]
    lines += [[repr(row[i]).replace(".", decimal) for i in order] for row in rows]
    path = tmp_path_factory.getbasetemp() / "random.txt"
    path.write_text("\n".join(map(delimiter.join, lines)))
    try:
        field = read_field(str(path))
    except DLDError as error:
        assert "decimals or thousands" in str(error)
        field = read_field(str(path), decimal=decimal)
    assert_array_equal(np.hstack([field.reference, field.displacement]), rows)
    assert not field.planar


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("east,north,a,b\n" + ROWS, {"x": "east", "y": "North", "u": 3, "v": "b"}),
        ("x,y,a,b\n" + ROWS, "u=a, v=b"),
        ("X,Y,x,y\n" + ROWS, "x=X, y=Y, u=x, v=y"),
        (ROWS, "x=1, y=2, u=3, v=4"),
        ("A title\n" + SPACED, "x=1, y=2, u=3, v=4"),
        ("a,b,c,d\n" + ROWS, "x=1, y=2, u=3, v=4"),
    ],
)
def test_mapping(save, text, columns):
    path = save(text)
    assert_is_the_field(import_file(path, input_format=DisplacementTableReader, columns=columns))


def test_displacements_are_converted_to_the_unit_of_x(save):
    data = import_file(save("x [mm],y [mm],u [um],v [µm]\n1,2,500,-250\n")).compute(1)
    assert_allclose(data.particles.positions[...], [[1.5, 1.75, 0]])
    assert data.attributes["DisplacementTable.unit"] == "mm"


def test_a_partly_stated_unit_warns(save):
    with pytest.warns(DLDWarning, match="line 1: only some columns state a unit"):
        assert_is_the_field(import_file(save("x,y,u [mm],v [mm]\n" + ROWS)))


def test_other_columns_become_properties(save):
    text = "x,y,u,v,corr. coeff,Radius,note\n0,0,1,1,0.9,7,good\n1,0,1,1,0.8,8,poor\n"
    particles = import_file(save(text)).compute(1).particles
    assert list(particles["corr_ coeff"]) == [0.9, 0.8]
    assert list(particles["Radius (file)"]) == [7, 8]
    assert "Radius" not in particles and "note" not in particles


@pytest.mark.parametrize(
    ("name", "bad", "good"), [("isValid", 0, 1), ("Masked", 1, 0), ("sigma", -1, 0.01)]
)
def test_flag_columns_mask(save, name, bad, good):
    text = f"x,y,u,v,{name}\n0,0,0,0,{bad}\n1,0,0,0,{good}\n"
    assert list(import_file(save(text)).compute(1).particles["Masked"]) == [1, 0]


def test_zeros_in_a_davis_file(save):
    path = save(DAVIS + "6\t6\t1\t0\n18\t6\t0\t-0\n")
    with pytest.warns(DLDWarning, match="line 3: the displacement is exactly zero"):
        assert list(import_file(path).compute(1).particles["Masked"]) == [0, 0]
    for zeros, masked in (("masked", [0, 1]), ("measured", [0, 0])):
        assert list(import_file(path, zeros=zeros).compute(1).particles["Masked"]) == masked


def test_loading_another_table_leaves_nothing_of_the_first(save):
    pipeline = import_file(save("x,y,z,u,v,w,quality\n0,0,0,1,1,1,0.5\n"))
    assert not pipeline.compute(1).cell.is2D
    pipeline.source.load(save(CLEAN))
    assert_is_the_field(pipeline)
    assert "quality" not in pipeline.compute(1).particles


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\nx,y,u,v\n0,0,1,1\n\n1,0,abc,1\n", "line 6: 'abc' in column 'u'.*Correct"),
        ("x,y,u,v\n0,0,1_0,1\n", "line 2: '1_0'"),
        ("x,y,u,v\n0,0,1,1\n1,0,1", "line 3: the row has 3 cells.*Complete"),
        ("x,y,u,v\n0,0,1,5,2,5\n", "line 2: the row has 6 cells.*semicolons"),
        ("x y q u v\n0 0 1 1 1\n1 0 1 1\n", "line 3: the row has 4 cells"),
        ('x,y,u,v\n0,0,1,1\n1,0,"1,1\n2,0,1,1\n', "line 3: .*quotes"),
        ("#\tx\ty\tu\tv\tq\n0\t0\t1\t1\t1\n", "line 1: the header has 6 columns"),
        ("x,y,u,v\n,0,1,1\n", "line 2: .*lacks a coordinate"),
        ("x,y,u,v\nnan,nan,nan,nan\n0,0,1,1\nx,y,u,v\n0,0,2,2\n", "line 4: 'x'"),
        ("x;y;u;v\n0;0;1,234;1\n", "line 2: .*decimals or thousands. Set decimal"),
        ("x;y;u;v\n0;0;0,5;1\n1;0;0.5;1\n", "line 3: .*another decimal mark.*line 2"),
        ("x,y,u,v,dx\n0,0,1,1,1\n", "line 1: 'u'.*'dx'.*could each be u. Choose"),
        ("x,y,z,u,v\n0,0,0,1,1\n0,0,1,1,1\n", "line 1: z varies, but no column holds w"),
        ("x [mm],y [mm],u [px],v [px]\n" + ROWS, "line 1: the units cannot be converted"),
        ("x [m],y [m],u [m/s],v [m/s]\n" + ROWS, "line 1: .*not velocities"),
        ("x,y,u,v\n", "line 1: no rows"),
        ("x,y,u,v\n0,0,,\n", "line 1: every point"),
        (DAVIS + "0\t0\t1\t1\t1\n", "line 1: .*5 columns. Say which"),
        ("x [Å],y [Å],u [Å],v [Å]\n0,0,1,1\n".encode("cp1252"), "line 1: .*set encoding"),
    ],
)
def test_errors_name_the_line_and_the_cause(save, content, message):
    with pytest.raises(DLDError, match=rf"field0\.txt, {message}"):
        import_file(save(content))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y,u,b\n" + ROWS, {}, "line 1: there is no column for v among 'x', 'y', 'u', 'b'"),
        (ROWS, {}, "names the columns for x, y, u and v"),
        (CLEAN, {"columns": {"east": "x"}}, "the key 'east'"),
        (CLEAN, {"columns": "x=0"}, "first column is number 1"),
        (CLEAN, {"columns": "x=1, y=2, u=3, v=3"}, "one column twice"),
        (CLEAN, {"columns": "x=1, y=2, u=3, v=9"}, "no column 9"),
        (CLEAN, {"encoding": "latin-99"}, "not a text encoding"),
    ],
)
def test_errors_in_the_options(save, text, options, message):
    with pytest.raises(DLDError, match=message):
        import_file(save(text), input_format=DisplacementTableReader, **options)


def test_the_remedies_work(save):
    path = save("x;y;u;v\n0;0;1,234;1\n")
    for decimal, u in ((",", 1.234), (".", 1234)):
        assert import_file(path, decimal=decimal).compute(1).particles.positions[0, 0] == u
    path = save("x,y,u,v,qualité\n0,0,1,1,1\n".encode("cp1252"))
    assert "qualité" in import_file(path, encoding="cp1252").compute().particles
    path = save("x,y,z,u,v\n0,0,0,1,1\n0,0,1,1,1\n")
    assert import_file(path, columns="z=").compute().cell.is2D


FOREIGN = {
    "dump": "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n1\nITEM: ATOMS id x y u v\n1 0 0 1 1\n",
    "data": "x, y, u, v\n\n1 atoms\n1 atom types\n\n0 1 xlo xhi\n",
    "xyz": "1\nx y z u v w\n0 0 0 1 1 1\n",
    "xyz from davis": "1\n" + DAVIS + "H 0 0 0\n",
    "poscar": "x y u v\n1.0\n1 0 0\n0 1 0\n0 0 1\nAl\n1\nDirect\n0 0 0\n",
    "cfg": "Number of particles = 1\n# x y z u v w\n0 0 0 1 1 1\n",
    "imd": "#F A 1 1 1 3 0 3\n#C number type mass x y z u v w\n1 0 1 0 0 0 1 1 1\n",
    "fhi-aims": "# x y u v\natom 0 0 0 Al\n",
    "obj": "# x y u v\nv 0 0 0\n",
    "prose": "Notes\nThe columns are: id, x, y, u, v, in pixels.\nSee the log, too.\n",
    "other table": "x,y,z\n0,0,0\n",
    "binary": bytes(range(256)) * 64,
    "broken gzip": gzip.compress(CLEAN.encode())[:20],
    "empty": "",
}


@pytest.mark.parametrize("form", FOREIGN)
def test_claims_no_other_file(save, form):
    assert not DisplacementTableReader.detect(save(FOREIGN[form]))


@pytest.mark.parametrize("form", ["lammps/dump", "lammps/data", "xyz", "vasp", "imd", "fhi-aims"])
def test_claims_no_export_of_its_own_data(save, tmp_path, form):
    data = import_file(save("x,y,z,u,v,w\n0,0,0,1,1,1\n1,2,3,1,1,1\n")).compute(1)
    names = [f"{name}.{axis}" for name in ("Position", "Displacement") for axis in "XYZ"]
    options = {"columns": names} if form in ("lammps/dump", "xyz", "imd") else {}
    export_file(data, tmp_path / "exported", form, **options)
    assert not DisplacementTableReader.detect(str(tmp_path / "exported"))


def test_import_is_light():
    code = (
        "import sys, ovito_dld.readers.displacement_table;"
        "print([name for name in ('numba', 'scipy', 'matplotlib') if name in sys.modules])"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.strip() == "[]", result.stderr


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_modifier_recovers_an_affine_field(save, dimensions):
    gradient = np.eye(3)
    distortion = np.array([[0.02, 0.07, -0.01], [-0.03, -0.04, 0.05], [0.06, 0.0, 0.01]])
    gradient[:dimensions, :dimensions] += distortion[:dimensions, :dimensions]
    points = 12.0 * np.array(list(itertools.product(range(7), repeat=dimensions)))
    displacement = points @ distortion[:dimensions, :dimensions].T + 40
    masked = np.isin(np.arange(len(points)), [10, len(points) // 2])
    displacement[masked] = np.nan
    rows = [[*"xyz"[:dimensions], *"uvw"[:dimensions]], *np.hstack([points, displacement])]
    pipeline = import_file(save("\n".join(",".join(map(str, row)) for row in rows)))
    pipeline.modifiers.append(ovito_dld.DiscreteLocalDeformationModifier(order=1))
    particles = pipeline.compute(1).particles
    assert_array_equal(particles["DLD Status"][...] != 0, masked)
    assert_allclose(particles["F1 Plus"][...][~masked] - gradient.ravel(), 0, atol=1e-10)
    assert np.isnan(particles["F1 Plus"][...][masked]).all()
