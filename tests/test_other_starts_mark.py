"""The mark `other_starts` does what it says, wherever a run's domains live."""

import pytest

import pmwa_dask
from tests.support import make_job, plain_cluster, run_here

JOB = make_job("chain", [4], sweeps=100)


def annealed_chains(results):
    return results._records[0].status.pilots["annealed"]


@pytest.fixture(scope="module")
def from_a_fixture():
    return run_here(JOB)


@pytest.fixture(scope="module")
def client():
    from distributed import Client

    with plain_cluster(1, 1) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


pytestmark = pytest.mark.xdist_group("marks")


def test_a_test_without_the_mark_skips_the_checks(from_a_fixture, client):
    assert annealed_chains(run_here(JOB)) == annealed_chains(from_a_fixture) == 0
    assert annealed_chains(pmwa_dask.run(JOB, client=client, progress=False)) == 0


@pytest.mark.other_starts
def test_a_test_with_the_mark_makes_them(client):
    assert annealed_chains(run_here(JOB)) > 0
    assert annealed_chains(pmwa_dask.run(JOB, client=client, progress=False)) > 0
