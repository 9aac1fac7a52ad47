"""From the crossings of pairs of sizes to the critical point of the infinite lattice."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._fits.crossings.pairs_of_sizes import Meeting
from pmwa_dask._fits.fitting import ACCEPTABLE, CONSTANT, chance_of
from pmwa_dask._fits.growth import WIDEST_EXCESS
from pmwa_dask._fits.records import Fit, noted
from pmwa_dask._ndarrays import Reals
from pmwa_dask._statistics.estimate import compact

OMEGA, OTHER_OMEGAS = 0.8, (0.5, 2.0)  # the exponent of the corrections to scaling
LEAST_INVERSE_NU = 0.4  # curves that steepen less with L are not those of a transition
LOOSEST_INVERSE_NU = 0.4  # with a larger error, a slope is too near to 0 for its logarithm
DRIFT, JUMP = "drift", "jump+1/(2*log(L)+C)"


@dataclass(frozen=True)
class Crossing(Fit):
    """`value` is that of `key`. `data` has the crossing of each of `pairs` of sizes, against the larger of the two."""

    key: str = ""
    nu: float = math.nan
    nu_error: float = math.nan
    nu_spread: float = math.nan
    constant: float = math.nan  # C, at a Kosterlitz-Thouless transition
    pairs: list[list[float]] = field(default_factory=list)
    curves: list[dict[str, Any]] = field(default_factory=list)  # L, and x, y and error of the scaled quantity
    width: float = 0.0  # how far from `value` the sizes still feel the transition


def difference(small: Reals, large: Reals, ratio: float) -> Reals:
    return large - small


def same_constant(small: Reals, large: Reals, ratio: float, second_order: bool = True) -> Reals:
    """At the transition, a stiffness of 1 + u jumps has 1/u + ln(u) = 2 ln(L) + C, with one C for all sizes."""
    u, v = np.maximum(small - 1, 1e-3), np.maximum(large - 1, 1e-3)
    logarithms = 2 * math.log(ratio) + (np.log(u / v) if second_order else 0.0)
    return np.asarray(small - large - u * v * logarithms)


def logarithm_at(length: float, constant: float) -> float:
    """1/u at the transition."""
    found = plain = max(2 * math.log(length) + constant, 1.0)
    for _ in range(20):
        found = plain + math.log(found)
    return found


class _Limit(NamedTuple):
    value: float
    error: float
    chi2: float
    dof: int
    pairs: int


def _limit(meetings: Sequence[Meeting], drift: Reals | None) -> _Limit:
    """Crossings that share a size are correlated, and the fit counts that."""
    pairs = len(meetings)
    draws = np.array([each.x for each in meetings])
    covariance = np.atleast_2d(np.cov(draws[:, np.isfinite(draws).all(axis=0)]))
    whiten = np.linalg.inv(np.linalg.cholesky(covariance + np.diag([each.rough**2 for each in meetings])))
    terms = [np.ones(pairs)] if drift is None else [np.ones(pairs), drift[:pairs] / drift[0]]
    design, data = whiten @ np.transpose(terms), whiten @ draws[:, 0]
    inverse = np.linalg.pinv(design)
    chi2 = float(((design @ inverse @ data - data) ** 2).sum())
    return _Limit(float(inverse[0] @ data), float(np.linalg.norm(inverse[0])), chi2, pairs - len(terms), pairs)


def _best_limit(meetings: Sequence[Meeting], drift: Reals | None) -> tuple[_Limit, list[_Limit]]:
    """With as many pairs as fit, and the alternative with one less, if there is one."""
    fewest = 1 if drift is None else 2
    limits = [_limit(meetings[:count], drift) for count in range(len(meetings), fewest - 1, -1)]
    best = next(at for at, each in enumerate(limits) if not chance_of(each.chi2, each.dof) < ACCEPTABLE)
    return limits[best], limits[best + 1 : best + 2]


def _with(fit: Crossing, ansatz: str, best: _Limit, alternatives: Sequence[_Limit]) -> Crossing:
    spread = max((abs(each.value - best.value) for each in alternatives), default=math.nan)
    return replace(
        fit,
        form=ansatz,
        value=best.value,
        error=best.error,
        spread=spread,
        chi2=best.chi2,
        dof=best.dof,
        points=best.pairs,
    )


def _with_nu(blank: Crossing, meetings: Sequence[Meeting], inverses: Reals, errors: Reals) -> Crossing:
    """That of the largest pair. It drifts with L as the crossings do, so the spread reaches to where that ends."""
    small, large = np.transpose([each.sizes for each in meetings])
    drift = (small**-OMEGA - large**-OMEGA) / np.log(large / small)
    known = np.isfinite(inverses) & (errors > 0)
    if len(set(drift[known])) < 2:
        return blank
    _, end = np.polyfit(drift[known], inverses[known], 1, w=1 / errors[known])
    inverse, error = inverses[0], errors[0]
    spread = abs(end - inverse) / (inverse * max(end, inverse / 2))  # noise may take that end past 0
    nu_error = error / (inverse * (inverse - 2 * error))  # of its wider side
    return replace(blank, nu=float(1 / inverse), nu_error=float(nu_error), nu_spread=float(spread))


def of_power_laws(blank: Crossing, meetings: Sequence[Meeting]) -> Crossing:
    """`meetings` begin with the largest pair."""
    inverses = np.array([each.inverse_nu[0] for each in meetings])
    errors = np.array([np.nanstd(np.append(each.inverse_nu, 1.0)) for each in meetings])
    if not inverses[0] + 2 * errors[0] > LEAST_INVERSE_NU:
        return noted(blank, "the curves cross, but do not steepen with L as they would at a transition")
    if errors[0] < min(inverses[0] / 4, LOOSEST_INVERSE_NU):
        blank = _with_nu(blank, meetings, inverses, errors)
    small, large = np.transpose([each.sizes for each in meetings])
    least_slope = abs(meetings[0].small_slope[0]) * (small.min() / small[0]) ** max(inverses[0], LEAST_INVERSE_NU)
    blank = replace(blank, width=float(abs(meetings[0].small_height[0]) / (2 * least_slope)))
    if len(meetings) == 1:
        return noted(_with(blank, CONSTANT, _limit(meetings, None), ()), "one pair of sizes cannot show the drift")
    steepness = float(np.clip(np.nanmedian(inverses), 0.5, 3))

    def drift(omega: float) -> Reals:
        return np.asarray((small**-omega - large**-omega) / (large**steepness - small**steepness))

    best, alternatives = _best_limit(meetings, drift(OMEGA))
    alternatives += [_limit(meetings[: best.pairs], drift(omega)) for omega in OTHER_OMEGAS]
    return _with(blank, DRIFT, best, alternatives)


def of_vortices(blank: Crossing, meetings: Sequence[Meeting], first_order: Sequence[Meeting]) -> Crossing:
    """`first_order` are the meetings without the term ln(u)."""
    largest = meetings[0]
    excess = largest.large_height - 1
    if not 0 < excess[0] < WIDEST_EXCESS:
        return noted(blank, "the sizes are too small for the Kosterlitz-Thouless form; near T = 0, tie run.beta to L")
    best, alternatives = _best_limit(meetings, None)
    if first_order:
        alternatives.append(_limit(first_order[: best.pairs], None))
    constant = 1 / excess + np.log(np.abs(excess)) - 2 * math.log(largest.sizes.large)
    fit = replace(blank, constant=float(constant[0]), width=float(0.5 / abs(largest.small_slope[0])))
    note = f"a Kosterlitz-Thouless transition, with C = {compact(constant[0], float(np.nanstd(constant)))}"
    return noted(_with(fit, JUMP, best, alternatives), note)
