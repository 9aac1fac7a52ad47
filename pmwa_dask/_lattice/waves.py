"""Plane waves on a lattice."""

from typing import NamedTuple

import numpy as np

from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._lattice.signs import Signs
from pmwa_dask._ndarrays import Complexes, Reals


class Waves(NamedTuple):
    """Each gives a site the phase exp(-i k x) of its cell, times that of its place in the cell."""

    k: Reals  # [wave, axis], in radians for each cell
    in_cell: Complexes  # [wave, site of the cell]

    @classmethod
    def plane(cls, lattice: Lattice, k: Reals) -> "Waves":
        positions = np.resize(lattice.positions, (lattice.sites_per_cell, 3))
        return cls(np.ascontiguousarray(k, float), np.exp(-1j * k @ positions.T))

    def times(self, other: "Waves") -> "Waves":
        return Waves(self.k + other.k, self.in_cell * other.in_cell)

    def on_sites(self, lattice: Lattice) -> Complexes:
        """[wave, site]. Meant for small lattices."""
        return np.reshape(
            np.exp(-1j * self.k @ lattice.cells().T)[..., None] * self.in_cell[:, None], (len(self.k), -1)
        )


def wave_of(signs: Signs) -> Waves:
    return Waves(np.pi * np.array([signs.alternates], float), np.array([signs.in_cell], complex))
