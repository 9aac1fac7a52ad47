"""Whether any terms have a sign problem.

They have none if each state of each site can be given a phase, such that every element off the diagonal becomes
negative. That is one linear equation in whole numbers for each element, modulo a turn. The samplers never need the
phases: they take the sizes of the elements.
"""

import cmath
import collections
import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.site_types import SiteTypes
from pmwa_dask._model.terms import Term, source
from pmwa_dask._ndarrays import Integers

PERIOD = 4  # cells, within which the phases of a large lattice repeat
MOST_COPIES = 2000  # of all terms, up to which the phases need not repeat
SAME = 1e-7  # in turns
SOURCE = "run.eta"

Row = dict[tuple[int, int], int]
"""The factors of the unknown phases, by state and site. State 0 has the phase 0."""


class _Equations:
    """In echelon form, by Euclid's algorithm."""

    def __init__(self) -> None:
        self._rows: dict[tuple[int, int], tuple[Row, float]] = {}  # by their last unknown

    def add(self, row: Row, turns: float) -> bool:
        """Returns whether they can still be solved."""
        while row := {unknown: factor for unknown, factor in row.items() if factor}:
            last = max(row)
            if last not in self._rows:
                self._rows[last] = row, turns
                return True
            if abs(row[last]) < abs(self._rows[last][0][last]):
                self._rows[last], (row, turns) = (row, turns), self._rows[last]
            other, its_turns = self._rows[last]
            times = row[last] // other[last]
            row = row | {unknown: row.get(unknown, 0) - times * factor for unknown, factor in other.items()}
            turns = (turns - times * its_turns) % 1
        return abs(turns - round(turns)) < SAME


def _pattern(hamiltonian: Hamiltonian) -> Lattice:
    """The cells that get phases of their own."""
    lattice = hamiltonian.lattice
    pairs = sum(len(tail.strengths) for tail in hamiltonian.tails if tail.hopping)
    if math.prod(lattice.size) * (len(hamiltonian.terms) + pairs) <= MOST_COPIES:
        return lattice
    axes = list(zip(lattice.size, lattice.periodic, strict=True))
    size = tuple(math.gcd(cells, PERIOD) if periodic else min(cells, PERIOD) for cells, periodic in axes)
    return dataclasses.replace(lattice, size=size, periodic=tuple(periodic or n > PERIOD for n, periodic in axes))


def _terms(hamiltonian: Hamiltonian, pattern: Lattice) -> Iterator[Term]:
    """The kind's own come first, so that a term which the user has added gets the blame."""
    for tail in hamiltonian.tails:
        if tail.hopping:
            steps = np.where(pattern.periodic, tail.steps % pattern.size, tail.steps)
            alike = np.column_stack([tail.sites, steps, np.sign(tail.strengths)])
            yield from map(tail.term, np.unique(alike, axis=0, return_index=True)[1])
    yield from sorted(hamiltonian.terms, key=lambda term: bool(term.name))


def _copies(term: Term, pattern: Lattice) -> Integers:
    """[copy, site of the term]"""
    cells, inside = pattern.translated([site.cell for site in term.sites], pattern.cells())
    numbers = np.ravel_multi_index(tuple(np.moveaxis(cells[inside], -1, 0)), pattern.size)
    return np.asarray(numbers * pattern.sites_per_cell + [site.number for site in term.sites])


def _sources(hamiltonian: Hamiltonian, pattern: Lattice) -> Iterator[tuple[Term, Integers]]:
    signs, name = hamiltonian.signs_in_source, hamiltonian.transverse_name or SOURCE
    of_sites = signs.of(pattern.cells()).ravel() if signs else np.ones(pattern.sites)
    for site, sign in enumerate(of_sites.tolist()):
        yield Term.on([((0,), site % pattern.sites_per_cell)], source(sign))._replace(name=name), np.array([[site]])


def _rows(term: Term, copies: Integers, site_types: SiteTypes) -> Iterator[tuple[Row, float]]:
    states = list(np.ndindex(*term.shape(site_types)))
    elements = [
        (states[after], states[before], cmath.phase(-value) / (2 * math.pi))
        for (after, before), value in term.entries(site_types).items()
        if after > before and value
    ]
    for sites in copies.tolist():
        for after, before, turn in elements:
            row = collections.Counter(unknown for unknown in zip(after, sites, strict=True) if unknown[0])
            row.subtract(unknown for unknown in zip(before, sites, strict=True) if unknown[0])
            yield dict(row), turn


@functools.lru_cache(maxsize=16)
def term_with_sign_problem(hamiltonian: Hamiltonian) -> Term | None:
    """The first that no phases suit together with those before it, on the full lattice. The source comes last."""
    pattern = _pattern(hamiltonian)
    terms = [(term, _copies(term, pattern)) for term in _terms(hamiltonian, pattern)]
    if hamiltonian.eta:
        terms += _sources(hamiltonian, pattern)
    equations = _Equations()
    for term, copies in terms:
        if not all(equations.add(*row) for row in _rows(term, copies, hamiltonian.site_types)):
            return term
    return None
