"""What fits take, and what they give: a value and its spread, or the reason why the data give none."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pmwa_dask._fits.fitting import Trial
from pmwa_dask._job.job import Job
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables import SCALARS
from pmwa_dask._observables.scaling import Data
from pmwa_dask._statistics.estimate import Estimate

ETA, SIZE, EXPONENT, CROSSING, GAP = "eta -> 0", "L -> infinity", "1/delta", "crossing", "gap"
GROUND_STATE = "eta -> 0 in the ground state"
INFINITE = "infinite"  # the size of a limit in L
ORDER = "order_parameter"  # which tells the phase, and has the exponent 1/delta

DRAWS = 1000  # of a bootstrap
FEWEST_POINTS = 3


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

    `error` is statistical. `spread` is the largest distance to another acceptable fit, plus any
    bias that is known to remain, or NaN.
    If the fit was rejected, `form` is None, the numbers are NaN, and `note` gives the reason.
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
    trials: list[Trial] = field(default_factory=list)
    unconverged: dict[str, list[float]] = field(default_factory=dict)  # like `data`, of the points that it lacks

    @property
    def columns(self) -> Data:
        return Data(*(np.array(self.data[key]) for key in Data._fields))

    @property
    def chosen(self) -> Trial:
        return next(trial for trial in self.trials if (trial.form, trial.points) == (self.form, self.points))


AnyFit = TypeVar("AnyFit", bound=Fit)


def is_count(name: str) -> bool:
    """A number of worms or vertices has no limit and no figure."""
    return name in SCALARS and not SCALARS[name].symbol


def noted(fit: AnyFit, note: str) -> AnyFit:
    return replace(fit, note="; ".join(filter(None, (note, fit.note))))


def spread_or_step(fit: Fit) -> float:
    """Where the spread is unknown, the whole step from the nearest point stands in."""
    return abs(fit.value - fit.data["y"][0]) if fit.form and math.isnan(fit.spread) else fit.spread


def uncertainty(fit: Fit) -> float:
    """Error and spread together."""
    return math.hypot(fit.error, spread_or_step(fit))
