"""Least-squares fits of a limit, and the choice among forms.

A *form* is a constant, the limit, plus terms that vanish in it. It is written as those terms: "eta+eta^1.5",
"1/L^2", "1/log(L)", "exp(-L/xi)", "eta*log(eta)", or "constant" for none.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pmwa_dask._errors import InputError
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.family import Range

ACCEPTABLE = 0.02
"""The least chance, for a true form, of so large a chi^2."""
MARGINAL = 0.001
"""One true form in fifty is not acceptable. Down to this chance, it still gives a value, with a wider error."""
OUTSIDE = 3.0
"""A form whose limit lies so many errors outside the observable's range is wrong, however well it fits."""

_ANYTHING = Range()
CONSTANT = "constant"
EXPONENTIAL = "exp(-L/xi)"
LOGARITHM = "1/log(L)"
POWER_LAW = "A*eta^(1/delta)"
TIMES_LOG = "*log(eta)"

_POWER = r"(?:\^(\d+\.?\d*|\.\d+))?"


class Data(NamedTuple):
    """Nearest to the limit first."""

    x: Reals
    y: Reals
    error: Reals

    def first(self, count: int) -> Data:
        return Data(self.x[:count], self.y[:count], self.error[:count])

    def weighable(self) -> Data:
        """An exact value weighs as much as the best of the others: the form is no more exact than they can show."""
        known = self.error[self.error > 0]
        return self._replace(error=np.maximum(self.error, known.min())) if known.size else self

    def as_lists(self) -> dict[str, list[float]]:
        return {key: column.tolist() for key, column in self._asdict().items()}


@dataclass(frozen=True)
class Trial:
    """One form, fitted to the `points` nearest to the limit.

    `coefficients` are the limit, then one for each term, then xi. For the power law they are 1/delta and A.
    """

    form: str
    points: int
    value: float
    error: float
    chi2: float
    dof: int
    p: float
    coefficients: list[float]

    def curve(self, x: Reals) -> Reals:
        if self.form == POWER_LAW:
            return np.asarray(self.coefficients[1] * x ** self.coefficients[0])
        terms = _terms(self.form, self.coefficients[-1])
        return np.asarray(_design(terms, x) @ self.coefficients[: 1 + len(terms)])


def _terms(form: str, xi: float = 1.0) -> list[Callable[[Reals], Reals]]:
    def term(text: str) -> Callable[[Reals], Reals]:
        if text in (EXPONENTIAL, LOGARITHM):
            return (lambda x: np.exp(-x / xi)) if text == EXPONENTIAL else (lambda x: 1 / np.log(x))
        power = float(text.removesuffix(TIMES_LOG).partition("^")[2] or 1) * (1 if text.startswith("eta") else -1)
        return (lambda x: x**power * np.log(x)) if text.endswith(TIMES_LOG) else (lambda x: x**power)

    return [] if form == CONSTANT else [term(text) for text in form.split("+")]


def checked_form(given: object, variable: str, option: str) -> str:
    """A user's form in `eta` or `L`, in the usual spelling."""
    text = str(given).replace(" ", "").replace("**", "^").lower()
    named = {"linear": "eta", "quadratic": "eta^2"} if variable == "eta" else {"exponential": EXPONENTIAL}
    named |= {form.lower(): form for form in (CONSTANT, *([EXPONENTIAL, LOGARITHM] if variable == "L" else []))}
    if text in named:
        return named[text]
    pattern = f"eta{_POWER}({re.escape(TIMES_LOG)})?" if variable == "eta" else f"1/l{_POWER}()"
    matches = [re.fullmatch(pattern, term) for term in text.split("+")]
    terms = {(float(match[1] or 1), match[2]) for match in matches if match}
    if len(terms) < len(matches) or not all(0 < power <= 12 for power, _ in terms):
        example = '"eta^2" or "eta+eta^1.5"' if variable == "eta" else f'"1/L^2", "1/L+1/L^2" or "{EXPONENTIAL}"'
        raise InputError(f"{option}: expected different powers from 0 to 12, as in {example}; got {given!r}")
    return text.replace("/l", "/L")


def _design(terms: Sequence[Callable[[Reals], Reals]], x: Reals) -> Reals:
    return np.column_stack([np.ones_like(x), *(term(x) for term in terms)])


def _solve(design: Reals, y: Reals, error: Reals) -> tuple[Reals, Reals, float]:
    """Coefficients, their errors, and chi^2."""
    weighted = design / error[:, None]
    scale = np.abs(weighted).max(axis=0)
    inverse = np.linalg.pinv(weighted / scale) / scale[:, None]
    coefficients = inverse @ (y / error)
    return coefficients, np.linalg.norm(inverse, axis=1), float(np.sum(((design @ coefficients - y) / error) ** 2))


