"""A value that its error does not resolve is printed as a bound or a word, and a bound can meet a target."""

import json
import math

import pytest

import pmwa_dask
from pmwa_dask._diagnostics.targets import is_bounded_by_target
from pmwa_dask._points.point import Analysed, Point
from pmwa_dask._report import tables
from pmwa_dask._statistics.estimate import Estimate
from pmwa_dask._store.record import Status
from tests.support import DATA, invoke, make_job, run_here, slow_cases

LOBE = DATA / "cases" / "defaults" / "stiffness_target_in_a_lobe.toml"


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


def test_a_bound_below_the_target_ends_a_run_in_a_mott_lobe(tmp_path):
    ran = invoke("run", LOBE, "-o", tmp_path / "out", "--workers", 0, "--set", "run.sweeps=20000")
    printed = json.loads(invoke("report", tmp_path / "out", "--json").stdout)
    (point,) = printed["points"]
    found = point["observables"]["stiffness"]
    assert (point["sweeps"] < 2000, found["mean"], found["converged"]) == (True, 0, True)
    (bound,) = (line.split()[1] for line in ran.stdout.splitlines() if line.startswith("stiffness"))
    assert 0 < 2 * found["error"] <= float(bound.removeprefix("<")) <= 1e-3
    assert "until the target errors were met" in ran.stdout
    assert not [warning for warning in printed["warnings"] if "stiffness" in warning]


@slow_cases("2", "3")
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_bound_from_a_few_windings_holds_the_exact_stiffness(seed):
    """About one sweep in 800 has a winding."""
    keys = {"V": 0.0, "mu": 0.0, "beta": 0.9, "eta": 0.0, "sweeps": 20000, "thermalization": 100, "seed": seed}
    job = make_job("chain", [8], **keys, target_error={"stiffness": 0.5})
    results, exact = run_here(job), pmwa_dask.exact(job)["stiffness"].mean
    found = results["stiffness"]
    assert (found.converged, results.points[0].sweeps < 2000) == (True, True)
    assert 0 < exact < found.mean + 2 * found.error <= 0.5


def test_only_a_value_that_cannot_be_negative_is_bounded_and_only_below_its_target():
    names = "stiffness", "energy", "binder_ratio", "order_susceptibility"
    job = make_job(eta=0.0, target_error=dict.fromkeys(names, 0.1))
    assert [is_bounded_by_target(job, name, 0.0, 0.01) for name in (*names, "kinks")] == [True, *[False] * 4]
    assert not is_bounded_by_target(job, "stiffness", 0.09, 0.01)
