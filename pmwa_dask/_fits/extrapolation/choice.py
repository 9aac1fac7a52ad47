"""The choice of an ansatz for one limit: its value and spread, or the reason why the data give none."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pmwa_dask._fits.fitting import ACCEPTABLE, CONSTANT, Trial, chance_of, fit_within, parameters_of, slope_in
from pmwa_dask._fits.records import ETA, EXPONENT, FEWEST_POINTS, GROUND_STATE, SIZE, Fit, noted, spread_or_step
from pmwa_dask._observables.family import Range
from pmwa_dask._observables.scaling import Data

MARGINAL = 0.001
"""One true ansatz in fifty is not acceptable. Down to this chance, it still gives a value if no other does."""
LEAST_SPAN = 1.5
"""The ratio of the farthest point to the nearest. Over less, every ansatz is a straight line."""
LOOSEST = 0.5
"""The most that error and spread together may be, as a share of the largest value that was fitted."""
SLOWEST_GROWTH = 0.12
"""The power of L or 1/eta that a logarithmic divergence still shows on lattices that can be run."""
SHARP = 0.01
"""An error below this share of the observable's range says something, even of a value that is 0."""

Bias = Callable[[Trial, Data], float]
"""How far off that fit to those data is, for a reason that they cannot show."""


def _choose(ansatzes: Sequence[str], data: Data, least_dof: int, allowed: Range) -> tuple[Trial | None, list[Trial]]:
    """The best acceptable fit, else a marginal one to all points or None; and all that were weighed.

    If no ansatz fits all points, those farthest from the limit are left out one by one, while `least_dof` remain.
    The best has the least chi^2 + 2 parameters. Its alternatives include the fits with one point less, since the
    farthest point alone may have ruled out the true ansatz.

    An average with Akaike weights gives half the uncertainty, but too little of it where a slope hides in the noise.
    """

    def trials(count: int) -> list[Trial]:
        spare = 1 if count == len(data.x) else least_dof
        testable = [ansatz for ansatz in ansatzes if count >= parameters_of(ansatz) + spare]
        return [trial for ansatz in testable if (trial := fit_within(ansatz, data.first(count), allowed))]

    weighed = of_all = trials(len(data.x))
    for count in range(len(data.x), 1, -1):
        shorter = trials(count - 1)
        if acceptable := [trial for trial in weighed if trial.p >= ACCEPTABLE]:
            return min(acceptable, key=lambda trial: trial.chi2 + 2 * len(trial.coefficients)), weighed + shorter
        weighed = shorter
    return max((trial for trial in of_all if trial.p >= MARGINAL), key=lambda trial: trial.p, default=None), of_all


def _with(blank: Fit, best: Trial, spread: float, trials: list[Trial]) -> Fit:
    return replace(
        blank,
        form=best.form,
        value=best.value,
        error=best.error,
        spread=spread,
        chi2=best.chi2,
        dof=best.dof,
        points=best.points,
        trials=trials,
    )


def _of_exact(blank: Fit, data: Data) -> Fit:
    """Points without any error have no weights, but a constant is its own limit."""
    if len(data.x) < FEWEST_POINTS or np.ptp(data.y) or blank.limit == EXPONENT:
        return noted(blank, f"a fit needs errors, or {FEWEST_POINTS} exact values that are equal")
    value, count = float(data.y[0]), len(data.x)
    trial = Trial(CONSTANT, count, value, error=0.0, chi2=0.0, dof=count - 1, p=1.0, coefficients=[value])
    return _with(noted(blank, "the same exact value at every point"), trial, 0.0, [trial])


def _why_none_fits(ansatzes: Sequence[str], data: Data, trials: Sequence[Trial], allowed: Range) -> str:
    if len(data.x) < (needed := 1 + min(map(parameters_of, ansatzes))):
        return f"a fit needs {needed} points"
    unbounded, _ = _choose(ansatzes, data, 1, Range())
    if unbounded or not trials:
        return f"no form fits with a limit that is possible ({allowed}); add points nearer to the limit"
    nearest = max(trials, key=lambda trial: trial.p)
    cause = f"no form fits: the best, {nearest.form}, has chi2 = {nearest.chi2:.3g} for {nearest.dof} dof"
    return f"{cause}; add points nearer to the limit"


