"""How full the sites are, roughly: from the best state that is the same on every site."""

import functools

import numpy as np

from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.site_types import SiteType
from pmwa_dask._ndarrays import Reals


@functools.cache
def _candidates(d: int) -> Reals:
    """[state, candidate]: every state of two levels, or else bells of many centres and widths."""
    if d == 2:
        angles = np.linspace(0.0, np.pi / 2, 2001)
        return np.stack([np.cos(angles), np.sin(angles)])
    centres, widths = np.meshgrid(np.linspace(-1, d, 16 * d + 17), np.geomspace(0.2, d, 40))
    bells = np.exp(-(((np.arange(d)[:, None] - centres.ravel()) / widths.ravel()) ** 2) / 2)
    return np.asarray(bells / np.linalg.norm(bells, axis=0))


def order_of(site: SiteType, amplitudes: Reals) -> Reals:
    """<Q> on one site."""
    return np.asarray(2 * site.raising @ (amplitudes[1:] * amplitudes[:-1]))


def uniform_energies(site: SiteType, hamiltonian: Hamiltonian, potential: float = 0.0) -> tuple[Reals, Reals]:
    """For each candidate, the energy of a site and its mean of n or Sz."""
    amplitudes = _candidates(site.states)
    chances, order = amplitudes**2, order_of(site, amplitudes)
    hopping = sum(abs(bond.hopping) for bond in hamiltonian.rough_bonds) / hamiltonian.lattice.sites_per_cell
    coupling = sum(bond.repulsion for bond in hamiltonian.rough_bonds) / hamiltonian.lattice.sites_per_cell
    energy = (site.onsite + potential * site.values) @ chances + coupling * (site.values @ chances) ** 2
    return energy - hopping / 2 * order**2 - hamiltonian.eta * order, site.values @ chances


def uniform_state(site: SiteType, hamiltonian: Hamiltonian, potential: float = 0.0) -> Reals:
    """The amplitude of each state of a site."""
    return _candidates(site.states)[:, np.argmin(uniform_energies(site, hamiltonian, potential)[0])]
