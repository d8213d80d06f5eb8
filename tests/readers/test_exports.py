"""Each program's export of one affine field."""

import re
import shlex
from contextlib import nullcontext

import numpy as np
import pytest
from ovito.io import import_file
from tables import GRID, SCATTERED, H, analyzed, assert_gradient, values_of, write

from ovito_dld import DLDError, DLDWarning
from ovito_dld.cli import main
from ovito_dld.readers.field import read_field

pytestmark = pytest.mark.filterwarnings("error::ovito_dld.errors.DLDWarning")

F = np.eye(3) + H
FAILED = [8, 9, 17]
GOM = (
    "# Units: length:mm angle:deg time:s\n# Stage: Stage 1\nstage,index,relative_time\n"
    '"Stage 1",1,1.0\n# Name : Surface\nid,x,y,z,displacement_x,displacement_y,displacement_z'
)
DICE = "SUBSET_ID,COORDINATE_X,COORDINATE_Y,DISPLACEMENT_X,DISPLACEMENT_Y"
MODEL = ",".join(f"MODEL_{kind}_{a}" for kind in ("COORDINATES", "DISPLACEMENT") for a in "XYZ")
MATCHID = "disp.Horizontal Displacement U [{0}],disp.Vertical Displacement V [{0}]"
IMAGE = "Coordinates.Image X [Pixel],Coordinates.Image Y [Pixel]"
LAYOUTS = {
    "CrackPy": ("# specimen : A\n# ID, x_undef, y_undef, z_undef, u, v, w", "ixyzuvw"),
    "CrackPy, short": ("# ID, x_undf, y_undf, z_undf, ux, uy, uz", "ixyzuvw"),
    "DaVis 10": ("x [mm],y [mm],X-displacement [mm],Y-displacement [mm],Angle [°],é", "xyuv11"),
    "DICe stereo": (f"{DICE},{MODEL}", "iXYUVxyzuvw"),
    "MatchID 2024": (
        f"{IMAGE},coor.X [mm],coor.Y [mm],coor.Z [mm],{MATCHID.format('Pixel')},"
        f"{MATCHID.format('mm')},disp.Out-Of-Plane: W [mm]",
        "XYxyzUVuvw",
    ),
    "MatchID 2024, pixels": (f"{IMAGE},{MATCHID.format('Pixel')}", "xyuv"),
    "MatchID, without prefixes": (
        f"X[mm],Y[mm],{MATCHID.format('mm').replace('disp.', '')}",
        "xyuv",
    ),
    "OpenCorr": ("x,y,u,v,u0,v0,ZNCC,ux,uy,vx,vy", "xyuv0011111"),
    "OpenCorr stereo": ("x,y,u,v,w,r1r2 ZNCC,ref_x,ref_y,ref_z", "XYuvw1xyz"),
    "Tecplot": ('TITLE="a" VARIABLES="X mm", "Y mm", "U mm", "V mm", ZONE I=7, J=6', "xyuv"),
    "Tecplot, in lines": ('TITLE = "a"\nVARIABLES = x, y\nu v\nZONE T="1", F=POINT\nI=7', "xyuv"),
    "VIC-2D": ('"x_c","y_c","u_c","v_c","x","y","u","v"', "xyuvXYUV"),
    "VIC-3D": (' "X",  "Y",  "Z",  "U",  "V",  "W",  "x",  "y",  "u",  "v"', "xyzuvwXYUV"),
    "unknown, with both units": ("x_px,y_px,u_px,v_px,x_mm,y_mm,z_mm,u_mm,v_mm,w_mm", "XYUVxyzuvw"),
}


@pytest.mark.parametrize("program", LAYOUTS)
def test_a_layout_opens_without_options(tmp_path, program):
    path = write(tmp_path / "a.csv", *LAYOUTS[program], values_of(), encoding="cp1252")
    assert_gradient(analyzed(path), F)


@pytest.mark.parametrize(
    ("header", "letters", "good", "bad"),
    [
        (f"{DICE},SIGMA", "ixyuvf", 0.01, -1),
        (f"{DICE},MATCH", "ixyuvf", 0, -1),
        ("# x,y,u,v,flags,mask", "xyuvf0", 0, 1),
        ("# x,y,u,v,flags,mask", "xyuv0f", 0, 1),
        ("# x,y,u,v,sig2noise,mask", "xyuv1f", 0, 1),
        ("subset_x,subset_y,displacement_u,displacement_v,converged", "xyuvf", 1, 0),
        ('VARIABLES="X pixel", "Y pixel", "U pixel", "V pixel", "CHC"', "xyuvf", 1, -1),
        ("x,y,u,v,ZNCC", "xyuvf", 0.99, -3),
    ],
)
def test_failed_points_are_masked(tmp_path, header, letters, good, bad):
    values = values_of() | {"f": np.full(len(GRID), float(good))}
    values["f"][FAILED], values["u"][FAILED] = bad, 0.3
    assert_gradient(analyzed(write(tmp_path / "a.txt", header, letters, values)), F, FAILED)


