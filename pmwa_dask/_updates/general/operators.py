"""The operators on which the general sampler's vertices stand: each term, the source on each site, and the tails."""

import functools
import math
from typing import NamedTuple

import numpy as np

from pmwa_dask._lattice.lattice import ORIGIN
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.site_types import SiteType, SiteTypes
from pmwa_dask._model.terms import Site, Term, source

DIGITS = 13  # of the elements of a class, whose largest is 1

Legs = tuple[int, ...]
"""The states of a vertex: below and above its first site, then those of the next."""


class Matrix(NamedTuple):
    """Of a class. It has no signs, since a Hamiltonian that is sampled has no sign problem."""

    shape: tuple[int, ...]
    energies: tuple[float, ...]  # by state
    elements: tuple[tuple[Legs, float], ...]  # off the diagonal
    is_source: bool = False

    @property
    def negated(self) -> "Matrix":
        return self._replace(energies=tuple(0.0 - energy for energy in self.energies))

    @property
    def largest_change(self) -> int:
        changes = (abs(above - below) for legs, _ in self.elements for below, above in pairs_of(legs))
        return max(changes, default=0)


class Operator(NamedTuple):
    term: Term
    matrix: Matrix
    strength: float  # the factor on that matrix


def pairs_of(legs: Legs) -> list[tuple[int, int]]:
    """For each site, its states below and above."""
    return list(zip(legs[::2], legs[1::2], strict=True))


@functools.lru_cache(maxsize=4096)
def _scaled(term: Term, types: tuple[SiteType, ...]) -> tuple[Matrix, float]:
    site_types = SiteTypes(types, tuple(range(len(types))))
    entries, shape = term.entries(site_types), term.shape(site_types)
    strength = max(map(abs, entries.values()), default=0.0)
    states = list(np.ndindex(*shape))
    energies, elements = [0.0] * len(states), []
    for (after, before), value in entries.items():
        if after == before and value:
            energies[after] = round(value.real / strength, DIGITS)
        elif value and (size := round(abs(value) / strength, DIGITS)):
            elements.append((sum(zip(states[before], states[after], strict=True), ()), size))
    return Matrix(shape, tuple(energies), tuple(sorted(elements))), strength


def scaled(term: Term, types: tuple[SiteType, ...]) -> tuple[Matrix, float]:
    """Its class and its strength, on sites of these types."""
    anywhere = tuple(Site(ORIGIN, number) for number in range(len(types)))
    return _scaled(term._replace(sites=anywhere, name=""), types)


def _operator(term: Term, site_types: SiteTypes) -> Operator:
    return Operator(term, *scaled(term, tuple(site_types.at(site.number) for site in term.sites)))


@functools.lru_cache(maxsize=8)
def operators_of(hamiltonian: Hamiltonian) -> list[Operator]:
    """In the order of their markers."""
    site_types = hamiltonian.site_types
    found = [_operator(term, site_types) for term in hamiltonian.terms]
    for number in range(hamiltonian.lattice.sites_per_cell):
        operator = _operator(Term((Site(ORIGIN, number),), source(hamiltonian.eta), name="run.eta"), site_types)
        found.append(operator._replace(matrix=operator.matrix._replace(is_source=True)))
    return found


@functools.lru_cache(maxsize=8)
def matrices_of_tails(hamiltonian: Hamiltonian) -> dict[tuple[int, int, int, int], Matrix]:
    """By tail, whether a pair is negative, and the site types of its ends. All of one tail have one scale."""
    found = {}
    types = hamiltonian.site_types.types
    for number, tail in enumerate(hamiltonian.tails):
        for a, b in np.ndindex(len(types), len(types)):
            matrix, strength = scaled(Term((), tail.products), (types[a], types[b]))
            energies = tuple(strength * energy for energy in matrix.energies)
            elements = tuple((legs, strength * size) for legs, size in matrix.elements)
            found[number, 0, a, b] = Matrix(matrix.shape, energies, elements)
            found[number, 1, a, b] = found[number, 0, a, b].negated
    return found


def rows_of(matrix: Matrix, reach: int) -> int:
    """In the scattering tables."""
    return (math.prod(matrix.shape) + len(matrix.elements)) * 2 * len(matrix.shape) * 2 * reach


def keeps_vertices(old: Hamiltonian, new: Hamiltonian) -> bool:
    """Whether every off-diagonal vertex of the old one has the same marker in the new one, and weight there."""
    theirs, ours = operators_of(old), operators_of(new)
    if [each.term.sites for each in theirs] != [each.term.sites for each in ours] or len(old.tails) != len(new.tails):
        return False
    for was, is_now in zip(old.tails, new.tails, strict=True):
        if was.hopping and not (is_now.hopping and np.array_equal(np.sign(was.strengths), np.sign(is_now.strengths))):
            return False
    pairs = zip(theirs, ours, strict=True)
    return all(dict(was.matrix.elements).keys() <= dict(is_now.matrix.elements).keys() for was, is_now in pairs)
