"""Thermal averages by QuSpin, whose matrices owe nothing to ours."""

import numpy as np
from quspin.operators import hamiltonian
from scipy.special import exprel, softmax


def matrix_of(static, basis):
    return hamiltonian(static, [], basis=basis, check_symm=False, check_herm=False, check_pcon=False).toarray()


class Thermal:
    def __init__(self, matrix, beta):
        assert np.allclose(matrix, matrix.conj().T)
        self.beta, (self.levels, self.vectors) = beta, np.linalg.eigh(matrix)
        self.gaps, self.weights = self.levels - self.levels[0], softmax(-beta * self.levels)

    def in_eigenstates(self, operator):
        return self.vectors.conj().T @ operator @ self.vectors

    def correlation(self, late, early, tau=0.0):
        evolved = np.exp(tau * np.subtract.outer(self.gaps, self.gaps)) * self.in_eigenstates(late)
        return self.weights @ (evolved @ self.in_eigenstates(early)).diagonal()

    def scalars(self, number, sites):
        """Per site: the energy, the specific heat, and the mean and the response of that operator."""
        energy, elements = self.weights @ self.levels, self.in_eigenstates(number)
        mean = (self.weights @ elements.diagonal()).real
        kernel = self.weights[:, None] * exprel(self.beta * np.subtract.outer(self.gaps, self.gaps))
        response = self.beta * ((kernel * np.abs(elements) ** 2).sum() - mean**2)
        return np.array([energy, self.beta**2 * self.weights @ (self.levels - energy) ** 2, mean, response]) / sites


def scalars_of(results):
    """The same four."""
    words = ("density", "compressibility") if "density" in results else ("magnetization", "susceptibility")
    return [results[name].mean for name in ("energy", "specific_heat", *words)]
