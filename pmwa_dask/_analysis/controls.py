"""Takes the noise that control variates follow off the energy and the order parameter.

Their weights are fitted at fixed lengths, and serve only the sweeps that come after. So they add no bias.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pmwa_dask._analysis.estimate import mean_and_error
from pmwa_dask._observables.controls import CONTROLS, PLAIN
from pmwa_dask._observables.energy import with_source
from pmwa_dask._observables.family import Series

FIRST_FIT = 96
WINDOW_IN_TAUS = 6
SHORTEST_WINDOW = 4
FEWEST_WINDOWS = 4  # for each control
RAREST_SIGN = 0.2  # a control that owes its zero mean to rare values would seem to gain, and shift the result
LEAST_GAIN = 3  # times what chance alone would explain


def _window_sums(series: Series, width: int) -> Series:
    running = np.cumsum(series - series.mean(), axis=1)
    return np.ravel(running[:, width:] - running[:, :-width])


def _takes_both_signs(control: Series) -> bool:
    return bool(min(np.mean(control > 0), np.mean(control < 0)) > RAREST_SIGN)


def _weights(plain: Series, controls: Sequence[Series]) -> list[float] | None:
    """Least squares on sums over windows, because it is the noise of the mean that counts."""
    tau = mean_and_error(plain)[2]
    usable = [index for index, control in enumerate(controls) if _takes_both_signs(control)]
    if math.isnan(tau) or not usable:
        return None
    width = max(SHORTEST_WINDOW, math.ceil(WINDOW_IN_TAUS * tau))
    windows = len(plain) * (plain.shape[1] // width)
    if windows < FEWEST_WINDOWS * max(3, len(usable)) or plain.shape[1] < 2 * width:
        return None
    sums = np.array([_window_sums(series, width) for series in (plain, *(controls[index] for index in usable))])
    products = np.einsum("it,jt->ij", sums, sums)
    fitted = np.linalg.lstsq(products[1:, 1:], products[1:, 0])[0]
    if not fitted @ products[1:, 0] > min(0.5, LEAST_GAIN * len(usable) / windows) * products[0, 0]:
        return None
    rounded = dict(zip(usable, (float(f"{weight:.3g}") for weight in fitted), strict=True))
    return [rounded.get(index, 0.0) for index in range(len(controls))]


def fitted_weights(series: Mapping[str, Series]) -> dict[str, list[float]]:
    """For each series that gains from them."""
    controls = [series[name] for name in CONTROLS if name in series]
    found = {name: _weights(series[plain], controls) for name, plain in PLAIN.items()}
    return {name: weights for name, weights in found.items() if weights}


def controlled(series: Mapping[str, Series], weights: Mapping[str, Sequence[float]], eta: float) -> dict[str, Series]:
    """The series of some sweeps, with the controls taken off."""
    found = dict(series)
    for name, row in weights.items():
        found[name] = series[name] - sum(weight * series[c] for weight, c in zip(row, CONTROLS, strict=False))
    return with_source(found, eta)


def plain_series(series: Mapping[str, Series], eta: float) -> dict[str, Series]:
    """Without the controls. Their noise stays the same throughout a run, so drifts are sought in these."""
    if CONTROLS[0] not in series:
        return {}
    return with_source({name: series[stored] for name, stored in PLAIN.items()}, eta)
