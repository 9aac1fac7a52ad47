"""Sums of 1/r^p over all periodic images, by Ewald's method, with any number of periodic axes in any space.

Write 1/r^p as the integral over t of t^(p/2 - 1) exp(-t r^2) / Gamma(p/2). The narrow Gaussians, with t > alpha^2, are
summed over the images nearby. The wide ones are summed over waves, and one Fourier transform serves all cells.
"""

import math

import numpy as np

from pmwa_dask._ndarrays import Integers, Reals

WIDTHS = 6.1  # of a Gaussian, beyond which it is below the rounding
NODES = 16  # of Gauss and Legendre, for each factor of e in t
LEAST_RADIUS = 4.0  # of the sum nearby. With less, the two parts would be large and cancel.
MOST_TERMS = 2**23  # of either part, for one displacement
AT_ONCE = 2**20


def _box(most: Reals) -> Integers:
    """All whole vectors up to those sizes."""
    if np.prod(2 * np.floor(most) + 1) > MOST_TERMS:
        raise ValueError("the cell is too skewed, or too small in the tail's unit, to sum its images")
    sizes = most.astype(int)
    return np.asarray(np.indices(tuple(2 * sizes + 1)).reshape(len(sizes), -1).T - sizes)


def _below(order: float, alpha: float, squares: Reals) -> Reals:
    """The integral of t^(order - 1) exp(-t squares) / Gamma(order), from 0 to alpha^2."""
    from scipy.special import hyp1f1

    at_zero = math.exp(2 * order * math.log(alpha) - math.lgamma(order + 1))
    return np.asarray(at_zero * hyp1f1(order, order + 1, -(alpha**2) * squares))


def _folded(values: Reals, places: Integers, cells: tuple[int, ...]) -> Reals:
    """[row, cell]: the sums of values by row and term, whose places are taken modulo the cells."""
    count = math.prod(cells)
    index = np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), cells, mode="wrap")
    index = index + count * np.arange(len(values))[:, None]
    return np.asarray(np.bincount(index.ravel(), values.ravel(), count * len(values)), float).reshape(
        len(values), *cells
    )


class _Ewald:
    def __init__(self, vectors: Reals, cells: tuple[int, ...], power: float, nearest: float) -> None:
        self.vectors, self.cells, self.power, self.nearest = vectors, cells, power, nearest
        self.dual = np.linalg.pinv(vectors)
        axes, count = len(cells), math.prod(cells)
        cell_volume = math.sqrt(np.linalg.det(vectors @ vectors.T))
        radius = max(3 * (cell_volume * math.sqrt(count)) ** (1 / axes), LEAST_RADIUS)  # both parts cost alike
        self.alpha = WIDTHS / radius
        self.steps = _box(radius * np.linalg.norm(self.dual, axis=0) + 0.5)
        self.factor = math.pi ** (axes / 2) / (cell_volume * count)

        largest = 2 * self.alpha * WIDTHS
        harmonics = _box(largest * np.linalg.norm(vectors, axis=1) * cells / (2 * np.pi))
        squares = ((2 * np.pi * harmonics / cells @ self.dual.T) ** 2).sum(axis=1)
        kept = (squares > 0) & (squares < largest**2)
        self.harmonics = harmonics[kept]
        squares, self.shells = np.unique(squares[kept], return_inverse=True)

        panels = math.ceil(math.log(largest**2 / squares.min(initial=largest**2))) + 1
        nodes, weights = np.polynomial.legendre.leggauss(NODES)
        logs = 2 * math.log(self.alpha) - np.add.outer(np.arange(panels), (nodes + 1) / 2).ravel()
        self.t = np.exp(logs)
        weights = np.tile(weights / 2, panels) * np.exp((power - axes) / 2 * logs - math.lgamma(power / 2))
        self.by_shell = weights[:, None] * np.exp(-squares / (4 * self.t[:, None]))

    def _nearby(self, along: Reals, across: Reals) -> Reals:
        from scipy.special import gammaincc

        steps = self.steps - np.rint(along).astype(int)[:, None]
        squares = (((along[:, None] + steps) @ self.vectors) ** 2).sum(axis=-1) + across[:, None]
        is_left_out, order = np.sqrt(squares) <= self.nearest, self.power / 2
        values = gammaincc(order, self.alpha**2 * squares) * np.where(is_left_out, 1.0, squares) ** -order
        values[is_left_out] = -_below(order, self.alpha, squares[is_left_out])  # which the waves bring in
        return _folded(values, steps, self.cells)

    def _in_waves(self, along: Reals, across: Reals) -> Reals:
        amplitudes = (np.exp(-np.outer(across, self.t)) @ self.by_shell)[:, self.shells]
        angles = 2 * np.pi * (along / self.cells) @ self.harmonics.T
        real, imaginary = (_folded(amplitudes * part(angles), self.harmonics, self.cells) for part in (np.cos, np.sin))
        waves = np.fft.ifftn(real + 1j * imaginary, axes=range(1, real.ndim), norm="forward").real
        order = (self.power - len(self.cells)) / 2
        flat = math.exp(math.lgamma(order) - math.lgamma(self.power / 2)) * _below(order, self.alpha, across)
        return np.asarray(self.factor * (waves.T + flat).T)

    def sums(self, displacements: Reals) -> Reals:
        along = displacements @ self.dual  # in cells
        across = ((displacements - along @ self.vectors) ** 2).sum(axis=1)
        return self._nearby(along, across) + self._in_waves(along, across)


def image_sums(displacements: Reals, vectors: Reals, cells: tuple[int, ...], power: float, nearest: float) -> Reals:
    """[displacement, step along each periodic axis]: the sum of 1/r^power over all images beyond `nearest`.

    `vectors` are those of one cell along the periodic axes, which have so many `cells`. The power must exceed their
    number. Raises ValueError.
    """
    if not cells:
        distances = np.linalg.norm(displacements, axis=1)
        return np.asarray(np.where(distances > nearest, distances, np.inf) ** -power)
    ewald = _Ewald(vectors, cells, power, nearest)
    rows = max(1, AT_ONCE // max(len(ewald.steps), len(ewald.harmonics), len(ewald.t)))
    parts = (displacements[first : first + rows] for first in range(0, len(displacements), rows))
    return np.concatenate(list(map(ewald.sums, parts)))
