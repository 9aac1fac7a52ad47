"""The correlation functions of a small lattice. With complex terms they are complex, and differ at k and -k."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pmwa_dask._exact.spectrum import Spectrum
from pmwa_dask._lattice.offsets import Offsets
from pmwa_dask._model.site_types import LOWERS, RAISES
from pmwa_dask._ndarrays import Complexes, Reals
from pmwa_dask._simulation.measurements import Measurements

SAME = 1e-10  # energies that count as one, and the weight that counts as none


class ExactCorrelations:
    def __init__(self, spectrum: Spectrum, measure: Measurements) -> None:
        self.spectrum, self.measure = spectrum, measure
        self.offsets: Offsets = Offsets(spectrum.lattice)
        self._times = np.arange(measure.slices) * spectrum.beta / measure.slices
        self._blocks = list(spectrum.blocks())
        self._matrix = functools.cache(self._make_matrix)

    def _make_matrix(self, block: int, operator: str, site: int) -> Any:
        if operator == LOWERS:
            return self._matrix(block, RAISES, site).conj().T
        spectrum = self.spectrum
        return self._blocks[block].matrix(
            spectrum.raising[site] if operator == RAISES else spectrum.diagonal(spectrum.z[site])
        )

    def correlate(self, late: str, early: str, *, in_time: bool) -> Complexes:
        """By time and offset, or by offset at equal times."""
        spectrum, times = self.spectrum, self._times[: None if in_time else 1]
        values = np.zeros((len(times), *self.offsets.shape), complex)
        for index in np.ndindex(*self.offsets.shape):
            offset = tuple(int(along[i]) for along, i in zip(self.offsets.along, index, strict=False))
            pairs = self.offsets.placements([(offset, index[-2]), ((0, 0, 0), index[-1])]).tolist()
            for block, (gaps, _) in enumerate(self._blocks):
                matrix = functools.partial(self._matrix, block)
                product = sum(matrix(late, there) * matrix(early, here).swapaxes(-1, -2) for there, here in pairs)
                before, between = (np.exp(-t[:, None] * gaps[..., None, :]) for t in (spectrum.beta - times, times))
                terms = ((before @ product) * between).sum(axis=-1)
                values[:, *index] += terms.reshape(-1, len(times)).sum(axis=0) / (len(pairs) * spectrum.partition)
        if not spectrum.is_complex:  # the twists that are left out would cancel it
            values.imag = 0
        return values if in_time else values[0]

    def lowest(self, operator: str, phases: Complexes) -> float:
        """The least energy that b(k), or b+(k) or rho+(k), can add to a ground state, or NaN. The phases are b(k)'s."""
        phases = phases if operator == LOWERS else phases.conj()
        ((gaps, _),) = self._blocks
        from_ground = sum(phase * self._matrix(0, operator, site)[:, gaps < SAME] for site, phase in enumerate(phases))
        reached = gaps[((np.abs(from_ground) ** 2).sum(axis=1) > SAME) & (gaps >= SAME)]
        return float(reached.min()) if reached.size else math.nan

    def product(self, factors: Sequence[tuple[str, int, float]]) -> float:
        """The real part. A factor is an operator, its site, and the time from the one on its right, round beta."""
        total = 0.0
        for block, (gaps, _) in enumerate(self._blocks):
            steps = (
                self._matrix(block, name, site) * np.exp(-wait * gaps[..., None, :]) for name, site, wait in factors
            )
            total += float(np.trace(functools.reduce(np.matmul, steps), axis1=-2, axis2=-1).sum().real)
        return total / self.spectrum.partition

    def densities(self) -> Reals:
        """By cell along each axis, and site of the cell."""
        spectrum = self.spectrum
        return np.reshape([spectrum.mean(spectrum.diagonal(z)) for z in spectrum.z], (*spectrum.lattice.size, -1))
