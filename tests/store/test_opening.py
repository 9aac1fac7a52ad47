"""Opening a store only reads. A point whose checks from other starts do not count is flagged until it is resumed."""

import json
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from pmwa_dask import open_results
from pmwa_dask._parallel.executors import InProcess
from pmwa_dask._run import launch, runner
from pmwa_dask._store import files
from pmwa_dask._store.migrations.points import migrated_point
from tests.support import DATA, invoke, make_job, run_here, stored_point

WITHOUT_KERNELS = """\
import sys
from numba.core.dispatcher import Dispatcher
import pmwa_dask
from pmwa_dask._cli.main import main

def refuse(*arguments, **options):
    raise SystemExit(f"not by a reader: {arguments}")

Dispatcher.compile = refuse  # a new process needs it for any kernel, even one that is in the cache
for store in sys.argv[1:]:
    results = pmwa_dask.open_results(store)
    results.series(), results.arrays(0), results.to_dict(), str(results)
    print(results.points[0].sweeps)
main(["report", store])
"""


def state_of(stores):
    paths = [path for store in stores for path in (store, *store.rglob("*"))]
    return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in paths}


def asks_for_resume(results):
    return any("other starts" in warning and "pmwa resume" in warning for warning in results.warnings)


def is_converged(results):
    return [any(value.converged and value.error for value in point.observables.values()) for point in results.points]


def test_no_store_runs_a_kernel_or_changes_when_it_is_opened(tmp_path):
    for store in DATA.glob("*.zarr"):
        shutil.copytree(store, tmp_path / store.name)
    for path in DATA.glob("format-*.zip"):
        with zipfile.ZipFile(path) as archive:
            archive.extractall(tmp_path)
    stores = sorted(tmp_path.glob("*.zarr"))
    assert len(stores) >= 16
    before = state_of(stores)
    done = subprocess.run([sys.executable, "-c", WITHOUT_KERNELS, *stores], capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    assert state_of(stores) == before
    assert done.stdout.split()[: len(stores)] == [str(stored_point(store).status.sweeps) for store in stores]


@pytest.mark.parametrize("name", ["4", "5", "6", "6-tuned", "8"])
def test_a_point_whose_checks_count_keeps_them(name):
    store = DATA / f"format-{name}.zarr"
    stored = json.loads((store / "zarr.json").read_text())["attributes"]["points"][0]["status"]["pilots"]
    assert stored_point(store).status.pilots == stored != {}
    assert not asks_for_resume(open_results(store))


@pytest.mark.other_starts
@pytest.mark.parametrize("name", ["3-maps", "7"], ids=["never-checked", "not-annealed"])
def test_any_other_is_flagged_until_resume_has_checked_it(name, tmp_path, monkeypatch):
    store = shutil.copytree(DATA / f"format-{name}.zarr", tmp_path / "out")
    before, flagged = stored_point(store), open_results(store)
    assert asks_for_resume(flagged)
    assert is_converged(flagged) == [False]

    monkeypatch.delattr(InProcess, "sweep")
    printed = json.loads(invoke("resume", store, "--workers", 0, "--json").stdout)
    after, checked = stored_point(store), open_results(store)
    assert after.status.pilots["annealed"] > 0
    assert (after.job, after.checkpoints, after.status.sweeps) == (before.job, before.checkpoints, 100)
    assert not asks_for_resume(checked)
    assert checked.to_dict()["points"] == printed["points"]
    np.testing.assert_array_equal(checked.series()["energy"], flagged.series()["energy"])


@pytest.mark.parametrize(
    ("keys", "counts"),
    [
        ({"size": [8, 8], "V": 1.0}, True),
        ({"size": [8, 8], "V": 3.0, "beta": 0.01}, True),
        ({"size": [8, 8], "V": 3.0}, False),
        ({"size": [4, 4], "V": 3.0, "disorder": 1.0, "disorder_seed": 1}, False),
        ({"size": [10, 8], "V": 1.0}, False),
    ],
    ids=["superfluid", "hot", "ising-like", "glassy", "large"],
)
def test_checks_without_annealing_count_only_where_no_chain_could_freeze(keys, counts):
    def migrated(checks):
        status = {"pilots": checks}
        entry = migrated_point({"status": status, "checkpoints": [{"status": status}]}, make_job(**keys))
        return [entry["status"]["pilots"], entry["checkpoints"][0]["status"]["pilots"]]

    old = {"sweeps": 100, "size": keys["size"], "findings": []}
    assert migrated(old) == [old if counts else {}] * 2
    assert migrated(old | {"annealed": 2}) == [old | {"annealed": 2}] * 2


def test_of_two_converged_points_of_format_7_the_ising_like_one_waits_for_resume(tmp_path):
    as_run = run_here(make_job("chain", [4], V=[1.0, 2.5], eta=1.0, beta=1.0, sweeps=1000), tmp_path)
    assert is_converged(as_run) == [True, True]
    header = files.read_group(tmp_path)
    for point in header["points"]:
        del point["status"]["pilots"]["annealed"]
    files.write_group(tmp_path, header | {"format_version": 7, "digest": files.digest_of(header["points"])})
    old = open_results(tmp_path)
    assert is_converged(old) == [True, False]
    assert repr(old.points[0]) == repr(as_run.points[0])
    assert "checking 1 of 2 points" in invoke("resume", tmp_path, "--workers", 0).stderr
    assert repr(open_results(tmp_path).points) == repr(as_run.points)


def test_a_run_that_ended_before_its_last_checks_is_flagged_until_it_is_resumed(tmp_path, monkeypatch):
    job = make_job("chain", [4], V=1.0, sweeps=100)
    run_here(job, tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(runner, "check_other_starts", lambda *arguments: None)
        patch.setattr(launch._Launch, "check_finished", lambda *arguments: None)
        run_here(job.replace({"run.sweeps": 200}), tmp_path)
    assert stored_point(tmp_path).status.pilots["sweeps"] == 100
    assert asks_for_resume(open_results(tmp_path))
    invoke("resume", tmp_path, "--workers", 0)
    assert stored_point(tmp_path).status.pilots["sweeps"] == 200
    assert not asks_for_resume(open_results(tmp_path))
