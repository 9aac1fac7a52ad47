"""`pmwa plan`: a job's layout, memory and time."""

from dataclasses import replace

from pmwa_dask._analysis.advice import few_worms
from pmwa_dask._analysis.text import describe
from pmwa_dask._job.idle import announce
from pmwa_dask._job.job import Job
from pmwa_dask._log import warn
from pmwa_dask._planning.checks import check_length
from pmwa_dask._planning.plan import Plan, cores
from pmwa_dask._planning.sharing import check_memory, make_plans, memory_needed
from pmwa_dask._runtime.origin import donor_of
from pmwa_dask._runtime.progress import clock


def _show_point(plan: Plan, workers: int) -> float:
    """Returns the seconds that it will take."""
    run, per_tile, seconds = plan.job.run, plan.volume / plan.tiles, plan.sweep_seconds(workers)
    assert run.sweeps is not None
    sweeps = run.sweeps + (0 if run.thermalization == "auto" else run.thermalization)
    after = ", after thermalisation" * (run.thermalization == "auto")
    print(describe(plan.job.to_dict()))
    print(f"layout   {plan.summary(workers)}")
    vertices, worms = per_tile * plan.densities.vertices, per_tile * plan.densities.worms
    print(f"tile     about {vertices:,.0f} vertices and {worms:,.1f} worms")
    print(f"memory   about {plan.memory(workers) / 2**30:,.1f} GiB in all")
    series = 8 * len(plan.job._series) * plan.replicas * sweeps
    print(f"series   {series / 2**20:,.1f} MiB more, in the client's memory and, compressed, in the store")
    print(f"time     roughly {seconds:.2g} s a sweep: {clock(sweeps * seconds)} for {sweeps} sweeps{after}", flush=True)
    for warning in few_worms(plan.job, plan.volume * plan.densities.worms):
        warn(warning)
    return sweeps * seconds


def _after_trial(plans: list[Plan], trial: bool | None) -> list[Plan]:
    """The costliest point is tried, and the times of the others are corrected in proportion."""
    from pmwa_dask._planning.trial import tried
    from pmwa_dask._planning.warm_up import is_compiled

    costliest = max(plans, key=lambda plan: plan.cost)
    if trial is None and not is_compiled(costliest.job._update):
        warn("memory and time are rough until the kernels are compiled; --trial does that, in about a minute")
        return plans
    if (found := tried(costliest)) is None:
        warn("memory and time are rough, because no lattice like this one is small enough for a trial")
        return plans
    pace = found.domain_seconds / costliest.domain_seconds
    return [found if plan is costliest else replace(plan, pace=pace) for plan in plans]


def show_plan(job: Job, workers: int | None, trial: bool | None) -> None:
    check_length(job)
    announce(job)
    workers = cores() if workers is None else workers
    plans = list(make_plans(dict(enumerate(job.points)), workers).values())
    for plan in plans:
        donor_of(plan.job, None)
    if workers <= cores():  # more workers than cores are a plan for another machine
        check_memory(plans, workers)
    if trial is not False:
        plans = _after_trial(plans, trial)
    if len(plans) == 1:
        _show_point(plans[0], workers)
        return
    lanes, times = max(workers, 1), []
    for plan in plans:
        times.append(_show_point(plan, workers))
        print()
    shared = sum(time * min(plan.actors, lanes) for time, plan in zip(times, plans, strict=True)) / lanes
    time, memory = clock(max(shared, *times)), memory_needed(plans, workers) / 2**30
    bound = "at most " if job.run.target_error else ""
    print(f"scan     {len(plans)} points in {bound}roughly {time}, with about {memory:,.1f} GiB")
