"""How many files a store takes, and that each is synced."""

import contextlib
import fcntl
import os

import numpy as np
import pytest
import zarr
from zarr.buffer import default_buffer_prototype

import pmwa_dask
from pmwa_dask import InputError, RunError, open_results
from pmwa_dask._store import files, recent
from pmwa_dask._store.header import StoredPoint
from pmwa_dask._store.record import Record
from pmwa_dask._store.writer import Writer
from tests.parallel.clusters import threaded_cluster
from tests.store.jobs import job_with_few_series
from tests.support import assert_same_series, invoke, make_job, run_here, write_job


@pytest.fixture
def syncs(monkeypatch):
    monkeypatch.setattr(os, "fsync", (seen := []).append)
    return seen


def test_the_files_of_a_checkpoint_follow_the_workers(tmp_path):
    measure = {"arrays": ["density_map"], "every": 1}
    job = make_job(size=[16, 16], domains=[4, 4, 1], sweeps=4, thermalization=1, measure=measure)
    run_here(job.replace({"run.sweeps": 2}), tmp_path)
    with threaded_cluster(2, 1) as client:
        pmwa_dask.run(job.replace({"run.sweeps": 3}), tmp_path, client, progress=False)
    assert sorted(len(list(folder.rglob("*"))) for folder in tmp_path.glob("checkpoints/0*")) == [4, 7]
    assert len(list(tmp_path.rglob("*"))) < 400
    assert_same_series(run_here(job, tmp_path), run_here(job))


@contextlib.contextmanager
def growing(store):
    """Gives a function that adds random sweeps to a point, and lets readers see them."""
    job = job_with_few_series(replicas=3, sweeps=1000)
    record, chance = Record(job), np.random.default_rng(0)
    with contextlib.closing(Writer(store, overwrite=True)) as writer:
        writer.intend([StoredPoint(job, record.names, record.status)], record.names)
        writer.start(0, record, ())

        def add(sweeps):
            record.note(thermalized=record.status.total >= 10)
            record.extend({name: chance.random((3, sweeps)) for name in record.names}, 1.0)
            writer.flush(0, record)
            return record

        yield add


def test_a_flush_takes_four_syncs_until_it_has_much_to_write(tmp_path, syncs, monkeypatch):
    with growing(tmp_path) as add:
        counts = []
        for sweeps in 4, 6, 5, 30, 7, 1:
            syncs.clear()
            record = add(sweeps)
            monkeypatch.setattr(recent, "MOST_VALUES", 20 * 3 * len(record.names))
            counts.append(len(syncs))
            (stored,) = open_results(tmp_path)._records
            np.testing.assert_equal(stored.latest(stored.status.total), record.latest(record.status.total))
    assert [count == 4 for count in counts] == [True, True, True, False, True, True]
    assert zarr.open_array(tmp_path / "energy", mode="r").shape == (1, 3, 35)
    (path,) = tmp_path.glob("checkpoints/recent-*")
    path.write_bytes(path.read_bytes()[:-1] + b"\1")
    with pytest.raises(InputError, match=f"{path}: this file of the store is damaged"):
        open_results(tmp_path)


def test_a_writer_stops_when_another_has_got_past_the_locks(tmp_path, monkeypatch):
    for lock in "flock", "lockf":
        monkeypatch.setattr(fcntl, lock, lambda *arguments: None)
    with growing(tmp_path) as add:
        add(5)
        files.write_group(tmp_path, files.read_group(tmp_path) | {"note": "a user's own"})
        add(5)
        theirs = run_here(job_with_few_series(seed=2), tmp_path, overwrite=True)
        with pytest.raises(RunError, match="another run has written"):
            add(5)
    assert_same_series(open_results(tmp_path), theirs)


def test_no_way_of_writing_skips_the_syncs(tmp_path, syncs):
    store = files.create_array(tmp_path / "a", compress=False, shape=(2,), dtype="int64").store
    syncs.clear()
    store.set_sync("c.0", value := default_buffer_prototype().buffer.from_bytes(b"1"))
    assert len(syncs) == 2
    with pytest.raises(ValueError, match="read-only"):
        store._store.set_sync("c.0", value)


def test_the_drive_is_flushed_where_fsync_does_not(tmp_path, syncs, monkeypatch):
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda descriptor, command: syncs.append(f"command {command}"))
    files.write_durably(tmp_path / "a", b"1")
    assert syncs == ["command 51"] * 2


def test_a_full_disk_is_no_reason_to_requeue(tmp_path, monkeypatch):
    path = write_job(tmp_path / "job.toml", job_with_few_series())
    invoke("run", path, "-o", tmp_path / "out", "--workers", 0, "--set", "run.sweeps=1")

    def fail(descriptor):
        raise OSError(28, os.strerror(28))

    monkeypatch.setattr(os, "fsync", fail)
    assert "the disk is full" in invoke("run", path, "-o", tmp_path / "out", "--workers", 0, status=1).stderr
