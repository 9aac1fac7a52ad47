"""Scans: their points, their one store, and target errors."""

import os
import signal
import threading

import numpy as np
import pytest
import xarray

import pmwa_dask
from pmwa_dask import InputError, Job, RunError, Stopped, open_results
from pmwa_dask._host.stopping import Stop
from pmwa_dask._planning.sharing import make_plans
from pmwa_dask._run.turns import run_points
from pmwa_dask._store import series
from pmwa_dask._store.header import read_header
from tests.parallel.clusters import threaded_cluster
from tests.support import (
    assert_same_series,
    invoke,
    make_job,
    run_here,
    slow_cases,
    start_pmwa,
    wait_for_point,
    write_job,
)


def energies(results):
    return {point.parameters["run"]["eta"]: point.observables["energy"].mean for point in results.points}


def test_lists_give_every_combination_with_a_seed_of_its_own():
    job = make_job(size=[[4, 4], [6, 4]], mu=np.array([0, 1]), eta=(0.1, 0.2, 0.3))
    assert [(p.model.mu, p.lattice.size[0], p.run.eta) for p in job.points[2:4]] == [(0, 4, 0.3), (0, 6, 0.1)]
    assert len({point.run.seed for point in job.points}) == 12
    assert job.run.eta == (0.1, 0.2, 0.3)
    assert Job(job.to_dict()) == job != job.replace({"run.eta": [0.1, 0.2]})
    assert make_job(eta=[0.3]).points == [make_job()]
    with pytest.raises(InputError, match="at most 20,000"):
        make_job(mu=range(200), V=range(200))


def test_each_point_can_be_repeated_from_its_parameters():
    results = run_here(make_job(eta=[0.0, 0.3], thermalization="auto"))
    for point in results.points:
        assert run_here(point.parameters)["energy"] == point.observables["energy"]
    with pytest.raises(KeyError, match="a scan has 2 points"):
        results["energy"]
    dataset = results.to_xarray()
    assert (dataset["eta"].values.tolist(), dataset["stiffness"].isnull().values.tolist()) == ([0, 0.3], [False, True])


def test_points_are_added_and_extended_without_changing_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "CHUNK_VALUES", 64)
    run_here(make_job(eta=[0.1, 0.3], sweeps=70), tmp_path)
    results = run_here(make_job(eta=[0.0, 0.3], sweeps=150), tmp_path)
    assert [point.sweeps for point in results.points] == [70, 150, 150]
    with xarray.open_zarr(tmp_path, consolidated=False) as plain:
        for name, values in results.series().items():
            np.testing.assert_array_equal(plain[name].values, values)
    job = make_job(eta=[0.1, 0.3, 0.0], sweeps=150)
    run_here(job, tmp_path)
    assert_same_series(open_results(tmp_path), run_here(job))


def test_a_single_run_grows_into_a_scan_whose_points_have_more_replicas(tmp_path):
    first = run_here(make_job(replicas="auto"), tmp_path)
    with threaded_cluster(2, 1) as client:
        results = pmwa_dask.run(make_job(eta=[0.2, 0.3], replicas="auto"), tmp_path, client, progress=False)
    assert [point.parameters["parallel"]["replicas"] for point in results.points] == [1, 2]
    assert energies(results)[0.3] == first["energy"].mean
    assert_same_series(open_results(tmp_path), results)


@pytest.fixture(scope="module")
def stored_scan(tmp_path_factory):
    job, store = make_job(eta=[0.2, 0.3]), tmp_path_factory.mktemp("scan")
    return job, store, run_here(job, store)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"run.eta": [0.5, 0.6]}, "To add points"),
        ({"run.seed": 2}, "run.seed is"),
        ({"run.update": "scatter"}, "run.update is"),
        ({"measure.arrays": ["density_map"]}, "measure.arrays is"),
    ],
)
def test_another_scan_is_refused(changes, cause, stored_scan):
    job, store, before = stored_scan
    with pytest.raises(InputError, match=cause):
        run_here(job.replace(changes), store)
    assert_same_series(open_results(store), before)