def _why_too_noisy(value: float, uncertainty: float, used: Data, allowed: Range) -> str:
    width = allowed.high - allowed.low
    if not width or uncertainty < SHARP * width < math.inf:
        return ""
    if chance_of(float(np.sum((used.y / used.error) ** 2)), len(used.x)) > MARGINAL:
        return "the data are noise, since they cannot be told from 0; run more sweeps"
    largest = float(np.abs(used.y).max())
    if max(uncertainty, abs(value) - largest) > LOOSEST * largest:
        return "the data do not constrain the limit; run more sweeps, or add points nearer to it"
    return ""


def _may_diverge(limit: str, data: Data, best: Trial | None) -> bool:
    """Whether the data rise towards the limit, and a logarithm or a power that diverges there is not ruled out."""
    used = data.first(best.points) if best else data
    rising = used.x if limit == SIZE else 1 / used.x
    if len(rising) < FEWEST_POINTS or used.y[0] < used.y[-1] * (rising[0] / rising[-1]) ** SLOWEST_GROWTH:
        return False
    terms = np.log(rising), np.sqrt(rising), rising, rising**2
    line = min((slope_in(term, used) for term in terms), key=lambda line: line.chi2)
    return line.slope >= 3 * line.error and (best is None or line.chi2 < best.chi2 + 4)


def _distance(best: Trial, other: Trial) -> float:
    """A less precise fit that agrees by chance has not shown that the two limits are closer than its extra error."""
    extra_variance = max(other.error**2 - best.error**2, 0.0)
    return max(abs(other.value - best.value), math.sqrt(extra_variance))


def _spread(best: Trial, trials: Sequence[Trial], least_chance: float) -> float:
    """A fit without a degree of freedom has no chance, and counts."""
    alternatives = [trial for trial in trials if trial is not best and not trial.p < least_chance]
    return max((_distance(best, trial) for trial in alternatives), default=math.nan)


def fitted(
    blank: Fit,
    ansatzes: Sequence[str],
    imposed: str | None,
    allowed: Range,
    usable: int | None = None,
    bias: Bias | None = None,
) -> Fit:
    """The limit from the `usable` nearest points. An `imposed` ansatz takes all, but is still held to the range."""
    data = blank.columns.weighable()
    if len(data.x) and not data.error.any():
        return _of_exact(blank, data)
    if usable is not None and not imposed:
        data = data.first(usable)
    best, trials = _choose(ansatzes, data, 2 if blank.limit in (ETA, GROUND_STATE) else 1, allowed)
    if best and best.form == CONSTANT:  # the small sizes, whose errors are the least, must not hide a slope
        trials += filter(None, [fit_within(CONSTANT, data.first(1), allowed)])

    least_chance = ACCEPTABLE
    if imposed:
        if len(data.x) < parameters_of(imposed):
            return noted(blank, f"{imposed} needs {parameters_of(imposed)} points")
        if (best := fit_within(imposed, data, allowed)) is None:
            return noted(blank, f"{imposed}, which was asked for, leads outside what is possible ({allowed})")
        trials = [best, *(trial for trial in trials if trial != best)]
        asked = "the form that was asked for"
        blank = noted(blank, f"{asked}, which does not fit" if best.p < ACCEPTABLE else asked)
    elif math.isfinite(allowed.low) and math.isinf(allowed.high) and _may_diverge(blank.limit, data, best):
        return noted(blank, f"it grows {'with L' if blank.limit == SIZE else 'as eta falls'}, and may have no limit")
    elif best is None:
        return replace(noted(blank, _why_none_fits(ansatzes, data, trials, allowed)), trials=trials)
    elif data.x[: best.points].max() < LEAST_SPAN * data.x[: best.points].min() * (1 - 1e-9):
        return noted(blank, f"the points that fit span less than a factor of {LEAST_SPAN}, too little to test a form")
    elif best.p < ACCEPTABLE:
        least_chance = MARGINAL

    used = data.first(best.points)
    fit = _with(blank, best, _spread(best, trials, least_chance), trials)
    if least_chance == MARGINAL:
        fit = noted(fit, f"a marginal fit, whose chi2 has a chance under {ACCEPTABLE:.0%}")
    if bias:
        of_ansatzes = np.nan_to_num(fit.spread) if blank.limit == EXPONENT else spread_or_step(fit)
        fit = replace(fit, spread=float(of_ansatzes) + bias(best, used))
    uncertainty = fit.error if imposed else math.hypot(fit.error, np.nan_to_num(fit.spread))
    if blank.limit != EXPONENT and (cause := _why_too_noisy(fit.value, uncertainty, used, allowed)):
        return noted(blank, cause)
    if best.value in (allowed.low, allowed.high) or (allowed.or_zero and best.value == 0):
        return noted(fit, f"held at the bound of what is possible ({allowed})")
    return fit
