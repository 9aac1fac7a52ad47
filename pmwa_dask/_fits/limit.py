"""One limit of one observable: its value and spread, or the reason why the data give none."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pmwa_dask._fits import fitting
from pmwa_dask._job.job import Job
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.family import Range
from pmwa_dask._statistics.estimate import Estimate

ETA, SIZE, EXPONENT, CROSSING, GAP = "eta -> 0", "L -> infinity", "1/delta", "crossing", "gap"
GROUND_STATE = "eta -> 0 in the ground state"

DRAWS = 1000  # of a bootstrap
FEWEST_POINTS = 3
LEAST_SPAN = 1.5
"""The ratio of the farthest point to the nearest. Over less, every form is a straight line."""
LOOSEST = 0.5
"""The most that error and spread together may be, as a share of the largest value that was fitted."""
SLOWEST_GROWTH = 0.12
"""The power of L or 1/eta that a logarithmic divergence still shows on lattices that can be run."""
SHARP = 0.01
"""An error below this share of the observable's range says something, even of a value that is 0."""


class Sample(NamedTuple):
    """A point, an average over disorder, or a limit of several sizes."""

    place: dict[str, Any]  # by the bare names of the keys that can be scanned
    values: Mapping[str, Estimate]
    job: Job | None = None  # if it is not the scan's
    sizes: Sequence[Sample] = ()  # of a limit, the largest first
    noise: Mapping[str, Reals] | None = None  # of an average: DRAWS deviations, which follow its samples' seeds
    field_follows: bool = False  # whether mu or h changes along the scan, to keep the density

    @property
    def is_average(self) -> bool:
        return self.noise is not None


@dataclass(frozen=True)
class Fit:
    """One limit of one observable, `at` the scanned parameters that stay fixed.

    `error` is statistical. `spread` is the largest distance to the value of another acceptable fit, plus any
    bias that is known to remain, or NaN.
    If the fit was declined, `form` is None, the numbers are NaN, and `note` gives the reason.
    """

    limit: str
    observable: str
    at: dict[str, Any]
    data: dict[str, list[float]]  # x, y and error, nearest to the limit first
    form: str | None = None
    value: float = math.nan
    error: float = math.nan
    spread: float = math.nan
    chi2: float = math.nan
    dof: int = 0
    points: int = 0  # how many of the data were used
    note: str = ""
    trials: list[fitting.Trial] = field(default_factory=list)
    unconverged: dict[str, list[float]] = field(default_factory=dict)  # like `data`, of the points that it lacks

    @property
    def chosen(self) -> fitting.Trial:
        return next(trial for trial in self.trials if (trial.form, trial.points) == (self.form, self.points))


AnyFit = TypeVar("AnyFit", bound=Fit)


def noted(fit: AnyFit, note: str) -> AnyFit:
    return replace(fit, note="; ".join(filter(None, (note, fit.note))))


def _spread_or_step(fit: Fit) -> float:
    """Where the spread is unknown, the whole step from the nearest point stands in."""
    return abs(fit.value - fit.data["y"][0]) if fit.form and math.isnan(fit.spread) else fit.spread


def uncertainty(fit: Fit) -> float:
    """Error and spread together."""
    return math.hypot(fit.error, _spread_or_step(fit))


def _of_exact(blank: Fit, data: fitting.Data) -> Fit:
    """Points without any error have no weights, but a constant is its own limit."""
    if len(data.x) < FEWEST_POINTS or np.ptp(data.y) or blank.limit == EXPONENT:
        return noted(blank, f"a fit needs errors, or {FEWEST_POINTS} exact values that are equal")
    value, count = float(data.y[0]), len(data.x)
    trial = fitting.Trial(fitting.CONSTANT, count, value, 0.0, 0.0, count - 1, 1.0, [value])
    return _with(noted(blank, "the same exact value at every point"), trial, 0.0, [trial])


def _with(blank: Fit, best: fitting.Trial, spread: float, trials: list[fitting.Trial]) -> Fit:
    chosen = {key: getattr(best, key) for key in ("form", "value", "error", "chi2", "dof", "points")}
    return replace(blank, **chosen, spread=spread, trials=trials)


def _no_form(forms: Sequence[str], data: fitting.Data, trials: Sequence[fitting.Trial], allowed: Range) -> str:
    if len(data.x) < (needed := 1 + min(map(fitting.parameters_of, forms))):
        return f"a fit needs {needed} points"
    if not trials or fitting.choose(forms, data, 1)[0]:
        return f"no form fits with a limit that is possible ({allowed}); add points nearer to the limit"
    nearest = max(trials, key=lambda trial: trial.p)
    cause = f"no form fits: the best, {nearest.form}, has chi2 = {nearest.chi2:.3g} for {nearest.dof} dof"
    return f"{cause}; add points nearer to the limit"


