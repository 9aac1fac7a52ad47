"""Signals, time limits and deaths, in real processes."""

import ipaddress
import json
import os
import signal
import time

import psutil
import pytest

import pmwa_dask
from benchmarks.fault_campaign import FAULTS, campaign, workers_of
from pmwa_dask._errors import WorkerLost
from pmwa_dask._input.durations import seconds_in
from pmwa_dask._parallel.executors import InProcess
from tests.support import (
    ENDLESS,
    UPDATES,
    assert_resumes_exactly,
    assert_same_series,
    compile_updates,
    invoke,
    make_job,
    pmwa,
    run_here,
    slow_cases,
    start_pmwa,
    stored_point,
    wait_for_point,
    write_job,
)


@slow_cases("2", "10")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_to_all_processes_checkpoints_and_exits_75(number, tmp_path):
    """While it runs, it can be reported on, and it listens on loopback alone."""
    store = tmp_path / "out"
    path = write_job(tmp_path / "job.toml", ENDLESS.replace({"run.thermalization": 0}))  # its first flush has a sweep
    with start_pmwa("run", path, "-o", store, "--workers", 2, "--json") as process:
        try:
            wait_for_point(store, process, lambda point: point.status.sweeps)
            family = psutil.Process(process.pid).children(recursive=True)
            sockets = [
                found for each in (psutil.Process(process.pid), *family) for found in each.net_connections("inet")
            ]
            live = invoke("report", store)
        finally:
            os.killpg(process.pid, number)
        printed, log = process.communicate(timeout=120)
    assert process.returncode == 75, log
    assert f"stopped by {number.name}; continue with: pmwa resume" in log
    assert "Traceback" not in log
    assert "died" not in log
    assert "\x1b" not in log
    assert sum(found.status == psutil.CONN_LISTEN for found in sockets) >= 3
    assert all(ipaddress.ip_address(found.laddr.ip).is_loopback for found in sockets)
    assert "unfinished: " in live.stdout
    assert "density" in live.stdout
    point = stored_point(store)
    assert point.checkpoints[0].status == point.status
    assert json.loads(printed)["points"][0]["sweeps"] == point.status.sweeps
    _, alive = psutil.wait_procs(family, timeout=10)
    assert all(member.status() == psutil.STATUS_ZOMBIE for member in alive)
    assert_resumes_exactly(store)


def test_a_run_killed_outright_resumes_from_its_checkpoint_with_the_same_bits(tmp_path, monkeypatch):
    store, path = tmp_path / "out", write_job(tmp_path / "job.toml", ENDLESS)
    with start_pmwa("run", path, "-o", store, "--workers", 0, "--checkpoint-every", "100ms") as process:
        try:  # test_scans.py does the same to a run on workers
            wait_for_point(store, process, lambda point: any(saved.status.sweeps for saved in point.checkpoints))
        finally:
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate(timeout=120)
    assert process.returncode == -signal.SIGKILL
    point = stored_point(store)
    job = point.job.replace({"run.sweeps": point.status.sweeps + 20})
    whole, blocks, sweep = run_here(job), [], InProcess.sweep

    def counting(self, sweeps, *arguments):
        blocks.append(sweeps)
        return sweep(self, sweeps, *arguments)

    monkeypatch.setattr(InProcess, "sweep", counting)
    assert_same_series(run_here(job, store), whole)
    assert_same_series(pmwa_dask.open_results(store), whole)
    # Starting afresh would give the same bits too.
    assert sum(blocks) == job.run.sweeps - point.checkpoints[0].status.sweeps


@pytest.mark.slow
@pytest.mark.usefixtures("compiled")
def test_slurms_end_time_is_the_default_limit(tmp_path):
    path, end = write_job(tmp_path / "job.toml", ENDLESS), {"SLURM_JOB_END_TIME": str(int(time.time()) + 8)}
    done = pmwa("run", path, "-o", tmp_path / "out", "--workers", 0, env=end)
    assert (done.returncode, "stopped by the time limit" in done.stderr) == (75, True)
    assert_resumes_exactly(tmp_path / "out")


