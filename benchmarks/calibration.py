"""Run small jobs drawn at random, and compare every converged value with exact diagonalisation.

python -m benchmarks.calibration --seed 1 --jobs 2000

chi2 is the mean squared deviation, in errors. An error that is mostly room for rare events is a bound: a run cannot
know whether it has just missed such an event, or would never meet one, so the deviation is mostly far smaller. Only
the other errors, the measured ones, can have a chi2 of 1. The campaign fails if they do not, if bounds are too tight,
if any converged value is over 5 errors off, or if too few are converged.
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
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple
from unittest import mock

import pmwa_dask
from benchmarks.elimination import classical_means
from benchmarks.frozen_jobs import FROZEN, is_classical
from benchmarks.random_jobs import KINDS, USUAL_SWEEPS, random_job
from pmwa_dask._diagnostics.checks import CHECKS
from pmwa_dask._diagnostics.rare_events import KINDS as RARE_EVENTS
from pmwa_dask._diagnostics.verdict import Verdict
from pmwa_dask._job.kinds import spoken
from pmwa_dask._observables import SCALARS
from pmwa_dask._points.reweighting import reported
from pmwa_dask._statistics.estimate import Estimate
from pmwa_dask._store.record import Record

ROUNDING = 1e-8  # of the exact values, for those that are reported with no error
MEASURED = math.sqrt(2)  # an error that is widened by less owes most of its square to the series
LEAST_CHI2, MOST_CHI2 = 0.85, 1.15
LEAST_SHARE = 0.9  # of the values of undivided runs of the usual length
RULES = {name: registry for registry in (CHECKS, RARE_EVENTS) for name in registry}


class Compared(NamedTuple):
    name: str
    converged: bool
    deviation: float  # in errors; NaN for one that has none and is right
    is_bound: bool = False


class Value(NamedTuple):
    job: int
    name: str
    converged: bool
    deviation: float
    is_bound: bool
    beta: float
    update: str
    divided: bool
    sweeps: int | None  # None with a target error
    without: str = ""  # the check or the kind of rare event that was switched off

    @property
    def is_usual(self) -> bool:
        return not self.divided and self.sweeps == USUAL_SWEEPS


def _in_errors(off: float, error: float) -> float:
    if error > 0 and not math.isnan(off):
        return off / error
    return math.nan if abs(off) < ROUNDING else math.inf


def _bounds(record: Record) -> set[str]:
    """The scalars whose error is mostly room for rare events."""
    chain = Verdict(record).chain
    return {
        spoken(name, record.job.model.kind)
        for name, value in chain.values.items()
        if not chain.errors[name].error < MEASURED * value.estimate.error
    }


def _scalars(found: Mapping[str, Estimate], exact: Mapping[str, float], bounds: set[str]) -> Iterator[Compared]:
    for name in (name for name in exact if name in found):
        off = found[name].mean - exact[name]
        if name == "correlation_length" and abs(off) < ROUNDING:  # both are held at 0, which says nothing of its error
            deviation = math.nan
        else:
            deviation = _in_errors(off, found[name].error)
        yield Compared(name, found[name].converged, deviation, name in bounds)


def _arrays(found: pmwa_dask.Results, exact: pmwa_dask.Results) -> Iterator[Compared]:
    """Two entries of each."""
    ours, theirs = found.arrays(), exact.arrays()
    for name in (str(name) for name in ours if not str(name).endswith("_error")):
        off, error = (ours[name] - theirs[name]).values.ravel(), ours[f"{name}_error"].values.ravel()
        for entry in (entry for entry in (0, 3) if not math.isnan(error[entry])):
            yield Compared(name, bool(ours[name].converged), _in_errors(off[entry], error[entry]))


def judged(record: Record, exact: Mapping[str, float]) -> list[Compared]:
    found = {spoken(name, record.job.model.kind): each for name, each in reported(record, SCALARS).items()}
    return list(_scalars(found, exact, _bounds(record)))


def judged_without(rule: str, record: Record, exact: Mapping[str, float]) -> list[Compared]:
    with mock.patch.dict(RULES[rule]):
        del RULES[rule][rule]
        return judged(record, exact)


def values_of(seed: int, number: int, only: str = "", switch_off: Sequence[str] = ()) -> list[Value]:
    """The run's scalars are judged once more without each rule in `switch_off`."""
    job, arrays = random_job(seed, number, only), []
    with contextlib.redirect_stderr(io.StringIO()):
        results = pmwa_dask.run(job, workers=0, progress=False)
        if only in FROZEN and is_classical(job):
            exact = classical_means(job)
        else:
            diagonalised = pmwa_dask.exact(job)
            exact = {name: diagonalised[name].mean for name in diagonalised}
            if job.measure.arrays:
                arrays = list(_arrays(results, diagonalised))
    (record,) = results._records
    compared = {"": [*_scalars({name: results[name] for name in exact}, exact, _bounds(record)), *arrays]}
    compared |= {rule: judged_without(rule, record, exact) for rule in switch_off}
    traits = job.run.beta, job.run.update, job._layout.has_walls, None if job.run.target_error else job.run.sweeps
    return [Value(number, *each, *traits, rule) for rule in compared for each in compared[rule]]


