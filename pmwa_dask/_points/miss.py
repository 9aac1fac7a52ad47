"""How far the mu or h that a run was tuned to lies from the one that gives the density which its job asks for."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmwa_dask._diagnostics.verdict import Verdict
from pmwa_dask._estimates.estimators import Estimator, estimators_of
from pmwa_dask._job.job import Job
from pmwa_dask._mean_field.field import symmetric_field
from pmwa_dask._observables.family import Measured
from pmwa_dask._statistics.estimate import Estimate, Series, estimate, is_constant
from pmwa_dask._store.record import Record

NOTHING = 1e-10  # of the density
REACH_IN_ERRORS = 2
MOST_BEND = 0.5
"""With more, the compressibility changes too much on the way to the wanted density to give the field there."""
FARTHEST_BEND = 1.0
"""The way from a few thermal particles to none has less. With more, the run has not seen the wanted state at all."""


def can_miss(asked: Job) -> bool:
    return asked._ensemble.is_tuned and symmetric_field(asked._ensemble) is None


@dataclass(frozen=True)
class Miss:
    excess: Series  # the density, less the wanted one
    last: Series  # the density of the state at the end of each sweep
    density: Estimate
    compressibility: Estimate

    @staticmethod
    def of(record: Record, verdict: Verdict) -> "Miss":
        found = estimators_of(Measured(record.simulation, record.measured), ("density", "compressibility"))
        density, compressibility = found["density"], found["compressibility"]
        assert isinstance(density, Estimator)
        assert isinstance(compressibility, Estimator)
        return Miss(
            density.series - (record.asked._ensemble.density or 0.0),
            record.measured["density"],
            verdict.estimates["density"],
            estimate(compressibility.series, verdict.slowest),
        )

    @cached_property
    def mean(self) -> float:
        return float(self.excess.mean())

    @property
    def reach(self) -> float:
        """The likely size of the true miss."""
        return math.hypot(self.mean, np.nan_to_num(self.density.error))

    @cached_property
    def fluctuates(self) -> bool:
        return not (is_constant(self.last) or is_constant(self.excess))

    def _bend(self, distance: float) -> float:
        """The next two orders of the density in the field, as a share of the first, over that distance in density."""
        if not self.fluctuates:
            return math.inf
        deviations = (self.last - self.last.mean()) / self.last.std()
        x = distance / self.last.std()
        return float(abs(np.mean(deviations**3)) * x / 2 + abs(np.mean(deviations**4) - 3) * x**2 / 6)

    @cached_property
    def bend(self) -> float:
        return min(self._bend(self.reach), 1.0)

    @cached_property
    def is_too_far(self) -> bool:
        return abs(self.mean) > NOTHING and self._bend(abs(self.mean)) > FARTHEST_BEND

    @cached_property
    def fixes_field(self) -> bool:
        """On a plateau of the density, it does not."""
        return self._bend(abs(self.mean) + REACH_IN_ERRORS * self.density.error) < MOST_BEND

    @property
    def step(self) -> float:
        """What the field lacks."""
        return -self.mean / self.compressibility.mean if self.fixes_field else 0.0

    @property
    def step_systematic(self) -> float:
        """The part of that step's error which the noise of the density does not explain."""
        share = math.hypot(self.compressibility.error / self.compressibility.mean, self.bend)
        return share * self.reach / self.compressibility.mean

    @property
    def step_error(self) -> float:
        if not self.fixes_field:
            return math.nan
        return math.hypot(self.density.error / self.compressibility.mean, self.step_systematic)

    @property
    def step_reach(self) -> float:
        """The likely size of the true step."""
        return math.hypot(self.step, self.step_error) if self.fixes_field else 0.0
