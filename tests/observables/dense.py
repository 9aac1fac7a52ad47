"""Hard-core bosons by dense matrices, to check the diagonalisation itself."""

import functools
import itertools

import numpy as np
from scipy import linalg


class Dense:
    """The definitions of docs/observables.md by Kronecker products and exponentials, with no code of ours."""

    def __init__(self, size, rings, steps, t=1.0, V=1.5, mu=0.7, beta=1.3, eta=0.4, twist=(0, 0)):
        self.size, self.rings, self.beta = size, rings, beta
        self.cells = list(np.ndindex(*size))
        lower, one = np.array([[0.0, 1.0], [0.0, 0.0]]), np.eye(2)
        self.b = {x: functools.reduce(np.kron, [lower if x == y else one for y in self.cells]) for x in self.cells}
        self.n = {x: b.T @ b for x, b in self.b.items()}
        self.Q, self.N = sum(b + b.T for b in self.b.values()), len(self.cells)
        self.M = sum((-1) ** sum(x) * n for x, n in self.n.items())
        self.H = -mu * sum(self.n.values()) + 0j
        for x, step in itertools.product(self.cells, steps):
            if (y := self.moved(x, step)) is not None:
                hop = np.exp(1j * np.dot(step, twist)) * self.b[y].T @ self.b[x]
                self.H += V * self.n[x] @ self.n[y] - t * (hop + hop.conj().T)
        self.total = self.H - eta * self.Q
        self.evolve = functools.cache(lambda time: linalg.expm(-time * self.total))
        self.Z = np.trace(self.evolve(beta)).real

    def moved(self, x, step):
        y = np.add(x, step)
        inside = all(ring or 0 <= at < length for ring, at, length in zip(self.rings, y, self.size, strict=True))
        return tuple(y % self.size) if inside else None

    def mean(self, *timed):
        """Operators with their times, latest first."""
        product, now = np.eye(len(self.H)), self.beta
        for operator, time in timed:
            product, now = product @ self.evolve(now - time) @ operator, time
        return np.trace(product @ self.evolve(now)).real / self.Z

    def correlator(self, factors):
        operators = {"b": self.b, "b+": {x: b.T for x, b in self.b.items()}, "n": self.n}
        ordered = sorted(factors, key=lambda factor: -factor[2])
        starts = [x for x in self.cells if all(self.moved(x, offset) is not None for _, offset, _ in factors)]
        return np.mean([self.mean(*((operators[o][self.moved(x, r)], time) for o, r, time in ordered)) for x in starts])

    def spectrum(self, operators, k):
        wave = sum(np.exp(-1j * np.dot(k, x)) * operator for x, operator in operators.items())
        return self.mean((wave.conj().T @ wave, 0)) / self.N


SQUARE, TRIANGULAR = [(1, 0), (0, 1)], [(1, 0), (0, 1), (1, 1)]
