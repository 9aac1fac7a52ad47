"""How little, and how much, one more particle or hole can cost."""

import itertools
import math

import numpy as np

from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.potential import potential_sizes, site_potential
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.family import Measured

SITES_PER_MODE = 3  # in a solid, the cheapest particle or hole may live on one site in three
MOST_FIELDS = 10_000


def _can_list_fields(hamiltonian: Hamiltonian) -> bool:
    lattice = hamiltonian.lattice
    if hamiltonian.spread or hamiltonian.is_general or hamiltonian.has_tables:
        return False
    if hamiltonian.has_potential and lattice.sites > MOST_FIELDS:
        return False
    return lattice.sites_per_cell * len(hamiltonian.bonds) <= MOST_FIELDS


def _fields_on(site: int, hamiltonian: Hamiltonian, potential: Reals | None) -> Reals | None:
    """All that the potential and the neighbours can put on a site of the cell. None if they are too many."""
    is_complete = all(hamiltonian.lattice.periodic) and not hamiltonian.dilution
    missing_neighbour = [] if is_complete else [0.0]
    fields = np.zeros(1) if potential is None else np.unique(potential[..., site])
    for bond in hamiltonian.bonds:
        for own, other in itertools.permutations(bond.sites):
            if own == site:
                steps = bond.coupling * np.r_[hamiltonian.site_types.at(other).values, missing_neighbour]
                fields = np.unique(np.add.outer(fields, steps).round(12))
                if len(fields) > MOST_FIELDS:
                    return None
    return fields


def _classical_gap(ensemble: Ensemble) -> float:
    """Without hopping or a source: the least energy, other than none, that changing one site can cost anywhere."""
    hamiltonian = ensemble.hamiltonian
    if hamiltonian.hopping or ensemble.eta or ensemble.is_canonical or not _can_list_fields(hamiltonian):
        return 0.0
    potential, gap = site_potential(hamiltonian), math.inf
    for site in range(hamiltonian.lattice.sites_per_cell):
        if (fields := _fields_on(site, hamiltonian, potential)) is None:
            return 0.0
        site_type = hamiltonian.site_types.at(site)
        steps = np.diff(np.sort(site_type.onsite + np.outer(fields, site_type.values)))
        gap = min(gap, float(steps.min(initial=math.inf, where=steps > 1e-11)))
    return gap


def _sites_per_mode(hamiltonian: Hamiltonian) -> int:
    """The cheapest particle or hole may live on only one site in so many."""
    lattice = hamiltonian.lattice
    if hamiltonian.has_potential or hamiltonian.has_random_lattice or max(lattice.size) == 1:
        return max(SITES_PER_MODE, lattice.sites)
    if hamiltonian.site_types.are_listed or len(set(hamiltonian.species)) > 1:
        return max(SITES_PER_MODE, lattice.sites_per_cell)
    return SITES_PER_MODE


def least_gap(run: Measured, missed_worms: float) -> float:
    """A low estimate of the energy of a particle or a hole.

    A mode of energy E adds 2 / E to the susceptibility of Q for each site that it lives on. Worms measure that, and
    their mean number may be too low by `missed_worms`.
    """
    if run.eta:
        response = run.series["order_parameter"].mean() / run.eta + missed_worms / (run.volume * run.eta**2)
    elif "order_susceptibility" in run.series:
        response = run.series["order_susceptibility"].mean()
    else:
        response = 0.0
    measured = 2 / (_sites_per_mode(run.hamiltonian) * response) if response > 0 else 0.0
    return float(max(measured, _classical_gap(run.ensemble)))


def dearest_step(hamiltonian: Hamiltonian) -> float:
    """Roughly, the most energy that one particle can cost."""
    site_types = hamiltonian.site_types
    on_site = float(np.abs(site_types.steps).max()) + 3 * sum(potential_sizes(hamiltonian).values())
    return on_site + hamiltonian.band + 2 * hamiltonian.eta * site_types.largest_element
