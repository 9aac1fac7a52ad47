"""Series grow with every sweep. A length that cannot fit is refused, and a ceiling is run as far as memory goes."""

from pathlib import Path

import pytest

from pmwa_dask import InputError, RunError, Stopped, open_results
from pmwa_dask._planning import series
from pmwa_dask._planning.plan import BYTES_PER_PROCESS
from tests.support import assert_same_series, invoke, make_job, run_here, stored_point, write_job

NEVER_MET = {"size": [4, 4], "beta": 0.5, "sweeps": 1e9, "target_error": 1e-9}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def spare(monkeypatch):
    return lambda count: monkeypatch.setattr(series, "machine_memory", lambda: BYTES_PER_PROCESS + count)


@pytest.mark.parametrize("command", ["run", "plan"])
@pytest.mark.parametrize("key", ["sweeps", "thermalization"])
def test_a_length_whose_series_cannot_fit_is_refused(key, command, tmp_path):
    path = write_job(tmp_path / "job.toml", make_job(**{key: 1e11}))
    assert f"run.{key}: the series of 1e+11 sweeps need" in invoke(command, path, "--workers", 0, status=2).stderr
    assert list(tmp_path.iterdir()) == [path]


def test_so_is_such_an_extension_and_the_store_stays_as_it_was():
    results = run_here(make_job(), "out")
    assert "run.sweeps: the series" in invoke("resume", "out", "--sweeps", "1e11", "--workers", 0, status=2).stderr
    assert stored_point(Path("out")).job.run.sweeps == 40
    assert_same_series(open_results("out"), results)


def test_all_replicas_and_all_points_count(spare):
    spare(100e3)
    assert run_here(make_job()).points[0].finished
    for keys in {"replicas": 4}, {"mu": [1.0, 1.1, 1.2, 1.3, 1.4, 1.5]}:
        with pytest.raises(InputError, match=r"run\.sweeps: the series"):
            run_here(make_job(**keys))


def test_a_target_that_is_never_met_ends_in_order_and_goes_on_with_more_memory(spare, tmp_path):
    job, lengths = make_job(**NEVER_MET), []
    path = write_job(tmp_path / "job.toml", job)
    for count, arguments in (200e3, ["run", path]), (400e3, ["resume", "job.zarr", "--sweeps", "1e12"]):
        spare(count)
        assert "would not fit in memory" in invoke(*arguments, "--workers", 0, status=1).stderr
        point = stored_point(Path("job.zarr"))
        assert point.checkpoints[0].status.total == point.status.total
        assert 8 * len(point.series) * point.status.total < count
        lengths.append(point.status.sweeps)
    assert 50 < lengths[0] < lengths[1]
    assert_same_series(open_results("job.zarr"), run_here(job.replace({"run.sweeps": lengths[1]})))


def test_a_store_that_was_begun_with_too_many_sweeps_goes_on(spare):
    job = make_job(sweeps=10**5)
    with pytest.raises(Stopped):
        run_here(job, "out", time_limit=1e-3)
    spare(200e3)
    with pytest.raises(RunError, match="would not fit in memory"):
        run_here(job, "out")
    assert stored_point(Path("out")).status.sweeps > 50
