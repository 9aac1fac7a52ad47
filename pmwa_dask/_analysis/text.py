"""Results as tables for people."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from pmwa_dask._analysis.estimate import Estimate
from pmwa_dask._analysis.limit import EXPONENT, Fit
from pmwa_dask._job.scan import SCANNABLE
from pmwa_dask._later import Point
from pmwa_dask._models import KINDS

Parameters = Mapping[str, Mapping[str, Any]]

WIDTH = 116
NAME = 28


def shown(value: Any) -> str:
    text = "x".join(map(str, value)) if isinstance(value, list) else value
    return text if isinstance(text, str) else f"{value:.12g}"


def place_of(parameters: Parameters) -> dict[str, Any]:
    """The values that can be scanned, by their bare keys."""
    paths = (path.split(".") for path in SCANNABLE)
    return {key: parameters[section][key] for section, key in paths if key in parameters[section]}


def scanned(points: Sequence[Parameters]) -> list[dict[str, Any]]:
    """For each point, the values that not all share."""
    places = [place_of(parameters) for parameters in points]
    every = dict.fromkeys(key for place in places for key in place)
    keys = [key for key in every if any(place.get(key, 0) != places[0].get(key, 0) for place in places)]
    return [{key: place.get(key, 0) for key in keys} for place in places]


def label(place: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {shown(value)}" for key, value in place.items())


def labels_of(points: Sequence[Parameters]) -> list[str]:
    return [label(place) for place in scanned(points)]


def shown_parameters(parameters: Parameters) -> dict[str, Any]:
    place, kind = place_of(parameters), KINDS[parameters["model"]["kind"]]
    hidden = ("size", *kind.hidden_with_two_states * (kind.states(place) == 2))
    return {key: value for key, value in place.items() if key not in hidden}


def describe(parameters: Parameters, without: Sequence[str] = ()) -> str:
    lattice = parameters["lattice"]
    boundary = lattice["boundary"] if isinstance(lattice["boundary"], str) else "/".join(lattice["boundary"])
    size = "" if "size" in without else f" {shown(lattice['size'])}"
    values = {key: value for key, value in shown_parameters(parameters).items() if key not in without}
    return (
        f"{parameters['model']['kind']}, {lattice['kind']}{size} {boundary}: {label(values)}"
        + (f", potential from {parameters['model']['potential']}" if "potential" in parameters["model"] else "")
        + ", zero winding" * ("winding" in parameters["run"])
    )


def _digits(error: float) -> int:
    return max(0, 1 - math.floor(math.log10(float(f"{error:.1e}")))) if error else 0


def compact(mean: float, error: float) -> str:
    """-0.98434(21): the last two digits are those of the error."""
    if not 0 < error < math.inf:
        return f"{mean:.8g}" if error == 0 else f"{mean:.6g}(?)"
    digits = _digits(error)
    return f"{mean:.{digits}f}({error:.1f})" if digits == 1 else f"{mean:.{digits}f}({error * 10**digits:.0f})"


def _row(name: str, found: Estimate) -> str:
    if 0 < found.error < math.inf:
        mean, error = (f"{number:.{_digits(found.error)}f}" for number in (found.mean, found.error))
    else:
        mean, error = f"{found.mean:.8g}", "0" if found.error == 0 else "?"
    tau = f"{found.tau:.1f}" if math.isfinite(found.tau) else "?"
    return f"{name:<{NAME}} {mean:>15} {error:>13} {tau:>7}" + "  not converged" * (not found.converged)


def exact_table(point: Point) -> str:
    rows = [f"{name:<{NAME}} {found.mean:>17.10f}" for name, found in point.observables.items()]
    return "\n".join([describe(point.parameters), "", f"{'observable':<{NAME}}{'exact':>18}", *rows])


def _progress(point: Point) -> str:
    return f"{point.sweeps}" if point.finished else f"unfinished: {point.sweeps} of {point.parameters['run']['sweeps']}"


def point_table(point: Point) -> str:
    run, parallel = point.parameters["run"], point.parameters["parallel"]
    lines = [
        describe(point.parameters),
        f"{run['update']}, seed {run['seed']}, domains {parallel['domains']}, tiles {parallel['tiles']}, "
        f"replicas {parallel['replicas']}",
        f"{_progress(point)} sweeps in {point.seconds:.1f} s, after {run['thermalization']} of thermalisation",
    ]
    if point.sweeps:
        lines += ["", f"{'observable':<{NAME}}{'mean':>16}{'error':>14}{'tau':>8}"]
        lines += [_row(name, found) for name, found in point.observables.items()]
    return "\n".join(lines)


def _aligned(columns: Sequence[Sequence[str]]) -> list[str]:
    """Each column is its heading and its cells."""
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def _cell(point: Point, name: str) -> str:
    found = point.observables.get(name)
    return compact(found.mean, found.error) + "*" * (not found.converged) if found and point.sweeps else "-"


def scan_table(points: Sequence[Point]) -> str:
    """A row for each point, in as many blocks as the observables need."""
    places = scanned([point.parameters for point in points])
    keys = [["point", *map(str, range(len(points)))], *([key, *(shown(p[key]) for p in places)] for key in places[0])]
    names = dict.fromkeys(name for point in points for name in point.observables)
    blocks = [[*keys, ["sweeps", *map(_progress, points)]]]
    for column in ([name, *(_cell(point, name) for point in points)] for name in names):
        if max(map(len, _aligned([*blocks[-1], column]))) > WIDTH:
            blocks.append(list(keys))
        blocks[-1].append(column)
    text = "\n\n".join("\n".join(_aligned(block)) for block in blocks)
    marked = any(not value.converged for point in points if point.sweeps for value in point.observables.values())
    note = "\n* not converged" * marked
    return f"{describe(points[0].parameters, list(places[0]))}\n\n{text}{note}"


def shown_spread(fit: Fit) -> str:
    """To the digits of the error, unless those would make it look like 0."""
    if math.isnan(fit.spread):
        return "unknown"
    digits = _digits(fit.error)
    return f"<{10.0**-digits:.{digits}f}" if 0 < fit.spread <= 0.5 * 10.0**-digits else f"{fit.spread:.{digits}f}"


def _fit_row(fit: Fit) -> list[str]:
    name = "1/delta" if fit.limit == EXPONENT else fit.observable
    if fit.form is None:
        return [name, "declined", "", "", "", "", fit.note]
    spread, used = shown_spread(fit), f"{fit.points} of {len(fit.data['x'])}"
    return [name, compact(fit.value, fit.error), spread, fit.form, f"{fit.chi2:.1f}/{fit.dof}", used, fit.note]


def fit_tables(fits: Sequence[Fit]) -> list[str]:
    tables = []
    for (limit, at), members in itertools.groupby(fits, lambda fit: (fit.limit, fit.at)):
        rows = [_fit_row(fit) for fit in members]
        title = ("order_parameter ~ eta^(1/delta)" if limit == EXPONENT else limit) + f" at {label(at)}" * bool(at)
        for row, previous in zip(rows[:0:-1], rows[-2::-1], strict=True):
            row[-1] = '"' if row[-1] and row[-1] == previous[-1] else row[-1]
        heading = ["observable", "limit", "spread", "form", "chi2/dof", "points", "note"]
        tables.append("\n".join([title, *_aligned(list(zip(heading, *rows, strict=True)))]))
    return tables
