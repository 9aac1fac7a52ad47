"""The job of a command. Nothing here is slow to import, so that a bad job is refused at once."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pmwa_dask._job.job import Job, read_job
from pmwa_dask._job.syntax.reading import parse_setting
from pmwa_dask._job.unused_keys import announce
from pmwa_dask._planning.checks import check_length


class Points(NamedTuple):
    jobs: list[Job]
    about_job: list[str]  # the warnings that were given when it was read
    seed: int | None = None  # of the job that they are the points of


def job_from(path: Path, settings: tuple[str, ...], changes: Mapping[str, Any] | None = None) -> Job:
    return read_job(path, {**dict(map(parse_setting, settings)), **(changes or {})})


def new_points(job: Job) -> Points:
    check_length(job)
    return Points(job.points, announce(job), job.run.seed)
