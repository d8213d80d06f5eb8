"""Dislocations followed from frame to frame, for mobility studies."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ovito_dld.frames.cell import unit
from ovito_dld.runtime.types import Tensors, Vectors

ALIKE = 0.8  # the least cosine between two signatures of one line
LONGEST_ABSENCE = 5  # frames for which a line may go unseen, or be part of a network
AMBIGUOUS = 0.35  # periods: a longer surprise may as well have been a step the other way


class Sighting(NamedTuple):
    center: Vectors  # wrapped
    signature: Tensors  # Σ b ⊗ chord, or in a loop Σ b ⊗ area: free of the line's sense
    endless: Vectors  # the unit direction along which its place means nothing; else zero


@dataclass
class _Track:
    last: Sighting
    step: int  # at which it was last seen
    unwrapped: Vectors
    velocity: Vectors = field(default_factory=lambda: np.zeros(3))  # per step


class Tracker:
    """Pairs like lines so that, in all, they lie nearest to where their last speeds lead."""

    def __init__(self, longest_jump: float = np.inf) -> None:
        self._longest_jump, self._step = longest_jump, 0
        self._tracks: list[_Track] = []
        self.ambiguous = False  # whether a line has jumped so far that its image is in doubt

    def add(self, sightings: list[Sighting], periods: Vectors) -> list[tuple[int, Vectors]]:
        """For each sighting its track, from 1, and its unwrapped place. `periods` is (k, 3)."""
        self._step += 1
        alive = [k for k, t in enumerate(self._tracks) if self._step - t.step <= LONGEST_ABSENCE]
        moves = np.zeros((len(alive), len(sightings), 3))
        misses = np.full(moves.shape[:2], np.inf)
        for row, k in enumerate(alive):
            for column, sighting in enumerate(sightings):
                moves[row, column], misses[row, column] = self._move(k, sighting, periods)
        allowed = misses < self._longest_jump
        costs = np.where(allowed, misses, misses[allowed].sum() + 1) ** 2
        numbers: dict[int, int] = {}
        for row, column in zip(*linear_sum_assignment(costs), strict=True):
            if allowed[row, column]:
                track, move = self._tracks[alive[row]], moves[row, column]
                steps, numbers[column] = self._step - track.step, alive[row]
                surprise = (move - steps * track.velocity) @ np.linalg.pinv(periods)
                self.ambiguous |= bool(np.any(np.abs(surprise) > AMBIGUOUS))
                track.velocity, track.unwrapped = move / steps, track.unwrapped + move
                track.last, track.step = sightings[column], self._step
        for column, sighting in enumerate(sightings):
            if column not in numbers:
                numbers[column] = len(self._tracks)
                self._tracks.append(_Track(sighting, self._step, sighting.center))
        return [(k + 1, self._tracks[k].unwrapped) for _, k in sorted(numbers.items())]

    def _move(self, k: int, sighting: Sighting, periods: Vectors) -> tuple[Vectors, float]:
        """The way from a track to a sighting, and its distance from the way expected."""
        track = self._tracks[k]
        if unit(track.last.signature.ravel()) @ unit(sighting.signature.ravel()) < ALIKE:
            return np.zeros(3), np.inf
        expected = track.velocity * (self._step - track.step)
        miss = sighting.center - track.last.center - expected
        miss -= np.rint(miss @ np.linalg.pinv(periods)) @ periods
        miss -= sighting.endless * (miss @ sighting.endless)
        return expected + miss, float(np.linalg.norm(miss))
