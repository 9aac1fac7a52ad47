"""Which lattices can be diagonalised, and their correlation functions."""

import functools
import math

import numpy as np

from pmwa_dask._later import Job, Spectrum
from pmwa_dask._models.kind import LOWERS, RAISES, states_of
from pmwa_dask._ndarrays import Reals
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.offsets import Offsets
from pmwa_dask._physics.potential import check_staggered_field

LARGEST_BASIS = 2**13
LARGEST_BASIS_FOR_CORRELATIONS = 2**10


def check_small(job: Job) -> None:
    check_staggered_field(job)
    correlations = job.measure.arrays or job.measure.correlators
    basis = LARGEST_BASIS_FOR_CORRELATIONS if correlations else LARGEST_BASIS
    sites, most = Lattice.of(job).sites, int(math.log(basis + 0.5, states_of(job)))
    if sites > most:
        limit = f"{most} sites of {states_of(job)} states{' with [measure]' * bool(correlations)}"
        key = "lattice.size" if most > 1 else f"model.{job._kind.states_key}"
        raise job._error(key, f"exact diagonalisation takes at most {limit}, got {sites}")


class ExactCorrelations:
    def __init__(self, spectrum: Spectrum, slices: int) -> None:
        self.spectrum = spectrum
        self.offsets: Offsets = Offsets(spectrum.lattice)
        self._times = np.arange(slices) * spectrum.beta / slices
        self.matrix = functools.cache(self._make_matrix)

    def _make_matrix(self, operator: str, site: int) -> Reals:
        spectrum = self.spectrum
        if operator == LOWERS:
            return self.matrix(RAISES, site).T
        return spectrum.matrix(spectrum.raising[site] if operator == RAISES else spectrum.diagonal(spectrum.z[site]))

    def correlate(self, late: str, early: str, *, in_time: bool) -> Reals:
        """By time and offset, or by offset at equal times."""
        spectrum, times = self.spectrum, self._times[: None if in_time else 1]
        before = np.exp(-np.outer(spectrum.beta - times, spectrum.gaps)) / spectrum.partition
        between = np.exp(-np.outer(times, spectrum.gaps))
        values = np.empty((len(times), *self.offsets.shape))
        for index in np.ndindex(*self.offsets.shape):
            offset = tuple(int(along[i]) for along, i in zip(self.offsets.along, index, strict=False))
            pairs = self.offsets.placements([(offset, index[-2]), ((0, 0, 0), index[-1])]).tolist()
            product = sum(self.matrix(late, there) * self.matrix(early, here).T for there, here in pairs)
            values[:, *index] = ((before @ product) * between).sum(axis=1) / len(pairs)
        return values if in_time else values[0]

    def by_site(self, name: str) -> Reals:
        spectrum = self.spectrum
        means = [self.matrix(name, site).diagonal() @ spectrum.weights for site in range(spectrum.sites)]
        return np.reshape(means, (*spectrum.lattice.size, -1))
