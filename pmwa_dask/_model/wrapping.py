"""What periodic axes do to a lattice: bonds that join the same sites twice, and orders that do not fit."""

import collections
import functools
import math
from typing import NamedTuple

import numpy as np

from pmwa_dask._lattice.lattice import AXES, Cell, Lattice
from pmwa_dask._lattice.patch import cells_of
from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._ndarrays import Integers, Reals

HARMONICS = 24  # along an axis, among which the wave of least energy is sought
LONGEST_PERIOD = 4  # in cells; a longer wave is taken to be incommensurate, and fits no size better than another
MOST_ELEMENTS = 2**23  # of the matrices and the phases in that search


class Doubled(NamedTuple):
    axes: tuple[int, ...]  # round which they go
    times: int  # the most bonds between two sites


def doubled_bonds(lattice: Lattice, bonds: list[Bond]) -> Doubled | None:
    """Whether several of these join the same two sites, by different ways round."""
    ways = collections.defaultdict(list)
    for bond in bonds:
        back = tuple(-step for step in bond.step)
        for start, end, step in (bond.site_a, bond.site_b, bond.step), (bond.site_b, bond.site_a, back):
            cell = tuple(x % n if ring else x for x, n, ring in zip(step, lattice.size, lattice.periodic, strict=True))
            ways[start, end, cell].append(step)
    if not (several := [steps for steps in ways.values() if len(steps) > 1]):
        return None
    axes = tuple(axis for axis in range(AXES) if any(len({step[axis] for step in steps}) > 1 for steps in several))
    return Doubled(axes, max(map(len, several)))


def _least_energies(lattice: Lattice, bonds: list[Bond], harmonics: Integers) -> Reals:
    """Of a density wave at each of these: the lowest eigenvalue of the couplings' Fourier transform."""
    matrices = np.zeros((len(harmonics), lattice.sites_per_cell, lattice.sites_per_cell), complex)
    for bond in bonds:
        matrices[:, bond.site_a, bond.site_b] += bond.repulsion * np.exp(2j * np.pi * harmonics @ bond.step / HARMONICS)
    lowest = np.linalg.eigvalsh(matrices + matrices.conj().swapaxes(1, 2))[:, 0]
    return np.asarray(lowest / max(abs(bond.repulsion) for bond in bonds))


@functools.lru_cache(maxsize=64)
def unfitting_period(hamiltonian: Hamiltonian) -> Cell | None:
    """In cells along each axis, that of the order which the couplings favour, if no such order fits the lattice.

    An axis that is open, or has one cell, has the period 1.
    """
    lattice, rings = hamiltonian.lattice, np.array(hamiltonian.lattice.rings)
    bonds = [bond for bond in hamiltonian.rough_bonds if bond.repulsion and not bond.is_on_site]
    if not (bonds and rings.any()) or hamiltonian.spread > 1:  # couplings of random sign favour no wave
        return None
    harmonics = cells_of([np.arange(HARMONICS if cells > 1 else 1) for cells in lattice.size])
    if len(harmonics) * max(lattice.sites_per_cell**2, len(bonds)) > MOST_ELEMENTS:
        return None
    energies = _least_energies(lattice, bonds, harmonics)
    periods = np.where(rings, HARMONICS // np.gcd(harmonics[energies < energies.min() + 1e-9], HARMONICS), 1)
    if (np.array(lattice.size) % periods == 0).all(axis=1).any():
        return None
    shortest = min(map(tuple, periods.tolist()), key=lambda period: (max(period), math.prod(period)))
    return shortest if max(shortest) <= LONGEST_PERIOD else None
