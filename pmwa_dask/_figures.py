"""Which figures a store has, and their files."""

import contextlib
import io
import math
from collections.abc import Sequence
from pathlib import Path

import matplotlib

from pmwa_dask._errors import InputError
from pmwa_dask._fits.averages import without_seed
from pmwa_dask._fits.gaps import gaps_of
from pmwa_dask._host.outputs import OutputFolder
from pmwa_dask._plot.arrays import arrays
from pmwa_dask._plot.critical import crossings
from pmwa_dask._plot.curves import key_to_draw, one_observable, scans
from pmwa_dask._plot.limits import limits, power_laws
from pmwa_dask._plot.series import binning, traces
from pmwa_dask._plot.spectra import spectra
from pmwa_dask._plot.style import STYLE, Figures, file_word, place_label
from pmwa_dask._plot.worldlines import worldlines
from pmwa_dask._points.point import Analysed
from pmwa_dask._report.cell_text import graph_name
from pmwa_dask._report.header import about_lattice
from pmwa_dask._report.text import scanned, shown_parameters
from pmwa_dask._results import Results
from pmwa_dask._store.checkpoint import Checkpoint
from pmwa_dask._store.header import read_header

FORMATS = ("png", "pdf", "svg")


def _title(analysed: Sequence[Analysed]) -> str:
    """What these points have in common."""
    jobs, parameters = [each.asked for each in analysed], [each.point.parameters for each in analysed]
    graph = graph_name(jobs)
    without = scanned(parameters)[0]
    place = shown_parameters(parameters[0], without)
    if not graph and "size" not in without:
        place = {"size": parameters[0]["lattice"]["size"]} | place
    where = graph or f"{jobs[0].lattice.kind} lattice"
    return "\n".join([f"{where}, {place_label(place)}", *about_lattice(jobs)])


def _of_arrays(results: Results, index: int) -> Figures:
    found = results._point(index)
    yield from arrays(results.arrays(index), title := _title([found]))
    yield from spectra(list(gaps_of(found, {})), found.job.run.beta, title)


def _of_point(results: Results, store: Path, index: int) -> Figures:
    found = results._point(index)
    record = found.record
    title = _title([found])
    if record is None or not record.status.total:
        raise InputError(f"{store}: point {index} has no sweeps yet, so there is nothing to draw")
    if checkpoints := read_header(store).points[index].checkpoints:  # first, before a live run drops it
        yield from worldlines(found.job, Checkpoint.of(store, checkpoints[0]), title)
    yield from traces(record, found.point.observables, title)
    yield from binning(record, found.point.observables, title)
    yield from _of_arrays(results, index)


def _of_scan(results: Results) -> Figures:
    if len(points := results.points) > 1:
        title = _title(results._analysed)
        fits = results._own_fits
        yield from scans(points, title)
        yield from limits(fits, title)
        yield from power_laws(points, fits, title)
        yield from crossings(fits, title)


def figures(results: Results, store: Path, point: int | None) -> Figures:
    def hardness(index: int) -> tuple[bool, int, float, float]:
        record = results._records[index]
        return record.status.total > 0, math.prod(record.job.lattice.size), record.job.run.beta, -record.job.run.eta

    index = max(range(len(results.points)), key=hardness) if point is None else point
    for name, figure in _of_point(results, store, index):
        yield f"{name}-point-{index}" if len(results.points) > 1 else name, figure
    if results._shows_samples:
        yield from _of_scan(results)
    if results.averages:
        averaged = results.averaged()
        place = without_seed(results._point(index))
        numbers = [number for number, each in enumerate(averaged._analysed) if without_seed(each) == place]
        for number in numbers:
            suffix = f"-{number}" if len(averaged.points) > 1 else ""
            yield from ((f"average-{name}{suffix}", figure) for name, figure in _of_arrays(averaged, number))
        yield from ((f"average-{name}", figure) for name, figure in _of_scan(averaged))


def one_figure(results: Results, observable: str, against: str | None, log: bool | None) -> Figures:
    key = key_to_draw(points := results._to_draw(against), against)
    figure = one_observable(points, observable, key, log)
    yield f"{file_word(observable, list(results).index(observable))}-against-{key}", figure


def save_all(drawn: Figures, store: Path, folder: Path, format: str) -> list[Path]:
    if format not in FORMATS:
        raise InputError(f"format: expected one of {', '.join(FORMATS)}, got {format!r}")
    if folder.resolve().is_relative_to(store.resolve()):
        raise InputError(f"{folder}: lies in the store; choose another folder for the figures")
    paths = []
    with matplotlib.rc_context(STYLE), contextlib.closing(OutputFolder(folder)) as output:
        for name, figure in drawn:
            figure.savefig(picture := io.BytesIO(), format=format)
            paths.append(output.write(f"{name}.{format}", picture.getvalue()))
    return paths
