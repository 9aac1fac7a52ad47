"""A Hamiltonian takes terms on any number of sites."""

import dataclasses
import functools

import numpy as np
import pytest

from pmwa_dask._errors import Refused
from pmwa_dask._exact.twists import spectrum_of
from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.hamiltonian import Disorder, Hamiltonian
from pmwa_dask._model.site_types import SiteType, SiteTypes
from pmwa_dask._model.terms import Product, Term, hopping, interaction
from pmwa_dask._updates.scatter import Scatter, Wormless
from tests.support import make_job

SITES = 5
B = np.diag(np.sqrt([1.0, 2.0]), 1)
N = B.T @ B
SITE = SiteType(np.arange(3.0), np.sqrt([1.0, 2.0]), np.array([0.0, 0.0, 1.5]), field=0.4)
OWN_MATRIX = ((0.3, 0.0, 0.2), (0.0, -1.0, 0.0), (0.2, 0.0, 0.5))
TABLE = np.random.default_rng(1).normal(size=(3, 3, 3))


def at(*cells):
    return [((cell,), 0) for cell in cells]


def chain(*terms, periodic=True, **more):
    lattice = Lattice((SITES, 1, 1), (periodic, True, True), 1, 1, ((0.0, 0.0, 0.0),))
    return Hamiltonian(lattice, SiteTypes((SITE,), (0,), 0.4), terms, **more)


def dense(factors):
    """The product of matrices on some sites of the ring, by Kronecker products alone."""
    return functools.reduce(
        np.kron, [{s % SITES: m for s, m in factors.items()}.get(n, np.eye(3)) for n in range(SITES)]
    )


def dense_table(x):
    states = np.indices((3,) * SITES).reshape(SITES, -1)
    return np.diag(TABLE[states[x], states[(x + 1) % SITES], states[(x + 3) % SITES]])


CASES = {
    "correlated hopping": (
        Term.on(at(0, 1, 2), [Product(-0.7, ("b+", "n", "b")), Product(-0.7, ("b", "n", "b+"))]),
        lambda x: -0.7 * (dense({x: B.T, x + 1: N, x + 2: B}) + dense({x: B, x + 1: N, x + 2: B.T})),
    ),
    "pair creation": (
        Term.on(at(0, 1), [Product(0.3, ("b+", "b+")), Product(0.3, ("b", "b"))]),
        lambda x: 0.3 * (dense({x: B.T, x + 1: B.T}) + dense({x: B, x + 1: B})),
    ),
    "a matrix on one site": (
        Term.on(at(0), [Product(0.9, (OWN_MATRIX,))]),
        lambda x: 0.9 * dense({x: np.array(OWN_MATRIX)}),
    ),
    "a table on three sites": (
        Term.on(at(-1, 0, 2), [], tuple(tuple(map(tuple, plane)) for plane in TABLE.tolist())),
        dense_table,
    ),
}
BOND = Term.on(at(0, 1), hopping(1.0) + interaction(0.5))


def dense_bond(x):
    return -dense({x: B.T, x + 1: B}) - dense({x: B, x + 1: B.T}) + 0.5 * dense({x: N, x + 1: N})


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("name", CASES)
def test_the_levels_of_any_term_are_those_of_its_dense_matrix(name, periodic):
    term, dense_term = CASES[name]
    span = max(site.cell[0] for site in term.sites)
    matrix = sum(dense({x: np.diag([0.0, -0.4, 0.7])}) for x in range(SITES))
    matrix = matrix + sum(map(dense_bond, range(SITES if periodic else SITES - 1)))
    matrix = matrix + sum(map(dense_term, range(SITES if periodic else SITES - span)))
    spectrum = spectrum_of(Ensemble(chain(BOND, term, periodic=periodic), beta=1.0))
    assert spectrum.levels == pytest.approx(np.linalg.eigvalsh(matrix), abs=1e-10)


def test_another_term_leaves_the_random_factors_of_the_bonds_alone():
    disorder, nothing = Disorder(spread=0.5, seed=3), CASES["correlated hopping"][0].times(0.0)
    uniform, alone, beside = (
        spectrum_of(Ensemble(hamiltonian, beta=1.0)).levels
        for hamiltonian in (chain(BOND), chain(BOND, disorder=disorder), chain(nothing, BOND, disorder=disorder))
    )
    assert beside == pytest.approx(alone, abs=1e-10)
    assert np.abs(alone - uniform).max() > 0.1


def test_a_hop_with_a_diagonal_energy_is_a_bond():
    assert Bond.of(BOND.times(2.0)) == Bond((0, 0, 0), (1, 0, 0), 0, 0, 2.0, 1.0)
    assert Bond.of(Term.on(at(0, 1), hopping(1.0)[:1])) is None


@pytest.mark.parametrize("update", [Scatter(), Wormless()], ids=lambda update: update.word)
@pytest.mark.parametrize("name", CASES)
def test_the_published_updates_refuse_a_term_that_is_no_bond(name, update):
    simulation = make_job("chain", [SITES], V=0.0, mu=0.0)._simulation
    terms = *simulation.hamiltonian.terms, CASES[name][0]
    ensemble = Ensemble(dataclasses.replace(simulation.hamiltonian, terms=terms), simulation.beta)
    with pytest.raises(Refused, match="cannot sample"):
        update.check(simulation.of_ensemble(ensemble))


def test_the_samples_of_a_scan_share_their_terms():
    first, second = make_job(disorder=1.0, disorder_seed=[1, 2]).points
    assert first._hamiltonian.terms is second._hamiltonian.terms
    assert first._hamiltonian != second._hamiltonian
