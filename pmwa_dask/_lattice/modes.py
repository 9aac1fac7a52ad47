"""The long waves of a periodic lattice, sorted into shells by the size of their wave vector."""

import functools
import math
from typing import Final

import numpy as np

from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._ndarrays import Integers

LARGEST_K: Final = 1.5  # in the length of the shortest basis vector; a pattern of period four has its peak just above
SHELLS: Final = 24  # k falls by a factor of two with every second one
MOST_MODES: Final = 4096


def _harmonics(most: int, dense: int) -> Integers:
    """From 0: all up to `dense`, and then half as many in each octave."""
    every = np.arange(most + 1)
    return np.asarray(every[every % 2 ** np.ceil(np.log2(np.maximum(every, dense) / dense)).astype(int) == 0])


class Modes:
    """They are a product of some harmonics of each axis, so a transform is one product of matrices for each."""

    def __init__(self, lattice: Lattice) -> None:
        axes = lattice.axes
        self.vectors = lattice.basis_vectors
        lengths = np.linalg.norm(self.vectors, axis=1)
        self.vectors, size = self.vectors / lengths.min(), np.array(lattice.size[:axes])
        most = np.minimum(LARGEST_K * size * lengths / lengths.min() / (2 * np.pi), (size - 1) // 2).astype(int)
        for dense in range(min(max(most.max(), 2), MOST_MODES), 1, -1):
            halves = [_harmonics(count, dense) for count in most]
            along = [np.r_[half, -half[:0:-1]] for half in halves[:-1]] + halves[-1:]  # -k gives the same as k
            if math.prod(map(len, along)) <= MOST_MODES:
                break
        self.along = [2 * np.pi * harmonics / cells for harmonics, cells in zip(along, size, strict=True)]
        in_cells = np.stack(np.meshgrid(*self.along, indexing="ij"), axis=-1).reshape(-1, axes)
        self.k = in_cells @ np.linalg.pinv(self.vectors).T
        self.squares = (self.k**2).sum(axis=1)
        shell = np.floor(np.log2(LARGEST_K**2 / np.maximum(self.squares, 1e-300)))
        self.shells = [np.flatnonzero(shell == number) for number in range(SHELLS)]


modes_of = functools.lru_cache(maxsize=8)(Modes)
