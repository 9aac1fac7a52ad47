"""All that the checks know of a run: its simulation, the series of its observables, and how it came about."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmwa_dask._diagnostic import Change, Diagnostic, raising
from pmwa_dask._diagnostics.rare_events import events_of, misses_long_paths
from pmwa_dask._diagnostics.starts import Finding
from pmwa_dask._diagnostics.widening import MANY_EVENTS, Sampled, Widened, widened
from pmwa_dask._estimates.controls import plain_series
from pmwa_dask._estimates.estimators import Estimator, estimators_of
from pmwa_dask._estimates.sharpening import Sharpener
from pmwa_dask._job.kinds.kind import Filling
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._observables import SCALARS, SERIES
from pmwa_dask._observables.family import Declined, Measured
from pmwa_dask._observables.rare_event import RareEvent
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._statistics.estimate import Series, estimate, events_in, mean_and_error
from pmwa_dask._store.migrations.biased_paths import BIASED_PATHS
from pmwa_dask._store.record import Record, Status

_MODES = tuple(name for name, scalar in SCALARS.items() if scalar.mode)


class Mode(NamedTuple):
    """A series in which a slow motion of the chain would show."""

    series: Series
    tau: float


@dataclass(frozen=True)
class Chain:
    run: Measured
    status: Status
    wanted: Collection[str]  # the observables to judge, if the run has them
    asked: Ensemble  # with the density that mu or h was tuned to
    filling: Filling  # the job's keys for those
    may_have_holes: bool  # whether the lattice is diluted, or the user's own
    has_biased_paths: bool
    unit_of: Callable[[str], float]  # for the values that a warning shows

    @classmethod
    def of(cls, record: Record, wanted: Collection[str]) -> "Chain":
        job = record.job
        return cls(
            Measured(record.simulation, record.measured),
            record.status,
            wanted,
            asked=record.asked._ensemble,
            filling=job._kind.filling,
            may_have_holes=bool(job.model.dilution) or job.lattice.kind == "custom",
            has_biased_paths=record.has_biased_paths,
            unit_of=job._unit_of,
        )

    @property
    def simulation(self) -> Simulation:
        return self.run.simulation

    @property
    def sweeps(self) -> int:
        """The measured ones of each replica."""
        return self.status.sweeps

    @property
    def replicas(self) -> int:
        return len(self.run.series["density"])

    @cached_property
    def findings(self) -> list[Finding]:
        """The other states that chains from other starts have stayed in."""
        return [Finding(**found) for found in self.status.pilots.get("findings", ())]

    @cached_property
    def _estimators(self) -> dict[str, Estimator | Declined]:
        return estimators_of(self.run, {*self.wanted, *_MODES})

    @cached_property
    def names(self) -> list[str]:
        return [name for name in self._estimators if name in self.wanted]

    @cached_property
    def zeros(self) -> list[str]:
        """The observables that the Hamiltonian makes 0."""
        if not self.sweeps:
            return []
        return [name for name in self.names if SCALARS[name].is_zero(self.run.hamiltonian)]

    @cached_property
    def estimators(self) -> dict[str, Estimator | Declined]:
        """Of all the others."""
        return {name: self._estimators[name] for name in self.names if name not in self.zeros}

    @cached_property
    def modes(self) -> list[Mode]:
        found = (self._estimators.get(name) for name in _MODES)
        modes = (Mode(each.series, mean_and_error(each.series)[2]) for each in found if isinstance(each, Estimator))
        return [mode for mode in modes if not math.isnan(mode.tau)]

    @cached_property
    def slowest(self) -> float:
        """The longest autocorrelation time that the chain shows, in sweeps."""
        return max((mode.tau for mode in self.modes), default=0.0)

    @cached_property
    def fault_of_paths(self) -> Diagnostic | None:
        """Why nothing that is measured along the paths of heads can be trusted. It has no names yet."""
        if self.has_biased_paths:
            return Diagnostic(BIASED_PATHS)
        if self.sweeps and misses_long_paths(self.run, self.slowest):
            return Diagnostic(
                "heads seldom get far where a site's couplings and field cancel, so the value may be far too small",
                changes=(Change("run.beta", "lower {key}"), raising("run.eta")),
            )
        return None

    @cached_property
    def uncontrolled(self) -> dict[str, Series]:
        """The series that have control variates, without them."""
        return plain_series(self.run.series, self.run.hamiltonian)

    def _plain_noise(self) -> dict[str, float]:
        coarse = {name: series for name, series in self.run.series.items() if not _refines(name)}
        plain = estimators_of(Measured(self.simulation, coarse | self.uncontrolled), self.estimators)
        return {
            name: float(each.series.std()) / math.sqrt(each.series.size)
            for name, each in plain.items()
            if isinstance(each, Estimator) and each.series.size
        }

    @cached_property
    def values(self) -> dict[str, Sampled]:
        """As their series alone give them."""
        values, noise = {}, self._plain_noise()
        for name, estimator in self.estimators.items():
            if isinstance(estimator, Estimator):
                found = estimate(estimator.series, self.slowest)
                found = replace(found, error=math.hypot(found.error, estimator.bias))
                events = events_in(estimator.series, found.tau)
                values[name] = Sampled(estimator.series, found, events, noise.get(name, math.nan))
        return values

    @cached_property
    def sharpened(self) -> dict[str, Sampled]:
        """The same with control variates, where they help. No check reads these.

        A run at a tuned field goes without: the weights of control variates do not follow it to the wanted density.
        """
        found = dict(self.values)
        names = [name for name, value in found.items() if SCALARS[name].takes_controls and value.events >= MANY_EVENTS]
        if self.asked.is_tuned:
            return found
        for name, estimator in estimators_of(self.run, names, Sharpener(self.run.series, self.slowest)).items():
            plain = found[name]
            if isinstance(estimator, Estimator) and not np.array_equal(estimator.series, plain.series):
                sharp = estimate(estimator.series, max(self.slowest, plain.estimate.tau))
                if math.isfinite(sharp.error):
                    sharp = replace(sharp, error=math.hypot(sharp.error, estimator.bias))
                    events = min(plain.events, events_in(estimator.series, plain.estimate.tau))
                    found[name] = Sampled(estimator.series, sharp, events, plain.plain_noise)
        return found

    @cached_property
    def _rare_events(self) -> list[RareEvent]:
        return events_of(self.run, self.slowest)

    @cached_property
    def errors(self) -> dict[str, Widened]:
        """With room for rare events."""
        return {name: widened(self.run, name, value, value, self._rare_events) for name, value in self.values.items()}

    def sharpened_error(self, name: str) -> float:
        """Likewise."""
        return widened(self.run, name, self.values[name], self.sharpened[name], self._rare_events).error


def _refines(name: str) -> bool:
    return name in SERIES and SERIES[name].refines
