"""Real MPI jobs on this machine, launched by the `mpich` wheel or by the launcher in $PMWA_TEST_MPIEXEC."""

import contextlib
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from pmwa_dask import InputError, open_results
from pmwa_dask._parallel.ranks import Rank, check_ranks, choose_interface
from tests.support import (
    ENDLESS,
    assert_resumes_exactly,
    assert_same_series,
    make_job,
    pmwa,
    run_here,
    slow_cases,
    start_pmwa,
    wait_for_point,
    write_job,
)

# The wheel's default launcher, Hydra, always listens on every interface; this one needs no network.
_WHEEL = shlex.quote(str(Path(sys.executable).parent / "mpiexec.gforker"))
MPIEXEC = shlex.split(os.environ.get("PMWA_TEST_MPIEXEC", _WHEEL))


@pytest.fixture(autouse=True)
def on_loopback(monkeypatch, tmp_path, compiled):
    monkeypatch.chdir(tmp_path)
    for name, value in {"UCX_TLS": "self,sm", "FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo"}.items():
        monkeypatch.setenv(name, value)
    write_job(tmp_path / "job.toml", ENDLESS)


def ranks(count):
    return [*MPIEXEC, "-n", str(count)]


@slow_cases("scatter-3")
@pytest.mark.parametrize(("update", "workers"), [("strings", 2), ("scatter", 3)])
def test_mpi_gives_the_same_bits_and_continues_any_store(update, workers):
    job = make_job(update=update, domains=[2, 1, 2], replicas=2, sweeps=12, thermalization=3)
    run_here(job.replace({"run.sweeps": 5}), "job.zarr")
    done = pmwa("run", write_job(Path("job.toml"), job), "--mpi", "--interface", "lo", launcher=ranks(workers + 2))
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("order_parameter") == 1
    assert f"on {workers} workers" in done.stderr
    assert "Traceback" not in done.stderr
    assert_same_series(open_results("job.zarr"), run_here(job))


@slow_cases("3-arguments2-not on every rank", "3-arguments1-not a pmwa store", "2-arguments3-at least 3 ranks")
@pytest.mark.parametrize(
    ("count", "arguments", "message"),
    [
        (3, ["--set", "run.beta=-1"], "run.beta: must be positive"),
        (3, ["-o", "job.toml"], "not a pmwa store"),
        (3, ["--interface", "absent0"], "not on every rank"),
        (2, [], "at least 3 ranks"),
        (1, [], "at least 3 ranks"),
    ],
)
def test_bad_input_is_reported_once_with_status_2(count, arguments, message):
    done = pmwa("run", "job.toml", "--mpi", "--interface", "lo", *arguments, launcher=ranks(count))
    assert (done.returncode, done.stderr.count(message)) == (2, 1), done.stderr
    assert "Traceback" not in done.stderr


def test_ranks_without_the_flag_do_not_fight_over_a_store():
    done = pmwa("run", "job.toml", "--overwrite", launcher=ranks(2))
    assert (done.returncode, "add --mpi" in done.stderr) == (2, True)
    assert os.listdir() == ["job.toml"]


@slow_cases(
    "distributed:Scheduler.start_unsafe", "pmwa_dask._sweep.domain:Domain.take_sums", "distributed:Client.submit"
)
@pytest.mark.parametrize(
    "victim",
    [
        "distributed:Scheduler.start_unsafe",
        "distributed:Worker.start_unsafe",
        "distributed:Client.submit",
        "pmwa_dask._sweep.domain:Domain.take_sums",
    ],
)
def test_an_exception_on_any_rank_ends_the_job_with_status_1(victim):
    module, attribute = victim.split(":")
    Path("broken.py").write_text(
        f"import {module}\nfrom pmwa_dask._cli.main import main\n"
        f"def fail(*arguments, **options): raise ZeroDivisionError('on purpose')\n{module}.{attribute} = fail\nmain()"
    )
    command = [*ranks(3), sys.executable, "broken.py", "run", "job.toml", "--mpi", "--interface", "lo"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert (done.returncode, "on purpose" in done.stderr) == (1, True), done.stderr


@slow_cases("10")
@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGKILL])
def test_a_signalled_job_ends_and_resumes(number):
    store = Path("job.zarr")
    launcher = ["sh", "-c", 'ulimit -Sn 256; exec "$@"', "sh", *ranks(3)]
    with start_pmwa(
        "run", "job.toml", "--mpi", "--interface", "lo", "--checkpoint-every", "100ms", launcher=launcher
    ) as process:
        try:
            wait_for_point(store, process, lambda point: point.checkpoints)
            python = [
                member for member in psutil.Process(process.pid).children(recursive=True) if "python" in member.name()
            ]
            assert len(python) == 3
            assert all(len(set(member.rlimit(psutil.RLIMIT_NOFILE))) == 1 for member in python)
            listening = [
                c for member in python for c in member.net_connections("inet") if c.status == psutil.CONN_LISTEN
            ]
            assert {found.laddr.ip for found in listening} == {"127.0.0.1"}
            for member in python if number == signal.SIGUSR1 else python[-1:]:
                member.send_signal(number)
            _, log = process.communicate(timeout=120)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    if number == signal.SIGUSR1:  # after a kill, the status is the launcher's choice
        assert process.returncode == 75, log
    assert not psutil.wait_procs(python, timeout=10)[1]
    assert_resumes_exactly(store)


