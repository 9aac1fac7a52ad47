"""The lowest excitation energy at each wave vector, from the decay of a function of tau and the covariance of its bins.

Higher levels die out first. So one exponential is fitted from ever later times until its energy stops falling, and the
answer is taken from later still, where what is left of the higher levels is small beside the error.
The data cannot rule out a continuum or a second level close by, so the spread has the distance to the edge of the one,
and to the lower of two levels that lie as far apart as the data allow.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._fits.fitting import ACCEPTABLE
from pmwa_dask._fits.records import GAP, Fit, noted
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.dynamics import BRANCHES
from pmwa_dask._points.point import Analysed

EXPONENTIAL, EXACT = "exp(-gap*tau)", "exact"
CLEAR = 5.0  # errors, that a value must be above 0
MOST_TIMES, FEWEST_TIMES = 16, 4  # in a fit
BINS_PER_TIME = 5
STEP = 0.35  # from one first time to the next, in 1 / gap
LATER = 2  # steps
STEADY = 2.0  # errors of the difference, within which later fits must agree
COLD = 8.0  # beta times the gap, from which thermal excitations are negligible
SPLITS = np.geomspace(0.02, 1, 12).tolist()  # between two levels, over the lower
_TOO_WARM = "it does not decay far within beta; raise run.beta, unless this wave is conserved or ordered"
_DROWNS = (
    "the signal is lost in noise before one level is left; raise run.sweeps, or measure.slices if it falls steeply"
)


@dataclass(frozen=True)
class Gap(Fit):
    """`at` also has the wave vector `k`, and for a Green function the `branch`. `data` is the whole decay."""

    window: list[float] = field(default_factory=list)  # the first and the last time that were fitted
    weight: float = math.nan  # the coefficient of the exponential


class Decay(NamedTuple):
    tau: Reals
    bins: Reals  # [bin, tau]
    beta: float
    backward: float | None  # the energy of what rises towards beta, unless that is the mirror image


class _Trial(NamedTuple):
    gap: float
    error: float
    chi2: float
    dof: int
    p: float
    times: Reals
    weight: float


class _Ansatz(NamedTuple):
    """What multiplies the exponential, as a function of gap times tau and of some parameters."""

    factor: Callable[..., Reals | float]
    start: tuple[float, ...] = ()
    least: tuple[float, ...] = ()
    most: tuple[float, ...] = ()


_ONE_LEVEL = _Ansatz(lambda x: 1.0)
_CONTINUUM = _Ansatz(lambda x, power: (1 + x) ** -power, (0.1,), (0.0,), (3.0,))


def _with_second_level(x: Reals, split: float, start: float) -> Reals:
    return np.asarray(1 + np.exp(split * (start - x)))


def _columns(decay: Decay, tau: Reals, ansatz: _Ansatz, gap: float, rest: Reals) -> Reals:
    def falling(time: Reals) -> Reals:
        return np.asarray(np.exp(-gap * (time - tau[0])) * ansatz.factor(gap * time, *rest))

    if decay.backward is None:
        return np.asarray((falling(tau) + falling(decay.beta - tau))[:, None])
    return np.column_stack([falling(tau), np.exp(decay.backward * (tau - tau[-1]))])


def _fit(decay: Decay, first: int, guess: float, ansatz: _Ansatz = _ONE_LEVEL) -> _Trial | None:
    from scipy.optimize import least_squares
    from scipy.special import fdtrc

    bins = len(decay.bins)
    count = min(len(decay.tau) - first, MOST_TIMES, bins // BINS_PER_TIME)
    if count < FEWEST_TIMES + len(ansatz.start):
        return None
    chosen = np.rint(np.linspace(first, len(decay.tau) - 1, count)).astype(int)
    tau = decay.tau[chosen]
    data = decay.bins[:, chosen].mean(axis=0)
    covariance = np.cov(decay.bins[:, chosen].T) / bins
    whiten = np.linalg.inv(np.linalg.cholesky(covariance + 1e-10 * np.diag(covariance.diagonal())))

    def solved(point: Reals) -> tuple[Reals, Reals]:
        design = whiten @ _columns(decay, tau, ansatz, guess * point[0], point[1:])
        weights = np.linalg.lstsq(design, whiten @ data)[0]
        return design @ weights - whiten @ data, weights

    start = [1.0, *ansatz.start]  # the gap is in units of the guess
    bounds = ([1e-3, *ansatz.least], [30, *ansatz.most])
    found = least_squares(lambda point: solved(point)[0], start, bounds=bounds)
    _, weights = solved(found.x)
    gap = guess * float(found.x[0])
    chi2 = 2 * found.cost
    dof = count - len(start) - len(weights)
    # The covariance is itself an estimate, which widens both the error and the distribution of chi^2.
    error = guess / max(float(np.linalg.norm(found.jac[:, 0])), 1e-300) * (bins - 1) / (bins - count - 1)
    p = float(fdtrc(dof, bins - dof, chi2 * (bins - dof) / (dof * (bins - 1))))
    return _Trial(gap, error, chi2, dof, p, tau, float(weights[0] * math.exp(min(gap * tau[0], 700))))


def _clear_part(tau: Reals, bins: Reals) -> tuple[Reals, Reals]:
    """Up to the least value, or to the first that is lost in noise."""
    mean, error = bins.mean(axis=0), bins.std(axis=0, ddof=1) / math.sqrt(len(bins))
    lost = np.flatnonzero((mean <= CLEAR * error) | (error == 0))
    end = int(lost[0]) if lost.size else len(tau)
    end = int(mean[:end].argmin()) + 1 if end else 0
    return tau[:end], bins[:, :end]


def _rough_gap(tau: Reals, bins: Reals) -> float:
    """From the middle of the clear part."""
    mean = bins.mean(axis=0)
    early, late = len(tau) // 4, 2 * len(tau) // 3
    return max(math.log(mean[early] / mean[late]) / float(tau[late] - tau[early]), 0.0) if late > early else 0.0


def _agree(first: _Trial, later: _Trial) -> bool:
    return abs(first.gap - later.gap) <= STEADY * math.sqrt(max(later.error**2 - first.error**2, later.error**2 / 4))


def _first_steady(trials: Sequence[_Trial]) -> int | None:
    """The first that is acceptable, and that those from later times agree with."""
    for at, trial in enumerate(trials[:-LATER]):
        if trial.p >= ACCEPTABLE and all(_agree(trial, later) for later in trials[at + 1 : at + 2 * LATER + 1]):
            return at
    return None


def _edge_of_continuum(decay: Decay, firsts: Iterable[int], guess: float) -> _Trial | None:
    """From one step after the first fit that is acceptable."""
    trials = filter(None, (_fit(decay, first, guess, _CONTINUUM) for first in firsts))
    return next((later for trial, later in itertools.pairwise(trials) if trial.p >= ACCEPTABLE), None)


def _lowest_unresolved(decay: Decay, first: int, single: _Trial) -> float:
    """The lower of two levels with equal weight at the first time, as far apart as one more unit of chi^2 allows.

    That distance from their mean is a standard deviation. So a level with a tenth of the weight lies within three.
    """
    lowest, least = single.gap, single.chi2
    start = single.gap * single.times[0]
    for split in SPLITS:
        pair = _Ansatz(partial(_with_second_level, split=split, start=start))
        if (trial := _fit(decay, first, single.gap, pair)) is None or trial.chi2 > least + 1:
            break
        lowest, least = min(lowest, trial.gap), min(least, trial.chi2)
    return lowest


def fitted_gap(blank: Gap, decay: Decay) -> Gap:
    tau, bins = _clear_part(decay.tau, decay.bins)
    if len(bins) < BINS_PER_TIME * FEWEST_TIMES:
        return noted(blank, f"a covariance needs {BINS_PER_TIME * FEWEST_TIMES} independent bins; raise run.sweeps")
    if len(tau) < FEWEST_TIMES + LATER:
        return noted(blank, _DROWNS if len(tau) < 2 or _rough_gap(tau, bins) * tau[-1] > 0.1 else "it does not decay")
    if (guess := _rough_gap(tau, bins)) * decay.beta < COLD / 2:
        return noted(blank, _TOO_WARM)
    decay = decay._replace(tau=tau, bins=bins)
    stride = max(1, round(STEP / (guess * (tau[1] - tau[0]))))
    trials = [trial for first in range(0, len(tau), stride) if (trial := _fit(decay, first, guess))]
    if (steady := _first_steady(trials)) is None:
        return noted(blank, _DROWNS)
    best = trials[steady + LATER]
    if best.gap * decay.beta < COLD:
        return noted(blank, _TOO_WARM)
    alternatives = [_lowest_unresolved(decay, steady * stride, trials[steady])]
    if edge := _edge_of_continuum(decay, range(0, (steady + 2) * stride, stride), guess):
        alternatives.append(edge.gap)
    return replace(
        blank,
        form=EXPONENTIAL,
        value=best.gap,
        error=best.error,
        spread=max(abs(gap - best.gap) for gap in alternatives),
        chi2=best.chi2,
        dof=best.dof,
        points=len(best.times),
        window=best.times[[0, -1]].tolist(),
        weight=best.weight,
    )


def _decays(bins: Reals, beta: float, branches: int) -> list[Decay]:
    """`bins` are by bin and slice."""
    tau = np.arange(bins.shape[1]) * beta / bins.shape[1]
    if branches == 1:
        return [Decay(tau[: len(tau) // 2 + 1], bins[:, : len(tau) // 2 + 1], beta, None)]
    sides = (tau, bins), (tau[1:], bins[:, :0:-1])
    rough = [_rough_gap(*_clear_part(*side)) if len(bins) > 1 else 0.0 for side in sides]
    return [Decay(*side, beta, other) for side, other in zip(sides, reversed(rough), strict=True)]


def gaps_of(point: Analysed, place: Mapping[str, Any]) -> Iterator[Gap]:
    """`place` has the scanned keys of the point."""
    job = point.job
    for name in (name for name in BRANCHES if name in point.arrays):
        bins = point.bins(name) if point.bins and point.converged[name] else None
        for wave, k in enumerate(job.measure.momenta or ()):
            summary = point.arrays[name]
            rows = np.array([summary.mean[:, wave], summary.error[:, wave]])
            shown = _decays(rows, job.run.beta, len(BRANCHES[name]))  # cut and turned as the bins are
            for side, branch in enumerate(BRANCHES[name]):
                mean, error = shown[side].bins.tolist()
                at = {**place, "k": list(k)} | ({"branch": branch} if branch else {})
                blank = Gap(GAP, name, at, {"x": shown[side].tau.tolist(), "y": mean, "error": error})
                if math.isfinite(exact := point.gaps.get((name, wave, branch), math.nan)):
                    yield replace(blank, form=EXACT, value=exact, error=0.0, spread=0.0)
                elif bins is not None:
                    gap = fitted_gap(blank, _decays(bins[..., wave], job.run.beta, len(BRANCHES[name]))[side])
                    yield replace(gap, spread=gap.spread + point.field_miss) if branch else gap  # it includes mu
                elif point.bins:
                    yield noted(blank, "the function is not converged")
