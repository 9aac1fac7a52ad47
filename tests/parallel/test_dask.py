"""Runs on real clusters of worker processes: the same bits, by a direct path, behind closed doors."""

import functools
import gc
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from cryptography import x509
from distributed import Client, Security

import pmwa_dask
from pmwa_dask import InputError
from pmwa_dask._parallel import on_dask
from pmwa_dask._parallel.local import Local
from pmwa_dask._parallel.security import _credentials, cluster_config
from tests.parallel.clusters import threaded_cluster
from tests.support import (
    UPDATES,
    assert_same_series,
    invoke,
    make_job,
    plain_cluster,
    run_here,
    slow_cases,
    write_job,
)

pytestmark = pytest.mark.xdist_group("clusters")


@pytest.fixture(scope="module")
def processes(compiled):
    """Two worker processes, with Dask's own settings but for its monitors, which keep an idle worker busy."""
    quiet = {key: value for key, value in cluster_config(False).items() if "profile" in key or ".admin." in key}
    with dask.config.set(quiet):
        cluster = plain_cluster(2, 1)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def one_worker():
    with threaded_cluster(1, 1) as client:
        yield client


@pytest.fixture(scope="module")
def four_threads():
    with threaded_cluster(2, 2) as client:
        yield client


@pytest.fixture(params=["processes", "one_worker", "four_threads"])
def client(request):
    return request.getfixturevalue(request.param)


in_one_process = functools.cache(run_here)

LAYOUTS = {
    "corners": {"domains": [3, 1, 2], "tiles": [1, 2, 1]},
    "inner_tiles": {"domains": [2, 1, 1], "tiles": [3, 2, 1], "size": [27, 8]},
    "thin": {"domains": [5, 1, 1]},
    "divided_replicas": {"domains": [1, 2, 1], "replicas": 3},
    "replicas": {"replicas": 2},
}
PLACEMENTS = {
    "-".join(case)
    for case in itertools.product(("processes", "one_worker", "four_threads"), LAYOUTS, UPDATES, ("block", "step"))
}
QUICK_PLACEMENTS = {
    "processes-corners-strings-block",
    "processes-corners-scatter-block",
    "processes-inner_tiles-strings-step",
    "processes-thin-strings-block",
    "processes-thin-scatter-step",
    "processes-divided_replicas-strings-block",
    "processes-replicas-scatter-block",
    "four_threads-corners-strings-step",
    "four_threads-inner_tiles-scatter-block",
    "four_threads-divided_replicas-scatter-step",
    "four_threads-replicas-strings-step",
}
"""Each layout with each update, and with each grain."""


@slow_cases(*PLACEMENTS - QUICK_PLACEMENTS)
@pytest.mark.parametrize("grain", ["block", "step"])
@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_placement_gives_the_same_bits(client, layout, update, grain):
    job = make_job(update=update, sweeps=6, thermalization=3, initial="random", **LAYOUTS[layout])
    assert_same_series(pmwa_dask.run(job, client=client, grain=grain, progress=False), in_one_process(job))


@slow_cases("processes-strings-step", "one_worker-wormless-block", "four_threads-strings-step")
@pytest.mark.parametrize(("update", "grain"), [("wormless", "block"), ("strings", "step")])
def test_sums_that_the_workers_add_up_have_the_same_bits(client, update, grain, monkeypatch):
    monkeypatch.setattr(on_dask, "FAN_IN", 2)
    job = make_job(update=update, domains=[3, 1, 1], replicas=2, sweeps=6, thermalization=0, initial="random")
    assert_same_series(pmwa_dask.run(job, client=client, grain=grain, progress=False), run_here(job))


@slow_cases("one_worker", "four_threads")
def test_automatic_thermalisation_is_the_same_and_the_cluster_is_left_clean(client):
    job = make_job(domains=[2, 1, 1], thermalization="auto")
    assert_same_series(pmwa_dask.run(job, client=client, progress=False), run_here(job))
    assert client.submit(sum, [1, 2]).result() == 3
    deadline = time.monotonic() + 60
    while any(client.run(lambda dask_worker: len(dask_worker.state.actors)).values()):
        assert time.monotonic() < deadline, "actors stay behind"
        time.sleep(0.05)


