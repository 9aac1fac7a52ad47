"""Stores are continued exactly, refuse what is not theirs, and never turn damage into a number."""

import errno
import os
import shutil

import pytest

from pmwa_dask import InputError, RunError, Stopped, open_results
from pmwa_dask._store import checkpoint, files, series
from pmwa_dask._store.writer import Writer
from tests.store.jobs import job_with_few_series
from tests.support import UPDATES, assert_same_series, invoke, make_job, run_here, slow_cases, stored_point

LAYOUT = {"domains": [2, 1, 2], "tiles": [1, 2, 1], "replicas": 2}


def contents(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


@slow_cases("divided-strings", "divided-scatter", "whole-scatter", "thin-strings")
@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize(
    "layout", [{}, LAYOUT, {"domains": [5, 1, 1], "boundary": "open"}], ids=["whole", "divided", "thin"]
)
def test_stopping_and_extending_change_no_bit(layout, update, tmp_path):
    job, store = make_job(update=update, thermalization="auto", **layout), tmp_path / "out"
    for _ in range(3):
        with pytest.raises(Stopped, match="time limit"):
            run_here(job, store, time_limit=1e-3)
    assert stored_point(store).status.total == 3
    run_here(job.replace({"run.sweeps": 7}), store)
    whole = run_here(job)
    assert_same_series(run_here(job, store), whole)
    assert_same_series(open_results(store), whole)
    assert len([path for path in (store / "checkpoints").iterdir() if path.is_dir()]) == 2


def test_series_and_domains_span_many_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "CHUNK_WORDS", 23)
    monkeypatch.setattr(series, "CHUNK_VALUES", 64)
    job = job_with_few_series(sweeps=300, tiles=[2, 1, 1])
    run_here(job.replace({"run.sweeps": 130}), tmp_path / "out")
    run_here(job, tmp_path / "out")
    assert len(list((tmp_path / "out" / "energy").glob("c.*"))) == 5
    assert len(list((tmp_path / "out").glob("checkpoints/*/from-*/c.*"))) > 2 * 3
    assert_same_series(open_results(tmp_path / "out"), run_here(job))


def test_auto_and_a_missing_seed_take_what_is_stored(tmp_path):
    job = job_with_few_series(sweeps=8, thermalization=2, **LAYOUT)
    run_here(job.replace({"run.sweeps": 5}), tmp_path / "out")
    auto = dict.fromkeys(LAYOUT, "auto")
    vague = job_with_few_series(sweeps=8, thermalization=2, seed=None, boundary=["periodic", "periodic"], **auto)
    assert_same_series(run_here(vague, tmp_path / "out"), run_here(job))


def test_a_store_changes_only_when_asked(tmp_path):
    job, store = job_with_few_series(), tmp_path / "out"
    first, before = run_here(job, store), contents(store)
    assert_same_series(run_here(job, store), first)
    assert_same_series(run_here(job.replace({"run.sweeps": 5}), store), first)
    for change in ({"run.eta": 0.2}, {"run.seed": 2}, {"parallel.domains": [2, 1, 1]}, {"run.thermalization": 11}):
        with pytest.raises(InputError, match=f"another job.*{next(iter(change))} is"):
            run_here(job.replace(change), store)
    with pytest.raises(InputError, match="memory"):
        run_here(job.replace({"lattice.size": [10**6, 10**6], "parallel.tiles": "auto"}), store, overwrite=True)
    assert contents(store) == before
    other = job.replace({"run.eta": 0.2, "run.sweeps": 9, "parallel.replicas": 2})
    run_here(other, store, overwrite=True)
    assert_same_series(open_results(store), run_here(other))


def test_a_second_writer_is_refused_until_the_first_is_gone(tmp_path):
    """tests/host has the lock between two processes."""
    job = job_with_few_series()
    run_here(job.replace({"run.sweeps": 5}), tmp_path / "out")
    first = Writer(tmp_path / "out", overwrite=False)
    assert "another run is writing" in invoke("resume", tmp_path / "out", "--workers", 0, status=2).stderr
    with pytest.raises(InputError, match="another run is writing"):
        run_here(job, tmp_path / "out", overwrite=True)
    first.close()
    assert run_here(job, tmp_path / "out").points[0].sweeps == 40


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


