"""The wave in which a Hamiltonian's couplings would order the density."""

import functools
from collections.abc import Sequence

import numpy as np

from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._lattice.patch import cells_of
from pmwa_dask._lattice.signs import Signs, signs_for
from pmwa_dask._lattice.waves import Waves, wave_of
from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.hamiltonian import Hamiltonian

SEARCHED = 36  # harmonics along an axis, among which the couplings' lowest is sought


def _signs_that_satisfy(lattice: Lattice, bonds: Sequence[Bond]) -> Signs | None:
    return signs_for(lattice, [bond.rule(-1 if bond.repulsion > 0 else 1) for bond in bonds]) if bonds else None


@functools.lru_cache(maxsize=64)
def ordering_wave(hamiltonian: Hamiltonian) -> Waves | None:
    """The signs that satisfy every coupling; failing that, with one site a cell, the harmonic of least energy.

    With several sites, long-range couplings that frustrate the others are left out.
    """
    lattice = hamiltonian.lattice
    coupled = [bond for bond in hamiltonian.rough_bonds if bond.repulsion and not bond.is_on_site]
    if signs := _signs_that_satisfy(lattice, coupled) if coupled else hamiltonian.sublattices:
        return wave_of(signs)
    if not coupled or lattice.sites_per_cell > 1:
        signs = _signs_that_satisfy(lattice, [bond for bond in coupled if not bond.is_long_range])
        return wave_of(signs) if signs else None
    # From the highest, so that on an odd ring the next harmonic is not the mirror image of the one that is found.
    harmonics = [np.unique(-(-np.arange(SEARCHED) * cells // SEARCHED) % cells)[::-1] for cells in lattice.size]
    k = 2 * np.pi * cells_of(harmonics) / lattice.size
    energies = np.zeros(len(k)) + sum(b.repulsion * np.cos(k @ b.step) for b in hamiltonian.bonds if not b.is_on_site)
    for tail in hamiltonian.tails:
        couplings = np.zeros(lattice.size)
        np.add.at(couplings, tuple(tail.steps.T), tail.coupling * tail.strengths)
        energies += np.fft.fftn(couplings).real[np.ix_(*harmonics)].ravel()
    energies /= max(abs(bond.repulsion) for bond in coupled)
    return Waves.plane(lattice, k[[np.round(energies, 9).argmin()]])
