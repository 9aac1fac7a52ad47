"""What a fit in eta cannot see of an ordered phase: the long waves of its phase, which the source's gap holds still.

They are free bosons, with a speed and a gap that the data give roughly. So it is known what the temperature and the
lattice's size add to an observable at each eta, and at eta = 0. An ansatz fitted to that alone misses by its bias.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmwa_dask._fits.fitting import Trial, fit_ansatz, slope_in
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.scaling import Data, LongWaves, Scaling

COLD = 0.5
"""The highest T, over a plane's stiffness, at which it is taken to show its ground state. Vortices unbind at pi/2."""
_STEP = 0.1  # in the logarithm of the proper time
_PROPER_TIMES = np.exp(np.arange(-12, 24, _STEP))  # over beta^2
_IMAGES = np.arange(-4, 5)[:, None]
_SMALL = 0.02  # a step in beta, as a share of it
_NEAR_BETA = 1 + _SMALL * np.arange(-1, 2)


def stiffnesses(hamiltonian: Hamiltonian, axes: Sequence[int], order: float) -> Reals:
    """Those of a cell along its principal directions, from the largest, if only the condensate were superfluid.

    That is too little, so the waves come out too slow, and what they add errs on the high side.
    """
    bonds = [bond for bond in hamiltonian.rough_bonds if bond.hopping]
    roots = np.sqrt([[abs(bond.hopping)] for bond in bonds])
    inner = np.zeros((len(bonds), hamiltonian.lattice.sites_per_cell))
    for row, bond in zip(inner, bonds, strict=True):
        row[bond.site_a] -= 1
        row[bond.site_b] += 1
    twists = roots * np.array([bond.step for bond in bonds])[:, list(axes)]
    twists -= (roots * inner) @ np.linalg.lstsq(roots * inner, twists)[0]  # the phases within a cell give way
    return np.asarray(np.linalg.eigvalsh(twists.T @ twists)[::-1] * order**2 / 2)


def _round_time(beta: float, s: Reals) -> Reals:
    """The sum of exp(-(n beta)^2 / 4s) over all n, in whichever form converges fast."""
    y = beta**2 / (4 * s)
    direct = np.exp(-(_IMAGES**2) * y)
    dual = np.sqrt(np.pi / y) * np.exp(-((np.pi * _IMAGES) ** 2) / y)
    return np.asarray(np.where(y > np.pi, direct.sum(axis=0), dual.sum(axis=0)))


def _along_axis(length: float, x: Reals) -> Reals:
    """The mean of exp(-x (2 - 2 cos k)) over the waves of a ring."""
    from scipy.special import i0e

    if math.isinf(length):
        return np.asarray(i0e(2 * x))
    return np.asarray(np.exp(-4 * np.outer(x, np.sin(np.pi * np.arange(length) / length) ** 2)).mean(axis=1))


