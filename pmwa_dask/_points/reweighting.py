"""Takes the scalars of a run whose mu or h was tuned to the density that its job asks for.

A change of the field reweights each state by its particles. To first order, a mean then moves along its regression on
the density. So the series less that slope times the density's excess has the wanted mean, and the noise of the miss
is in its error. A few observables also have the field in their definition.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmwa_dask._diagnostic import Change, Diagnostic, raising
from pmwa_dask._diagnostics.verdict import Verdict
from pmwa_dask._estimates.controls import plain_series
from pmwa_dask._estimates.estimators import Estimator, estimators_of
from pmwa_dask._observables import SCALARS
from pmwa_dask._observables.density import within_sweeps
from pmwa_dask._observables.energy import without_worms
from pmwa_dask._observables.family import Measured
from pmwa_dask._points.miss import Miss, can_miss
from pmwa_dask._statistics.estimate import Estimate, Series, estimate, is_constant, mean_and_error
from pmwa_dask._store.record import Record

_OF_HEADS = ("order_susceptibility", "bulk_order_susceptibility")  # at eta = 0


class Slope(NamedTuple):
    """Against the density."""

    value: float = 0.0
    error: float = 0.0


def _regression(series: Series, density: Series) -> Slope:
    if is_constant(series) or is_constant(density) or not np.isfinite(series).all():
        return Slope()
    ours, theirs = series - series.mean(), density - density.mean()
    slope = float(np.mean(ours * theirs) / theirs.var())
    return Slope(slope, float(np.nan_to_num(mean_and_error((ours - slope * theirs) * theirs / theirs.var())[1])))


def _series_of(run: Measured, names: Collection[str]) -> dict[str, Series]:
    return {name: found.series for name, found in estimators_of(run, names).items() if isinstance(found, Estimator)}


def _beyond(error: float, part: float) -> float:
    """What an error has besides that part."""
    return math.sqrt(max(np.nan_to_num(error**2 - np.nan_to_num(part) ** 2), 0.0))


class Reweighting:
    """For a chain that can be trusted as a whole. The verdict must have the density."""

    def __init__(self, record: Record, verdict: Verdict) -> None:
        self._job = record.job
        self._verdict = verdict
        self.miss = Miss.of(record, verdict)
        self._wanted = record.asked._ensemble.density or 0.0
        self._run = Measured(record.simulation, record.measured)
        # Control variates have their own dependence on the field, so slopes are taken without them.
        plain = plain_series(record.measured, self._run.hamiltonian)
        self._plain = Measured(record.simulation, record.measured | plain)

    @staticmethod
    def of(record: Record, verdict: Verdict) -> "Reweighting | None":
        """None if there is no miss, or if nothing can be said of it."""
        return Reweighting(record, verdict) if can_miss(record.asked) and verdict.sound else None

    @cached_property
    def _of_last_states(self) -> dict[str, Series]:
        """The observables that are also known in the very states whose density is."""
        series = self._plain.series
        hamiltonian = self._run.hamiltonian
        source = series["worms"] / self._run.volume
        order = source / (hamiltonian.eta or 1.0)
        rest = without_worms(series["energy"], series["order_parameter"], hamiltonian)
        found = {name: series[name] for name in ("worms", "kinks")} | {"order_parameter": order}
        return found | {"energy": rest - abs(hamiltonian.transverse) * order, "energy_with_source": rest - source}

    def _slope_of(self, plain: Series) -> Slope:
        """A mean over a sweep hides how its states went with their density. Two regressions show what that is worth."""
        slope = _regression(plain, within_sweeps(self._plain)[0])
        return Slope(slope.value, math.hypot(slope.error, slope.value - _regression(plain, self.miss.last).value))

    @cached_property
    def slopes(self) -> dict[str, Slope]:
        """Of each observable, with its definition held at the field of the run."""
        plain = _series_of(self._plain, self._verdict.estimates.keys() - self._of_last_states.keys())
        found = {name: self._slope_of(series) for name, series in plain.items()}
        return found | {name: _regression(series, self.miss.last) for name, series in self._of_last_states.items()}

    @cached_property
    def parts(self) -> dict[str, Series]:
        """The series that ratios are made of, at the wanted density."""
        ratios = (ratio for name in self._verdict.estimates if (ratio := SCALARS[name].ratio))
        series = {part: self._run.series[part] for ratio in ratios for part in (ratio.top, ratio.bottom)}
        return {part: each - self._slope_of(each).value * self.miss.excess for part, each in series.items()}

    def _unknown_rate(self, name: str, value: float) -> float:
        """How fast a definition may change with the field, where the series cannot show that."""
        if name == "vertices":  # their rates follow the field
            return self._run.volume * (self._job._hamiltonian.site_types.states - 1)
        if name in _OF_HEADS and not self._run.eta:  # the head's particle feels it for as long as it is there
            return abs(value) * self._job.run.beta / 4
        return 0.0

    @cached_property
    def with_field(self) -> tuple[str, ...]:
        """The observables whose values say little unless the field is known."""
        return tuple(
            name
            for name, found in self._verdict.estimates.items()
            if (SCALARS[name].scaling.includes_field and self._wanted)
            or self._unknown_rate(name, np.nan_to_num(found.mean))
        )

    def _moved(self, name: str, series: Series, ratios: Mapping[str, Series]) -> Estimate:
        miss = self.miss
        found = self._verdict.estimates[name]
        slope, slope_error = self.slopes[name]
        if name == "specific_heat":  # the variance of an energy that has the field in it
            energy = self.slopes["energy_with_source"]
            beta = self._job.run.beta
            slope -= 2 * beta * energy.value
            slope_error = math.hypot(slope_error, 2 * beta * energy.error)
        errors = [math.hypot(slope_error, slope * miss.bend) * miss.reach]
        if miss.fixes_field:
            errors.append(self._unknown_rate(name, found.mean) * miss.step_reach)
        if miss.fixes_field and SCALARS[name].scaling.includes_field:  # it has the term -mu n
            slope -= self._wanted / miss.compressibility.mean
            errors.append(self._wanted * miss.step_systematic)
        slowest = self._verdict.slowest
        moved = estimate(ratios.get(name, series - slope * miss.excess), slowest)
        errors.append(_beyond(found.error, estimate(series, slowest).error))
        errors.append(slope * _beyond(miss.density.error, estimate(miss.excess, slowest).error))
        error = math.hypot(np.nan_to_num(moved.error), *errors)
        return replace(found, mean=moved.mean, error=error if math.isfinite(found.error) else math.nan)

    def diagnose(self, every: Collection[str], with_field: Collection[str]) -> Iterator[Diagnostic]:
        """For some values, and those of them that have the field in their definition."""
        filling = self._job._kind.filling
        miss = self.miss
        keys = {"field": filling.field, "key": filling.mean}
        canonical = Change(f"run.{filling.total}", "fix {key}")
        if miss.is_too_far:
            yield Diagnostic(
                "the tuned {field} gives {mean:.6g}, too far from model.{key} = {wanted:.6g} to correct for",
                tuple(every),
                found={**keys, "mean": self._wanted + miss.mean, "wanted": self._wanted},
                changes=(raising("run.thermalization"), canonical),
            )
        elif not miss.fixes_field:
            yield Diagnostic(
                "this depends on {field}, which model.{key} does not fix, as on a plateau",
                tuple(with_field),
                found=keys,
                changes=(Change(f"model.{filling.field}", "give {key} in its place"), canonical),
            )
        elif not miss.density.converged:
            cause = "this depends on {field}, so it is not converged until {name[density]} is"
            yield Diagnostic(cause, tuple(with_field), found=keys)

    @cached_property
    def diagnostics(self) -> list[Diagnostic]:
        """About the values that the verdict has found converged."""
        converged = [name for name, found in self._verdict.estimates.items() if found.converged]
        found = self.diagnose(converged, [name for name in converged if name in self.with_field])
        return [each for each in found if each.names]

    def biased(self, every: Collection[str], with_field: Collection[str]) -> Collection[str]:
        """Those of the values that no number of such runs would make right."""
        if self.miss.is_too_far:
            return every
        return () if self.miss.fixes_field else with_field

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        found = dict(self._verdict.estimates)
        if self.miss.fluctuates and not self.miss.is_too_far:
            of_ratios = [name for name in found if SCALARS[name].ratio]
            ratios = _series_of(Measured(self._job._simulation, {**self._run.series, **self.parts}), of_ratios)
            for name, series in _series_of(self._run, found.keys() - {"density"}).items():
                if not SCALARS[name].is_zero(self._job._hamiltonian) and math.isfinite(found[name].mean):
                    found[name] = self._moved(name, series, ratios)
            found["density"] = replace(found["density"], mean=self._wanted, error=0.0)
        flagged = {name for each in self.diagnostics for name in each.names}
        return {name: replace(each, converged=each.converged and name not in flagged) for name, each in found.items()}


def reported(record: Record, names: Collection[str]) -> dict[str, Estimate]:
    """The estimates of those observables, as the results will give them."""
    verdict = Verdict(record, {*names, "density"} if can_miss(record.asked) else names)
    reweighting = Reweighting.of(record, verdict)
    return (reweighting or verdict).estimates
