"""`run.target_error`: when an estimate meets its target, and what to say if one does not."""

from collections.abc import Iterable, Iterator, Mapping

from pmwa_dask._diagnostic import Change, Diagnostic
from pmwa_dask._job.job import Job
from pmwa_dask._observables import only_where
from pmwa_dask._statistics.estimate import Estimate
from pmwa_dask._store.record import Record


def targets_of(job: Job) -> dict[str, float]:
    """In the package's units. Nothing waits for an observable that a stored job names, and that it does not have."""
    return {name: target for name, target in job._measurements.targets if not only_where(name, job._simulation)}


def may_meet(targets: Mapping[str, float], found: Mapping[str, Estimate]) -> bool:
    """Whether it is worth running the checks that convergence takes."""
    return not any(name not in found or found[name].error > target for name, target in targets.items())


def meet(targets: Mapping[str, float], found: Mapping[str, Estimate]) -> bool:
    return all(found[name].converged and found[name].error <= target for name, target in targets.items())


def reached_errors(job: Job, found: Mapping[str, Estimate]) -> dict[str, float]:
    """For `Status.reached`, in the units of the job."""
    names = dict(job._measurements.targets)
    return {name: job._unit_of(name) * found[name].error if name in found else 0.0 for name in names}


def missed_targets(record: Record, found: Mapping[str, Estimate]) -> Iterator[Diagnostic]:
    for name, target in targets_of(record.job).items():
        if record.finished and name in found and found[name].error > target:
            needed = record.status.sweeps * (found[name].error / target) ** 2
            more = Change("run.sweeps", "that takes about {value:.2g} sweeps", needed)
            yield Diagnostic("run.sweeps ran out before the target error", (name,), changes=(more,))


def stopped_at_target(record: Record, diagnostics: Iterable[Diagnostic]) -> Iterator[Diagnostic]:
    """A higher limit on sweeps does nothing for a run that has met its targets."""
    if record.status.reached and any(each.suggests("run.sweeps") for each in diagnostics):
        tighter = Change("run.target_error", "tighten or remove that to get more sweeps")
        yield Diagnostic("the run stopped at run.target_error", changes=(tighter,))
