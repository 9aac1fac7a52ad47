"""What keeps the client from being the limit of hundreds of workers, counted on a few."""

import collections
import functools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pmwa_dask
from benchmarks.common import connected
from pmwa_dask import Stopped, _api
from pmwa_dask._host import stopping
from pmwa_dask._host.stopping import Stop
from pmwa_dask._job.systems import fresh_domain, system_of
from pmwa_dask._parallel import connection
from pmwa_dask._parallel.clusters import Given, Remedy
from pmwa_dask._parallel.executors import InProcess
from pmwa_dask._parallel.on_dask import OnDask
from pmwa_dask._planning.plan import make_plan
from pmwa_dask._run import analysis, launch, pace, runner, stretch
from pmwa_dask._store import writer
from pmwa_dask._store.header import read_header
from pmwa_dask._store.record import Record
from tests.parallel.clusters import threaded_cluster
from tests.store.jobs import job_with_few_series
from tests.support import assert_same_series, invoke, make_job, run_here, write_job

pytestmark = [pytest.mark.xdist_group("many-workers"), pytest.mark.usefixtures("compiled")]

WAIT = 60  # seconds, after which a test has failed
SCAN = make_job(size=[4, 4], mu=[0.1, 0.2, 0.3, 0.4, 0.5, 0.6])


@pytest.fixture(scope="module")
def client():
    with threaded_cluster(3, 1) as client:
        yield client


@pytest.fixture
def calls(client, monkeypatch):
    """The tasks by name, and the questions to the scheduler. No clock runs out meanwhile."""
    counts = collections.Counter()
    submit, scheduler_info = client.submit, client.scheduler_info

    def counted_submit(*arguments, key, **options):
        counts.update([key[0] if isinstance(key, tuple) else "actor"])
        return submit(*arguments, key=key, **options)

    def counted_info(**options):
        counts.update(["scheduler_info"])
        return scheduler_info(**options)

    monkeypatch.setattr(client, "submit", counted_submit)
    monkeypatch.setattr(client, "scheduler_info", counted_info)
    monkeypatch.setenv("PMWA_PATIENCE", "10h")
    monkeypatch.setattr(pace, "STRETCH_SECONDS", 500)
    return counts


def test_a_point_of_a_scan_costs_two_tasks_and_no_question_to_the_scheduler(client, calls):
    assert_same_series(pmwa_dask.run(SCAN, client=client, progress=False), run_here(SCAN))
    assert calls == {"scheduler_info": 1, "warm_up": 3, "actor": 6, "stretch": 6}


def test_the_client_takes_over_a_point_whose_record_has_grown(client, calls, monkeypatch):
    job = SCAN.replace({"model.mu": [0.1, 0.2], "run.sweeps": 6, "run.thermalization": 4})
    whole = run_here(job)
    monkeypatch.setattr(stretch, "RECORD_BYTES", 8 * 2 * len(Record(job.points[0]).names))
    monkeypatch.setattr(pace, "STRETCH_SECONDS", 0)
    monkeypatch.setattr(pace, "BLOCK_SECONDS", 0)
    monkeypatch.setattr(pace, "BLOCK_SECONDS_PER_LANE", 0)
    assert_same_series(pmwa_dask.run(job, client=client, progress=False), whole)
    assert (calls["stretch"], calls["sweeps"]) == (2 * 3, 2 * 7)


@pytest.mark.parametrize("layout", [{"domains": [3, 1, 1]}, {"replicas": 3}], ids=["domains", "replicas"])
def test_an_endless_block_ends_after_the_same_sweep_on_all_lanes(layout, client):
    plan = make_plan(make_job(**layout), 3)
    addresses = list(np.ndindex(plan.replicas, plan.domains))
    ours, theirs = OnDask(connected(client), system_of(plan.job), "block"), InProcess()
    for executor in ours, theirs:
        executor.create(functools.partial(fresh_domain, plan.job), addresses)
    for sweeps in 10**9, 3:
        sums = ours.sweep(sweeps, lambda: None, lambda endless=sweeps > 3: endless)
        (done,) = {len(rows) for rows in sums.values()}
        np.testing.assert_equal(sums, theirs.sweep(done, lambda: None))
    ours.close()
    assert done == 3


def test_a_request_to_stop_cuts_the_stretches_short(client, calls, monkeypatch):
    stop, drive = Stop(None), OnDask.drive

    def stopped_at_once(self, *arguments):
        stop.reason = "a signal"
        return drive(self, *arguments)

    monkeypatch.setattr(OnDask, "drive", stopped_at_once)
    monkeypatch.setattr(_api, "Stop", lambda limit: stop)
    with pytest.raises(Stopped, match="a signal"):
        pmwa_dask.run(SCAN.replace({"run.sweeps": 10**5}), client=client, progress=False)
    assert calls["hold"] == calls["stretch"] > 0


def test_blocks_of_a_scan_follow_the_lanes_of_all_its_points():
    def longest_block(all_lanes):
        steps = pace.Pace(make_plan(make_job(), 1), 1, has_store=False, all_lanes=all_lanes)
        for _ in range(9):
            steps.time_block(steps.block, steps.block / 8)
            steps.aim_block(600)
        return steps.block

    assert [longest_block(lanes) for lanes in (2, 100, 1000)] == [8, 160, 1600]


