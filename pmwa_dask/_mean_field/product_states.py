"""Product states of least free energy, by self-consistent mean fields: where chains start.

A small lattice is solved whole. A large one is solved for patterns that repeat within a few cells. What a potential
adds to its own average over the repeats is sorted into a few *levels*, and the pattern is solved at each.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._lattice.lattice import AXES, Cell, Lattice
from pmwa_dask._mean_field.field import at_field, sampled_cells
from pmwa_dask._model.disorder import site_pairs
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.hamiltonian import Disorder, Hamiltonian
from pmwa_dask._model.potential import SitePotential, potential_of
from pmwa_dask._model.site_types import SiteTypes
from pmwa_dask._model.tails import rough_terms
from pmwa_dask._ndarrays import Integers, Reals

WHOLE_SITES = 64  # up to here the pattern is the lattice
MOST_BONDS = 2000  # of a pattern
LEVELS = 9
DENSE_SITES = 256  # beyond, the matrices of a pattern's bonds are sparse
RANDOM_GUESSES = 6
ITERATIONS = 48
# In units of the largest coupling, or of the temperature.
SEAM = 0.1  # for each site on it, where a pattern does not fit the lattice
RIVALRY = 0.1  # for each site: mean fields may misjudge a phase by this much
SAME = 0.02  # in the mean states of minima that count as one


@dataclasses.dataclass(frozen=True, eq=False)
class ProductState:
    period: Cell
    chances: Reals  # [level, cell of the period, site of the cell, state]
    mean_potential: Reals  # [cell of the period, site of the cell]
    levels: Reals
    potential: SitePotential | None

    @property
    def is_uniform(self) -> bool:
        return bool(np.ptp(self.chances, axis=1).max() < SAME)

    def __call__(self, cells: Integers) -> Reals:
        """The chance of each state, by cell and site of the cell."""
        places = _places(cells, self.period)
        if self.potential is None:
            return np.asarray(self.chances[0, places])
        rest = self.potential(cells) - self.mean_potential[places]
        nearest = np.searchsorted((self.levels[1:] + self.levels[:-1]) / 2, rest)
        return np.asarray(self.chances[nearest, places[:, None], np.arange(rest.shape[1])])


class _Minimum(NamedTuple):
    traits: tuple[float, ...]  # per site: the free energy, the mean state, the staggered one, and that of named sites
    state: ProductState


def _places(cells: Integers, period: Cell) -> Integers:
    return np.asarray(np.ravel_multi_index(tuple(cells.T), period, mode="wrap"))


def _patterns(hamiltonian: Hamiltonian) -> Iterator[Hamiltonian]:
    """The lattice itself if it is small. Else a few periodic cells, whose terms are weakened by the vacancies."""
    lattice, bonds = hamiltonian.lattice, len(hamiltonian.rough_bonds)
    if lattice.sites <= WHOLE_SITES and math.prod(lattice.size) * bonds <= MOST_BONDS:
        yield hamiltonian.with_tails_as_terms()
        return
    lengths = [n for n in (2, 3, 4) if n**lattice.axes <= 27 and n**lattice.axes * bonds <= MOST_BONDS]
    of_tails = (term for tail in hamiltonian.tails for term in rough_terms(tail, lattice))
    terms = tuple(term.times(1 - hamiltonian.dilution) for term in (*hamiltonian.terms, *of_tails))
    for size in dict.fromkeys(tuple(min(length, n) for n in lattice.size) for length in lengths or [1]):
        cells = dataclasses.replace(lattice, size=size, periodic=(True,) * AXES)
        yield dataclasses.replace(hamiltonian, lattice=cells, terms=terms, tails=(), disorder=Disorder())


def _split_potential(lattice: Lattice, period: Cell, potential: SitePotential | None) -> tuple[Reals, Reals]:
    """Its mean over the repeats of each site of the pattern, and the levels of the rest."""
    mean = np.zeros((math.prod(period), lattice.sites_per_cell))
    if potential is None:
        return mean, np.zeros(1)
    cells = sampled_cells(lattice)
    values, places = potential(cells), _places(cells, period)
    np.add.at(mean, places, values / np.bincount(places)[places, None])
    return mean, np.unique(np.quantile(values - mean[places], (np.arange(LEVELS) + 0.5) / LEVELS).round(9))


def _guesses(site_types: SiteTypes, signs: Reals, named: int, random: np.random.Generator) -> Reals:
    """[guess, site]: values of n or Sz. Each of the `named` sites of a cell also gets to be full alone."""
    low, high = site_types.by_site(lambda site: site.values[[0, -1]], len(signs)).T
    uniform = np.linspace(0.0, 1.0, min(site_types.states, 5) | 1)[:, None] + 0 * signs
    drawn = random.choice(np.linspace(0.0, 1.0, site_types.states), (RANDOM_GUESSES, len(signs)))
    alone = np.arange(named)[:, None] == np.arange(len(signs)) % max(named, 1)
    return np.asarray(low + (high - low) * np.concatenate([uniform, (1 + np.outer([-1, 1], signs)) / 2, drawn, alone]))


def _scale(ensemble: Ensemble) -> float:
    site_types, bonds = ensemble.hamiltonian.site_types, ensemble.hamiltonian.rough_bonds
    bond = max(max(abs(bond.hopping), abs(bond.repulsion)) for bond in bonds) * (site_types.states - 1)
    return max(bond, float(np.abs(site_types.steps).min()), ensemble.eta, 1 / ensemble.beta)


def _matrix(entries: list[tuple[int, int, float]], size: int) -> Any:
    """With each entry at its place and at the transposed one."""
    rows, columns, values = np.reshape(entries, (-1, 3)).T
    places = rows.astype(int), columns.astype(int)
    if size > DENSE_SITES:
        from scipy.sparse import csr_array

        matrix = csr_array((values, places), (size, size))
    else:
        np.add.at(matrix := np.zeros((size, size)), places, values)
    return matrix + matrix.T


def _times(values: Reals, matrix: Any) -> Reals:
    """The axes of `values` after the second count as one."""
    return np.asarray(values.reshape(-1, matrix.shape[0]) @ matrix).reshape(values.shape)


def _matrices(pattern: Hamiltonian) -> tuple[Any, Any, Any]:
    """The couplings and the hoppings by site, and the tables by site and state."""
    pairs, sites, d = site_pairs(pattern), pattern.lattice.sites, pattern.states
    tables = [
        (a * d + m, b * d + n, e) for a, b, bond in pairs for m, row in enumerate(bond.table) for n, e in enumerate(row)
    ]
    return (
        _matrix([(a, b, bond.coupling) for a, b, bond in pairs], sites),
        _matrix([(a, b, abs(bond.hopping) / 2) for a, b, bond in pairs], sites),
        _matrix(tables, sites * d) if tables else None,
    )


def _thermal(matrices: Reals, beta: float) -> tuple[Reals, Reals]:
    """The free energy and the density matrix of each of these Hamiltonians of one site."""
    if matrices.shape[-1] == 2:  # a spin in a field; LAPACK would take most of the time of a short run on a graph
        middle = (matrices[..., 0, 0] + matrices[..., 1, 1]) / 2
        field = np.hypot(matrices[..., 0, 0] - middle, matrices[..., 0, 1])
        response = np.divide(np.tanh(beta * field), field, out=np.zeros_like(field), where=field > 0)
        density = (np.eye(2) - response[..., None, None] * (matrices - middle[..., None, None] * np.eye(2))) / 2
        return middle - field - np.log1p(np.exp(-2 * beta * field)) / beta, density
    energies, vectors = np.linalg.eigh(matrices)
    weights = np.exp(beta * (energies[..., :1] - energies))
    total = weights.sum(axis=-1)
    density = (vectors * (weights / total[..., None])[..., None, :]) @ vectors.swapaxes(-1, -2)
    return energies[..., 0] - np.log(total) / beta, density


def _minima(ensemble: Ensemble, pattern: Hamiltonian) -> Iterator[_Minimum]:
    """One for each guess. Half of the sites are updated at a time, because all at once can swing for ever."""
    hamiltonian, lattice, site_types = ensemble.hamiltonian, ensemble.lattice, ensemble.hamiltonian.site_types
    beta, eta, scale = ensemble.beta, ensemble.eta, _scale(ensemble)
    sites, potential, random = pattern.lattice.sites, potential_of(hamiltonian), np.random.default_rng(0)
    (couplings, hoppings, tables), at = _matrices(pattern), np.resize(site_types.of_sites, sites)
    mean, levels = _split_potential(lattice, pattern.lattice.size, potential)
    external = mean.ravel() + levels[:, None]
    source = site_types.padded(lambda site: site.operators[:2].sum(axis=0))[at]
    values = site_types.padded(lambda site: site.values)[at]
    onsite = site_types.padded(lambda site: site.onsite, np.nan)[at]
    signs = hamiltonian.sublattices.of(pattern.lattice.cells()).ravel() if hamiltonian.sublattices else np.zeros(sites)

    # By guess, level and site. `own` is a site's free energy without its bonds.
    z = _guesses(site_types, signs.astype(float), hamiltonian.named_sites, random)[:, None, :] + 0 * external
    q, own = np.full(z.shape, 0.1), np.zeros(z.shape)
    chances = np.maximum(1 - np.abs(z[..., None] - values), 0.0) * np.isfinite(onsite)
    for iteration in range(ITERATIONS):
        now = random.random(sites) < 0.5 if iteration < ITERATIONS - 1 else np.ones(sites, bool)
        along, across = _times(z, couplings)[..., now], _times(q, hoppings)[..., now]
        by_state = along[..., None] * values[now] + (0.0 if tables is None else _times(chances, tables)[:, :, now])
        diagonal = onsite[now] + by_state + external[:, now, None] * values[now]
        diagonal = np.where(np.isnan(diagonal), np.nanmax(diagonal, axis=-1, keepdims=True) + 1e3 * scale, diagonal)
        matrices = diagonal[..., None] * np.eye(site_types.states) - (across + eta)[..., None, None] * source[now]
        site_free, density = _thermal(matrices, beta)
        chances[:, :, now] = found = np.einsum("...ii->...i", density)
        z[..., now], q[..., now] = (found * values[now]).sum(axis=-1), (density * source[now]).sum(axis=(-1, -2))
        own[..., now] = site_free - (by_state * found).sum(axis=-1) + across * q[..., now]
    free = own + (z * _times(z, couplings) - q * _times(q, hoppings)) / 2
    free += 0.0 if tables is None else (chances * _times(chances, tables)).sum(axis=-1) / 2
    # Rounded, so that the last bits of a machine's linear algebra do not change a start.
    rounded = chances.round(3).reshape(*z.shape[:2], *mean.shape, -1)
    seams = sum(
        SEAM / cells for cells, period in zip(lattice.size, pattern.lattice.size, strict=True) if cells % period
    )
    for guess, state in enumerate(z):
        named = (state[:, site :: lattice.sites_per_cell].mean() for site in range(hamiltonian.named_sites))
        traits = round(free[guess].mean() / scale + seams, 7), state.mean(), (state * signs).mean(), *named
        yield _Minimum(traits, ProductState(pattern.lattice.size, rounded[guess], mean, levels, potential))


def _is_same(first: _Minimum, second: _Minimum) -> bool:
    """Two patterns of one free energy are images of each other. With the least disorder, they no longer are."""
    if np.abs(np.subtract(first.traits, second.traits)).max() > SAME:
        return False
    if first.traits[0] == second.traits[0] or first.state.period != second.state.period:
        return True
    return bool(np.abs(first.state.chances - second.state.chances).max() < 10 * SAME)


@functools.lru_cache(maxsize=8)
def product_states(ensemble: Ensemble) -> list[ProductState]:
    """The distinct minima that were found, the best first. On a large lattice, those far above it are left out."""
    found = [minimum for pattern in _patterns(ensemble.hamiltonian) for minimum in _minima(at_field(ensemble), pattern)]
    distinct: list[_Minimum] = []
    for minimum in sorted(found, key=lambda minimum: minimum.traits[0]):
        if not any(_is_same(minimum, other) for other in distinct):
            distinct.append(minimum)
    highest = distinct[0].traits[0] + RIVALRY if ensemble.lattice.sites > WHOLE_SITES else math.inf
    return [minimum.state for minimum in distinct if minimum.traits[0] < highest]
