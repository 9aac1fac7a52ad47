"""The commands and their options. All else is imported when a command runs, so that --help is instant."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from pmwa_dask._cli.status import exit_status
from pmwa_dask._host.threads import limited_on_loading
from pmwa_dask._input.durations import seconds_in
from pmwa_dask._input.paths import local_path
from pmwa_dask._version import __version__

Command = TypeVar("Command", bound=Callable[..., None])


class _LocalPath(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        with exit_status():
            return super().convert(local_path(value), param, ctx)


_PATH = _LocalPath(path_type=Path)
_job = click.argument("job", type=_PATH)
_store = click.argument("store", type=_PATH)
_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of a table.")
_dsqss = click.option("--dsqss", "as_dsqss", is_flag=True, help="Print DSQSS's `R name = mean error` lines instead.")
_set = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change the job, as in run.eta=0.02 or measure.correlators.NAME=[...].",
)
_workers = click.option(
    "--workers",
    type=click.IntRange(min=0),
    metavar="N",
    help="Worker processes; 0 runs in this one.  [default: one per core]",
)
_eta_form = click.option("--eta-form", metavar="TERMS", help='Fit eta -> 0 with these, as in "eta+eta^1.5".')
_size_form = click.option("--size-form", metavar="TERMS", help='Fit L -> infinity with these, as in "1/L^2".')
_csv = click.option("--csv", "as_csv", is_flag=True, help="Print CSV, a row for each point.")
_table = click.option("--table", metavar="NAME", help="Print another table as CSV: fits, or one of measure.arrays.")
_averages = click.option("--averages", is_flag=True, help="Take the averages over disorder as the points.")


def _one_format(as_json: bool, as_dsqss: bool, as_csv: bool, table: str | None) -> str | None:
    """The table to print as CSV, if any."""
    flags = {"--json": as_json, "--dsqss": as_dsqss, "--csv" if as_csv else "--table": as_csv or table}
    given = [flag for flag, is_set in flags.items() if is_set]
    if len(given) > 1:
        raise click.UsageError(f"choose one of {' and '.join(given)}")
    return table or ("points" if as_csv else None)


def _beside(store: Path, word: str) -> Path:
    return Path(f"{store.resolve().name.removesuffix('.zarr')}-{word}")


def _placement(command: Command) -> Command:
    options = [
        _workers,
        click.option("--mpi", is_flag=True, help="Run on the ranks of `mpiexec -n K`: K - 2 are workers."),
        click.option("--interface", metavar="NAME", help="The network between MPI nodes, such as ib0."),
        click.option("--scheduler", metavar="ADDRESS", help="Join a running Dask cluster."),
        click.option("--scheduler-file", type=_PATH, help="Join the Dask cluster that wrote this file."),
        click.option(
            "--dashboard", type=click.IntRange(0, 65535), metavar="PORT", help="Serve Dask's dashboard on loopback."
        ),
        click.option(
            "--grain", type=click.Choice(["auto", "block", "step"]), default="auto", help="Size of Dask's tasks."
        ),
        click.option(
            "--time-limit", metavar="TIME", help="Checkpoint and stop by then, as in 3h50m.  [default: Slurm's]"
        ),
        click.option("--checkpoint-every", metavar="TIME", default="10m", show_default=True),
        _json,
        _dsqss,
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
@limited_on_loading()
def run(job: Path, store: Path | None, settings: tuple[str, ...], start_from: Path | None, **flags: Any) -> None:
    """Run a job, or continue it, and print the results."""
    from pmwa_dask._cli.jobs import job_from, new_points

    changes = {} if start_from is None else {"run.start_from": str(start_from.absolute())}
    load_points = functools.cache(lambda: new_points(job_from(job, settings, changes)))
    if not flags["mpi"]:  # with MPI, only the client reads the job
        with exit_status():
            load_points()

    from pmwa_dask._cli import running

    store = store or Path(f"{job.stem if job.suffix[1:].isalpha() else job.name}.zarr")
    running.run(load_points, store, running.Flags(**flags))


@main.command()
@_store
@click.option("--sweeps", metavar="N", help="Extend the run to N measured sweeps.")
@_placement
@limited_on_loading()
def resume(store: Path, sweeps: str | None, **flags: Any) -> None:
    """Continue a run from its store alone."""
    from pmwa_dask._cli import running

    running.run(lambda: running.stored_points(store, sweeps), store, running.Flags(**flags))


@main.command()
@_store
@_json
@_dsqss
@_csv
@_table
@_averages
@_eta_form
@_size_form
def report(
    store: Path, as_json: bool, as_dsqss: bool, as_csv: bool, table: str | None, averages: bool, **forms: str | None
) -> None:
    """Print the results in a store and the limits of its scan, also while its run goes on."""
    from pmwa_dask._api import stored_scan
    from pmwa_dask._cli.output import output_of

    table = _one_format(as_json, as_dsqss, as_csv, table)
    with exit_status():
        scan, about_job = stored_scan(store.expanduser(), **forms)
        if averages:
            scan, about_job = scan.averaged(), []
        output_of(scan, about_job, is_announced=False, as_json=as_json, as_dsqss=as_dsqss, table=table).show()


@main.command()
@_store
@click.option("-o", "--output", "folder", type=_PATH, metavar="FOLDER", help="[default: STORE's name with -tau, here]")
@click.option("--point", type=click.IntRange(min=0), metavar="N", help="Which point of a scan.")
@_averages
def export(store: Path, folder: Path | None, point: int | None, averages: bool) -> None:
    """Write S(k, tau) and G(k, tau) for analytic continuation, and print the files' paths."""
    from pmwa_dask._api import stored_scan
    from pmwa_dask._cli.exporting import write_files

    with exit_status():
        store = store.expanduser()
        scan, _ = stored_scan(store)
        for path in write_files(scan.averaged() if averages else scan, point, store, folder or _beside(store, "tau")):
            print(path)


