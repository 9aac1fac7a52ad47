"""What a run returns."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from pmwa_dask._analysis.advice import is_starved, misses_a_phase, warnings_for
from pmwa_dask._analysis.estimate import Estimate, estimate
from pmwa_dask._job.job import Job
from pmwa_dask._store.record import OBSERVABLES, SERIES_AXES, Record

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Point:
    """The results for one set of parameters. `sweeps` are measured ones, per replica; `seconds` their time."""

    parameters: dict[str, dict[str, Any]]
    sweeps: int
    seconds: float
    finished: bool
    observables: dict[str, Estimate]


class Results:
    """Prints as a table. `results["energy"]` is short for `results.points[0].observables["energy"]`."""

    def __init__(self, points: list[Point], warnings: list[str], record: Record | None = None) -> None:
        self.points, self.warnings, self._record = points, warnings, record

    def __getitem__(self, name: str) -> Estimate:
        (point,) = self.points
        if name not in point.observables:
            raise KeyError(f"{name!r} is none of {', '.join(point.observables)}")
        return point.observables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.points[0].observables)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. A number that is not known is None."""
        points = [asdict(point) for point in self.points]
        for point in points:
            for values in point["observables"].values():
                values.update({key: None for key, value in values.items() if math.isnan(value)})
        return {"points": points, "warnings": list(self.warnings)}

    def _columns(self) -> tuple[dict[str, list[Any]], dict[str, list[Any]]]:
        """Parameters and values, each with one item per point."""
        parameters: dict[str, list[Any]] = {}
        values: dict[str, list[Any]] = {}
        for point in self.points:
            for section, keys in point.parameters.items():
                for key, value in keys.items():
                    text = "x".join(map(str, value)) if isinstance(value, list) else value
                    parameters.setdefault(section if key == "kind" else key, []).append(text)
            values.setdefault("measured_sweeps", []).append(point.sweeps)
            values.setdefault("seconds", []).append(point.seconds)
            for name, found in point.observables.items():
                for key, value in asdict(found).items():
                    values.setdefault(name if key == "mean" else f"{name}_{key}", []).append(value)
        return parameters, values

    def to_xarray(self) -> xarray.Dataset:
        """`energy`, `energy_error`, `energy_tau`, `energy_converged` and so on, along `point`."""
        import xarray

        parameters, values = ({k: ("point", v) for k, v in columns.items()} for columns in self._columns())
        return xarray.Dataset(values, coords=parameters)

    def series(self) -> xarray.Dataset:
        """The measured time series, by point, replica and sweep."""
        import xarray

        if self._record is None:
            raise ValueError("exact results have no time series")
        return xarray.Dataset({name: (SERIES_AXES, values[None]) for name, values in self._record.measured.items()})

    def _csv(self) -> str:
        parameters, values = self._columns()
        rows = zip(*parameters.values(), *values.values(), strict=True)
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([[*parameters, *values], *(map(_inert, row) for row in rows)])
        return text.getvalue()

    def __repr__(self) -> str:
        return "\n\n".join(_table(point, exact=self._record is None) for point in self.points)


def _inert(cell: object) -> object:
    """Keep a spreadsheet from taking text for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def _row(name: str, found: Estimate) -> str:
    if math.isnan(found.error):
        return f"{name:<20}{found.mean:>16.8g}{'?':>14}{'?':>8}  not converged"
    digits = max(0, 1 - math.floor(math.log10(found.error))) if found.error else 0
    note = "" if found.converged else "  not converged"
    return f"{name:<20}{found.mean:>16.{digits}f}{found.error:>14.{digits}f}{found.tau:>8.1f}{note}"


def describe(parameters: dict[str, dict[str, Any]]) -> str:
    model, lattice, run = parameters["model"], parameters["lattice"], parameters["run"]
    boundary = lattice["boundary"] if isinstance(lattice["boundary"], str) else "/".join(lattice["boundary"])
    return (
        f"{model['kind']}, {lattice['kind']} {'x'.join(map(str, lattice['size']))} {boundary}: "
        f"t = {model['t']:g}, V = {model['V']:g}, mu = {model['mu']:g}, beta = {run['beta']:g}, eta = {run['eta']:g}"
    )


def _table(point: Point, exact: bool) -> str:
    lines = [describe(point.parameters)]
    if exact:
        rows = [f"{name:<20}{found.mean:>18.10f}" for name, found in point.observables.items()]
        return "\n".join([*lines, "", f"{'observable':<20}{'exact':>18}", *rows])
    run, parallel = point.parameters["run"], point.parameters["parallel"]
    done = f"{point.sweeps}" if point.finished else f"unfinished: {point.sweeps} of {run['sweeps']}"
    lines += [
        f"{run['update']}, seed {run['seed']}, domains {parallel['domains']}, tiles {parallel['tiles']}, "
        f"replicas {parallel['replicas']}",
        f"{done} sweeps in {point.seconds:.1f} s, after {run['thermalization']} of thermalisation",
    ]
    if point.sweeps:
        lines += ["", f"{'observable':<20}{'mean':>16}{'error':>14}{'tau':>8}"]
        lines += [_row(name, found) for name, found in point.observables.items()]
    return "\n".join(lines)


def results_of(record: Record) -> Results:
    status = record.status
    estimates = {name: estimate(record.measured[name]) for name in OBSERVABLES}
    model = record.job.model
    if model.t == 0 and status.sweeps:
        zeros = ["kinks"] if model.V or model.mu else ["kinks", "vertices", "energy"]
        estimates |= dict.fromkeys(zeros, Estimate(0.0, 0.0, 0.5, True))
    starved = is_starved(record.job, estimates["worms"].mean)
    if starved or not status.settled or misses_a_phase(record, estimates["density"]):
        estimates = {name: replace(found, converged=False) for name, found in estimates.items()}
    parameters = record.job.replace({"run.thermalization": status.thermalization}).to_dict()
    point = Point(parameters, status.sweeps, status.seconds, record.finished, estimates)
    return Results([point], warnings_for(record, estimates), record)


def exact_results(job: Job, values: dict[str, float]) -> Results:
    estimates = {name: Estimate(value, 0.0, 0.0, True) for name, value in values.items()}
    return Results([Point(job.to_dict(), 0, 0.0, True, estimates)], [])
