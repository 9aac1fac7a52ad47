"""A long-range coupling with no cut-off. It joins every pair of sites, so it is a table and not a list of terms."""

from __future__ import annotations

import functools
import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._lattice.signs import SignRule
from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.terms import Product, Term, hopping, interaction
from pmwa_dask._ndarrays import Integers, Reals

MOST_ROUGH_BONDS = 2**13


@dataclass(frozen=True, eq=False)
class Tail:
    """The sum over cells and pairs of strength times [-hopping (b+ b + h.c.) + coupling n n].

    A *pair* is a site of a cell and a site of the cell some steps away, and each is listed once. Round a periodic
    axis the step counts modulo the length, and the strength holds all images. Along an open axis it may be negative,
    and a cell whose partner would lie outside has no such pair. A pair half way round is met from both its cells,
    and so has half its strength.
    """

    hopping: float
    coupling: float
    sites: Integers  # [pair, end]: within the cell
    steps: Integers  # [pair, axis]: from end a to end b
    strengths: Reals  # by pair, with their signs

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        arrays = (hashlib.sha256(each.tobytes()).digest() for each in (self.sites, self.steps, self.strengths))
        return self.hopping, self.coupling, *arrays

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tail) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def products(self) -> tuple[Product, ...]:
        """Of a pair of strength 1."""
        return hopping(self.hopping) + interaction(self.coupling)

    def term(self, pair: int) -> Term:
        (a, b), step = self.sites[pair].tolist(), tuple(self.steps[pair].tolist())
        return Term.on([((0,), a), (step, b)], self.products).times(float(self.strengths[pair]))

    def shares(self, lattice: Lattice) -> Reals:
        """By pair: the part of all cells that have a partner."""
        return np.asarray(np.where(lattice.periodic, 1.0, 1 - np.abs(self.steps) / lattice.size).prod(axis=1))

    def sign_rules(self, lattice: Lattice, factor: float) -> list[SignRule]:
        """That the signs at the ends of each pair have the product of the signs of its strength and of `factor`."""
        lumped = _lumped(self, lattice)
        products = np.where(factor * lumped.strengths > 0, 1, -1).tolist()
        return list(map(SignRule, *lumped.sites.T.tolist(), map(tuple, lumped.steps.tolist()), products))


@functools.lru_cache(maxsize=16)
def _lumped(tail: Tail, lattice: Lattice) -> Tail:
    """Each pair is moved to within three cells, by an even number of them. Those of one sign that meet are added."""
    steps = np.where(lattice.periodic & (2 * tail.steps > lattice.size), tail.steps - lattice.size, tail.steps)
    steps = np.sign(steps) * np.minimum(np.abs(steps), 2 + steps % 2)
    parts = *tail.sites.T, *(steps.T + 3), tail.strengths > 0
    keys = np.ravel_multi_index(parts, (*(lattice.sites_per_cell,) * 2, 7, 7, 7, 2))
    _, firsts, lumps = np.unique(keys, return_index=True, return_inverse=True)
    strengths = np.asarray(np.bincount(lumps, tail.strengths), float)
    return Tail(tail.hopping, tail.coupling, tail.sites[firsts], steps[firsts], strengths)


@functools.lru_cache(maxsize=16)
def rough_terms(tail: Tail, lattice: Lattice) -> tuple[Term, ...]:
    """A few that stand for it in guesses. They have its sums for uniform and for staggered states."""
    lumped = _lumped(tail, lattice)
    strongest = np.argsort(-np.abs(lumped.strengths), kind="stable")[:MOST_ROUGH_BONDS]
    return tuple(lumped.term(pair)._replace(is_long_range=True) for pair in strongest)


@functools.lru_cache(maxsize=16)
def rough_bonds(tail: Tail, lattice: Lattice) -> tuple[Bond, ...]:
    return tuple(filter(None, map(Bond.of, rough_terms(tail, lattice))))
