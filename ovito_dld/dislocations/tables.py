"""What was found, as the columns of tables, of lines and of particle properties."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from ovito_dld.crystals.families import family_colors, family_of
from ovito_dld.crystals.miller import lattice_indices
from ovito_dld.crystals.planes import plane_indices
from ovito_dld.crystals.quaternions import nearest_rotations, quaternions_of
from ovito_dld.dislocations.description import Dislocation
from ovito_dld.dislocations.findings import Findings
from ovito_dld.dislocations.glide import find_glide_planes
from ovito_dld.dislocations.loops import loop_of
from ovito_dld.dislocations.systems import lengths_by_character, necessary_shares, slip_systems
from ovito_dld.frames.cell import unit
from ovito_dld.measures.norms import frobenius, sym_norm
from ovito_dld.runtime.graphs import sum_by, tally
from ovito_dld.runtime.types import Array, Indices, Labels, Scalars, Tensors, Vectors
from ovito_dld.topology.lattice_field import LatticeField
from ovito_dld.topology.segments import senses

BENT = np.radians(2)  # between the lattice around a core and its grain's mean
HABIT = 8.0  # degrees within which a loop's plane gets the simplest indices
NUMBERING_STEP = 2.0  # spacings: places that are closer count as equal when lines are numbered
ATOMS_PER_CHUNK = 500_000

Columns = dict[str, Array]


class CoreTables:
    """The dislocations are numbered from 1 by their positions, and the segments in their order."""

    def __init__(self, found: Findings, lattice: LatticeField, F2: Tensors | None) -> None:
        """`F2` is F2− (N, 3, 3, 3). Without it, `Sym F2 Share` is NaN."""
        self._found, self._lattice, self._F2 = found, lattice, F2
        self._segments = segments = found.lines.segments
        places = _vectors([line.position for line in found.dislocations])
        places = np.round(lattice.cell.wrapped(places) / (NUMBERING_STEP * lattice.spacing))
        self._wholes = [found.dislocations[k] for k in np.lexsort(places.T[::-1])]
        self._order = np.array([k for line in self._wholes for k in line.segments], dtype=int)
        self._numbers = np.zeros(len(segments), dtype=int)  # of each segment's dislocation
        for number, line in enumerate(self._wholes, 1):
            self._numbers[line.segments] = number
        self._turns = self._to_cell_axes()[self._numbers - 1]
        self._burgers = np.einsum("ijk,ik->ij", self._turns, segments.burgers)
        self._angles = character_angles(self._burgers[segments.owners], segments.tangents)
        self._glide = find_glide_planes(
            segments, found.grains, self._turns, found.twin_planes, lattice
        )
        owners = segments.owners
        self._leads, self._systems = slip_systems(
            found.grains[owners], segments.burgers[owners], self._glide.points, segments.shares
        )
        self.colors = family_colors(lattice.crystals[0], found.families)
        numbers = {name: number for number, name in enumerate(self.colors)}
        self._families = np.array([numbers[name] for name in found.families], dtype=int)

    def atoms(self, numbers: Labels, burgers: Vectors, angles: Scalars, density: Scalars) -> None:
        """Write each atom's dislocation and density, and in a core its vector and angle."""
        lines = self._found.lines
        numbers[:], burgers[:], angles[:], density[:] = 0, 0, np.nan, self._found.density
        for number, line in enumerate(self._wholes, 1):
            numbers[line.atoms] = number
        owners = lines.segment_of_atoms
        numbers[lines.atoms], burgers[lines.atoms] = self._numbers[owners], self._burgers[owners]
        angles[lines.atoms] = self._angles[lines.nearest]

    def dislocations(self) -> Columns:
        wholes = self._wholes
        columns = self._columns(wholes)
        method = columns.pop("Method")
        return {
            "Dislocation": np.arange(1, len(wholes) + 1),
            "Shape": np.array([line.shape for line in wholes], dtype=int),
            **columns,
            "Splitting Distance": np.array([line.splitting for line in wholes], dtype=float),
            "Partials": np.array([len(line.partials) for line in wholes], dtype=int),
            "Method": method,
            "Length": np.array([line.length for line in wholes], dtype=float),
            "Center": self._lattice.cell.wrapped(_vectors([line.center for line in wholes])),
        }

    def partials(self) -> Columns:
        counts = np.array([len(line.partials) for line in self._wholes], dtype=int)
        return {
            "Dislocation": np.repeat(np.arange(1, len(counts) + 1), counts),
            **self._columns([part for line in self._wholes for part in line.partials]),
        }

    def segments(self) -> Columns:
        segments, grains = self._segments, self._found.grains
        axes, every = self._turns @ self._lattice.axes[grains], np.arange(len(segments))
        columns = {
            "Dislocation": self._numbers,
            "Burgers Vector": self._burgers,
            "Lattice Indices": self._exact_indices(segments.burgers, every),
            "Family": self._families,
            "Length": segments.lengths,
            "Start Node": segments.nodes[:, 0] + 1,
            "End Node": segments.nodes[:, 1] + 1,
            "Character Angle": segments.means(self._angles),
            "Core Width": segments.means(self._found.lines.widths),
            "Phase": self._lattice.phases[grains] + 1,
            "Orientation": quaternions_of(axes),
            "Circuit Radius": segments.radii,
            "Glide Plane": self._in_cell(self._glide.segments, every),
            "Plane Indices": self._indices(self._glide.segments, every, plane_indices),
            "Step Height": self._found.step_heights,
        }
        ordered = {name: values[self._order] + 0 for name, values in columns.items()}
        return {"Segment": np.arange(1, len(segments) + 1), **ordered}

    def nodes(self) -> Columns:
        segments = self._segments
        count = len(segments.loose)
        return {
            "Node": np.arange(1, count + 1),
            "Kind": segments.loose.astype(int),
            "Position": segments.node_positions,
            "Segments": np.bincount(segments.nodes.ravel() + 1, minlength=count + 1)[1:],
        }

    def points(self) -> Columns:
        segments = self._segments
        owners = segments.owners
        columns = {
            "Position": segments.points,
            "Section": 1 + np.argsort(self._order)[owners],
            "Burgers Vector": self._burgers[owners],
            "Family": self._families[owners],
            "Dislocation": self._numbers[owners],
            "Character Angle": self._angles,
            "Core Width": self._found.lines.widths,
            "Glide Plane": self._in_cell(self._glide.points, owners),
            "Slip System": self._systems + 1,
        }
        order = np.argsort(columns["Section"], kind="stable")
        return {name: values[order] for name, values in columns.items()}

    def systems(self) -> Columns:
        segments, normals = self._segments, self._glide.points[self._leads]
        own = segments.owners[self._leads]
        burgers = segments.burgers[own] * senses(self._burgers[own])[:, None]
        return {
            "Slip System": np.arange(1, len(own) + 1),
            "Grain": self._found.grains[own],
            "Burgers Vector": self._in_cell(burgers, own),
            "Glide Plane": self._in_cell(normals, own),
            "Lattice Indices": self._exact_indices(burgers, own),
            "Plane Indices": self._indices(normals, own, plane_indices),
            "Family": self._families[own],
            **lengths_by_character(self._systems, segments.shares, self._angles),
        }

    def loops(self) -> tuple[Columns, list[str]]:
        """The table, and the names of the values in its `Family`."""
        lattice, grains, names = self._lattice, self._found.grains, list(self.colors)
        loops, numbers, leads, families = [], [], [], []
        for number, whole in enumerate(self._wholes, 1):
            k = max(whole.segments, key=self._segments.lengths.item)
            loop = loop_of(whole, self._segments, grains[k], self._turns[k], lattice)
            if loop is not None:
                name = names[self._families[k]]
                if len(whole.segments) > 1 and not self._found.step_heights[k]:
                    vector = loop.burgers @ lattice.axes[grains[k]]
                    name = family_of(vector, lattice.crystal_of(grains[k]))[0]
                names += [name] * (name not in names)
                loops.append(loop)
                numbers.append(number)
                leads.append(k)
                families.append(names.index(name))
        own = np.array(leads, dtype=int)
        burgers, areas = (
            _vectors([getattr(loop, n) for loop in loops]) for n in ("burgers", "area")
        )
        in_p = np.einsum("ni,nij->nj", unit(areas), self._turns[own])
        return {
            "Dislocation": np.array(numbers, dtype=int),
            "Nature": np.array([loop.nature for loop in loops], dtype=int),
            "Burgers Vector": self._in_cell(burgers, own),
            "Lattice Indices": self._exact_indices(burgers, own),
            "Family": np.array(families, dtype=int),
            "Center": lattice.cell.wrapped(_vectors([loop.center for loop in loops])),
            "Area": areas,
            "Habit Plane": unit(areas),
            "Plane Indices": self._indices(in_p, own, partial(plane_indices, degrees=HABIT)),
            "Diameter": 2 * np.sqrt(np.linalg.norm(areas, axis=1) / np.pi),
            "Point Defects": np.array([loop.defects for loop in loops], dtype=float),
            "Counted": np.array([loop.counted for loop in loops], dtype=int),
        }, names

    def grains(self) -> Columns:
        """Per grain, the length of line per volume, and the part that its net vector needs."""
        lattice, segments, grains = self._lattice, self._segments, self._found.grains
        count, strengths = (
            len(lattice.groups),
            np.linalg.norm(self._burgers, axis=1) * segments.lengths,
        )
        for whole in self._wholes:  # Partials side by side are as necessary as their sum.
            if whole.partials:
                size = np.linalg.norm(whole.burgers) * whole.length
                strengths[whole.segments] *= size / strengths[whole.segments].sum()
        volumes = tally(lattice.grains, count) * lattice.atomic_volumes
        density = np.bincount(grains, segments.lengths, count) / np.maximum(volumes, 1e-300)
        nye = self._burgers[:, :, None] * segments.chords[:, None]
        necessary = density * necessary_shares(grains, nye, strengths, count)
        return {"Line Density": density[1:], "Necessary Density": necessary[1:]}

    def totals(self, volume: float) -> dict[str, float]:
        """The length of line and its density in `volume`, in all and by family."""
        lengths = np.bincount(self._families, self._segments.lengths, len(self.colors)).tolist()
        named = {"": sum(lengths)} | {f".{n}": x for n, x in zip(self.colors, lengths, strict=True)}
        return {
            "volume": volume,
            **{f"line_length{name}": float(length) for name, length in named.items()},
            **{f"line_density{name}": length / volume for name, length in named.items()},
        }

    def _columns(self, lines: list[Dislocation]) -> Columns:
        first = np.array([line.segments[0] for line in lines], dtype=int)
        directions = _vectors([line.direction for line in lines])
        in_p = _vectors([line.burgers for line in lines])
        burgers = np.einsum("ijk,ik->ij", self._turns[first], in_p)
        return {
            "Position": self._lattice.cell.wrapped(_vectors([line.position for line in lines])),
            "Line Direction": directions,
            "Burgers Vector": burgers,
            "Lattice Indices": self._indices(in_p, first),
            "Character Angle": character_angles(burgers, directions),
            "Core Width": np.array([line.width for line in lines], dtype=float),
            "Sym F2 Share": self._symmetric_shares([line.atoms for line in lines]),
            "Atoms": np.array([len(line.atoms) for line in lines], dtype=int),
            "Method": np.array([line.method for line in lines], dtype=int),
        }

    def _in_cell(self, vectors: Vectors, segments: Indices) -> Vectors:
        return np.einsum("ijk,ik->ij", self._turns[segments], vectors) + 0.0

    def _indices(
        self, burgers: Vectors, segments: Indices, index: Callable[..., Array] = lattice_indices
    ) -> Array:
        """Beside a hexagonal phase, the others leave the index t empty."""
        lattice, grains = self._lattice, self._found.grains[segments]
        vectors = np.einsum("ij,ijk->ik", burgers, lattice.axes[grains])
        out = np.full((len(grains), 3 + any(c.hexagonal for c in lattice.crystals)), np.nan)
        for phase, crystal in enumerate(lattice.crystals):
            own = np.flatnonzero(lattice.phases[grains] == phase)
            columns = np.array([0, 1, 2, 3] if crystal.hexagonal else [0, 1, -1])
            out[np.ix_(own, columns)] = index(vectors[own], crystal)
        return out

    def _exact_indices(self, burgers: Vectors, segments: Indices) -> Array:
        """Of vectors from circuits, without their rounding errors and without -0."""
        return self._indices(burgers, segments).round(12) + 0.0

    def _to_cell_axes(self) -> Tensors:
        """Per dislocation, its grain's rotation since the reference; if that is bent, its own.

        One rotation for all its segments keeps the sums at its nodes exact.
        """
        lattice, lines, wholes = self._lattice, self._found.lines, self._wholes
        if not wholes:
            return np.empty((0, 3, 3))
        local = sum_by(self._numbers - 1, lines.F1, len(wholes))
        for k, line in enumerate(wholes):
            local[k] = local[k] if line.surrounding is None else line.surrounding
        sums = np.zeros((len(lattice.groups), 3, 3))
        for start in range(0, len(lattice.frame), ATOMS_PER_CHUNK):
            F1, grains = (v[start : start + ATOMS_PER_CHUNK] for v in (lattice.F1, lattice.grains))
            sums += sum_by(np.where(np.isnan(F1[:, 0, 0]), 0, grains), F1, len(sums))
        sums = sum_by(lattice.groups[1:], sums[1:], lattice.groups.max() + 1)
        groups = lattice.groups[self._found.grains[[line.segments[0] for line in wholes]]]
        mean, local = nearest_rotations(sums[groups]), nearest_rotations(local)
        near = Rotation.from_matrix(mean @ local.transpose(0, 2, 1)).magnitude() < BENT
        return np.where(near[:, None, None], mean, local).transpose(0, 2, 1)

    def _symmetric_shares(self, cores: list[Indices]) -> Scalars:
        """F2 is the orthogonal sum of its symmetric part and the part that G holds."""
        if self._F2 is None or not cores:
            return np.full(len(cores), np.nan)
        F2 = self._F2[np.concatenate(cores)]
        owners = np.repeat(np.arange(len(cores)), [len(atoms) for atoms in cores])
        part, total = (
            np.bincount(owners, np.nan_to_num(norm(F2)) ** 2, len(cores))
            for norm in (sym_norm, frobenius)
        )
        return part / np.where(total > 0, total, np.nan)


def character_angles(burgers: Vectors, directions: Vectors) -> Scalars:
    """In degrees: 0 for a screw, 90 for an edge."""
    cosines = np.abs(np.sum(unit(burgers) * directions, axis=1))
    return np.degrees(np.arccos(np.minimum(cosines, 1)))


def _vectors(rows: list[Vectors]) -> Vectors:
    return np.array(rows, dtype=float).reshape(-1, 3)
