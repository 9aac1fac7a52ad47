"""Averages over the measurements within a sweep, each of which is a fair sample.

An update that flips clusters has improved estimators. It measures a sum over spins as that sum's mean over all flips,
and also adds up the squares of the clusters' shares, which are the variance about that mean.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.family import Measured, Recorded, Totals
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._statistics.estimate import Series

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System

MOST_MEASUREMENTS = 12
MOST_ENERGY_MEASUREMENTS = 4


def by_measurement(system: System, sums: Totals, name: str) -> Reals:
    """That sum by replica, sweep and measurement, and then by its own axes."""
    found = sums[f"{name}_by_measurement"][:, :, : system.measurements.total].copy()
    if not system.update.flips_clusters:
        found[:, :, -1] = sums[name]
    return found


def over_flips(system: System, sums: Totals, name: str) -> Series:
    """The variance of that sum over the flips of clusters, at one measurement."""
    return np.asarray(sums[f"{name}_squares"] / system.measurements.total)


def _is_measured_within(simulation: Simulation) -> bool:
    return simulation.update.measures_within_sweep


class Moments(NamedTuple):
    """The two series that hold a value's mean and variance within each sweep, beside that of its last state."""

    prefix: str
    operators: str = ""  # of the value, as for a `Scalar`

    def recorded(
        self,
        values: Callable[[System, Totals], Reals],
        spread: Callable[[System, Totals], Series | float] = lambda system, sums: 0.0,
        when: Callable[[Simulation], object] = lambda simulation: True,
    ) -> dict[str, Recorded]:
        """`values` has a last axis of samples, and `spread` is the variance within each of those."""

        def variance(system: System, sums: Totals) -> Series:
            samples = values(system, sums)
            return np.asarray((samples - samples[..., -1:]).var(axis=-1) + spread(system, sums))

        def is_recorded(simulation: Simulation) -> object:
            return _is_measured_within(simulation) and when(simulation)

        def mean(system: System, sums: Totals) -> Series:
            return np.asarray(values(system, sums).mean(axis=-1))

        return {
            f"{self.prefix}_mean": Recorded(mean, is_recorded, refines=True, operators=self.operators),
            f"{self.prefix}_variance": Recorded(variance, is_recorded, refines=True, operators=2 * self.operators),
        }

    def of(self, run: Measured, last: Series) -> tuple[Series, Series | float]:
        """Those series. A point that lacks them has only the `last` state of each sweep."""
        return run.series.get(f"{self.prefix}_mean", last), run.series.get(f"{self.prefix}_variance", 0.0)