@dataclass(frozen=True)
class Goldstone:
    beta: float
    order: float  # Q, of a site
    compressibility: float  # of a site
    sites: float  # of a cell, with all the cells across a ladder or a slab
    stiffness: tuple[float, ...]  # of such a cell, along each direction in which it repeats
    lengths: tuple[float, ...]  # in cells

    def gap(self, eta: float) -> float:
        return math.sqrt(eta * self.order / self.compressibility)

    @property
    def mean_stiffness(self) -> float:
        return float(math.prod(self.stiffness) ** (1 / len(self.stiffness)))

    @property
    def is_cold(self) -> bool:
        return self.beta * self.mean_stiffness >= 1 / COLD

    @cached_property
    def infinite(self) -> Goldstone:
        return replace(self, lengths=(math.inf,) * len(self.lengths))

    @cached_property
    def _times(self) -> Reals:
        """The proper times s."""
        return np.asarray(_PROPER_TIMES * self.beta**2)

    @cached_property
    def _in_space(self) -> Reals:
        speeds = np.array(self.stiffness) / (self.compressibility * self.sites)  # squared
        axes = [_along_axis(length, speed * self._times) for speed, length in zip(speeds, self.lengths, strict=True)]
        return np.asarray(np.prod(axes, axis=0))

    @cached_property
    def _gapless_traces(self) -> Reals:
        """The trace of exp(s Laplacian) for a site and a unit of time, less that of the infinite ground state.

        It has a row for each of `_NEAR_BETA`, and is weighted for a sum over ln s.
        """
        in_time = np.array([_round_time(self.beta * share, self._times) for share in _NEAR_BETA])
        weights = _STEP / (np.sqrt(4 * np.pi * self._times) * self.sites)
        return np.asarray(weights * (in_time * self._in_space - self.infinite._in_space))

    def _traces(self, eta: float) -> Reals:
        return np.asarray(self._gapless_traces * np.exp(-self._times * self.gap(eta) ** 2))

    def depletion(self, eta: float) -> float:
        """The share of Q that is lost: half of the variance of the phase."""
        return float(self._times @ self._traces(eta)[1]) / (2 * self.compressibility)

    def _energy_and_heat(self, eta: float) -> tuple[float, float]:
        """With the source."""
        hotter, here, colder = -self.beta * _NEAR_BETA * self._traces(eta).sum(axis=1) / 2  # beta F
        return float((colder - hotter) / (2 * _SMALL * self.beta)), float((2 * here - hotter - colder) / _SMALL**2)

    def added(self, scaling: Scaling, size: float, eta: float) -> float:
        """To an observable of that size, beyond its value in the ground state of the infinite lattice."""
        if scaling.ladder_operators:
            return -(scaling.ladder_operators**2) * size * self.depletion(eta)
        energy, heat = self._energy_and_heat(eta)
        if scaling.long_waves is LongWaves.HEAT:
            return heat
        if scaling.long_waves is LongWaves.ENERGY_WITH_SOURCE:
            return energy
        if eta:
            energy -= eta * self.order * self.depletion(eta)
        if scaling.long_waves is LongWaves.ENERGY:
            return energy
        # What keeps the number of particles feels only the gradients of the phase, which the energy measures.
        return size * energy * self.sites / self.mean_stiffness

    def _limits(self, scaling: Scaling, size: float) -> list[float]:
        """What is added at eta = 0: on the infinite lattice, and on this one, whose phase then turns freely."""
        if scaling.ladder_operators:  # below three dimensions, only the ground state is ordered
            return [self.infinite.added(scaling, size, 0.0) if len(self.lengths) == 3 else 0.0]
        if scaling.long_waves is LongWaves.ENERGY_WITH_SOURCE:
            scaling = scaling._replace(long_waves=LongWaves.ENERGY)
        one_worm = 1 / (self.beta * self.sites * math.prod(self.lengths) * self.order)
        return [self.infinite.added(scaling, size, 0.0), self.added(scaling, size, one_worm)]

    def bias_of_limit(self, scaling: Scaling, trial: Trial, data: Data) -> float:
        size = abs(float(data.y[0]))
        added = np.array([self.added(scaling, size, eta) for eta in data.x])
        fitted = fit_ansatz(trial.form, data._replace(y=added)).value
        return max(abs(fitted - limit) for limit in self._limits(scaling, size))

    def bias_of_exponent(self, law: Trial, data: Data) -> float:
        """Against that of a chain's ground state, or that of an infinite plane at this temperature."""

        def slope(logarithms: Sequence[float]) -> float:
            return slope_in(np.log(data.x), Data(data.x, np.array(logarithms), data.error / data.y)).slope

        if len(self.lengths) == 1:
            return abs(slope([self.depletion(eta) for eta in data.x]))
        of_size = slope([self.depletion(eta) - self.infinite.depletion(eta) for eta in data.x])
        # Q goes as sinh(beta gap / 2) to the power 2 / delta, which is a power of eta only for a gap far below T.
        gaps = [self.beta * self.gap(eta) for eta in data.x]
        steepening = slope([gap + 2 * math.log(-math.expm1(-gap)) for gap in gaps])
        return abs(of_size) + abs(law.value) * (1 - 1 / steepening)
