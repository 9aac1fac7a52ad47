"""Takes the noise that control variates follow off the energy, the order parameter and the density.

Their weights are fitted at fixed lengths, and serve only the sweeps that come after. So they add no bias.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.controls import CONTROLLED, CONTROLS, OF_DENSITY, PLAIN, TILE_VALUES
from pmwa_dask._observables.energy import with_source
from pmwa_dask._statistics.estimate import Series, mean_and_error

FIRST_FIT = 96
FIRST_FIT_TO_TILES = 8
FEWEST_SAMPLES = 200  # tiles times sweeps
WINDOW_IN_TAUS = 6
SHORTEST_WINDOW = 4
FEWEST_WINDOWS = 4  # for each control
OVERLAP_GAIN = 1.5  # windows that start at every sweep are worth this many times those that do not overlap
RAREST_SIGN = 0.2  # a control that owes its zero mean to rare values would seem to gain, and shift the result
LEAST_GAIN = 3  # times what chance alone would explain

Weights = Mapping[str, Sequence[float]]


def window_sums(series: Series, width: int) -> Series:
    """Of the deviations from the mean, over every stretch of that many sweeps."""
    running = np.cumsum(series - series.mean(), axis=1)
    return np.ravel(running[:, width:] - running[:, :-width])


def takes_both_signs(control: Series) -> bool:
    return bool(min(np.mean(control > 0), np.mean(control < 0)) > RAREST_SIGN)


def _serves(name: str, control: str) -> bool:
    return name in PLAIN or control in OF_DENSITY


def window_products(series: Sequence[Series], width: int, summed: Sequence[Series] = ()) -> Reals:
    """Of the `window_sums` of each two series. Those of further ones may come already `summed`."""
    sums = np.array([*(window_sums(each, width) for each in series), *summed])
    return np.asarray(np.einsum("it,jt->ij", sums, sums))


def _least_squares(products: Reals) -> tuple[Reals, float]:
    """From the products of a value and some controls, in that order: their weights, and the part that they explain."""
    fitted = np.asarray(np.linalg.lstsq(products[1:, 1:], products[1:, 0])[0])
    return fitted, float(fitted @ products[1:, 0] / products[0, 0]) if products[0, 0] > 0 else 0.0


def _is_gain(explained: float, controls: int, samples: float) -> bool:
    return explained > min(0.5, LEAST_GAIN * controls / samples)


def _listed(weights: Reals, usable: list[int], controls: int) -> list[float]:
    rounded = dict(zip(usable, (float(f"{weight:.3g}") for weight in weights), strict=True))
    return [rounded.get(index, 0.0) for index in range(controls)]


def _window_for(plain: Series, tau: float, controls: Sequence[Series]) -> int:
    """It need only outlast the noise that the controls leave, and a shorter one gives more samples."""
    rest = plain - np.tensordot(_least_squares(window_products([plain, *controls], SHORTEST_WINDOW))[0], controls, 1)
    return max(SHORTEST_WINDOW, math.ceil(WINDOW_IN_TAUS * np.fmin(tau, mean_and_error(rest)[2])))


def _weights(plain: Series, controls: Sequence[Series], known: Sequence[float]) -> list[float] | None:
    """Least squares on sums over windows, because it is the noise of the mean that counts.

    `known` weights are corrected only as far as the fit stands out from its own noise (James and Stein).
    """
    usable = [index for index, control in enumerate(controls) if takes_both_signs(control)]
    if math.isnan(tau := mean_and_error(plain)[2]) or not usable or plain.shape[1] < 2 * SHORTEST_WINDOW:
        return None
    used, start = [controls[index] for index in usable], np.take(known or [0.0] * len(controls), usable)
    width = _window_for(plain, tau, used)
    windows = len(plain) * (plain.shape[1] // width)
    if windows < FEWEST_WINDOWS * max(3, len(used)) or plain.shape[1] < 2 * width:
        return None
    fitted, explained = _least_squares(window_products([plain - np.tensordot(start, used, 1), *used], width))
    if not known:
        return _listed(fitted, usable, len(controls)) if _is_gain(explained, len(used), windows) else None
    by_chance = (1 - explained) * len(used) / (OVERLAP_GAIN * windows - len(used))
    trust = 1 - by_chance / explained if explained > by_chance else 0.0
    return _listed(start + trust * fitted, usable, len(controls))


def _stored(series: Mapping[str, Series]) -> tuple[dict[str, str], list[str]]:
    """The parts of CONTROLLED and CONTROLS that a point records."""
    return {name: plain for name, plain in CONTROLLED.items() if name in series}, [c for c in CONTROLS if c in series]


def fitted_weights(series: Mapping[str, Series], known: Weights) -> dict[str, list[float]]:
    """For each series that gains from them. Those that are `known` from the tiles are where the fit starts."""
    targets, controls = _stored(series)
    found = {
        name: _weights(series[plain], [series[c] * _serves(name, c) for c in controls], known.get(name, ()))
        for name, plain in targets.items()
    }
    return {name: weights for name, weights in found.items() if weights}


def _less_controls(plain: Series, series: Mapping[str, Series], weights: Sequence[float]) -> Series:
    return plain - sum(weight * series[control] for weight, control in zip(weights, CONTROLS, strict=False))


def _is_steadier(plain: Series, series: Mapping[str, Series], weights: Sequence[float]) -> bool:
    """From one sweep to the next, so that a drift hides nothing."""
    return bool(np.sum(np.diff(_less_controls(plain, series, weights)) ** 2) < np.sum(np.diff(plain) ** 2))


def weights_from_tiles(moments: Reals, series: Mapping[str, Series]) -> dict[str, list[float]]:
    """From the sums over many tiles, which take only a few sweeps. These weights miss what a control does to later
    sweeps, which is a fifth of the gain, so the series corrects them.

    Where tiles differ, as in a trap, a fit follows that and not the noise. So it must also gain in the latest `series`.
    """
    count, products, first = moments[0, 0], moments[:-2].copy(), TILE_VALUES.index(CONTROLS[0])
    products -= np.outer(products[1], products[1]) / products[1, 1]  # what the tiles' volumes explain
    both_signs, found = moments[-2:, first:].min(axis=0) > RAREST_SIGN * count, {}
    targets, controls = _stored(series)
    for name, plain in targets.items():
        usable = [index for index, control in enumerate(controls) if both_signs[index] and _serves(name, control)]
        rows = [TILE_VALUES.index(name), *(first + index for index in usable)]
        fitted, explained = _least_squares(products[np.ix_(rows, rows)])
        weights = _listed(fitted, usable, len(controls))
        if _is_gain(explained, len(usable), count) and _is_steadier(series[plain], series, weights):
            found[name] = weights
    return found


def controlled(series: Mapping[str, Series], weights: Weights, hamiltonian: Hamiltonian) -> dict[str, Series]:
    """The series of some sweeps, with the controls taken off."""
    found = dict(series)
    for name, row in weights.items():
        found[name] = _less_controls(series[name], series, row)
    return with_source(found, hamiltonian)


def plain_series(series: Mapping[str, Series], hamiltonian: Hamiltonian) -> dict[str, Series]:
    """Without the controls. Their noise stays the same throughout a run, so drifts are sought in these."""
    if CONTROLS[0] not in series:
        return {}
    return with_source({name: series[stored] for name, stored in PLAIN.items()}, hamiltonian)