def _noise(fit: Fit, used: fitting.Data, allowed: Range, spread: float) -> str:
    """Why the data say too little, if they do."""
    if fit.limit == EXPONENT:
        return "the order parameter does not change beyond its errors; run more sweeps" * (fit.value < 2 * fit.error)
    width, doubt = allowed.high - allowed.low, math.hypot(fit.error, np.nan_to_num(spread))
    if not width or doubt < SHARP * width < math.inf:
        return ""
    if fitting.chance_of(float(np.sum((used.y / used.error) ** 2)), len(used.x)) > fitting.MARGINAL:
        return "the data are noise, since they cannot be told from 0; run more sweeps"
    largest = float(np.abs(used.y).max())
    if max(doubt, abs(fit.value) - largest) > LOOSEST * largest:
        return "the data do not constrain the limit; run more sweeps, or add points nearer to it"
    return ""


def _runs_away(limit: str, data: fitting.Data, best: fitting.Trial | None) -> bool:
    """Whether the data rise towards the limit, and a form that diverges there is not ruled out."""
    used = data.first(best.points) if best else data
    rising = used.x if limit == SIZE else 1 / used.x
    if len(rising) < FEWEST_POINTS or used.y[0] < used.y[-1] * (rising[0] / rising[-1]) ** SLOWEST_GROWTH:
        return False
    rivals = [fitting.slope_in(term, used) for term in (np.log(rising), *(rising**power for power in (0.5, 1, 2)))]
    slope, error, chi2 = min(rivals, key=lambda rival: rival[2])
    if slope < 3 * error:
        return False
    if best:
        return chi2 < best.chi2 + 4
    steps = -np.diff(used.y) / np.abs(np.diff(np.log(used.x)))
    return bool(steps[0] >= steps[-1])


def fitted(
    blank: Fit,
    forms: Sequence[str],
    forced: str | None,
    allowed: Range,
    usable: int | None = None,
    bias: Callable[[fitting.Trial, fitting.Data], float] | None = None,
) -> Fit:
    """The limit from the `usable` nearest points. A `forced` form is held to the range, and is given no noise.

    `bias` says how far off a fit to those data is for a reason that they cannot show.
    """
    everything = fitting.Data(*map(np.array, blank.data.values())).weighable()
    if len(everything.x) and not everything.error.any():
        return _of_exact(blank, everything)
    data = everything if forced or usable is None else everything.first(usable)
    best, trials = fitting.choose(forms, data, 2 if blank.limit in (ETA, GROUND_STATE) else 1, allowed)
    if best and best.form == fitting.CONSTANT:  # the small sizes, whose errors are the least, must not hide a slope
        trials += filter(None, [fitting.fit_within(fitting.CONSTANT, data.first(1), allowed)])
    if forced is not None:
        if len(data.x) < fitting.parameters_of(forced):
            return noted(blank, f"{forced} needs {fitting.parameters_of(forced)} points")
        if (best := fitting.fit_within(forced, data, allowed)) is None:
            return noted(blank, f"{forced}, which was asked for, leads outside what is possible ({allowed})")
        trials = [best, *(trial for trial in trials if trial != best)]
        blank = noted(blank, "the form that was asked for" + ", which does not fit" * (best.p < fitting.ACCEPTABLE))
    elif math.isfinite(allowed.low) and math.isinf(allowed.high) and _runs_away(blank.limit, data, best):
        return noted(blank, f"it grows {'with L' if blank.limit == SIZE else 'as eta falls'}, and may have no limit")
    if best is None:
        return replace(noted(blank, _no_form(forms, data, trials, allowed)), trials=trials)
    used, marginal = data.first(best.points), forced is None and best.p < fitting.ACCEPTABLE
    if forced is None and used.x.max() < LEAST_SPAN * used.x.min() * (1 - 1e-9):
        return noted(blank, f"the points that fit span less than a factor of {LEAST_SPAN}, too little to test a form")
    rivals = [
        trial
        for trial in trials
        if trial is not best and not trial.p < (fitting.MARGINAL if marginal else fitting.ACCEPTABLE)
    ]
    fit = _with(blank, best, max((abs(trial.value - best.value) for trial in rivals), default=math.nan), trials)
    if marginal:
        fit = replace(fit, error=best.error * math.sqrt(best.chi2 / best.dof))
        fit = noted(fit, "a marginal fit, so its error is widened by sqrt(chi2/dof)")
    if bias:
        of_forms = np.nan_to_num(fit.spread) if blank.limit == EXPONENT else _spread_or_step(fit)
        fit = replace(fit, spread=float(of_forms) + bias(best, used))
    if cause := _noise(fit, used, allowed, 0.0 if forced else fit.spread):
        return noted(blank, cause)
    at_bound = best.value in (allowed.low, allowed.high) or (allowed.or_zero and best.value == 0)
    return noted(fit, f"held at the bound of what is possible ({allowed})" * at_bound)
