"""Which points of a job a store holds already, and how the job differs if the store holds another."""

import collections
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pmwa_dask._errors import InputError
from pmwa_dask._host.disk import exists
from pmwa_dask._input.text import clipped
from pmwa_dask._job import cut_off
from pmwa_dask._job.job import Job
from pmwa_dask._job.potential import Potential
from pmwa_dask._job.syntax.scan import point_seed
from pmwa_dask._job.syntax.shorthands import shorthands_of
from pmwa_dask._store.header import Header, StoredPoint

NOT_SET = "not set"
LONGEST_VALUE = 100  # characters, in a message


def _keys(job: Job) -> dict[str, dict[str, Any]]:
    """What must stay the same when a run is continued, each in one spelling."""
    keys = job.to_dict()
    keys["measure"] = {**dict(job.measure), "arrays": [], "correlators": {}, **keys.get("measure", {})}
    keys["measure"] = {key: NOT_SET if value is None else value for key, value in keys["measure"].items()}
    keys["run"]["winding"] = job.run.winding
    periodic = job._hamiltonian.lattice.periodic[: len(job.lattice.size)]
    keys["lattice"]["boundary"] = ["periodic" if ring else "open" for ring in periodic]
    if total := job._kind.filling.total:
        keys["run"].setdefault(total, NOT_SET)
    keys["run"]["start_from"] = job.run.start_from or NOT_SET
    terms = {key for key, field in job._kind.section.model_fields.items() if field.default is None}
    terms -= {"disorder_seed", job._kind.filling.mean}
    keys["model"] = {key: value for key, value in keys["model"].items() if value != 0 or key not in terms}
    keys["model"].pop("source", None)  # a run has the same one whether or not it is named
    for each in shorthands_of(keys["model"]):
        keys[each.section].pop(each.key, None)
    keys["run"].pop("target_error", None)
    del keys["run"]["sweeps"]
    return keys


def _shown(value: Any) -> str:
    return clipped(str(value), LONGEST_VALUE)


def _first_and_count(entries: collections.Counter[str]) -> str:
    first = _shown(next(iter(entries)))
    return f"{first} and {entries.total() - 1:,} more" if entries.total() > 1 else first


def _change_in_list(here: list[Any], there: list[Any]) -> str:
    """An entry that only one of two lists of tables has, such as a bond. Or else the first place where they differ."""
    counts = f"has {len(there):,} entries there and {len(here):,} here, and " if len(here) != len(there) else ""
    if all(isinstance(entry, dict) for entry in (*here, *there)):
        ours, theirs = (collections.Counter(map(json.dumps, entries)) for entries in (here, there))
        alone = {"there": theirs - ours, "here": ours - theirs}
        named = [f"{_first_and_count(entries)} only {side}" for side, entries in alone.items() if entries]
        if named:
            return f"{counts}has {', and '.join(named)}"
    for place, (new, old) in enumerate(zip(here, there, strict=False)):
        if new != old:
            return f"{counts}has {_shown(old)} there and {_shown(new)} here, after {place:,} equal entries"
    return f"{counts}begins alike"


def _change(here: Any, there: Any) -> str:
    if isinstance(here, Potential) and isinstance(there, Potential):
        return "has other values"
    if isinstance(here, list) and isinstance(there, list) and max(len(str(here)), len(str(there))) > LONGEST_VALUE:
        return _change_in_list(here, there)
    if isinstance(here, str) and isinstance(there, str):  # paths may differ only near their ends
        return f"is {there} there and {here} here"
    return f"is {_shown(there)} there and {_shown(here)} here"


def _has_seed_of(job: Job, other: Job) -> bool:
    """A point may have run alone, and now be part of a scan, or the other way round."""
    ours = job.run.seed
    theirs = other.run.seed
    if ours is None or theirs is None or ours == theirs:
        return True
    return point_seed(ours, job._coordinates) == theirs or point_seed(theirs, job._coordinates) == ours


def _is_out_of_reach(path: Path) -> bool:
    try:
        return not exists(path)
    except PermissionError:
        return True


