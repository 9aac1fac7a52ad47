"""How full the sites are, roughly: from the best state that is the same on every site."""

import functools
from typing import NamedTuple

import numpy as np

from pmwa_dask._later import Job
from pmwa_dask._models.kind import Model
from pmwa_dask._ndarrays import Reals
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.potential import potential_range
from pmwa_dask._physics.sorts import Sorts

NEGLIGIBLE = 1e-9
ROUNDS = 300


@functools.cache
def _candidates(d: int) -> Reals:
    """[state, candidate]: every state of two levels, or else bells of many centres and widths."""
    if d == 2:
        angles = np.linspace(0.0, np.pi / 2, 2001)
        return np.stack([np.cos(angles), np.sin(angles)])
    centres, widths = np.meshgrid(np.linspace(-1, d, 16 * d + 17), np.geomspace(0.2, d, 40))
    bells = np.exp(-(((np.arange(d)[:, None] - centres.ravel()) / widths.ravel()) ** 2) / 2)
    return np.asarray(bells / np.linalg.norm(bells, axis=0))


def order_of(model: Model, amplitudes: Reals) -> Reals:
    """<Q> on one site."""
    return np.asarray(2 * model.raising @ (amplitudes[1:] * amplitudes[:-1]))


def uniform_energies(model: Model, lattice: Lattice, eta: float, potential: float = 0.0) -> tuple[Reals, Reals]:
    """For each candidate, the energy of a site and its mean of n or Sz."""
    amplitudes = _candidates(model.states)
    chances, order = amplitudes**2, order_of(model, amplitudes)
    hopping = sum(abs(bond.hopping) for bond in lattice.bonds) / lattice.sites_per_cell
    coupling = sum(bond.repulsion for bond in lattice.bonds) / lattice.sites_per_cell
    energy = (model.onsite + potential * model.values) @ chances + coupling * (model.values @ chances) ** 2
    return energy - hopping / 2 * order**2 - eta * order, model.values @ chances


def uniform_state(model: Model, lattice: Lattice, eta: float, potential: float = 0.0) -> Reals:
    """The amplitude of each state of a site."""
    return _candidates(model.states)[:, np.argmin(uniform_energies(model, lattice, eta, potential)[0])]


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


def needed_states(job: Job) -> int:
    """The most that any site needs which takes its cut-off from `[model]`."""
    key, owns = job._kind.states_key, dict.fromkeys(job.lattice._cell.own or [()])
    following = (model for model, own in zip(Sorts.of(job).models, owns, strict=True) if key not in dict(own))
    fullest = max(_reached(job, model, 0.0)[1] for model in Sorts.of(job).models)
    return max((_reached(job, model, fullest)[0] for model in following), default=0)


def _reached(job: Job, model: Model, others: float) -> tuple[int, float]:
    """One more than the states that a site of bosons has over a `NEGLIGIBLE` chance to reach, and a high filling.

    It is taken where the potential is lowest, and without the repulsion of its neighbours. They are as full as it is,
    or have the filling `others` if that is higher.
    """
    lattice = Lattice.of(job)
    sums = np.zeros((lattice.sites_per_cell, 2))
    for bond in lattice.bonds:
        np.add.at(sums, [bond.site_a, bond.site_b], [abs(bond.hopping), max(-bond.coupling, 0.0)])
    energies = model.onsite + potential_range(job)[0] * model.values
    hopping, attraction = sums.max(axis=0) * (1 + lattice.spread)
    if np.diff(model.onsite, 2).max(initial=-np.inf) < attraction:  # it fills up, as in a gas that collapses
        return model.states, model.states - 1
    site = _Site(tuple(energies), hopping, attraction, job.run.eta, job.run.beta)
    filling = max(_own_filling(site), others)
    # Even where the neighbours have no order, they send particles over for a while.
    chances = site.density_matrix(filling, np.sqrt(filling + 1)).diagonal()
    return int(np.count_nonzero(~(chances[::-1].cumsum() <= NEGLIGIBLE))) + 1, filling
