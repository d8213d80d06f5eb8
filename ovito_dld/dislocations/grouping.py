"""Which segments form one dislocation: those that nodes join, and partials that a fault joins."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.families import is_translation
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.graphs import components
from ovito_dld.runtime.types import Indices, Labels, Mask, Steps, Vectors
from ovito_dld.topology.closure import LEAST_BURGERS
from ovito_dld.topology.clusters import connected, dilated
from ovito_dld.topology.lattice_field import DEFECT, FAULT_SITE, LatticeField
from ovito_dld.topology.lines import Lines
from ovito_dld.topology.segments import NO_NODE

MOST_SEGMENTS = 200  # of one line with its constrictions; more are a network
MOST_PARTIALS = 6  # side by side: a superdislocation has four
ALONGSIDE = 0.7  # the least cosine between partials that share no node
FIRST_SHELL = 1.08  # nearest-neighbour distances; in bcc the second shell is at 1.15
ORDERED = 0.3  # a type keeps apart from itself if fewer of its atoms than this touch another

_LOOSE = -2  # stands for any node at which lines end


class Strand(NamedTuple):
    """Segments side by side and end to end, which act as one line."""

    senses: dict[int, float]  # per segment: 1 if it runs the strand's way, else -1
    burgers: Vectors
    ends: tuple[int, int]
    partials: list[int]  # the segments of its longest split stretch; else its longest segment

    def reversed(self) -> "Strand":
        senses = {segment: -sense for segment, sense in self.senses.items()}
        return Strand(senses, -self.burgers, (self.ends[1], self.ends[0]), self.partials)


class Group(NamedTuple):
    segments: list[int]
    line: Strand | None  # None for a network
    faults: list[Indices]  # the atoms that tie its partials together


class Grouping:
    def __init__(self, lines: Lines, lattice: LatticeField, grains: Labels, steps: Mask) -> None:
        """Per segment, its grain and whether it is a step on a twin boundary, and so no partial."""
        self._lines, self._lattice, self._grains = lines, lattice, grains
        burgers = lines.segments.burgers
        self._partial = np.zeros(len(grains), dtype=bool)
        for grain in np.unique(grains):
            self._partial[grains == grain] = ~self._whole(burgers[grains == grain], grain)
        self._partial &= ~steps

    def groups(self) -> Steps[list[Group]]:
        """A fault may also tie a line to its opposite, or run on through the frame.

        Segments that it joins into no single whole line are grouped again without it.
        """
        lattice, lines = self._lattice, self._lines
        ties: list[Mask] = []
        if self._partial.any():
            faulted = lattice.environments == FAULT_SITE
            faulted[lines.atoms] |= lattice.environments[lines.atoms] == DEFECT
            antiphase = yield from antiphase_atoms(lattice)
            ties = [faulted | antiphase, faulted] if antiphase.any() else [faulted]
        groups, left = [], np.ones(len(self._partial), dtype=bool)
        for tie in [*ties, None]:
            yield 0.0
            for segments, faults in self._joined(left, tie):
                line = self._as_one_line(segments)
                if tie is None or (line and self._whole(line.burgers, self._grains[segments[0]])):
                    groups.append(Group(segments, line, faults))
                    left[segments] = False
        return groups

    def _whole(self, burgers: Vectors, grain: int) -> Mask:
        lattice = self._lattice
        return is_translation(burgers @ lattice.axes[grain], lattice.crystal_of(grain))

    def _joined(self, left: Mask, tie: Mask | None) -> Iterator[tuple[list[int], list[Indices]]]:
        lines, count = self._lines, len(left)
        nodes, first_fault = lines.segments.nodes, count + len(lines.segments.loose)
        owners = np.repeat(np.arange(count), 2)
        pairs = np.column_stack([owners, count + nodes.ravel()])[nodes.ravel() != NO_NODE]
        faults = [] if tie is None else connected(self._lattice.bonds, np.flatnonzero(tie))
        if faults:
            atoms = np.concatenate(faults)
            numbers = np.repeat(np.arange(len(faults)), [len(fault) for fault in faults])
            _, tied, cored = np.intersect1d(atoms, lines.atoms, True, return_indices=True)
            bounded = np.column_stack([lines.segment_of_atoms[cored], first_fault + numbers[tied]])
            pairs = np.vstack([pairs, bounded[self._partial[bounded[:, 0]]]])
        labels = components(pairs[left[pairs[:, 0]]], first_fault + len(faults)).tolist()
        members: dict[int, tuple[list[int], list[Indices]]] = defaultdict(lambda: ([], []))
        for segment in np.flatnonzero(left).tolist():
            members[labels[segment]][0].append(segment)
        for label, fault in zip(labels[first_fault:], faults, strict=True):
            members[label][1].append(fault)
        return (member for member in members.values() if member[0])

    def _as_one_line(self, chosen: list[int]) -> Strand | None:
        """Lay partials with the same ends side by side, and strands that meet end to end."""
        segments = self._lines.segments
        if len(chosen) > MOST_SEGMENTS:
            return None
        ends = segments.nodes[chosen]
        ends = np.where(np.append(segments.loose, False)[ends], _LOOSE, ends).tolist()
        strands = [
            Strand({k: 1.0}, segments.burgers[k], (start, stop), [k])
            for k, (start, stop) in zip(chosen, ends, strict=True)
        ]
        while len(strands) > 1 and (self._join_ends(strands) or self._join_sides(strands)):
            pass
        size = np.linalg.norm(strands[0].burgers) / self._lattice.spacing
        single = len(strands) == 1 and len(strands[0].partials) <= MOST_PARTIALS
        return strands[0] if single and size > LEAST_BURGERS else None

    def _join_ends(self, strands: list[Strand]) -> bool:
        meeting = defaultdict(list)
        for k, strand in enumerate(strands):
            for node in strand.ends:
                meeting[node].append(k)
        for node, pair in meeting.items():
            if node >= 0 and len(pair) == 2 and pair[0] != pair[1]:
                second, first = strands.pop(pair[1]), strands.pop(pair[0])
                first = first if first.ends[1] == node else first.reversed()
                second = second if second.ends[0] == node else second.reversed()
                lengths = self._lines.segments.lengths
                partials = max(
                    first.partials, second.partials, key=lambda p: (len(p), lengths[p].sum())
                )
                ends = first.ends[0], second.ends[1]
                strands.append(Strand(first.senses | second.senses, first.burgers, ends, partials))
                return True
        return False

    def _join_sides(self, strands: list[Strand]) -> bool:
        seen: dict[frozenset[int], int] = {}
        for k, strand in enumerate(strands):
            other = seen.setdefault(frozenset(strand.ends), k) if self._split(strand) else k
            if other != k:
                first, second, cosine = strands[other], strand, self._cosine(strands[other], strand)
                if max(first.ends) < 0 and abs(cosine) < ALONGSIDE:
                    continue
                if cosine < 0 if first.ends[0] == first.ends[1] else second.ends != first.ends:
                    second = second.reversed()
                del strands[k], strands[other]
                strands.append(Strand(
                    first.senses | second.senses, first.burgers + second.burgers, first.ends,
                    first.partials + second.partials,
                ))  # fmt: skip
                return True
        return False

    def _split(self, strand: Strand) -> bool:
        return bool(self._partial[strand.partials].all())

    def _cosine(self, first: Strand, second: Strand) -> float:
        """Between their chords; or, for loops, between the areas that they enclose."""
        ways, k, m = self._lines.segments.ways, first.partials[0], second.partials[0]
        return first.senses[k] * second.senses[m] * float(ways[k] @ ways[m])


def antiphase_atoms(lattice: LatticeField) -> Steps[Mask]:
    """In a compound, the atoms at bonds between two of a type that elsewhere keeps apart."""
    bonds, crystal, types = lattice.bonds, lattice.crystals[0], lattice.frame.types
    if types is None or not crystal.species.any():
        return np.zeros(len(lattice.frame), dtype=bool)

    def touching(start: int, stop: int) -> Mask:
        owners = bonds.owners(start, stop)
        near = np.linalg.norm(bonds.vectors(start, stop), axis=1) < FIRST_SHELL * crystal.spacing
        like = near & (types[owners] == types[bonds.neighbors(start, stop)])
        return np.bincount(owners[like] - start, minlength=stop - start) > 0

    wrong = np.concatenate((yield from map_chunks(touching, len(types), bonds.chunk_size)))
    kinds = np.unique(types, return_inverse=True)[1]
    wrong &= (np.bincount(kinds, wrong) < ORDERED * np.bincount(kinds))[kinds]
    return dilated(bonds, wrong)
