"""A store deletes what it wrote, and nothing else."""

import os
import shutil

import numpy as np
import pytest

from pmwa_dask import InputError, open_results
from pmwa_dask._store import files
from pmwa_dask._store.writer import Writer
from tests.support import DATA, invoke, make_job, run_here, stored_point, write_job

RING = [{"from": site, "to": (site + 1) % 18} for site in range(18)]
THEIRS = [
    "chapter.unfinished",
    "notes/zarr.json.0123abcd.unfinished",
    "checkpoints/my-backup/zarr.json",
    "checkpoints/my-backup/from-replica0-domain0/c.0",
    "checkpoints/recent-results.txt",
    "potential/mine.npy",
    "potential/values-old/c.0",
    "graphs/energy.png",
    "energy/fit.py",
    "thermalization/notes.txt",
    "thermalization/energy/c.txt",
    "magnetization",
]


def put(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)


def files_in(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


def test_resume_and_overwrite_delete_all_that_the_store_wrote_and_nothing_else(tmp_path):
    store, short = tmp_path / "out", {"sweeps": 2, "thermalization": 1}
    run_here(make_job("custom", [1], "open", sites=18, bonds=RING, potential=np.arange(18.0), **short), store)
    first = f"checkpoints/{stored_point(store).checkpoints[0].name}"
    theirs = [*THEIRS, f"{first}/README", f"{first}.bak/zarr.json"]
    drafts = ["zarr.json.0123abcd.unfinished", "energy/c.0.0.0.0123abcd.unfinished"]
    dead = ["checkpoints/000000009-0123abcd/bins/c.0", "checkpoints/recent-0-9", "checkpoints/probe-0123abcd"]
    put(store, [*theirs, *drafts, *dead])
    put(tmp_path, ["elsewhere/zarr.json"])
    (link := store / "checkpoints" / "000000007-0123abcd").symlink_to(tmp_path / "elsewhere")
    files.write_group(store / "thermalization", {"note": "mine"})

    invoke("resume", store, "--sweeps", 3, "--workers", 0)
    assert files_in(store) >= set(theirs)
    assert not files_in(store) & {*drafts, *dead}

    other = make_job("chain", [4], eta=0.0, **short)
    run_here(other, store, overwrite=True)
    run_here(other, tmp_path / "clean")
    (new,), (clean,) = (stored_point(path).checkpoints for path in (store, tmp_path / "clean"))
    groups = {"potential/zarr.json", "graphs/zarr.json"}  # they stay, with the user's files
    own = {name.replace(clean.name, new.name) for name in files_in(tmp_path / "clean")}
    assert files_in(store) == own | groups | set(theirs)
    assert [(store / name).read_text() for name in theirs] == theirs
    assert (link / "zarr.json").read_text() == "elsewhere/zarr.json"
    assert files.read_group(store / "thermalization") == {"note": "mine"}
    assert open_results(store).points[0].sweeps == 2


@pytest.mark.parametrize("name", ["1-scatter", "3-maps", "5", "6-recent", "6-tuned"])
def test_the_checkpoints_of_earlier_formats_count_as_its_own(name, tmp_path):
    store = shutil.copytree(DATA / f"format-{name}.zarr", tmp_path / "out")
    writer = Writer(store, overwrite=False)
    for each in writer._own.names_in("checkpoints"):
        writer._own.remove("checkpoints", each)
    writer.close()
    assert os.listdir(store / "checkpoints") == ["zarr.json"]


@pytest.mark.parametrize("name", ["chapter.unfinished", "checkpoints/model.unfinished", "checkpoints/attempts.json"])
def test_a_folder_with_a_file_of_the_user_is_no_store_to_overwrite(name, tmp_path):
    put(tmp_path / "out", [name])
    job = write_job(tmp_path / "job.toml", make_job())
    done = invoke("run", job, "-o", tmp_path / "out", "--overwrite", "--workers", 0, status=2)
    assert "not a pmwa store" in done.stderr
    assert files_in(tmp_path / "out") == {name}


def test_a_store_that_got_no_header_goes_but_for_the_files_of_the_user(tmp_path):
    for store, theirs in (tmp_path / "a", []), (tmp_path / "b", ["run.log"]):
        writer = Writer(store, overwrite=False)
        put(store, theirs)
        writer.close()
    assert [str(path.relative_to(tmp_path)) for path in sorted(tmp_path.rglob("*"))] == ["b", "b/run.log"]


def test_a_store_that_has_lost_its_header_is_not_taken_for_a_new_one(tmp_path):
    store = shutil.copytree(DATA / "format-7.zarr", tmp_path / "out")
    (store / "zarr.json").unlink()
    before = files_in(store)
    with pytest.raises(InputError, match=r"zarr\.json is missing"):
        run_here(make_job(), store, overwrite=True)
    assert files_in(store) == before