def _differences(job: Job, point: StoredPoint) -> list[str]:
    ours = _keys(job)
    theirs = _keys(point.job)
    if job.run.start_from and (old := point.job.run.start_from) and _is_out_of_reach(Path(old)):
        # The folders may have moved together since.
        ours["run"]["start_from"] = Path(job.run.start_from).name
        theirs["run"]["start_from"] = Path(old).name
    if ours["run"]["thermalization"] == point.status.thermalization and point.status.thermalized:
        del ours["run"]["thermalization"]
    for key in ("initial", "update"):  # a job file that names none continues a store with any
        if ours["run"][key] == "auto":
            del ours["run"][key]
    if _has_seed_of(job, point.job) or job._coordinates != point.job._coordinates:  # each place has its own seed
        ours["run"].pop("seed", None)
    differences = []
    for section, keys in ours.items():
        # In these two, a key that is left out is a change too.
        compared = keys | theirs[section] if section in ("model", "lattice") else keys
        for key in compared:
            here = keys.get(key, NOT_SET)
            there = theirs[section].get(key, NOT_SET)
            if here != there and not (section == "parallel" and here == "auto"):
                differences.append(f"{section}.{key} {_change(here, there)}")
    return differences


def _place(job: Job, without: str = "") -> tuple[Any, ...]:
    return tuple(value for path, value in job._coordinates.items() if path != without)


def _cut_off(job: Job) -> int:
    return int(job._value_at(cut_off.KEY))


def _with_stored_cut_offs(jobs: Sequence[Job], seed: int | None, header: Header) -> list[Job]:
    """For `nmax = "auto"`, whose value follows all the points that a job lists.

    A stored point stands for one of these if its cut-off is enough for it. New points take that cut-off too,
    unless they need more, so that the scan has one.
    """
    stored = collections.defaultdict(set)
    for point in header.points:
        if point.job.model.kind == jobs[0].model.kind:
            stored[_place(point.job, without=cut_off.KEY)].add(_cut_off(point.job))

    def enough_in_store(job: Job) -> int:
        """Or 0."""
        there = stored[_place(job, without=cut_off.KEY)]
        if _cut_off(job) in there:
            return _cut_off(job)
        return max(there) if there and max(there) >= _cut_off(job.replace({cut_off.KEY: "auto"})) else 0

    def with_cut_off(job: Job, nmax: int) -> Job:
        if nmax == _cut_off(job):
            return job
        job = job.replace({cut_off.KEY: nmax})
        return job if seed is None or len(jobs) == 1 else job.replace({"run.seed": point_seed(seed, job._coordinates)})

    found = [enough_in_store(job) for job in jobs]
    for_new = max(_cut_off(jobs[0]), *found)
    return [with_cut_off(job, nmax or for_new) for job, nmax in zip(jobs, found, strict=True)]


def _most_alike(jobs: Sequence[Job], points: Sequence[StoredPoint]) -> tuple[Job, StoredPoint]:
    """So that a refusal names the keys that were changed, and not those that are scanned."""
    stored = {item for point in points for item in point.job._coordinates.items()}
    job = max(jobs, key=lambda job: len(stored.intersection(job._coordinates.items())))
    ours = set(job._coordinates.items())
    return job, max(points, key=lambda point: len(ours.intersection(point.job._coordinates.items())))


def _changes_for(job: Job, point: StoredPoint) -> Mapping[str, Any]:
    """What a stored point takes from the job that continues it."""
    assert job.run.sweeps is not None
    return {
        "run.sweeps": max(job.run.sweeps, point.status.sweeps),
        "run.target_error": job.to_dict()["run"].get("target_error"),
        "run.start_from": job.run.start_from,
    }


def continued(jobs: Sequence[Job], seed: int | None, header: Header, store: Path) -> dict[int, Job]:
    """The points by their place in the store. Those that it holds are as stored, but with their new targets.

    `seed` is the one that those of a scan's points were derived from.
    """

    def refuse(job: Job, point: StoredPoint, hint: str = "") -> InputError:
        return InputError(
            f"{store}: holds another job than {job._name} ({'; '.join(_differences(job, point))}); choose another "
            f"store, continue its own job with `pmwa resume`, or replace it with --overwrite{hint}"
        )

    if jobs[0]._has_auto_nmax:
        jobs = _with_stored_cut_offs(jobs, seed, header)
    places = {_place(point.job): index for index, point in enumerate(header.points)}
    found = {}
    added = []
    for job in jobs:
        if (index := places.get(_place(job))) is None:
            added.append(job)
            continue
        point = header.points[index]
        if _differences(job, point):
            raise refuse(job, point)
        found[index] = point.job.replace(_changes_for(job, point))
    if not found:
        hint = ". To add points, list them together with one that the store holds"
        raise refuse(*_most_alike(jobs, header.points), hint)
    return found | dict(enumerate(added, len(header.points)))
