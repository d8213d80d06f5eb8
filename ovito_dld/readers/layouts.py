"""What each DIC program's export needs beyond the usual names. Add a program here."""

from typing import NamedTuple


class Layout(NamedTuple):
    """A table has this layout if it has the `columns` for x, y, u and v, `telltales` and `title`.

    Names match whatever their unit, case and punctuation, but an exact match comes first.
    """

    program: str
    columns: str = "x=x, y=y, z=z, u=u, v=v, w=w"
    telltales: tuple[str, ...] = ()  # further columns, by which its tables are known
    title: str = ""  # a pattern in the lines above the header
    deformed: bool | None = False  # whether x, y and z include the displacement; None: not known
    failed: str = ""  # conditions, any of which marks a point that the program gave up on


FAILED_ANYWHERE = "valid=0, isValid=0, masked=1, converged=0, sigma=-1, ZNCC<0"
IDENTIFIERS = ("id", "subset id", "point id", "node id")

_MATCHID_DISPLACEMENTS = (
    "u=disp.Horizontal Displacement U, v=disp.Vertical Displacement V, w=disp.Out-Of-Plane: W"
)

# The first that fits is taken, so a program's metric columns come before those in pixels.
LAYOUTS = (
    Layout("CrackPy", "x=x_undef, y=y_undef, z=z_undef, u=u, v=v, w=w"),
    Layout("CrackPy", "x=x_undf, y=y_undf, z=z_undf, u=ux, v=uy, w=uz"),
    Layout(
        "DICe",
        "x=MODEL_COORDINATES_X, y=MODEL_COORDINATES_Y, z=MODEL_COORDINATES_Z, "
        "u=MODEL_DISPLACEMENT_X, v=MODEL_DISPLACEMENT_Y, w=MODEL_DISPLACEMENT_Z",
        failed="MATCH=-1",
    ),
    Layout(
        "DICe", "x=COORDINATE_X, y=COORDINATE_Y, u=DISPLACEMENT_X, v=DISPLACEMENT_Y",
        failed="MATCH=-1",
    ),
    Layout(
        "GOM", "x=x, y=y, z=z, u=displacement_x, v=displacement_y, w=displacement_z",
        title=r"# *(Units: *length|Stage *:)|relative_time", deformed=True,
    ),
    Layout("Insight", telltales=("CHC",), failed="CHC<=0"),
    Layout("MatchID 2023", telltales=("x_pic", "y_pic"), deformed=True),
    Layout(
        "MatchID 2024", f"x=coor.X, y=coor.Y, z=coor.Z, {_MATCHID_DISPLACEMENTS}", deformed=True
    ),
    Layout(
        "MatchID 2024", f"x=Coordinates.Image X, y=Coordinates.Image Y, {_MATCHID_DISPLACEMENTS}"
    ),
    Layout(
        "MatchID", f"x=X, y=Y, z=Z, {_MATCHID_DISPLACEMENTS.replace('disp.', '')}", deformed=None
    ),
    Layout(
        "OpenCorr", "x=ref_x, y=ref_y, z=ref_z, u=u, v=v, w=w", telltales=("x", "y"),
        failed="r1r2 ZNCC<0, r1t1 ZNCC<0, r1t2 ZNCC<0",
    ),
    Layout("OpenCorr", telltales=("u0", "v0", "ZNCC")),
    Layout("OpenPIV", telltales=("flags", "mask"), failed="flags>0, mask>0"),
    Layout("OpenPIV", telltales=("sig2noise", "mask"), failed="mask>0"),
    Layout("pyvale", "x=subset_x, y=subset_y, u=displacement_u, v=displacement_v"),
    Layout("VIC-2D", "x=x_c, y=y_c, u=u_c, v=v_c"),
    Layout("VIC-3D", "x=X, y=Y, z=Z, u=U, v=V, w=W", telltales=("x", "y")),
)  # fmt: skip