def test_a_live_store_always_reads_as_a_part_of_the_whole(tmp_path):
    store, seen = tmp_path / "out", []
    job = ENDLESS.replace({"run.update": "scatter"})  # with few series, it commits more often
    path = write_job(tmp_path / "job.toml", job)
    compile_updates("scatter")
    with start_pmwa("run", path, "-o", store, "--workers", 0, "--checkpoint-every", "10ms") as process:
        try:
            wait_for_point(store, process, lambda point: point.status.sweeps)
            while len({len(series) for series in seen}) < 10 and process.poll() is None:
                seen.append(pmwa_dask.open_results(store).series()["energy"].values[0, 0].tolist())
        finally:
            process.terminate()
            process.communicate(timeout=120)
    assert process.returncode == 75
    whole = run_here(job.replace({"run.sweeps": len(seen[-1])})).series()["energy"].values[0, 0].tolist()
    assert all(series == whole[: len(series)] for series in seen)


def test_a_run_outlives_a_worker(tmp_path):
    store, path = tmp_path / "out", write_job(tmp_path / "job.toml", ENDLESS)
    with start_pmwa("run", path, "-o", store, "--workers", 2, "--checkpoint-every", "100ms") as process:
        try:
            wait_for_point(store, process, lambda point: point.checkpoints)
            workers_of(process)[0].kill()
            last = stored_point(store)
            for _ in range(2):  # the first may have been under way
                last = wait_for_point(store, process, lambda point, last=last: point.checkpoints != last.checkpoints)
        finally:
            process.terminate()
        _, log = process.communicate(timeout=120)
    assert process.returncode == 75, log
    assert "going back to the last checkpoint" in log
    assert "Traceback" not in log
    assert_resumes_exactly(store)


def test_restarts_are_bounded(monkeypatch, capsys):
    def die(*arguments):
        raise WorkerLost("a worker died")

    monkeypatch.setattr(InProcess, "sweep", die)
    with pytest.raises(pmwa_dask.RunError, match="6 times"):
        run_here(make_job())
    assert capsys.readouterr().err.count("going back") == 5


@pytest.mark.slow
@pytest.mark.parametrize("update", UPDATES)
def test_a_short_fault_campaign(update, tmp_path):
    tally = campaign(update, faults=6, seed=0, folder=tmp_path)
    assert sum(tally[fault] for fault in FAULTS) == 6
    assert tally["runs compared"] >= 1


def test_ctrl_c_during_start_up_saves_a_store_from_overwriting(tmp_path, monkeypatch):
    first = run_here(make_job(), tmp_path / "out")
    monkeypatch.setattr(InProcess, "create", lambda *arguments: signal.raise_signal(signal.SIGINT))
    with pytest.raises(pmwa_dask.Stopped, match="SIGINT"):
        run_here(make_job(seed=2), tmp_path / "out", overwrite=True)
    assert_same_series(pmwa_dask.open_results(tmp_path / "out"), first)


@pytest.mark.slow
def test_a_run_outlives_workers_that_die_while_they_start(tmp_path):
    """The first worker, then the one that does the work, then its successor."""
    store, job = tmp_path / "out", ENDLESS.replace({"run.sweeps": 5000})
    path, killed = write_job(tmp_path / "job.toml", job), set()
    with start_pmwa("run", path, "-o", store, "--workers", 1, "--checkpoint-every", "100ms") as process:
        for turn in range(3):
            if turn == 1:
                wait_for_point(store, process, lambda point: point.checkpoints)
            while not (alive := set(workers_of(process)) - killed):
                assert process.poll() is None, process.communicate()
                time.sleep(0.01)
            killed |= alive
            alive.pop().kill()
        _, log = process.communicate(timeout=200)
    assert (process.returncode, "Traceback" in log) == (0, False), log
    assert "did not start" in log
    assert "continuing from the checkpoint" in log
    assert_same_series(pmwa_dask.open_results(store), run_here(job))


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("3h50m", 13800), ("10m", 600), ("1.5s", 1.5), (90, 90), ("1-02:00:05", 93605), ("2H 30min", 9000)],
)
def test_durations(text, seconds):
    assert seconds_in(text, "limit") == seconds
