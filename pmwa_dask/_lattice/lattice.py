"""A lattice: a box of unit cells, each with the same sites."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pmwa_dask._ndarrays import Integers, Reals, Rows, Truths

AXES = 3
"""Every lattice is padded to three axes; the unused ones have one cell."""
LETTERS = "xyz"

Cell = tuple[int, ...]
ORIGIN: Cell = (0,) * AXES


@dataclass(frozen=True)
class Lattice:
    size: Cell
    periodic: tuple[bool, ...]
    axes: int  # those that are used
    sites_per_cell: int
    positions: Rows  # of the sites, in cells. A cell may hold several repeats of this basis.
    vectors: Rows | None = None  # Cartesian, one for each axis that is used; by default orthonormal
    name: str = "custom"  # that of a built-in lattice, whose symmetries are known

    @property
    def shape(self) -> Cell:
        """The cells along each axis that is used."""
        return self.size[: self.axes]

    @property
    def sites(self) -> int:
        """With the vacancies."""
        return math.prod(self.size) * self.sites_per_cell

    @property
    def rings(self) -> tuple[bool, ...]:
        """For each axis, whether it is periodic and has more than one cell."""
        return tuple(periodic and cells > 1 for periodic, cells in zip(self.periodic, self.size, strict=True))

    @property
    def basis_vectors(self) -> Reals:
        return np.eye(self.axes) if self.vectors is None else np.array(self.vectors)

    def cells(self) -> Integers:
        """The coordinates of every cell, in C order."""
        return np.asarray(np.indices(self.size).reshape(AXES, -1).T)

    def count(self, step: Cell) -> int:
        """How many cells have a partner at that offset."""
        return math.prod(
            cells if periodic else cells - abs(along)
            for cells, periodic, along in zip(self.size, self.periodic, step, strict=True)
        )

    def translated(self, offsets: Sequence[Cell], anchors: Integers) -> tuple[Integers, Truths]:
        """The cells at these offsets, by anchor and offset; and by anchor, whether no open edge lies among them."""
        cells = anchors[:, None, :] + np.array(offsets)
        return cells % self.size, ((cells < self.size) | self.periodic).all(axis=(1, 2))
