"""The arrays and correlators of `[measure]`, exactly."""

from __future__ import annotations

import functools

import numpy as np

from pmwa_dask._job.job import Job
from pmwa_dask._job.measure import COUNTS, LOWERS, RAISES, Correlator
from pmwa_dask._physics.offsets import CORRELATORS, Offsets, Reals
from pmwa_dask._physics.spectrum import Spectrum


class _Exact:
    """The public methods are named after the arrays that they give."""

    def __init__(self, spectrum: Spectrum, slices: int) -> None:
        self._spectrum, self._offsets = spectrum, Offsets(spectrum.lattice)
        self._times = np.arange(slices) * spectrum.beta / slices
        self._matrix = functools.cache(self._make_matrix)

    def _make_matrix(self, operator: str, site: int) -> Reals:
        spectrum = self._spectrum
        if operator == LOWERS:
            return self._matrix(RAISES, site).T
        return spectrum.matrix(spectrum.raising[site] if operator == RAISES else spectrum.diagonal(spectrum.z[site]))

    def _two_point(self, late: str, early: str, times: Reals) -> Reals:
        spectrum = self._spectrum
        before = np.exp(-np.outer(spectrum.beta - times, spectrum.gaps)) / spectrum.partition
        between = np.exp(-np.outer(times, spectrum.gaps))
        values = np.empty((len(times), *self._offsets.shape))
        for index in np.ndindex(*self._offsets.shape):
            offset = tuple(int(along[i]) for along, i in zip(self._offsets.along, index, strict=False))
            pairs = self._offsets.placements([(offset, index[-2]), ((0, 0, 0), index[-1])]).tolist()
            product = sum(self._matrix(late, there) * self._matrix(early, here).T for there, here in pairs)
            values[:, *index] = ((before @ product) * between).sum(axis=1) / len(pairs)
        return values

    def density_map(self) -> Reals:
        spectrum = self._spectrum
        return np.reshape([spectrum.mean(spectrum.diagonal(n)) for n in spectrum.z], (*spectrum.lattice.size, -1))

    def structure_factor(self) -> Reals:
        return self._offsets.spectrum(self._two_point(COUNTS, COUNTS, self._times[:1])[0])

    def density_correlation(self) -> Reals:
        return self._two_point(COUNTS, COUNTS, self._times)

    def green_function(self) -> Reals:
        return self._two_point(LOWERS, RAISES, self._times)

    def momentum_distribution(self) -> Reals:
        return self._offsets.spectrum(self._two_point(RAISES, LOWERS, self._times[:1])[0])

    def correlator(self, correlator: Correlator) -> float:
        spectrum, factors = self._spectrum, sorted(correlator.factors, key=lambda factor: -factor.time)
        times = [factor.time for factor in factors]
        waits = -np.diff([*times, times[0] - spectrum.beta])
        traces = []
        for sites in self._offsets.placements([self._offsets.split(factor.offset) for factor in factors]).tolist():
            steps = zip(factors, sites, waits, strict=True)
            matrices = [self._matrix(f.operator, site) * np.exp(-wait * spectrum.gaps) for f, site, wait in steps]
            traces.append(np.trace(functools.reduce(np.matmul, matrices)))
        return float(np.mean(traces)) / spectrum.partition


def exact_arrays(job: Job, spectrum: Spectrum) -> dict[str, Reals]:
    exact, measure = _Exact(spectrum, job.measure.slices), job.measure
    values: dict[str, Reals] = {name: getattr(exact, name)() for name in measure.arrays}
    if measure.correlators:
        values[CORRELATORS] = np.array([exact.correlator(correlator) for correlator in measure.correlators])
    return values
