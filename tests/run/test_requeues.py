"""What a run and its batch script do when Slurm starts a job again. `benchmarks.slurm_trial` has the real Slurm."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from pmwa_dask import RunError, Stopped, open_results
from pmwa_dask._parallel.executors import InProcess
from pmwa_dask._planning.batch import Request, batch_script, request_for
from pmwa_dask._planning.plan import make_plan
from pmwa_dask._run import pace
from tests.store.jobs import job_with_few_series
from tests.support import assert_same_series, invoke, make_job, mock_commands, run_here, stored_point, write_job

EXAMPLE = Path(__file__).parents[2] / "examples" / "slurm.sh"


@pytest.fixture
def attempt(monkeypatch, tmp_path):
    """Start `job` as that attempt of a Slurm job. It stops after one sweep, unless it is given time."""

    def start(number, restarts, job=None, time_limit=1e-3, **options):
        monkeypatch.setenv("SLURM_JOB_ID", str(number))
        monkeypatch.setenv("SLURM_RESTART_COUNT", str(restarts))
        try:
            run_here(job or job_with_few_series(), tmp_path / "out", time_limit=time_limit, **options)
        except Stopped:
            return stored_point(tmp_path / "out").status.total if (tmp_path / "out" / "zarr.json").exists() else 0
        return "finished"

    return start


def stop_at_once(*arguments):
    raise Stopped("before any sweep")


def test_overwrite_replaces_a_store_once_for_each_job(attempt, tmp_path, monkeypatch):
    assert attempt(6, 0, job_with_few_series(seed=2), 600) == "finished"
    with monkeypatch.context() as patch:
        patch.setattr(InProcess, "create", stop_at_once)
        assert attempt(7, 0, overwrite=True) == 50
    assert [attempt(7, restarts, overwrite=True) for restarts in range(1, 6)] == [1, 2, 3, 4, 5]
    assert [attempt(7, 5), attempt(70, 0), attempt(7, 6, overwrite=True)] == [6, 7, 8]  # another job comes between
    (tmp_path / "out" / "checkpoints" / "attempts.json").write_text("{")
    assert attempt(7, 7, overwrite=True) == 9
    assert {attempt(7, restarts, time_limit=600, overwrite=True) for restarts in range(8, 14)} == {"finished"}
    assert_same_series(open_results(tmp_path / "out"), run_here(job_with_few_series()))
    assert [attempt(8, restarts, overwrite=True) for restarts in (7, 8)] == [1, 2]


@pytest.mark.parametrize("saved", [0, 1])
def test_a_job_gives_up_after_three_starts_that_saved_nothing(saved, attempt, monkeypatch):
    """Its first start on this store is its fifth in all."""
    assert [attempt(7, 4) for _ in range(saved)] == [1] * saved
    with monkeypatch.context() as patch:
        patch.setattr(InProcess, "create", stop_at_once)
        assert [attempt(7, restarts) for restarts in (5, 6, 7)] == [saved] * 3
        with pytest.raises(RunError, match="3 times in a row without adding a checkpoint"):
            attempt(7, 8)
    assert attempt(7, 9) == saved + 1


def test_a_cautious_guess_at_a_checkpoint_is_tested_before_it_stops_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(pace.Plan, "checkpoint_seconds", 1e6)
    assert run_here(make_job(), tmp_path / "out", time_limit=3600).points[0].finished
    assert [saved.status.total for saved in stored_point(tmp_path / "out").checkpoints] == [50, 1]


def test_the_margin_allows_for_a_large_checkpoint_before_one_is_timed():
    plan = make_plan(make_job(size=[4096, 4096], beta=16, domains="auto", tiles="auto"), 1000)
    assert pace.Pace(plan, 1000, has_store=True).is_last(60)
    assert not pace.Pace(plan, 1000, has_store=False).is_last(60)


def test_the_example_is_the_script_that_plan_writes():
    text = batch_script(Request(34, 2000, 240), "pmwa", "")
    assert EXAMPLE.read_text() == re.sub(r"SLURM_MPI_TYPE:-\w+", "SLURM_MPI_TYPE:-pmi2", text)


@pytest.mark.parametrize(
    ("status", "restarts", "cancelled", "requeues"),
    [(0, 0, "", 0), (1, 0, "", 0), (2, 0, "", 0), (75, 50, "", 1), (137, 9, "", 1), (137, 10, "", 0), (75, 0, 7, 0)],
)
def test_the_script_requeues_only_what_can_go_on(status, restarts, cancelled, requeues, tmp_path, monkeypatch):
    mock_commands(tmp_path, monkeypatch, srun=f"exit {status}", squeue=f"echo {cancelled}", scontrol='echo "$@"')
    job = {"SLURM_JOB_ID": "7"} | ({"SLURM_RESTART_COUNT": str(restarts)} if restarts else {})
    done = subprocess.run(["bash", EXAMPLE, "job.toml"], env=os.environ | job, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (status, "requeue 7\n" * requeues, "")


@pytest.mark.parametrize(
    ("number", "array", "task", "cancelled", "requeued"),
    [
        (7, 7, 2, "8", ["7"]),
        (9, 7, 1, "8", ["9"]),
        (7, 7, 2, "7", []),
        (8, 7, 0, "8", []),
        (12, 7, 2, "8", ["12"]),
    ],
    ids=["last-task", "other-task", "cancelled-last-task", "cancelled-task", "job-that-a-task-submitted"],
)
def test_a_requeue_touches_only_its_own_task(number, array, task, cancelled, requeued, tmp_path, monkeypatch):
    """The array 7 has the tasks 0, 1 and 2, whose own numbers are 8, 9 and 7."""
    named = "case $1 in 7) echo 7 8 9;; 7_0) echo 8;; 7_1) echo 9;; 7_2) echo 7;; *) echo $1;; esac"
    squeue = f'for job in $(named "$3"); do [ $job != {cancelled} ] || echo $job; done'
    mock_commands(tmp_path, monkeypatch, named=named, srun="exit 75", squeue=squeue, scontrol='named "$2"')
    ours = {"SLURM_JOB_ID": str(number), "SLURM_ARRAY_JOB_ID": str(array), "SLURM_ARRAY_TASK_ID": str(task)}
    done = subprocess.run(["bash", EXAMPLE, "job.toml"], env=os.environ | ours, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split(), done.stderr) == (75, requeued, "")


def test_a_task_that_gives_up_is_not_named_as_its_whole_array(attempt, monkeypatch):
    monkeypatch.setenv("SLURM_ARRAY_JOB_ID", "7")
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "2")
    monkeypatch.setattr(InProcess, "create", stop_at_once)
    assert [attempt(7, restarts) for restarts in range(3)] == [0] * 3
    with pytest.raises(RunError, match="Slurm job 7_2 has started"):
        attempt(7, 3)


def test_a_planned_script_runs_the_job_as_it_was_given(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "it's $(touch x) {a}\n#1.toml"
    write_job(tmp_path / name, job := make_job())
    planning = "plan", name, "--workers", 8, "--no-trial", "--set", "lattice.size=[4, 4]", "--slurm"
    assert "1 task of" in invoke(*planning, "job.sh").stdout
    assert "exists" in invoke(*planning, "job.sh", status=2).stderr
    assert "is the input itself" in invoke(*planning, name, "--overwrite", status=2).stderr
    mock_commands(tmp_path, monkeypatch, srun='"$@"', pmwa=f'"{sys.executable}" -m pmwa_dask "$@"')
    subprocess.run(["bash", "job.sh", "-o", "out"], check=True, capture_output=True)
    assert_same_series(open_results("out"), run_here(job.replace({"lattice.size": [4, 4]})))
    assert not Path("x").exists()


def test_a_request_covers_the_plan_and_keeps_to_the_queue():
    job = make_job(size=[4096, 4096], beta=16, domains="auto", tiles="auto", sweeps=100)
    plan = make_plan(job, 32)
    request = request_for([plan], 32, None)
    assert request.tasks == 34
    assert 1.5 < 32 * request.megabytes * 2**20 / plan.memory(32) < 6
    assert 1.4 < 60 * request.minutes / (110 * plan.sweep_seconds(32)) < 3
    assert request_for([plan], 32, 600).minutes == 10
    with pytest.raises(ValueError, match="--time-limit: a job needs at least"):
        request_for([plan], 32, 30)