@slow_cases("processes-step", "four_threads-block", "four_threads-step", "one_worker-block", "one_worker-step")
@pytest.mark.parametrize("grain", ["block", "step"])
def test_a_scan_with_correlations_and_loops_gives_the_same_bits(client, grain, tmp_path):
    measure = {"arrays": ["green_function", "structure_factor"], "every": 2}
    job = make_job(mu=[1.2, -8.0], eta=[0.1, 0.3], domains=[2, 1, 1], sweeps=12, thermalization=5, measure=measure)
    results = pmwa_dask.run(job, tmp_path, client=client, grain=grain, progress=False)
    assert results._records[2].status.update["loops"] > 0
    assert_same_series(results, run_here(job))
    assert_same_series(pmwa_dask.open_results(tmp_path), results)


def test_replicas_differ():
    series = run_here(make_job(replicas=2)).series()["energy"]
    assert not (series.isel(replica=0) == series.isel(replica=1)).any()


@slow_cases("four_threads")
def test_an_error_in_one_domain_ends_the_run_instead_of_hanging_its_neighbours(client):
    def break_domain(broken):
        from pmwa_dask._sweep.domain import Domain
        from pmwa_dask._updates.strings.domain import StringsDomain

        def post(self, *arguments):
            if self.number == 1:
                raise ZeroDivisionError("in domain 1")
            return Domain.post(self, *arguments)

        if broken:
            StringsDomain.post = post
        elif "post" in vars(StringsDomain):  # workers may share a process
            del StringsDomain.post

    client.run(break_domain, True)
    try:
        with pytest.raises(ZeroDivisionError, match="in domain 1"):
            pmwa_dask.run(make_job(domains=[2, 1, 2]), client=client, progress=False)
    finally:
        client.run(break_domain, False)


def count_received_bytes():
    """From now on, count the bytes that this process receives, but for heartbeats, which grow with the time."""
    from distributed.comm import tcp

    decode = tcp.__dict__.setdefault("real_from_frames", tcp.from_frames)
    tcp.received_bytes = 0

    async def counting(frames, **options):
        size = sum(memoryview(frame).nbytes for frame in frames)
        message = await decode(frames, **options)
        about = (message.get("op"), message.get("type")) if isinstance(message, dict) else ()
        if "heartbeat_worker" not in about and "Scheduler" not in about:
            tcp.received_bytes += size
        return message

    tcp.from_frames = counting


def received_bytes():
    from distributed.comm import tcp

    tcp.from_frames = tcp.real_from_frames
    return tcp.received_bytes


@slow_cases("strings-block", "scatter-block", "scatter-step")
@pytest.mark.parametrize("grain", ["block", "step"])
@pytest.mark.parametrize("update", UPDATES)
def test_boundary_data_passes_through_neither_client_nor_scheduler(processes, update, grain):
    """Both live in this process. Walls 500 times as large must add to the workers' traffic alone."""
    traffic = []
    for length in (4, 2000):
        processes.run(count_received_bytes)
        count_received_bytes()
        job = make_job(size=[8, length], beta=8, domains=[2, 1, 1], update=update, sweeps=10, thermalization=0)
        pmwa_dask.run(job, client=processes, grain=grain, progress=False)
        traffic.append((received_bytes(), min(processes.run(received_bytes).values())))
    (here_small, worker_small), (here_large, worker_large) = traffic
    assert worker_large > max(3e6, 10 * worker_small)
    assert here_small > 0
    assert here_large - here_small < 0.02 * worker_large


