"""What walls cost `clusters`: a lattice in 4x4 domains against the same undivided, in turns on one core.

The errors that a run reports are themselves noisy, so tau and the variance of a mean are taken from windows of sweeps.

python -m benchmarks.divided_clusters [--size L] [--sweeps N] [--only NAME ...]    # beta is L
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from benchmarks.common import arguments, start
from pmwa_dask import Job
from pmwa_dask._diagnostics.verdict import Verdict
from pmwa_dask._job.kinds import spoken
from pmwa_dask._observables import SCALARS
from pmwa_dask._parallel.executors import InProcess
from pmwa_dask._planning.plan import make_plan
from pmwa_dask._run.chain import Chain
from pmwa_dask._store.record import Record

MODELS: dict[str, tuple[dict[str, Any], float]] = {  # each with its eta
    "heisenberg": ({"Jxy": 1.0, "Jz": 1.0}, 0.0),
    "xy": ({"Jxy": 1.0, "Jz": 0.0}, 0.0),
    "ising": ({"Jxy": 0.0, "Jz": 1.0}, 0.761095),
}
THERMALIZATION = 200  # which is when the control variates begin
WINDOW_IN_TAUS = 3


def chain_of(name: str, size: int, domains: list[int]) -> Chain:
    model, eta = MODELS[name]
    sections = {
        "model": {"kind": "xxz"} | model,
        "lattice": {"kind": "square", "size": [size, size]},
        "run": {"beta": size, "eta": eta, "thermalization": THERMALIZATION, "sweeps": 10**9, "seed": 1},
        "parallel": {"domains": domains, "tiles": [1, 1, 1], "replicas": 1},
    }
    job = make_plan(Job(sections), 1).job
    return Chain(Record(job), start(InProcess(), job, 1))


def seconds_of_sweep(chain: Chain) -> float:
    began = time.thread_time()
    chain.advance(1, lambda: None)
    return time.thread_time() - began


def tau_of(series: np.ndarray, window: int) -> float:
    centred = series - series.mean()
    return 0.5 + sum(centred[lag:] @ centred[:-lag] for lag in range(1, window + 1)) / (centred @ centred)


def compared(whole: Record, divided: Record) -> Iterator[tuple[str, float, float, float, float]]:
    """For each observable: its two taus, the ratio of the variances of its means, and how well those are known."""
    ours, theirs = (Verdict(record).chain.values for record in (divided, whole))
    for name in (name for name in theirs if SCALARS[name].symbol and theirs[name].series.std()):
        one, other = theirs[name].series[0], ours[name].series[0]
        window = 1
        while window < min(WINDOW_IN_TAUS * max(tau_of(one, window), tau_of(other, window)), len(one) // 4):
            window += 1
        taus = tau_of(one, window), tau_of(other, window)
        noise = math.sqrt(4 * (2 * window + 1) / len(one))
        yield spoken(name, "xxz"), *taus, taus[1] * other.var() / (taus[0] * one.var()), noise


def main(argv: Sequence[str] | None = None) -> None:
    parser = arguments(__doc__, size=64, sweeps=2000)
    parser.add_argument("--only", nargs="+", choices=MODELS, default=list(MODELS))
    asked = parser.parse_args(argv)
    for name in asked.only:
        chains = [chain_of(name, asked.size, domains) for domains in ([1, 1, 1], [4, 4, 1])]
        seconds = np.array([list(map(seconds_of_sweep, chains)) for _ in range(THERMALIZATION + asked.sweeps)])
        speed = float(np.median(seconds[:, 0] / seconds[:, 1]))
        print(f"{name}: {1e3 * np.median(seconds[:, 0]):.0f} ms a sweep undivided, and {speed:.2f} of that speed")
        for observable, whole, divided, variance, noise in compared(*(chain.record for chain in chains)):
            print(
                f"  {observable:<28} tau {whole:.2f} and {divided:.2f}, ratio {divided / whole:.2f}, "
                f"efficiency {speed / variance:.2f}, good to {noise:.0%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
