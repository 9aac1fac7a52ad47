"""The cache of kernels only saves time: whatever its disk does, they run."""

import contextlib
import errno
import importlib.util
import os
import resource
import tempfile
import types

import pytest

from pmwa_dask._host.locks import Lock
from pmwa_dask._planning import warm_up
from pmwa_dask._updates import UPDATES
from pmwa_dask._worldlines.kernels import cache, jit

SOURCE = "from pmwa_dask._worldlines.kernels.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "cache").mkdir()
    for module in jit, warm_up:
        monkeypatch.setattr(module, "CACHE_FOLDER", folder)
    monkeypatch.setattr(cache, "_failures", [])
    return folder


@pytest.fixture
def load(folder, tmp_path):
    """A tiny kernel, as a new process would get it."""
    (source := tmp_path / "tiny.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("tiny", source)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return module.twice

    return load


def over_quota(*arguments, **options):
    raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))


def test_a_disk_that_takes_no_new_file_still_serves_its_kernels(load, folder, tmp_path, monkeypatch):
    assert (load()(2), cache.why_not_kept()) == (4, "")
    monkeypatch.setattr(tempfile, "TemporaryFile", over_quota)
    twice = load()
    assert (twice(2), len(twice.stats.cache_hits), cache.why_not_kept()) == (4, 1, "")
    assert twice(0.25) == 0.5
    assert all(words in cache.why_not_kept() for words in (os.strerror(errno.EDQUOT), "PMWA_CACHE_DIR"))
    assert [path.is_relative_to(folder) for path in tmp_path.rglob("*.nbc")] == [True]


def test_a_disk_that_fills_blocks_nobody_and_is_used_again_later(load, folder, monkeypatch):
    """Files can be made, such as the lock and the marker, but they take hardly a byte."""

    def run(*arguments):
        assert load()(2) == 4

    example = warm_up.Example(UPDATES[0], warm_up.Use.WHOLE)
    monkeypatch.setattr(warm_up, "_run", run)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, before[1]))
    try:
        with cache.turn_to_compile(folder, "twice", lambda: False):
            Lock(folder / "twice.lock").close()  # it raises if others would have to wait for this process
        warm_up.warm_up.__wrapped__(example)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert cache.why_not_kept()
    assert not warm_up.is_compiled(example)

    monkeypatch.setattr(cache, "_failures", [])
    warm_up.warm_up.__wrapped__(example)
    assert warm_up.is_compiled(example)
    assert ((twice := load())(2), len(twice.stats.cache_hits)) == (4, 1)


def test_a_shared_folder_is_read_and_never_written(load, folder, tmp_path, monkeypatch):
    load()(2)
    (folder / (example := warm_up.Example(UPDATES[0], warm_up.Use.WHOLE)).marker).touch()
    before = {path: path.stat().st_mtime_ns for path in (folder, *folder.rglob("*"))}
    (own := tmp_path / "own").mkdir()
    for module in jit, warm_up:
        monkeypatch.setattr(module, "SHARED_FOLDER", folder)
        monkeypatch.setattr(module, "CACHE_FOLDER", own)
    assert warm_up.is_compiled(example)
    assert ((twice := load())(2), len(twice.stats.cache_hits), list(own.iterdir())) == (4, 1, [])
    assert load()(0.25) == 0.5
    assert len(list(own.rglob("*.nbc"))) == 1
    assert {path: path.stat().st_mtime_ns for path in (folder, *folder.rglob("*"))} == before


def test_a_process_that_waits_for_its_turn_takes_the_kernel_that_another_has_compiled(load, folder, monkeypatch):
    def meanwhile(seconds):
        lock.close()
        load()(2)

    lock = Lock(folder / "tiny.twice.lock")
    monkeypatch.setattr(cache, "time", types.SimpleNamespace(sleep=meanwhile))
    assert ((twice := load())(2), len(twice.stats.cache_hits)) == (4, 1)


def test_a_kernel_that_cannot_be_read_is_compiled(load, folder):
    load()(2)
    (index,) = folder.glob("*/*.nbi")
    index.unlink()
    index.mkdir()
    assert load()(2) == 4


def test_a_damaged_index_takes_its_kernels_along(load, folder):
    load()(2)
    os.truncate(next(folder.glob("*/*.nbi")), 0)
    cache.drop_damaged(folder)
    assert not list(folder.glob("*/*"))


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_process_looks_for_damage_only_when_it_meets_some(ending, load, folder, monkeypatch):
    opened, is_whole = [], cache._is_whole
    monkeypatch.setattr(cache, "_is_whole", lambda path: opened.append(path) or is_whole(path))
    monkeypatch.setenv("PMWA_CACHE_DIR", str(cache.CACHE_FOLDER.parent))
    assert (cache._cache_folder(), load()(2), load()(2), opened) == (cache.CACHE_FOLDER, 4, 4, [])
    os.truncate(next(folder.glob(f"*/*.{ending}")), 30)
    assert (load()(2), len(opened)) == (4, 2)
    assert ((twice := load())(2), len(twice.stats.cache_hits)) == (4, 1)


def test_a_worker_asks_ever_more_rarely_for_its_turn_to_compile(folder, monkeypatch):
    pauses = []
    monkeypatch.setattr(cache, "awake", lambda: sum(pauses))
    monkeypatch.setattr(cache, "time", types.SimpleNamespace(sleep=pauses.append))
    with contextlib.closing(Lock(folder / "twice.lock")), cache.turn_to_compile(folder, "twice", lambda: False):
        assert sum(pauses) >= cache.LONGEST_TURN
    assert len(pauses) < 50
