"""Offsets between cells and wave vectors: the axes of correlation functions."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._lattice.lattice import AXES, Cell, Lattice
from pmwa_dask._lattice.patch import Patch, cells_of
from pmwa_dask._lattice.signs import Signs
from pmwa_dask._ndarrays import Integers, Reals, Rows


def shape_within(lattice: Lattice, most: int | None) -> tuple[int, ...]:
    """That of `Offsets`, for a lattice of any size."""
    counts = (n if ring else 2 * n - 1 for n, ring in zip(lattice.size, lattice.periodic, strict=True))
    return *(count if most is None else min(count, 2 * most + 1) for count in counts), *(len(lattice.positions),) * 2


class Offsets:
    """An array by offset has L entries along a periodic axis, and 2L - 1 along an open one, negative ones last.

    Its last two axes are the sites of the cell at the far end and at the near end. With `most`, an axis keeps only
    the offsets up to that size, if there are others.
    """

    def __init__(self, lattice: Lattice, most: int | None = None) -> None:
        self.lattice, self.basis = lattice, len(lattice.positions)
        self.shape = shape_within(lattice, most)
        self.along = [
            np.arange(length) if ring and count == length else np.r_[0 : count // 2 + 1, -(count // 2) : 0]
            for count, length, ring in zip(self.shape, lattice.size, lattice.periodic, strict=False)
        ]

    def picked(self, cyclic: Reals) -> Reals:
        """From an array by time and by offset modulo its own lengths. Round a ring, offsets go the shorter way."""
        places = (
            np.where(ring & (2 * along > length), along - length, along) % period
            for along, length, ring, period in zip(
                self.along, self.lattice.size, self.lattice.periodic, cyclic.shape[1:], strict=False
            )
        )
        return cyclic[:, *np.ix_(*places)]

    @functools.cached_property
    def share(self) -> Reals:
        """For each offset, the part of all cells that have a partner there."""
        parts = [
            np.ones(len(along)) if ring else 1 - np.abs(along) / length
            for along, length, ring in zip(self.along, self.lattice.size, self.lattice.periodic, strict=True)
        ]
        return np.asarray(functools.reduce(np.multiply.outer, parts))[..., None, None]

    def products_of(self, signs: Signs) -> Integers:
        """For each offset, the product of these signs at its ends."""
        far = signs.of(np.stack(np.meshgrid(*self.along, indexing="ij"), axis=-1))[..., : self.basis]
        return np.asarray(np.multiply.outer(far, signs.in_cell[: self.basis]))

    @functools.cached_property
    def _phases(self) -> NDArray[np.complex128]:
        waves = 2 * np.pi * (self.lattice.cells() / self.lattice.size).reshape(*self.lattice.size, AXES)
        phases = np.exp(-1j * waves @ np.transpose(self.lattice.positions))
        return np.asarray(phases[..., :, None] * phases[..., None, :].conj())

    def waves(self, momenta: Rows) -> Reals:
        """[wave vector, axis]: in radians. Along a periodic axis each is the nearest harmonic."""
        given, size = np.pad(momenta, ((0, 0), (0, AXES - len(momenta[0])))), np.array(self.lattice.size)
        return np.asarray(2 * np.pi * np.where(self.lattice.periodic, np.rint(given * size) / size, given))

    def amplitudes(self, values: Reals, cells: Sequence[Integers], momenta: Rows) -> NDArray[np.complex128]:
        """[wave vector, first axis, ...]: the sum of values exp(-i k x) over the next three axes, which are `cells`."""
        found = []
        for k in self.waves(momenta):
            rest: Any = values
            for part, along in zip(k, cells, strict=True):
                rest = np.tensordot(rest, np.cos(part * along), (1, 0)) - 1j * np.tensordot(
                    rest, np.sin(part * along), (1, 0)
                )
            found.append(rest)
        return np.array(found)

    def in_cell(self, momenta: Rows) -> NDArray[np.complex128]:
        """[wave vector, site of the cell]: the phase exp(-i k x) of each site."""
        return np.asarray(np.exp(-1j * self.waves(momenta) @ np.transpose(self.lattice.positions)))

    def spectrum(self, correlation: NDArray[Any], momenta: Rows | None = None) -> Reals:
        """The sum over all pairs of sites with the phase exp(-i k r), for each site: at those k, or at all."""
        folded = correlation * self.share
        if momenta:
            sums, phases = self.amplitudes(folded[None], self.along, momenta)[:, 0], self.in_cell(momenta)
            return np.asarray(np.einsum("kab,ka,kb->k", sums, phases, phases.conj()).real / self.basis)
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

    def translations(self, places: Sequence[tuple[Cell, int]]) -> int:
        """How many keep all places inside the lattice."""
        extent = tuple(np.ptp([cell for cell, _ in places], axis=0).tolist())
        return self.lattice.count(extent) * self.lattice.sites_per_cell // self.basis

    def placements(self, places: Sequence[tuple[Cell, int]], patch: Patch | None = None) -> Integers:
        """[translation, place]: the sites, for those of them whose lowest corner is in the core of the patch."""
        lattice, per_cell, patch = self.lattice, self.lattice.sites_per_cell, patch or Patch.whole(self.lattice)
        moves, sites = map(np.array, zip(*places, strict=True))
        cells = cells_of(patch.core)[:, None, :] + (moves - moves.min(axis=0))
        cells = cells[((cells < lattice.size) | lattice.periodic).all(axis=(1, 2))]
        first = patch.numbers(cells)
        found = (first * per_cell + sites)[:, None] + np.arange(0, per_cell, self.basis)[:, None]
        return np.ascontiguousarray(found.reshape(-1, len(places)), np.int64)