def _named_values(seed: int, only: str, switch_off: Sequence[str], number: int) -> list[Value]:
    """A failure says which job it was, in a form that another process can always receive."""
    try:
        return values_of(seed, number, only, switch_off)
    except Exception:
        raise RuntimeError(f"job {number} failed:\n{traceback.format_exc()}") from None


def campaign(
    seed: int, jobs: Iterable[int], mapped: Callable = map, only: str = "", switch_off: Sequence[str] = ()
) -> list[Value]:
    each_job = mapped(functools.partial(_named_values, seed, only, switch_off), jobs)
    return [value for values in each_job for value in values]


def _mean_square(values: Sequence[Value]) -> float:
    return sum(value.deviation**2 for value in values) / len(values) if values else math.nan


class Tally(NamedTuple):
    values: int
    converged: int
    chi2: float  # of the converged values that have an error
    measured_chi2: float  # of those whose error is no bound
    bounds: int
    over_5: int
    worst: float

    @classmethod
    def of(cls, values: Sequence[Value]) -> Tally:
        judged = [value for value in values if value.converged and not math.isnan(value.deviation)]
        measured = [value for value in judged if not value.is_bound]
        return cls(
            len(values),
            sum(value.converged for value in values),
            _mean_square(judged),
            _mean_square(measured),
            bounds=len(judged) - len(measured),
            over_5=sum(abs(value.deviation) > 5 for value in judged),
            worst=max((abs(value.deviation) for value in judged), default=math.nan),
        )

    @property
    def share(self) -> float:
        return self.converged / self.values

    @property
    def is_honest(self) -> bool:
        return not self.over_5 and LEAST_CHI2 <= self.measured_chi2 <= MOST_CHI2 and self.chi2 <= MOST_CHI2


GROUPS: dict[str, Callable[[Value], bool]] = {
    "all": lambda value: True,
    "undivided, 2,000 sweeps": lambda value: value.is_usual,
    "  beta below 0.3": lambda value: value.is_usual and value.beta < 0.3,
    "  beta from 0.3 to 6": lambda value: value.is_usual and 0.3 <= value.beta <= 6,
    "  beta above 6": lambda value: value.is_usual and value.beta > 6,
    "  strings": lambda value: value.is_usual and value.update == "strings",
    "  scatter and wormless": lambda value: value.is_usual and value.update in ("scatter", "wormless"),
    "divided": lambda value: value.divided,
    "  2,000 sweeps": lambda value: value.divided and value.sweeps == USUAL_SWEEPS,
    "200 sweeps": lambda value: value.sweeps == 200,
    "target error": lambda value: value.sweeps is None,
    "correlation_length": lambda value: value.name == "correlation_length",
    "uniform_binder_ratio": lambda value: value.name == "uniform_binder_ratio",
    "by site or species": lambda value: value.name[-1].isdecimal(),
    "functions of k and tau": lambda value: value.name.startswith("dynamic_"),
}


def _print_table(rows: Mapping[str, Sequence[Value]]) -> None:
    print(f"{'':<26}{'values':>8}{'converged':>11}{'bounds':>8}{'chi2':>7}{'measured':>10}{'over 5':>8}{'worst':>7}")
    for title, values in rows.items():
        if values:
            tally = Tally.of(values)
            print(
                f"{title:<26}{tally.values:>8}{tally.share:>11.1%}{tally.bounds:>8}{tally.chi2:>7.2f}"
                f"{tally.measured_chi2:>10.2f}{tally.over_5:>8}{tally.worst:>7.1f}"
            )


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=2000)
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--only", choices=KINDS, default="", help="one kind of job")
    parser.add_argument(
        "--switch-off",
        nargs="*",
        choices=RULES,
        metavar="RULE",
        help="judge the same runs again without each of these checks or rare events, or without each of all",
    )
    options = parser.parse_args(argv)
    rules = list(RULES) if options.switch_off == [] else options.switch_off or []
    if options.processes == 1:
        found = campaign(options.seed, range(options.jobs), map, options.only, rules)
    else:
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        with ProcessPoolExecutor(options.processes, multiprocessing.get_context("spawn")) as pool:
            found = campaign(options.seed, range(options.jobs), pool.map, options.only, rules)
    values = [value for value in found if not value.without]
    rows = {title: list(filter(belongs, values)) for title, belongs in GROUPS.items()}
    _print_table(rows | {f"without {rule}": [each for each in found if each.without == rule] for rule in rules})
    for value in values:
        if value.converged and abs(value.deviation) > 4.5:
            print(f"job {value.job}: {value.name} is {value.deviation:.1f} errors off")
    usual = Tally.of([value for value in values if value.is_usual])
    is_useful = options.only in FROZEN or not usual.values or usual.share >= LEAST_SHARE  # a frozen chain is flagged
    return 0 if Tally.of(values).is_honest and is_useful else 1


if __name__ == "__main__":
    sys.exit(main())