def test_no_later_point_waits_for_a_worker_that_has_been_given_up(client, monkeypatch):
    shortages = []
    monkeypatch.setattr(Given, "remedy", lambda self, shortage: shortages.append(shortage) or Remedy.GO_ON)
    connect = connection.Connection(Given(client, workers=4), Stop(None), print)
    assert [len(connect().lanes) for _ in range(5)] == [3] * 5
    assert len(shortages) == 1


def test_all_points_share_the_time_for_flushes(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(pace, "awake", lambda: now[0])
    flushes, done = pace.Flushes(), 0

    def flush():
        now[0] += 1

    while now[0] < 1000:
        now[0] += 1
        done += sum(flushes.try_one(flush) for _ in range(50))
    assert done == 10


def test_checkpoints_that_are_ready_together_share_a_commit(tmp_path, monkeypatch):
    job = job_with_few_series(mu=[0.1, 0.2, 0.3, 0.4])
    records = run_here(job, tmp_path)._records
    before = read_header(tmp_path).points
    commits, write_header = [], writer.write_header
    monkeypatch.setattr(writer, "write_header", lambda *arguments: commits.append(1) or write_header(*arguments))
    store = writer.Writer(tmp_path, overwrite=False)
    exclusively, together = store._exclusively, threading.Barrier(4, timeout=WAIT)

    def all_at_once():
        together.wait()
        return exclusively()

    monkeypatch.setattr(store, "_exclusively", all_at_once)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda index: store.checkpoint(index, records[index], lambda folder: {}), range(4)))
    store.close()
    assert len(commits) == 1
    assert [point.checkpoints[1] for point in read_header(tmp_path).points] == [p.checkpoints[0] for p in before]


def test_creating_domains_has_a_deadline(monkeypatch):
    now, stop = [0.0], Stop(None)

    def hang(*arguments):
        while now[0] < 3600:
            now[0] += 60
            stop.check()

    monkeypatch.setattr(stopping, "awake", lambda: now[0])
    monkeypatch.setattr(_api, "Stop", lambda limit: stop)
    monkeypatch.setattr(InProcess, "create", hang)
    with pytest.raises(Stopped, match="had not ended after 1380 s"):
        run_here(make_job())


def test_points_are_analysed_while_others_run_and_only_once(client, monkeypatch):
    analysed, analyse, run = [], analysis.analyse, runner.Runner.run
    others_are_done = threading.Event()

    def counted(record):
        analysed.append(record)
        if len(analysed) == 6:
            others_are_done.set()
        return analyse(record)

    def last_waits(self):
        if self.index == 0:
            assert others_are_done.wait(WAIT)
        return run(self)

    monkeypatch.setattr(analysis, "analyse", counted)
    monkeypatch.setattr(runner.Runner, "run", last_waits)
    results = pmwa_dask.run(SCAN.replace({"model.mu": [*SCAN.model.mu, 0.7]}), client=client, progress=False)
    assert [analysed.count(record) for record in analysed[:5]] == [1] * 5
    assert set(analysed) == set(results._records)


@pytest.mark.parametrize(("options", "status"), [(["--time-limit", "1ms"], 75), ([], 0)])
def test_results_that_take_too_long_are_left_to_the_report(options, status, tmp_path, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(analysis, "analyse", lambda record: released.wait(WAIT))
    monkeypatch.setattr(Stop, "seconds_for_results", lambda self: 0.0)
    path = write_job(tmp_path / "job.toml", job_with_few_series())
    done = invoke("run", path, "-o", tmp_path / "out", "--workers", 0, *options, status=status)
    released.set()
    assert (done.stdout, f"pmwa report {tmp_path / 'out'}" in done.stderr) == ("", True)


@pytest.mark.parametrize(
    ("in_slurm", "now", "reason", "seconds"),
    [(np.inf, 5, "", np.inf), (np.inf, 5, "SIGTERM", 10), (900, 0, "", 910), (900, 915, "", 5), (54, 54, "", 2)],
)
def test_the_results_get_only_a_part_of_slurms_margin(in_slurm, now, reason, seconds, monkeypatch):
    monkeypatch.setattr(stopping, "awake", lambda: 0.0)
    monkeypatch.setattr(stopping.slurm, "seconds_left", lambda: (in_slurm, ""))
    with (stop := Stop(None)).listening():
        stop.reason = reason
        monkeypatch.setattr(stopping, "awake", lambda: now)
        assert stop.seconds_for_results() == pytest.approx(seconds)


def test_checks_that_a_run_had_no_time_for_hear_a_stop_and_share_the_workers(client, calls, tmp_path, monkeypatch):
    def checked():
        return [bool(point.status.pilots) for point in read_header(tmp_path).points]

    job = job_with_few_series(mu=[0.1, 0.2, 0.3], sweeps=100)
    with monkeypatch.context() as patch:
        for module in runner, stretch:
            patch.setattr(module, "check_other_starts", lambda *arguments: None)
        patch.setattr(launch._Launch, "check_finished", lambda *arguments: None)
        run_here(job, tmp_path)
    with pytest.raises(Stopped, match="time limit"):
        run_here(job, tmp_path, time_limit=1e-6)
    assert checked() == [True, False, False]

    pmwa_dask.run(job, tmp_path, client, progress=False)
    assert (checked(), calls["visit"]) == ([True] * 3, 2)
