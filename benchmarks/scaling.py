"""Strong and weak scaling on this machine's cores, with each worker's time split into compute, exchange and idle.

Strong scaling shares 256x256x8 among the workers, and weak scaling gives each 128x256x8. Exchange is the processor time
of sending and receiving, TLS and Dask's own threads; idle is what remains of the time that the client waits.

python -m benchmarks.scaling FIGURE
"""

from __future__ import annotations

import argparse
import itertools
import time
from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from distributed import get_worker

from benchmarks.common import connected, quartiles, resolved, start
from pmwa_dask._host.resources import cores
from pmwa_dask._job.systems import system_of
from pmwa_dask._parallel import actor
from pmwa_dask._parallel.local import Local
from pmwa_dask._parallel.on_dask import OnDask
from pmwa_dask._plot.style import STYLE, panels, shared_legend
from pmwa_dask._sweep.lane import Mail, sweep_lane

SIZE = 256
TURNS = 9
SWEEPS = {"strings": 6, "scatter": 2}
PARTS = ("compute", "exchange", "idle")


class TimedPost(actor._Post):
    seconds = 0.0

    def send(self, step: int, mail: Mail) -> None:
        began = time.thread_time()
        super().send(step, mail)
        self.seconds += time.thread_time() - began


def timed_block(route: actor.Route, done: int, sweeps: int) -> tuple[float, float]:
    worker, thread, process = get_worker(), time.thread_time(), time.process_time()
    post = TimedPost(worker, route, done)
    with post.sending():
        sweep_lane({address: worker.state.actors[key].domain for address, key in route.keys.items()}, sweeps, post)
    compute = time.thread_time() - thread - post.seconds
    return compute, time.process_time() - process - compute


class Timed(OnDask):
    def split(self, sweeps: int) -> list[float]:
        """Each of PARTS, in seconds for a sweep."""
        began = time.perf_counter()
        routes = self._sweepers.values()
        busy = self._results([self._task("timed", timed_block, route, self._done, sweeps) for route in routes])
        self._done += sweeps * len(self._phases)
        wall, (compute, exchange) = time.perf_counter() - began, np.mean(busy, axis=0)
        return [part / sweeps for part in (compute, exchange, max(wall - compute - exchange, 0.0))]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", type=Path)
    path = parser.parse_args(argv).figure
    counts = [2**power for power in range(cores().bit_length())]
    matplotlib.rcParams.update(STYLE)
    figure, all_axes = panels(4, "A worker's time for a sweep", size=(4.0, 2.6))
    with Local(counts[-1]).open() as client:
        for axes, (update, kind) in zip(all_axes, itertools.product(SWEEPS, ("strong", "weak")), strict=True):
            rivals = []
            for count in counts:
                length = SIZE if kind == "strong" else SIZE // 2 * count
                keys = {"lattice.size": [length, SIZE], "run.update": update}
                job = resolved(keys | {"parallel.domains": [count, 1, 1]})
                rivals.append(start(Timed(connected(client), system_of(job), "block"), job, 12))
            splits = np.array([[rival.split(SWEEPS[update]) for rival in rivals] for _ in range(TURNS)])
            walls, parts = splits.sum(axis=2), np.median(splits, axis=0)
            for column, count in enumerate(counts):
                efficiency = walls[:, 0] / walls[:, column] / (count if kind == "strong" else 1)
                shares = dict(zip(PARTS, (parts[column] / parts[column].sum()).round(3).tolist(), strict=True))
                print(f"{update}, {kind}, {count} workers: efficiency {quartiles(efficiency)}, {shares}", flush=True)
            for index, part in enumerate(PARTS):
                axes.bar(list(map(str, counts)), parts[:, index], 0.6, parts[:, :index].sum(axis=1), label=part)
            axes.set(
                title=f"{update}, {kind} scaling",
                xlabel="workers",
                ylabel="seconds",
                ylim=(0, 1.1 * parts.sum(axis=1).max()),
            )
            for rival in rivals:
                rival.close()
    shared_legend(figure, all_axes)
    figure.savefig(path)


if __name__ == "__main__":
    main()
