"""The field at which an ensemble that asks for a filling is swept, and a first guess at it."""

import dataclasses
import functools
import math

import numpy as np

from pmwa_dask._lattice.lattice import AXES, Lattice
from pmwa_dask._mean_field.uniform import uniform_energies, uniform_state
from pmwa_dask._model.disorder import site_census
from pmwa_dask._model.ensemble import Ensemble, Field
from pmwa_dask._model.filling import Group, densities_of
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.potential import potential_of
from pmwa_dask._model.site_types import SiteType
from pmwa_dask._model.symmetry import allows_half_filling, particle_fields, swaps_particles
from pmwa_dask._ndarrays import Integers, Reals

SAMPLED_CELLS = 4096
LEVELS = 32
NEAR = 1e-3  # in the density
HALVINGS = 16


@functools.lru_cache(maxsize=16)
def symmetric_field(ensemble: Ensemble) -> float | None:
    """The field, if a symmetry shows it to give the wanted density exactly."""
    hamiltonian = ensemble.hamiltonian
    if not (ensemble.wanted_densities and allows_half_filling(ensemble)):
        return None
    field = hamiltonian.field + float(particle_fields(hamiltonian).mean())
    return field if swaps_particles(ensemble.with_field(field)) else None


def sampled_cells(lattice: Lattice) -> Integers:
    """All, or a fixed random sample of a large lattice."""
    if math.prod(lattice.size) <= SAMPLED_CELLS:
        return lattice.cells()
    return np.random.default_rng(0).integers(lattice.size, size=(SAMPLED_CELLS, AXES))


def _levels(hamiltonian: Hamiltonian, sites: Group) -> Reals:
    """Values of the potential that stand for equal shares of those sites."""
    if (potential := potential_of(hamiltonian)) is None:
        return np.zeros(1)
    return np.quantile(potential(sampled_cells(hamiltonian.lattice))[:, sites], (np.arange(LEVELS) + 0.5) / LEVELS)


def _as_if_alone(hamiltonian: Hamiltonian, sites: Group) -> Hamiltonian:
    """With only the terms among those sites, scaled so that their mean over the cell is that over those sites."""
    if (scale := hamiltonian.lattice.sites_per_cell / len(sites)) == 1:
        return hamiltonian
    within = set(sites)
    own = (term for term in hamiltonian.terms if within.issuperset(site.number for site in term.sites))
    return dataclasses.replace(hamiltonian, terms=tuple(term.times(scale) for term in own))


def _from_other_species(ensemble: Ensemble, sites: Group) -> float:
    """What their mean densities add to the cost of a particle on those sites."""
    hamiltonian, within = ensemble.hamiltonian, set(sites)
    densities = hamiltonian.site_types.by_site(lambda site: uniform_state(site, hamiltonian) ** 2 @ site.values)
    for group, density in ensemble.wanted_densities.items():
        np.put(densities, group, density * hamiltonian.lattice.sites_per_cell / len(group))
    ends = ((bond, own, other) for bond in hamiltonian.bonds for own, other in (bond.sites, bond.sites[::-1]))
    costs = (bond.repulsion * densities[other] for bond, own, other in ends if own in within and other not in within)
    return float(sum(costs)) / len(sites)


def _least_energies(hamiltonian: Hamiltonian, site: SiteType) -> tuple[Reals, Reals]:
    """Of the uniform states at each density, and those densities."""
    energies, densities = uniform_energies(site, hamiltonian)
    order = np.lexsort((energies, np.rint(densities / NEAR / 4)))
    least = order[np.unique(np.rint(densities[order] / NEAR / 4), return_index=True)[1]]
    return energies[least], densities[least]


@functools.lru_cache(maxsize=64)
def first_field(ensemble: Ensemble, group: int = 0) -> float:
    """From uniform mean fields at each level of the potential. On a plateau of the density, it is the middle."""
    if (known := symmetric_field(ensemble)) is not None:
        return known
    hamiltonian, types = ensemble.hamiltonian, ensemble.hamiltonian.site_types
    sites, wanted = list(ensemble.wanted_densities.items())[group]
    levels, span, alone = (
        _levels(hamiltonian, sites),
        densities_of(hamiltonian, sites),
        _as_if_alone(hamiltonian, sites),
    )
    candidates = [_least_energies(alone, site) for site in types.types]
    counts = site_census(hamiltonian).counts.take(sites)
    shares = np.bincount(np.take(types.of_sites, sites), counts, len(candidates)) / ensemble.lattice.sites
    reach = 1 + 4 * max(np.ptp(energies) for energies, _ in candidates) + np.abs(levels).max()

    def field_for(density: float) -> float:
        shift = 0.0
        for halving in range(1, HALVINGS + 1):
            found = shares @ [n[(e + np.outer(levels - shift, n)).argmin(axis=1)].mean() for e, n in candidates]
            shift += math.copysign(reach / 2**halving, density - found)
        return shift

    ends = np.clip([wanted - NEAR, wanted + NEAR], span.low + NEAR / 2, span.high - NEAR / 2)
    shift = (field_for(ends[0]) + field_for(ends[1])) / 2 + _from_other_species(ensemble, sites)
    return float(f"{hamiltonian.field + shift:.6g}")


def first_fields(ensemble: Ensemble) -> list[float]:
    return [first_field(ensemble, group) for group in range(len(ensemble.wanted_densities))]


def at_field(ensemble: Ensemble, field: Field | None = None) -> Ensemble:
    """With that field, by default the first guess. One that asks for no filling has its own."""
    if not ensemble.wanted_densities:
        return ensemble
    return ensemble.with_field(first_fields(ensemble) if field is None else field)
