"""What the commands print."""

from __future__ import annotations

import json
import sys

from pmwa_dask._analysis.advice import few_worms
from pmwa_dask._analysis.results import Results, describe
from pmwa_dask._job.job import Job
from pmwa_dask._log import warn
from pmwa_dask._runtime.origin import donor_of
from pmwa_dask._runtime.plan import cores, make_plan
from pmwa_dask._runtime.progress import clock
from pmwa_dask._store.record import OBSERVABLES


def show(results: Results, *, as_json: bool, as_csv: bool = False) -> None:
    if as_csv:
        print(results._csv(), end="")
    else:
        print(json.dumps(results.to_dict(), indent=2, allow_nan=False) if as_json else results)
    sys.stdout.flush()
    for warning in results.warnings:
        warn(warning)


def show_plan(job: Job, workers: int | None) -> None:
    workers = cores() if workers is None else workers
    plan = make_plan(job, workers)
    donor_of(job, None)
    if workers <= cores():  # more workers than cores are a plan for another machine
        plan.check_memory(workers)
    run, per_tile, seconds = plan.job.run, plan.volume / plan.tiles, plan.sweep_seconds(workers)
    assert run.sweeps is not None
    sweeps, after = (
        (run.sweeps, ", after thermalisation")
        if run.thermalization == "auto"
        else (run.sweeps + run.thermalization, "")
    )
    print(describe(job.to_dict()))
    print(f"layout   {plan.summary(workers)}")
    vertices, worms = per_tile * plan.densities.vertices, per_tile * plan.densities.worms
    print(f"tile     about {vertices:,.0f} vertices and {worms:,.1f} worms")
    print(f"memory   about {plan.memory(workers) / 2**30:,.1f} GiB in all")
    series = 8 * len(OBSERVABLES) * plan.replicas * sweeps
    print(f"series   {series / 2**20:,.1f} MiB more, in the client's memory and, compressed, in the store")
    print(
        f"time     roughly {seconds:.2g} s a sweep: {clock(sweeps * seconds)} for {sweeps} sweeps{after}",
        flush=True,
    )
    for warning in few_worms(plan.job, plan.volume * plan.densities.worms):
        warn(warning)
