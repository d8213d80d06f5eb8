"""Interstitial atoms have no site, and change no value of the host."""

import numpy as np
import pytest
from builders import F, collection, crystal, pipeline, tensor, wavy
from model_crystals.prototypes import prototype
from numpy.testing import assert_allclose

from ovito_dld import DiscreteLocalDeformationModifier, DLDError, Status, local_deformation

HOLES = {"fcc": [0.5, 0, 0], "bcc": [0.5, 0.25, 0]}  # octahedral and tetrahedral


def frames(lattice, before, after, repeats=(5, 5, 5), a=3.5):
    """Two frames with so many solutes of type 2, at other sites in each; and the host alone."""
    positions, cell, _ = crystal(lattice, repeats, a)
    random, dirty, clean = np.random.default_rng(3), [], []
    for count, move in ((before, lambda x: x), (after, lambda x: wavy(x, cell) @ F.T)):
        holes = random.choice(positions, count, replace=False) + a * np.array(HOLES[lattice])
        both, own = move(np.vstack([positions, holes])), cell @ F.T if dirty else cell
        ids, types = np.arange(len(both)) + 1, np.repeat([1, 2], [len(positions), count])
        dirty.append(collection(both, own, ids=ids, types=types))
        host = slice(len(positions))
        clean.append(collection(both[host], own, ids=ids[host], types=types[host]))
    return dirty, clean


def last(collections, **settings):
    modifier = DiscreteLocalDeformationModifier(**settings)
    return pipeline(collections, modifier).compute(len(collections) - 1)


def assert_host_alike(found, expected):
    count = expected.particles.count
    assert np.all(found.particles["DLD Status"][count:] == Status.SOLUTE)
    assert np.isnan(tensor(found, "G Minus")[count:]).all()
    for name in ("F1 Plus", "G Minus"):
        assert_allclose(
            tensor(found, name)[:count], tensor(expected, name), atol=1e-12, equal_nan=False
        )


@pytest.mark.parametrize(
    ("before", "after"), [(10, 10), (0, 10), (10, 0), (1, 1), (50, 50), (90, 90)]
)
@pytest.mark.parametrize("lattice", HOLES)
def test_the_host_is_as_without_its_solutes(lattice, before, after):
    dirty, clean = frames(lattice, before, after)
    found = last(dirty)
    assert_host_alike(found, last(clean))
    assert "solutes of type 2 left out" in found.attributes["DLD.summary"]


@pytest.mark.parametrize("lattice", HOLES)
def test_also_in_a_snapshot_and_without_identifiers(lattice):
    dirty, clean = frames(lattice, 4, 9)
    assert_host_alike(last(dirty[1:]), last(clean[1:]))
    for data in dirty:
        del data.particles_["Particle Identifier"]
    assert_host_alike(last(dirty), last(clean))


def test_a_part_filled_sublattice_is_no_crystal_of_its_own():
    dirty, clean = frames("fcc", 150, 150)
    assert_host_alike(last(dirty[1:]), last(clean[1:]))


def test_one_solute_in_a_cell_one_period_thick():
    dirty, clean = frames("bcc", 1, 1, repeats=(9, 7, 1))
    assert_host_alike(last(dirty), last(clean))


@pytest.mark.parametrize("setting", ["2", 2, [2], "H"])
def test_solutes_can_be_named(setting):
    dirty, clean = frames("fcc", 10, 10)
    for data in dirty:
        data.particles_.particle_types_.add_type_id(2, data.particles_, name="H")
    assert_host_alike(last(dirty, solutes=setting), last(clean))


def test_none_keeps_every_type_and_a_wrong_name_is_refused():
    dirty, _ = frames("fcc", 3, 3)
    assert last(dirty, solutes="none").attributes["DLD.solutes"] == "none"
    with pytest.raises((DLDError, RuntimeError), match="no particle of the type He"):
        last(dirty, solutes="He")


def test_substitutional_atoms_and_sublattices_keep_their_sites():
    positions, cell, types = crystal("fcc", (5, 5, 5))
    types[::37] = 2
    cases = [(positions, cell, types), crystal("rock salt"), crystal("L12")]
    cases += [(a.positions, a.cell, a.types) for a in [prototype("cementite").repeat([4, 3, 4])]]
    for positions, cell, types in cases:
        result = local_deformation(positions, cell=cell, types=types)
        assert result.attributes["solutes"] == "none" and not result["DLD Status"].any()


def test_a_self_interstitial_spoils_nothing_beyond_its_neighbours():
    positions, cell, _ = crystal("fcc", (6, 6, 6))
    extra = np.array([10.0, 12, 12])
    result = local_deformation(
        np.vstack([positions, extra]) @ F.T, positions, cell=cell @ F.T, reference_cell=cell,
        identifiers=np.arange(865), reference_identifiers=np.arange(864),
    )  # fmt: skip
    far = np.linalg.norm(positions - extra, axis=1) > 3.6
    assert_allclose(result["F1 Plus"][:-1][far] - F, 0, atol=1e-12)
    assert_allclose(result["G Minus"][:-1][far], 0, atol=1e-12)
