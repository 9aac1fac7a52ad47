"""Results as tables for people."""

import math
from collections.abc import Iterable, Iterator, Sequence

from pmwa_dask._diagnostics.bounds import BOUND_IN_ERRORS, as_bound, is_resolved
from pmwa_dask._points.point import Analysed, Average, Point
from pmwa_dask._report.cell_text import graph_name
from pmwa_dask._report.fit_tables import fit_tables
from pmwa_dask._report.header import header_of
from pmwa_dask._report.rendering import Column, Table, columns_of
from pmwa_dask._report.scan_results import ScanResults
from pmwa_dask._report.text import about_cut_offs, as_asked, describe, scanned, shown
from pmwa_dask._statistics.estimate import compact, digits_for
from pmwa_dask._store.record import Status

UNRESOLVED, DECLINED = "unresolved", "declined"
_SAY_NOTHING_WITHOUT_SOURCE = ("energy_with_source", "order_parameter", "worms")


def shown_names(points: Sequence[Point]) -> list[str]:
    """The observables, less those that are 0 or only repeat another because no point has a source."""
    names = dict.fromkeys(name for point in points for name in point.observables)
    hidden = set[str]()
    if not any(point.parameters["run"]["eta"] for point in points):
        hidden.update(_SAY_NOTHING_WITHOUT_SOURCE)
        if "transverse_susceptibility" in names:
            hidden.add("order_susceptibility")
    return [name for name in names if name not in hidden]


def _in_place_of_mean(each: Analysed, name: str) -> str | None:
    """A bound or a word, for a value that would mislead as a number. Only an error that is trusted gives a bound."""
    found = each.point.observables[name]
    if math.isnan(found.mean):
        return DECLINED
    if found.error == 0:
        return None
    possible = each.job._range_of(name, each.job.run.eta)
    if is_resolved(found.mean, found.error, possible):
        return None
    return (found.converged and as_bound(found.mean, found.error, possible)) or UNRESOLVED


def _legend(cells: Iterable[str]) -> list[str]:
    marks = {cell[0] if cell.startswith(("<", ">")) else cell.removesuffix("*") for cell in cells}
    notes = []
    if bounds := sorted(marks & {"<", ">"}):
        notes.append(f"{' and '.join(bounds)}: the run gives only a bound, of {BOUND_IN_ERRORS} errors")
    if UNRESOLVED in marks:
        notes.append(f"{UNRESOLVED}: the mean is lost in its noise, or is no possible value")
    return notes


def _row(each: Analysed, name: str) -> list[str]:
    found = each.point.observables[name]
    if instead := _in_place_of_mean(each, name):
        mean, error = instead, ""
    elif 0 < found.error < math.inf:
        mean, error = (f"{number:.{digits_for(found.error)}f}" for number in (found.mean, found.error))
    else:
        mean, error = f"{found.mean:.8g}", "0" if found.error == 0 else "?"
    tau = f"{found.tau:.1f}" if math.isfinite(found.tau) else "?"
    return [name, mean, error, tau, "" if found.converged else "not converged"]


def _titles(analysed: Sequence[Analysed], without: Sequence[str] = ()) -> list[str]:
    jobs = [each.asked for each in analysed]
    return [describe(analysed[0].point.parameters, graph_name(jobs), without), *header_of(jobs)]


def _tuned(point: Point, key: str) -> str:
    return compact(point.tuned[key], point.tuned_error[key])


def _remarks(point: Point) -> list[str]:
    return [f"tuned to {key} = {_tuned(point, key)}" for key in point.tuned] + about_cut_offs(point.left_out)


def exact_table(each: Analysed) -> Table:
    means = {name: each.point.observables[name].mean for name in shown_names([each.point])}
    rows = [[name, DECLINED if math.isnan(mean) else f"{mean:z.10f}"] for name, mean in means.items()]
    return Table([*_titles([each]), *_remarks(each.point), ""], columns_of(["observable", "exact"], rows), right=[1])