DAMAGE = {"missing": os.unlink, "truncated": lambda path: os.truncate(path, path.stat().st_size // 2), "flipped": flip}


@pytest.fixture(scope="module")
def twice_saved(tmp_path_factory):
    job = job_with_few_series(domains=[2, 1, 1], sweeps=9, thermalization=2)
    store = tmp_path_factory.mktemp("twice") / "out"
    for sweeps in (3, 6):
        run_here(job.replace({"run.sweeps": sweeps}), store)
    return job, store, run_here(job)


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ["from-replica0-domain0/c.0", "zarr.json"])
def test_a_damaged_checkpoint_gives_way_to_the_one_before(name, damage, twice_saved, tmp_path, capsys):
    job, original, whole = twice_saved
    for broken in (1, 2):
        store = shutil.copytree(original, tmp_path / str(broken))
        paths = [store / "checkpoints" / saved.name / name for saved in stored_point(store).checkpoints[:broken]]
        for path in paths:
            DAMAGE[damage](path)
        if broken == 1:
            assert_same_series(run_here(job, store), whole)
            assert_same_series(open_results(store), whole)
        else:
            before = contents(store)
            with pytest.raises(InputError, match=str(paths[1])):
                run_here(job, store)
            assert contents(store) == before
        assert f"warning: {paths[0]}" in capsys.readouterr().err


@slow_cases("missing-all", "truncated-all", "flipped-all")
@pytest.mark.parametrize(("damage", "which"), [*((damage, "all") for damage in DAMAGE), ("flipped", "one-series")])
def test_damage_to_any_file_gives_the_right_numbers_or_names_the_file(damage, which, twice_saved, tmp_path):
    job, original, whole = twice_saved
    before, refusals = open_results(original), 0
    names = sorted(path.relative_to(original) for path in contents(original) if path.stat().st_size)
    if which == "one-series":
        others = set(before.series()) - {"energy"}
        names = [name for name in names if name.parent.name not in others]
    for number, name in enumerate(names):
        store = shutil.copytree(original, tmp_path / str(number))
        DAMAGE[damage](store / name)
        for attempt, expected in (open_results, before), (lambda store: run_here(job, store), whole):
            message = ""
            try:
                assert_same_series(attempt(store), expected)
            except InputError as error:
                message, refusals = str(error), refusals + 1
            assert not message or str(store / name) in message
    of_series = sum(name.parent.name in before.series() for name in names)
    assert refusals >= 2 * (1 + of_series) >= 10  # nothing can stand in for the header, or for a series


def test_a_swapped_chunk_with_a_good_checksum_is_caught(twice_saved, tmp_path, capsys):
    job, original, whole = twice_saved
    store = shutil.copytree(original, tmp_path / "out")
    array = files.open_array(
        store / "checkpoints" / stored_point(store).checkpoints[0].name / "from-replica0-domain0", write=True
    )
    array[3] += 1
    assert_same_series(run_here(job, store), whole)
    assert "digest does not match" in capsys.readouterr().err


@slow_cases("28-7", "122-7")
@pytest.mark.parametrize(("failure", "stride"), [(errno.ENOSPC, 17), (errno.ENOSPC, 7), (errno.EDQUOT, 7)])
def test_a_disk_that_fills_at_any_write_stops_the_run_and_it_resumes(
    failure, stride, twice_saved, tmp_path, monkeypatch
):
    job, original, whole = twice_saved
    fresh = failure == errno.EDQUOT
    for allowed in range(0, 1000, stride):
        store = tmp_path / str(allowed)
        if not fresh:
            shutil.copytree(original, store)
        left = iter(range(allowed + 2 * fresh))  # the first two make the store's folders

        def fsync(descriptor, left=left):
            if next(left, None) is None:
                raise OSError(failure, os.strerror(failure))

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            message = ""
            try:
                run_here(job, store)
            except Stopped as error:
                message = str(error)
        if not message:
            break
        assert "the disk is full" in message
        run_here(job, store)
        assert_same_series(open_results(store), whole)
    assert 50 < allowed < 900


def test_a_newer_format_is_refused(twice_saved, tmp_path):
    store = shutil.copytree(twice_saved[1], tmp_path / "out")
    files.write_group(store, files.read_group(store) | {"format_version": 99})
    with pytest.raises(InputError, match="format version 99"):
        open_results(store)


def test_a_failing_file_system_does_not_cost_the_newest_checkpoint(twice_saved, tmp_path, monkeypatch):
    store = shutil.copytree(twice_saved[1], tmp_path / "out")
    before = contents(store)

    def fail(words):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr(checkpoint, "_digest", fail)
    with pytest.raises(RunError, match="cannot be read"):
        run_here(twice_saved[0], store)
    assert contents(store) == before
