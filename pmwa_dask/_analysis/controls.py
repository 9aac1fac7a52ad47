"""Takes the noise that control variates follow off the energy, the order parameter and the density.

Their weights are fitted at fixed lengths, and serve only the sweeps that come after. So they add no bias.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pmwa_dask._analysis.estimate import mean_and_error
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.controls import CONTROLLED, CONTROLS, OF_DENSITY, PLAIN, TILE_VALUES
from pmwa_dask._observables.energy import with_source
from pmwa_dask._observables.family import Series

FIRST_FIT = 96
FIRST_FIT_TO_TILES = 8
FEWEST_SAMPLES = 200  # tiles times sweeps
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


def _serves(name: str, control: str) -> bool:
    return name in PLAIN or control in OF_DENSITY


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
    return _solved(np.einsum("it,jt->ij", sums, sums), usable, windows, len(controls))


def _solved(products: Reals, usable: list[int], samples: float, controls: int = len(CONTROLS)) -> list[float] | None:
    """From the products of a plain value and the usable controls, in that order."""
    fitted = np.linalg.lstsq(products[1:, 1:], products[1:, 0])[0]
    if not fitted @ products[1:, 0] > min(0.5, LEAST_GAIN * len(usable) / samples) * products[0, 0]:
        return None
    rounded = dict(zip(usable, (float(f"{weight:.3g}") for weight in fitted), strict=True))
    return [rounded.get(index, 0.0) for index in range(controls)]


def fitted_weights(series: Mapping[str, Series]) -> dict[str, list[float]]:
    """For each series that gains from them."""
    found = {
        name: _weights(series[plain], [series[c] * _serves(name, c) for c in CONTROLS if c in series])
        for name, plain in CONTROLLED.items()
        if name in series
    }
    return {name: weights for name, weights in found.items() if weights}


def _less_controls(plain: Series, series: Mapping[str, Series], weights: Sequence[float]) -> Series:
    return plain - sum(weight * series[control] for weight, control in zip(weights, CONTROLS, strict=False))


def _is_steadier(plain: Series, series: Mapping[str, Series], weights: Sequence[float]) -> bool:
    """From one sweep to the next, so that a drift hides nothing."""
    return bool(np.sum(np.diff(_less_controls(plain, series, weights)) ** 2) < np.sum(np.diff(plain) ** 2))


def weights_from_tiles(moments: Reals, series: Mapping[str, Series]) -> dict[str, list[float]]:
    """From the sums over many tiles, which take only a few sweeps. These weights miss what a control does to later
    sweeps, which is a fifth of the gain, so those of the series replace them.

    Where tiles differ, as in a trap, a fit follows that and not the noise. So it must also gain in the latest `series`.
    """
    count, products, first = moments[0, 0], moments[:-2].copy(), TILE_VALUES.index(CONTROLS[0])
    products -= np.outer(products[1], products[1]) / products[1, 1]  # what the tiles' volumes explain
    both_signs, found = moments[-2:, first:].min(axis=0) > RAREST_SIGN * count, {}
    for name, plain in CONTROLLED.items():
        usable = [index for index, control in enumerate(CONTROLS) if both_signs[index] and _serves(name, control)]
        rows = [TILE_VALUES.index(name), *(first + index for index in usable)]
        weights = _solved(products[np.ix_(rows, rows)], usable, count) if usable else None
        if weights and _is_steadier(series[plain], series, weights):
            found[name] = weights
    return found


def controlled(series: Mapping[str, Series], weights: Mapping[str, Sequence[float]], eta: float) -> dict[str, Series]:
    """The series of some sweeps, with the controls taken off."""
    found = dict(series)
    for name, row in weights.items():
        found[name] = _less_controls(series[name], series, row)
    return with_source(found, eta)


def plain_series(series: Mapping[str, Series], eta: float) -> dict[str, Series]:
    """Without the controls. Their noise stays the same throughout a run, so drifts are sought in these."""
    if CONTROLS[0] not in series:
        return {}
    return with_source({name: series[stored] for name, stored in PLAIN.items()}, eta)
