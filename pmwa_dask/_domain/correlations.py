"""From the domains' frames of one probed sweep to the arrays and correlators of `[measure]`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pmwa_dask._domain.probes import Frame
from pmwa_dask._domain.system import System
from pmwa_dask._job.measure import COUNTS, LOWERS, OPERATORS, RAISES, Correlator
from pmwa_dask._kernels.operators import Intervals, mean_product, singles
from pmwa_dask._kernels.probes import keep_nearest
from pmwa_dask._physics.lattice import AXES
from pmwa_dask._physics.offsets import CORRELATORS, Offsets, Reals

B, B_DAGGER = OPERATORS.index(LOWERS), OPERATORS.index(RAISES)
ORIGIN = (0,) * AXES


class Correlations:
    """What all probed sweeps of a point share."""

    def __init__(self, system: System) -> None:
        self.system, self.operators, self.offsets = system, system.model.operators, Offsets(system.lattice)
        assert system.lattice.rotation is not None
        rotation = system.lattice.rotation.of(system.lattice.cells()).ravel()
        self.signs = np.array([np.ones_like(rotation) if name == COUNTS else rotation for name in OPERATORS])
        self.slices = system.probes.rows([0.0])[:, 0]
        self.placements = {
            name: (
                system.probes.rows([f.time for f in factors]),
                self.offsets.placements([self.offsets.split(f.offset) for f in factors]),
            )
            for name, factors in system.measure.correlators
        }

    def of(self, frames: Sequence[Frame]) -> dict[str, Reals]:
        """One replica's values, from the frame of each of its domains."""
        sweep, measure = _Sweep(self, frames), self.system.measure
        values: dict[str, Reals] = {name: getattr(sweep, name)() for name in measure.arrays}
        if measure.correlators:
            values[CORRELATORS] = np.array([sweep.correlator(correlator) for correlator in measure.correlators])
        return values


class _Sweep:
    """The public methods are named after the arrays that they give."""

    def __init__(self, shared: Correlations, frames: Sequence[Frame]) -> None:
        self._shared, self._offsets, self._probes = shared, shared.offsets, shared.system.probes
        self._parts, self._paths = [part for frame in frames for part in frame.parts], frames[0].paths
        self._shape = len(self._probes.ticks), shared.system.lattice.sites

    @cached_property
    def _states(self) -> NDArray[np.uint8]:
        states = np.empty(self._shape, np.uint8)
        for part in self._parts:
            states[part.rows[:, None], part.sites] = part.states
        return states

    @cached_property
    def _values(self) -> Reals:
        """Of n or Sz."""
        return np.asarray(self._shared.system.model.values[self._states])

    @cached_property
    def _from_paths(self) -> Reals:
        """[lag, offset]: the Green function, except on one site at one time."""
        assert self._paths is not None
        return np.asarray(self._paths * (self._offsets.basis * self._offsets.signs / self._offsets.share))

    @cached_property
    def _intervals(self) -> Intervals:
        system, ends = self._shared.system, np.full((*self._shape, 2), np.iinfo(np.int64).max)
        for part in self._parts:
            assert part.ends is not None
            # Arrays that came over the network may be read-only or unaligned.
            keep_nearest(
                ends, *(np.require(array, requirements=["C", "A", "W"]) for array in (part.rows, part.sites, part.ends))
            )
        rate = system.eta * system.tick_length
        return Intervals(
            ends,
            self._probes.ticks,
            self._probes.period,
            rate,
            self._shared.operators,
            system.source,
            self._shared.signs,
        )

    @cached_property
    def _singles(self) -> Reals:
        return singles(self._intervals)

    def _grid(self, values: Reals) -> Reals:
        """[slice, cell along each axis, repeat of the basis, site of the basis]"""
        slices, offsets = self._shared.slices, self._offsets
        return values[slices].reshape(len(slices), *offsets.lattice.size, -1, offsets.basis)

    def _correlate(self, late: Reals, early: Reals, *, in_time: bool) -> Reals:
        """The mean of late(x + r, t + tau) early(x, t): by tau and r, or by r at tau = 0. Open axes are padded."""
        offsets, slices = self._offsets, len(self._shared.slices)
        shape = (slices,) * in_time + offsets.shape[: offsets.lattice.axes]
        axes = range(1 - in_time, 1 + offsets.lattice.axes)
        first = fft.rfftn(self._grid(late), shape, axes)
        second = first if early is late else fft.rfftn(self._grid(early), shape, axes)
        product = (first[..., :, None] * second[..., None, :].conj()).sum(axis=-3)
        summed = fft.irfftn(product if in_time else product.sum(axis=0, keepdims=True), shape, axes)
        mean = summed / (offsets.share * (slices * self._shape[1] / offsets.basis))
        return np.asarray(mean if in_time else mean[0])

    def _on_site(self, left: int, right: int, site: int, lag: int = 0) -> float:
        """Two operators on that site of a cell, the left one `lag` slices later. They may share an interval."""
        slices, operators = self._shared.slices, self._shared.operators
        sites = np.arange(site, self._shape[1], self._offsets.basis)
        if self._paths is not None:
            return float(np.diag(operators[left] @ operators[right])[self._states[slices[:, None], sites]].mean())
        rows, pairs = np.stack([np.roll(slices, -lag), slices], axis=1), np.stack([sites, sites], axis=1)
        return mean_product(self._intervals, self._singles, np.array([left, right]), rows, pairs)

    def density_map(self) -> Reals:
        return np.asarray(self._grid(self._values).mean(axis=(0, -2)))

    def structure_factor(self) -> Reals:
        return self._offsets.spectrum(self._correlate(self._values, self._values, in_time=False))

    def density_correlation(self) -> Reals:
        return self._correlate(self._values, self._values, in_time=True)

    def green_function(self) -> Reals:
        if self._paths is not None:
            green = self._from_paths[self._probes.lags.searchsorted(self._probes.slice_lags)]
        else:
            green = self._correlate(self._singles[B], self._singles[B_DAGGER], in_time=True)
        for lag, site in np.ndindex(len(green) if self._paths is None else 1, self._offsets.basis):
            green[lag, *ORIGIN, site, site] = self._on_site(B, B_DAGGER, site, lag)
        return np.asarray(green)

    def momentum_distribution(self) -> Reals:
        if self._paths is not None:
            matrix = self._from_paths[0].copy()
        else:
            matrix = self._correlate(self._singles[B], self._singles[B_DAGGER], in_time=False)
        for site in range(self._offsets.basis):
            matrix[*ORIGIN, site, site] = self._on_site(B_DAGGER, B, site)
        return self._offsets.spectrum(matrix)

    def correlator(self, correlator: Correlator) -> float:
        rows, sites = self._shared.placements[correlator.name]
        if correlator.diagonal:
            return float(np.mean([self._values[times, sites].prod(axis=1).mean() for times in rows]))
        operators = [OPERATORS.index(factor.operator) for factor in correlator.factors]
        if self._paths is None:
            return mean_product(self._intervals, self._singles, np.array(operators), rows, sites)
        (far, lowered), (near, raised) = (self._offsets.split(f.offset) for f in sorted(correlator.factors))
        span = self._probes.span(correlator.factors)
        if span == 0 and sites[0, 0] == sites[0, 1]:
            return self._on_site(operators[0], operators[1], lowered)
        offset = np.subtract(far, near) % self._offsets.shape[:AXES]
        return float(self._from_paths[self._probes.lags.searchsorted(span), *offset, lowered, raised])
