#!/bin/bash
#SBATCH --job-name=pmwa
#SBATCH --ntasks=34
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# Usage: sbatch slurm.sh job.toml [more options for pmwa run]
#
# Two of the tasks are Dask's scheduler and client; the rest are workers. pmwa reads the end of the
# allocation from Slurm, checkpoints before it and exits with 75. The job then queues itself again,
# and the same command continues the store.

# Load the MPI module and the Python environment here.

status=0
srun pmwa run "$@" --mpi || status=$?

# srun reports the highest status of its tasks. scancel also leads to 75, but Slurm does not
# requeue a job that was cancelled.
if [ "$status" -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