@main.command()
@_store
@click.option(
    "-o", "--output", "folder", type=_PATH, metavar="FOLDER", help="[default: STORE's name with -figures, here]"
)
@click.option(
    "--format", type=click.Choice(["png", "pdf", "svg"], case_sensitive=False), default="png", show_default=True
)
@click.option("--point", type=click.IntRange(min=0), metavar="N", help="The point whose traces and maps are drawn.")
@click.option("--observable", metavar="NAME", help="Draw only this, against one key of the scan.")
@click.option("--against", metavar="KEY", help="That key.  [default: the one with the most values]")
@click.option("--log/--linear", default=None, help="The observable's axis.  [default: logarithmic if it decays]")
@_eta_form
@_size_form
def plot(store: Path, folder: Path | None, **options: Any) -> None:
    """Draw the figures of a store, and print their paths."""
    from pmwa_dask import _api

    with exit_status():
        for path in _api.plot(store, folder or _beside(store, "figures"), **options):
            print(path)


@main.command()
@_job
@_workers
@_set
@click.option(
    "--trial/--no-trial",
    default=None,
    help="Measure memory and time on a few tiles, for some seconds. The default, once the kernels are compiled.",
)
@click.option("--slurm", "target", type=_PATH, metavar="SCRIPT", help="Write a batch script for Slurm.")
@click.option("--time-limit", metavar="TIME", help="The longest job that the script may ask for.  [default: 4h]")
@click.option("--overwrite", is_flag=True, help="Replace SCRIPT if it exists.")
def plan(
    job: Path,
    workers: int | None,
    settings: tuple[str, ...],
    trial: bool | None,
    target: Path | None,
    time_limit: str | None,
    overwrite: bool,
) -> None:
    """Check a job, and show its layout, memory and time."""
    from pmwa_dask._cli.jobs import job_from

    if target is None and (time_limit is not None or overwrite):
        raise click.UsageError("--time-limit and --overwrite go with --slurm")
    with exit_status():
        read = job_from(job, settings)
        longest = None if time_limit is None else seconds_in(time_limit, "--time-limit")

        from pmwa_dask._cli.planning import Script, show_plan

        show_plan(read, workers, trial, Script(target, job, settings, longest, overwrite) if target else None)


@main.command()
@_job
@_set
@_json
@_dsqss
@_csv
@_table
def exact(job: Path, settings: tuple[str, ...], as_json: bool, as_dsqss: bool, as_csv: bool, table: str | None) -> None:
    """Diagonalise a small job exactly."""
    from pmwa_dask._cli.jobs import job_from
    from pmwa_dask._job.unused_keys import announce

    table = _one_format(as_json, as_dsqss, as_csv, table)
    with exit_status():
        read = job_from(job, settings)
        about_job = announce(read)

        from pmwa_dask._api import exact_scan
        from pmwa_dask._cli.output import output_of

        output_of(
            exact_scan(read), about_job, is_announced=True, as_json=as_json, as_dsqss=as_dsqss, table=table
        ).show()


@main.command()
@click.argument("source", metavar="INPUT", type=_PATH)
@click.option(
    "-o", "--output", "job", type=_PATH, metavar="JOB", help="[default: NAME.toml, or NAME-job.toml for NAME.toml]"
)
@_set
@click.option("--overwrite", is_flag=True, help="Replace JOB if it exists.")
def convert(source: Path, job: Path | None, settings: tuple[str, ...], overwrite: bool) -> None:
    """Write the job file for DSQSS's std.toml, std.in or param.in, and print its path."""
    from pmwa_dask._cli.converting import write_job

    with exit_status():
        print(write_job(source, job, settings, overwrite=overwrite))
