"""From the jobs in a store of format 7 or earlier to today's jobs for the model that they were run with.

Those stores name every default, such as nmax = 1 beside a U, so a default that has changed does not reach them.
What is left is what a job may no longer say, or now means otherwise.
Each change is told in a warning, and touches no stored number.
"""

import contextlib
from collections.abc import Sequence
from typing import Any

from pmwa_dask._errors import InputError
from pmwa_dask._job.checks.columns import is_column
from pmwa_dask._job.job import Job
from pmwa_dask._job.unused_keys import UnusedKey, unused_in
from pmwa_dask._model.long_range import least_distance

_LAST_FORMAT = 7  # whose jobs need any of this
_ONE_PLACE = 1e-9  # the distance within which those stores took two sites for one place, in any unit of length


def _new_names(names: Sequence[str]) -> list[str]:
    """A checkpoint holds the correlators in the order of their names, so the new names must keep that order."""
    new = [f"{name}_correlator" if is_column(name) else name for name in names]
    if new != sorted(set(new)) or any(map(is_column, new)):
        return [f"correlator_{name}" for name in names]
    return new


def _with_free_names(stored: dict[str, Any], source: str) -> Job:
    correlators = stored.get("measure", {}).get("correlators", {})
    names = sorted(correlators)
    if not any(map(is_column, names)):
        return Job._named(stored, source)
    renamed = dict(zip(names, _new_names(names), strict=True))
    notes = tuple(
        f"measure.correlators: `{old}` is now called `{new}`, since no correlator may have the name of a column"
        for old, new in renamed.items()
        if old != new
    )
    measure = stored["measure"] | {"correlators": {renamed[name]: correlators[name] for name in names}}
    return Job._named(stored | {"measure": measure}, source, notes)


def _with_long_range_as_run(stored: dict[str, Any], source: str) -> Job:
    if (reach := stored["model"].get("tail_range")) is None:
        return _with_free_names(stored, source)
    # At first with a range that takes in no pair, since in today's unit its own may not fit the lattice.
    job = _with_free_names(stored | {"model": stored["model"] | {"tail_range": 0.1}}, source)
    if not job._kind.powers(job.model):
        return job.replace({"model.tail_range": reach})
    unit, least = (least_distance(job._hamiltonian.lattice, touching) for touching in (_ONE_PLACE, None))
    if unit == least:
        return job.replace({"model.tail_range": reach})
    job = job.replace({"model.tail_range": reach, "lattice.tail_unit": unit})
    job._told += (
        f"lattice.tail_unit: this store was run with {unit!r} as the unit of its tail, and not with the least distance "
        f"between sites, {least:g}. It keeps that model; for the other, run the job into a new store",
    )
    return job


def _without(jobs: list[Job], unused: UnusedKey) -> list[Job]:
    """A key stays if the job needs it, or if its values are all that tells some points apart."""
    if len({job._value_at(unused.path) for job in jobs}) == 1:
        with contextlib.suppress(InputError):
            jobs = [job.replace({unused.path: unused.as_run}) for job in jobs]
            for job in jobs:
                job._told += (f"{unused}. The job in this store is shown as it was run, without that",)
    return jobs


def migrated_jobs(stored: Sequence[dict[str, Any]], source: str, format_version: int) -> list[Job]:
    """Of all points of a store. A job that is mended as its refusal says then continues that store."""
    if format_version > _LAST_FORMAT:
        return [Job._named(each, source) for each in stored]
    jobs = [_with_long_range_as_run(each, source) for each in stored]
    tried = list[UnusedKey]()
    # One at a time, since a key may act only through another that goes, as tail_range does through a power.
    while unused := next((each for each in unused_in(jobs) if each.is_refused and each not in tried), None):
        tried.append(unused)
        jobs = _without(jobs, unused)
    return jobs
