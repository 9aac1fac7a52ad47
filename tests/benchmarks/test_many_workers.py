"""The benchmark of many workers, with two of them on loopback."""

import numpy as np
import pytest

import pmwa_dask
from benchmarks import many_workers, stand_in
from pmwa_dask._planning.plan import make_plan
from tests.benchmarks.shrinking import assert_positive, set_constants
from tests.support import make_job, run_here

pytestmark = pytest.mark.usefixtures("compiled")


def test_a_replay_gives_the_recorded_series_and_sleeps_for_the_recorded_time(monkeypatch):
    job, sleeps = make_plan(make_job(tiles=[2, 1, 1]), 1).job, []
    recording = stand_in.record(job)
    monkeypatch.setattr(stand_in, "_sleep", sleeps.append)
    with stand_in.replaying(job, recording):
        replayed = pmwa_dask.run(job.replace({"run.seed": 2}), workers=0, progress=False)
    np.testing.assert_array_equal(replayed.series()["energy"], run_here(job).series()["energy"])
    assert sum(sleeps) == pytest.approx(50 * recording.per_sweep(lambda step: step.early_seconds + step.seconds))


@pytest.mark.slow
@pytest.mark.parametrize(("case", "points"), [("lattice", 1), ("scan", 3)])
def test_real_workers_replay_a_recording(case, points, monkeypatch, capsys):
    set_constants(monkeypatch, many_workers, DONOR_CELLS=4, POINT_CELLS=4)
    many_workers.main(f"{case} --workers 2 --nodes 0 --domain 8 8 1 --points 3 --sweeps 20".split())
    printed = capsys.readouterr().out
    assert_positive("2 workers, # s: efficiency", printed, 1)
    assert_positive("sweep takes # s", printed, 1)
    assert f"{points} points are saved" in printed
