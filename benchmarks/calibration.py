"""Run small jobs drawn at random, and compare every converged value with exact diagonalisation.

python -m benchmarks.calibration --seed 1 --jobs 2000
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import io
import math
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import pmwa_dask
from benchmarks.elimination import classical_means
from benchmarks.frozen_jobs import FROZEN, is_classical
from benchmarks.random_jobs import KINDS, USUAL_SWEEPS, random_job

ROUNDING = 1e-8  # of the exact values, for those that are reported with no error


class Value(NamedTuple):
    job: int
    name: str
    converged: bool
    deviation: float  # in errors; NaN for one that has none and is right
    beta: float
    update: str
    divided: bool
    sweeps: int | None  # None with a target error

    @property
    def is_usual(self) -> bool:
        return not self.divided and self.sweeps == USUAL_SWEEPS


def _compared(found: pmwa_dask.Results, exact: pmwa_dask.Results) -> Iterator[tuple[str, bool, float, float]]:
    """Each name, whether it is converged, how far it is off, and its error. An array gives two of its entries."""
    for name in exact:
        yield name, found[name].converged, found[name].mean - exact[name].mean, found[name].error
    ours, theirs = found.arrays(), exact.arrays()
    for name in (str(name) for name in ours if not str(name).endswith("_error")):
        off, error = (ours[name] - theirs[name]).values.ravel(), ours[f"{name}_error"].values.ravel()
        for entry in (entry for entry in (0, 3) if not math.isnan(error[entry])):
            yield name, bool(ours[name].converged), off[entry], error[entry]


def _compared_classically(found: pmwa_dask.Results, job: pmwa_dask.Job) -> Iterator[tuple[str, bool, float, float]]:
    for name, exact in classical_means(job).items():
        yield name, found[name].converged, found[name].mean - exact, found[name].error


def values_of(seed: int, number: int, only: str = "") -> list[Value]:
    job, values = random_job(seed, number, only), []
    with contextlib.redirect_stderr(io.StringIO()):
        results = pmwa_dask.run(job, workers=0, progress=False)
        if only in FROZEN and is_classical(job):
            compared = _compared_classically(results, job)
        else:
            compared = _compared(results, pmwa_dask.exact(job))
    traits = job.run.beta, job.run.update, job._layout.has_walls, None if job.run.target_error else job.run.sweeps
    for name, converged, off, error in compared:
        deviation = off / error if error > 0 else math.nan if abs(off) < ROUNDING else math.inf
        if name == "correlation_length" and abs(off) < ROUNDING:  # both are held at 0, which says nothing of its error
            deviation = math.nan
        values.append(Value(number, name, converged, math.inf if math.isnan(off) else deviation, *traits))
    return values


def campaign(seed: int, jobs: Iterable[int], mapped: Callable = map, only: str = "") -> list[Value]:
    return [value for values in mapped(functools.partial(values_of, seed, only=only), jobs) for value in values]


class Tally(NamedTuple):
    values: int
    converged: int
    chi2: float  # for each converged value that has an error
    over_5: int
    over_8: int
    worst: float

    @classmethod
    def of(cls, values: Sequence[Value]) -> Tally:
        sizes = [abs(value.deviation) for value in values if value.converged and not math.isnan(value.deviation)]
        chi2 = sum(size**2 for size in sizes) / len(sizes) if sizes else math.nan
        over = (sum(size > limit for size in sizes) for limit in (5, 8))
        return cls(len(values), sum(value.converged for value in values), chi2, *over, max(sizes, default=math.nan))

    @property
    def share(self) -> float:
        return self.converged / self.values


GROUPS: dict[str, Callable[[Value], bool]] = {
    "all": lambda value: True,
    "undivided, 2,000 sweeps": lambda value: value.is_usual,
    "  beta below 0.3": lambda value: value.is_usual and value.beta < 0.3,
    "  beta from 0.3 to 6": lambda value: value.is_usual and 0.3 <= value.beta <= 6,
    "  beta above 6": lambda value: value.is_usual and value.beta > 6,
    "  strings": lambda value: value.is_usual and value.update == "strings",
    "  scatter and wormless": lambda value: value.is_usual and value.update in ("scatter", "wormless"),
    "divided": lambda value: value.divided,
    "200 sweeps": lambda value: value.sweeps == 200,
    "target error": lambda value: value.sweeps is None,
    "correlation_length": lambda value: value.name == "correlation_length",
    "uniform_binder_ratio": lambda value: value.name == "uniform_binder_ratio",
    "by site or species": lambda value: value.name[-1].isdecimal(),
    "functions of k and tau": lambda value: value.name.startswith("dynamic_"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=2000)
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--only", choices=KINDS, default="", help="one kind of job")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool(options.processes) as pool:
        values = campaign(options.seed, range(options.jobs), pool.imap, options.only)
    print(f"{'':<26}{'values':>8}{'converged':>11}{'chi2':>7}{'over 5':>8}{'over 8':>8}{'worst':>7}")
    for title, belongs in GROUPS.items():
        if (tally := Tally.of(list(filter(belongs, values)))).values:
            counts = f"{tally.over_5:>8}{tally.over_8:>8}{tally.worst:>7.1f}"
            print(f"{title:<26}{tally.values:>8}{tally.share:>11.1%}{tally.chi2:>7.2f}{counts}")
    for value in values:
        if value.converged and abs(value.deviation) > 4.5:
            print(f"job {value.job}: {value.name} is {value.deviation:.1f} errors off")
    every, usual = Tally.of(values), Tally.of([value for value in values if value.is_usual])
    honest = 5000 * every.over_5 <= every.converged and not every.over_8 and 0.85 <= every.chi2 <= 1.15
    useful = options.only in FROZEN or not usual.values or usual.share >= 0.85  # a frozen chain must be flagged
    sys.exit(0 if honest and useful else 1)


if __name__ == "__main__":
    main()
