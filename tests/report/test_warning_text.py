"""A scan says each warning once, in the words of its model."""

import dataclasses

import pytest

from pmwa_dask._diagnostic import Change, Diagnostic, raising
from pmwa_dask._report.scan_results import combine
from pmwa_dask._report.warning_text import grouped, warnings_of
from tests.support import make_job, run_here

PLACES = [{"size": [L, L], "eta": eta} for L in (4, 8) for eta in (0.1, 0.2, 0.3)]


def test_a_warning_at_many_points_is_said_once_with_all_its_names_and_the_ends_of_its_numbers():
    def short(names, tau, sweeps):
        found = {"sweeps": 200, "tau": tau}
        return [Diagnostic("{sweeps} are too few for {tau:.2g}", names, found, (raising("run.sweeps", to=sweeps),))]

    warnings = [short(("energy",), 9.5, 900), short(("density", "energy"), 12, 12000), [], short(("kinks",), 2, 5000)]
    assert grouped([*warnings, [], []], PLACES) == [
        "points 0-1, 3: energy, density, kinks: 200 are too few for [2 to 12]; "
        "raise run.sweeps to [900 to 12000] or more"
    ]


def test_warnings_that_advise_different_things_stay_apart():
    def stuck(energy, start):
        change = Change("run.initial", f"set {{key}} to {start}")
        return [Diagnostic("it ends at {energy}", found={"energy": energy}, changes=(change,))]

    assert grouped([stuck(-1.5, "full"), stuck(-0.9, "empty"), [], stuck(-1.7, "full"), [], []], PLACES) == [
        "points 0, 3 (eta = 0.1): it ends at [-1.7 to -1.5]; set run.initial to full",
        "size = 4x4, eta = 0.2: it ends at -0.9; set run.initial to empty",
    ]


def test_notes_are_merged_only_if_they_are_the_same():
    assert len(grouped([[f"a.zarr/point-{n}/3 is damaged"] for n in range(6)], PLACES)) == 6
    assert grouped([["{a}.zarr is old"]] * 6, PLACES) == ["all 6 points: {a}.zarr is old"]


def test_names_in_warnings_stay_the_users_text():
    names = ["g(1, 2): a", "{n2}", "[x"]
    warnings = [[Diagnostic("rare", (names[n % 3], "energy"))] for n in range(6)]
    assert grouped(warnings, PLACES) == ["all 6 points: g(1, 2): a, energy, {n2}, [x: rare"]


def test_a_real_scan_of_spins_groups_its_warnings_and_names_what_spins_have():
    model = {"kind": "xxz", "J": -1.0}
    results = run_here(make_job(model=model, eta=[0.2, 0.3], sweeps=20, measure={"arrays": ["magnetization_map"]}))
    assert "all 2 points: magnetization_map: not converged until energy and magnetization are" in results.warnings
    assert 2 * len(results.warnings) == sum(len(each.warnings) for each in results._scan.analysed)


@pytest.mark.parametrize(("samples", "are_listed"), [(3, True), (21, False)])
def test_of_many_samples_only_the_warnings_that_bear_on_the_average_are_listed(samples, are_listed):
    job = make_job("chain", [4], disorder=0.5, disorder_seed=list(range(samples)), sweeps=3, thermalization=1)
    short, other = Diagnostic("it is short"), Diagnostic("it is biased")
    measured = run_here(job)._scan.measured
    lines = warnings_of(combine([dataclasses.replace(a, warnings=[short, other], too_short=[short]) for a in measured]))
    assert f"all {samples} points: it is biased" in lines
    assert (f"all {samples} points: it is short" in lines) == are_listed
    assert any("samples are too short for errors of their own" in line for line in lines) != are_listed
