"""Processes that sweep use one BLAS thread each, and the caller's program keeps its own."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pmwa_dask
from pmwa_dask._host import threads
from pmwa_dask._host.resources import cores
from pmwa_dask._sweep.domain import Domain
from tests.parallel.clusters import threaded_cluster
from tests.parallel.test_mpi import on_loopback, ranks  # noqa: F401
from tests.support import make_job, slow_cases

pytestmark = pytest.mark.skipif(cores() < 2, reason="one core has one thread anyway")

COUNTING = """\
import json, os
def counts():
    import scipy.linalg, threadpoolctl
    return sorted({each["num_threads"] for each in threadpoolctl.threadpool_info()})
"""


@pytest.fixture(autouse=True)
def nothing_set(monkeypatch):
    for name in threads.VARIABLES.values():
        monkeypatch.delenv(name, raising=False)


def printed(script, *arguments, launcher=()):
    command = [*launcher, sys.executable, "-c", COUNTING + script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=200).stdout.splitlines()


@slow_cases("OMP_NUM_THREADS-2")
@pytest.mark.parametrize(("name", "count"), [("MKL_NUM_THREADS", 1), ("OMP_NUM_THREADS", 2)])
def test_every_rank_starts_with_one_thread_unless_its_library_is_given_more(name, count, monkeypatch):
    """The run is refused, but only after every rank has loaded all that it needs."""
    monkeypatch.setenv(name, "2")
    script = (
        "from pmwa_dask._cli.main import main\nfrom pmwa_dask._parallel.mpi import World\npart = World._part\n"
        "World._part = lambda self: (os.write(1, f'{counts()}\\n'.encode()), part(self))\nmain()"
    )
    assert printed(script, "run", "job.toml", "--mpi", "--interface", "lo", launcher=ranks(2)) == [f"[{count}]"] * 2


def test_a_local_cluster_limits_its_workers_and_not_its_caller():
    script = (
        "import numpy, threadpoolctl\nfrom pmwa_dask._parallel.local import Local\n"
        "first, before = threadpoolctl.threadpool_info()[0]['num_threads'], dict(os.environ)\n"
        "with Local(1).open() as client: theirs, _ = client.submit(counts).result(), counts()\n"
        "print(json.dumps([first, theirs, counts(), [n for n in {*os.environ} - {*before} if 'THREADS' in n]]))"
    )
    first, theirs, ours, left = json.loads(printed(script)[0])
    assert (first > 1, theirs, ours, left) == (True, [1], [first], [])


def in_passing_thread(function, *arguments):
    """With threadpoolctl, a thread that has set a number keeps control of it for as long as it lives."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


@pytest.mark.parametrize("asked", [None, "2"])
def test_a_worker_with_no_nanny_is_limited_only_while_it_works(asked, monkeypatch, request):
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    seen, take_sums = set(), Domain.take_sums
    monkeypatch.setattr(Domain, "take_sums", lambda self: seen.update(counts()) or take_sums(self))
    if asked:
        monkeypatch.setitem(os.environ, "OMP_NUM_THREADS", asked)
    threads._unlimited_libraries.cache_clear()
    limit = in_passing_thread(threadpool_limits, 2, "blas")
    request.addfinalizer(lambda: in_passing_thread(limit.restore_original_limits))
    with threaded_cluster(1, 1) as client:
        pmwa_dask.run(make_job(replicas=2, sweeps=3, thermalization=0), client=client, progress=False)
        assert (seen, counts()) == ({int(asked or 1)}, {2})
    threads._unlimited_libraries.cache_clear()
