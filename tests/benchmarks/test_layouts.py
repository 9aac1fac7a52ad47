"""The benchmark of layouts, on a tiny job."""

import contextlib
from types import SimpleNamespace

import pytest

from benchmarks import layouts
from tests.benchmarks.shrinking import numbers, set_constants
from tests.support import workers_in_threads


@pytest.mark.parametrize("name", layouts.JOBS)
def test_every_job_can_run_in_every_layout(name):
    jobs = [layouts.job_of(name, keys, 1) for keys in layouts.LAYOUTS.values()]
    assert {(job._layout.domain_count, job.parallel.replicas) for job in jobs} == {(1, 2), (2, 1)}


def test_auto_is_compared_with_the_best_layout(monkeypatch, capsys):
    jobs = {"tiny": (layouts.HEISENBERG, 4, 1.0, 0.0, "binder_ratio")}
    tried = {"auto": {}, "one chain": {"domains": layouts.WHOLE, "replicas": 1}}
    with workers_in_threads(2) as client:
        opened = SimpleNamespace(open=lambda: contextlib.nullcontext(client))
        set_constants(monkeypatch, layouts, JOBS=jobs, LAYOUTS=tried, GIVE_UP=1000, Local=lambda workers: opened)
        layouts.main(["--seeds", "1"])
    printed = capsys.readouterr().out
    assert len(numbers("(?:auto|chain) # s", printed)) == 2
    assert numbers("over the best: #", printed)[0] >= 1
