"""Kill or freeze runs at random moments, resume them, and demand the undisturbed results bit for bit.

A worker is killed or frozen for good. The whole job is killed, or frozen for longer than a worker may be silent and
then thawed, which must cost it no sweep. With `clusters`, half of the faults of workers come in the middle of a merge.

python -m benchmarks.fault_campaign [--faults N] [--update NAME ...]
"""

from __future__ import annotations

import argparse
import collections
import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import psutil
import xarray

import pmwa_dask
from benchmarks import fault_in_merge
from pmwa_dask._store.header import read_header

PMWA = (sys.executable, "-m", "pmwa_dask")
JOB = """
model = {{kind = "bosons", t = 1, V = {V}, mu = {mu}}}
lattice = {{kind = "square", size = [12, 12]}}
run = {{beta = 4, eta = {eta}, sweeps = 400, seed = {seed}, update = "{update}"{winding}}}
parallel = {{domains = {domains}, tiles = {tiles}, replicas = {replicas}}}
measure = {{arrays = ["density_map"], every = 5}}
"""
DIVIDED = {"V": 3, "mu": 1.2, "eta": 0.2, "domains": [2, 1, 2], "tiles": [1, 2, 1], "replicas": 1}
KEYS = {
    "strings": DIVIDED,
    "strings at eta = 0": DIVIDED | {"eta": 0, "domains": [2, 1, 1]},
    "scatter": DIVIDED,
    "wormless": DIVIDED,
    "clusters": DIVIDED | {"V": 2, "mu": 4},
    "clusters at eta = 0": DIVIDED | {"V": 2, "mu": 4, "eta": 0, "domains": [3, 1, 1], "replicas": 3},
}
FAULTS = ("job killed", "worker killed", "job frozen", "worker frozen")
SILENCE = 4  # seconds, in place of the usual 30
PATIENCE = 240


def assert_undisturbed(job: Path, store: Path) -> None:
    """That the store holds just what the job gives in one process and one go."""
    calm = store.with_name(f"calm-{store.name}")
    subprocess.run([*PMWA, "run", job, "-o", calm, "--workers", "0"], check=True, capture_output=True)
    for group in (None, "thermalization"):
        ours, theirs = (xarray.open_zarr(path, group=group, consolidated=False) for path in (store, calm))
        assert ours.sizes["sweep"]
        xarray.testing.assert_equal(ours, theirs)
    xarray.testing.assert_equal(*(pmwa_dask.open_results(path).arrays() for path in (store, calm)))


def workers_of(process: subprocess.Popen[str]) -> list[psutil.Process]:
    found = []
    with contextlib.suppress(psutil.NoSuchProcess):
        for child in psutil.Process(process.pid).children():
            if "spawn_main" in " ".join(child.cmdline()) and child.status() != psutil.STATUS_STOPPED:
                found.append(child)
    return found


def _folders(store: Path) -> tuple[set[str], set[str]]:
    """The checkpoints that are committed, and those that are not."""
    try:
        there = {path.name for path in (store / "checkpoints").iterdir() if path.is_dir()}
        committed = {checkpoint.name for point in read_header(store).points for checkpoint in point.checkpoints}
    except (pmwa_dask.InputError, OSError):
        return set(), set()
    return committed, {name for name in there - committed if name > max(committed, default="")}


def _await_moment(process: subprocess.Popen[str], store: Path, chance: random.Random) -> None:
    """Any time at all; or while a worker starts; or while a checkpoint is written; or some time after one."""
    moment, before = chance.choice(["any", "starting", *["writing", "after"] * 3]), _folders(store)
    if moment == "starting":
        known, until = set(workers_of(process)), time.monotonic() + 3
        while set(workers_of(process)) <= known and time.monotonic() < until:
            time.sleep(0.01)
        return
    deadline = time.monotonic() + PATIENCE
    watched = int(moment == "writing")
    while moment != "any" and process.poll() is None and not _folders(store)[watched] - before[watched]:
        if time.monotonic() > deadline:
            raise TimeoutError(f"the run on {store} hangs")
        time.sleep(0.001)
    time.sleep(chance.uniform(0, {"any": 6.0, "writing": 0.05, "after": 0.7}[moment]))


