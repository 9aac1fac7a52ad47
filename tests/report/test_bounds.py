"""A value that its error does not resolve is printed as a bound or a word."""

import math

import pytest

from pmwa_dask._points.point import Analysed, Point
from pmwa_dask._report import tables
from pmwa_dask._statistics.estimate import Estimate
from pmwa_dask._store.record import Status
from tests.support import make_job


def with_value(name, found, eta=0.1):
    job = make_job(eta=eta)
    return Analysed(job, job, Point(job.to_dict(), 100, 1.0, True, {name: found}), {}, {})


@pytest.mark.parametrize(
    ("name", "mean", "error", "converged", "in_row", "in_scan"),
    [
        ("specific_heat", -0.83, 0.25, False, "unresolved", "unresolved*"),
        ("specific_heat", -0.3, 0.25, True, "<0.50", "<0.50"),  # from 0, and not from the mean
        ("specific_heat", 0.301, 0.25, True, "<0.81", "<0.81"),
        ("specific_heat", 0.3, 0.25, False, "unresolved", "unresolved*"),
        ("specific_heat", 0.6, 0.25, True, "0.60", "0.60(25)"),
        ("correlation_length", 1e-13, 0.65, True, "<1.4", "<1.4"),
        ("compressibility", 0.0, math.nan, False, "unresolved", "unresolved*"),
        ("compressibility", 0.0, 0.0, True, "0", "0"),
        ("binder_ratio", 0.99, 0.02, True, "<1.040", "<1.040"),
        ("binder_ratio", 1.001, 0.02, True, "1.001", "1.001(20)"),
        ("density", 1.00001, 0.000101, True, ">0.99979", ">0.99979"),
        ("density", 0.4, 0.5, True, "unresolved", "unresolved"),
        ("energy", 0.001, 0.02, True, "0.001", "0.001(20)"),
        ("bulk_compressibility", math.nan, math.nan, False, "declined", "declined*"),
    ],
)
def test_tables_print_a_number_only_where_it_informs(name, mean, error, converged, in_row, in_scan):
    found = Estimate(mean, error, 1.0, converged)
    row = tables.point_table(with_value(name, found), Status())
    scan = tables.scan_table([with_value(name, found, eta) for eta in (0.1, 0.2)])
    assert (row.columns[1][1], scan.columns[-1][1]) == (in_row, in_scan)
    is_explained = in_row.startswith(("<", ">", "unresolved"))
    assert (bool(row.notes), any(not note.startswith("*") for note in scan.notes)) == (is_explained, is_explained)
