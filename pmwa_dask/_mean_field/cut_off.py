"""How many states a site of bosons needs, from a mean field that errs on the full side."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.potential import potential_range
from pmwa_dask._model.site_types import SiteType
from pmwa_dask._ndarrays import Reals

NEGLIGIBLE = 1e-9
ROUNDS = 300


class _Site(NamedTuple):
    """A site of bosons, with the sums of its bonds' terms."""

    energies: tuple[float, ...]
    hopping: float
    attraction: float
    eta: float
    beta: float

    def density_matrix(self, filling: float, amplitude: float) -> Reals:
        """Among neighbours of this filling and amplitude."""
        n = np.arange(len(self.energies), dtype=float)
        source = (self.hopping * amplitude + self.eta) * np.diag(np.sqrt(n[1:]), -1)
        levels, modes = np.linalg.eigh(np.diag(self.energies - self.attraction * filling * n) - source - source.T)
        weights = np.exp(self.beta * (levels[0] - levels))
        return np.asarray(modes * (weights / weights.sum()) @ modes.T)


@functools.lru_cache(maxsize=256)
def _own_filling(site: _Site) -> float:
    """Among neighbours that are like it. They start full, and so err on the high side."""
    n = np.arange(len(site.energies), dtype=float)
    filling, amplitude = n[-1], np.sqrt(n[-1])
    for _ in range(ROUNDS):
        matrix, before = site.density_matrix(filling, amplitude), amplitude + filling
        filling, amplitude = matrix.diagonal() @ n, matrix.diagonal(1) @ np.sqrt(n[1:])
        if abs(amplitude + filling - before) < 1e-3:
            break
    return float(filling)


def needed_states(ensemble: Ensemble, types: Iterable[int]) -> int:
    """The most that any of the site types with these numbers needs."""
    every = ensemble.hamiltonian.site_types.types
    fullest = max(_reached(ensemble, site_type, 0.0)[1] for site_type in every)
    return max((_reached(ensemble, every[number], fullest)[0] for number in types), default=0)


def _reached(ensemble: Ensemble, site_type: SiteType, others: float) -> tuple[int, float]:
    """One more than the states that a site of bosons has over a `NEGLIGIBLE` chance to reach, and a high filling.

    It is taken where the potential is lowest, and without the repulsion of its neighbours. They are as full as it is,
    or have the filling `others` if that is higher.
    """
    hamiltonian = ensemble.hamiltonian
    sums = np.zeros((hamiltonian.lattice.sites_per_cell, 2))
    for bond in hamiltonian.rough_bonds:
        np.add.at(sums, [bond.site_a, bond.site_b], [abs(bond.hopping), max(-bond.coupling, 0.0)])
    energies = site_type.onsite + potential_range(hamiltonian)[0] * site_type.values
    hopping, attraction = sums.max(axis=0) * (1 + hamiltonian.spread)
    if np.diff(site_type.onsite, 2).max(initial=-np.inf) < attraction:  # it fills up, as in a gas that collapses
        return site_type.states, site_type.states - 1
    site = _Site(tuple(energies), hopping, attraction, ensemble.eta, ensemble.beta)
    filling = max(_own_filling(site), others)
    # Even where the neighbours have no order, they send particles over for a while.
    chances = site.density_matrix(filling, np.sqrt(filling + 1)).diagonal()
    return int(np.count_nonzero(~(chances[::-1].cumsum() <= NEGLIGIBLE))) + 1, filling
