"""Rough densities of events from a product state: enough to size tiles and to predict memory and time."""

from typing import NamedTuple

import numpy as np

from pmwa_dask._mean_field.field import at_field
from pmwa_dask._mean_field.uniform import order_of, uniform_state
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.potential import potential_sizes
from pmwa_dask._model.tails import rough_terms
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._worldlines.on_the_fly import split_of
from pmwa_dask._worldlines.weights import diagonal_rate

HOPPING_FACTORS = 0.4  # the share of singlet projectors that are off-diagonal


class Densities(NamedTuple):
    """Numbers per site per unit time."""

    kinks: float
    worms: float
    vertices: float
    bounces: float = 0.0  # of a head on a leg, which cost nothing where no head goes


def _of_any_terms(hamiltonian: Hamiltonian) -> tuple[float, float]:
    """The kinks and the diagonal vertices, from the sizes of the terms alone."""
    site_types = hamiltonian.site_types
    of_tails = (term for tail in hamiltonian.tails for term in rough_terms(tail, hamiltonian.lattice))
    sizes = np.reshape([term.sizes(site_types) for term in (*hamiltonian.terms, *of_tails)], (-1, 2))
    amplitude, spread = sizes.sum(axis=0) * (1 - hamiltonian.dilution) / hamiltonian.lattice.sites_per_cell
    return float(amplitude) / 3, float(amplitude / 3 + 2 * spread / 3)


def _factors(hamiltonian: Hamiltonian) -> float:
    """Those of all vertices of products of singlet projectors. In a cold antiferromagnet, each projector is 2/3."""
    per_factor = 2 / 3 * (1 - hamiltonian.dilution) ** 2
    each = (q * len(factors) * per_factor ** len(factors) for q, factors in hamiltonian.singlet_products)
    return sum(each) / hamiltonian.lattice.sites_per_cell


def estimate_densities(simulation: Simulation) -> Densities:
    simulation = simulation.of_ensemble(at_field(simulation.ensemble))
    hamiltonian = simulation.hamiltonian
    types = hamiltonian.site_types.types
    occupied = 1 - hamiltonian.dilution
    amplitudes = [uniform_state(site, hamiltonian) for site in types]
    chances = [each**2 for each in amplitudes]
    order_by_type = occupied * np.array(list(map(order_of, types, amplitudes)))
    order = order_by_type[list(hamiltonian.site_types.of_sites)]

    hops = sum(abs(bond.hopping) * order[bond.site_a] * order[bond.site_b] for bond in hamiltonian.rough_bonds)
    kinks = float(hops / simulation.lattice.sites_per_cell / 2)
    worms = simulation.eta * float(order.mean())
    diagonal_cuts = occupied * simulation.eta
    splits = split_of(simulation)
    if simulation.update.takes_any_terms:
        off_diagonal, diagonal = _of_any_terms(hamiltonian)
        return Densities(off_diagonal, worms, off_diagonal + diagonal + worms + diagonal_cuts)
    vertices = diagonal_rate(hamiltonian, splits, chances) + kinks + worms + diagonal_cuts
    factors = _factors(hamiltonian)
    kinks, vertices = kinks + HOPPING_FACTORS * factors, vertices + factors
    couplings = (abs(tail.coupling) * np.abs(tail.strengths).sum() for tail in hamiltonian.tails)
    vertices += float(sum(couplings)) * ((hamiltonian.states - 1) / 2) ** 2 / simulation.lattice.sites_per_cell
    if splits is None:
        return Densities(kinks, worms, vertices)
    bounces = max(
        np.abs(np.diff(split.on_the_fly)) @ (own[1:] + own[:-1]) for split, own in zip(splits, chances, strict=True)
    )
    return Densities(kinks, worms, vertices, float(bounces) + sum(potential_sizes(hamiltonian).values()))
