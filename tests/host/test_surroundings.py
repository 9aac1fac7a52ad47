"""The limits, the clock, the locks and the libraries that a process finds."""

import fcntl
import math
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
import types

import pytest

from pmwa_dask import InputError, RunError, open_results
from pmwa_dask._host import resources, slurm
from pmwa_dask._host.locks import Lock
from pmwa_dask._parallel import internals
from pmwa_dask._worldlines.kernels import cache, jit
from tests.support import assert_same_series, invoke, make_job, mock_commands, pmwa, run_here, slow_cases, write_job

GIB = 2**30


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job_7/step_0/task_1",
            {
                "memory.max": "max",
                "slurm/job_7/memory.max": GIB,
                "slurm/job_7/step_0/task_1/memory.max": "max",
                "slurm/job_8/memory.max": 1,
                "slurm/cpu.max": "250000 100000",
                "slurm/job_7/cpu.max": "max 100000",
            },
        ),
        (
            "5:memory:/slurm/job_7/step_0\n4:cpu,cpuacct:/slurm/job_7\n1:name=systemd:/user",
            {
                "memory/slurm/job_7/memory.limit_in_bytes": GIB,
                "memory/slurm/job_7/step_0/memory.limit_in_bytes": 2**63 - 4096,
                "cpu,cpuacct/slurm/cpu.cfs_quota_us": 250000,
                "cpu,cpuacct/slurm/cpu.cfs_period_us": 100000,
                "cpu,cpuacct/cpu.cfs_quota_us": -1,
                "cpu,cpuacct/cpu.cfs_period_us": 100000,
            },
        ),
    ],
    ids=["version-2", "version-1"],
)
def test_limits_are_found_in_nested_control_groups(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"self": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(resources, "CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    assert (resources.machine_memory(), resources.cores()) == (GIB, 3)


def test_the_limit_on_open_files_is_raised_for_a_while():
    before = _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1000, hard))
    try:
        with resources.many_open_files() as most:
            assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] == most > 1000
        assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] == 1000
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


def test_the_clock_counts_a_wait_but_not_a_suspension():
    """Two processes wait side by side, and one of them is suspended meanwhile."""
    script = (
        "import time\nfrom pmwa_dask._host import clock\nclock.TICK_SECONDS, clock.SHORTEST_SUSPENSION = 0.1, 1.0\n"
        "lag = time.monotonic() - clock.awake()\n"
        "print(flush=True); input(); print(time.monotonic() - clock.awake() - lag)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    waiting, suspended = processes = [subprocess.Popen([sys.executable, "-c", script], **pipes) for _ in range(2)]
    for process in processes:
        process.stdout.readline()
    suspended.send_signal(signal.SIGSTOP)
    time.sleep(1.5)
    suspended.send_signal(signal.SIGCONT)
    assert float(waiting.communicate(b"\n")[0]) < 0.5 < 1 < float(suspended.communicate(b"\n")[0])


@pytest.mark.parametrize(
    ("said", "left"),
    [("7 3:05", 166.5), ("9 1:00\n7 1-00:00:00", 86340), ("7 2:00:00", 7140), ("7 UNLIMITED", math.inf), ("", None)],
)
def test_without_an_end_time_in_the_future_squeue_is_asked(said, left, tmp_path, monkeypatch):
    mock_commands(tmp_path, monkeypatch, squeue=f"echo '{said}'")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    for end, doubt in ("", "squeue does not say when Slurm job 7 ends"), ("1000", "SLURM_JOB_END_TIME is in the past"):
        monkeypatch.setenv("SLURM_JOB_END_TIME", end)
        found, warning = slurm.seconds_left()
        assert (found, doubt in warning) == (left or math.inf, left is None)


def test_an_end_time_in_the_past_is_explained_and_stops_nothing(monkeypatch, capsys):
    monkeypatch.setenv("SLURM_JOB_END_TIME", "1000")
    assert run_here(make_job()).points[0].finished
    assert "SLURM_JOB_END_TIME is in the past" in capsys.readouterr().err


def test_the_lock_holds_where_flock_does_not(tmp_path, monkeypatch):
    """As between two nodes of GPFS."""
    script = "import pathlib, sys\nfrom pmwa_dask._host.locks import Lock\nLock(pathlib.Path(sys.argv[1]))"
    command = [sys.executable, "-c", script, tmp_path / "lock"]
    monkeypatch.setattr(fcntl, "flock", lambda *arguments: None)
    ours = Lock(tmp_path / "lock")
    assert b"BlockingIOError" in subprocess.run(command, capture_output=True).stderr
    ours.close()
    assert subprocess.run(command).returncode == 0


@slow_cases("nbc-100")
@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize(("ending", "size"), [("nbi", 0), ("nbc", 100)])
def test_a_damaged_kernel_is_compiled_again(ending, size, tmp_path):
    results = run_here(job := make_job(eta=0))  # which compiles that kernel
    folder = shutil.copytree(cache.CACHE_FOLDER, tmp_path / "cache" / cache.CACHE_FOLDER.name)
    damaged = list(folder.glob(f"*/measure.measure_hops*.{ending}"))
    for path in damaged:
        os.truncate(path, size)
    path = write_job(tmp_path / "job.toml", job)
    done = pmwa("run", path, "--workers", 0, cwd=tmp_path, env={"PMWA_CACHE_DIR": str(folder.parent)})
    assert done.returncode == 0, done.stderr
    assert max(path.stat().st_size for path in damaged if path.exists()) > size
    assert_same_series(open_results(tmp_path / "job.zarr"), results)


def test_processors_of_one_name_and_other_features_have_their_own_kernels(monkeypatch, tmp_path):
    monkeypatch.setenv("PMWA_CACHE_DIR", str(tmp_path))
    ours, features = cache._cache_folder(), cache.binding.get_host_cpu_features()
    features["imagined"] = True
    monkeypatch.setattr(cache.binding, "get_host_cpu_features", lambda: features)
    assert ours.name == cache.CACHE_FOLDER.name != cache._cache_folder().name


def test_a_private_part_that_is_gone_is_named_with_the_cure(monkeypatch):
    with pytest.raises(RunError, match=r"lacks state\.actors.*pip install distributed=="):
        internals.actors_of(object())
    monkeypatch.setattr(jit._Kernel, "targetdescr", types.SimpleNamespace(options=object()))
    with pytest.raises(RunError, match=r"lacks the option _nrt.*pip install numba=="):
        jit.inner(abs)


@pytest.mark.parametrize("url", ["s3://bucket/run.zarr", "simplecache::gs://bucket/run.zarr", "file:///run.zarr"])
def test_a_url_is_refused_as_a_store(url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write_job(tmp_path / "job.toml", job := make_job())
    for arguments in ("run", path, "-o", url), ("resume", url), ("run", path, "--start-from", url):
        assert f"{url}: is a URL" in invoke(*arguments, status=2).stderr
    for store in url, type(path)(url):
        with pytest.raises(InputError, match="is a URL"):
            run_here(job, store)
    assert os.listdir() == ["job.toml"]
