"""What the terms of a Hamiltonian say of the barriers that could hold a chain."""

from collections.abc import Sequence

from pmwa_dask._lattice.signs import signs_for
from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.potential import potential_range

COLD = 2.0  # beta times the energy that a site's bonds can have
WEAK_HOPPING = 3 / 4  # a coupling above this part of twice the hopping holds its sites


def is_uniform(hamiltonian: Hamiltonian) -> bool:
    """Whether a smaller lattice has the same physics. With disorder it is another sample, and a graph has none."""
    return not hamiltonian.is_random and hamiltonian.potential.listed is None and max(hamiltonian.lattice.size) > 1


def frustrate(bonds: Sequence[Bond], hamiltonian: Hamiltonian) -> bool:
    """Whether some couplings outweigh their hopping, and no straight worldlines are known that suit them all."""
    couplings = [bond.coupling for bond in bonds]
    if max(couplings) <= 0:
        return False
    if hamiltonian.tails:  # they also join the sites of one sublattice
        rules = [bond.rule(-1 if bond.coupling > 0 else 1) for bond in bonds if bond.coupling]
        if signs_for(hamiltonian.lattice, rules):
            return False
    elif hamiltonian.sublattices is not None and min(couplings) >= 0:
        return False
    return any(abs(bond.coupling) / 2 > WEAK_HOPPING * abs(bond.hopping) for bond in bonds)


def is_ising_like(ensemble: Ensemble) -> bool:
    """Whether some term holds its sites in their states more firmly than hops or the temperature shake them."""
    hamiltonian = ensemble.hamiltonian
    is_cold = ensemble.beta * hamiltonian.band > COLD
    bonds = hamiltonian.rough_bonds
    by_bonds = any(bond.has_table or abs(bond.coupling) > 2 * abs(bond.hopping) for bond in bonds)
    by_others = any(len(term.sites) > 1 and diagonal > moves for term, moves, diagonal in hamiltonian.other_sizes)
    return is_cold and (by_bonds or by_others)


def may_be_glassy(ensemble: Ensemble) -> bool:
    """Then any part of the lattice may have traps of its own."""
    return not is_uniform(ensemble.hamiltonian) and is_ising_like(ensemble)


def opposed_energy(ensemble: Ensemble) -> float:
    """Roughly, the most that a site's terms can cancel of each other. A head must beat them one at a time."""
    if not may_be_glassy(ensemble):
        return 0.0
    hamiltonian = ensemble.hamiltonian
    if hamiltonian.spread > 1 or frustrate(hamiltonian.rough_bonds, hamiltonian):  # a wide spread gives random signs
        return hamiltonian.band / 2
    return min(hamiltonian.band / 2, max(map(abs, potential_range(hamiltonian))))
