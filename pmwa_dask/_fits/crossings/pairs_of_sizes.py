"""Where the curves of two sizes meet. Every number is an array: for the data, and then for each bootstrap draw."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from pmwa_dask._fits.fitting import chance_of
from pmwa_dask._ndarrays import Reals

APART = 2.5  # errors, on each side of a crossing
GOOD_FIT = 0.1  # the chance of the chi^2 of a curve's polynomial
CUBIC = 3
GRID = 200
LOST = 0.03  # the share of the draws that may have no crossing
UNRESOLVED = 0.5  # the largest share of the step between two points by which a crossing there is uncertain


class Curve(NamedTuple):
    length: float
    x: Reals  # ascending
    draws: Reals  # [draw, x]
    error: Reals


Balance = Callable[[Reals, Reals, float], Reals]
"""Of the values at the smaller and the larger size, and the ratio of the sizes. It is 0 at the critical point."""


class Bracket(NamedTuple):
    low: float
    high: float
    rises: bool  # whether the balance does


class Pair(NamedTuple):
    small: float
    large: float


class Meeting(NamedTuple):
    sizes: Pair
    x: Reals
    rough: float  # how far polynomials of another degree, or the unknown shape between two points, move it
    small_height: Reals
    large_height: Reals
    small_slope: Reals
    large_slope: Reals

    @property
    def error(self) -> float:
        return math.hypot(float(np.nanstd(self.x)), self.rough)

    @property
    def inverse_nu(self) -> Reals:
        ratio = self.large_slope / self.small_slope
        return np.asarray(np.log(np.where(ratio > 0, ratio, np.nan)) / math.log(self.sizes.large / self.sizes.small))


class _Fitted(NamedTuple):
    centre: float
    scale: float
    coefficients: Reals  # [power, draw]
    p: float

    def at(self, x: Reals, derivative: int = 0) -> Reals:
        """`x` has a last axis of draws, or of length 1."""
        coefficients = polynomial.polyder(self.coefficients, derivative) / self.scale**derivative
        return np.asarray(polynomial.polyval((x - self.centre) / self.scale, coefficients, tensor=False))

    def without_draws(self) -> "_Fitted":
        return self._replace(coefficients=self.coefficients[:, :1])


def _polynomial(curve: Curve, centre: float, count: int, degree: int) -> _Fitted:
    near = np.abs(curve.x - centre).argsort(kind="stable")[:count]
    scale = float(np.ptp(curve.x[near]))
    error = curve.error[near, None]
    design = polynomial.polyvander((curve.x[near] - centre) / scale, degree) / error
    data = curve.draws.T[near] / error
    coefficients = np.linalg.pinv(design) @ data
    chi2 = float(((design @ coefficients[:, 0] - data[:, 0]) ** 2).sum())
    return _Fitted(centre, scale, coefficients, chance_of(chi2, count - degree - 1))


def _polynomials(curve: Curve, centre: float) -> tuple[_Fitted, _Fitted]:
    """A cubic through as many of the nearest points as it fits, and an alternative of another degree."""
    for count in range(len(curve.x), CUBIC + 1, -1):
        if (found := _polynomial(curve, centre, count, CUBIC)).p >= GOOD_FIT:
            return found, _polynomial(curve, centre, count, CUBIC + 1)
    count = min(len(curve.x), CUBIC + 1)
    return _polynomial(curve, centre, count, count - 1), _polynomial(curve, centre, count - 1, count - 2)


def brackets(small: Curve, large: Curve, balance: Balance) -> Iterator[Bracket]:
    """The stretches within which the balance changes its sign beyond its errors."""
    x, ours, theirs = np.intersect1d(small.x, large.x, return_indices=True)
    values = balance(small.draws[:, ours], large.draws[:, theirs], large.length / small.length)
    clear = np.flatnonzero(np.abs(values[0]) > APART * values.std(axis=0))
    for before, after in itertools.pairwise(clear):
        if values[0, before] * values[0, after] < 0:
            yield Bracket(float(x[before]), float(x[after]), bool(values[0, after] > 0))


def _roots(grid: Reals, values: Reals, centre: float) -> Reals:
    """For each draw, the rise through 0 that is nearest to the centre, or NaN. `values` are by grid and draw."""
    distances = np.where((values[:-1] <= 0) & (values[1:] > 0), np.abs(grid[:-1, None] - centre), np.inf)
    at, draws = distances.argmin(axis=0), np.arange(values.shape[1])
    below, above = values[at, draws], values[at + 1, draws]
    found = grid[at] + (grid[1] - grid[0]) * below / np.minimum(below - above, -1e-300)
    return np.where(np.isfinite(distances[at, draws]), found, np.nan)


def _unresolved(curve: Curve, x: float) -> float:
    """All polynomials miss alike how a curve levels off between two points, if it changes much from one to the next."""
    after = int(np.clip(np.searchsorted(curve.x, x), 1, len(curve.x) - 1))
    heights = curve.draws[0, after - 1 : after + 1]
    change = np.ptp(heights) / np.abs(heights).mean()
    return float(min(change**CUBIC, UNRESOLVED) * (curve.x[after] - curve.x[after - 1]))


def _meeting(small: Curve, large: Curve, balance: Balance, bracket: Bracket) -> Meeting | None:
    centre, width = (bracket.low + bracket.high) / 2, bracket.high - bracket.low
    grid = np.linspace(centre - 0.75 * width, centre + 0.75 * width, GRID)

    def roots(of_small: _Fitted, of_large: _Fitted) -> Reals:
        values = balance(of_small.at(grid[:, None]), of_large.at(grid[:, None]), large.length / small.length)
        return _roots(grid, values if bracket.rises else -values, centre)

    of_small, other_of_small = _polynomials(small, centre)
    of_large, other_of_large = _polynomials(large, centre)
    x = roots(of_small, of_large)
    (alternative,) = roots(other_of_small.without_draws(), other_of_large.without_draws())
    if np.isnan([x[0], alternative]).any() or np.isnan(x).mean() > LOST:
        return None
    rough = math.hypot(alternative - x[0], max(_unresolved(small, x[0]), _unresolved(large, x[0])))
    heights = of_small.at(x), of_large.at(x)
    slopes = of_small.at(x, derivative=1), of_large.at(x, derivative=1)
    return Meeting(Pair(small.length, large.length), x, rough, *heights, *slopes)


def pairs_of(curves: Sequence[Curve]) -> Iterator[tuple[Curve, Curve]]:
    """Each size after the one nearest to its half, from the largest. `curves` begin with the smallest."""
    for count in range(len(curves) - 1, 0, -1):
        large = curves[count]
        yield min(curves[:count], key=lambda small: abs(math.log(2 * small.length / large.length))), large


def meetings_near(curves: Sequence[Curve], balance: Balance, near: Bracket) -> list[Meeting]:
    found = []
    for small, large in pairs_of(curves):
        like = [each for each in brackets(small, large, balance) if each.rises == near.rises]
        nearest = min(like, key=lambda each: abs(each.low + each.high - near.low - near.high), default=near)
        if met := _meeting(small, large, balance, nearest):
            found.append(met)
    return found
