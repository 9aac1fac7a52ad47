"""The values that releases up to 0.3.0, with formats 1 to 3, got wrong: those from the paths of heads at eta = 0."""

import math

import numpy as np

from pmwa_dask._model.bonds import Bond, bond_energies
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.potential import potential_sizes

BIASED_PATHS = (
    "release 0.3.0 or an earlier one began this point, and with a potential or a weak hopping its heads could not "
    "reach every state; run it again in a new store, with --start-from to keep what was gained"
)
_WEAK_HOPPING = 12  # kinks' weights in the energy of one particle, from which the least weight was 16 times too small


def _has_weak_hopping(hamiltonian: Hamiltonian, bond: Bond) -> bool:
    """The least weight of a diagonal vertex was an eighth of a kink's, however large the others were."""
    site_types = hamiltonian.site_types
    sites = (bond.site_a, bond.site_b)
    ends = [site_types.types[site_types.number_at(site)] for site in sites]
    shares = [end.onsite / hamiltonian.coordination[site] for end, site in zip(ends, sites, strict=True)]
    energy = np.add.outer(shares[0], shares[1]) + bond_energies(ends[0], ends[1], bond.coupling, bond.table)
    one_particle = max(float(np.abs(np.diff(energy, axis=axis)).max()) for axis in range(2))
    kink = abs(bond.hopping) * math.prod(float(end.raising.max()) for end in ends)
    return one_particle > _WEAK_HOPPING * kink


def had_vanishing_weights(hamiltonian: Hamiltonian) -> bool:
    """Whether some diagonal vertex had so little weight that heads could not reach every state with two worms.

    That takes a bond with little or no hopping, or a potential. A trap's vertices vanished only at the cut-off nmax.
    """
    if hamiltonian.eta:
        return False
    potentials = potential_sizes(hamiltonian)
    if hamiltonian.site_types.past_cut_off is not None and hamiltonian.potential.trap > 0:
        del potentials["trap"]
    return any(potentials.values()) or any(_has_weak_hopping(hamiltonian, bond) for bond in hamiltonian.bonds)
