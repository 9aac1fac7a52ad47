"""The commands and their options. All else is imported when a command runs, so that --help is instant."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from pmwa_dask._cli.status import exit_status
from pmwa_dask._version import __version__

Command = TypeVar("Command", bound=Callable[..., None])

_PATH = click.Path(path_type=Path)
_job = click.argument("job", type=_PATH)
_store = click.argument("store", type=_PATH)
_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of a table.")
_set = click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Change the job, as in run.eta=0.02.")
_workers = click.option(
    "--workers",
    type=click.IntRange(min=0),
    metavar="N",
    help="Worker processes; 0 runs in this one.  [default: one per core]",
)


def _placement(command: Command) -> Command:
    options = [
        _workers,
        click.option("--mpi", is_flag=True, help="Run on the ranks of `mpiexec -n K`: K - 2 are workers."),
        click.option("--interface", metavar="NAME", help="The network between MPI nodes, such as ib0."),
        click.option("--scheduler", metavar="ADDRESS", help="Join a running Dask cluster."),
        click.option("--scheduler-file", type=_PATH, help="Join the Dask cluster that wrote this file."),
        click.option(
            "--dashboard",
            type=click.IntRange(0, 65535),
            metavar="PORT",
            help="Serve Dask's dashboard on loopback.",
        ),
        click.option(
            "--grain",
            type=click.Choice(["auto", "block", "step"]),
            default="auto",
            help="Size of Dask's tasks.",
        ),
        click.option(
            "--time-limit",
            metavar="TIME",
            help="Checkpoint and stop by then, as in 3h50m.  [default: Slurm's]",
        ),
        click.option("--checkpoint-every", metavar="TIME", default="10m", show_default=True),
        _json,
    ]
    for option in reversed(options):
        command = option(command)
    return command


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="pmwa-dask")
def main() -> None:
    """Worldline quantum Monte Carlo with the parallelized multiple-worm algorithm.

    Exit status: 0 finished, 2 bad input, 75 stopped early and resumable, 1 any other failure.
    """


@main.command()
@_job
@click.option("-o", "--output", "store", type=_PATH, metavar="STORE", help="[default: JOB's name with .zarr, here]")
@_set
@click.option("--start-from", type=_PATH, metavar="STORE", help="Start a new chain from that run's configuration.")
@click.option("--overwrite", is_flag=True, help="Replace the store instead of continuing it.")
@_placement
def run(job: Path, store: Path | None, settings: tuple[str, ...], start_from: Path | None, **flags: Any) -> None:
    """Run a job, or continue it, and print the results."""
    from pmwa_dask._cli import running

    changes = {} if start_from is None else {"run.start_from": str(start_from.absolute())}
    running.run(
        lambda: running.job_from(job, settings, changes),
        store or Path(f"{job.stem if job.suffix[1:].isalpha() else job.name}.zarr"),
        running.Flags(**flags),
    )


@main.command()
@_store
@click.option("--sweeps", metavar="N", help="Extend the run to N measured sweeps.")
@_placement
def resume(store: Path, sweeps: str | None, **flags: Any) -> None:
    """Continue a run from its store alone."""
    from pmwa_dask._cli import running

    running.run(lambda: running.stored_job(store, sweeps), store, running.Flags(**flags))


@main.command()
@_store
@_json
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, a row for each point.")
def report(store: Path, as_json: bool, as_csv: bool) -> None:
    """Print the results in a store, also while its run goes on."""
    from pmwa_dask._api import open_results
    from pmwa_dask._cli.output import show

    if as_json and as_csv:
        raise click.UsageError("choose one of --json and --csv")
    with exit_status():
        show(open_results(store), as_json=as_json, as_csv=as_csv)


@main.command()
@_job
@_workers
@_set
def plan(job: Path, workers: int | None, settings: tuple[str, ...]) -> None:
    """Check a job, and show its layout, memory and time."""
    from pmwa_dask._cli.output import show_plan
    from pmwa_dask._cli.running import job_from

    with exit_status():
        show_plan(job_from(job, settings), workers)


@main.command()
@_job
@_set
@_json
def exact(job: Path, settings: tuple[str, ...], as_json: bool) -> None:
    """Diagonalise a small job exactly."""
    from pmwa_dask import _api
    from pmwa_dask._cli.output import show
    from pmwa_dask._cli.running import job_from

    with exit_status():
        show(_api.exact(job_from(job, settings)), as_json=as_json)
