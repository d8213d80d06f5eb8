"""The measures of slip: the slip vector, differential displacements and the disregistry."""

from typing import NamedTuple

import numpy as np

from ovito_dld.errors import DLDError
from ovito_dld.frames.frame import Frame
from ovito_dld.pairing.paired import PairedBonds
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.types import Indices, Labels, Scalars, Steps, Vectors

LAYER_GAP = 0.1  # of the spacing: heights closer than this belong to one atomic plane
COLUMN_GAP = 1e-3  # of the spacing: atoms of a plane this close, seen down the line, are one column


class BondChanges(NamedTuple):
    """One row per pair of neighbours in the current frame."""

    pairs: Indices  # (n, 2) particle indices
    centers: Vectors
    vectors: Vectors  # q, from the first particle to the second
    changes: Vectors  # q − p, the differential displacement


class Disregistry(NamedTuple):
    position: float  # of the glide plane along its normal, in the reference
    coordinates: Scalars  # (n,) across the line, in the reference
    values: Vectors  # (n, 3): the displacement above the plane less that below


def slip_vectors(plus: PairedBonds, out: Vectors) -> Steps[None]:
    """Fill `out` (N, 3) with the slip vectors −Σ (q − p), over the reference neighbours.

    As in atomman, the sum is not divided by the number of neighbours that slip.
    """

    def add(start: int, stop: int) -> None:
        p, q = plus.vectors(start, stop)
        rows = plus.bonds.owners(start, stop) - start
        for k in range(3):
            out[start:stop, k] = np.bincount(rows, p[:, k] - q[:, k], stop - start)
        out[start:stop][np.bincount(rows, minlength=stop - start) == 0] = np.nan

    yield from map_chunks(add, len(out), plus.bonds.chunk_size)


def bond_changes(minus: PairedBonds) -> Steps[BondChanges]:
    """The differential displacement q − p of each paired bond, listed from one of its ends."""
    bonds = minus.bonds

    def collect(start: int, stop: int) -> tuple[Indices, Vectors, Vectors, Vectors]:
        q, p = minus.vectors(start, stop)
        pairs = np.column_stack([bonds.owners(start, stop), bonds.neighbors(start, stop)])
        keep = (pairs[:, 0] < pairs[:, 1]) & ~np.isnan(p[:, 0])
        pairs, q, p = pairs[keep], q[keep], p[keep]
        return pairs, bonds.positions[pairs[:, 0]] + q / 2, q, q - p

    parts = yield from map_chunks(collect, len(bonds.positions), bonds.chunk_size)
    return BondChanges(*map(np.concatenate, zip(*parts, strict=True)))


def arrows(
    vectors: Vectors, changes: Vectors, line: Vectors, component: Vectors, period: float
) -> Vectors:
    """Vitek's arrows (n, 3), for bonds seen down the unit vector `line`.

    Each lies along its bond and shows the change along the unit vector `component`, reduced by
    whole Burgers vectors of length `period`. Half a period spans the bond.
    """
    shares = changes @ component / period
    return 2 * (shares - np.rint(shares))[:, None] * (vectors - np.outer(vectors @ line, line))


def disregistry(
    reference: Vectors,
    frame: Frame,
    spacing: float,
    normal: Vectors,
    across: Vectors,
    position: float | None = None,
) -> Disregistry:
    """The jump in displacement between the atomic planes on either side of a glide plane.

    `reference` (N, 3) holds the reference positions of the particles of `frame`. `normal` is the
    plane's unit normal, and `across` lies in the plane, at right angles to the line. Without
    `position`, the plane is the one across which the displacement jumps most.
    """
    moves = frame.positions - reference
    known = ~np.isnan(moves[:, 0])
    moves, reference = moves[known], reference[known]
    # The drift is a mean of angles, since a move is only known up to whole periods.
    phases = np.exp(2j * np.pi * moves @ frame.cell.to_periods).sum(axis=0)
    moves = frame.cell.shortest(moves - np.angle(phases) / (2 * np.pi) @ frame.cell.vectors)
    heights, coordinates = reference @ normal, reference @ across
    layers = _groups(heights, LAYER_GAP * spacing)
    levels = np.bincount(layers, heights) / np.bincount(layers)
    if len(levels) < 2 or (position is not None and not levels[0] < position < levels[-1]):
        raise DLDError(
            "The reference has no atomic planes on both sides of the glide plane. "
            "Check the plane's normal and position."
        )
    if position is None:
        means = np.transpose([np.bincount(layers, part) for part in moves.T])
        jumps = np.diff(means / np.bincount(layers)[:, None], axis=0)
        below = int(np.linalg.norm(jumps, axis=1).argmax())
    else:
        below = int(np.searchsorted(levels, position)) - 1
    rows = []
    for layer in (below + 1, below):
        along, values = coordinates[layers == layer], moves[layers == layer]
        columns = _groups(along, COLUMN_GAP * spacing)
        rows.append([np.bincount(columns, v) / np.bincount(columns) for v in (along, *values.T)])
    both = np.concatenate([rows[0][0], rows[1][0]])
    both = both[np.unique(_groups(both, COLUMN_GAP * spacing), return_index=True)[1]]
    upper, lower = (np.transpose([np.interp(both, row[0], v) for v in row[1:]]) for row in rows)
    return Disregistry(float(levels[below : below + 2].mean()), both, upper - lower)


def _groups(values: Scalars, gap: float) -> Labels:
    """Ascending labels, with a new one after every gap."""
    order = np.argsort(values)
    labels = np.empty(len(values), dtype=np.int64)
    labels[order] = np.cumsum(np.diff(values[order], prepend=values[order[0]]) > gap)
    return labels
