"""A small lattice in the basis of its eigenstates."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from pmwa_dask._model.disorder import present, term_copies
from pmwa_dask._model.ensemble import FREE, Ensemble
from pmwa_dask._model.potential import site_potential
from pmwa_dask._model.site_types import VACANCY, SiteType
from pmwa_dask._model.terms import Term
from pmwa_dask._ndarrays import Integers, Reals

Matrix = Any
"""Sparse, in the basis of occupations."""

NEGLIGIBLE = 1e-18


class Block(NamedTuple):
    """Eigenstates that no operator of interest connects to others. Both parts may have leading axes."""

    gaps: Reals
    matrix: Callable[[Matrix], Any]


def response_kernel(rise: Reals) -> Reals:
    """The mean of exp(-x rise) for x from 0 to 1."""
    return np.asarray(np.divide(-np.expm1(-rise), rise, out=np.ones_like(rise), where=rise > 0))


class Basis:
    """The occupations of all sites that have the fixed numbers, with the first site running fastest."""

    def __init__(self, types: Sequence[SiteType], ensemble: Ensemble) -> None:
        self._counts = np.array([site.states for site in types])
        self._strides = np.cumprod([1, *self._counts[:-1]]).tolist()
        self._codes = self._allowed(np.resize(ensemble.groups, len(types)), [each.particles for each in ensemble.fixed])
        self.size = len(self._codes)
        self.states = [self._codes // stride % n for stride, n in zip(self._strides, self._counts, strict=True)]
        """By site, and state of the basis."""

    def _allowed(self, groups: Integers, numbers: Sequence[int]) -> Integers:
        """Their places among all occupations, in order. Site by site, it keeps those that the rest can complete."""
        codes, lacking = np.zeros(1, np.int64), np.array([numbers], np.int64)
        for site, group in enumerate(groups):
            states = np.repeat(np.arange(self._counts[site]), len(codes))
            codes = np.tile(codes, self._counts[site]) + states * self._strides[site]
            lacking = np.tile(lacking, (self._counts[site], 1))
            if group != FREE:
                lacking[:, group] -= states
                room = (self._counts[site + 1 :] - 1) @ (groups[site + 1 :] == group)
                kept = (lacking[:, group] >= 0) & (lacking[:, group] <= room)
                codes, lacking = codes[kept], lacking[kept]
        return codes

    def embedded(self, matrix: Any, sites: Sequence[int]) -> Matrix:
        """An operator on these sites, whose own states have the last site running fastest.

        What would change a fixed number is left out.
        """
        assert len(set(sites)) == len(sites), "a term reaches round the lattice to one of its own sites"
        shape = tuple(self._counts[list(sites)])
        own = np.ravel_multi_index([self.states[site] for site in sites], shape)
        offsets = np.indices(shape).reshape(len(sites), -1).T @ [self._strides[site] for site in sites]
        entries = sparse.csc_array(matrix)[:, own].tocoo()
        codes = self._codes[entries.col] + offsets[entries.row] - offsets[own[entries.col]]
        after = np.searchsorted(self._codes, codes)
        kept = self._codes.take(after, mode="clip") == codes
        return sparse.csr_array((entries.data[kept], (after[kept], entries.col[kept])), shape=(self.size, self.size))


class Move(NamedTuple):
    """The elements of one copy of a term that lie off the diagonal."""

    sites: Integers  # in the lattice
    cells: Integers  # [site, axis]: from the term's anchor
    entries: Matrix  # in coordinate form
    changes: Integers  # [element, site]: what it adds to the state

    def displacements(self, axis: int, counted: Integers) -> Integers:
        """By element: how many cells it moves the particles on those sites of the lattice, which keep their number."""
        return np.asarray(self.changes @ (self.cells[:, axis] * np.isin(self.sites, counted)))

    def times(self, factors: Any) -> Matrix:
        """With a factor for each element."""
        return sparse.csr_array((factors * self.entries.data, self.entries.coords), shape=self.entries.shape)


class Spectrum:
    energy: float  # <H - eta Q>
    order: float  # <Q>
    kinetic: float  # the mean of the off-diagonal part of H
    totals: Reals  # if the particle number is conserved, the sum of n or Sz in each level
    twists = 1  # how many times `levels` holds each

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble, self.hamiltonian, self.lattice = ensemble, ensemble.hamiltonian, ensemble.lattice
        self.beta, self.eta, self.sites, self.order = ensemble.beta, ensemble.eta, ensemble.lattice.sites, 0.0
        hamiltonian, cells = self.hamiltonian, self.lattice.cells()
        there = present(hamiltonian, cells).ravel()
        self.types = [hamiltonian.site_types.at(site) if there[site] else VACANCY for site in range(self.sites)]
        self._basis = basis = Basis(self.types, ensemble)
        self.z: list[Reals] = [site.values[states] for site, states in zip(self.types, basis.states, strict=True)]
        """n or Sz, by site and state of the basis."""
        self.raising = [basis.embedded(np.diag(site.raising, -1), [n]) for n, site in enumerate(self.types)]
        potential = site_potential(hamiltonian)
        self.potential = np.zeros(self.sites) if potential is None else potential.ravel()
        signed = hamiltonian.signs_in_source
        signs = signed.of(cells).ravel() if signed else np.ones(self.sites)
        self.sources = [float(sign) * (up + up.T) for sign, up in zip(signs, self.raising, strict=True)]
        self.source: Matrix = sum(self.sources)
        terms = self.sum_of(matrix for _, _, matrix in self._copies())
        self.is_complex = bool(np.iscomplexobj(terms))
        onsite = sum(site.onsite[states] for site, states in zip(self.types, basis.states, strict=True))
        off_diagonal = terms - sparse.diags_array(terms.diagonal())
        self._solve(onsite + terms.diagonal().real + self.potential @ self.z, off_diagonal)

    def _copies(self) -> Iterator[tuple[Term, list[int], Matrix]]:
        for term, copies, factors in term_copies(self.hamiltonian):
            matrix = term.matrix(self.hamiltonian.site_types)
            for sites, factor in zip(copies, factors, strict=True):
                yield term, sites, factor * self._basis.embedded(matrix, sites)

    def sum_of(self, matrices: Iterable[Matrix]) -> Matrix:
        return sum(matrices, sparse.csr_array((self._basis.size,) * 2))

    @cached_property
    def moves(self) -> list[Move]:
        found, states = [], np.array(self._basis.states)
        for term, sites, matrix in self._copies():
            entries = sparse.coo_array(matrix - sparse.diags_array(matrix.diagonal()))
            entries.eliminate_zeros()
            if entries.nnz:
                changes = states[np.ix_(sites, entries.row)] - states[np.ix_(sites, entries.col)]
                found.append(Move(np.array(sites), np.array([site.cell for site in term.sites]), entries, changes.T))
        return found

    def _sectors(self, off_diagonal: Matrix) -> list[Integers]:
        """The sets of states of the basis that this part of H does not connect."""
        particles, (after, before) = np.sum(self._basis.states, axis=0), off_diagonal.nonzero()
        if self.eta or (particles[after] != particles[before]).any():
            return [np.arange(self._basis.size)]
        return [np.flatnonzero(particles == n) for n in np.unique(particles)]

    def _solve(self, diagonal: Reals, off_diagonal: Matrix) -> None:
        rows = sparse.csr_array(sparse.diags_array(diagonal) + off_diagonal - self.eta * self.source)
        sectors = self._sectors(off_diagonal)
        solved = [linalg.eigh(rows[each][:, each].toarray(), overwrite_a=True, driver="evd") for each in sectors]
        levels, first = np.concatenate([levels for levels, _ in solved]), 0
        order = levels.argsort(kind="stable")
        self.levels, self.totals = levels[order], np.sum(self.z, axis=0)[np.concatenate(sectors)[order]]
        self.vectors, places = np.zeros((len(diagonal), len(levels)), rows.dtype, "F"), order.argsort()
        for states, (_, vectors) in zip(sectors, solved, strict=True):
            self.vectors[np.ix_(states, places[first : first + len(states)])] = vectors
            first += len(states)
        self._weigh()
        self._occupied = self.vectors[:, : np.count_nonzero(self.weights > NEGLIGIBLE)]
        self.kinetic, self.order = self.mean(off_diagonal), self.mean(self.source) if self.eta else 0.0

    def _weigh(self) -> None:
        self.gaps = self.levels - self.levels.min()
        self.partition = math.fsum(np.exp(-self.beta * self.gaps))
        self.weights = np.exp(-self.beta * self.gaps) / self.partition
        self.energy = float(self.levels @ self.weights)

    def blocks(self) -> Iterator[Block]:
        yield Block(self.gaps, lambda operator: self.vectors.conj().T @ (operator @ self.vectors))

    def diagonal(self, values: Any) -> Matrix:
        return sparse.diags_array(np.asarray(values, float))

    def _mean(self, operator: Matrix) -> Any:
        low = self._occupied
        return np.einsum("ik,ik->k", low.conj(), operator @ low) @ self.weights[: low.shape[1]]

    def mean(self, operator: Matrix) -> float:
        """Of a Hermitian operator."""
        return float(self._mean(operator).real)

    def response(self, operator: Matrix) -> float:
        """The integral over tau of <O+(tau) O(0)>, less beta |<O>|^2, for a Hermitian or anti-Hermitian O."""
        centred = operator @ self._occupied - self._mean(operator) * self._occupied
        total = 0.0
        for level, row in enumerate(centred.conj().T @ self.vectors):
            squares = np.abs(row[level:]) ** 2
            kernel = response_kernel(self.beta * (self.gaps[level:] - self.gaps[level]))
            total += self.weights[level] * (2 * squares @ kernel - squares[0])
        return self.beta * total
