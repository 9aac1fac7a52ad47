"""Takes the arrays and correlators of a tuned run to the wanted density, by the regression of their bins on it."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmwa_dask._diagnostics.binned import Binned
from pmwa_dask._diagnostics.verdict import first_reasons
from pmwa_dask._estimates.arrays import Summary, independent_width, means_in_bins
from pmwa_dask._estimates.field_tuning import room_in
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables import ARRAYS, SCALARS
from pmwa_dask._observables.correlators import CORRELATORS
from pmwa_dask._points.reweighting import Reweighting
from pmwa_dask._statistics.estimate import is_constant
from pmwa_dask._store.record import Record

FEWEST_BINS = 6
UNSURE = 0.3
"""How far off a slope may be because bins show only the slow part of the density's fluctuations."""
STEEPEST = 3.0
"""A usual entry changes by no more than this many times the array's largest, between here and an empty lattice."""
CLEAR_IN_ERRORS = 3.0


class _Line(NamedTuple):
    """For each entry."""

    slope: Reals
    narrowing: Reals  # of the scatter of the bins, once the slope is taken off
    widening: Reals  # of the error, for the slope's own


class ReweightedBins:
    def __init__(self, record: Record, reweighting: Reweighting, binned: Binned, slowest: float) -> None:
        self._record = record
        self._reweighting = reweighting
        self._binned = binned
        self._slowest = slowest
        self._excess = record.measured["density"] - (record.asked._ensemble.density or 0.0)

    @cached_property
    def _steepness(self) -> float:
        """The slope to expect, over the size of a value. The scalars show if it is large, as at a transition."""
        slopes, estimates = self._reweighting.slopes, self._reweighting.estimates
        clear = [
            (abs(slope.value) - CLEAR_IN_ERRORS * slope.error) / estimates[name].mean
            for name, slope in slopes.items()
            if name in estimates and SCALARS[name].mode and not SCALARS[name].level and estimates[name].mean > 0
        ]
        return max([STEEPEST / room_in(self._record.asked._ensemble), *clear])

    def _line(self, rows: Reals, excess: Reals, is_smooth: bool) -> _Line:
        """A few bins give a noisy slope. Unless it is clear, it is drawn towards 0 if its noise exceeds what to expect.

        Entries that are fitted together must stay `smooth`, and have bins enough to do without that.
        """
        count = len(rows)
        zeros = np.zeros(rows.shape[1:])
        if count < FEWEST_BINS or is_constant(excess) or self._reweighting.miss.is_too_far:
            return _Line(zeros, zeros + 1, zeros + 1)
        mean = rows.mean(axis=0)
        across = excess - excess.mean()
        xx = float(across @ across)
        xy = np.tensordot(across, rows, 1)
        yy = np.maximum(np.einsum("i...,i...->...", rows, rows) - count * mean**2, 0.0)
        noise = np.maximum(yy - xy**2 / xx, 0.0) / ((count - 2) * xx)  # the variance of the slope
        expected = (self._steepness * np.abs(mean).max()) ** 2
        is_clear = is_smooth | ((xy / xx) ** 2 >= CLEAR_IN_ERRORS**2 * noise)
        trust = np.divide(expected, expected + noise, out=np.ones_like(zeros), where=~is_clear)
        slope = trust * xy / xx
        left = np.maximum(yy - 2 * slope * xy + slope**2 * xx, 0.0) * (count - 1) / (count - 1 - trust)
        narrowing = np.sqrt(np.divide(left, yy, out=np.ones_like(zeros), where=yy > 0))
        return _Line(slope, narrowing, np.sqrt(1 + trust * count * excess.mean() ** 2 / xx))

    def moved(self, rows: Reals, width: int, is_smooth: bool) -> Reals:
        """Bins of that width, whose mean and scatter are those at the wanted density."""
        excess = means_in_bins(self._record, self._excess, width)
        line = self._line(rows, excess, is_smooth)
        moved = rows - np.multiply.outer(excess, line.slope)
        return np.asarray(moved.mean(axis=0) + (moved - moved.mean(axis=0)) * line.widening) if len(rows) else rows

    def _summary(self, name: str, found: Summary, times: Reals | float) -> Summary:
        """`times` are how long the operators of each entry add or remove a particle, which then feels the field."""
        record, miss = self._record, self._reweighting.miss
        if not record.bins.count:
            return found
        width = independent_width(record, name, found.tau, self._slowest)
        is_smooth = name != CORRELATORS and ARRAYS[name].is_dynamic
        line = self._line(record.bins.means(name, width), means_in_bins(record, self._excess, width), is_smooth)
        excess = float(means_in_bins(record, self._excess, 1).mean())
        variance = (found.error * line.narrowing * line.widening) ** 2
        variance += (math.hypot(UNSURE, miss.bend) * line.slope * miss.reach) ** 2
        variance += (found.mean * times * miss.step_reach) ** 2
        return Summary(found.mean - line.slope * excess, np.sqrt(variance), found.tau)

    def _times(self, name: str, shape: tuple[int, ...]) -> Reals | float:
        if not (ARRAYS[name].off_diagonal and ARRAYS[name].axes.endswith("time")):
            return 0.0
        slices = np.arange(shape[0]).reshape(-1, *[1] * (len(shape) - 1))
        return np.asarray(np.minimum(slices, shape[0] - slices) * self._record.job.run.beta / shape[0])

    @cached_property
    def _times_of_correlators(self) -> dict[str, float]:
        job = self._record.job
        found = {}
        for correlator in job._measurements.correlators:
            span = float(np.ptp([factor.time for factor in correlator.factors]))
            found[correlator.name] = correlator.ladder_operators / 2 * min(span, abs(job.run.beta - span))
        return found

    @property
    def with_field(self) -> list[str]:
        """The arrays and correlators whose values say little unless the field is known."""
        arrays = [name for name, found in self._binned.arrays.items() if np.any(self._times(name, found.mean.shape))]
        return arrays + [name for name, time in self._times_of_correlators.items() if time]

    @cached_property
    def binned(self) -> Binned:
        arrays, converged, correlators, diagnostics = self._binned
        arrays = {name: self._summary(name, each, self._times(name, each.mean.shape)) for name, each in arrays.items()}
        trusted = [name for name in converged if converged[name]]
        more = first_reasons(self._reweighting.diagnose(trusted, self.with_field), trusted)
        converged = {name: converged[name] and all(name not in each.names for each in more) for name in converged}
        if correlators:
            every = self._record.job.measure.every
            together = Summary(*np.transpose([(c.mean, c.error, c.tau / every) for c in correlators.values()]))
            moved = self._summary(CORRELATORS, together, np.array(list(self._times_of_correlators.values())))
            correlators = {
                name: replace(found, mean=float(mean), error=float(error), converged=converged[name])
                for (name, found), mean, error in zip(correlators.items(), moved.mean, moved.error, strict=True)
            }
        return Binned(arrays, converged, correlators, [*diagnostics, *more])
