"""Offsets between cells and wave vectors: the axes of correlation functions."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._ndarrays import Integers, Reals
from pmwa_dask._physics.lattice import AXES, Cell, Lattice


class Offsets:
    """An array by offset has L entries along a periodic axis, and 2L - 1 along an open one, negative ones last.

    Its last two axes are the sites of the cell at the far end and at the near end.
    """

    def __init__(self, lattice: Lattice) -> None:
        self.lattice, self.basis = lattice, len(lattice.positions)
        self.along = [
            np.arange(length) if ring else np.r_[0:length, 1 - length : 0]
            for length, ring in zip(lattice.size, lattice.periodic, strict=True)
        ]
        self.shape = (*map(len, self.along), self.basis, self.basis)

    @functools.cached_property
    def share(self) -> Reals:
        """For each offset, the part of all cells that have a partner there."""
        parts = [
            np.ones(length) if ring else 1 - np.abs(along) / length
            for along, length, ring in zip(self.along, self.lattice.size, self.lattice.periodic, strict=True)
        ]
        return np.asarray(functools.reduce(np.multiply.outer, parts))[..., None, None]

    @functools.cached_property
    def signs(self) -> Integers:
        """For each offset, the product of the rotation's signs at its ends."""
        assert self.lattice.rotation is not None
        far = self.lattice.rotation.of(np.stack(np.meshgrid(*self.along, indexing="ij"), axis=-1))[..., : self.basis]
        return np.asarray(np.multiply.outer(far, self.lattice.rotation.in_cell[: self.basis]))

    @functools.cached_property
    def _phases(self) -> NDArray[np.complex128]:
        waves = 2 * np.pi * (self.lattice.cells() / self.lattice.size).reshape(*self.lattice.size, AXES)
        phases = np.exp(-1j * waves @ np.transpose(self.lattice.positions))
        return np.asarray(phases[..., :, None] * phases[..., None, :].conj())

    def spectrum(self, correlation: Reals) -> Reals:
        """The sum over all pairs of sites with the phase cos(k r), over the number of sites."""
        folded = correlation * self.share
        for axis, length in enumerate(self.lattice.size):
            if self.shape[axis] > length:
                forward, back = np.split(folded, [length], axis)
                folded = forward + np.insert(back, 0, 0.0, axis)
        transform = np.fft.fftn(folded, axes=range(AXES))
        return np.asarray((transform * self._phases if self.basis > 1 else transform).real.sum((-2, -1)) / self.basis)

    def split(self, offset: Cell) -> tuple[Cell, int]:
        """A correlator's offset as a cell and a site of it."""
        axes = self.lattice.axes
        return (*offset[:axes], 0, 0)[:AXES], (*offset, 0)[axes]

    def placements(self, places: Sequence[tuple[Cell, int]]) -> Integers:
        """[translation, place]: the sites, for each translation that keeps all places inside the lattice."""
        lattice, per_cell = self.lattice, self.lattice.sites_per_cell
        moves, sites = map(np.array, zip(*places, strict=True))
        cells = lattice.cells()[:, None, :] + (moves - moves.min(axis=0))
        cells = cells[((cells < lattice.size) | lattice.periodic).all(axis=(1, 2))]
        first = np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), lattice.size, mode="wrap")
        found = (first * per_cell + sites)[:, None] + np.arange(0, per_cell, self.basis)[:, None]
        return np.ascontiguousarray(found.reshape(-1, len(places)), np.int64)
