"""The scripts that time Dask workers, on tiny lattices and one local cluster for all."""

import contextlib
from types import SimpleNamespace

import matplotlib
import pytest

from benchmarks import actors, checkpoint, common, scaling, two_workers
from pmwa_dask._parallel.local import Local
from tests.benchmarks.shrinking import TINY_POINT, assert_positive, numbers, set_constants

pytestmark = pytest.mark.xdist_group("benchmarks-on-workers")


@pytest.fixture(scope="module")
def client():
    with Local(2).open() as client:
        yield client


@pytest.fixture(autouse=True)
def shared_cluster(client, monkeypatch):
    monkeypatch.setattr(common, "POINT", TINY_POINT)
    opened = SimpleNamespace(open=lambda: contextlib.nullcontext(client))
    for script in actors, checkpoint, scaling, two_workers:
        monkeypatch.setattr(script, "Local", lambda workers: opened)


def test_actors_gives_four_costs(monkeypatch, capsys):
    set_constants(monkeypatch, actors, GRIDS=[(2, 2)], SWEEPS=2)
    actors.main()
    printed = capsys.readouterr().out
    assert printed.startswith("4 actors")
    assert_positive(": # ms", printed, 4)


def test_checkpoint_compares_with_a_sweep_and_leaves_nothing(capsys, tmp_path):
    checkpoint.main([str(tmp_path), "--size", "8"])
    assert_positive("= # sweeps", capsys.readouterr().out, 1)
    assert not list(tmp_path.iterdir())


def test_scaling_splits_the_time_of_each_worker(monkeypatch, capsys, tmp_path):
    set_constants(monkeypatch, scaling, SIZE=8, TURNS=1, SWEEPS={"strings": 1, "scatter": 1}, cores=lambda: 2)
    with matplotlib.rc_context():
        scaling.main([str(tmp_path / "scaling.svg")])
    printed = capsys.readouterr().out
    assert numbers("1 workers: efficiency #", printed) == [1] * 4
    assert sum(numbers("'compute': #, 'exchange': #, 'idle': #", printed)) == pytest.approx(8, abs=0.02)
    assert "<svg" in (tmp_path / "scaling.svg").read_text()


def test_two_workers_are_compared_with_one_process(monkeypatch, capsys):
    set_constants(monkeypatch, two_workers, SIZE=8, TURNS=2, SWEEPS=1)
    two_workers.main([])
    speed_ups = numbers("speed-up #", capsys.readouterr().out)
    assert (len(speed_ups), speed_ups[0]) == (4, 1)
