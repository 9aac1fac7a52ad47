"""An error of the disk that passes is not damage: it costs no checkpoint, and is no bad input."""

import errno
import itertools
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from pmwa_dask import InputError, RunError
from pmwa_dask._run.origin import Donors
from pmwa_dask._store import attempts
from pmwa_dask._store.checkpoint import Checkpoint
from pmwa_dask._store.header import read_header
from pmwa_dask._store.writer import Writer
from tests.store.jobs import job_with_few_series
from tests.support import DATA, invoke, run_here, stored_point


@pytest.fixture(autouse=True)
def as_in_python_3_14(monkeypatch):
    """There, these answer False whatever the error."""
    for method, function in ("exists", os.path.exists), ("is_file", os.path.isfile), ("is_dir", os.path.isdir):
        monkeypatch.setattr(Path, method, lambda path, function=function, **_: function(path))


def fail_once(patch, folder, turn, function="stat", code=errno.EIO):
    """At that call on anything in the folder. Returns a list, which then holds the path."""
    real, calls, failed = getattr(os, function), itertools.count(), []

    def failing(path, *arguments, **keywords):
        if str(path).startswith(str(folder)) and next(calls) == turn:
            failed.append(path)
            raise OSError(code, os.strerror(code), str(path))
        return real(path, *arguments, **keywords)

    patch.setattr(os, function, failing)
    return failed


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    bonds = [{"from": site, "to": site + 1} for site in range(17)]
    job = job_with_few_series(
        "custom", [1], "open", sites=18, bonds=bonds, potential=np.arange(18.0), sweeps=2, thermalization=1
    )
    run_here(job, path := tmp_path_factory.mktemp("failing") / "out")
    return path


def read_everything(store):
    writer = Writer(store, overwrite=False)
    writer.close()
    Checkpoint.of(store, writer.header.points[0].checkpoints[0]).reader("replica0-domain0")(0, 6)


@pytest.mark.parametrize("function", ["stat", "listdir"])
def test_no_failing_call_is_taken_for_a_missing_file(function, store, monkeypatch):
    raised = 0
    for turn in itertools.count():
        with monkeypatch.context() as patch:
            failed = fail_once(patch, store, turn, function)
            try:
                read_everything(store)
            except (RunError, OSError):  # and never InputError
                raised += 1
        if not failed:
            break
    assert raised >= turn - 1 > 0  # only the quick look at the header's time may fail unnoticed


def test_a_run_does_not_fall_back_to_the_checkpoint_before(store, tmp_path, monkeypatch):
    store = shutil.copytree(store, tmp_path / "out")
    invoke("resume", store, "--sweeps", 3, "--workers", 0)
    before = stored_point(store)
    fail_once(monkeypatch, store / "checkpoints" / before.checkpoints[0].name / "from-", 0)
    assert "Input/output error" in invoke("resume", store, "--sweeps", 4, "--workers", 0, status=1).stderr
    assert stored_point(store) == before
    assert "after 1 + 3 measured" in invoke("resume", store, "--sweeps", 4, "--workers", 0).stderr


def test_a_requeued_job_does_not_take_its_store_for_empty(store, monkeypatch):
    """An empty one may be what it first found, and then it would overwrite what it has saved."""
    fail_once(monkeypatch, store / "zarr.json", 0)
    with pytest.raises(OSError, match="Input/output error"):
        attempts._progress(store)


def test_a_file_that_may_not_be_read_is_not_called_damaged(store, monkeypatch):
    fail_once(monkeypatch, store / "graphs", 0, code=errno.EACCES)
    with pytest.raises(InputError, match=r"^\S+graph-\w+/zarr\.json: cannot be read: Permission denied$"):
        read_header(store)


def test_a_source_on_a_failing_disk_is_not_given_up(tmp_path, monkeypatch):
    source = DATA / "format-7.zarr"
    point = stored_point(source)
    job = point.job.replace({"run.start_from": source})
    fail_once(monkeypatch, source, 0)
    with pytest.raises(RunError, match="Input/output error"):
        Donors(tmp_path / "out", [point]).of({1: job}, pytest.fail)
