"""One fit to all slopes near a crossing.

With g the distance of the key from its critical value, h = eta / eta_0 and the length xi ~ eta^-0.4,

    ln Q = A(g) + ln(h) / delta + P(g h^-p) + (c + c' g h^-p) xi^-omega.

P is a polynomial. A is free at each g, so only the slopes count, and the fit weighs them with their covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmwa_dask._fits.fitting import chance_of
from pmwa_dask._fits.source_crossings.slopes import Column
from pmwa_dask._ndarrays import Reals

LENGTH_EXPONENT = 0.4  # of eta. It is 0.403 in the XY model of three dimensions, and 1/3 in mean-field theory.
STEEPENING, STEEPENING_ERROR = 0.63, 0.1  # a weak prior for p = 1/(beta delta), which is 0.60 and 2/3 in those two
_STEEPENINGS = (0.2, 1.5)


class Points(NamedTuple):
    """Each array has an entry for each point."""

    x: Reals
    eta: Reals
    logarithm: Reals
    error: Reals
    length: float  # xi at the least eta, in cells

    @classmethod
    def of(cls, columns: Sequence[Column], length: float) -> "Points":
        rows = [
            (column.x, *point)
            for column in columns
            for point in zip(column.etas, column.logarithms, column.errors, strict=True)
        ]
        x, eta, logarithm, error = np.transpose(rows)
        return cls(x, eta, logarithm, error, length)

    def correction(self, omega: float, eta: Reals) -> Reals:
        """The term of ln Q that adds xi^-omega to the slope."""
        lengths = self.length * (eta / self.eta.min()) ** -LENGTH_EXPONENT
        return np.asarray(lengths**-omega / (omega * LENGTH_EXPONENT))

    def less(self, term: Reals) -> "Points":
        return self._replace(logarithm=self.logarithm - term)


class Ansatz(NamedTuple):
    degree: int  # of P
    omega: float | None  # None for no correction to scaling

    def terms(self, points: Points, critical: float, steepening: float, x: Reals, eta: Reals) -> Reals:
        """[point, term], with that of 1/delta first and that of c second."""
        source = eta / points.eta.min()
        scaled = (x - critical) / np.ptp(points.x) * source**-steepening
        terms = [np.log(source)]
        if self.omega is not None:
            terms += [points.correction(self.omega, eta), points.correction(self.omega, eta) * scaled]
        return np.column_stack([*terms, *(scaled**power for power in range(1, self.degree + 1))])


@dataclass(frozen=True)
class Solution:
    points: Points
    ansatz: Ansatz
    critical: float
    critical_error: float
    steepening: float
    coefficients: Reals  # of the terms
    errors: Reals  # of the coefficients
    chi2: float
    dof: int

    @property
    def exponent(self) -> float:
        return float(self.coefficients[0])

    @property
    def chance(self) -> float:
        return chance_of(self.chi2, self.dof)

    def slope(self, x: Reals, low: float, high: float) -> Reals:
        """Between two eta, at these values of the key."""
        at_low, at_high = (
            self.ansatz.terms(self.points, self.critical, self.steepening, x, np.full_like(x, eta))
            for eta in (low, high)
        )
        return np.asarray((at_high - at_low) @ self.coefficients / np.log(high / low))


def _whitening(points: Points) -> Reals:
    """From the logarithms to independent combinations of their slopes, each with the error 1."""
    differences = np.diff(np.eye(len(points.x)), axis=0)[np.diff(points.x) == 0]
    covariance = (differences * points.error**2) @ differences.T
    return np.asarray(np.linalg.solve(np.linalg.cholesky(covariance), differences))


def solved(points: Points, ansatz: Ansatz, start: float) -> Solution:
    """The critical value may lie outside the points by as much as they span."""
    from scipy.optimize import least_squares

    whiten, span = _whitening(points), float(np.ptp(points.x))
    data = whiten @ points.logarithm
    start = float(np.clip(start, points.x.min(), points.x.max()))

    def design(unknown: Reals) -> Reals:
        """`unknown` are the critical value, in spans from the start, and p."""
        return whiten @ ansatz.terms(points, start + span * unknown[0], unknown[1], points.x, points.eta)

    def residuals(unknown: Reals) -> Reals:
        matrix = design(unknown)
        misses = matrix @ np.linalg.lstsq(matrix, data)[0] - data
        return np.append(misses, (unknown[1] - STEEPENING) / STEEPENING_ERROR)

    reach = (np.array([points.x.min(), points.x.max()]) - start) / span + [-1, 1]
    bounds = np.transpose([reach, _STEEPENINGS])
    best = least_squares(residuals, [0.0, STEEPENING], bounds=bounds, xtol=1e-6, ftol=1e-6)
    matrix = design(best.x)
    coefficients = np.asarray(np.linalg.lstsq(matrix, data)[0], float)
    step = 1e-5
    changes = [(design(best.x + step * each) - design(best.x - step * each)) / (2 * step) for each in np.eye(2)]
    jacobian = np.column_stack([*(change @ coefficients for change in changes), matrix])
    jacobian = np.vstack([jacobian, np.eye(jacobian.shape[1])[1] / STEEPENING_ERROR])
    errors = np.linalg.norm(np.linalg.pinv(jacobian), axis=1)
    return Solution(
        points,
        ansatz,
        critical=start + span * float(best.x[0]),
        critical_error=span * float(errors[0]),
        steepening=float(best.x[1]),
        coefficients=coefficients,
        errors=errors[2:],
        chi2=float(2 * best.cost),
        dof=jacobian.shape[0] - jacobian.shape[1],
    )
