"""How empty and how full a lattice can be."""

from typing import NamedTuple

import numpy as np

from pmwa_dask._model.disorder import present, site_census
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._ndarrays import Bytes, Integers


class Span(NamedTuple):
    """The sum of n or Sz over the lattice, with every site in its lowest state, half way, and in its highest."""

    low: float
    middle: float
    high: float


def span_of(hamiltonian: Hamiltonian) -> Span:
    counts = site_census(hamiltonian).counts
    low, high = counts @ hamiltonian.site_types.by_site(lambda site: site.values[[0, -1]], len(counts))
    return Span(float(low), float(low + high) / 2, float(high))


def densities_of(hamiltonian: Hamiltonian) -> Span:
    """The same for a site."""
    return Span(*(total / hamiltonian.lattice.sites for total in span_of(hamiltonian)))


def highest_states(hamiltonian: Hamiltonian, cells: Integers) -> Bytes:
    """By cell and site of the cell."""
    highest = hamiltonian.site_types.by_site(lambda site: site.states - 1, hamiltonian.lattice.sites_per_cell)
    return np.asarray(highest.astype(np.uint8) * present(hamiltonian, cells))