@slow_cases("1-mid-run", "0-forming", "0-mid-run", "1-forming", "2-forming", "3-mid-run")
@pytest.mark.parametrize(
    ("rank", "moment"),
    [(0, "mid-run"), (1, "mid-run"), (2, "mid-run"), (3, "mid-run"), (0, "forming"), (1, "forming"), (2, "forming")],
)
def test_a_frozen_rank_ends_the_job_with_status_75(rank, moment, monkeypatch):
    """To the other ranks, it is as one that was killed under a launcher which lets them live."""
    monkeypatch.setenv("PMWA_PATIENCE", "4")
    when = {"forming": "True", "mid-run": "glob.glob('job.zarr/checkpoints/0*/zarr.json')"}[moment]
    Path("freezing.py").write_text(
        "import glob, os, signal, threading, time\nfrom pmwa_dask._cli.main import main\n"
        "from pmwa_dask._parallel.mpi import World\ninitialize = World._initialize\n"
        f"def freeze():\n    while not {when}: time.sleep(0.1)\n"
        "    with open('frozen', 'w') as file: file.write(str(os.getpid()))\n"
        "    os.kill(os.getpid(), signal.SIGSTOP)\n"
        f"def begin(self, *given):\n    if self._comm.rank == {rank}: threading.Thread(target=freeze).start()\n"
        "    initialize(self, *given)\nWorld._initialize = begin\nmain()"
    )
    command = [*ranks(4), sys.executable, "freezing.py", "run", "job.toml", "--mpi", "--interface", "lo"]
    done = subprocess.run([*command, "--checkpoint-every", "100ms"], capture_output=True, text=True, timeout=200)
    with contextlib.suppress(ProcessLookupError):  # the launcher may leave it behind
        os.kill(int(Path("frozen").read_text()), signal.SIGKILL)
    fault = "has not formed" if moment == "forming" else "has not answered"
    assert (done.returncode, fault in done.stderr, "Traceback" in done.stderr) == (75, True, False), done.stderr


def test_ranks_that_cannot_form_a_cluster_are_told_why(monkeypatch):
    rank = Rank("node", {}, 1e9, open_files=1024)
    check_ranks([rank] * 200)
    with pytest.raises(InputError, match="open files"):
        check_ranks([rank] * 300)
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "34")
    with pytest.raises(InputError, match="srun --mpi=pmi2"):
        check_ranks([rank])


def test_the_interface_is_chosen_only_when_the_choice_is_plain():
    def host(number, *names):
        return Rank(f"node{number}", {"lo": "127.0.0.1"} | dict.fromkeys(names, f"192.0.2.{number}"), 1e9, 1024)

    assert choose_interface(None, [host(1, "eth0")] * 3) == "lo"
    assert choose_interface(None, [host(1, "eth0", "docker0"), host(2, "eth0")]) == "eth0"
    assert choose_interface(None, [host(1, "eth0", "ib0"), host(2, "eth0", "ib0")]) == "ib0"
    with pytest.raises(InputError, match="they share eth0, eth1"):
        choose_interface(None, [host(1, "eth0", "eth1"), host(2, "eth0", "eth1")])


@pytest.mark.slow
def test_a_time_limit_that_passes_during_start_up_exits_75():
    done = pmwa("run", "job.toml", "--mpi", "--interface", "lo", "--time-limit", "1ms", launcher=ranks(5))
    assert (done.returncode, "the time limit" in done.stderr) == (75, True), done.stderr