@pytest.mark.parametrize("flag", ["--scheduler", "--scheduler-file"])
def test_the_command_line_joins_a_running_cluster(flag, processes, tmp_path):
    job, address = make_job(domains=[2, 1, 1], sweeps=5), processes.scheduler.address
    (file := tmp_path / "scheduler.json").write_text(json.dumps({"address": address}))
    path = write_job(tmp_path / "job.toml", job)
    done = invoke("run", path, "-o", tmp_path / "out", flag, address if flag == "--scheduler" else file)
    assert "on 2 workers" in done.stderr
    assert_same_series(pmwa_dask.open_results(tmp_path / "out"), in_one_process(job))


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_store_that_the_workers_cannot_see_is_refused_before_it_changes(processes, tmp_path, monkeypatch):
    """The path leads each process to its own folder, as one on the disk of a node does."""
    ours, theirs, store = tmp_path / "ours", tmp_path / "theirs", "/proc/self/cwd/out"
    job = make_job(sweeps=2, thermalization=1)
    run_here(job, ours / "out")
    shutil.copytree(ours, theirs)  # not even a copy will do
    before = {path: path.read_bytes() for path in ours.rglob("*") if path.is_file()}
    home = os.getcwd()
    monkeypatch.chdir(ours)
    processes.run(os.chdir, str(theirs))
    try:
        for overwrite in False, True:
            with pytest.raises(InputError, match=f"{store}: a worker on .* cannot see this store"):
                pmwa_dask.run(job.replace({"run.sweeps": 10**6}), store, processes, overwrite=overwrite, progress=False)
        shutil.rmtree(theirs / "out")
        with pytest.raises(InputError, match=f"{store}: a worker on .* cannot see this store"):
            pmwa_dask.run(job.replace({"run.start_from": store}), None, processes, progress=False)
    finally:
        processes.run(os.chdir, home)
    assert {path: path.read_bytes() for path in ours.rglob("*") if path.is_file()} == before


@pytest.mark.usefixtures("compiled")
def test_a_script_needs_no_main_guard(tmp_path):
    job = make_job(domains=[2, 1, 1])
    script = tmp_path / "script.py"
    script.write_text(f"import pmwa_dask\nprint(pmwa_dask.run({job.to_dict()}, workers=1)['energy'].mean)")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=240)
    assert float(done.stdout) == run_here(job)["energy"].mean


def assert_turned_away(address, security):
    with pytest.raises(OSError, match=r"(?i)connect|tls|ssl"):
        Client(address, security=security, timeout=1, set_as_default=False)


def test_a_local_cluster_keeps_its_key_and_turns_away_a_client_without_it(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    environment = dict(os.environ)
    with Local(1).open() as ours:
        secret = ours.security.tls_worker_key.splitlines()[1]
        (config,) = ours.run(lambda: repr(os.environ) + repr(dask.config.config)).values()
        assert secret not in config
        assert not any(secret.encode() in file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())

        assert ours.submit(sum, [1, 2]).result() == 3
        key, certificate = _credentials()
        # This stranger trusts the cluster, so it is the cluster that has to refuse.
        stranger = Security(tls_ca_file=ours.security.tls_ca_file, tls_client_key=key, tls_client_cert=certificate)
        with ThreadPoolExecutor(4) as pool:  # each tries until its time is out
            attempts = [
                pool.submit(assert_turned_away, *attempt)
                for address in (ours.scheduler.address, *ours.nthreads())
                for attempt in ((address, stranger), (address.replace("tls://", "tcp://"), None))
            ]
        for attempt in attempts:
            attempt.result()
    assert os.environ == environment


def test_credentials_for_a_cluster_of_ones_own_allow_for_a_slow_clock():
    security = pmwa_dask.credentials()
    since = x509.load_pem_x509_certificate(security.tls_worker_cert.encode()).not_valid_before_utc
    assert security.require_encryption
    assert since.timestamp() < time.time() - 3600


@pytest.mark.usefixtures("compiled")
def test_a_worker_paused_for_memory_ends_the_run_with_advice(monkeypatch):
    monkeypatch.setenv("PMWA_PATIENCE", "4")
    with threaded_cluster(1, 1) as client:
        client.run(lambda dask_worker: setattr(dask_worker.memory_manager, "memory_pause_fraction", 1e-9))
        with pytest.raises(pmwa_dask.RunError, match="memory limit"):
            pmwa_dask.run(make_job(sweeps=10**6), client=client, progress=False)


@pytest.mark.usefixtures("compiled")
def test_a_worker_that_dies_with_its_result_is_noticed_quietly(monkeypatch, caplog):
    job, await_tasks, killed = make_job(domains=[2, 1, 1]), on_dask.OnDask._await, []

    def die_after(self, tasks, *arguments):
        have_finished = await_tasks(self, tasks, *arguments)
        if tasks[0].key[0] == "sweeps" and not killed:
            killed.extend(self._client.run(os.getpid).values())
            os.kill(killed[0], signal.SIGKILL)
        return have_finished

    monkeypatch.setattr(on_dask.OnDask, "_await", die_after)
    assert_same_series(pmwa_dask.run(job, workers=1, progress=False), run_here(job))
    gc.collect()
    assert killed
    assert "never retrieved" not in caplog.text
