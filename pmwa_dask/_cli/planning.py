"""`pmwa plan`: a job's layout, memory and time, and its batch script."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pmwa_dask._cli.writing import check_target, write_text
from pmwa_dask._diagnostics.advice import few_worms, misfit_order
from pmwa_dask._host.resources import cores, machine_memory
from pmwa_dask._job.job import Job
from pmwa_dask._job.unused_keys import announce
from pmwa_dask._log import printable, warn
from pmwa_dask._planning.batch import batch_script, request_for
from pmwa_dask._planning.checks import check_length
from pmwa_dask._planning.memory import memory_at_most
from pmwa_dask._planning.plan import Plan
from pmwa_dask._planning.series import SeriesRoom
from pmwa_dask._planning.sharing import check_memory, make_plans, seconds_needed
from pmwa_dask._report.cell_text import graph_name
from pmwa_dask._report.header import header_lines
from pmwa_dask._report.text import about_cut_offs, describe
from pmwa_dask._run.origin import donor_of
from pmwa_dask._run.progress import clock
from pmwa_dask._store.header import MANY_POINTS


class Script(NamedTuple):
    """The batch script to write, for the job in `source` with these `settings`."""

    target: Path
    source: Path
    settings: tuple[str, ...]
    longest: float | None
    overwrite: bool


def _write_script(script: Script, plans: list[Plan], workers: int) -> None:
    check_target(script.target, script.source)
    request = request_for(plans, workers, script.longest)
    source = str(script.source)
    words = [f"./{source}" if source.startswith("-") else source]
    for setting in script.settings:
        words += ["--set", setting]
    write_text(script.target, batch_script(request, script.source.stem, shlex.join(words)), overwrite=script.overwrite)
    noun = "tasks" if request.tasks > 1 else "task"
    tasks = f"{request.tasks} {noun} of {request.megabytes:,} MiB"
    print(f"script   {tasks} for {clock(60 * request.minutes)}; submit it from here: sbatch", end=" ")
    print(shlex.quote(str(script.target)))


def _show_point(plan: Plan, workers: int) -> None:
    per_tile = plan.volume / plan.tiles
    seconds = plan.sweep_seconds(workers)
    sweeps = plan.sweeps()
    after = ", after thermalisation" if plan.job.run.thermalization == "auto" else ""
    print(printable(describe(plan.job.to_dict(), graph_name([plan.job]))))
    for topic, line in header_lines([plan.job]):
        print(f"{topic:8} {line}")
    for line in about_cut_offs(plan.job._left_out):
        print(f"tail     {line}")
    print(f"layout   {plan.summary(workers)}")
    vertices, worms = per_tile * plan.densities.vertices, per_tile * plan.densities.worms
    print(f"tile     about {vertices:,.0f} vertices and {worms:,.1f} worms")
    print(f"memory   at most {memory_at_most([plan], workers).total / 2**30:,.1f} GiB in all")
    series = f"{'up to ' if plan.job.run.target_error else ''}{plan.series_bytes / 2**20:,.1f} MiB"
    print(f"series   {series}, in the client's memory and, compressed, in the store")
    print(f"time     roughly {seconds:.2g} s a sweep: {clock(sweeps * seconds)} for {sweeps} sweeps{after}", flush=True)
    for diagnostic in (*few_worms(plan.job, plan.volume * plan.densities.worms), *misfit_order(plan.job)):
        warn(str(diagnostic))


def _after_trial(plans: list[Plan], trial: bool | None) -> list[Plan]:
    """The costliest point is tried, and the times of the others are corrected in proportion."""
    from pmwa_dask._planning.trial import tried
    from pmwa_dask._planning.warm_up import examples_for, is_compiled

    costliest = max(plans, key=lambda plan: plan.cost)
    if trial is None and not all(map(is_compiled, examples_for(costliest.job._simulation))):
        warn("memory and time are rough until the kernels are compiled; --trial does that, in about 15 seconds")
        return plans
    if (found := tried(costliest)) is None:
        warn("memory and time are rough, because no lattice like this one is small enough for a trial")
        return plans
    pace = found.domain_seconds / costliest.domain_seconds
    return [found if plan is costliest else replace(plan, pace=pace) for plan in plans]


def show_plan(job: Job, workers: int | None, trial: bool | None, script: Script | None = None) -> None:
    check_length(job)
    announce(job)
    workers = cores() if workers is None else workers
    plans = list(make_plans(dict(enumerate(job.points)), workers).values())
    for plan in plans:
        donor_of(plan.job, None)
    if workers <= cores() and script is None:  # else it is a plan for another machine
        check_memory(plans, workers, machine_memory())
        SeriesRoom(dict(enumerate(plans)), (), workers, machine_memory())  # it refuses series that cannot fit
    if trial is not False:
        plans = _after_trial(plans, trial)
    is_scan = len(plans) > 1
    shown = plans if len(plans) <= MANY_POINTS else [max(plans, key=lambda plan: plan.cost)]
    for plan in shown:
        _show_point(plan, workers)
        if is_scan:
            print()
    if is_scan:
        time = clock(seconds_needed(plans, workers))
        memory = memory_at_most(plans, workers).total / 2**30
        bound = "at most " if job.run.target_error else ""
        print(f"scan     {len(plans)} points in {bound}roughly {time}, with at most {memory:,.1f} GiB")
    if script is not None:
        _write_script(script, plans, workers)