def _profile(data: Data, lengths: Reals, held: float | None) -> tuple[Reals, Reals, Reals, Reals]:
    """For each xi: the limit, its error if it is free, the amplitude, and chi^2."""
    weights, terms = data.error**-2, np.exp(-data.x / lengths[:, None])
    centres, level = terms @ weights / weights.sum(), data.y @ weights / weights.sum()
    deviations = terms - centres[:, None]
    spreads = deviations**2 @ weights
    amplitudes = deviations @ (weights * (data.y - level)) / spreads
    limits = level - amplitudes * centres
    if held is not None:
        limits, amplitudes = np.full_like(limits, held), terms @ (weights * (data.y - held)) / (terms**2 @ weights)
    chi2 = (limits[:, None] + amplitudes[:, None] * terms - data.y) ** 2 @ weights
    return limits, np.sqrt(1 / weights.sum() + centres**2 / spreads), amplitudes, chi2


def _exponential(data: Data, held: float | None = None) -> tuple[list[float], float, float]:
    """The error of the limit covers every xi within one of the best chi^2. Each grid of xi closes in on those."""
    low, high = data.x.min() / 10, data.x.max() / 2
    for _ in range(4):
        lengths = np.geomspace(low, high, 200)
        limits, errors, amplitudes, chi2 = _profile(data, lengths, held)
        best, near = int(chi2.argmin()), np.flatnonzero(chi2 <= chi2.min() + 1)
        low, high = lengths[max(near[0] - 1, 0)], lengths[min(near[-1] + 1, len(lengths) - 1)]
    reach = np.abs(limits[near] - limits[best]) + errors[near] * np.sqrt(np.abs(1 + chi2[best] - chi2[near]))
    return [float(limits[best]), float(amplitudes[best]), float(lengths[best])], float(reach.max()), float(chi2[best])


def parameters_of(form: str) -> int:
    return {EXPONENTIAL: 3, POWER_LAW: 2}.get(form) or 1 + len(_terms(form))


def chance_of(chi2: float, dof: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(dof, chi2)) if dof else math.nan


def slope_in(term: Reals, data: Data) -> tuple[float, float, float]:
    """The slope of y against that term, its error, and chi^2."""
    coefficients, errors, chi2 = _solve(np.column_stack([np.ones_like(term), term]), data.y, data.error)
    return float(coefficients[1]), float(errors[1]), chi2


def fit_form(form: str, data: Data) -> Trial:
    if form == EXPONENTIAL:
        coefficients, error, chi2 = _exponential(data)
    elif form == POWER_LAW:
        logs, errors, chi2 = _solve(_design([np.log], data.x), np.log(data.y), data.error / data.y)
        coefficients, error = [float(logs[1]), math.exp(logs[0])], errors[1]
    else:
        solution, errors, chi2 = _solve(_design(_terms(form), data.x), data.y, data.error)
        coefficients, error = solution.tolist(), errors[0]
    dof = len(data.x) - len(coefficients)
    return Trial(form, len(data.x), coefficients[0], float(error), chi2, dof, chance_of(chi2, dof), coefficients)


def fit_within(form: str, data: Data, allowed: Range) -> Trial | None:
    """The best fit whose limit the observable can have, or None if the form leads far outside.

    A limit that noise has put just outside is held at the bound. It keeps its error, and chi^2 pays for the move.
    """
    free = fit_form(form, data)
    bound = allowed.nearest(free.value)
    if bound == free.value:
        return free
    if form == POWER_LAW or not abs(bound - free.value) <= OUTSIDE * free.error:
        return None
    if form == EXPONENTIAL:
        coefficients, _, chi2 = _exponential(data, bound)
    else:
        rest, _, chi2 = _solve(_design(_terms(form), data.x)[:, 1:], data.y - bound, data.error)
        coefficients = [bound, *rest.tolist()]
    return replace(free, value=bound, chi2=chi2, p=chance_of(chi2, free.dof), coefficients=coefficients)


def choose(
    forms: Sequence[str], data: Data, least_dof: int, allowed: Range = _ANYTHING
) -> tuple[Trial | None, list[Trial]]:
    """The best acceptable form, else a marginal one on all points or None; and all that were weighed.

    If no form fits all points, those farthest from the limit are left out one by one, while half of them and
    `least_dof` remain. The best has the least chi^2 + 2 parameters. Its rivals include the fits with one point
    less, so that the spread shows what the farthest point does.
    """

    def trials(count: int, among: Sequence[str] = forms) -> list[Trial]:
        spare = 1 if count == len(data.x) else least_dof
        fitting = [form for form in among if count >= max(parameters_of(form) + spare, len(data.x) / 2)]
        return [trial for form in fitting if (trial := fit_within(form, data.first(count), allowed))]

    for count in range(len(data.x), 1, -1):
        weighed = trials(count)
        if acceptable := [trial for trial in weighed if trial.p >= ACCEPTABLE]:
            best = min(acceptable, key=lambda trial: trial.chi2 + 2 * len(trial.coefficients))
            return best, weighed + trials(count - 1, [best.form])
    weighed = trials(len(data.x))
    return max((trial for trial in weighed if trial.p >= MARGINAL), key=lambda trial: trial.p, default=None), weighed
