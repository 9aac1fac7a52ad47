"""Which sites the bonds join, and the potentials on those sites."""

import numpy as np
import pytest

from pmwa_dask._model.disorder import site_pairs
from pmwa_dask._model.potential import site_potential
from tests.support import (
    make_job,
)


@pytest.mark.parametrize(
    ("kind", "distance", "neighbours"), [("triangular", 1, 6), ("honeycomb", 3**-0.5, 3), ("kagome", 0.5, 4)]
)
def test_bonds_join_exactly_the_nearest_sites(kind, distance, neighbours):
    job = make_job(kind, [5, 5], "open", trap=2.0)
    lattice = job._hamiltonian.lattice
    places = (lattice.cells()[:, None, :2] + np.array(lattice.positions)[:, :2]).reshape(-1, 2) @ [
        [1, 0],
        [-0.5, 0.75**0.5],
    ]
    apart = np.linalg.norm(places[:, None] - places, axis=-1)
    assert apart[apart > 0].min() == pytest.approx(distance)
    nearest = np.argwhere(np.triu(np.isclose(apart, distance))).tolist()
    assert sorted(sorted(pair[:2]) for pair in site_pairs(job._hamiltonian)) == nearest
    assert set(job._hamiltonian.coordination.values()) == {neighbours}
    assert site_potential(job._hamiltonian).ravel() == pytest.approx(
        2 * ((places - places.mean(axis=0)) ** 2).sum(axis=1)
    )


def test_disorder_is_uniform_and_follows_its_seed_alone():
    first, again, other = (
        site_potential(make_job(size=[100, 100], disorder=2.0, disorder_seed=sample, seed=seed)._hamiltonian)
        for sample, seed in ((1, 1), (1, 2), (2, 1))
    )
    assert np.array_equal(first, again)
    assert not np.any(first == other)
    assert np.quantile(first, [0, 0.25, 0.5, 1]) == pytest.approx([-2, -1, 0, 2], abs=0.06)


@pytest.mark.parametrize(("kind", "count"), [("square", 9 + 12), ("triangular", 9 + 12 + 9)])
def test_an_open_axis_has_fewer_bonds(kind, count):
    hamiltonian = make_job(kind, [4, 3], ["open", "periodic"])._hamiltonian
    assert (
        sum(hamiltonian.lattice.count(bond.step) for bond in hamiltonian.bonds) == len(site_pairs(hamiltonian)) == count
    )


def test_a_seed_gives_the_same_disorder_in_every_release():
    """Stores keep only the seed."""
    state, expected = int(np.random.SeedSequence(7).generate_state(1, np.uint64)[0]), []
    assert state == 16920295385781661272
    for _ in range(4):
        word = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
        expected.append(((word ^ word >> 31) >> 11) / 2**52 - 1)
        state = (state + 0x9E3779B97F4A7C15) % 2**64
    assert (
        site_potential(make_job(size=[2, 2], disorder=1.0, disorder_seed=7)._hamiltonian).ravel().tolist() == expected
    )