def test_a_stopped_scan_reports_and_resumes(tmp_path):
    job = make_job(eta=[0.2, 0.3, 0.0])
    with pytest.raises(Stopped):
        run_here(job, tmp_path, time_limit=1e-3)
    assert str(open_results(tmp_path)).count("unfinished: 0 of 40") == 3
    invoke("resume", tmp_path, "--workers", 0)
    assert_same_series(open_results(tmp_path), run_here(job))


@slow_cases("15")
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_scan_on_workers_ends_with_the_same_bits_after_a_signal(number, tmp_path):
    job, store = make_job(eta=[0.2, 0.3, 0.0], sweeps=10**6), tmp_path / "out"
    arguments = "run", write_job(tmp_path / "job.toml", job), "-o", store, "--workers", 2, "--checkpoint-every", "50ms"
    with start_pmwa(*arguments) as process:
        try:
            wait_for_point(store, process, lambda _: any(p.checkpoints for p in read_header(store).points))
        finally:
            os.killpg(process.pid, number)
        _, log = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in log) == (75 if number == signal.SIGTERM else -number, False), log
    job = job.replace({"run.sweeps": max(point.status.sweeps for point in read_header(store).points) + 20})
    assert_same_series(run_here(job, store), run_here(job))


def test_workers_are_shared_by_cost_and_never_twice_over():
    job = make_job(size=[[16, 16], [256, 256]], eta=[0.1, 0.2], beta=8, domains="auto", tiles="auto", replicas="auto")
    plans = make_plans(dict(enumerate(job.points)), 9)
    assert [plan.actors for plan in plans.values()] == [1, 1, 4, 4]
    together, seen = threading.Barrier(3, timeout=60), []

    def run(index, lanes):
        seen.append(list(lanes))
        if len(seen) <= 3:
            together.wait()

    run_points(plans, 9, Stop(None), run)
    assert sorted(lane for lanes in seen[:3] for lane in lanes) == list(range(9))
    assert len(seen) == 4


def test_one_failing_point_stops_the_others():
    plans, stop, started = make_plans(dict(enumerate(make_job(eta=[0.1, 0.2, 0.3]).points)), 2), Stop(None), []

    both = threading.Barrier(2, timeout=60)

    def run(index, lanes):
        started.append(index)
        both.wait()
        raise Stopped("too") if lanes == [0] else RunError("no room")

    with pytest.raises(RunError, match="no room"):
        run_points(plans, 2, stop, run)
    assert stop.reason
    assert len(started) == 2


def test_a_target_error_ends_each_point_and_can_be_tightened(tmp_path):
    loose = make_job(size=[[4, 4], [8, 8]], sweeps=10**6, target_error={"density": 6e-4})
    tight = loose.replace({"run.target_error": {"density": 4e-4, "energy": 1.0}})
    for job, target in (loose, 6e-4), (tight, 4e-4):
        small, large = (results := run_here(job, tmp_path)).points
        assert small.finished
        assert small.sweeps > 2 * large.sweeps
        assert all(0.7 * target < point.observables["density"].error <= target for point in (small, large))
    assert_same_series(results, run_here(tight))
    assert_same_series(run_here(loose, tmp_path), results)
    assert "ran out before the target" in run_here(make_job(target_error=1e-6)).warnings[-1]


def test_a_scan_starts_from_the_nearest_points_of_another(tmp_path):
    run_here(make_job(mu=[-9.0, 21.0], eta=0.01, thermalization=50), tmp_path)
    job = make_job(mu=[-8.0, 20.0], t=0.1, eta=0.01, thermalization=0, sweeps=1, start_from=tmp_path)
    assert [round(point.observables["density"].mean) for point in run_here(job).points] == [0, 1]


def test_exact_takes_scans():
    assert (
        energies(pmwa_dask.exact(make_job(size=[2, 2], eta=[0, 0.3])))[0.3]
        == pmwa_dask.exact(make_job(size=[2, 2]))["energy"].mean
    )
