"""Least-squares fits of a limit.

An *ansatz* is a constant, the limit, plus terms that vanish in it. It is written as those terms: "eta+eta^1.5",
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
from pmwa_dask._observables.scaling import Data

ACCEPTABLE = 0.02
"""The least chance, for a true ansatz, of so large a chi^2."""
OUTSIDE = 3.0
"""An ansatz whose limit lies so many errors outside the observable's range is wrong, however well it fits."""

CONSTANT = "constant"
EXPONENTIAL = "exp(-L/xi)"
LOGARITHM = "1/log(L)"
POWER_LAW = "A*eta^(1/delta)"
TIMES_LOG = "*log(eta)"

_POWER = r"(?:\^(\d+\.?\d*|\.\d+))?"


@dataclass(frozen=True)
class Trial:
    """One ansatz, fitted to the `points` nearest to the limit.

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


def _terms(ansatz: str, xi: float = 1.0) -> list[Callable[[Reals], Reals]]:
    def term(text: str) -> Callable[[Reals], Reals]:
        if text == EXPONENTIAL:
            return lambda x: np.exp(-x / xi)
        if text == LOGARITHM:
            return lambda x: 1 / np.log(x)
        power = float(text.removesuffix(TIMES_LOG).partition("^")[2] or 1)
        if text.startswith("1/L"):
            power = -power
        return (lambda x: x**power * np.log(x)) if text.endswith(TIMES_LOG) else (lambda x: x**power)

    return [] if ansatz == CONSTANT else [term(text) for text in ansatz.split("+")]


def checked_ansatz(given: object, variable: str, option: str) -> str:
    """A user's ansatz in `eta` or `L`, in the usual spelling."""
    text = str(given).replace(" ", "").replace("**", "^").lower()
    if variable == "eta":
        named = {"linear": "eta", "quadratic": "eta^2"}
        pattern = f"eta{_POWER}({re.escape(TIMES_LOG)})?"
        example = '"eta^2" or "eta+eta^1.5"'
    else:
        named = {"exponential": EXPONENTIAL, EXPONENTIAL.lower(): EXPONENTIAL, LOGARITHM.lower(): LOGARITHM}
        pattern = f"1/l{_POWER}()"
        example = f'"1/L^2", "1/L+1/L^2" or "{EXPONENTIAL}"'
    if text == CONSTANT or text in named:
        return named.get(text, text)
    matches = [re.fullmatch(pattern, term) for term in text.split("+")]
    terms = {(float(match[1] or 1), match[2]) for match in matches if match}
    if len(terms) < len(matches) or not all(0 < power <= 12 for power, _ in terms):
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
    weights = data.error**-2
    terms = np.exp(-data.x / lengths[:, None])
    centres = terms @ weights / weights.sum()
    level = data.y @ weights / weights.sum()
    deviations = terms - centres[:, None]
    variances = deviations**2 @ weights
    amplitudes = deviations @ (weights * (data.y - level)) / variances
    limits = level - amplitudes * centres
    if held is not None:
        limits = np.full_like(limits, held)
        amplitudes = terms @ (weights * (data.y - held)) / (terms**2 @ weights)
    chi2 = (limits[:, None] + amplitudes[:, None] * terms - data.y) ** 2 @ weights
    return limits, np.sqrt(1 / weights.sum() + centres**2 / variances), amplitudes, chi2


def _exponential(data: Data, held: float | None = None) -> tuple[list[float], float, float]:
    """The error of the limit covers every xi within one of the best chi^2. Each grid of xi closes in on those."""
    low, high = data.x.min() / 10, data.x.max() / 2
    for _ in range(4):
        lengths = np.geomspace(low, high, 200)
        limits, errors, amplitudes, chi2 = _profile(data, lengths, held)
        best = int(chi2.argmin())
        near = np.flatnonzero(chi2 <= chi2.min() + 1)
        low, high = lengths[max(near[0] - 1, 0)], lengths[min(near[-1] + 1, len(lengths) - 1)]
    reach = np.abs(limits[near] - limits[best]) + errors[near] * np.sqrt(np.abs(1 + chi2[best] - chi2[near]))
    return [float(limits[best]), float(amplitudes[best]), float(lengths[best])], float(reach.max()), float(chi2[best])


def parameters_of(ansatz: str) -> int:
    return {EXPONENTIAL: 3, POWER_LAW: 2}.get(ansatz) or 1 + len(_terms(ansatz))


def chance_of(chi2: float, dof: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(dof, chi2)) if dof else math.nan


class Slope(NamedTuple):
    slope: float
    error: float
    chi2: float


def slope_in(term: Reals, data: Data) -> Slope:
    """That of a straight line through y against that term."""
    coefficients, errors, chi2 = _solve(np.column_stack([np.ones_like(term), term]), data.y, data.error)
    return Slope(float(coefficients[1]), float(errors[1]), chi2)


def fit_ansatz(ansatz: str, data: Data) -> Trial:
    if ansatz == EXPONENTIAL:
        coefficients, error, chi2 = _exponential(data)
    elif ansatz == POWER_LAW:
        logs, errors, chi2 = _solve(_design([np.log], data.x), np.log(data.y), data.error / data.y)
        coefficients, error = [float(logs[1]), math.exp(logs[0])], errors[1]
    else:
        solution, errors, chi2 = _solve(_design(_terms(ansatz), data.x), data.y, data.error)
        coefficients, error = solution.tolist(), errors[0]
    dof = len(data.x) - len(coefficients)
    return Trial(ansatz, len(data.x), coefficients[0], float(error), chi2, dof, chance_of(chi2, dof), coefficients)


def fit_within(ansatz: str, data: Data, allowed: Range) -> Trial | None:
    """The best fit whose limit the observable can have, or None if the ansatz leads far outside.

    A limit that noise has put just outside is held at the bound. It keeps its error, and chi^2 pays for the move.
    """
    free = fit_ansatz(ansatz, data)
    bound = allowed.nearest(free.value)
    if bound == free.value:
        return free
    if ansatz == POWER_LAW or not abs(bound - free.value) <= OUTSIDE * free.error:
        return None
    if ansatz == EXPONENTIAL:
        coefficients, _, chi2 = _exponential(data, bound)
    else:
        rest, _, chi2 = _solve(_design(_terms(ansatz), data.x)[:, 1:], data.y - bound, data.error)
        coefficients = [bound, *rest.tolist()]
    return replace(free, value=bound, chi2=chi2, p=chance_of(chi2, free.dof), coefficients=coefficients)
