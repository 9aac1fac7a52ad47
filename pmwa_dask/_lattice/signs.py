"""Patterns of signs on a lattice, such as those of its two sublattices."""

import collections
import itertools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmwa_dask._lattice.lattice import Cell, Lattice
from pmwa_dask._ndarrays import Integers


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


class SignRule(NamedTuple):
    """The product of the signs of `site_a` of a cell and `site_b` of the cell `step` away."""

    site_a: int
    site_b: int
    step: Cell
    product: int


def _signs_in_cell(sites: int, rules: Sequence[SignRule], alternates: Cell) -> tuple[int, ...] | None:
    neighbours = collections.defaultdict(list)
    for site_a, site_b, step, product in rules:
        flips = sum(map(operator.mul, step, alternates))
        relative = -product if flips % 2 else product
        neighbours[site_a].append((site_b, relative))
        neighbours[site_b].append((site_a, relative))
    signs = [0] * sites
    for first in range(sites):
        waiting = [(first, 1)]
        while waiting:
            site, sign = waiting.pop()
            if not signs[site]:
                signs[site] = sign
                waiting += [(other, sign * relative) for other, relative in neighbours[site]]
    if all(signs[site] * relative == signs[other] for site in neighbours for other, relative in neighbours[site]):
        return tuple(signs)
    return None


def signs_for(lattice: Lattice, rules: Sequence[SignRule]) -> Signs | None:
    """Signs that satisfy all these rules, if there are any that repeat within two cells."""
    choices = [
        (0, 1) if cells > 1 and (cells % 2 == 0 or not periodic) else (0,)
        for cells, periodic in zip(lattice.size, lattice.periodic, strict=True)
    ]
    for alternates in itertools.product(*choices):
        if in_cell := _signs_in_cell(lattice.sites_per_cell, rules, alternates):
            return Signs(alternates, in_cell)
    return None
