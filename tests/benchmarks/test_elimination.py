"""The exact sums that frozen chains are compared with."""

import pytest

import pmwa_dask
from benchmarks.elimination import classical_means
from tests.support import make_job


def test_elimination_agrees_with_diagonalisation():
    model = {"kind": "xxz", "spin": 1, "Jxy": 0, "Jz": 1, "D": 0.5, "disorder": 1, "disorder_seed": 1}
    job = make_job(size=[3, 2], model=model, eta=0)
    exact, found = pmwa_dask.exact(job), classical_means(job)
    assert found == pytest.approx({name: exact[name].mean for name in found}, abs=1e-12)
    assert len(found) == 4
