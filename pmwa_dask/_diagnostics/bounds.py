"""Values whose errors leave them only a bound."""

import math

from pmwa_dask._observables.family import Range
from pmwa_dask._statistics.estimate import ROUNDING, digits_for

BOUND_IN_ERRORS = 2


def upper_bound(mean: float, error: float, possible: Range) -> float:
    """From the nearest value that is possible, so that a mean which is low by chance does not tighten it."""
    return possible.nearest(mean) + BOUND_IN_ERRORS * error


def lower_bound(mean: float, error: float, possible: Range) -> float:
    return possible.nearest(mean) - BOUND_IN_ERRORS * error


def is_resolved(mean: float, error: float, possible: Range) -> bool:
    """Whether the mean is a possible value and, if none is negative, can be told from 0."""
    if not possible.low - ROUNDING <= mean <= possible.high + ROUNDING:
        return False
    if possible.low < 0:
        return True
    return mean > ROUNDING if math.isnan(error) else mean >= BOUND_IN_ERRORS * error


def as_bound(mean: float, error: float, possible: Range) -> str | None:
    """Such as `<0.0013`, rounded outwards. None if it says no more than the range does."""
    if not math.isfinite(error):
        return None
    digits = digits_for(BOUND_IN_ERRORS * error)
    scale = 10**digits
    if mean > possible.high:
        bound = lower_bound(mean, error, possible)
        return f">{math.floor(bound * scale) / scale:.{digits}f}" if bound > possible.low else None
    bound = upper_bound(mean, error, possible)
    return f"<{math.ceil(bound * scale) / scale:.{digits}f}" if bound < possible.high else None
