"""A batch script for Slurm: what it asks for, and its text."""

import contextlib
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from pmwa_dask._errors import InputError
from pmwa_dask._parallel.ranks import mpi_library
from pmwa_dask._planning.memory import AUTO_THERMALIZATION, memory_at_most
from pmwa_dask._planning.plan import Plan
from pmwa_dask._planning.sharing import seconds_needed

LONGEST_SECONDS = 4 * 3600.0
MARGIN = 1.5  # on the plan's time
START_SECONDS = 600.0  # to compile, to form the cluster and to stop

_SCRIPT = """\
#!/bin/bash
#SBATCH --job-name={name}
#SBATCH --ntasks={tasks}
#SBATCH --mem-per-cpu={megabytes}M
#SBATCH --time={hours:02d}:{minutes:02d}:00
#SBATCH --requeue
#SBATCH --open-mode=append

# Usage: sbatch SCRIPT {usage}[more options for pmwa run]
#
# pmwa asks Slurm when the job ends, checkpoints before that and exits with 75. The job then queues
# itself again, and the same command continues the store.

# Load the MPI module and the Python environment here.

{launch}

# Above 128, a task was killed. pmwa itself gives up after three starts that saved nothing, but a
# job that keeps dying before pmwa can count has to be ended here. A cancelled job stays so.
if (( status == 75 || (status > 128 && SLURM_RESTART_COUNT < (SECONDS < 600 ? 10 : 100)) )); then
    # One task of a job array has the array's own number, which would requeue all the others too.
    job=$SLURM_JOB_ID
    if [[ $job == "${{SLURM_ARRAY_JOB_ID:-}}" ]]; then job+=_$SLURM_ARRAY_TASK_ID; fi
    if ! squeue -h -j "$job" -t COMPLETING,CANCELLED -o %A | grep -qx "$SLURM_JOB_ID"; then
        scontrol requeue "$job"
    fi
fi
exit "$status"
"""
_WITH_MPI = """\
# Give each start its own step number. MPICH names its shared memory by job and step, and hangs if
# it finds what a killed start has left.
for _ in $(seq "${{SLURM_RESTART_COUNT:-0}}"); do srun --nodes=1 --ntasks=1 true; done

# Two of the tasks are Dask's scheduler and client; the rest are workers. --mpi is pmi2 for MPICH
# and Intel MPI, pmix for Open MPI, and cray_shasta on HPE Cray. With --wait, a task that dies ends
# the others, but only after the time that they need to give the run's own status.
srun --mpi="${{SLURM_MPI_TYPE:-{interface}}}" --kill-on-bad-exit=0 --wait=10 \\
    pmwa run {arguments}--mpi "$@"
status=$?"""
_ALONE = """\
srun pmwa run {arguments}--workers 0 "$@"
status=$?"""


class Request(NamedTuple):
    tasks: int
    megabytes: int  # for each
    minutes: int


def request_for(plans: Sequence[Plan], workers: int, longest: float | None) -> Request:
    """A run that needs more than the `longest` job goes on over requeues."""
    workers = min(workers, sum(plan.actors for plan in plans))
    tasks = workers + 2 if workers > 1 else 1
    each = memory_at_most(plans, workers if workers > 1 else 0).largest_process
    least = MARGIN * max(3 * plan.sweep_seconds(workers) for plan in plans)
    longest = longest or max(LONGEST_SECONDS, 4 * least)
    if longest < max(least, 60):
        raise InputError(f"--time-limit: a job needs at least {math.ceil(least / 60)} min to start, sweep and save")
    needed = START_SECONDS + MARGIN * seconds_needed(plans, workers, AUTO_THERMALIZATION)
    return Request(tasks, 100 * math.ceil(each / 2**20 / 100), int(min(needed + 59, longest) // 60))


def _mpi_interface() -> str:
    """The one of Slurm's that suits the MPI library here."""
    library = ""
    with contextlib.suppress(InputError):
        library = mpi_library().Get_library_version()
    if "Open MPI" in library:
        return "pmix"
    return "cray_shasta" if "CRAY" in library else "pmi2"


def batch_script(request: Request, name: str, arguments: str) -> str:
    """`arguments` are those of `pmwa run`, quoted for the shell. If there are none, `sbatch` has to be given them."""
    words = {"arguments": f"{arguments} ".lstrip(), "usage": "" if arguments else "JOB "}
    launch = _ALONE.format(**words) if request.tasks == 1 else _WITH_MPI.format(interface=_mpi_interface(), **words)
    hours, minutes = divmod(request.minutes, 60)
    needs = request._asdict() | {"hours": hours, "minutes": minutes}
    return _SCRIPT.format(name=re.sub(r"[^\w.-]", "_", name), launch=launch, **needs, **words)
