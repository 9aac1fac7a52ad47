"""A patch: a box of cells whose correlations are computed in one place, with a margin of the cells that they reach."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pmwa_dask._lattice.lattice import AXES, Cell, Lattice
from pmwa_dask._ndarrays import Integers


def cells_of(along: Sequence[Integers]) -> Integers:
    """Every combination of these coordinates, in C order."""
    return np.stack(np.meshgrid(*along, indexing="ij"), axis=-1).reshape(-1, AXES)


class Patch:
    """It *holds* its core and margin, and numbers those cells in C order. The box may wrap round the lattice."""

    def __init__(self, lattice: Lattice, corner: Cell, widths: Cell, margins: Cell) -> None:
        self.lattice, self.corner, self.widths = lattice, corner, widths
        self.margins = tuple(
            min(margin, n - 1) if width < n else 0
            for margin, width, n in zip(margins, widths, lattice.size, strict=True)
        )
        self.core = [(low + np.arange(width)) % n for low, width, n in zip(corner, widths, lattice.size, strict=True)]
        self.held = [np.unique(self.padded(axis) % length) for axis, length in enumerate(lattice.size)]
        self.sites = math.prod(map(len, self.held)) * lattice.sites_per_cell

    @classmethod
    def whole(cls, lattice: Lattice) -> Patch:
        return cls(lattice, (0,) * AXES, lattice.size, (0,) * AXES)

    def padded(self, axis: int) -> Integers:
        """The coordinates of core and margin in order, before they wrap."""
        return self.corner[axis] + np.arange(-self.margins[axis], self.widths[axis] + self.margins[axis])

    def positions(self, axis: int, coordinates: Integers) -> Integers:
        """Among those that it holds along an axis, or -1."""
        held, wrapped = self.held[axis], coordinates % self.lattice.size[axis]
        found = held.searchsorted(wrapped) % len(held)
        return np.where(held[found] == wrapped, found, -1)

    def numbers(self, cells: Integers) -> Integers:
        """Of cells that it holds, from their coordinates along the last axis."""
        positions = tuple(self.positions(axis, cells[..., axis]) for axis in range(AXES))
        return np.asarray(np.ravel_multi_index(positions, tuple(map(len, self.held))))
