"""A lattice as a unit cell with bonds, each with its couplings."""

from __future__ import annotations

import collections
import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmwa_dask._later import CellBond, Job, Rows
from pmwa_dask._ndarrays import Integers

AXES = 3
"""Every lattice is padded to three axes; the unused ones have one cell."""
LETTERS = "xyz"

Cell = tuple[int, ...]


class Bond(NamedTuple):
    """A bond between the ends a and b, each a site of a cell.

    Cells are offsets from the bond's *anchor*, the lowest corner of the box that holds both ends.
    """

    cell_a: Cell
    cell_b: Cell
    site_a: int
    site_b: int
    hopping: float  # t, or -Jxy / 2
    coupling: float  # V, or Jz

    @property
    def step(self) -> Cell:
        return tuple(b - a for a, b in zip(self.cell_a, self.cell_b, strict=True))


class Signs(NamedTuple):
    """A sign for each site: that of its place in the cell, flipped by each step along an axis that alternates."""

    alternates: Cell
    in_cell: tuple[int, ...]

    def of(self, cells: Integers) -> Integers:
        """[..., site of the cell], from coordinates along the last axis."""
        return np.asarray(np.multiply.outer(1 - 2 * (cells @ self.alternates % 2), self.in_cell))

    def total(self, size: Cell) -> int:
        return sum(self.in_cell) * math.prod(
            n % 2 if flips else n for n, flips in zip(size, self.alternates, strict=True)
        )

    @property
    def uniform(self) -> bool:
        return not any(self.alternates) and min(self.in_cell) > 0


def _bond(job: Job, given: CellBond) -> Bond:
    keys = vars(job.model) | dict(given.couplings)
    (hopping, coupling), step, scale = job._kind.bond(keys), (*given.offset, 0, 0)[:AXES], keys.get("scale", 1.0)
    ends = tuple(max(-x, 0) for x in step), tuple(max(x, 0) for x in step)
    return Bond(*ends, given.start, given.end, scale * hopping, scale * coupling)


@dataclass(frozen=True)
class Lattice:
    size: Cell
    periodic: tuple[bool, ...]
    bonds: tuple[Bond, ...]
    sites_per_cell: int
    positions: Rows  # of the sites that differ, in cells

    @staticmethod
    @functools.lru_cache(maxsize=64)
    def of(job: Job) -> Lattice:
        size, boundary, cell = job.lattice.size, job.lattice.boundary, job.lattice._cell
        per_axis = (boundary,) * len(size) if isinstance(boundary, str) else boundary
        unused = AXES - len(size)
        return Lattice(
            size=size + (1,) * unused,
            periodic=tuple(word == "periodic" for word in per_axis) + (True,) * unused,
            bonds=tuple(_bond(job, bond) for bond in cell.bonds),
            sites_per_cell=len(cell.sites),
            positions=tuple(position + (0.0,) * unused for position in cell.sites),
        )

    @property
    def sites(self) -> int:
        return math.prod(self.size) * self.sites_per_cell

    @cached_property
    def axes(self) -> int:
        """Those that the job names."""
        return sum(length > 1 for length in self.size)

    @cached_property
    def reach(self) -> Cell:
        """For each axis, the most cells that a bond spans, and at least 1."""
        return tuple(max(1, *(abs(bond.step[axis]) for bond in self.bonds)) for axis in range(AXES))

    @cached_property
    def coordination(self) -> dict[int, int]:
        """Bonds at each site of a cell in the bulk."""
        return collections.Counter(site for bond in self.bonds for site in (bond.site_a, bond.site_b))

    @cached_property
    def hopping(self) -> float:
        """The largest."""
        return max(abs(bond.hopping) for bond in self.bonds)

    @cached_property
    def steps(self) -> Integers:
        """For each site of a cell and then each bond, the cells from end a to end b."""
        return np.array([(0,) * AXES] * self.sites_per_cell + [bond.step for bond in self.bonds])

    def count(self, bond: Bond) -> int:
        """How many such bonds there are."""
        return math.prod(
            n - (0 if ring else abs(x)) for n, ring, x in zip(self.size, self.periodic, bond.step, strict=True)
        )

    def cells(self) -> Integers:
        """The coordinates of every cell, in C order."""
        return np.asarray(np.indices(self.size).reshape(AXES, -1).T)

    def signs_for(self, rules: Sequence[tuple[Bond, int]]) -> Signs | None:
        """Signs whose product at the ends of each of these bonds is as given, if there are any."""
        may_alternate = [not ring or length % 2 == 0 for length, ring in zip(self.size, self.periodic, strict=True)]
        for alternates in itertools.product(*(range(1 + may) for may in may_alternate)):
            links = collections.defaultdict(list)
            for bond, product in rules:
                relative = product * (1 - 2 * (int(np.dot(bond.step, alternates)) % 2))
                links[bond.site_a].append((bond.site_b, relative))
                links[bond.site_b].append((bond.site_a, relative))
            signs = [0] * self.sites_per_cell
            for first in range(self.sites_per_cell):
                waiting = [(first, 1)]
                while waiting:
                    site, sign = waiting.pop()
                    if not signs[site]:
                        signs[site] = sign
                        waiting += [(other, sign * relative) for other, relative in links[site]]
            if all(signs[site] * relative == signs[other] for site in links for other, relative in links[site]):
                return Signs(alternates, tuple(signs))
        return None

    @cached_property
    def sublattices(self) -> Signs | None:
        """None unless the lattice is bipartite."""
        return self.signs_for([(bond, -1) for bond in self.bonds])

    @cached_property
    def rotation(self) -> Signs | None:
        """The signs of b that make every hopping positive. Without any, there is a sign problem."""
        return self.signs_for([(bond, 1 if bond.hopping > 0 else -1) for bond in self.bonds if bond.hopping])

    def site_pairs(self) -> list[tuple[int, int, Bond]]:
        """The two sites of every bond. Meant for small lattices."""
        pairs = []
        for anchor in np.ndindex(*self.size):
            for bond in self.bonds:
                ends = np.add(anchor, [bond.cell_a, bond.cell_b])
                if np.any((ends >= self.size) & ~np.array(self.periodic)):
                    continue
                a, b = np.ravel_multi_index(tuple(ends.T), self.size, mode="wrap") * self.sites_per_cell
                pairs.append((int(a) + bond.site_a, int(b) + bond.site_b, bond))
        return pairs
