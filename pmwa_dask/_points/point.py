"""The results of one point."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeVar

from pmwa_dask._diagnostic import Diagnostic
from pmwa_dask._diagnostics.verdict import Bias
from pmwa_dask._estimates.arrays import Summary
from pmwa_dask._job.job import Job
from pmwa_dask._job.kinds import spoken
from pmwa_dask._ndarrays import Reals
from pmwa_dask._statistics.estimate import Estimate
from pmwa_dask._store.record import Record

Value = TypeVar("Value", Estimate, Bias)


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
    left_out: dict[str, float] = field(default_factory=dict, kw_only=True)  # of each coupling, beyond its cut-off


@dataclass(frozen=True)
class Average(Point):
    """Over `samples` points that differ in their disorder seed alone. `sweeps` are those of the shortest."""

    samples: int = 0


@dataclass(frozen=True)
class Analysed:
    """A point, and what else is known of it. It comes from a run, from exact diagonalisation, or from an average.

    Its values, arrays and bins are in the units of its users. The record and the parts of ratios are in the package's.
    """

    job: Job  # with the mu or h that was swept at
    asked: Job  # with the density, if that was given in its place
    point: Point
    arrays: Mapping[str, Summary]
    converged: Mapping[str, bool]  # of each array
    _: KW_ONLY
    warnings: list[Diagnostic | str] = field(default_factory=list)  # text is a note on how a store was read
    parts: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # the two means of each ratio

    # Of a run or an average
    bins: Callable[[str], Reals] | None = None  # the independent ones of an array
    jumps: Callable[[], Reals | None] = lambda: None  # G(k, 0) - G(k, beta) in each of those bins, if it is known

    # Of a run
    record: Record | None = None
    field_miss: float = 0.0  # how far the mu or h of `job` is likely to be from the one that was asked for
    biases: Mapping[str, Bias] = field(default_factory=dict)  # of the values that can enter an average
    too_short: Collection[Diagnostic] = ()  # the warnings about their errors, which an average does not need

    # Of exact diagonalisation
    entropy: float | None = None  # of a site
    gaps: Mapping[tuple[str, int, str], float] = field(default_factory=dict)  # by array, wave and branch

    # Of an average
    noise: Mapping[str, Reals] = field(default_factory=dict)  # see `Sample`


def spoken_name(job: Job, name: str) -> str:
    """As the job's kind of model calls it. The user's correlators keep their names."""
    if any(correlator.name == name for correlator in job.measure.correlators):
        return name
    return spoken(name, job.model.kind)


def spoken_values(job: Job, values: Mapping[str, Value]) -> dict[str, Value]:
    """With the names and in the units of the job's kind of model."""
    return {spoken_name(job, name): value.times(job._unit_of(name)) for name, value in values.items()}


def in_units(job: Job, arrays: Mapping[str, Summary]) -> dict[str, Summary]:
    """Arrays keep the package's names until they are shown."""
    return {name: summary.times(job._unit_of(name)) for name, summary in arrays.items()}


def tuning_fields(asked: Job, job: Job, step: float, error: float) -> dict[str, dict[str, float]]:
    """The fields of a `Point`, if the field of the job lacks that step."""
    if not asked._ensemble.is_tuned:
        return {}
    key = job._kind.filling.field
    return {"tuned": {key: job._hamiltonian.field + step}, "tuned_error": {key: error}}
