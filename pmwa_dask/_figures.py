"""Which figures a store has, and their files."""

import contextlib
import io
import math
from collections.abc import Sequence
from pathlib import Path

from pmwa_dask._errors import InputError
from pmwa_dask._estimates.arrays import as_dataset
from pmwa_dask._fits.averages import without_seed
from pmwa_dask._fits.gaps import gaps_of
from pmwa_dask._host.outputs import OutputFolder
from pmwa_dask._plot.arrays import arrays
from pmwa_dask._plot.critical import crossings
from pmwa_dask._plot.curves import key_to_draw, one_observable, scans
from pmwa_dask._plot.limits import limits, power_laws
from pmwa_dask._plot.series import binning, traces
from pmwa_dask._plot.spectra import spectra
from pmwa_dask._plot.style import Figures, file_word, numbered, place_label, styled_for
from pmwa_dask._plot.worldlines import worldlines
from pmwa_dask._points.point import Analysed
from pmwa_dask._report.cell_text import graph_name
from pmwa_dask._report.header import about_lattice
from pmwa_dask._report.scan_results import ScanResults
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


def _of_arrays(found: Analysed) -> Figures:
    title = _title([found])
    yield from arrays(as_dataset(found.job, found.arrays, found.converged), title)
    yield from spectra(list(gaps_of(found, {})), found.job.run.beta, title)


def _of_point(found: Analysed, store: Path, index: int) -> Figures:
    record = found.record
    title = _title([found])
    if record is None or not record.status.total:
        raise InputError(f"{store}: point {index} has no sweeps yet, so there is nothing to draw")
    if checkpoints := read_header(store).points[index].checkpoints:  # first, before a live run drops it
        yield from worldlines(found.job, Checkpoint.of(store, checkpoints[0]), title)
    yield from traces(record, found.point.observables, title)
    yield from binning(record, found.point.observables, title)
    yield from _of_arrays(found)


def _of_scan(scan: ScanResults) -> Figures:
    if len(scan.points) > 1:
        title = _title(scan.measured)
        yield from scans(scan.points, title)
        yield from limits(scan.fits, title)
        yield from power_laws(scan.points, scan.fits, title)
        yield from crossings(scan.fits, title)


def _of_averages(averages: ScanResults, sample: Analysed) -> Figures:
    """With the arrays of the average that has this sample."""
    for number, average in enumerate(averages.measured):
        if without_seed(average) == without_seed(sample):
            for name, figure in _of_arrays(average):
                yield numbered(name, number, len(averages.measured)), figure
    yield from _of_scan(averages)


def _hardness(found: Analysed) -> tuple[bool, int, float, float]:
    has_begun = found.record is not None and found.record.status.total > 0
    return has_begun, math.prod(found.job.lattice.size), found.job.run.beta, -found.job.run.eta


def figures(results: Results, store: Path, point: int | None) -> Figures:
    scan = results._scan
    count = len(scan.measured)
    index = max(range(count), key=lambda index: _hardness(scan.measured[index])) if point is None else point
    for name, figure in _of_point(scan.point(index), store, index):
        yield f"{name}-point-{index}" if count > 1 else name, figure
    if scan.shows_samples:
        yield from _of_scan(scan)
    if scan.averages:
        for name, figure in _of_averages(scan.averages, scan.point(index)):
            yield f"average-{name}", figure


def one_figure(results: Results, observable: str, against: str | None, log: bool | None) -> Figures:
    points = results._scan.points_to_draw(against)
    key = key_to_draw(points, against)
    figure = one_observable(points, observable, key, log)
    yield f"{file_word(observable, list(results).index(observable))}-against-{key}", figure


def save_all(drawn: Figures, kind: str, store: Path, folder: Path, format: str) -> list[Path]:
    if format not in FORMATS:
        raise InputError(f"format: expected one of {', '.join(FORMATS)}, got {format!r}")
    if folder.resolve().is_relative_to(store.resolve()):
        raise InputError(f"{folder}: lies in the store; choose another folder for the figures")
    paths = []
    with styled_for(kind), contextlib.closing(OutputFolder(folder)) as output:
        for name, figure in drawn:
            figure.savefig(picture := io.BytesIO(), format=format)
            paths.append(output.write(f"{name}.{format}", picture.getvalue()))
    return paths
