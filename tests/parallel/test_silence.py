"""Workers that freeze, hang, expire or come late."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time

import pytest
from distributed import Client

import pmwa_dask
from benchmarks.fault_campaign import workers_of
from pmwa_dask._host import stopping
from pmwa_dask._run.runner import Runner
from pmwa_dask._store.header import read_header
from tests.parallel.clusters import threaded_cluster
from tests.support import (
    ENDLESS,
    assert_resumes_exactly,
    assert_same_series,
    plain_cluster,
    run_here,
    slow_cases,
    start_pmwa,
    stored_point,
    wait_for_point,
    write_job,
)


@pytest.fixture(autouse=True)
def impatient(monkeypatch, compiled):
    monkeypatch.setenv("PMWA_PATIENCE", "5")


@contextlib.contextmanager
def endless_run(folder, *options, job=ENDLESS):
    path = write_job(folder / "job.toml", job)
    with start_pmwa("run", path, "-o", folder / "out", "--workers", 2, *options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def test_a_frozen_worker_is_replaced_and_does_not_hold_up_a_stop(tmp_path):
    with endless_run(tmp_path, "--checkpoint-every", "100ms") as process:
        wait_for_point(tmp_path / "out", process, lambda point: point.checkpoints)
        (first := workers_of(process)[0]).suspend()
        wait_for_point(tmp_path / "out", process, lambda point: not first.is_running())
        saved = stored_point(tmp_path / "out").checkpoints[0].status.total
        wait_for_point(tmp_path / "out", process, lambda point: point.checkpoints[0].status.total > saved)
        workers_of(process)[0].suspend()
        process.terminate()
        _, log = process.communicate(timeout=60)
    assert (process.returncode, "has not answered" in log, "Traceback" in log) == (75, True, False), log
    assert_resumes_exactly(tmp_path / "out")


@pytest.mark.slow
def test_a_scan_outlives_workers_that_freeze_while_they_start_and_while_they_work(tmp_path):
    scan = ENDLESS.replace({"run.eta": [0.2, 0.3], "parallel.domains": [1, 1, 1]})

    def saved(point):
        return min(each.checkpoints[0].status.total if each.checkpoints else 0 for each in read_header(store).points)

    with endless_run(tmp_path, "--checkpoint-every", "100ms", job=scan) as process:
        store = tmp_path / "out"
        while not (workers := workers_of(process)):
            assert process.poll() is None, process.communicate()
        workers[0].suspend()
        wait_for_point(store, process, saved)
        (second := workers_of(process)[0]).suspend()
        wait_for_point(store, process, lambda point: not second.is_running())
        before = max(point.status.total for point in read_header(store).points)
        wait_for_point(store, process, lambda point: saved(point) > before)
        process.terminate()
        _, log = process.communicate(timeout=60)
    assert (process.returncode, "stopped by SIGTERM" in log, "Traceback" in log) == (75, True, False), log


def test_work_has_a_deadline_with_and_without_a_request_to_stop(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(stopping, "awake", lambda: now[0])
    monkeypatch.setattr(stopping.slurm, "seconds_left", lambda: (10_000.0, ""))

    def first_overdue(stop):
        while not stop.overdue():
            now[0] += 1
        return now[0]

    with (stop := stopping.Stop(None)).listening():
        with stop.waits_for(10):
            assert first_overdue(stop) == 20 * 5 + 50 * 10 + 1
        with stop.waits_for(1000):
            assert first_overdue(stop) == 10_000 + 40 + 1
    with (stop := stopping.Stop(100)).listening(), stop.waits_for(1000):
        assert first_overdue(stop) == 10_041 + 101 + 5 + 2 * 1000 + 1


@pytest.mark.slow
def test_a_suspension_costs_no_worker_and_none_of_the_time_limit(tmp_path):
    with endless_run(tmp_path, "--time-limit", "40s") as process:
        wait_for_point(tmp_path / "out", process, lambda point: point.status.total)
        os.killpg(process.pid, signal.SIGSTOP)
        time.sleep(40)
        os.killpg(process.pid, signal.SIGCONT)
        done = stored_point(tmp_path / "out").status.total
        wait_for_point(tmp_path / "out", process, lambda point: point.status.total > done + 1000)
        process.terminate()
        _, log = process.communicate(timeout=60)
    assert (process.returncode, "stopped by SIGTERM" in log, "going back" in log) == (75, True, False), log


@slow_cases("2")
@pytest.mark.parametrize("workers", [0, 2])
def test_work_that_hangs_is_given_up_at_the_time_limit(workers, tmp_path, monkeypatch):
    """Its process is alive and answers, as when a file system hangs."""
    script = (
        "import time\nfrom pmwa_dask._cli.main import main\nfrom pmwa_dask._run import runner\n"
        "runner.fresh_domain = lambda *arguments: time.sleep(1000)\nmain()"
    )
    monkeypatch.setenv("PMWA_PATIENCE", "1")
    command = [sys.executable, "-c", script, "run", write_job(tmp_path / "job.toml", ENDLESS), "--time-limit", "1s"]
    done = subprocess.run([*command, f"--workers={workers}"], cwd=tmp_path, capture_output=True, text=True, timeout=90)
    assert (done.returncode, "the work under way had not ended" in done.stderr) == (75, True), done.stderr


def test_a_run_saves_before_its_workers_job_ends_and_then_stops(tmp_path):
    with plain_cluster(1, 1) as cluster, Client(cluster) as client:
        pmwa_dask.run(ENDLESS.replace({"run.sweeps": 1}), client=client, progress=False)
        client.run(lambda end: os.environ.update(SLURM_JOB_ID="8", SLURM_JOB_END_TIME=end), f"{time.time() + 5:.0f}")

        def expire():
            deadline = time.monotonic() + 60
            while time.monotonic() < deadline and not list(tmp_path.glob("checkpoints/*/zarr.json")):
                time.sleep(0.1)
            cluster.scale(0)

        threading.Thread(target=expire).start()
        with pytest.raises(pmwa_dask.Stopped, match="without enough workers") as stop:
            pmwa_dask.run(ENDLESS, tmp_path, client, progress=False)
    assert stop.value.lost_workers
    assert len(stored_point(tmp_path).checkpoints) == 1


def test_workers_that_come_late_get_their_share_at_a_checkpoint(tmp_path, monkeypatch):
    job, lanes, sweep = ENDLESS.replace({"run.sweeps": 3, "run.thermalization": 1}), [], Runner._sweep
    with threaded_cluster(1, 1) as client:

        def after_growing(self, save_first):
            lanes.append(self.executor.lanes)
            client.cluster.scale(2)
            client.wait_for_workers(2)
            time.sleep(0.5)  # for the last look at the heartbeats to be out of date
            return sweep(self, save_first)

        with monkeypatch.context() as patch:
            patch.setattr(Runner, "_sweep", after_growing)
            results = pmwa_dask.run(job, tmp_path, client, checkpoint_every="1ms", progress=False)
    assert lanes == [1, 2]
    assert_same_series(results, run_here(job))
