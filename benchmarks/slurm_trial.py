"""The shipped examples under a real Slurm, with faults. Each result must equal the run in one process, bit for bit.

It starts the cluster of `slurm_cluster` in a network namespace of its own, and also needs dask-jobqueue. With
`--nodes 2`, each job is spread over two nodes with a delay between them.

python -m benchmarks.slurm_trial [--only WORD ...] [--nodes N] [--at-once N] [--keep FOLDER]
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

from benchmarks.fault_campaign import assert_undisturbed
from benchmarks.nodes import INTERFACE, command, enter_namespace, network, until
from benchmarks.slurm_cluster import PROGRAMS, Job, slurm
from pmwa_dask import InputError
from pmwa_dask._store.header import StoredPoint, read_header

EXAMPLES = Path(__file__).parents[1] / "examples"
JOB = """
model = {{kind = "bosons", t = 1, V = 3, mu = 1.2}}
lattice = {{kind = "square", size = [8, 6]}}
run = {{beta = 2, eta = 0.3, sweeps = {sweeps}, thermalization = 10, seed = 1}}
parallel = {{domains = [3, 1, 1], replicas = 1}}
"""
RANKS = {"scheduler": 0, "client": 1, "worker": 2, "last worker": 3}
ENDLESS = 10**7
FREED_SECONDS = 60
SUSPENSION_SECONDS = 360
PLANNED_WORKERS = (1, 3)
DELAY = 1e-3  # seconds from node to node


def _interface() -> str:
    return INTERFACE if INTERFACE in psutil.net_if_addrs() else "lo"


class Trial:
    """A run in a folder of its own. It is endless until `shorten` gives it an end."""

    def __init__(self, folder: Path, sweeps: int = ENDLESS) -> None:
        folder.mkdir()
        self.folder, self.store = folder, folder / "job.zarr"
        self._write_job(sweeps)

    def _write_job(self, sweeps: int) -> None:
        (self.folder / "next.toml").write_text(JOB.format(sweeps=sweeps))
        (self.folder / "next.toml").replace(self.folder / "job.toml")

    def submit(self, *options: object, minutes: int = 30) -> Job:
        nodes = len(command("sinfo", "--noheader", "--Node").splitlines())
        spread = "--nodes", nodes, "--ntasks", len(RANKS), "--ntasks-per-node", math.ceil(len(RANKS) / nodes)
        script = (*spread, "--time", minutes, EXAMPLES / "slurm.sh")
        return Job(self.folder, *script, "job.toml", "--interface", _interface(), *options)

    def point(self) -> StoredPoint | None:
        with contextlib.suppress(InputError):
            return read_header(self.store).points[0]
        return None

    def saved(self) -> int:
        """The measured sweeps in the last checkpoint."""
        return point.checkpoints[0].status.sweeps if (point := self.point()) and point.checkpoints else 0

    def shorten(self) -> None:
        """Let the next start be the last."""
        self._write_job((point.status.sweeps if (point := self.point()) else 0) + 200)

    @property
    def log(self) -> str:
        return path.read_text() if (path := self.folder / "log").exists() else ""

    def expect(self, job: Job, state: str, restarts: int) -> None:
        until(job.has_ended, "the job's end", 900)
        assert (job["JobState"], int(job["Restarts"])) == (state, restarts), (job["JobState"], job["Restarts"])
        assert "Traceback" not in self.log
        if state == "COMPLETED":
            assert_undisturbed(self.folder / "job.toml", self.store)


def requeues(folder: Path) -> str:
    trial, saved = Trial(folder), []
    job = trial.submit("--overwrite", minutes=1)
    for restarts in 1, 2, 3:
        until(lambda restarts=restarts: int(job["Restarts"]) == restarts, "a requeue")
        saved.append(trial.saved())
    trial.shorten()
    trial.expect(job, "COMPLETED", 3)
    assert 0 < saved[0] < saved[1] < saved[2], saved
    return f"checkpoints after {saved} sweeps"


def fault(rank: int, number: signal.Signals, is_early: bool, folder: Path) -> str:
    trial = Trial(folder)
    job = trial.submit("--checkpoint-every", "2s")
    until((lambda: len(job.ranks()) == len(RANKS)) if is_early else trial.saved, "the moment")
    job.ranks()[rank].send_signal(number)
    began = time.monotonic()
    assert is_early == (trial.point() is None)
    until(lambda: job["JobState"] != "RUNNING", "the allocation's end")
    seconds = time.monotonic() - began
    trial.shorten()
    trial.expect(job, "COMPLETED", 1)
    assert seconds < FREED_SECONDS, seconds
    assert is_early != ("continuing from the checkpoint" in trial.log)
    return f"allocation free after {seconds:.0f} s"


def suspension(folder: Path) -> str:
    """It lasts longer than the job's time limit and Dask's own patience, and must cost no sweep."""
    trial = Trial(folder, sweeps=3000)
    job = trial.submit(minutes=5)
    until(lambda: (point := trial.point()) and point.status.total, "a sweep")
    command("scontrol", "suspend", job.number)
    time.sleep(SUSPENSION_SECONDS)
    assert {rank.status() for rank in job.ranks().values()} == {"stopped"}
    assert not trial.saved()
    command("scontrol", "resume", job.number)
    trial.expect(job, "COMPLETED", 0)
    assert "checkpoint" not in trial.log
    return f"went on after {SUSPENSION_SECONDS} s"


def expiring_workers(folder: Path) -> str:
    trial = Trial(folder)
    queue = "--jobs", "1", "--workers-per-job", "2", "--memory", "2GB", "--walltime", "00:01:00"
    words = [sys.executable, EXAMPLES / "jobqueue.py", "job.toml", "job.zarr", *queue, "--interface", _interface()]
    with open(folder / "log", "w") as log, subprocess.Popen(words, cwd=folder, stdout=log, stderr=log) as process:
        try:
            first = until(trial.saved, "a checkpoint before the workers' end")
            second = until(lambda: (saved := trial.saved()) > first and saved, "one on new workers")
            until(lambda: trial.log.count("going back to the last checkpoint") == 2, "their end")
            trial.shorten()
            assert process.wait(400) == 0
        finally:
            process.kill()
    assert "Traceback" not in trial.log
    assert_undisturbed(folder / "job.toml", trial.store)
    return f"checkpoints after {first} and {second} sweeps"


def no_progress(folder: Path) -> str:
    """A worker is killed at every start, as for a lack of memory."""
    trial = Trial(folder)
    job = trial.submit()
    for starts in 1, 2, 3:
        until(lambda starts=starts: trial.log.count("on 2 workers") == starts, "a start")
        job.ranks()[RANKS["worker"]].kill()
    trial.expect(job, "FAILED", 3)
    assert "without adding a checkpoint" in trial.log
    return f"gave up with status {job['ExitCode']}"


def cancelled(folder: Path) -> str:
    trial = Trial(folder)
    job = trial.submit()
    until(lambda: (point := trial.point()) and point.status.sweeps, "a sweep")
    command("scancel", job.number)
    until(trial.saved, "a checkpoint", 60)
    time.sleep(10)
    trial.expect(job, "CANCELLED", 0)
    return "saved, and not requeued"


def array(folder: Path) -> str:
    """Its last task, which has the array's own number, is stopped after the first was cancelled."""
    trial = Trial(folder)
    script = (EXAMPLES / "slurm.sh").read_text().replace('"$@"', '"$@" -o "task-$SLURM_ARRAY_TASK_ID.zarr"')
    (folder / "array.sh").write_text(script)
    options = "job.toml", "--interface", _interface(), "--checkpoint-every", "2s"
    number = Job(folder, "--array", "0-2", "--ntasks", 3, "array.sh", *options).number
    tasks = [f"{number}_{task}" for task in range(3)]

    def states() -> list[list[str]]:
        fields = "--noheader", "--states", "all", "--Format", "State,RestartCnt"
        return [command("squeue", *fields, "--jobs", task).split() for task in tasks]

    until(lambda: len(list(folder.glob("task-*.zarr/zarr.json"))) == len(tasks), "all tasks to sweep")
    command("scancel", tasks[0])
    until(lambda: states()[0][0] == "CANCELLED", "the first task's end")
    for stopped, middle in (2, "0"), (1, "1"):
        command("scancel", "--signal", "USR1", tasks[stopped])
        until(lambda stopped=stopped: states()[stopped] == ["RUNNING", "1"], "a requeue")
        assert states() == [["CANCELLED", "0"], ["RUNNING", middle], ["RUNNING", "1"]], states()
    command("scancel", number)
    assert "Traceback" not in trial.log
    return "each requeue touched its own task alone"


