"""A lattice as a unit cell with bonds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmwa_dask._job.job import Job

AXES = 3
"""Every lattice is padded to three axes; the unused ones have one cell."""

REACH = 1
"""A bond joins cells at most this far apart along each axis."""

Cell = tuple[int, ...]


class Bond(NamedTuple):
    """A bond between the ends a and b, each a site of a cell.

    Cells are offsets from the bond's *anchor*, the lowest corner of the box that holds both ends.
    """

    cell_a: Cell
    cell_b: Cell
    site_a: int = 0
    site_b: int = 0


_STEPS = {
    "chain": ((1, 0, 0),),
    "square": ((1, 0, 0), (0, 1, 0)),
    "triangular": ((1, 0, 0), (0, 1, 0), (1, 1, 0)),
    "cubic": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
}


@dataclass(frozen=True)
class Lattice:
    size: Cell
    periodic: tuple[bool, ...]
    bonds: tuple[Bond, ...]
    sites_per_cell: int = 1

    @classmethod
    def of(cls, job: Job) -> Lattice:
        size, boundary = job.lattice.size, job.lattice.boundary
        per_axis = (boundary,) * len(size) if isinstance(boundary, str) else boundary
        unused = AXES - len(size)
        return cls(
            size=size + (1,) * unused,
            periodic=tuple(word == "periodic" for word in per_axis) + (True,) * unused,
            bonds=tuple(Bond((0, 0, 0), step) for step in _STEPS[job.lattice.kind]),
        )

    @property
    def sites(self) -> int:
        return math.prod(self.size) * self.sites_per_cell

    @property
    def coordination(self) -> float:
        """Bonds at a site in the bulk."""
        return 2 * len(self.bonds) / self.sites_per_cell

    @property
    def bond_count(self) -> int:
        return sum(
            math.prod(
                length - (0 if ring else abs(a - b))
                for length, ring, a, b in zip(self.size, self.periodic, bond.cell_a, bond.cell_b, strict=True)
            )
            for bond in self.bonds
        )

    def site_pairs(self) -> list[tuple[int, int]]:
        """The two sites of every bond. Meant for small lattices."""
        pairs = []
        for anchor in np.ndindex(*self.size):
            for bond in self.bonds:
                ends = np.add(anchor, [bond.cell_a, bond.cell_b])
                if np.any((ends >= self.size) & ~np.array(self.periodic)):
                    continue
                a, b = np.ravel_multi_index(tuple(ends.T), self.size, mode="wrap") * self.sites_per_cell
                pairs.append((int(a) + bond.site_a, int(b) + bond.site_b))
        return pairs
