"""Crystals, dislocations and pipelines for the tests, built without the package."""

import itertools
from importlib.resources import files
from pathlib import Path

import numpy as np
from ovito.data import DataCollection
from ovito.pipeline import Pipeline, PipelineSourceInterface, PythonSource
from scipy.spatial.transform import Rotation
from traits.api import Any

SAMPLE = str(files("ovito_dld") / "samples" / "cu_edge.dump.gz")
DATA = Path(__file__).parent / "data"
F = np.array([[1.02, 0.035, -0.01], [-0.015, 0.985, 0.025], [0.005, -0.02, 1.01]])

_FCC = np.array([[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]])
_BCC = np.array([[0, 0, 0], [0.5, 0.5, 0.5]])
_HCP = np.array([[0, 0, 0], [0.5, 0.5, 0], [0.5, 1 / 6, 0.5], [0, 2 / 3, 0.5]])
_SITES = {
    "fcc": (_FCC, [1] * 4),
    "bcc": (_BCC, [1] * 2),
    "hcp": (_HCP, [1] * 4),
    "diamond": (np.vstack([_FCC, _FCC + 0.25]), [1] * 8),
    "hexagonal diamond": (np.vstack([_HCP, np.add(_HCP, [0, 0, 3 / 8])]), [1] * 8),
    "B2": (_BCC, [1, 2]),
    "L12": (_FCC, [2, 1, 1, 1]),
    "rock salt": (np.vstack([_FCC, (_FCC + 0.5) % 1]), [1] * 4 + [2] * 4),
    "zincblende": (np.vstack([_FCC, _FCC + 0.25]), [1] * 4 + [2] * 4),
    "wurtzite": (np.vstack([_HCP, np.add(_HCP, [0, 0, 3 / 8])]), [1] * 4 + [2] * 4),
}
LATTICES = list(_SITES)
BONDS = dict(zip(LATTICES, [12, 14, 12, 16, 17, 14, 12, 18, 16, 17], strict=True))


def crystal(name="fcc", repeats=(4, 4, 4), a=4.0, c_over_a=(8 / 3) ** 0.5):
    """Positions, cell rows and types."""
    sites, types = _SITES[name]
    hexagonal = name in ("hcp", "hexagonal diamond", "wurtzite")
    sides = a * np.array([1, 3**0.5, c_over_a] if hexagonal else [1, 1, 1])
    cells = np.array(list(itertools.product(*map(range, repeats))))
    positions = (cells[:, None] + sites).reshape(-1, 3) * sides
    return positions, np.diag(sides * repeats), np.tile(types, len(cells))


def oriented(name, axes, size, a=4.0):
    """A block of a cubic crystal with `axes` along x, y and z, about the origin."""
    count = int(np.linalg.norm(size) / a) + 2
    positions = crystal(name, (count,) * 3, a)[0]
    axes = np.array(axes) / np.linalg.norm(axes, axis=1, keepdims=True)
    positions = (positions - a * (count // 2)) @ axes.T + [0.31, 0.47, 0.013]
    return positions[
        np.all((positions >= -np.divide(size, 2)) & (positions < np.divide(size, 2)), 1)
    ]


def turn(degrees, axis=(1, 2, 3)):
    return Rotation.from_rotvec(
        np.radians(degrees) * np.divide(axis, np.linalg.norm(axis))
    ).as_matrix()


def wavy(positions, cell, amplitude=0.12):
    """A smooth periodic displacement with no symmetry, added to `positions`."""
    s = 2 * np.pi * positions @ np.linalg.inv(cell)
    waves = [
        np.sin(s[:, 1] + 0.3) + np.cos(s[:, 2]),
        np.sin(s[:, 0] + s[:, 2]),
        np.cos(s[:, 0] - 1),
    ]
    return positions + amplitude * np.transpose(waves)


def volterra(positions, burgers, center=(0, 0), poisson=0.3):
    """`positions` around a straight dislocation along z with the Burgers vector (b, 0, b′).

    The sign is DXA's: the displacement grows by b clockwise about +z.
    """
    x, y = (positions[:, :2] - center).T
    angle, square = np.arctan2(y, x), x * x + y * y
    ux = angle + x * y / (2 * (1 - poisson) * square)
    uy = -((1 - 2 * poisson) * np.log(square) + (x * x - y * y) / square) / (4 * (1 - poisson))
    return positions - np.transpose([burgers[0] * ux, burgers[0] * uy, burgers[2] * angle]) / (
        2 * np.pi
    )


def collection(
    positions, cell=None, pbc=True, ids=None, types=None, origin=(0, 0, 0), **properties
):
    data = DataCollection()
    if cell is not None:
        flags = tuple(bool(flag) for flag in np.broadcast_to(pbc, 3))
        data.create_cell(np.column_stack([np.transpose(cell), origin]), pbc=flags)
    particles = data.create_particles(count=len(positions))
    particles.create_property("Position", data=positions)
    if ids is not None:
        particles.create_property("Particle Identifier", data=ids)
    if types is not None:
        particles.create_property("Particle Type", data=types)
    for name, values in properties.items():
        particles.create_property(name, data=values)
    return data


def write_dump(path, positions, cell):
    """With any cell, which OVITO 3.12 reads but does not write."""
    header = ["ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS", str(len(positions))]
    header += ["ITEM: BOX BOUNDS abc origin pp pp pp", *(f"{x} {y} {z} 0" for x, y, z in cell)]
    rows = np.column_stack([np.arange(len(positions)) + 1, np.ones(len(positions)), positions])
    header = "\n".join([*header, "ITEM: ATOMS id type x y z"])
    np.savetxt(path, rows, "%.17g", header=header, comments="")


class _Frames(PipelineSourceInterface):
    frames = Any()

    def compute_trajectory_length(self, **kwargs):
        return len(self.frames)

    def create(self, data, *, frame, **kwargs):
        data.objects = list(self.frames[frame].objects)


def pipeline(frames, *modifiers):
    result = Pipeline(source=PythonSource(delegate=_Frames(frames=frames)))
    for modifier in modifiers:
        result.modifiers.append(modifier)
    return result


def tensor(data, name):
    values = np.asarray(data.particles[name])
    return values.reshape(len(values), *[3] * round(np.log(values[0].size) / np.log(3)))


def rows(data, identifier):
    """A data table as one dict per row."""
    table = data.tables[identifier]
    return [{name: np.array(table[name][k]) for name in table.keys()} for k in range(table.count)]  # noqa: SIM118
