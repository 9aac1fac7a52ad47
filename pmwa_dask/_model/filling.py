"""How empty and how full a lattice can be, and the numbers of particles that can be held fixed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmwa_dask._model.disorder import present, site_census
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.terms import Term
from pmwa_dask._ndarrays import Bytes, Integers, Reals, Truths

MOST_FIXED = 8  # numbers in one ensemble; a sweep keeps sums for each

Group = tuple[int, ...]
"""Some sites of the cell, which stand for those of every cell."""


class FixedNumber(NamedTuple):
    """Of one species, or of all together."""

    sites: Group
    particles: int  # counted from every site in its lowest state


class Span(NamedTuple):
    """The sum of n or Sz over the lattice, with every site in its lowest state, half way, and in its highest."""

    low: float
    middle: float
    high: float


def span_of(hamiltonian: Hamiltonian, sites: Group | None = None) -> Span:
    """Of all sites, or of those."""
    counts = site_census(hamiltonian).counts
    if sites is not None:
        counts = np.where(np.isin(np.arange(len(counts)), sites), counts, 0.0)
    low, high = counts @ hamiltonian.site_types.by_site(lambda site: site.values[[0, -1]], len(counts))
    return Span(float(low), float(low + high) / 2, float(high))


def densities_of(hamiltonian: Hamiltonian, sites: Group | None = None) -> Span:
    """The same for a site of the whole lattice."""
    return Span(*(total / hamiltonian.lattice.sites for total in span_of(hamiltonian, sites)))


def terms_that_change(hamiltonian: Hamiltonian, sites: Group) -> Iterator[Term]:
    """The number of particles on those sites, which make up whole species."""
    for term in hamiltonian.other_terms:
        changes, _ = term.changes(hamiltonian.site_types)
        if (changes @ [site.number in sites for site in term.sites]).any():
            yield term


def highest_states(hamiltonian: Hamiltonian, cells: Integers) -> Bytes:
    """By cell and site of the cell."""
    highest = hamiltonian.site_types.by_site(lambda site: site.states - 1, hamiltonian.lattice.sites_per_cell)
    return np.asarray(highest.astype(np.uint8) * present(hamiltonian, cells))


def is_saturated(hamiltonian: Hamiltonian, density: Reals | float) -> Truths:
    """Whether the lattice is empty or full at that density."""
    span = densities_of(hamiltonian)
    return np.isclose(density, span.low, 0, 1e-14) | np.isclose(density, span.high, 0, 1e-14)
