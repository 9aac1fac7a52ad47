"""Run the `pmwa` command on two workers, as a user would, and watch its memory.

python -m benchmarks.watched JOB STORE
"""

from __future__ import annotations

import argparse
import contextlib
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import tomli_w

from benchmarks.common import POINT
from pmwa_dask import Job, Results, open_results
from pmwa_dask._planning.memory import memory_at_most
from pmwa_dask._planning.plan import make_plan
from pmwa_dask._planning.trial import tried

WORKERS = 2
MOST_BYTES = 16 * 2**30


class Watched(NamedTuple):
    """The resident bytes at their peak, and what `pmwa plan` said beforehand."""

    results: Results
    peak: int
    client_peak: int
    planned_bytes: float
    planned_seconds: float
    volume: float

    @property
    def sweep_seconds(self) -> float:
        return self.results.points[0].seconds / self.results.points[0].sweeps

    def __str__(self) -> str:
        return (
            f"{self.peak / 2**30:.2f} GiB in all (plan: {self.planned_bytes / self.peak:.2f} of that), "
            f"{self.peak / self.volume:.1f} bytes for each site and unit time, "
            f"client {self.client_peak / 2**30:.2f} GiB, {self.sweep_seconds:.3g} s a sweep "
            f"(plan: {self.planned_seconds / self.sweep_seconds:.2f} of that)"
        )


def watch(store: Path, changes: dict[str, Any], job: Job = POINT) -> Watched:
    """It ends the run if that takes more than MOST_BYTES."""
    sections = job.replace(changes).to_dict()
    del sections["parallel"]
    store.with_suffix(".toml").write_text(tomli_w.dumps(sections))
    plan = tried(make_plan(Job(sections), WORKERS))
    command = ["-m", "pmwa_dask", "run", store.with_suffix(".toml"), "-o", store, "--checkpoint-every", "10h"]
    peak = client_peak = 0
    with psutil.Popen([sys.executable, *command, "--workers", str(WORKERS)], stdout=subprocess.DEVNULL) as run:
        while run.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                processes = [run, *run.children(recursive=True)]
                sizes = [process.memory_info().rss for process in processes]
                peak, client_peak = max(peak, sum(sizes)), max(client_peak, sizes[0])
                if peak > MOST_BYTES:
                    for process in processes:
                        process.kill()
            time.sleep(0.25)
    if run.returncode:
        raise SystemExit(f"pmwa ended with status {run.returncode}, at a peak of {peak / 2**30:.1f} GiB")
    planned = memory_at_most([plan], WORKERS).total
    return Watched(open_results(store), peak, client_peak, planned, plan.sweep_seconds(WORKERS), plan.volume)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job")
    parser.add_argument("store", type=Path)
    asked = parser.parse_args(argv)
    watched = watch(asked.store, {}, Job(asked.job))
    print(watched.results, *watched.results.warnings, watched, sep="\n")


if __name__ == "__main__":
    main()
