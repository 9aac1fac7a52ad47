"""The limit of ever wider windows: the window is chosen by the data, and its bias is counted in the error.

The *drift* of a window is what its value changes by when the width is halved. If the bias falls at least as fast as
one over the width, it is no larger than the drift.
"""

import math
from typing import NamedTuple

import numpy as np

from pmwa_dask._diagnostic import Change, Diagnostic, raising
from pmwa_dask._observables.family import Declined, Windows
from pmwa_dask._statistics.estimate import FEWEST_SWEEPS, Series, mean_and_error

HALVING = 2  # windows
FEWEST_SHELLS = 2  # for a line
SLOWEST_IN_RUN = 50  # a longer wave with fewer autocorrelation times in the run may not have left its start
FLAT = 0.05  # the drift that a plateau may have, beyond its noise, as a part of the value's size
SHARP = 0.1  # the error of the drift with which it shows
STEEP = 0.2  # after such a drift, a noisy value is not worth giving
CLEAR_IN_ERRORS = 2.0
AGREES_IN_ERRORS = 4.0


class Plateau(NamedTuple):
    series: Series
    bias: float
    diagnostic: Diagnostic | None


def _limits(windows: Windows) -> list[Series]:
    """For each shell, the value at k = 0 of the line in k^2 through that shell and all within it."""
    if not windows.squares:
        return list(windows.series)
    taus = np.fmax([mean_and_error(series)[2] for series in windows.series], 0.5)
    sweeps = max(windows.series[0].shape[1], FEWEST_SWEEPS)  # a shorter run is flagged, and its taus are mere noise
    too_slow = taus > max(sweeps / SLOWEST_IN_RUN, 2 * np.median(taus))
    count = int(np.argmax(too_slow)) if too_slow.any() else len(taus)
    limits, weights = [], np.sqrt(windows.modes / taus)
    for first in range(count - FEWEST_SHELLS + 1):
        design = np.transpose([weights, weights * windows.squares])[first:count]
        shares = np.linalg.pinv(design)[0] * weights[first:count]
        limits.append(np.tensordot(shares, windows.series[first:count], 1))
    return limits


def _apart(first: Series, second: Series) -> tuple[float, float]:
    mean, error, _ = mean_and_error(first - second)
    return abs(mean), float(np.nan_to_num(error))


def _agrees_within(samples: int) -> float:
    """In errors. Those of a few samples are often far too small, as Student's distribution allows for."""
    from scipy import special

    return float(special.stdtrit(max(samples - 1, 1), special.ndtr(AGREES_IN_ERRORS)))


class _Window(NamedTuple):
    limit: Series
    drift: float
    noise: float  # of the drift
    size: float  # of the value

    @property
    def bias(self) -> float:
        """A drift that is small by chance must not make it so."""
        return self.drift + self.noise

    @property
    def error(self) -> float:
        return math.hypot(np.nan_to_num(mean_and_error(self.limit)[1]), self.bias)

    @property
    def clear_drift(self) -> float:
        """As a part of the size, and beyond the noise."""
        return (self.drift - CLEAR_IN_ERRORS * self.noise) / self.size if self.size else 0.0


def _is_plateau(window: _Window, narrower: float) -> bool:
    """`narrower` is the greatest clear drift of the narrower windows. A power of k has the same at every width."""
    has_fallen = narrower <= FLAT or window.drift + CLEAR_IN_ERRORS * window.noise <= narrower * window.size / 2
    return has_fallen and window.noise <= SHARP * window.size


def plateau_of(windows: Windows) -> Plateau | Declined:
    limits = _limits(windows) if windows.series and windows.series[0].size else []
    if len(limits) <= HALVING:
        changes = (
            raising("lattice.size"),
            raising("run.sweeps"),
            Change("parallel.tiles", "at run.eta = 0 use wider tiles"),
        )
        return Declined(Diagnostic("too few widths of window fit to show a plateau", changes=changes))
    level: list[_Window] = []
    shown: list[_Window] = []  # those of them that are plateaus
    steepest = 0.0
    within = _agrees_within(limits[0].size)
    for index in range(HALVING, len(limits)):
        # A response that vanishes at k = 0 is judged by its size at the edge of the window.
        size = max(abs(float(each.mean())) for each in (limits[index], windows.series[index - HALVING]))
        window = _Window(limits[index], *_apart(limits[index], limits[index - HALVING]), size)
        wider = (_apart(window.limit, other) for other in limits[index + 1 :])
        if window.clear_drift <= FLAT and all(gap <= window.drift + within * blur for gap, blur in wider):
            level.append(window)
            if _is_plateau(window, steepest):
                shown.append(window)
        steepest = max(steepest, window.clear_drift)
    if not (shown or (level and steepest < STEEP)):
        return Declined(
            "declined, because it changes with the width of the window and shows no plateau, as near a critical point "
            "or where it diverges; a larger lattice or more sweeps may show one"
        )
    best = min(shown or level, key=lambda window: window.error)
    noisy = Diagnostic("too noisy to show a plateau", changes=(raising("run.sweeps"), raising("lattice.size")))
    return Plateau(best.limit, best.bias, None if shown else noisy)
