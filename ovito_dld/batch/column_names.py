"""What a dump and an extended XYZ file call a column.

Standard properties have the names that OVITO gives them. Neither format allows spaces, so
"G Minus.XZ" becomes GMinus_XZ. A user's column whose name means something else to a reader of the
format gets a number: x_2.
"""

import re

from ovito_dld.batch.columns import Column, distinct_names

# Each standard property's name in XYZ, its components, and its columns in a dump if these are
# not simply its name and component without spaces.
_TENSOR, _MATRIX = "XX YY ZZ XY XZ YZ", "XX YX ZX XY YY ZY XZ YZ ZZ"
_STANDARD = {
    "Particle Identifier": ("id", "", "id"),
    "Particle Type": ("species", "", "type"),
    "Position": ("pos", "X Y Z", "x y z"),
    "Angular Momentum": ("angular_momentum", "X Y Z", ""),
    "Angular Velocity": ("omega", "X Y Z", ""),
    "Aspherical Shape": ("aspherical_shape", "X Y Z", "c_shape[1] c_shape[2] c_shape[3]"),
    "Centrosymmetry": ("centro_symmetry", "", ""),
    "Charge": ("charge", "", "q"),
    "Cluster": ("cluster", "", ""),
    "Color": ("color", "R G B", ""),
    "Coordination": ("n_neighb", "", ""),
    "Deformation Gradient": ("deform", _MATRIX, ""),
    "Dipole Magnitude": ("dipoles_mag", "", ""),
    "Dipole Orientation": ("dipoles", "X Y Z", ""),
    "Displacement": ("disp", "X Y Z", ""),
    "Displacement Magnitude": ("disp_mag", "", ""),
    "Force": ("force", "X Y Z", "fx fy fz"),
    "Kinetic Energy": ("kinetic_energy", "", "c_kpot"),
    "Mass": ("mass", "", "mass"),
    "Molecule Identifier": ("molecule", "", "mol"),
    "Molecule Type": ("molecule_type", "", ""),
    "Orientation": ("orientation", "X Y Z W", "quati quatj quatk quatw"),
    "Periodic Image": ("map_shift", "X Y Z", "ix iy iz"),
    "Potential Energy": ("local_energy", "", "c_epot"),
    "Radius": ("radius", "", "radius"),
    "Selection": ("selection", "", "selection"),
    "Spin": ("spin", "", ""),
    "Strain Tensor": ("strain", _TENSOR, ""),
    "Stress Tensor": ("stress", _TENSOR, ""),
    "Structure Type": ("structure_type", "", ""),
    "Torque": ("torque", "X Y Z", ""),
    "Total Energy": ("total_energy", "", ""),
    "Transparency": ("transparency", "", ""),
    "Vector Color": ("vector_color", "R G B", ""),
    "Velocity": ("velo", "X Y Z", "vx vy vz"),
    "Velocity Magnitude": ("velo_mag", "", ""),
}
# Further names from which a reader would take positions or types, or which it wants in threes.
_ALSO_IN_DUMP = (
    "element atom_types xs ys zs xu yu zu xsu ysu zsu mux muy muz omegax omegay omegaz "
    "angmomx angmomy angmomz tqx tqy tqz diameter c_cna pattern pos atype atom_id"
)
_ALSO_IN_XYZ = "type atom_types element symbols positions pos0 pos1 pos2"
_ATOMIC_NUMBERS = ("Z", "numbers")  # to ASE; a column of integers by that name may be just that

_SYMBOLS = (
    "X H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se "
    "Br Kr Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy "
    "Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf "
    "Es Fm Md No Lr Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og"
)
ELEMENTS = frozenset(_SYMBOLS.split())


def dump_names(columns: list[Column]) -> list[str]:
    spelt: list[str] = []
    short: dict[str, str] = {}
    for name, (_, components, own) in _STANDARD.items():
        full = [f"{name}.{component}" for component in components.split()] or [name]
        spelt += map(_joined, full)
        short |= dict(zip(full, own.split(), strict=False))
    fixed = [short.get(c.name, _joined(c.name)) if c.standard else None for c in columns]
    return _completed(fixed, columns, [*short.values(), *spelt, *_ALSO_IN_DUMP.split()])


def xyz_names(groups: list[list[Column]]) -> list[str]:
    """A group holds neighbouring components of a standard property, or one other column."""
    fixed: list[str | None] = []
    reserved = [about[0] for about in _STANDARD.values()] + _ALSO_IN_XYZ.split()
    for first, *others in groups:
        name = first.property_name
        short, components, _ = _STANDARD.get(name, (_joined(name), None, ""))
        listed = " ".join(column.name.partition(".")[2] for column in (first, *others))
        whole = first.standard and components in (None, listed) and short not in fixed
        fixed.append(short if whole else None)
        if first.name in _ATOMIC_NUMBERS and first.values.dtype.kind != "i":
            reserved.append(first.name)
    return _completed(fixed, [group[0] for group in groups], reserved)


def _completed(fixed: list[str | None], columns: list[Column], reserved: list[str]) -> list[str]:
    """`fixed`, with a free name for each column that has none."""
    wanted = [_plain(c.name) for c, name in zip(columns, fixed, strict=True) if name is None]
    free = iter(distinct_names(wanted, [*reserved, *filter(None, fixed)], _as_read))
    return [name or next(free) for name in fixed]


def _joined(name: str) -> str:
    return re.sub(r"[ .]", "", name)


def _plain(name: str) -> str:
    return re.sub(r'[\s:="]', "", name).replace(".", "_") or "Column"


def _as_read(name: str) -> str:
    """OVITO ignores case, and ASE drops what it takes for quoting."""
    return re.sub(r"[][{}'\\]", "", name.lower())
