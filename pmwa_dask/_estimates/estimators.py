"""From a point's recorded series to its observables.

A response is a function of several means. To first order in their errors, it is itself the mean of a series,
and that series has its autocorrelation time and error. So all observables are estimated alike.
"""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from pmwa_dask._diagnostic import Diagnostic
from pmwa_dask._estimates.plateau import plateau_of
from pmwa_dask._observables import SCALARS, only_where
from pmwa_dask._observables.family import Declined, Measured, Root, Variance, Windows
from pmwa_dask._statistics.estimate import Series, is_constant, mean_and_error

SKEWED = 3.0  # the square of a normal error has so long a tail that its standard deviation, sqrt(2), would mislead


class Estimator(NamedTuple):
    series: Series  # whose mean the observable is
    bias: float = 0.0  # what the error of that mean leaves out: a window's, or the second order of a variance
    diagnostic: Diagnostic | None = None  # why its mean cannot be trusted


def root_of(square: Root, error: float) -> Series:
    """A series with the root as its mean, given the error of the square. Rounding must not make it negative."""
    mean = float(square.series.mean()) if square.series.size else 0.0
    slope = 1 / square.over(error) if error > 0 else 0.0
    return np.asarray(math.sqrt(max(mean, 1e-26)) + (square.series - mean) * slope)


def _of_variance(variance: Variance) -> Estimator:
    """Deviations from the sample's own mean are too small by the error of that mean."""
    mean, error, _ = mean_and_error(variance.series)
    correction = np.nan_to_num(error) ** 2
    if is_constant(variance.series):
        squares = np.zeros_like(variance.series)
    else:
        squares = (variance.series - mean) ** 2 + correction
    return Estimator(variance.factor * (squares + variance.rest), SKEWED * variance.factor * correction)


def estimators_of(
    run: Measured, names: Collection[str] = SCALARS, sharpen: Callable[[Series], Series] = lambda series: series
) -> dict[str, Estimator | Declined]:
    """For each of those observables that the point has. A store may also hold series that mean nothing there."""
    estimators: dict[str, Estimator | Declined] = {}
    for name, scalar in SCALARS.items():
        if name not in names or only_where(name, run.simulation):
            continue
        found = scalar.estimator(run) if scalar.estimator else run.series.get(name)
        if isinstance(found, Windows):
            limit = plateau_of(found)
            estimators[name] = limit if isinstance(limit, Declined) else Estimator(*limit)
        elif isinstance(found, Declined):
            estimators[name] = found
        elif isinstance(found, Variance):
            plain = _of_variance(found)
            estimators[name] = plain._replace(series=sharpen(plain.series))
        elif isinstance(found, Root):
            square = sharpen(found.series)
            estimators[name] = Estimator(root_of(Root(square), mean_and_error(square)[1]))
        elif found is not None:
            estimators[name] = Estimator(sharpen(found))
    return estimators
