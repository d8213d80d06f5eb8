"""The edges of the graph as segments: lines with one Burgers vector, from node to node."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ovito_dld.frames.cell import unit
from ovito_dld.neighborhoods.bonds import offsets_of
from ovito_dld.runtime.graphs import sum_by
from ovito_dld.runtime.types import Array, Indices, Mask, Scalars, Vectors
from ovito_dld.topology.graph import Graph

NO_NODE = -1  # at both ends of a loop, or of a line that meets its own periodic image


@dataclass(frozen=True)
class Segments:
    """The points of segment k are `points[starts[k]:starts[k + 1]]`, unwrapped and in order."""

    points: Vectors
    starts: Indices
    sources: Indices  # per point: its node of the graph
    burgers: Vectors  # per segment: exact, in the axes of p
    radii: Scalars  # per segment: of its tightest circuit; NaN if its vector follows from its nodes
    nodes: Indices  # (segments, 2)
    node_positions: Vectors
    loose: Mask  # per node: whether lines end there, at a surface, a boundary or disorder
    pieces: Indices  # per edge of the graph: the point at its first node

    def __len__(self) -> int:
        return len(self.burgers)

    def points_of(self, segment: int) -> Vectors:
        return self.points[self.starts[segment] : self.starts[segment + 1]]

    @cached_property
    def owners(self) -> Indices:
        """Per point, its segment."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    @cached_property
    def steps(self) -> Vectors:
        """Per point, the way to the next one; zero at a segment's last."""
        steps = np.diff(self.points, axis=0, append=self.points[-1:])
        steps[self.starts[1:] - 1] = 0
        return steps

    @cached_property
    def shares(self) -> Scalars:
        """Per point, the length of line that it stands for."""
        lengths = np.linalg.norm(self.steps, axis=1)
        return (lengths + np.roll(lengths, 1)) / 2

    @cached_property
    def lengths(self) -> Scalars:
        return sum_by(self.owners, self.shares, len(self))

    @cached_property
    def tangents(self) -> Vectors:
        sums = self.steps + np.roll(self.steps, 1, axis=0)
        closed = self.nodes[:, 0] == NO_NODE
        first, last = self.starts[:-1][closed], self.starts[1:][closed] - 1
        sums[first] = sums[last] = sums[first] + sums[last]
        return unit(sums)

    @cached_property
    def chords(self) -> Vectors:
        """From the first point to the last: zero in a loop, and the period of an endless line."""
        return self.points[self.starts[1:] - 1] - self.points[self.starts[:-1]]

    @cached_property
    def is_open(self) -> Mask:
        """Whether it is no loop."""
        return np.linalg.norm(self.chords, axis=1) > 1e-6 * self.lengths

    @cached_property
    def ways(self) -> Vectors:
        """The unit vector along the chord; or, in a loop, across the area that it encloses."""
        arms = self.points - self.points[self.starts[:-1]][self.owners]
        areas = sum_by(self.owners, np.cross(arms, self.steps), len(self))
        return unit(np.where(self.is_open[:, None], self.chords, areas))

    def means(self, values: Array) -> Array:
        """Along each segment, of `values` per point. NaN is left out."""
        weights = np.isfinite(values).T * self.shares
        sums = sum_by(self.owners, (np.nan_to_num(values).T * weights).T, len(self))
        with np.errstate(invalid="ignore"):
            return sums / sum_by(self.owners, weights.T, len(self))


def segments_of(graph: Graph, spacing: float) -> Segments:
    """The largest component of each one's chord is positive; in a loop, that of its vector."""
    tails, spans = graph.ends.ravel(), graph.spans  # Half-edge 2 k runs along edge k.
    loose = graph.loose_ends(spacing)
    stops = loose | (np.bincount(tails, minlength=len(loose)) != 2)
    chains = _chains(tails, stops)
    counts = np.array([len(chain) for chain in chains], dtype=np.int64)
    halves = np.array([half for chain in chains for half in chain], dtype=np.int64)
    bounds, owners = offsets_of(counts), np.repeat(np.arange(len(counts)), counts)

    def along(vectors: Vectors, halves: Indices) -> Vectors:
        return vectors[halves >> 1] * (1 - 2 * (halves & 1))[:, None]

    chords = sum_by(owners, along(spans, halves), len(counts))
    is_loop = np.linalg.norm(chords, axis=1, keepdims=True) < 1e-6 * spacing
    backwards = senses(np.where(is_loop, along(graph.burgers, halves[bounds[:-1]]), chords)) < 0
    mirrored = (bounds[:-1] + bounds[1:] - 1)[owners] - np.arange(len(halves))
    halves = np.where(backwards[owners], halves[mirrored] ^ 1, halves)

    starts, places = offsets_of(counts + 1), np.arange(len(halves)) + owners
    sources, steps = np.empty(starts[-1], dtype=np.int64), np.zeros((starts[-1], 3))
    sources[places], sources[places + 1] = tails[halves], tails[halves ^ 1]
    steps[places + 1] = along(spans, halves)
    points, first = steps.cumsum(axis=0), np.repeat(starts[:-1], counts + 1)
    points += graph.cell.wrapped(graph.positions)[sources[first]] - points[first]
    pieces = np.empty(len(halves), dtype=np.int64)
    pieces[halves >> 1] = places + (halves & 1)
    numbers = np.where(stops, stops.cumsum() - 1, NO_NODE)
    return Segments(
        points, starts, sources, along(graph.burgers, halves[bounds[:-1]]),
        np.fmin.reduceat(graph.radii[halves >> 1], bounds[:-1]),
        numbers[np.column_stack([sources[starts[:-1]], sources[starts[1:] - 1]])],
        graph.cell.wrapped(graph.positions[stops]), loose[stops], pieces,
    )  # fmt: skip


def senses(vectors: Vectors) -> Scalars:
    """The sign of each vector's largest component."""
    largest = np.abs(unit(vectors)).round(6).argmax(axis=-1)[..., None]
    return np.sign(np.take_along_axis(vectors, largest, -1))[..., 0]


def _chains(tails: Indices, stops: Mask) -> list[list[int]]:
    """Runs of half-edges from one stop to the next, and then those that close on themselves."""
    halves = np.arange(len(tails))
    others = np.bincount(tails, halves, len(stops)).astype(np.int64)[tails] - halves
    following = np.where(stops[tails], -1, others)[halves ^ 1].tolist()
    chains, used = [], [False] * (len(tails) // 2)
    for half in np.argsort(~stops[tails], kind="stable").tolist():
        chain = []
        while half >= 0 and not used[half >> 1]:
            chain.append(half)
            used[half >> 1], half = True, following[half]
        if chain:
            chains.append(chain)
    return chains
