"""The results of one point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pmwa_dask._analysis.advice import about_source, advice_for
from pmwa_dask._analysis.arrays import Summary
from pmwa_dask._analysis.binned import judge_bins
from pmwa_dask._analysis.estimate import Estimate
from pmwa_dask._analysis.verdict import DECLINED, Doubt, Verdict
from pmwa_dask._job.job import Job
from pmwa_dask._later import Spectrum
from pmwa_dask._models import in_words_of, spoken
from pmwa_dask._observables import ARRAYS, SCALARS, only_where
from pmwa_dask._physics.exact import ExactCorrelations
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


@dataclass(frozen=True)
class Analysed:
    """A point, and what else is known of it. Exact results have no record."""

    job: Job
    point: Point
    arrays: Mapping[str, Summary]
    converged: Mapping[str, bool]  # of each array
    record: Record | None = None
    warnings: list[str] = field(default_factory=list)
    entropy: float | None = None  # of a site, if it is exact


def _spoken(job: Job, values: Mapping[str, Value]) -> dict[str, Value]:
    own = {name for name, _ in job.measure.correlators}
    return {name if name in own else spoken(name, job.model.kind): value for name, value in values.items()}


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
    parameters = job.replace({"run.thermalization": status.thermalization}).to_dict()
    point = Point(parameters, status.sweeps, status.seconds, record.finished, _spoken(job, estimates))
    return Analysed(job, point, binned.arrays, binned.converged, record, warnings)


def _entropy(exact: Spectrum) -> float:
    twists = len(exact.levels) / exact.model.states**exact.sites  # over which a zero winding averages
    return (math.log(exact.partition / twists) + exact.beta * float(exact.gaps @ exact.weights)) / exact.sites


def diagonalise(job: Job) -> Analysed:
    from pmwa_dask._physics.twists import spectrum_of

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
    point = Point(job.to_dict(), 0, 0.0, True, _spoken(job, dict.fromkeys(scalars, DECLINED) | estimates))
    warnings = [*about_source(job), *[str(too_small)] * bool(declined)]
    return Analysed(job, point, summaries, dict.fromkeys(arrays, True), warnings=warnings, entropy=_entropy(spectrum))