def _progress(point: Point) -> str:
    if isinstance(point, Average):
        return f"{point.samples}" if point.finished else f"{point.samples} so far"
    return f"{point.sweeps}" if point.finished else f"unfinished: {point.sweeps} of {point.parameters['run']['sweeps']}"


def point_table(each: Analysed, status: Status) -> Table:
    point = each.point
    run, parallel = point.parameters["run"], point.parameters["parallel"]
    ended_early = point.finished and status.reached and point.sweeps < run["sweeps"]
    ending = ", until the target errors were met" if ended_early else ""
    titles = [
        *_titles([each]),
        f"{run['update']}, seed {run['seed']}, domains {parallel['domains']}, tiles {parallel['tiles']}, "
        f"replicas {parallel['replicas']}",
        f"{_progress(point)} sweeps in {point.seconds:.1f} s, after {status.thermalization} of thermalisation{ending}",
        *_remarks(point),
    ]
    if not point.sweeps:
        return Table(titles, [])
    rows = [_row(each, name) for name in shown_names([point])]
    columns = columns_of(["observable", "mean", "error", "tau", ""], rows)
    return Table([*titles, ""], columns, right=[1, 2, 3], notes=_legend(columns[1][1:]))


def _cell(each: Analysed, name: str) -> str:
    point = each.point
    if name not in point.observables or not (point.sweeps or point.finished):
        return "-"
    found = point.observables[name]
    text = _in_place_of_mean(each, name) or compact(found.mean, found.error)
    return text if found.converged else f"{text}*"


def _key_columns(places: Sequence[dict[str, object]]) -> Iterator[Column]:
    for key in places[0]:
        values = [place[key] for place in places]
        if sizes := [size for size in values if isinstance(size, list)]:
            yield ["L", *(str(max(size)) for size in sizes)]
            if all(min(size) == max(size) for size in sizes):
                continue
        yield [as_asked(key), *map(shown, values)]


def _largest_left_out(points: Sequence[Point]) -> list[str]:
    shares = sorted((pair for point in points for pair in point.left_out.items()), key=lambda pair: pair[1])
    largest = dict(shares)
    at_most = "at most, " if len(set(shares)) > len(largest) else ""
    return [at_most + line for line in about_cut_offs(largest)]


def scan_table(analysed: Sequence[Analysed]) -> Table:
    """A row for each point."""
    points = [each.point for each in analysed]
    places = scanned([point.parameters for point in points])
    row, count = ("average", "samples") if isinstance(points[0], Average) else ("point", "sweeps")
    keys = [[row, *map(str, range(len(points)))], *_key_columns(places)]
    values = [[name, *(_cell(each, name) for each in analysed)] for name in shown_names(points)]
    cells = [cell for column in values for cell in column[1:]]
    tuned = [[key, *(_tuned(point, key) for point in points)] for key in points[0].tuned]
    columns = [*keys, [count, *map(_progress, points)], *tuned, *values]
    titles = _titles(analysed, without=list(places[0]))
    if row == "average":
        titles[0] += ", averaged over disorder"
    notes = _legend(cells)
    if any(cell.endswith("*") for cell in cells):
        notes.append("* not converged")
    return Table([*titles, *_largest_left_out(points), ""], columns, keys=len(keys), notes=notes)


def tables_of(scan: ScanResults) -> Iterator[Table]:
    """What was asked of a scan comes last, where a terminal leaves it in sight."""
    first = scan.analysed[0]
    if scan.shows_samples:
        if scan.averages or isinstance(first.point, Average):
            yield scan_table(scan.analysed)
        elif first.record is None:
            yield from map(exact_table, scan.analysed)
        elif len(scan.analysed) == 1:
            yield point_table(first, first.record.status)
        else:
            yield scan_table(scan.analysed)
        yield from fit_tables(scan.fits)
    if scan.averages:
        yield from tables_of(scan.averages)
