"""The results of one point."""

import functools
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pmwa_dask._analysis.advice import advice_for, misfit_order
from pmwa_dask._analysis.arrays import Summary, narrowest
from pmwa_dask._analysis.binned import judge_bins
from pmwa_dask._analysis.estimate import Estimate
from pmwa_dask._analysis.verdict import DECLINED, Doubt, Leaning, Verdict
from pmwa_dask._job.job import Job
from pmwa_dask._later import Spectrum
from pmwa_dask._models import in_words_of, spoken
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables import ARRAYS, SCALARS, dynamics, only_where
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
    left_out: dict[str, float] = field(default_factory=dict, kw_only=True)  # the share of each tail beyond its range


@dataclass(frozen=True)
class Average(Point):
    """Over `samples` points that differ in their disorder seed alone. `sweeps` are those of the shortest."""

    samples: int = 0


@dataclass(frozen=True)
class Analysed:
    """A point, and what else is known of it. Exact results and averages have no record.

    `job` has the mu or h that was tuned, and `asked` the density that was given for it.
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
    gaps: Mapping[tuple[str, int, str], float] = field(default_factory=dict)  # if exact; by array, wave and branch
    parts: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # the two means of each ratio
    leanings: Mapping[str, Leaning] = field(default_factory=dict)
    too_short: Collection[str] = ()  # the warnings about its own errors, which an average does not need
    noise: Mapping[str, Reals] = field(default_factory=dict)  # of an average; see `Sample`


def _spoken(job: Job, values: Mapping[str, Value]) -> dict[str, Value]:
    own = {name for name, _ in job.measure.correlators}
    return {name if name in own else spoken(name, job.model.kind): value for name, value in values.items()}


def _tuned(asked: Job, job: Job) -> dict[str, float]:
    return {job._kind.filling.field: field_of(job)} if is_tuned(asked) else {}


def _independent_bins(record: Record, summaries: Mapping[str, Summary], slowest: float, name: str) -> Reals:
    return record.bins.means(name, narrowest(summaries[name].tau, slowest / record.asked.measure.every))


def analyse(record: Record) -> Analysed:
    job, status, verdict = record.job, record.status, Verdict(record)
    binned = judge_bins(record, verdict)
    estimates = verdict.estimates | binned.correlators
    found = [*map(str, verdict.doubts), *advice_for(record, estimates)] if status.sweeps else []
    warnings = [*record.warnings, *(in_words_of(job.model.kind, warning) for warning in found)]
    if record.finished:
        warnings += [str(Doubt(why, tuple(_spoken(job, dict.fromkeys(names))))) for why, names in binned.doubts]
    if status.reached and any("raise run." in warning for warning in warnings):
        warnings.append("the run stopped at run.target_error, so tighten or remove that to get more sweeps")
    parameters, tuned = record.asked.to_dict(), _tuned(record.asked, job)
    # A field is tuned at lengths that follow from the key, so a number in place of "auto" would give another.
    if wanted_density(record.asked) is None:
        parameters["run"]["thermalization"] = status.thermalization
    point = Point(
        parameters,
        status.sweeps,
        status.seconds,
        record.finished,
        _spoken(job, estimates),
        tuned,
        left_out=left_out(job),
    )
    series, leanings = record.measured, verdict.leanings() if status.sweeps else {}
    if "energy" in leanings and not verdict.has_biased_paths:  # correlators have no series of their own to show a drift
        leanings |= {
            name: Leaning(0.0, 0.0) for name, found in binned.correlators.items() if math.isfinite(found.error)
        }
    ratios = {name: ratio for name in verdict.estimates if status.sweeps and (ratio := SCALARS[name].ratio)}
    return Analysed(
        *(job, record.asked, point, binned.arrays, binned.converged, record, warnings),
        bins=functools.partial(_independent_bins, record, binned.arrays, verdict.slowest),
        parts={name: (series[ratio.top].mean(), series[ratio.bottom].mean()) for name, ratio in ratios.items()},
        leanings=_spoken(job, leanings),
        too_short=[in_words_of(job.model.kind, str(each)) for each in verdict.doubts if {*each.names} & {*leanings}],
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
    point = Point(asked.to_dict(), 0, 0.0, True, observables, _tuned(asked, job), left_out=left_out(job))
    warnings = [str(too_small)] if declined else []
    warnings += misfit_order(job)
    return Analysed(
        *(job, asked, point, summaries, dict.fromkeys(arrays, True), None, warnings, _entropy(spectrum)),
        gaps=dynamics.exact_gaps(exact),
        parts={name: scalar.ratio.exact_parts(spectrum) for name, scalar in scalars.items() if scalar.ratio},
    )
