"""Takes the noise that control variates follow off any observable, when a run is analysed.

The run is cut into parts, and the weights for each part are fitted to all the others. So they add no bias, and a fit
that follows mere noise shows in the error.
"""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from pmwa_dask._estimates.controls import (
    OVERLAP_GAIN,
    SHORTEST_WINDOW,
    WINDOW_IN_TAUS,
    takes_both_signs,
    window_products,
    window_sums,
)
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.controls import CONTROLS
from pmwa_dask._observables.flips import OF_FLIPS
from pmwa_dask._statistics.estimate import Series

PARTS = 4
FEWEST_WINDOWS = 8  # in a part
LEAST_SHARE = 0.02  # of the variance that is left, which one more control must explain
LEAST_GAIN = 8  # times what chance alone would explain
DEPENDENT = 1e-9  # the share of a control's variance that the chosen ones leave, if it is a sum of those


def _weights(products: Reals, windows: float) -> Reals:
    """From the products of a value and the controls. They are chosen one by one, for as long as each clearly helps."""
    rest, chosen = products.copy(), []
    while True:
        own = rest.diagonal()[1:]
        is_new = own > DEPENDENT * products.diagonal()[1:]
        gains = np.divide(rest[0, 1:] ** 2, own, out=np.zeros_like(own), where=is_new)
        if not gains.max() > max(LEAST_SHARE, LEAST_GAIN / windows) * max(rest[0, 0], DEPENDENT * products[0, 0]):
            break
        chosen.append(best := 1 + int(gains.argmax()))
        rest -= np.outer(rest[best], rest[best]) / rest[best, best]
    weights = np.zeros(len(products))
    weights[chosen] = np.linalg.solve(products[np.ix_(chosen, chosen)], products[chosen, 0])
    return weights[1:]


class Sharpener:
    """For the series of a run whose longest autocorrelation time is `slowest`."""

    def __init__(self, series: Mapping[str, Series], slowest: float) -> None:
        replicas, sweeps = series["density"].shape
        self._width = max(SHORTEST_WINDOW, math.ceil(WINDOW_IN_TAUS * slowest))
        in_part = sweeps // PARTS // self._width
        self._windows = OVERLAP_GAIN * (PARTS - 1) * replicas * in_part
        self._parts = [slice(*ends) for ends in itertools.pairwise(sweeps * np.arange(PARTS + 1) // PARTS)]
        self._controls = []
        if in_part >= 2 and replicas * in_part >= FEWEST_WINDOWS:
            stored = (series[name] for name in (*CONTROLS, *OF_FLIPS) if name in series)
            self._controls = [control for control in stored if takes_both_signs(control)]
        self._sums = [
            [window_sums(control[:, part], self._width) for control in self._controls] for part in self._parts
        ]

    def __call__(self, series: Series) -> Series:
        """A series with the same expected mean. It is that very series if no control helps."""
        if not (self._controls and np.isfinite(series).all()):
            return series
        parts = zip(self._parts, self._sums, strict=True)
        products = [window_products([series[:, part]], self._width, of_controls) for part, of_controls in parts]
        weights = [_weights(sum(products) - own, self._windows) for own in products]
        if not np.any(weights):
            return series
        sharpened = series.copy()
        for part, of_part in zip(self._parts, weights, strict=True):
            for weight, control in zip(of_part, self._controls, strict=True):
                sharpened[:, part] -= weight * control[:, part]
        return sharpened
