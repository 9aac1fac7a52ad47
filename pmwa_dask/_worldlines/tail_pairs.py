"""The pairs of a tail, as the kernels take them."""

import functools
import math

import numpy as np

from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._model.tails import Tail
from pmwa_dask._worldlines.kernels.alias import alias_table
from pmwa_dask._worldlines.kernels.tail_pairs import PAIR, TailPairs


@functools.lru_cache(maxsize=8)
def tail_pairs(tail: Tail, lattice: Lattice) -> TailPairs:
    strengths = tail.strengths
    pairs = np.empty(len(strengths), PAIR)
    for name, values in zip(PAIR.names or (), (*tail.sites.T, *tail.steps.T, np.sign(strengths)), strict=True):
        pairs[name] = values
    (nx, ny, nz), (wx, wy, wz) = lattice.size, np.multiply(lattice.size, lattice.periodic).tolist()
    total = math.fsum(np.abs(strengths)) * nx * ny * nz
    return TailPairs(pairs, alias_table(np.abs(strengths)), total, (nx, ny, nz), (wx, wy, wz), lattice.sites_per_cell)
