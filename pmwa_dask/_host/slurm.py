"""What Slurm says about the job that this process belongs to."""

import contextlib
import math
import os
import subprocess
import time
from typing import NamedTuple

from pmwa_dask._errors import InputError
from pmwa_dask._input.durations import seconds_in

SQUEUE_SECONDS = 20
MARGIN_SECONDS = 60.0
MARGIN_SHARE = 0.1  # of a short job


class Attempt(NamedTuple):
    """One start of a job. A requeue begins the next."""

    job: str  # its number, which each task of an array has for itself and keeps over requeues
    restarts: int
    name: str  # what Slurm's commands take for this job and no other


def number_in(variable: str) -> int:
    """0 if it holds none."""
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def attempt() -> Attempt | None:
    if not (job := os.environ.get("SLURM_JOB_ID")):
        return None
    # The number of an array's last task also names the whole array. The array's variables alone prove nothing,
    # because a job that a task submits inherits them.
    is_last_task = job == os.environ.get("SLURM_ARRAY_JOB_ID")
    name = f"{job}_{number_in('SLURM_ARRAY_TASK_ID')}" if is_last_task else job
    return Attempt(job, number_in("SLURM_RESTART_COUNT"), name)


def _from_squeue(ours: Attempt) -> float | None:
    """Every release of Slurm can say this, and no clock or time zone of ours enters."""
    unfiltered = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    command = ["squeue", "--noheader", "--jobs", ours.name, "--states", "RUNNING", "--format", "%A %L"]
    with contextlib.suppress(OSError, subprocess.SubprocessError, InputError, UnicodeError):
        said = subprocess.run(command, env=unfiltered, capture_output=True, text=True, timeout=SQUEUE_SECONDS).stdout
        for line in said.splitlines():
            number, _, left = line.strip().partition(" ")
            if number == ours.job:
                clock = f"0:{left:0>5}" if left.count(":") == 1 else left
                return math.inf if left == "UNLIMITED" else seconds_in(clock, "squeue")
    return None


def margin_of(seconds: float) -> float:
    """The one that `seconds_left` has taken off, if it gave these."""
    return min(MARGIN_SECONDS, seconds * MARGIN_SHARE / (1 - MARGIN_SHARE))


def seconds_left() -> tuple[float, str]:
    """Until the job's end, less a margin, because that end comes with SIGKILL. And a warning, if there is cause."""
    end = number_in("SLURM_JOB_END_TIME")
    ours = attempt()
    left: float | None = end - time.time()
    if end <= time.time():  # Slurm sets it only from release 23.02, and never brings it up to date
        left = _from_squeue(ours) if ours else None
    if left is not None:
        return left - min(MARGIN_SECONDS, MARGIN_SHARE * left), ""
    causes = []
    if end:
        causes.append("SLURM_JOB_END_TIME is in the past")
    if ours:
        causes.append(f"squeue does not say when Slurm job {ours.name} ends")
    if not causes:
        return math.inf, ""
    return math.inf, f"{' and '.join(causes)}, so this run has no time limit; set one with --time-limit"
