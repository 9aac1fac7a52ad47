"""Kill runs with SIGKILL at random moments, resume them, and demand the undisturbed series bit for bit.

python -m benchmarks.fault_campaign --kills 60
"""

from __future__ import annotations

import argparse
import collections
import contextlib
import io
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import xarray

import pmwa_dask
from pmwa_dask._store.header import read_header

JOB = """
model = {{kind = "bosons", t = 1, V = 3, mu = 1.2}}
lattice = {{kind = "square", size = [12, 12]}}
run = {{beta = 4, eta = 0.2, sweeps = 400, seed = {seed}, update = "{update}"}}
parallel = {{domains = [2, 1, 2], tiles = [1, 2, 1], replicas = 1}}
"""
PATIENCE = 240


def workers_of(process: subprocess.Popen[str]) -> list[psutil.Process]:
    found = []
    with contextlib.suppress(psutil.NoSuchProcess):
        for child in psutil.Process(process.pid).children():
            if "spawn_main" in " ".join(child.cmdline()):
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


def _finish(job: Path, store: Path, chance: random.Random, tally: collections.Counter[str], kills: int) -> None:
    """Start the same command, on any number of workers, until it ends by itself."""
    while True:
        workers = chance.choice([0, 1, 2, 2, 2])
        command = [sys.executable, "-m", "pmwa_dask", "run", str(job), "-o", str(store), "--workers", str(workers)]
        command += ["--checkpoint-every", "200ms"]
        with (
            tempfile.TemporaryFile("w+") as log,
            subprocess.Popen(command, stdout=log, stderr=log, text=True, start_new_session=True) as process,
        ):
            try:
                while process.poll() is None and tally["job"] + tally["worker"] < kills:
                    _await_moment(process, store, chance)
                    victims, inside = workers_of(process), bool(_folders(store)[1])
                    if process.poll() is not None:
                        break
                    tally["inside a checkpoint write"] += inside
                    if victims and chance.random() < 0.6:
                        with contextlib.suppress(psutil.NoSuchProcess):
                            chance.choice(victims).kill()
                        tally["worker"] += 1
                    else:
                        os.killpg(process.pid, signal.SIGKILL)
                        tally["job"] += 1
                        break
                status = process.wait(PATIENCE)
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            log.seek(0)
            if status == 0:
                return
            if status != -signal.SIGKILL:
                raise AssertionError(f"exit status {status}:\n{log.read()}")


def campaign(update: str, kills: int, seed: int, folder: Path) -> collections.Counter[str]:
    chance, tally = random.Random(f"{update} {seed}"), collections.Counter[str]()
    while tally["job"] + tally["worker"] < kills:
        number = tally["runs compared"]
        job, store, calm = (folder / f"{update}-{number}{ending}" for ending in (".toml", ".zarr", "-calm.zarr"))
        job.write_text(JOB.format(seed=number, update=update))
        _finish(job, store, chance, tally, kills)
        with contextlib.redirect_stderr(io.StringIO()):  # the runs are too short to converge
            pmwa_dask.run(job, calm, workers=0, progress=False)
        for group in (None, "thermalization"):
            ours, theirs = (xarray.open_zarr(path, group=group, consolidated=False) for path in (store, calm))
            xarray.testing.assert_equal(ours, theirs)
        tally["runs compared"] += 1
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=60, help="for each update")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--update", nargs="+", default=["strings", "scatter"])
    given = parser.parse_args()
    for update in given.update:
        with tempfile.TemporaryDirectory() as folder:
            print(update, dict(campaign(update, given.kills, given.seed, Path(folder))), "all equal", flush=True)


if __name__ == "__main__":
    main()
