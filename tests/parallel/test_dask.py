"""Runs on real clusters of worker processes: the same bits, by a direct path, behind closed doors."""

import gc
import ipaddress
import json
import os
import signal
import subprocess
import sys
import tempfile
import time

import dask
import psutil
import pytest
from cryptography import x509
from distributed import Client, Security

import pmwa_dask
from pmwa_dask._parallel import on_dask
from pmwa_dask._parallel.local import Local
from pmwa_dask._parallel.security import _credentials
from tests.support import (
    UPDATES,
    assert_same_series,
    make_job,
    plain_cluster,
    pmwa,
    run_here,
    slow_cases,
    start_pmwa,
    wait_for_point,
    write_job,
)

pytestmark = pytest.mark.xdist_group("clusters")


@pytest.fixture(scope="module", params=[(1, 1), (2, 1), (2, 2)], ids=["1-worker", "2-workers", "2-workers-2-threads"])
def client(request):
    with plain_cluster(*request.param) as cluster, Client(cluster) as client:
        yield client


@slow_cases(
    "2-workers-corners-scatter-step",
    "2-workers-2-threads-corners-scatter-block",
    "2-workers-2-threads-corners-strings-block",
    "2-workers-2-threads-corners-scatter-step",
    "2-workers-divided-replicas-scatter-step",
    "2-workers-thin-strings-step",
    "1-worker-corners-strings-block",
    "1-worker-corners-strings-step",
    "1-worker-corners-scatter-block",
    "1-worker-corners-scatter-step",
    "1-worker-inner-tiles-strings-block",
    "1-worker-inner-tiles-strings-step",
    "1-worker-inner-tiles-scatter-block",
    "1-worker-inner-tiles-scatter-step",
    "1-worker-thin-strings-block",
    "1-worker-thin-strings-step",
    "1-worker-thin-scatter-block",
    "1-worker-thin-scatter-step",
    "1-worker-divided-replicas-strings-block",
    "1-worker-divided-replicas-strings-step",
    "1-worker-divided-replicas-scatter-block",
    "1-worker-divided-replicas-scatter-step",
    "1-worker-replicas-strings-block",
    "1-worker-replicas-strings-step",
    "1-worker-replicas-scatter-block",
    "1-worker-replicas-scatter-step",
)
@pytest.mark.parametrize("grain", ["block", "step"])
@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize(
    "layout",
    [
        {"domains": [3, 1, 2], "tiles": [1, 2, 1]},
        {"domains": [2, 1, 1], "tiles": [3, 2, 1], "size": [27, 8]},
        {"domains": [5, 1, 1]},
        {"domains": [1, 2, 1], "replicas": 3},
        {"replicas": 2},
    ],
    ids=["corners", "inner-tiles", "thin", "divided-replicas", "replicas"],
)
def test_every_placement_gives_the_same_bits(client, layout, update, grain):
    job = make_job(update=update, sweeps=12, thermalization=3, initial="random", **layout)
    assert_same_series(pmwa_dask.run(job, client=client, grain=grain, progress=False), run_here(job))


@pytest.mark.parametrize(("update", "grain"), [("wormless", "block"), ("strings", "step")])
def test_sums_that_the_workers_add_up_have_the_same_bits(client, update, grain, monkeypatch):
    monkeypatch.setattr(on_dask, "FAN_IN", 2)
    job = make_job(update=update, domains=[3, 1, 1], replicas=2, sweeps=6, thermalization=0, initial="random")
    assert_same_series(pmwa_dask.run(job, client=client, grain=grain, progress=False), run_here(job))


def test_automatic_thermalisation_is_the_same_and_the_cluster_is_left_clean(client):
    job = make_job(domains=[2, 1, 1], thermalization="auto")
    assert_same_series(pmwa_dask.run(job, client=client, progress=False), run_here(job))
    assert client.submit(sum, [1, 2]).result() == 3
    deadline = time.monotonic() + 60
    while any(client.run(lambda dask_worker: len(dask_worker.state.actors)).values()):
        assert time.monotonic() < deadline, "actors stay behind"
        time.sleep(0.05)


@slow_cases("2-workers-block", "2-workers-2-threads-step", "2-workers-step", "1-worker-block", "1-worker-step")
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


def test_an_error_in_one_domain_ends_the_run_instead_of_hanging_its_neighbours(client):
    def break_domain(broken):
        from pmwa_dask._sweep.domain import Domain
        from pmwa_dask._updates.strings.domain import StringsDomain

        def post(self, *arguments):
            if self.number == 1:
                raise ZeroDivisionError("in domain 1")
            return Domain.post(self, *arguments)

        setattr(StringsDomain, "post", post) if broken else delattr(StringsDomain, "post")

    client.run(break_domain, True)
    try:
        with pytest.raises(ZeroDivisionError, match="in domain 1"):
            pmwa_dask.run(make_job(domains=[2, 1, 2]), client=client, progress=False)
    finally:
        client.run(break_domain, False)


def count_received_bytes():
    """From now on, count every byte of every message that this process receives."""
    from distributed.comm import tcp

    decode = tcp.__dict__.setdefault("real_from_frames", tcp.from_frames)
    tcp.received_bytes = 0

    def counting(frames, **options):
        tcp.received_bytes += sum(memoryview(frame).nbytes for frame in frames)
        return decode(frames, **options)

    tcp.from_frames = counting


