"""A run goes on when its source has moved or "auto" changes, and never starts where it could not save."""

import shutil

import pytest

from pmwa_dask import InputError, Job, Stopped, open_results
from pmwa_dask._run.continuing import continued
from pmwa_dask._run.runner import Runner
from pmwa_dask._store.header import Header, StoredPoint, read_header
from pmwa_dask._store.record import Status
from tests.support import DATA, assert_same_series, invoke, make_job, run_here, slow_cases

CASES = DATA / "cases" / "stores"
FOUR = ("--set", "model.mu=[0.1,0.2,0.3,0.4]")


@pytest.fixture(scope="module")
def stopped_scan(tmp_path_factory):
    """Its folder, which has moved since two points were run, and the results of the scan that nothing disturbed."""
    top = tmp_path_factory.mktemp("scan")
    folder, run = shutil.copytree(CASES / "moved_scan", top / "first"), Runner.run

    def stop_after_two(runner):
        record = run(runner)
        runner.stop.reason = "a signal" if runner.index == 1 else ""
        return record

    run_here(folder / "a.toml", folder / "a.zarr")
    job = Job(folder / "b.toml").replace({"model.mu": [0.1, 0.2, 0.3, 0.4]})
    whole = run_here(job)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Runner, "run", stop_after_two)
        with pytest.raises(Stopped):
            run_here(job, folder / "b.zarr")
    assert [point.status.sweeps for point in read_header(folder / "b.zarr").points] == [20, 20, 0, 0]
    return folder.rename(top / "moved"), whole


@slow_cases("run")
@pytest.mark.parametrize("command", [("run", "b.toml", *FOUR), ("resume", "b.zarr")], ids=["run", "resume"])
def test_a_scan_that_moved_with_its_source_goes_on_bit_for_bit(command, stopped_scan, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(stopped_scan[0], tmp_path / "here"))
    assert "start_from" not in invoke(*command, "--workers", 0).stderr
    assert_same_series(open_results("b.zarr"), stopped_scan[1])


@slow_cases("resume")
@pytest.mark.parametrize("command", [("run", "b.toml", *FOUR), ("resume", "b.zarr")], ids=["run", "resume"])
def test_a_scan_whose_source_is_deleted_goes_on_from_its_own_points(command, stopped_scan, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(stopped_scan[0], tmp_path / "here"))
    shutil.rmtree("a.zarr")
    donors, borrow = [], Runner._borrow

    def noting(runner, donor, committed):
        donors.append(donor[1].job.model.mu)
        borrow(runner, donor, committed)

    monkeypatch.setattr(Runner, "_borrow", noting)
    assert "a.zarr no longer holds the run to start from" in invoke(*command, "--workers", 0).stderr
    assert donors == [0.2, 0.2]
    assert [point.sweeps for point in open_results("b.zarr").points] == [20] * 4
    assert "no such store" in invoke("run", "b.toml", "-o", "new.zarr", "--workers", 0, status=2).stderr


def header_of(job):
    return Header(tuple(StoredPoint(point, (), Status()) for point in job.points), ())


def places(job, header):
    found = continued(job.points, job.run.seed, header, CASES)
    return {index: (point.model.t, point.model.mu, point.model.nmax) for index, point in found.items()}


def test_a_scan_with_an_automatic_cut_off_gains_points(tmp_path):
    first = Job(CASES / "auto_nmax_scan.toml")
    less, more = (first.replace({"model.t": t, "model.mu": [0.3, 0.4]}) for t in ([0.05, 0.06], [0.06, 0.3]))
    nmax, header = first.model.nmax, header_of(first)
    assert less.model.nmax < nmax < more.model.nmax
    assert places(less, header) == {
        11: (0.06, 0.3, nmax),
        20: (0.05, 0.3, nmax),
        21: (0.05, 0.4, nmax),
        22: (0.06, 0.4, nmax),
    }
    added = continued(less.points, 1, header, tmp_path)
    assert added[20] == less.replace({"model.nmax": nmax}).points[0]
    assert {index: place[2] for index, place in places(more, header).items()} == {
        11: nmax,
        **dict.fromkeys([20, 21, 22], more.model.nmax),
    }
    with pytest.raises(InputError, match=rf"\(model.nmax is {nmax} there and 3 here\)"):
        places(less.replace({"model.nmax": 3}), header)


@pytest.mark.slow
def test_points_that_were_added_with_the_stored_cut_off_are_found_again(tmp_path):
    path, store = CASES / "auto_nmax_scan.toml", tmp_path / "out"
    small = ["lattice.size=[2,2]", "run.sweeps=2", "run.thermalization=1", "model.t=0.06"]

    def run(mu):
        settings = [word for setting in (*small, f"model.mu={mu}") for word in ("--set", setting)]
        return invoke("run", path, "-o", store, "--workers", 0, *settings).stderr

    run([0.3, 2.5])
    assert "1 of 3 points to run" in run([0.3, 0.4])
    assert "already holds every point" in run([0.3, 0.4])
    assert len({point.job.model.nmax for point in read_header(store).points}) == 1


def test_an_automatic_cut_off_does_not_continue_hard_core_bosons():
    soft = make_job(U=4.0, nmax="auto")
    with pytest.raises(InputError, match=rf"model.nmax is 1 there and {soft.model.nmax} here"):
        places(soft, header_of(soft.replace({"model.nmax": 1})))
