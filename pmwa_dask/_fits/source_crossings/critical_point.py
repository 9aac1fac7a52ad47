"""From the slopes near a crossing to the critical point and 1/delta at eta = 0, with their spreads."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pmwa_dask._fits.axes import FEWEST_VALUES
from pmwa_dask._fits.crossings.critical_point import DRIFT, OMEGA, OTHER_OMEGAS, Crossing
from pmwa_dask._fits.crossings.pairs_of_sizes import CUBIC
from pmwa_dask._fits.extrapolation.phase import CRITICAL_BELOW, ORDERED_BELOW
from pmwa_dask._fits.fitting import ACCEPTABLE, CONSTANT
from pmwa_dask._fits.records import FEWEST_POINTS, noted
from pmwa_dask._fits.source_crossings.ansatz import Ansatz, Points, Solution, solved
from pmwa_dask._fits.source_crossings.slopes import Column, curves, etas_of, narrowed
from pmwa_dask._statistics.estimate import compact

USUAL_LEADING, USUAL_NEXT = 0.1, 0.05
"""What corrections to scaling may add to the slope, or take from it, where xi is one cell.

The first that is not fitted counts in the spread with this size. Two of them can cancel over the eta of a scan, so
slopes that do not drift are no proof that there are none.
"""
BACKGROUND = 2.0
"""The omega of the part of Q that is analytic in eta."""
CLEAR = 3.0  # errors
FEWEST_DOF = 4  # of a fit that leaves points out: among many small windows, one would fit by chance


@dataclass(frozen=True)
class SourceCrossing(Crossing):
    """`data` has the slopes at `value`, against the geometric mean of each of `pairs` of eta."""

    exponent: float = math.nan  # 1/delta
    exponent_error: float = math.nan
    exponent_spread: float = math.nan
    near: list[float] = field(default_factory=list)  # the values of `key` that feel the transition at these eta


def _without_farthest(columns: Sequence[Column], centre: float) -> list[Column]:
    farthest = max(columns, key=lambda column: abs(column.x - centre))
    return [column for column in columns if column is not farthest]


def _without_largest_eta(columns: Sequence[Column]) -> list[Column]:
    largest = etas_of(columns)[-1]
    return narrowed(columns, lambda point: point.eta < largest)


def _windows(columns: Sequence[Column], centre: float) -> list[Sequence[Column]]:
    """Ever nearer to the critical point, in the key and in eta. Those with the most points come first."""
    found = []
    while len(columns) >= FEWEST_VALUES:
        narrower = columns
        while len(narrower) >= FEWEST_VALUES:
            found.append(narrower)
            narrower = _without_farthest(narrower, centre)
        columns = _without_largest_eta(columns)
    return sorted(found, key=lambda window: -sum(len(column.points) for column in window))


class _Window:
    """The fits to some columns."""

    def __init__(self, columns: Sequence[Column], centre: float) -> None:
        self.columns, self.centre = columns, centre
        nearest = min(columns, key=lambda column: (column.etas[0], abs(column.x - centre)))
        self.points = Points.of(columns, nearest.points[0].length)

    def best(self) -> Solution:
        """With the leading correction, if the data tell more about it than its usual size does."""
        if len(etas_of(self.columns)) > FEWEST_POINTS:
            drifting = solved(self.points, Ansatz(CUBIC, OMEGA), self.centre)
            if drifting.errors[1] < max(USUAL_LEADING, abs(drifting.coefficients[1]) / CLEAR):
                return drifting
        return solved(self.points, Ansatz(CUBIC, None), self.centre)

    def alternatives(self, best: Solution) -> Iterator[Solution]:
        points, ansatz = self.points, best.ansatz
        yield solved(points, ansatz._replace(degree=ansatz.degree + 1), best.critical)
        size, omitted = (USUAL_LEADING, OMEGA) if ansatz.omega is None else (USUAL_NEXT, BACKGROUND)
        for sign in (-1, 1):
            yield solved(points.less(sign * size * points.correction(omitted, points.eta)), ansatz, best.critical)
        if ansatz.omega is not None:
            yield from (solved(points, ansatz._replace(omega=omega), best.critical) for omega in OTHER_OMEGAS)
            fewer = _without_largest_eta(self.columns)
            if len(fewer) >= FEWEST_VALUES and len(etas_of(fewer)) > FEWEST_POINTS:
                yield solved(Points.of(fewer, points.length), ansatz, best.critical)


def _slopes_at_crossing(columns: Sequence[Column], best: Solution) -> tuple[list[list[float]], dict[str, list[float]]]:
    """The pairs of eta, and the mean of each one's slopes after the fit has moved them to the critical value."""
    pairs, data = [], {key: list[float]() for key in ("x", "y", "error")}
    for curve in (curve for curve in curves(columns) if curve["x"]):
        weights = np.array(curve["error"]) ** -2
        misses = curve["y"] - best.slope(np.array(curve["x"]), *curve["eta"])
        (fitted,) = best.slope(np.array([best.critical]), *curve["eta"])
        pairs.append(curve["eta"])
        data["x"].append(math.sqrt(math.prod(curve["eta"])))
        data["y"].append(float(fitted + np.average(misses, weights=weights)))
        data["error"].append(float(weights.sum() ** -0.5))
    return pairs, data


def _outcome(blank: SourceCrossing, window: _Window, best: Solution, is_thermal: bool) -> SourceCrossing:
    losses = np.array([point.loss(is_thermal) for column in window.columns for point in column.points])
    unbounded = solved(window.points.less(-losses), best.ansatz, best.critical)  # as if L and beta were infinite
    alternatives = list(window.alternatives(best))

    def spread(of: Callable[[Solution], float]) -> float:
        return max(abs(of(each) - of(best)) for each in alternatives) + abs(of(unbounded) - of(best))

    pairs, data = _slopes_at_crossing(window.columns, best)
    return replace(
        blank,
        form=CONSTANT if best.ansatz.omega is None else DRIFT,
        value=best.critical,
        error=best.critical_error,
        spread=spread(lambda each: each.critical),
        exponent=best.exponent,
        exponent_error=float(best.errors[0]),
        exponent_spread=spread(lambda each: each.exponent),
        chi2=best.chi2,
        dof=best.dof,
        pairs=pairs,
        points=len(pairs),
        data=data,
    )


def critical_point(blank: SourceCrossing, columns: Sequence[Column], centre: float, is_thermal: bool) -> SourceCrossing:
    """From the widest window that fits."""
    count = sum(len(column.points) for column in columns)
    for near in _windows(columns, centre):
        window = _Window(near, centre)
        best = window.best()
        if best.chance >= ACCEPTABLE and (len(window.points.x) == count or best.dof >= FEWEST_DOF):
            break
    else:
        return noted(blank, "the slopes cross, but do not scale as at a critical point; scan nearer, at smaller eta")
    if not near[0].x <= best.critical <= near[-1].x:
        return noted(
            blank, f"the crossing drifts out of the values that fit; scan {blank.key} around {best.critical:.4g}"
        )
    fit = _outcome(blank, window, best, is_thermal)
    margin = math.hypot(fit.exponent_error, fit.exponent_spread)
    if not ORDERED_BELOW - margin < fit.exponent < CRITICAL_BELOW + margin:
        exponent = compact(fit.exponent, fit.exponent_error)
        return noted(blank, f"the slopes cross at {exponent}, which is the 1/delta of no such critical point")
    if fit.form == CONSTANT:
        fit = noted(fit, "these eta cannot show the drift, so the spread assumes one of the usual size")
    return noted(fit, "a thermal transition" if is_thermal else "a quantum critical point, of the ground state")
