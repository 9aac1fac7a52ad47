"""The results of one point."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pmwa_dask._diagnostics.advice import advice_for
from pmwa_dask._diagnostics.binned import Binned, judge_bins
from pmwa_dask._diagnostics.verdict import Bias, Verdict
from pmwa_dask._estimates.arrays import Summary, independent_width, means_in_bins
from pmwa_dask._estimates.jump import jump_of
from pmwa_dask._job.job import Job
from pmwa_dask._job.kinds import in_words_of, spoken
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables import ARRAYS, SCALARS, dynamics
from pmwa_dask._observables.family import Measured
from pmwa_dask._points.miss import can_miss
from pmwa_dask._points.reweighted_bins import ReweightedBins
from pmwa_dask._points.reweighting import Reweighting
from pmwa_dask._statistics.estimate import Estimate
from pmwa_dask._store.record import Record

Value = TypeVar("Value")


@dataclass(frozen=True)
class Point:
    """The results for one set of parameters. `sweeps` are measured ones, per replica; `seconds` their time."""

    parameters: dict[str, dict[str, Any]]
    sweeps: int
    seconds: float
    finished: bool
    observables: dict[str, Estimate]
    tuned: dict[str, float] = field(default_factory=dict)  # mu or h, if the job gives a density in its place
    tuned_error: dict[str, float] = field(default_factory=dict, kw_only=True)  # NaN if the density does not fix it
    swept_at: dict[str, float] = field(default_factory=dict, kw_only=True)  # the mu or h of the series, if it may miss
    left_out: dict[str, float] = field(default_factory=dict, kw_only=True)  # the share of each tail beyond its range


@dataclass(frozen=True)
class Average(Point):
    """Over `samples` points that differ in their disorder seed alone. `sweeps` are those of the shortest."""

    samples: int = 0


@dataclass(frozen=True)
class Analysed:
    """A point, and what else is known of it. Exact results and averages have no record.

    `job` has the mu or h that was swept at, and `asked` the density that was given for it.
    """

    job: Job
    asked: Job
    point: Point
    arrays: Mapping[str, Summary]
    converged: Mapping[str, bool]  # of each array
    record: Record | None = None
    warnings: list[str] = field(default_factory=list)
    entropy: float | None = None  # of a site, if it is exact
    bins: Callable[[str], Reals] | None = None  # the independent ones of an array
    jumps: Callable[[], Reals | None] = lambda: None  # G(k, 0) - G(k, beta) in each of those bins, if it is known
    field_miss: float = 0.0  # how far the mu or h of `job` is likely to be from the one that was asked for
    gaps: Mapping[tuple[str, int, str], float] = field(default_factory=dict)  # if exact; by array, wave and branch
    parts: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # the two means of each ratio
    biases: Mapping[str, Bias] = field(default_factory=dict)
    too_short: Collection[str] = ()  # the warnings about its own errors, which an average does not need
    noise: Mapping[str, Reals] = field(default_factory=dict)  # of an average; see `Sample`


def spoken_names(job: Job, values: Mapping[str, Value]) -> dict[str, Value]:
    own = {name for name, _ in job.measure.correlators}
    return {name if name in own else spoken(name, job.model.kind): value for name, value in values.items()}


def tuning_fields(asked: Job, job: Job, step: float, error: float) -> dict[str, dict[str, float]]:
    """The fields of a `Point`, if the field of the job lacks that step."""
    if not asked._ensemble.is_tuned:
        return {}
    key = job._kind.filling.field
    return {"tuned": {key: job._hamiltonian.field + step}, "tuned_error": {key: error}}


def _tuning_of_run(record: Record, reweighting: Reweighting | None) -> dict[str, dict[str, float]]:
    if not can_miss(record.asked):
        return tuning_fields(record.asked, record.job, 0.0, 0.0)
    step, error = (reweighting.miss.step, reweighting.miss.step_error) if reweighting else (0.0, math.nan)
    swept_at = {record.job._kind.filling.field: record.job._hamiltonian.field}
    return tuning_fields(record.asked, record.job, step, error) | {"swept_at": swept_at}


@dataclass(frozen=True)
class _IndependentBins:
    record: Record
    summaries: Mapping[str, Summary]
    slowest: float
    reweighted: ReweightedBins | None

    def _width(self, name: str) -> int:
        return independent_width(self.record, name, self.summaries[name].tau, self.slowest)

    def _reported(self, name: str, rows: Reals) -> Reals:
        return self.reweighted.moved(rows, self._width(name), ARRAYS[name].is_dynamic) if self.reweighted else rows

    def of_array(self, name: str) -> Reals:
        return self._reported(name, self.record.bins.means(name, self._width(name)))

    def jumps(self) -> Reals | None:
        record, name = self.record, dynamics.OFF_DIAGONAL
        if (series := jump_of(Measured(record.job._simulation, record.measured))) is None:
            return None
        return self._reported(name, means_in_bins(record, series, self._width(name)))


def _biases(verdict: Verdict, binned: Binned) -> dict[str, Bias]:
    biases = verdict.biases()
    if "energy" in biases and not verdict.has_biased_paths:  # correlators have no series of their own to show a drift
        biases |= {name: Bias(0.0, 0.0) for name, found in binned.correlators.items() if math.isfinite(found.error)}
    return biases


def analyse(record: Record) -> Analysed:
    job, status, verdict = record.job, record.status, Verdict(record)
    binned, scalars, diagnostics, series = (
        judge_bins(record, verdict),
        verdict.estimates,
        verdict.diagnostics,
        record.measured,
    )
    biases, reweighted = _biases(verdict, binned) if status.sweeps else {}, None
    if reweighting := Reweighting.of(record, verdict):
        reweighted = ReweightedBins(record, reweighting, binned, verdict.slowest)
        binned, scalars, diagnostics = (
            reweighted.binned,
            reweighting.estimates,
            [*diagnostics, *reweighting.diagnostics],
        )
        series |= reweighting.parts
        biased = reweighting.biased(biases, [*reweighting.with_field, *reweighted.with_field])
        biases = {name: bias for name, bias in biases.items() if name not in biased}
    estimates = scalars | binned.correlators
    as_sampled = estimates | {"density": verdict.estimates["density"]}  # advice weighs effects against its error
    found = [*map(str, diagnostics), *advice_for(record, as_sampled)] if status.sweeps else []
    warnings = [*record.warnings, *(in_words_of(job.model.kind, warning) for warning in found)]
    if record.finished:
        warnings += [in_words_of(job.model.kind, str(each)) for each in binned.diagnostics]
    if status.reached and any("raise run." in warning for warning in warnings):
        warnings.append("the run stopped at run.target_error, so tighten or remove that to get more sweeps")
    parameters = record.asked.to_dict()
    # A field is tuned at lengths that follow from the key, so a number in place of "auto" would give another.
    if record.asked._ensemble.wanted_density is None:
        parameters["run"]["thermalization"] = status.thermalization
    point = Point(
        parameters,
        status.sweeps,
        status.seconds,
        record.finished,
        spoken_names(job, estimates),
        left_out=job._left_out,
        **_tuning_of_run(record, reweighting),
    )
    bins = _IndependentBins(record, binned.arrays, verdict.slowest, reweighted)
    ratios = {name: ratio for name in verdict.estimates if status.sweeps and (ratio := SCALARS[name].ratio)}
    return Analysed(
        *(job, record.asked, point, binned.arrays, binned.converged, record, warnings),
        bins=bins.of_array,
        jumps=bins.jumps,
        field_miss=reweighting.miss.step_reach if reweighting else 0.0,
        parts={name: (series[ratio.top].mean(), series[ratio.bottom].mean()) for name, ratio in ratios.items()},
        biases=spoken_names(job, biases),
        too_short=[in_words_of(job.model.kind, str(each)) for each in diagnostics if {*each.names} & {*biases}],
    )