@pytest.mark.parametrize(("header", "letters"), [("X,Y,Z,U,V,W,sigma", "f"), ("X,Y,Z,U,V,W", "")])
def test_most_rows_may_be_masked_at_the_origin(tmp_path, header, letters):
    values = {key: np.append(np.zeros(200), column) for key, column in values_of().items()}
    values["f"] = values["1"] - 1
    data = analyzed(write(tmp_path / "a.csv", header, "xyzuvw" + letters, values))
    assert_gradient(data, F, range(200))
    assert np.all(data.cell[:2, 3] > 9)


def test_a_threshold_on_quality(tmp_path):
    values = values_of()
    values["1"][FAILED], values["u"][FAILED] = [0.5, np.nan, 0.89], 0.3
    path = write(tmp_path / "a.csv", "x,y,u,v,ZNCC,cost [-]", "xyuv10", values)
    assert_gradient(analyzed(path, reader={"quality": "zncc >= 0.9, cost<1e-2"}), F, FAILED)
    for quality, message in (("q>1", "'ZNCC', 'cost"), ("ZNCC", "as in"), ("ZNCC>2", "Loosen")):
        with pytest.raises(DLDError, match=message):
            read_field(path, quality=quality)


@pytest.mark.parametrize(
    ("header", "letters", "points", "reason"),
    [
        (GOM, "ixyzuvw", SCATTERED, "GOM"),
        ("x_pic,y_pic,x,y,z,u,v,w", "XYxyzuvw", SCATTERED, "MatchID"),
        ("x,y,u,v", "xyuv", GRID, "grid"),
    ],
)
def test_deformed_positions_are_told_and_said(tmp_path, header, letters, points, reason):
    path = write(tmp_path / "a.csv", header, letters, values_of(points, deformed=True))
    with pytest.warns(DLDWarning, match=f"deformed positions, since.*{reason}"):
        data = analyzed(path)
    assert_gradient(data, F)
    assert data.attributes["DisplacementTable.positions"] == "deformed"
    assert_gradient(analyzed(path, reader={"positions": "deformed"}), F)
    as_listed = np.eye(3) + H @ np.linalg.inv(F)
    assert_gradient(analyzed(path, reader={"positions": "reference"}), as_listed)


@pytest.mark.parametrize(("header", "deformed"), [("id,x,y,z,u,v,w", True), (GOM, False)])
def test_a_series_tells_which_positions_it_lists(tmp_path, header, deformed):
    for step in (1, 2):
        values = values_of(SCATTERED, step, deformed)
        path = write(tmp_path / f"step{step}.csv", header, "ixyzuvw", values, slice(step, None))
    with pytest.warns(DLDWarning, match="series") if deformed else nullcontext():
        assert_gradient(analyzed(path), np.eye(3) + 2 * H)


def test_a_grid_outranks_the_layout(tmp_path):
    data = analyzed(write(tmp_path / "a.csv", GOM, "ixyzuvw", values_of()))
    assert_gradient(data, F)
    assert data.attributes["DisplacementTable.unit"] == "mm"


def test_a_series_keeps_the_identifiers_of_its_files(tmp_path):
    for step in (1, 2):
        rows = np.arange(len(GRID)) != 3 * step
        write(tmp_path / f"{step}.csv", "id,x,y,u,v", "ixyuv", values_of(step=step), rows)
    assert 6 not in import_file(tmp_path / "*.csv").compute(3).particles.identifiers[...]
    pipeline = import_file(tmp_path / "*.csv", frame_per_step=True)
    assert pipeline.num_frames == 2
    np.testing.assert_allclose(pipeline.compute(1).particles["Displacement"][0], 2 * H @ GRID[0])


@pytest.mark.parametrize(
    ("header", "letters"), [("id,east,north,de,dn", "ixyuv"), ("x,y,u,v,dx,dy", "xyuv11")]
)
def test_the_columns_that_an_error_suggests_work(tmp_path, capsys, header, letters):
    path, output = write(tmp_path / "a.csv", header, letters, values_of()), tmp_path / "out.npz"
    command = ["compute", path, "-o", str(output), "--frames", "1", "-p", "F1 Plus"]
    assert main(command) != 0
    message = capsys.readouterr().err
    assert all(repr(name) in message for name in header.split(","))
    assert main(command + shlex.split(re.search("--columns '.*?'", message)[0])) == 0
    np.testing.assert_allclose(np.load(output)["F1 Plus"].reshape(-1, 3, 3) - F, 0, atol=1e-8)


def test_tecplot_blocks_are_refused(tmp_path):
    path = write(tmp_path / "a.dat", "VARIABLES=x,y,u,v\nZONE F=BLOCK", "xyuv", values_of())
    with pytest.raises(DLDError, match="POINT"):
        import_file(path)


def test_a_row_of_totals_is_no_point(tmp_path):
    path = tmp_path / "a.csv"
    write(path, "id,x,y,u,v", "ixyuv", values_of())
    path.write_text(path.read_text() + "Total,546,945,82,-48\n")
    with pytest.raises(DLDError, match="line 44: the row 'Total'"):
        read_field(str(path))
