"""Exact means of a model with no hopping and no source, on lattices that are too large to diagonalise.

Sites are added in their order, and each is summed over as soon as all its neighbours are there. The cost is
exponential in the width of the lattice alone.
"""

import numpy as np

from pmwa_dask import Job
from pmwa_dask._job.kinds import spoken
from pmwa_dask._model.disorder import site_pairs
from pmwa_dask._model.potential import site_potential


def _along(values: np.ndarray, site: int, front: list[int]) -> np.ndarray:
    return values.reshape([-1 if each == site else 1 for each in front])


def classical_means(job: Job) -> dict[str, float]:
    """The energy, the density and their responses, under the names that the job's results have."""
    hamiltonian = job._hamiltonian
    lattice = hamiltonian.lattice
    beta = job.run.beta
    if hamiltonian.hopping or job.run.eta or hamiltonian.dilution:
        raise ValueError("elimination takes no hopping, no source and no vacancies")
    pairs = site_pairs(hamiltonian)
    potential = site_potential(hamiltonian)
    fields = np.zeros(lattice.sites) if potential is None else potential.ravel()
    last_needed = [max([site, *(max(a, b) for a, b, _ in pairs if site in (a, b))]) for site in range(lattice.sites)]

    # For each state of the sites in `front`: the logarithm of its weight, and the means and variances of the totals.
    front: list[int] = []
    log_weight, means, variances = np.zeros(()), np.zeros(2), np.zeros(2)
    for site in range(lattice.sites):
        front.append(site)
        site_type = hamiltonian.site_types.at(site % lattice.sites_per_cell)
        energy = _along(site_type.onsite + fields[site] * site_type.values, site, front)
        for a, b, bond in pairs:
            if max(a, b) == site:
                states_a, states_b = map(np.arange, hamiltonian.energies(bond).shape)
                energy = energy + hamiltonian.energies(bond)[_along(states_a, a, front), _along(states_b, b, front)]
        log_weight = log_weight[..., None] - beta * energy
        added = np.stack(np.broadcast_arrays(energy, _along(site_type.values, site, front)), axis=-1)
        means, variances = means[..., None, :] + added, variances[..., None, :]
        for done in [each for each in front if last_needed[each] <= site]:
            axis = front.index(done)
            front.remove(done)
            total = np.logaddexp.reduce(log_weight, axis=axis, keepdims=True)
            chances = np.exp(log_weight - total)[..., None]
            merged = (chances * means).sum(axis=axis, keepdims=True)
            variances = (chances * (variances + (means - merged) ** 2)).sum(axis=axis)
            log_weight, means = total.squeeze(axis), merged.squeeze(axis)
    totals = {
        "energy": means[0],
        "density": means[1],
        "specific_heat": beta**2 * variances[0],
        "compressibility": beta * variances[1],
    }
    return {spoken(name, job.model.kind): float(total / lattice.sites) for name, total in totals.items()}
