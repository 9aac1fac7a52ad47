"""The field at which an ensemble that asks for a filling is swept, and a first guess at it."""

import functools
import math

import numpy as np

from pmwa_dask._lattice.lattice import AXES, Lattice
from pmwa_dask._mean_field.uniform import uniform_energies
from pmwa_dask._model.disorder import site_census
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.filling import densities_of
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.potential import potential_of
from pmwa_dask._model.site_types import SiteType
from pmwa_dask._model.symmetry import particle_fields, swaps_particles
from pmwa_dask._ndarrays import Integers, Reals

SAMPLED_CELLS = 4096
LEVELS = 32
NEAR = 1e-3  # in the density
HALVINGS = 16


@functools.lru_cache(maxsize=16)
def symmetric_field(ensemble: Ensemble) -> float | None:
    """The field, if a symmetry shows it to give the wanted density exactly."""
    hamiltonian = ensemble.hamiltonian
    if ensemble.wanted_density != densities_of(hamiltonian).middle:
        return None
    field = hamiltonian.field + float(particle_fields(hamiltonian).mean())
    return field if swaps_particles(ensemble.with_field(field)) else None


def sampled_cells(lattice: Lattice) -> Integers:
    """All, or a fixed random sample of a large lattice."""
    if math.prod(lattice.size) <= SAMPLED_CELLS:
        return lattice.cells()
    return np.random.default_rng(0).integers(lattice.size, size=(SAMPLED_CELLS, AXES))


def _levels(hamiltonian: Hamiltonian) -> Reals:
    """Values of the potential that stand for equal shares of the sites."""
    if (potential := potential_of(hamiltonian)) is None:
        return np.zeros(1)
    return np.quantile(potential(sampled_cells(hamiltonian.lattice)), (np.arange(LEVELS) + 0.5) / LEVELS)


def _least_energies(hamiltonian: Hamiltonian, site: SiteType) -> tuple[Reals, Reals]:
    """Of the uniform states at each density, and those densities."""
    energies, densities = uniform_energies(site, hamiltonian)
    order = np.lexsort((energies, np.rint(densities / NEAR / 4)))
    least = order[np.unique(np.rint(densities[order] / NEAR / 4), return_index=True)[1]]
    return energies[least], densities[least]


@functools.lru_cache(maxsize=64)
def first_field(ensemble: Ensemble) -> float:
    """From uniform mean fields at each level of the potential. On a plateau of the density, it is the middle."""
    if (known := symmetric_field(ensemble)) is not None:
        return known
    hamiltonian, wanted = ensemble.hamiltonian, ensemble.wanted_density
    assert wanted is not None
    levels, span = _levels(hamiltonian), densities_of(hamiltonian)
    candidates = [_least_energies(hamiltonian, site) for site in hamiltonian.site_types.types]
    shares = np.bincount(hamiltonian.site_types.of_sites, site_census(hamiltonian).counts) / ensemble.lattice.sites
    reach = 1 + 4 * max(np.ptp(energies) for energies, _ in candidates) + np.abs(levels).max()

    def field_for(density: float) -> float:
        shift = 0.0
        for halving in range(1, HALVINGS + 1):
            found = shares @ [n[(e + np.outer(levels - shift, n)).argmin(axis=1)].mean() for e, n in candidates]
            shift += math.copysign(reach / 2**halving, density - found)
        return shift

    ends = np.clip([wanted - NEAR, wanted + NEAR], span.low + NEAR / 2, span.high - NEAR / 2)
    return float(f"{hamiltonian.field + (field_for(ends[0]) + field_for(ends[1])) / 2:.6g}")


def at_field(ensemble: Ensemble, field: float | None = None) -> Ensemble:
    """With that field, by default the first guess. One that asks for no filling has its own."""
    if ensemble.wanted_density is None:
        return ensemble
    return ensemble.with_field(first_field(ensemble) if field is None else field)
