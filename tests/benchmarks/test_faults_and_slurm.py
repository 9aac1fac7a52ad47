"""The scripts that disturb runs. Slurm is a mock of a few shell scripts, and tests/run makes real faults."""

import contextlib
import os
import tomllib
from unittest import mock

import pytest

from benchmarks import fault_campaign, nodes, slurm_cluster, slurm_trial
from pmwa_dask import Job
from pmwa_dask._planning.plan import make_plan
from tests.benchmarks.shrinking import set_constants
from tests.support import invoke, mock_commands, run_here


@pytest.mark.parametrize("update", fault_campaign.KEYS)
def test_the_jobs_of_the_fault_campaign_can_run(update):
    job = Job(tomllib.loads(fault_campaign.job_text(update, 0)))
    assert make_plan(job, 2).job.run.update == update.split()[0]


@pytest.mark.usefixtures("compiled")
def test_the_fault_campaign_notices_a_run_that_differs(monkeypatch):
    def finish_with_another_seed(job, store, chance, tally, faults):
        run_here(Job(job).replace({"run.seed": 99}), store)

    short = fault_campaign.JOB.replace("sweeps = 400", "sweeps = 10, thermalization = 10")
    set_constants(monkeypatch, fault_campaign, JOB=short, _finish=finish_with_another_seed)
    with pytest.raises(AssertionError, match="Dataset objects are not equal"):
        fault_campaign.main(["--faults", "1", "--update", "strings"])


def test_the_cluster_names_the_programs_that_it_lacks(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SystemExit, match="slurmctld, munged, unshare, ip: not installed"):
        nodes.enter_namespace(*slurm_cluster.PROGRAMS)


MOCK_SLURM = {
    **dict.fromkeys(["mungekey", "scancel", "squeue"], "true"),
    **dict.fromkeys(["slurmctld", "slurmd"], "exec sleep 240"),
    "munged": 'touch "$(dirname "$SLURM_CONF")/munge.sock"; exec sleep 240',
    "sinfo": "echo idle",
    "srun": 'while [ "${1#-}" != "$1" ]; do shift; done; exec "$@"',
    "sbatch": 'shift 3; bash "$@" > log 2>&1 && echo 7',
    "scontrol": "echo JobState=COMPLETED Restarts=0",
}


def command_with_pmwa_here(*words, cwd=None):
    if words[0] != "pmwa":
        return nodes.command(*words, cwd=cwd)
    with contextlib.chdir(cwd):
        return invoke(*words[1:]).stdout


@pytest.mark.usefixtures("compiled")
def test_a_slurm_trial_runs_the_script_of_the_plan_and_compares_its_store(monkeypatch, capsys, tmp_path):
    mock_commands(tmp_path, monkeypatch, **MOCK_SLURM)
    set_constants(monkeypatch, slurm_trial, enter_namespace=lambda *programs: None, command=command_with_pmwa_here)
    set_constants(monkeypatch, slurm_trial, PLANNED_WORKERS=[1], JOB=slurm_trial.JOB.replace("{sweeps}", "10"))
    with mock.patch.dict(os.environ), pytest.raises(SystemExit) as ending:
        slurm_trial.main(["--only", "pmwa plan", "--keep", str(tmp_path / "kept")])
    printed = capsys.readouterr().out
    assert (ending.value.code, printed.splitlines()[-1]) == (0, "1 of 1 trials passed"), printed
    assert "NodeAddr=127.0.0.1" in (tmp_path / "kept" / "slurm" / "slurm.conf").read_text()
