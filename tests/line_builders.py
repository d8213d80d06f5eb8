"""Loops, dipoles and gliding lines with known answers, built without the package."""

import itertools

import numpy as np
from builders import collection, crystal, oriented, pipeline, rows, volterra
from model_crystals.lattices import HEXAGONAL, unit_cell
from model_crystals.loops import loop_displacements
from model_crystals.prototypes import PROTOTYPES, prototype
from scipy.spatial import KDTree

from ovito_dld import DiscreteLocalDeformationModifier, DislocationCoresModifier

BCC_SCREW = [[1, 1, -2], [-1, 1, 0], [1, 1, 1]]
B = 1.5 * 3**0.5  # of bcc with a = 3


def found(frame, *between, before=(), cores=None, **settings):
    """One frame through both modifiers."""
    modifiers = DiscreteLocalDeformationModifier(**settings), *between
    return pipeline([frame], *before, *modifiers, DislocationCoresModifier(**cores or {})).compute()


def ball(name, count, turn=None):
    """About `count` atoms round the origin: positions, types and the conventional cell's rows."""
    unit = prototype(name) if name in PROTOTYPES else unit_cell(name, 4 - (name in HEXAGONAL))
    radius = (3 * count * np.linalg.det(unit.cell) / len(unit.types) / (4 * np.pi)) ** (1 / 3)
    reach = np.ceil(radius * np.linalg.norm(np.linalg.inv(unit.cell), axis=0)).astype(int) + 1
    block = unit.repeat(2 * reach)
    positions = block.positions - reach @ unit.cell + [0.31, 0.17, 0.23]
    inside, turn = np.linalg.norm(positions, axis=1) < radius, np.eye(3) if turn is None else turn
    return positions[inside] @ turn.T, block.types[inside], unit.cell @ turn.T


def sheet(name, radius):
    """Positions and types of a disc round the origin, in the plane z = 0."""
    block = prototype(name).repeat([int(radius) + 2, int(radius) + 2, 1])
    positions = block.positions - block.cell.sum(axis=0) / 2 + [0.31, 0.17, 0]
    inside = np.linalg.norm(positions, axis=1) < radius
    return positions[inside], block.types[inside]


def lines_of(data):
    """Points and Burgers vector of each segment."""
    lines = data.lines["dld-lines"]
    points, vectors, sections = (lines[n][...] for n in ("Position", "Burgers Vector", "Section"))
    return [(points[sections == k], vectors[sections == k][0]) for k in np.unique(sections)]


def matched(lines, others, reach):
    """The share of `lines` that `others` follow within `reach`, with the same vector and sense."""

    def pieces(lines):
        rows = [
            [*(a + t * (b - a)), *(b - a) / 4, *vector]
            for points, vector in lines
            for a, b in itertools.pairwise(points)
            for t in (0.125, 0.375, 0.625, 0.875)
        ]
        return np.reshape(rows, (-1, 3, 3)).transpose(1, 0, 2)

    (places, steps, vectors), (there, ways, theirs) = pieces(lines), pieces(others)
    if not len(places) or not len(there):
        return float(len(places) == 0)
    near = KDTree(there).query(places, distance_upper_bound=reach)[1]
    hit, near = near < len(there), near % len(there)
    senses = np.sign(np.sum(steps * ways[near], axis=1))[:, None]
    gaps = np.linalg.norm(senses * theirs[near] - vectors, axis=1)
    hit &= gaps < 0.1 * np.linalg.norm(vectors, axis=1)
    return np.average(hit, weights=np.linalg.norm(steps, axis=1))


def along_z(data):
    """Each dislocation's vector, for the direction +z."""
    table = data.tables["dld-dislocations"]
    return table["Burgers Vector"][...] * np.sign(table["Line Direction"][:, 2:])


def node_sums(data):
    sums = np.zeros((data.tables["dld-nodes"].count + 1, 3))
    for row in rows(data, "dld-segments"):
        sums[row["Start Node"]] += row["Burgers Vector"]
        sums[row["End Node"]] -= row["Burgers Vector"]
    return sums[1:]


def glide_loop(radius=14.0, size=(54, 28, 54)):
    """A circle about the origin, in the (110) plane y = 0 of bcc, with a vector B along z."""
    positions = oriented("bcc", BCC_SCREW, size, a=3) + np.array([0, 0.59, 0])
    return positions + loop_displacements(positions, radius * np.eye(3)[[0, 2]], [0, 0, B])


def screw_dipole(columns, rows):
    """Positions and cell, one period thick, with opposite screws half the cell apart along x."""
    sides = np.array([3 * 6**0.5 * columns, 3 * 2**0.5 * rows, B])
    positions = oriented("bcc", BCC_SCREW, sides, a=3)
    center = np.array([0.31 + 6**0.5 / 2, 0.47 + 0.5**0.5])

    def lift(points):
        z = np.pi * ((points[:, :2] - center) @ [1, 1j]) / sides[0]
        z = z + 1j * np.pi * sides[1] / sides[0] * np.arange(-9, 10)[:, None]
        apart = np.pi * (3 * columns // 2) / (3 * columns)
        return B / (2 * np.pi) * np.angle(np.sin(z + apart) / np.sin(z)).sum(axis=0)

    cell = np.diag(sides)
    cell[1, 2] = np.diff(lift(np.array([[3.0, -sides[1] / 2], [3.0, sides[1] / 2]])))[0]
    return positions + np.outer(lift(positions), [0, 0, 1]), cell


def gliding_screw(x, size=(70, 44, 2 * B)):
    positions = volterra(oriented("bcc", BCC_SCREW, size, a=3), [0, 0, B], (x, 1.2))
    return collection(positions, np.diag(size), [0, 0, 1], origin=-np.divide(size, 2))


def crossed_screws(along_z_at, along_x_at):
    """A cube of bcc with two ⟨100⟩ screws, through these (x, y) and (y, z)."""
    before = oriented("bcc", np.eye(3), (48, 48, 48), a=3)
    turned = before[:, [1, 2, 0]]
    across = (volterra(turned, [0, 0, 3], along_x_at) - turned)[:, [2, 0, 1]]
    return collection(volterra(before, [0, 0, 3], along_z_at) + across)


def screw_along_c(name, repeats=(12, 12, 1), a=4.0):
    """Positions, cell and types, with the vector (0, 0, a)."""
    positions, cell, types = crystal(name, repeats, a)
    return volterra(positions, [0, 0, a], np.diag(cell)[:2] / 2 + [0.9, 0.4]), cell, types