def bad_input(folder: Path) -> str:
    trial = Trial(folder)
    trial.expect(job := trial.submit("--set", "run.beta=-1"), "FAILED", 0)
    assert (job["ExitCode"], trial.log.count("run.beta")) == ("2:0", 1)
    trial.expect(job := Job(folder, "--ntasks", 3, "--wrap", "srun pmwa run job.toml --mpi"), "FAILED", 0)
    assert (job["ExitCode"], "srun --mpi=pmi2" in trial.log) == ("2:0", True)
    return "status 2 and no requeue, for a bad key and for srun without --mpi="


def planned(folder: Path) -> str:
    for workers in PLANNED_WORKERS:
        trial = Trial(folder.with_name(f"{folder.name}-{workers}"), sweeps=300)
        command("pmwa", "plan", "job.toml", "--workers", workers, "--slurm", "job.sh", "--no-trial", cwd=trial.folder)
        options = ["--interface", _interface()] if workers > 1 else []
        trial.expect(Job(trial.folder, "job.sh", *options), "COMPLETED", 0)
    return f"ran with {' and '.join(map(str, PLANNED_WORKERS))} workers"


TRIALS: dict[str, Callable[[Path], str]] = {
    "suspension": suspension,
    "three requeues": requeues,
    "dask-jobqueue workers that expire": expiring_workers,
    **{
        f"{name} {verb} {'before the start' if is_early else 'mid-run'}": functools.partial(fault, rank, how, is_early)
        for verb, how, is_early in (
            ("killed", signal.SIGKILL, True),
            ("killed", signal.SIGKILL, False),
            ("frozen", signal.SIGSTOP, False),
        )
        for name, rank in RANKS.items()
        if name != "last worker" or verb == "frozen"
    },
    "no progress": no_progress,
    "cancelled": cancelled,
    "job array": array,
    "bad input": bad_input,
    "script from pmwa plan": planned,
}
ALONE = {"worker frozen before the start": functools.partial(fault, RANKS["worker"], signal.SIGSTOP, True)}
"""The wait for a rank to start is longer on a busy machine."""


