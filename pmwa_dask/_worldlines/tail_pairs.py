"""The diagonal part of a Hamiltonian's tails, as the kernels take it."""

import functools
import math

import numpy as np

from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.tails import Tail
from pmwa_dask._worldlines.kernels.alias import alias_table
from pmwa_dask._worldlines.kernels.tail_pairs import PAIR, TailPairs

STRATA = 1.0  # for each unit of action that the pairs can have. The noise then adds about as much as the kinks' own.
LEAST_STRATA = 8


@functools.lru_cache(maxsize=8)
def tail_pairs(tail: Tail, lattice: Lattice) -> TailPairs:
    couplings = tail.coupling * tail.strengths
    pairs = np.empty(len(couplings), PAIR)
    for name, values in zip(PAIR.names or (), (*tail.sites.T, *tail.steps.T, np.sign(couplings)), strict=True):
        pairs[name] = values
    (nx, ny, nz), (wx, wy, wz) = lattice.size, np.multiply(lattice.size, lattice.periodic).tolist()
    total = math.fsum(np.abs(couplings)) * nx * ny * nz
    return TailPairs(pairs, alias_table(np.abs(couplings)), total, (nx, ny, nz), (wx, wy, wz), lattice.sites_per_cell)


def strata_for(hamiltonian: Hamiltonian, pairs: TailPairs, duration: float) -> int:
    """For the energy of a slab of time."""
    largest = ((hamiltonian.states - 1) / 2) ** 2
    return max(LEAST_STRATA, math.ceil(STRATA * pairs.total * largest * duration))
