"""Exact diagonalisation of general and complex terms, against derivatives of dense matrices."""

import dataclasses
import functools

import numpy as np
import pytest
from scipy.special import logsumexp

from pmwa_dask._errors import Refused
from pmwa_dask._exact.field import exact_field
from pmwa_dask._exact.twists import spectrum_of
from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.site_types import SiteType, SiteTypes
from pmwa_dask._model.terms import Term
from pmwa_dask._observables import SCALARS

BETA, FIELD = 0.7, 0.3


def random_matrix(states, changes, seed, is_complex):
    """Hermitian, with elements wherever `changes` allows what they add to the sites."""
    rng, occupations = np.random.default_rng(seed), np.indices(states).reshape(len(states), -1)
    allowed = changes(*(occupations[:, :, None] - occupations[:, None, :]))
    matrix = rng.normal(size=allowed.shape) + (1j * rng.normal(size=allowed.shape) if is_complex else 0)
    return allowed * (matrix + matrix.conj().T) / 4


def keeps_number(*changes):
    return sum(changes) == 0


@dataclasses.dataclass
class Ring:
    """One term on a ring. Its places are a cell and a site of that."""

    cells: int
    per_cell: int
    states: int
    places: list
    changes: object = keeps_number
    is_complex: bool = False

    @functools.cached_property
    def matrix(self):
        return random_matrix((self.states,) * len(self.places), self.changes, 5, self.is_complex)

    def ensemble(self, **more):
        lattice = Lattice((self.cells, 1, 1), (True,) * 3, 1, self.per_cell, ((0.0, 0.0, 0.0),) * self.per_cell)
        values = np.arange(float(self.states))
        site = SiteType(values, np.sqrt(values[1:]), 0 * values, field=FIELD)
        term = Term.of_matrix([((cell,), site) for cell, site in self.places], self.matrix, "term")
        return Ensemble(Hamiltonian(lattice, SiteTypes((site,), (0,) * self.per_cell, FIELD), (term,)), BETA, **more)

    def free_energy(self, twists=0.0, field=FIELD, beta=BETA):
        """The twists are for each cell, by site of the cell."""
        count, sites = len(self.places), self.cells * self.per_cell
        angles = [cell * np.resize(twists, self.per_cell)[site] for cell, site in self.places]
        phases = np.exp(1j * np.dot(angles, np.indices((self.states,) * count).reshape(count, -1)))
        first = np.kron(phases[:, None] * self.matrix * phases.conj(), np.eye(self.states ** (sites - count)))
        total = np.diag(-field * np.indices((self.states,) * sites).sum(axis=0).ravel())
        for anchor in range(self.cells):
            own = [(anchor + cell) % self.cells * self.per_cell + site for cell, site in self.places]
            order = np.argsort(own + [site for site in range(sites) if site not in own])
            states = np.arange(len(total)).reshape((self.states,) * sites).transpose(order).ravel()
            total = total + first[np.ix_(states, states)]
        return -logsumexp(-beta * np.linalg.eigvalsh(total)) / beta


RINGS = {
    "two sites of three states": Ring(4, 1, 3, [(0, 0), (1, 0)]),
    "pair hopping alone": Ring(4, 1, 3, [(0, 0), (1, 0)], lambda a, b: (a == -b) & (a % 2 == 0)),
    "four sites": Ring(7, 1, 2, [(0, 0), (1, 0), (2, 0), (3, 0)]),
    "a flux": Ring(4, 1, 3, [(0, 0), (1, 0)], is_complex=True),
    "complex, on three sites": Ring(3, 2, 2, [(1, 0), (0, 1), (0, 0)], is_complex=True),
}
TWO_SPECIES = Ring(3, 2, 2, [(0, 0), (1, 0), (0, 1), (1, 1)], lambda a, b, c, d: (a == -b) & (c == -d))
ANY_CHANGE = Ring(4, 1, 2, [(0, 0), (1, 0)], lambda a, b: a == a, is_complex=True)


def exact(name, ensemble):
    return SCALARS[name].exact(spectrum_of(ensemble))


def curvature(function, step=2e-3):
    return np.dot([-1, 16, -30, 16, -1], [function(n * step) for n in range(-2, 3)]) / (12 * step**2)


@pytest.mark.parametrize("name", RINGS)
def test_the_stiffness_and_the_compressibility_are_curvatures_of_the_free_energy(name):
    ring = RINGS[name]
    sites, ensemble = ring.cells * ring.per_cell, ring.ensemble()
    assert exact("stiffness", ensemble) == pytest.approx(curvature(ring.free_energy) / sites, abs=1e-8)
    in_field = curvature(lambda step: ring.free_energy(field=FIELD + step))
    assert exact("compressibility", ensemble) == pytest.approx(-in_field / sites, abs=1e-8)
    if ring.is_complex:  # so there is a persistent current
        assert abs(ring.free_energy(0.01) - ring.free_energy(-0.01)) > 1e-6


@pytest.mark.parametrize("ring", [*RINGS.values(), TWO_SPECIES], ids=[*RINGS, "two species"])
def test_zero_winding_is_the_mean_over_twists(ring):
    angles = 2 * np.pi * np.arange(16) / (16 * ring.cells)
    twists = [(a, b) for a in angles for b in angles] if ring is TWO_SPECIES else angles
    spectrum = spectrum_of(ring.ensemble(zero_winding=True))
    found = logsumexp(-BETA * spectrum.levels) - np.log(spectrum.twists)
    assert found == pytest.approx(np.log(np.mean([np.exp(-BETA * ring.free_energy(x)) for x in twists])), abs=1e-11)
    assert abs(found + BETA * ring.free_energy()) > 1e-7


@pytest.mark.parametrize(
    "ring",
    [ANY_CHANGE, Ring(4, 1, 2, [(0, 0), (1, 0), (2, 0), (3, 0)], lambda a, b, c, d: (a == c) & (b == d) & (a == -b))],
)
def test_zero_winding_is_refused_where_nothing_says_what_winds(ring):
    with pytest.raises(Refused, match="nothing says what winds"):
        spectrum_of(ring.ensemble(zero_winding=True))


def test_a_density_is_tuned_where_the_number_is_not_conserved():
    field = exact_field(ANY_CHANGE.ensemble(density=0.3))
    slope = (ANY_CHANGE.free_energy(field=field + 1e-5) - ANY_CHANGE.free_energy(field=field - 1e-5)) / 2e-5
    assert -slope / 4 == pytest.approx(0.3, abs=1e-8)
