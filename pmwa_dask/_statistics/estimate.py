"""The mean of a correlated series, with an error that counts the correlation."""

import math
from dataclasses import dataclass

import numpy as np

from pmwa_dask._ndarrays import Reals

Series = Reals
"""Indexed by replica, then sweep."""

FEWEST_SWEEPS = 100
"""No shorter run is converged."""
WINDOW_IN_TAUS = 8
SHORTEST_WINDOW = 6
BIN_IN_TAUS = 20
REPLICA_IN_TAUS = 100
TOTAL_IN_TAUS = 200  # with fewer, the runs that pass are those that underestimate tau
FEWEST_BINS = 16
MOST_BINS = 128
DRIFT_IN_ERRORS = 4.0
EVENTS_PER_OUTLIER = 3  # outliers of both signs distort a mean less than those of one
ROUNDING = 1e-12
TINY = 1e-200


@dataclass(frozen=True)
class Estimate:
    """`tau` is the integrated autocorrelation time in sweeps: 1/2 for independent ones.

    The error can be trusted only if `converged`. It is NaN, like `tau`, when there is too little data.
    As a number, and in a format such as `.3f`, it is its mean. The format `u` adds the error, as in 0.329(2).
    """

    mean: float
    error: float
    tau: float
    converged: bool

    def times(self, unit: float) -> "Estimate":
        return Estimate(unit * self.mean, unit * self.error, self.tau, self.converged)

    def __float__(self) -> float:
        return float(self.mean)

    def __format__(self, specification: str) -> str:
        if specification.endswith("u"):
            return format(compact(self.mean, self.error), specification[:-1])
        return format(self.mean, specification) if specification else str(self)


def digits_for(error: float) -> int:
    return max(0, 1 - math.floor(math.log10(float(f"{error:.1e}")))) if error else 0


def compact(mean: float, error: float) -> str:
    """-0.98434(21): the last two digits are those of the error."""
    if not 0 < error < math.inf:
        return f"{mean:.8g}" if error == 0 else f"{mean:.6g}(?)"
    digits = digits_for(error)
    return f"{mean:.{digits}f}({error:.1f})" if digits == 1 else f"{mean:.{digits}f}({error * 10**digits:.0f})"


def is_constant(series: Series) -> bool:
    """Up to rounding."""
    return bool(series.size and np.ptp(series) <= ROUNDING * max(1.0, abs(float(series.flat[0]))))