def _strike_in_merge(order: Path, number: int) -> bool:
    """Returns whether a worker has taken the order."""
    order.with_suffix(".new").write_text(str(int(number)))
    order.with_suffix(".new").rename(order)
    until = time.monotonic() + SILENCE
    while order.exists() and time.monotonic() < until:
        time.sleep(0.01)
    try:
        order.unlink()
    except FileNotFoundError:
        return True
    return False


def _strike(
    process: subprocess.Popen[str], chance: random.Random, order: Path | None, tally: collections.Counter[str]
) -> str:
    victims = workers_of(process)
    (fault,) = chance.choices(FAULTS, [3, 4, 1, 2] if victims else [3, 0, 1, 0])
    number = signal.SIGKILL if fault.endswith("killed") else signal.SIGSTOP
    with contextlib.suppress(psutil.NoSuchProcess, ProcessLookupError):
        if fault.startswith("worker") and order and chance.random() < 0.5 and _strike_in_merge(order, number):
            tally["inside a merge"] += 1
        elif fault.startswith("worker"):
            chance.choice(victims).send_signal(number)
        else:
            os.killpg(process.pid, number)
    if fault == "job frozen":
        time.sleep(SILENCE + 2)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGCONT)
    return fault


def _finish(job: Path, store: Path, chance: random.Random, tally: collections.Counter[str], faults: int) -> None:
    """Start the same command, on any number of workers, until it ends by itself."""
    environment = os.environ | {"PMWA_PATIENCE": str(SILENCE)}
    order = store.with_suffix(".fault") if pmwa_dask.Job(job)._update.crosses_walls else None
    if order:
        preload = {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([fault_in_merge.__file__])}
        environment |= preload | {fault_in_merge.ORDER: str(order)}
    while True:
        command = [*PMWA, "run", job, "-o", store, "--checkpoint-every", "200ms"]
        command += ["--workers", str(chance.choice([0, 1, 2, 2, 2]))]
        struck: list[str] = []
        with (
            tempfile.TemporaryFile("w+") as log,
            subprocess.Popen(command, stdout=log, stderr=log, env=environment, start_new_session=True) as process,
        ):
            try:
                while "job killed" not in struck and sum(tally[fault] for fault in FAULTS) < faults:
                    _await_moment(process, store, chance)
                    inside = bool(_folders(store)[1])
                    if process.poll() is not None:
                        break
                    struck.append(_strike(process, chance, order, tally))
                    tally[struck[-1]] += 1
                    if inside:
                        tally["inside a checkpoint write"] += 1
                status = process.wait(PATIENCE)
            except (TimeoutError, subprocess.TimeoutExpired):
                status = None
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            log.seek(0)
            said = log.read()
        is_needless = "has not answered" in said and "worker frozen" not in struck
        if status not in (0, -signal.SIGKILL) or is_needless:
            raise AssertionError(f"exit status {status} after {struck}:\n{said}")
        if status == 0:
            return


def job_text(update: str, seed: int) -> str:
    keys = KEYS[update]
    winding = ', winding = "zero"' if update == "strings at eta = 0" else ""
    return JOB.format(seed=seed, update=update.split()[0], winding=winding, **keys)


def campaign(update: str, faults: int, seed: int, folder: Path) -> collections.Counter[str]:
    chance, tally = random.Random(f"{update} {seed}"), collections.Counter[str]()
    while sum(tally[fault] for fault in FAULTS) < faults:
        number = tally["runs compared"]
        job, store = (folder / f"{update}-{number}{ending}" for ending in (".toml", ".zarr"))
        job.write_text(job_text(update, number))
        _finish(job, store, chance, tally, faults)
        assert_undisturbed(job, store)
        tally["runs compared"] += 1
    return tally


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=50, help="for each update")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--update", nargs="+", default=list(KEYS), choices=list(KEYS))
    given = parser.parse_args(argv)
    for update in given.update:
        with tempfile.TemporaryDirectory() as folder:
            print(update, dict(campaign(update, given.faults, given.seed, Path(folder))), "all equal", flush=True)


if __name__ == "__main__":
    main()
