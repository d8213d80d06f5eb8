"""Bonds against a plain double loop, however the search is cut up or reused."""

import itertools

import numpy as np
import pytest

from ovito_dld.frames.frame import make_frame
from ovito_dld.neighborhoods.neighbor_list import NeighborList
from ovito_dld.runtime.chunks import run

CELL = np.array([[30.0, 0, 0], [4, 6, 0], [-1, 0.5, 1.3]])
CUTOFF = 1.6


def assert_exact(neighbors, frame, cutoff=CUTOFF):
    bonds = run(neighbors.within(frame, cutoff)).bonds
    shifts = np.array(list(itertools.product(*(range(-2 * p, 2 * p + 1) for p in frame.pbc))))
    vectors = (
        frame.positions[:, None] + shifts @ frame.cell.vectors - frame.positions[:, None, None]
    )
    lengths = np.linalg.norm(vectors, axis=3)
    i, j, image = np.nonzero((lengths > 0) & (lengths <= cutoff))
    np.testing.assert_array_equal([bonds.owners(), bonds.neighbors()], [i, j])
    np.testing.assert_allclose(bonds.vectors(), vectors[i, j, image], atol=1e-12)


@pytest.mark.parametrize("pbc", [(1, 1, 1), (0, 1, 1), (1, 0, 0), (0, 0, 0)])
@pytest.mark.parametrize("per_slab", [10**6, 100, 20])
def test_slabs_lose_no_bond(pbc, per_slab, monkeypatch):
    monkeypatch.setattr("ovito_dld.frames.slabs.POINTS_PER_SLAB", per_slab)
    positions = np.random.default_rng(1).random((170, 3)) @ CELL
    positions[7] = np.nan
    assert_exact(NeighborList(), make_frame(positions, CELL, pbc, origin=(3, -2, 9)))


def test_a_reused_search_follows_drift_strain_jumps_and_new_cutoffs():
    random, neighbors = np.random.default_rng(2), NeighborList(margin=1.4)
    reduced = random.random((150, 3))
    for step in range(10):
        cell = CELL * (1 + 0.004 * step)
        reduced[random.integers(150)] = random.random(3)
        order = random.permutation(150)
        positions = reduced @ cell + 0.7 * step + random.normal(0, 0.04, (150, 3))
        frame = make_frame(positions[order], cell, identifiers=order)
        for cutoff in (CUTOFF, 1.00001 * CUTOFF, 1.015 * CUTOFF, 0.98 * CUTOFF):
            assert_exact(neighbors, frame, cutoff)