def _windowed_tau(deviations: Series) -> float:
    """The sum of the autocorrelation function, up to the first lag beyond WINDOW_IN_TAUS times that sum.

    The lag after it counts half, which cancels the rest of a function whose sign alternates.
    """
    length = deviations.shape[1]
    size = 1 << (2 * length).bit_length()
    power = sum(np.abs(np.fft.rfft(row, size)) ** 2 for row in deviations)
    covariance = np.fft.irfft(power, size)[: length // 2 + 1]
    tau = np.cumsum(covariance / covariance[0]) - 0.5
    tau = (tau[:-1] + tau[1:]) / 2
    closed = np.arange(len(tau)) >= np.maximum(WINDOW_IN_TAUS * tau, SHORTEST_WINDOW)
    window = int(np.argmax(closed) if closed.any() else np.argmax(tau))
    # Deviations from the sample's own mean make each term too small by the variance of that mean.
    return float(tau[window] * (1 + (2 * window + 2) / deviations.size))


def _bin_means(series: Series, width: int) -> Reals:
    """Of all replicas. What does not fill a bin is left out at the start."""
    length = series.shape[1]
    return np.asarray(series[:, length % width :].reshape(-1, width).mean(axis=1))


def _binned_variance(series: Series, tau: float) -> float:
    """The variance of the mean from bins, which also see a weak slow tail that closes the window early."""
    replicas, length = series.shape
    wanted = min(max(series.size / (BIN_IN_TAUS * tau), FEWEST_BINS), MOST_BINS)
    width = length // min(math.ceil(wanted / replicas), length)
    return float(_bin_means(series, width).var(ddof=1) * width / series.size)


def mean_and_error(series: Series, slowest: float = 0.0) -> tuple[float, float, float]:
    """Mean, error and tau. Deviations are from the mean of all replicas, so replicas that disagree count.

    `slowest` is the longest tau that other series of the chain show. This one may share a little of that mode.
    """
    mean = float(series.mean()) if series.size else math.nan
    if series.shape[1] < 4 or math.isnan(mean) or is_constant(series):
        return mean, math.nan, math.nan
    variance = float(series.var(ddof=1))
    tau = max(_windowed_tau(series - mean), 0.05)
    of_mean = max(2 * tau * variance / series.size, _binned_variance(series, max(tau, slowest)))
    return mean, math.sqrt(of_mean), of_mean * series.size / (2 * variance)


def drifts(series: Series, parts: tuple[int, ...]) -> list[float]:
    """For each number of equal parts, how many errors the first part lies from the last half.

    The error is the last half's: a drift in the first part would widen its own and so hide itself.
    """
    length = series.shape[1]
    late = series[:, length // 2 :]
    mean, error, _ = mean_and_error(late)
    return [
        abs(float(early.mean()) - mean) / (error * math.sqrt(1 + late.size / early.size)) if early.size else math.nan
        for early in (series[:, : length // count] for count in parts)
    ]


def is_drifting(series: Series) -> bool:
    return any(drift > DRIFT_IN_ERRORS for drift in drifts(series, (2, 10)))


def sweeps_needed(tau: float, replicas: int) -> int:
    return max(FEWEST_SWEEPS, math.ceil(max(REPLICA_IN_TAUS, TOTAL_IN_TAUS / replicas) * tau))


def shape_of(samples: Reals) -> tuple[Reals, Reals]:
    """How many one-sided events, and how many outliers, would give a sum its shape. Its terms are along the first axis.

    The sum of k like events has the skewness 1 / sqrt(k), and k like outliers share its variance.
    """
    deviations = samples - samples.mean(axis=0)
    deviations /= np.max(np.abs(deviations), axis=0, initial=TINY)
    squares = deviations**2
    second, third, fourth = (np.sum(power, axis=0) for power in (squares, squares * deviations, squares**2))
    return second**3 / np.maximum(third**2, TINY), second**2 / np.maximum(fourth, TINY)


def _shape(series: Series, tau: float) -> tuple[float, float]:
    """Of bins that are about independent."""
    events, outliers = shape_of(_bin_means(series, max(1, min(round(4 * tau - 1.5), series.shape[1] // 4))))
    return float(events), float(outliers)


def events_in(series: Series, tau: float) -> float:
    """About how many rare events make up the variance. With few, the mean is far from normal."""
    if math.isnan(tau):
        return 0.0
    events, outliers = _shape(series, tau)
    return min(events, EVENTS_PER_OUTLIER * outliers)


def shared_variance(series: Series, mode: Series, tau: float) -> float:
    """The part of the variance of a series' mean that follows a mode with that autocorrelation time."""
    width = max(1, min(round(2 * tau), series.shape[1] // FEWEST_BINS))
    ours, theirs = (_bin_means(each - each.mean(), width) for each in (series, mode))
    return float((ours @ theirs) ** 2 / max(float((ours @ ours) * (theirs @ theirs)), 1e-300))


def estimate(series: Series, slowest: float = 0.0) -> Estimate:
    """It is not converged until a `Verdict` has found nothing wrong.

    The error of a short series is itself uncertain, and that of a skewed one is smallest when the mean is farthest
    off. It is widened for both, so that the squared deviation in errors has the mean 1.
    """
    mean, error, tau = mean_and_error(series, slowest)
    if not math.isnan(error):
        events, outliers = _shape(series, tau)
        error *= math.sqrt(1 + 2 / max(events, 2) + 2 / max(outliers, 2))
    return Estimate(mean, error, tau, False)
