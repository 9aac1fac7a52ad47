#!/bin/bash
#SBATCH --job-name=pmwa
#SBATCH --ntasks=34
#SBATCH --mem-per-cpu=2000M
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# Usage: sbatch SCRIPT JOB [more options for pmwa run]
#
# pmwa asks Slurm when the job ends, checkpoints before that and exits with 75. The job then queues
# itself again, and the same command continues the store.

# Load the MPI module and the Python environment here.

# Give each start its own step number. MPICH names its shared memory by job and step, and hangs if
# it finds what a killed start has left.
for _ in $(seq "${SLURM_RESTART_COUNT:-0}"); do srun --nodes=1 --ntasks=1 true; done

# Two of the tasks are Dask's scheduler and client; the rest are workers. --mpi is pmi2 for MPICH
# and Intel MPI, pmix for Open MPI, and cray_shasta on HPE Cray. With --wait, a task that dies ends
# the others, but only after the time that they need to give the run's own status.
srun --mpi="${SLURM_MPI_TYPE:-pmi2}" --kill-on-bad-exit=0 --wait=10 \
    pmwa run --mpi "$@"
status=$?

# Above 128, a task was killed. pmwa itself gives up after three starts that saved nothing, but a
# job that keeps dying before pmwa can count has to be ended here. A cancelled job stays so.
if (( status == 75 || (status > 128 && SLURM_RESTART_COUNT < (SECONDS < 600 ? 10 : 100)) )); then
    # One task of a job array has the array's own number, which would requeue all the others too.
    job=$SLURM_JOB_ID
    if [[ $job == "${SLURM_ARRAY_JOB_ID:-}" ]]; then job+=_$SLURM_ARRAY_TASK_ID; fi
    if ! squeue -h -j "$job" -t COMPLETING,CANCELLED -o %A | grep -qx "$SLURM_JOB_ID"; then
        scontrol requeue "$job"
    fi
fi
exit "$status"
