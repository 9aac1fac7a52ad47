"""The results of one point."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from pmwa_dask._analysis.advice import about_source, advice_for
from pmwa_dask._analysis.arrays import Summary, is_converged, summarise
from pmwa_dask._analysis.estimate import Estimate
from pmwa_dask._analysis.verdict import Verdict
from pmwa_dask._job.job import Job
from pmwa_dask._job.measure import COUNTS, OBSERVABLES
from pmwa_dask._job.names import in_words_of, spoken
from pmwa_dask._physics.exact import averages, responses
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.offsets import CORRELATORS
from pmwa_dask._store.record import Record

FEWEST_HITS = 100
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


def _spoken(job: Job, values: Mapping[str, Value]) -> dict[str, Value]:
    own = {name for name, _ in job.measure.correlators}
    return {name if name in own else spoken(name, job.model.kind): value for name, value in values.items()}


def _unseen(record: Record, estimates: Mapping[str, Estimate]) -> list[str]:
    """The arrays and correlators whose value the run has hardly had a chance to see.

    At eta > 0, a product of n operators b or b+ owes its value to the placements that have a worm on all n
    intervals. Without those, what remains is far too small, and so is its error.
    """
    job, sites = record.job, Lattice.of(record.job).sites
    if job.run.eta == 0 or not record.bins.count:
        return []
    intervals = 2 * estimates["vertices"].mean + sites
    chance = estimates["worms"].mean / intervals
    placements = record.bins.count * record.replicas * min(job.measure.slices * sites, intervals)
    hits = {name: chance ** sum(f.operator != COUNTS for f in factors) for name, factors in job.measure.correlators}
    hits |= {"green_function": chance**2, "momentum_distribution": chance**2 * sites}
    wanted = [*job.measure.arrays, *(c.name for c in job.measure.correlators if not c.diagonal)]
    return [name for name in wanted if name in hits and placements * hits[name] < FEWEST_HITS]


def analyse(record: Record) -> Analysed:
    job, status, verdict = record.job, record.status, Verdict(record)
    estimates = dict(verdict.estimates)
    found = [*map(str, verdict.doubts), *advice_for(record, estimates)] if status.sweeps else []
    warnings = [*record.warnings, *(in_words_of(job.model.kind, warning) for warning in found)]
    # Bins cannot see a drift, a slow mode or a rare event. The series can.
    sound = verdict.sound and estimates["energy"].converged and estimates["density"].converged
    arrays, unseen = {name: summarise(record.bins, name) for name in record.bins.sums}, _unseen(record, estimates)
    names, together = [name for name, _ in job.measure.correlators], arrays.pop(CORRELATORS, ((),) * 3)
    summaries = arrays | {name: Summary(*map(np.array, row)) for name, *row in zip(names, *together, strict=True)}
    for name in unseen:
        summaries[name] = Summary(mean := summaries[name].mean, mean * np.nan, mean * np.nan)
    slowest = verdict.slowest / job.measure.every
    converged = {name: sound and is_converged(record.bins, each.tau, slowest) for name, each in summaries.items()}
    for name in names:
        mean, error, tau = summaries.pop(name)
        estimates[name] = Estimate(float(mean), float(error), float(tau) * job.measure.every, converged[name])
    if unseen and record.finished:
        warnings.append(
            f"{', '.join(unseen)}: worms have met its operators too rarely, so the value is far too small or far "
            "too large; raise run.eta or run.sweeps, or take two-point functions from run.eta = 0"
        )
    if record.finished and (doubtful := [name for name, good in converged.items() if not good and name not in unseen]):
        warnings.append(
            f"{', '.join(_spoken(job, dict.fromkeys(doubtful)))}: {record.bins.count} measurements are too few for "
            "reliable errors; raise run.sweeps"
        )
    if status.reached and any("raise run." in warning for warning in warnings):
        warnings.append("the run stopped at run.target_error, so tighten or remove that to get more sweeps")
    parameters = job.replace({"run.thermalization": status.thermalization}).to_dict()
    point = Point(parameters, status.sweeps, status.seconds, record.finished, _spoken(job, estimates))
    return Analysed(job, point, summaries, converged, record, warnings)


def diagonalise(job: Job) -> Analysed:
    from pmwa_dask._physics.exact_correlations import exact_arrays
    from pmwa_dask._physics.spectrum import Spectrum

    spectrum = Spectrum(job)
    values, arrays = averages(spectrum, job.run.eta) | responses(spectrum, job.run.eta), exact_arrays(job, spectrum)
    values = {name: values[name] for name in OBSERVABLES if name in values}
    values |= zip((name for name, _ in job.measure.correlators), arrays.pop(CORRELATORS, ()), strict=True)
    estimates = {name: Estimate(float(value), 0.0, 0.0, True) for name, value in values.items()}
    summaries = {name: Summary(mean, 0 * mean, 0 * mean) for name, mean in arrays.items()}
    return Analysed(
        job,
        Point(job.to_dict(), 0, 0.0, True, _spoken(job, estimates)),
        summaries,
        dict.fromkeys(arrays, True),
        warnings=list(about_source(job)),
    )
