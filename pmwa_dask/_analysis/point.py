"""The results of one point."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pmwa_dask._analysis.advice import advice_for, misfit_order
from pmwa_dask._analysis.arrays import Summary, independent_width, means_in_bins
from pmwa_dask._analysis.binned import Binned, judge_bins
from pmwa_dask._analysis.estimate import Estimate
from pmwa_dask._analysis.jump import jump_of
from pmwa_dask._analysis.miss import can_miss
from pmwa_dask._analysis.reweighted_bins import ReweightedBins
from pmwa_dask._analysis.reweighting import Reweighting
from pmwa_dask._analysis.verdict import DECLINED, Doubt, Leaning, Verdict
from pmwa_dask._job.job import Job
from pmwa_dask._later import Spectrum
from pmwa_dask._models import in_words_of, spoken
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables import ARRAYS, SCALARS, dynamics, only_where
from pmwa_dask._observables.family import Measured
from pmwa_dask._physics.ensemble import field_of, is_tuned, wanted_density
from pmwa_dask._physics.exact import ExactCorrelations
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.tails import left_out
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
    leanings: Mapping[str, Leaning] = field(default_factory=dict)
    too_short: Collection[str] = ()  # the warnings about its own errors, which an average does not need
    noise: Mapping[str, Reals] = field(default_factory=dict)  # of an average; see `Sample`


def _spoken(job: Job, values: Mapping[str, Value]) -> dict[str, Value]:
    own = {name for name, _ in job.measure.correlators}
    return {name if name in own else spoken(name, job.model.kind): value for name, value in values.items()}


def _tuning(asked: Job, job: Job, step: float, error: float) -> dict[str, dict[str, float]]:
    """The fields of a `Point`, if the field of the job lacks that step."""
    if not is_tuned(asked):
        return {}
    key = job._kind.filling.field
    return {"tuned": {key: field_of(job) + step}, "tuned_error": {key: error}}


def _tuning_of_run(record: Record, reweighting: Reweighting | None) -> dict[str, dict[str, float]]:
    if not can_miss(record.asked):
        return _tuning(record.asked, record.job, 0.0, 0.0)
    step, error = (reweighting.miss.step, reweighting.miss.step_error) if reweighting else (0.0, math.nan)
    swept_at = {record.job._kind.filling.field: field_of(record.job)}
    return _tuning(record.asked, record.job, step, error) | {"swept_at": swept_at}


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
        if (series := jump_of(Measured(record.job, record.measured))) is None:
            return None
        return self._reported(name, means_in_bins(record, series, self._width(name)))


def _leanings(verdict: Verdict, binned: Binned) -> dict[str, Leaning]:
    leanings = verdict.leanings()
    if "energy" in leanings and not verdict.has_biased_paths:  # correlators have no series of their own to show a drift
        leanings |= {
            name: Leaning(0.0, 0.0) for name, found in binned.correlators.items() if math.isfinite(found.error)
        }
    return leanings


def analyse(record: Record) -> Analysed:
    job, status, verdict = record.job, record.status, Verdict(record)
    binned, scalars, doubts, series = judge_bins(record, verdict), verdict.estimates, verdict.doubts, record.measured
    leanings, reweighted = _leanings(verdict, binned) if status.sweeps else {}, None
    if reweighting := Reweighting.of(record, verdict):
        reweighted = ReweightedBins(record, reweighting, binned, verdict.slowest)
        binned, scalars, doubts = reweighted.binned, reweighting.estimates, [*doubts, *reweighting.doubts]
        series |= reweighting.parts
        biased = reweighting.biased(leanings, [*reweighting.with_field, *reweighted.with_field])
        leanings = {name: leaning for name, leaning in leanings.items() if name not in biased}
    estimates = scalars | binned.correlators
    as_sampled = estimates | {"density": verdict.estimates["density"]}  # advice weighs effects against its error
    found = [*map(str, doubts), *advice_for(record, as_sampled)] if status.sweeps else []
    warnings = [*record.warnings, *(in_words_of(job.model.kind, warning) for warning in found)]
    if record.finished:
        warnings += [str(Doubt(why, tuple(_spoken(job, dict.fromkeys(names))))) for why, names in binned.doubts]
    if status.reached and any("raise run." in warning for warning in warnings):
        warnings.append("the run stopped at run.target_error, so tighten or remove that to get more sweeps")
    parameters = record.asked.to_dict()
    # A field is tuned at lengths that follow from the key, so a number in place of "auto" would give another.
    if wanted_density(record.asked) is None:
        parameters["run"]["thermalization"] = status.thermalization
    point = Point(
        parameters,
        status.sweeps,
        status.seconds,
        record.finished,
        _spoken(job, estimates),
        left_out=left_out(job),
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
        leanings=_spoken(job, leanings),
        too_short=[in_words_of(job.model.kind, str(each)) for each in doubts if {*each.names} & {*leanings}],
    )


def _entropy(exact: Spectrum) -> float:
    return (math.log(exact.partition / exact.twists) + exact.beta * float(exact.gaps @ exact.weights)) / exact.sites


def diagonalise(asked: Job) -> Analysed:
    from pmwa_dask._physics.exact_field import exact_field
    from pmwa_dask._physics.twists import spectrum_of

    job = asked._tuned_to(exact_field(asked, Lattice.of(asked).sites)) if is_tuned(asked) else asked
    spectrum = spectrum_of(job)
    exact = ExactCorrelations(spectrum, job.measure)
    scalars = {name: scalar for name, scalar in SCALARS.items() if not only_where(name, job)}
    values = {name: scalar.exact(spectrum) for name, scalar in scalars.items() if scalar.exact}
    values |= {correlator.name: correlator.exact(exact) for correlator in job.measure.correlators}
    estimates = {name: Estimate(float(value), 0.0, 0.0, True) for name, value in values.items()}
    declined = {name: DECLINED for name, scalar in scalars.items() if not scalar.exact}
    too_small = Doubt("a lattice that can be diagonalised is too small to show them", tuple(_spoken(job, declined)))
    arrays = {name: ARRAYS[name].exact(exact) for name in job.measure.arrays}
    summaries = {name: Summary(mean, 0 * mean, 0 * mean) for name, mean in arrays.items()}
    observables = _spoken(job, dict.fromkeys(scalars, DECLINED) | estimates)
    point = Point(asked.to_dict(), 0, 0.0, True, observables, left_out=left_out(job), **_tuning(asked, job, 0.0, 0.0))
    warnings = [str(too_small)] if declined else []
    warnings += misfit_order(job)
    return Analysed(
        *(job, asked, point, summaries, dict.fromkeys(arrays, True), None, warnings, _entropy(spectrum)),
        gaps=dynamics.exact_gaps(exact),
        parts={name: scalar.ratio.exact_parts(spectrum) for name, scalar in scalars.items() if scalar.ratio},
    )