def _passes(folder: Path, name: str) -> bool:
    try:
        print(f"{name}: {(TRIALS | ALONE)[name](folder / name.replace(' ', '-'))}", flush=True)
    except Exception:
        print(f"{name}: FAILED\n{traceback.format_exc()}", flush=True)
        return False
    return True


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="the trials with one of these words in their names")
    parser.add_argument("--nodes", type=int, default=0, help="beside the one that submits; by default that is all")
    parser.add_argument("--at-once", type=int, default=3, help="a trial mostly waits")
    parser.add_argument("--keep", type=Path, help="a new folder for the logs and stores")
    asked = parser.parse_args(argv)
    enter_namespace(*PROGRAMS)
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryDirectory() as scratch, network(asked.nodes, DELAY) as net:
        os.environ.update(UCX_TLS="self,sm", FI_PROVIDER="tcp", FI_TCP_IFACE=_interface())
        if asked.nodes:  # between nodes, the addresses of UCX are too long for the PMI-2 of Slurm 22.05
            os.environ.update(MPIR_CVAR_CH4_NETMOD="ofi", SLURM_DISTRIBUTION="cyclic")
        folder = Path(asked.keep or scratch).absolute()
        with slurm(folder / "slurm", net), ThreadPoolExecutor(asked.at_once) as pool:
            print(command("sinfo", "--version"), end="")
            command("pmwa", "run", "job.toml", "--workers", 0, cwd=Trial(folder / "compiling", sweeps=100).folder)
            passed: list[bool] = []
            for trials in TRIALS, ALONE:
                names = [name for name in trials if any(word in name for word in asked.only)]
                passed += pool.map(functools.partial(_passes, folder), names)
        if asked.nodes:
            print(f"{net.traffic().bytes / 1e6:.0f} MB have passed between the nodes")
    print(f"{sum(passed)} of {len(passed)} trials passed")
    sys.exit(not (passed and all(passed)))


if __name__ == "__main__":
    main()