def received_bytes():
    from distributed.comm import tcp

    tcp.from_frames = tcp.real_from_frames
    return tcp.received_bytes


@slow_cases("strings-block", "scatter-block", "scatter-step")
@pytest.mark.parametrize("grain", ["block", "step"])
@pytest.mark.parametrize("update", UPDATES)
def test_boundary_data_passes_through_neither_client_nor_scheduler(update, grain):
    """Both live in this process. Walls 500 times as large must add to the workers' traffic alone."""
    with plain_cluster(2, 1) as cluster, Client(cluster) as client:
        traffic = []
        for length in (4, 2000):
            client.run(count_received_bytes)
            count_received_bytes()
            job = make_job(size=[8, length], beta=8, domains=[2, 1, 1], update=update, sweeps=10)
            pmwa_dask.run(job, client=client, grain=grain, progress=False)
            traffic.append((received_bytes(), min(client.run(received_bytes).values())))
    (_, worker_small), (here_large, worker_large) = traffic
    assert worker_large > max(3e6, 10 * worker_small)
    assert 0 < here_large < 0.1 * worker_large


def test_the_command_line_joins_a_running_cluster(tmp_path):
    job = make_job(domains=[2, 1, 1])
    path = write_job(tmp_path / "job.toml", job)
    with plain_cluster(2, 1) as cluster:
        (tmp_path / "scheduler.json").write_text(json.dumps({"address": cluster.scheduler_address}))
        for flag, value in (
            ("--scheduler", cluster.scheduler_address),
            ("--scheduler-file", tmp_path / "scheduler.json"),
        ):
            done = pmwa("run", path, "-o", tmp_path / flag, flag, value)
            assert done.returncode == 0, done.stderr
            assert_same_series(pmwa_dask.open_results(tmp_path / flag), run_here(job))


def test_a_script_needs_no_main_guard(tmp_path):
    job = make_job(domains=[2, 1, 1])
    script = tmp_path / "script.py"
    script.write_text(f"import pmwa_dask\nprint(pmwa_dask.run({job.to_dict()}, workers=2)['energy'].mean)")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=240)
    assert float(done.stdout) == run_here(job)["energy"].mean


def test_a_client_without_the_credentials_is_turned_away():
    with Local(1).open() as ours:
        assert ours.submit(sum, [1, 2]).result() == 3
        key, certificate = _credentials()
        # This stranger trusts the cluster, so it is the cluster that has to refuse.
        stranger = Security(tls_ca_file=ours.security.tls_ca_file, tls_client_key=key, tls_client_cert=certificate)
        for address in (ours.scheduler.address, *ours.nthreads()):
            for target, security in (address, stranger), (address.replace("tls://", "tcp://"), None):
                with pytest.raises(OSError, match=r"(?i)connect|tls|ssl"):
                    Client(target, security=security, timeout=1, set_as_default=False)


def test_credentials_for_a_cluster_of_ones_own_allow_for_a_slow_clock():
    security = pmwa_dask.credentials()
    since = x509.load_pem_x509_certificate(security.tls_worker_cert.encode()).not_valid_before_utc
    assert security.require_encryption
    assert since.timestamp() < time.time() - 3600


def test_a_local_run_listens_on_loopback_alone(tmp_path):
    path = write_job(tmp_path / "job.toml", make_job(domains=[2, 1, 1], sweeps=10**6))
    with start_pmwa("run", path, "-o", tmp_path / "out", "--workers", 2) as process:
        try:
            wait_for_point(tmp_path / "out", process, lambda point: point.status.total)
            family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
            sockets = [found for member in family for found in member.net_connections("inet")]
            listening = [found.laddr for found in sockets if found.status == psutil.CONN_LISTEN]
        finally:
            os.killpg(process.pid, signal.SIGTERM)
            process.communicate(timeout=120)
    assert len(listening) >= 3
    assert all(ipaddress.ip_address(found.laddr.ip).is_loopback for found in sockets)


def test_the_key_is_in_no_file_and_no_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with Local(1).open() as client:
        secret = client.security.tls_worker_key.splitlines()[1]
        (config,) = client.run(lambda: repr(os.environ) + repr(dask.config.config)).values()
        assert secret not in config
        assert not any(secret.encode() in file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())


def test_a_worker_paused_for_memory_ends_the_run_with_advice(monkeypatch):
    monkeypatch.setenv("PMWA_PATIENCE", "6")
    with plain_cluster(1, 1) as cluster, Client(cluster) as client:
        client.run(lambda dask_worker: setattr(dask_worker.memory_manager, "memory_pause_fraction", 1e-9))
        with pytest.raises(pmwa_dask.RunError, match="memory limit"):
            pmwa_dask.run(make_job(sweeps=10**6), client=client, progress=False)


def test_a_worker_that_dies_with_its_result_is_noticed_quietly(monkeypatch, caplog):
    job, await_tasks, killed = make_job(domains=[2, 1, 1]), on_dask.OnDask._await, []

    def die_after(self, tasks):
        await_tasks(self, tasks)
        if tasks[0].key[0] == "sweeps" and not killed:
            killed.extend(self._client.run(os.getpid).values())
            os.kill(killed[0], signal.SIGKILL)

    monkeypatch.setattr(on_dask.OnDask, "_await", die_after)
    assert_same_series(pmwa_dask.run(job, workers=1, progress=False), run_here(job))
    gc.collect()
    assert killed
    assert "never retrieved" not in caplog.text
