"""A small lattice in the basis of its eigenstates."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from pmwa_dask._later import Job
from pmwa_dask._ndarrays import Integers, Reals
from pmwa_dask._physics.ensemble import particles_of
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.potential import site_potential
from pmwa_dask._physics.quenched import present, site_pairs
from pmwa_dask._physics.sorts import VACANCY, Sorts
from pmwa_dask._physics.source_signs import signs_in_source

Operator = Any
"""A sparse matrix in the basis of occupations."""

NEGLIGIBLE = 1e-18


class Block(NamedTuple):
    """Eigenstates that no operator of interest connects to others. Both parts may have leading axes."""

    gaps: Reals
    matrix: Callable[[Operator], Any]


def response_kernel(rise: Reals) -> Reals:
    """The mean of exp(-x rise) for x from 0 to 1."""
    return np.asarray(np.divide(-np.expm1(-rise), rise, out=np.ones_like(rise), where=rise > 0))


class Spectrum:
    beta: float
    eta: float
    sites: int
    energy: float  # <H - eta Q>
    order: float  # <Q>
    source: Operator
    kinetic: float  # the mean energy of the hops
    z: list[Reals]  # n or Sz, by site and state of the basis
    totals: Reals  # at eta = 0, the sum of those in each level
    twists = 1  # how many times `levels` holds each

    def __init__(self, job: Job) -> None:
        self.job, self.lattice, self.sorts, self.beta = job, Lattice.of(job), Sorts.of(job), job.run.beta
        there = present(self.lattice, self.lattice.cells()).ravel()
        self.models = models = [self.sorts.at(site) if is_there else VACANCY for site, is_there in enumerate(there)]
        strides = np.cumprod([1, *(model.states for model in models)])
        basis, n = np.arange(strides[-1]), []
        self.raising: list[Operator] = []
        for model, stride in zip(models, strides, strict=False):
            n.append(states := basis // stride % model.states)
            below = basis[states < model.states - 1]
            elements = model.raising[states[below]]
            self.raising.append(sparse.csr_array((elements, (below + stride, below)), shape=(basis.size,) * 2))
        self.z = z = [model.values[states] for model, states in zip(models, n, strict=True)]
        self._particles = np.sum(n, axis=0)
        lattice, pairs, potential = self.lattice, site_pairs(self.lattice), site_potential(job)
        self.potential = np.zeros(lattice.sites) if potential is None else potential.ravel()
        self.hops = [(bond.hopping * self.raising[b] @ self.raising[a].T, bond) for a, b, bond in pairs]
        self.hops = self.hops or [(sparse.csr_array((basis.size,) * 2), lattice.bonds[0])]
        signed = signs_in_source(job)
        signs = signed.of(lattice.cells()).ravel() if signed else np.ones(lattice.sites)
        self.sources = [float(sign) * (up + up.T) for sign, up in zip(signs, self.raising, strict=True)]
        self.source = sum(self.sources)
        diagonal = sum(model.onsite[states] for model, states in zip(models, n, strict=True))
        diagonal += sum(self.sorts.energies(bond)[n[a], n[b]] for a, b, bond in pairs)
        self.eta, self.sites, self.order = job.run.eta, lattice.sites, 0.0
        self._solve(job, diagonal + self.potential @ z)

    def _sectors(self, job: Job) -> list[Integers]:
        """The sets of states of the basis that the Hamiltonian does not connect, and that the ensemble allows."""
        particles = self._particles * (self.eta == 0)
        return [np.flatnonzero(particles == n) for n in np.unique(particles) if particles_of(job) in (None, n)]

    def _solve(self, job: Job, diagonal: Reals) -> None:
        hopping = sum(hop + hop.T for hop, _ in self.hops)
        hamiltonian = sparse.diags_array(diagonal) - hopping - self.eta * self.source
        sectors, rows = self._sectors(job), sparse.csr_array(hamiltonian)
        solved = [linalg.eigh(rows[each][:, each].toarray(), overwrite_a=True, driver="evd") for each in sectors]
        levels, first = np.concatenate([levels for levels, _ in solved]), 0
        order = levels.argsort(kind="stable")
        self.levels, self.totals = levels[order], np.sum(self.z, axis=0)[np.concatenate(sectors)[order]]
        self.vectors, places = np.zeros((len(diagonal), len(levels)), order="F"), order.argsort()
        for states, (_, vectors) in zip(sectors, solved, strict=True):
            self.vectors[np.ix_(states, places[first : first + len(states)])] = vectors
            first += len(states)
        self._weigh()
        self._occupied = self.vectors[:, : np.count_nonzero(self.weights > NEGLIGIBLE)]
        self.kinetic, self.order = -self.mean(hopping), self.mean(self.source) if self.eta else 0.0

    def _weigh(self) -> None:
        self.gaps = self.levels - self.levels.min()
        self.partition = math.fsum(np.exp(-self.beta * self.gaps))
        self.weights = np.exp(-self.beta * self.gaps) / self.partition
        self.energy = float(self.levels @ self.weights)

    def blocks(self) -> Iterator[Block]:
        yield Block(self.gaps, lambda operator: self.vectors.T @ (operator @ self.vectors))

    def diagonal(self, values: Any) -> Operator:
        return sparse.diags_array(np.asarray(values, float))

    def mean(self, operator: Operator) -> float:
        low = self._occupied
        return float(np.einsum("ik,ik->k", low, operator @ low) @ self.weights[: low.shape[1]])

    def response(self, operator: Operator) -> float:
        """The integral over tau of <O^T(tau) O(0)>, less beta <O>^2, for a symmetric or antisymmetric O."""
        centred = operator @ self._occupied - self.mean(operator) * self._occupied
        total = 0.0
        for level, row in enumerate(centred.T @ self.vectors):
            kernel = response_kernel(self.beta * (self.gaps[level:] - self.gaps[level]))
            total += self.weights[level] * (2 * row[level:] ** 2 @ kernel - row[level] ** 2)
        return self.beta * total
